"""How large an input may be. Each limit is well above what real models bring."""

from pathlib import Path

from combsig.model.faults import Fault, InputError

MEGABYTE = 2**20
MOST_TEXT_BYTES = 500 * MEGABYTE  # CSV, GeoJSON, and a workbook once unpacked
MOST_LAYER_BYTES = 4000 * MEGABYTE
MOST_SETTINGS_BYTES = 5 * MEGABYTE
MOST_FEATURES = 5_000_000
MOST_CELLS = 100_000_000  # a square table of 10,000 zones
MOST_NESTING = 32


def check_size(name: str, size: int, most: int) -> None:
    """Refuse a file that holds more than `most` bytes."""
    if size > most:
        problem = f"It holds {size / MEGABYTE:,.0f} MB, and the limit for such a file is {most // MEGABYTE:,} MB"
        fix = "Check that it is the right file. Large networks belong in a GeoPackage and large matrices in OMX."
        raise InputError(Fault(problem, fix, name))


def check_count(name: str, count: int, most: int, things: str) -> None:
    """Refuse a file that holds more than `most` features or cells."""
    if count > most:
        raise InputError(Fault(f"It has over {most:,} {things}, which is the limit", "Cut it to the study area.", name))


def check_file(path: Path, most: int) -> None:
    """Refuse anything but an ordinary file of at most `most` bytes."""
    if not path.exists():
        raise InputError(Fault("There is no such file", "Check its name and folder.", str(path)))
    if not path.is_file():
        raise InputError(Fault("This is not an ordinary file", "Give the name of a file.", str(path)))
    check_size(path.name, path.stat().st_size, most)


def too_deep(name: str) -> InputError:
    """The refusal of a TOML or JSON file that is nested without reason."""
    return InputError(Fault(f"It is nested over {MOST_NESTING} levels deep", "Check that it is the right file.", name))


def check_version(version: object, newest: int, name: str) -> None:
    """Refuse a model or results whose format is later than this combsig knows."""
    if type(version) is not int or version < 1:
        raise InputError(Fault(f"format_version is {version!r}", f"It should be {newest}.", name))
    if version > newest:
        problem = f"A newer combsig wrote this, in format version {version}; this one reads up to version {newest}"
        raise InputError(Fault(problem, "Upgrade combsig.", name))
