"""What the readers share: notes, a source's files, numbers and units, defaults by road class, and the final checks."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._fields import Fields
from combsig.io.columns import LENGTH, UNITS, unit_name
from combsig.io.matrices import other_period, read_matrix
from combsig.io.tables import cell_fault, read_table, write_table
from combsig.model.checking import read_cells
from combsig.model.geometry import SET_CRS
from combsig.model.labels import Array, as_labels, as_text, map_distinct
from combsig.model.links import merge_directions
from combsig.model.model import Model
from combsig.model.schema import REVERSE, ROAD_CLASSES, Column, road_class
from combsig.model.settings import Settings
from combsig.wording import WARNING, counted, either, listing, quoted, some

Frame = TypeVar("Frame", bound=pd.DataFrame)  # a layer stays a layer

_ANY_NUMBER = Column("", "number", "")
_LARGEST = 1e12
_IN_MODEL_TOML = re.compile(r",? or [^,.]* in model\.toml")

IDLE_TOLLS = "Tolls on {} cost nothing until a class is given a toll_weight in the model."
CONNECTOR_CAPACITY = 99_999
UNLIMITED_CAPACITY = 99_000  # from here up, a capacity stands for none
TOP_LANE_CAPACITY = 3000  # veh/h
_CONNECTOR_SPEED = 30  # km/h
_MIN_SPEEDS = {"motorway": 85, "trunk": 68, "primary": 55, "secondary": 45, "tertiary": 35, "residential": 0}  # km/h
_KINDS = {
    "connector|centroid": "connector",
    "ramp|slip": "motorway_link",
    "freeway|interstate": "motorway",
    "expressway|highway": "trunk",
    "minor.arterial": "secondary",
    "arterial": "primary",
    "collector": "tertiary",
    "local": "residential",
}

_LENGTH_UNITS = ("m", "km", "ft", "mi")
_CLOSE = 1.27  # half-way between miles and kilometres
_CLEARLY_WRONG = 2.5  # no network winds this much

_COUNT_KEYS = {"links": ["link_id", "from_node"], "turns": ["node_id", "from_link", "to_link"]}


class Notes(list[str]):
    """What an import assumed or left out. With `warn`, it is something in the source that may change the answer."""

    def warn(self, text: str) -> None:
        """Note something that may change the answer."""
        self.append(WARNING + text)

    def listing(self, things: Collection[Any], noun: str, text: str, *, warn: bool = False) -> None:
        """Note `text` with its `{}` replaced by the count of `things` and the first few, if there are any."""
        if len(things):
            self.append(WARNING * warn + text.replace("{}", listing(things, noun), 1))

    def counting(self, count: Any, noun: str, text: str, *, warn: bool = False) -> None:
        """Note `text` with its `{}` replaced by the count, unless that is 0."""
        if count:
            self.append(WARNING * warn + text.replace("{}", counted(count, noun), 1))

    def unused_fields(self, fields: Fields, records: Iterable[Mapping[str, Any]]) -> None:
        """Warn of what these records hold that is not read and may matter, or is unknown."""
        told = (name for record in records for name, value in record.items() if fields.tells(name, value))
        self += fields.warnings(Counter(told))

    def unused_columns(self, fields: Fields, table: pd.DataFrame) -> None:
        """As `unused_fields`, for the rows of a table."""
        counts: Counter[str] = Counter()
        for heading, cells in table.drop(columns="geometry", errors="ignore").items():
            if fields.effect(name := str(heading)) != "":
                given = cells.dropna().astype(str).value_counts()
                counts[name] += sum(int(count) for value, count in given.items() if fields.tells(name, value))
        self += fields.warnings(counts)


def source_folder(path: Path) -> Path:
    """The folder that is given, or that holds the given file."""
    if not path.exists():
        raise InputError(Fault("There is no such file or folder", "Check its name.", str(path)))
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


def numbers(table: Frame, *columns: str) -> Frame:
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
            for row, cell in by_row(table[column][wrong])
        ]
        table[column] = values
    stop_on(faults)
    return table


def by_row(cells: pd.Series) -> Iterator[tuple[int, Any]]:
    """Each cell of a source's column, after the number of its row."""
    return zip(cells.index, cells, strict=True)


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


def read_trips(
    path: Path, notes: Notes, matrix: str | None = None, zones: Collection[str] | None = None
) -> pd.DataFrame:
    """A source's demand. Three columns with unusual names are known by their order, as `from_taz, to_taz, total`."""
    try:
        trips = read_matrix(path, matrix=matrix, zones=zones)
    except InputError:
        if matrix:
            raise
        headings = list(read_table(path, numbers=()).columns) if path.suffix.lower() != ".omx" else []
        if not re.fullmatch(r"(o|from)[^|]*\|(d|to)[^|]*\|[^|]*", "|".join(headings), re.I):
            raise
        trips = read_matrix(path, columns=dict(zip(("origin", "destination", "trips"), headings, strict=True)))
    notes += trips.attrs["notes"] + other_period(trips, "If they are not, scale them in the file.")
    return trips


def road_kinds(names: pd.Series) -> pd.Series:
    """Our class for names such as `Major arterial`. One that suggests none is kept."""

    def kind(cell: object) -> str:
        name = as_text(cell)
        fits = (ours for pattern, ours in _KINDS.items() if re.search(pattern, name, re.I))
        return name.lower() if name.lower() in ROAD_CLASSES else next(fits, name)

    return pd.Series(map_distinct(names, kind), names.index, dtype=object)


def kind_by_speed(speed: float) -> str:
    """The class of road that a free-flow speed in km/h suggests."""
    return next(kind for kind, slowest in _MIN_SPEEDS.items() if speed >= slowest)


def fill_by_class(links: Frame, notes: Notes) -> Frame:
    """Fill in the speed and capacity of one-way rows that lack them, by `kind`. The number columns are floats."""
    links, connector = links.copy(), links["kind"] == "connector"
    usual = pd.DataFrame([road_class(kind) for kind in links["kind"]], links.index)
    slow = links["speed"].isna() & links["fftime"].isna()
    links["speed"] = links["speed"].mask(slow, usual["speed"].mask(connector, _CONNECTOR_SPEED))
    open_ended = links["capacity"].isna()
    laneless = open_ended & links["lanes"].isna() & ~connector
    links["lanes"] = links["lanes"].mask(laneless, usual["lanes"])
    by_class = (links["lanes"].abs() * usual["lane_capacity"]).mask(connector, CONNECTOR_CAPACITY)  # -1 is one fault
    links["capacity"] = links["capacity"].mask(open_ended, by_class)
    for assumed, text in ((slow, "The speed of {} is"), (laneless, "The lanes of {} are")):
        is_most = bool(assumed[~connector].mean() > 0.5)
        notes.counting(assumed.sum(), "link", f"{text} assumed from the road class.", warn=is_most)
    notes.counting(open_ended.sum(), "link", "The capacity of {} is assumed from the lanes and the road class.")
    return links


def fitting_unit(lengths: pd.Series, drawn: Array) -> str | None:
    """The unit in which the typical length agrees with that of its line in metres, if one does."""
    usable = (lengths > 0).to_numpy() & (drawn > 0)
    if not usable.any():
        return None
    metres = np.median(drawn[usable] / lengths.to_numpy()[usable])
    return next((unit for unit in _LENGTH_UNITS if 1 / _CLOSE < metres / LENGTH[unit] < _CLOSE), None)


def settle_length_unit(lengths: pd.Series, drawn: Array, declared: str | None, notes: Notes) -> str | None:
    """The declared unit, unless there is none or the lines plainly show another."""
    shown = fitting_unit(lengths, drawn)
    if not shown or (declared and 1 / _CLEARLY_WRONG < LENGTH[shown] / LENGTH[declared] < _CLEARLY_WRONG):
        return declared
    said = f"The lengths are declared in {declared}, but" if declared else "No unit of length is declared. The lengths"
    say = notes.warn if declared else notes.append
    say(f"{said} match their lines in {shown}, which is used for all {lengths.count():,} (--length-unit).")
    return shown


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


def write_counts(model: Model, path: Path) -> int:
    """Write a counts file if the model has any counts, and say how many."""
    tables = ((getattr(model, name), keys) for name, keys in _COUNT_KEYS.items())
    found = [table[[*keys, "count"]].dropna().astype(object) for table, keys in tables if "count" in table]
    if not any(map(len, found)):
        return 0
    counts = pd.concat([table for table in found if len(table)])
    write_table(counts[[*counts.columns.drop("count"), "count"]], path)
    return len(counts)
