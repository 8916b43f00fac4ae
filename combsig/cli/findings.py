"""How the commands of a study print what they find."""

from collections.abc import Iterable, Mapping, Sequence
from math import isnan
from pathlib import Path
from typing import Any

from combsig.cli.console import note, say


def figure(value: float, decimals: int = 0, *, signed: bool = False) -> str:
    """A number for a table: empty where there is none, and with no sign where it rounds to nothing."""
    return "" if isnan(value) else f"{value:{'+' if signed and round(value, decimals) else 'z'},.{decimals}f}"


def say_table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, words: int = 1) -> None:
    """Print columns: the first `words` of them to the left, and the rest, which are figures, to the right."""
    lines = [[" ".join(str(cell).split()) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(widths[at]) if at < words else cell.rjust(widths[at]) for at, cell in enumerate(line))
        say(f"  {'  '.join(cells)}".rstrip())


def finish(summary: Mapping[str, Any], folder: Path) -> None:
    """Print the notes and the warnings, and where to look."""
    note(summary.get("notes", ()))
    for warning in summary.get("warnings", ()):
        say(f"Warning: {warning}")
    shown = [name for name in ("report.html", "route.png") if (folder / name).exists()]
    say(f"Results are in {folder}" + (f": open {shown[0]}." if shown else "."))


def say_caveats(*solutions: Any) -> None:
    """Say what the results that a command drew on must be read with."""
    from combsig.maps.wording import caveats

    for caveat in caveats(*solutions):
        say(f"{caveat.headline}: {caveat.detail}.")
