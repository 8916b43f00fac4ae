"""What the importers share: finding a source's files, reading its numbers and units, and wording notes."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.io.cells import cell_fault
from combsig.io.matrices import read_matrix
from combsig.io.tables import read_table
from combsig.io.units import UNITS, unit_name
from combsig.model.cells import read_cells
from combsig.model.directions import merge_directions
from combsig.model.faults import Fault, InputError
from combsig.model.headings import REVERSE
from combsig.model.labels import as_labels
from combsig.model.model import Model
from combsig.model.schema import Column
from combsig.model.settings import Settings
from combsig.model.shapes import SET_CRS
from combsig.model.wording import counted, either, quoted, some

_ANY_NUMBER = Column("", "number", "")
_LARGEST = 1e12
_IN_MODEL_TOML = re.compile(r",? or [^,.]* in model\.toml")


class Notes(list[str]):
    """What an import assumed or left out."""

    def listing(self, things: Collection[Any], noun: str, text: str) -> None:
        """Note `text` with its `{}` replaced by the count of `things` and the first few, if there are any."""
        if len(things):
            self.append(text.replace("{}", f"{counted(len(things), noun)} ({some(things)})", 1))

    def counting(self, count: Any, noun: str, text: str) -> None:
        """Note `text` with its `{}` replaced by the count, unless that is 0."""
        if count:
            self.append(text.replace("{}", counted(count, noun), 1))


def source_folder(source: str | Path) -> Path:
    """The folder that is given, or that holds the given file."""
    path = Path(source)
    if not path.exists():
        raise InputError(Fault("There is no such file or folder", "Check its name.", str(source)))
    return path if path.is_dir() else path.parent


def find_file(folder: Path, *patterns: str, option: str = "") -> Path | None:
    """The one file that fits the first pattern that any file fits, whatever its case."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    for pattern in patterns:
        found = [path for path in files if fnmatch(path.name.lower(), pattern)]
        if len(found) > 1:
            fix = f"Name the right one{option}, or move the others away."
            raise InputError(Fault(f"Several files could be meant: {some(p.name for p in found)}", fix, str(folder)))
        if found:
            return found[0]
    return None


def numbers(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """The table with these columns as floats, NaN where a cell or the column is absent. Other text is a fault."""
    faults, table = [], table.copy()
    for column in columns:
        if column not in table:
            table[column] = np.nan
            continue
        values, unreadable = read_cells(_ANY_NUMBER, table[column])
        wrong = np.abs(values) > _LARGEST
        for where, _, _ in unreadable:
            wrong |= where
        fix = "Write a plain number, such as 1200.5."
        faults += [
            cell_fault(table, row, column, f"{quoted(str(cell))} is not a usable number", fix)
            for row, cell in table[column][wrong].items()
        ]
        table[column] = values
    stop_on(faults)
    return table


def stop_on(faults: Iterable[Fault]) -> None:
    """Raise the faults together, if there are any."""
    if found := list(faults):
        raise InputError(found)


def known_unit(quantity: str, spelling: str, place: str | None = None) -> str:
    """Our name for a unit of `length`, `speed`, `fftime` or `capacity`."""
    unit = unit_name(spelling)
    if unit not in UNITS[quantity]:
        raise InputError(Fault(f"{spelling!r} is not a unit of {quantity}", f"Use {either(UNITS[quantity])}.", place))
    return unit


def from_file(
    frame: pd.DataFrame, file: str, renamed: Mapping[str, str] | None = None, *, rows: bool = True
) -> pd.DataFrame:
    """Mark a table so that its faults name the source's file, columns and, if they are its index, rows."""
    frame.attrs = {"file": file, "rows": "index" if rows else "none", "renamed": renamed or {}}
    return frame


def as_drawn(links: pd.DataFrame) -> pd.DataFrame:
    """Rows for single directions in the form that `Model` takes, still indexed by their rows in the source."""
    merged = merge_directions(links.assign(_row=links.index).reset_index(drop=True))
    return merged.set_index("_row").rename_axis(None).drop(columns="_row_ba", errors="ignore")


def filled_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table without the columns in which the source has nothing."""
    cells = table.drop(columns="geometry", errors="ignore")
    empty = [name for name, column in cells.items() if (as_labels(column) == "").all()]
    # An empty twin of a filled column says that the other direction has nothing.
    twins = {f"{name}{REVERSE}" for name in cells if name not in empty}
    return table.drop(columns=[name for name in empty if name not in twins]) if len(table) else table


def read_trips(path: Path, notes: Notes) -> pd.DataFrame:
    """A source's demand. Three columns with unusual names are known by their order, as `from_taz, to_taz, total`."""
    try:
        trips = read_matrix(path)
    except InputError:
        headings = list(read_table(path, numbers=()).columns) if path.suffix.lower() != ".omx" else []
        if not re.fullmatch(r"(o|from)[^|]*\|(d|to)[^|]*\|[^|]*", "|".join(headings), re.I):
            raise
        trips = read_matrix(path, columns=dict(zip(("origin", "destination", "trips"), headings, strict=True)))
    notes += trips.attrs["notes"]
    return trips


def checked_model(*, settings: Settings, settings_file: str | None = None, **tables: Any) -> Model:
    """The model of these tables. Its faults name the source's own columns, and advise only what an import offers."""
    try:
        return Model(**tables, settings=settings)
    except InputError as error:
        faults = error.faults
    headings = {t.attrs.get("file"): t.attrs.get("renamed", {}) for t in reversed(tables.values()) if t is not None}

    def reworded(fault: Fault) -> Fault:
        fix = fault.fix.replace(SET_CRS, "Give the CRS, as --crs EPSG:27700")
        fix = fix.replace("model.toml", settings_file) if settings_file else _IN_MODEL_TOML.sub("", fix)
        if fault.column in ("origin", "destination") and "zone_id" in (nodes := tables["nodes"]):
            fix += f" The network's zones are {some(filter(None, as_labels(nodes['zone_id']))) or 'its nodes'}."
        return replace(fault, fix=fix, column=headings.get(fault.file, {}).get(fault.column, fault.column))

    raise InputError(map(reworded, faults))
