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
_NUMBERS = {
    "network": ["metric"],
    "nodes": ["type", "x", "y", "roundabout lanes"],
    "links": ["lanes", "distance", "speed", "time"],
    "lanes": [
        *("lanes", "shared", "storage", "stlanes", "satflow", "satflowperm", "losttime", "lost time adjust"),
        *("volume", "signcontrol", "allow rtor", *PROTECTED, *PERMITTED),
    ],
    "timeplans": ["cycle length", "control type", "offset", "referenced to", "reference phase"],
    "phases": ["start", "end", "yellow", "allred", "mingreen", "minsplit", "walk", "dontwalk", "yield", "yield170"],
}
_REQUIRED = ("nodes", "links", "lanes")
_WRITE_AGAIN = "In Synchro, write the combined file again in UTDF version 8, with every section."


@dataclass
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

    def fault(self, record: str, problem: str, fix: str) -> Fault:
        return Fault(problem, fix, self.file, self.rows.get(record, min(self.rows.values())), self.column or None)


Section = dict[str, dict[str, Entry]]  # by node, then by column


def read_grid(path: Path) -> RawRows:
    return read_rows(path, expect=["RECORDNAME", "INTID", "DATA"], encoding=None, sheet=None)


def read_sections(grid: RawRows, file: str) -> dict[str, Section]:
    """Every section that is used, by its name in lower case."""
    parts: dict[str, list[tuple[int, list[str]]]] = defaultdict(list)
    name = ""
    for number, row in zip(grid.numbers, grid.rows, strict=True):
        if title := re.fullmatch(r"\[(\w+)\]", row[0]):
            name = title[1].lower()
        elif parts[name] or row[0].upper() in ("RECORDNAME", "INTID"):
            parts[name].append((number, row))
    missing = [name for name in _REQUIRED if len(parts[name]) < 2]
    stop_on(Fault(f"It has no [{name.title()}] section", _WRITE_AGAIN, file) for name in missing)
    sections, faults = {}, []
    for name in _NUMBERS:
        try:
            sections[name] = _section(name, parts[name], grid, file) if parts[name] else {}
        except InputError as error:
            faults += error.faults
    stop_on(faults)
    return sections


def _section(name: str, part: list[tuple[int, list[str]]], grid: RawRows, file: str) -> Section:
    cells = _cells(part, file)
    values = _values([cell for cell in cells if cell[3] in _NUMBERS[name]], grid, file)
    section: Section = defaultdict(dict)
    faults = []
    for row, node, column, record, text, position in cells:
        entry = section[node].get(column) or section[node].setdefault(column, Entry(file, node, column))
        if entry.texts.setdefault(record, text) != text:
            problem = f"Node {node} has another {record} in row {entry.rows[record]}"
            faults.append(Fault(problem, "Keep one of the rows.", file, row, column or None))
        entry.rows[record] = row
        entry.places.append((record, row, position))
        if (row, column or record) in values:
            entry.numbers[record] = values[row, column or record]
    stop_on(faults)
    return dict(section)


Cell = tuple[int, str, str, str, str, int]  # row, node, column, record, text, position in the row


def _cells(part: list[tuple[int, list[str]]], file: str) -> list[Cell]:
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
    """The numbers by row and heading. A star marks one that the user set over Synchro's own."""
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for row, _, column, record, text, _ in cells:
        columns[column or record][row] = text.removeprefix("*")
    table = from_file(pd.DataFrame(columns, dtype=object), file)
    table.attrs["separator"] = grid.separator
    table = numbers(plain_numbers(table, columns), *columns)
    return {(row, name): value for name in columns for row, value in by_row(table[name].dropna())}
