"""The sections of a combined UTDF file, turned so that each approach, movement and phase is one entry."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._common import by_row, from_file, numbers, stop_on
from combsig.io.tables import RawRows, filled_width, plain_numbers, read_rows
from combsig.model.labels import as_label

PROTECTED = [f"phase{n}" for n in range(1, 5)]
PERMITTED = [f"permphase{n}" for n in range(1, 5)]
# By section, the records that [Network] stands in for where they are blank, with its own name and a factor.
_DEFAULTS = {
    "lanes": {
        **{"phf": ("phf", 1), "growth": ("growth", 100), "heavyvehicles": ("hv", 100)},
        **{"width": ("defwidth", 1), "idealflow": ("defflow", 1)},
    },
    "phases": {"yellow": ("yellowtime", 1), "allred": ("allredtime", 1)},
}
_NUMBERS = {
    "network": [
        *("utdfversion", "metric", "vehlength", "criticalgap", "followuptime", "losttimeadjust"),
        *(name for records in _DEFAULTS.values() for name, _ in records.values()),
    ],
    "nodes": ["type", "x", "y", "roundabout lanes"],
    "links": ["lanes", "distance", "speed", "time", "grade", "curve pt x", "curve pt y"],
    "lanes": [
        *("lanes", "shared", "storage", "stlanes", "satflow", "satflowperm", "satflowrtor", "losttime", "busstops"),
        *("lost time adjust", "parking", "volume", "signcontrol", "right channeled", "add lanes", *_DEFAULTS["lanes"]),
        *PROTECTED,
        *PERMITTED,
    ],
    "timeplans": ["cycle length", "control type", "offset", "referenced to", "reference phase"],
    "phases": [
        *("start", "end", "yellow", "allred", "mingreen", "maxgreen", "actgreen", "minsplit", "walk", "dontwalk"),
        *("yield", "yield170"),
    ],
}
_REQUIRED = ("nodes", "links", "lanes")
_WRITE_AGAIN = "In Synchro, write the combined file again in UTDF version 8, with every section."


@dataclass(eq=False)
class Entry:
    """One node's cells in one column, by record name in lower case."""

    file: str
    node: str
    column: str
    texts: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    places: list[tuple[str, int, int]] = field(default_factory=list)  # each cell's record, row and position in the row

    def label(self, record: str) -> str:
        return as_label(self.texts.get(record))

    def number(self, record: str, default: float = 0.0) -> float:
        return self.numbers.get(record, default)

    def is_set(self, record: str) -> bool:
        return self.label(record).lower() in ("1", "true", "yes")

    def is_starred(self, record: str) -> bool:
        """Whether the user set the value over Synchro's own."""
        return self.texts.get(record, "").startswith("*")

    def fault(self, record: str, problem: str, fix: str) -> Fault:
        return Fault(problem, fix, self.file, self.rows.get(record, min(self.rows.values())), self.column or None)


Section = dict[str, dict[str, Entry]]  # by node, then by column


def read_grid(path: Path) -> RawRows:
    return read_rows(path, expect=["RECORDNAME", "INTID", "DATA"], encoding=None, sheet=None)


def read_sections(grid: RawRows, file: str) -> dict[str, Section]:
    """Every section by its name in lower case. One that is not used is empty."""
    parts = _parts(grid)
    missing = [name for name in _REQUIRED if all(len(part) < 2 for part in parts[name])]
    stop_on(Fault(f"It has no [{name.title()}] section", _WRITE_AGAIN, file) for name in missing)
    sections: dict[str, Section] = {name: {} for name in (*_NUMBERS, *parts)}
    faults = []
    for name in _NUMBERS:
        try:
            sections[name] = _section(name, parts[name], grid, file)
        except InputError as error:
            faults += error.faults
    stop_on(faults)
    _fill_defaults(sections)
    return sections


def network_number(sections: dict[str, Section], record: str, default: float = 0.0) -> float:
    entries = sections["network"].get("", {}).values()
    return next((entry.numbers[record] for entry in entries if record in entry.numbers), default)


def is_metric(sections: dict[str, Section]) -> bool:
    return bool(network_number(sections, "metric"))


Part = list[tuple[int, list[str]]]  # a header and the rows under it, each after its number


def _parts(grid: RawRows) -> dict[str, list[Part]]:
    """A section may come again, as `[Timeplans]` does to set offsets, with or without its header."""
    parts: dict[str, list[Part]] = defaultdict(list)
    name = ""
    for number, row in zip(grid.numbers, grid.rows, strict=True):
        if title := re.fullmatch(r"\[([\w ]+)\]", row[0]):
            name = title[1].lower()
            parts[name].append(parts[name][-1][:1] if parts[name] else [])
        elif name and row[0].upper() in ("RECORDNAME", "INTID"):
            parts[name][-1:] = [parts[name][-1], [(number, row)]] if len(parts[name][-1]) > 1 else [[(number, row)]]
        elif name and parts[name][-1]:
            parts[name][-1].append((number, row))
    return parts


def _section(name: str, parts: list[Part], grid: RawRows, file: str) -> Section:
    """As in Synchro, a later part overrules an earlier one."""
    cells = [_cells(part, file) for part in parts if len(part) > 1]
    values = _values([cell for own in cells for cell in own if cell[3] in _NUMBERS[name]], grid, file)
    section: Section = defaultdict(dict)
    faults = []
    for own in cells:
        first_row = own[0][0] if own else 0
        for row, node, column, record, text, position in own:
            entry = section[node].get(column) or section[node].setdefault(column, Entry(file, node, column))
            if entry.texts.setdefault(record, text) != text:
                if entry.rows[record] >= first_row:
                    problem = f"Node {node} has another {record} in row {entry.rows[record]}"
                    faults.append(Fault(problem, "Keep one of the rows.", file, row, column or None))
                entry.texts[record], entry.places = text, [place for place in entry.places if place[0] != record]
            entry.rows[record] = row
            entry.places.append((record, row, position))
            if (row, column or record) in values:
                entry.numbers[record] = values[row, column or record]
    stop_on(faults)
    return dict(section)


def _fill_defaults(sections: dict[str, Section]) -> None:
    for name, records in _DEFAULTS.items():
        usual = {record: network_number(sections, own) * factor for record, (own, factor) in records.items()}
        usual = {record: round(value, 6) for record, value in usual.items() if value > 0}
        for entry in (entry for columns in sections[name].values() for entry in columns.values()):
            entry.numbers = usual | entry.numbers


Cell = tuple[int, str, str, str, str, int]  # row, node, column, record, text, position in the row


def _cells(part: Part, file: str) -> list[Cell]:
    (_, header), *body = part
    header = [name.upper() for name in header[: filled_width(header)]]
    fix = "Put quotes round a name that holds a comma."
    long = [row for row, cells in body if filled_width(cells) > len(header)]
    stop_on(Fault("This row has more cells than its section's header", fix, file, row) for row in long)
    keys = 2 if header[1:2] == ["INTID"] else 1
    found = []
    for row, cells in body:
        node = as_label(cells[keys - 1]) if "INTID" in header and len(cells) >= keys else ""
        for position, (heading, text) in enumerate(zip(header[keys:], cells[keys:], strict=False), keys):
            if text:
                column, record = ("", heading) if header[0] == "INTID" else (heading, cells[0])
                found.append((row, node, column, record.lower(), text, position))
    return found


def _values(cells: list[Cell], grid: RawRows, file: str) -> dict[tuple[int, str], float]:
    """The numbers by row and heading, without their stars."""
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for row, _, column, record, text, _ in cells:
        columns[column or record][row] = text.removeprefix("*")
    table = from_file(pd.DataFrame(columns, dtype=object), file)
    table.attrs["separator"] = grid.separator
    table = numbers(plain_numbers(table, columns), *columns)
    return {(row, name): value for name in columns for row, value in by_row(table[name].dropna())}
