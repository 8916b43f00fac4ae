"""A .pbf or .osm file as osmium is given it, whatever its name."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from combsig.errors import Fault, InputError, require

Bounds = tuple[float, float, float, float]

_COMPRESSED = {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2"}


def is_osmnx_file(path: Path) -> bool:
    """Whether a file is for `read_osmnx`, which refuses one that OSMnx did not write."""
    return path.suffix.lower() in (".gpkg", ".graphml") and path.is_file()


def format_of(path: Path) -> str:
    """Go by the content: downloads arrive named `map`, `export.xml` or `interpreter`."""
    if path.is_dir():
        found = sorted(file.name for file in path.iterdir() if {".pbf", ".osm"} & set(file.suffixes))
        fix = f"Name one .osm.pbf or .osm file{': it holds ' + ', '.join(found) if found else ''}."
        raise InputError(Fault("this is a folder", fix, str(path)))
    with path.open("rb") as file:
        start = file.read(32)
    return "pbf" if b"OSMHeader" in start else _COMPRESSED.get(start[:2], "osm")


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """The file under a name in ASCII, if one can be had: on Windows, osmium opens no other."""
    if str(path.resolve()).isascii() or not path.is_file() or not tempfile.gettempdir().isascii():
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        alias = Path(folder, "extract")
        if os.access(path, os.W_OK):  # to remove a link to a read-only file, Windows would make the file writable
            with suppress(OSError):  # it is on another drive
                os.link(path.resolve(), alias)
        if not alias.exists():
            shutil.copyfile(path, alias)
        yield alias


def osm_file(path: Path) -> Any:
    """For a path from `plainly_named`. Osmium streams a file that it can open, but holds a buffer whole."""
    io, form = require("osmium", "osm").io, format_of(path)
    name = str(path.resolve())  # osmium would fetch a name that looks like a URL
    return io.File(name, form) if name.isascii() else io.FileBuffer(path.read_bytes(), form)


def is_within(place: tuple[float, float], bounds: Bounds | None) -> bool:
    return bounds is None or (bounds[0] <= place[0] <= bounds[2] and bounds[1] <= place[1] <= bounds[3])
