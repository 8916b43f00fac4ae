"""Tables as people save them, in CSV, Excel or dBase; and CSV that is safe to open in a spreadsheet."""

import csv
import statistics
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from combsig.io.cells import guard, is_number, plain_labels, plain_numbers
from combsig.io.grids import ROWS_SEARCHED, Grid, header_key, names_found, read_grid
from combsig.io.limits import MOST_CELLS, check_count
from combsig.io.text import guess_notes
from combsig.model.faults import Fault, InputError
from combsig.model.wording import counted


def read_table(
    path: str | Path,
    *,
    expect: Collection[str] = (),
    numbers: Collection[str] | None = None,
    labels: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    prefer: str | None = None,
) -> pd.DataFrame:
    """Read a table into trimmed text cells, indexed by the row numbers that the user's editor shows.

    `expect` lists likely column names, which help to find the header under a title. The columns in `numbers`
    (by default, all that hold only numbers) are respelt so that `float` reads them. Those in `labels` are ids, and
    never numbers. Of a workbook it reads `sheet`, else the one called `prefer` or named like the file, else the only
    one. `attrs` holds the `file` name and `notes` on what was assumed.
    """
    path = Path(path)
    if path.suffix.lower() == ".dbf":
        table = _read_dbase(path, encoding)
    else:
        expect = [*expect, *(numbers or ()), *labels]
        grid = read_grid(path, expect=expect, encoding=encoding, sheet=sheet, prefer=prefer)
        table = table_from_grid(grid, path.name, expect)
    label_columns = _columns_named(table, labels)
    if numbers is None:
        numbers = [name for name in table if name not in label_columns and _holds_numbers(table[name])]
    return plain_numbers(plain_labels(table, label_columns), _columns_named(table, numbers), decimal=decimal)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table as UTF-8 CSV, unrounded and without its geometry. `read_table` reads the same text back."""
    names = [name for name in frame.columns if frame[name].dtype.name != "geometry"]
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(guard(str(name)) for name in names)
        writer.writerows(zip(*(_cells(frame[name]) for name in names), strict=True))


def table_from_grid(grid: Grid, name: str, expect: Collection[str] = (), header: int | None = None) -> pd.DataFrame:
    """Find the header, unless it is given, and put the rows below it into columns."""
    if not grid.rows:
        raise InputError(Fault("The file is empty", "Give it a header row and its data, or remove it.", name))
    header = find_header(grid.rows, expect) if header is None else header
    slots, width = len(grid.rows[header]), filled_width(grid.rows[header])
    names = [cell or f"column {place}" for place, cell in enumerate(grid.rows[header][:width], start=1)]
    rows, numbers = grid.rows[header + 1 :], grid.numbers[header + 1 :]
    check_count(name, len(rows) * width, MOST_CELLS, "cells")
    faults = _repeated_names(names, name, grid.numbers[header])
    notes = guess_notes(name, grid.guess)
    if any(len(row) != width for row in rows):
        kept = [place for place, row in enumerate(rows) if not _is_comment(row, width)]
        rows, numbers = [rows[place] for place in kept], [numbers[place] for place in kept]
        faults += _ragged_rows(Grid(rows, numbers, grid.separator), name, slots, width)
        if beside := sum(any(row[width:]) for row in rows):
            notes.append(f"{name}: cells with no column name above them were ignored, in {counted(beside, 'row')}.")
        rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    if faults:
        raise InputError(faults)
    table = pd.DataFrame(rows, index=pd.Index(numbers, dtype="int64"), columns=names, dtype=object)
    table.attrs = {"file": name, "rows": "index", "notes": notes, "separator": grid.separator, "guess": grid.guess}
    return table


def find_header(rows: list[list[str]], expect: Collection[str] = ()) -> int:
    """The place of the header: the row with most expected names, else the first that is as wide as the data."""
    rows = rows[:ROWS_SEARCHED]
    found = [names_found(row, expect) for row in rows]
    if max(found) > 1:
        return found.index(max(found))
    widths = [filled_width(row) for row in rows]
    usual = statistics.median_high(widths)
    for place, row in enumerate(rows[:-1]):
        wider_names_follow = widths[place + 1] > widths[place] and not any(map(is_number, rows[place + 1]))
        if widths[place] >= usual and not wider_names_follow:
            return place
        if sum(map(is_number, row)) > 1:  # the data has begun, so it is wider than its header
            return max(place - 1, 0)
    return len(rows) - 1


def filled_width(row: list[str]) -> int:
    """How many cells a row has, not counting empty ones at its end."""
    return next((len(row) - place for place, cell in enumerate(reversed(row)) if cell), 0)


def _is_comment(row: list[str], width: int) -> bool:
    return row[0].startswith("#") and len(row) < width and not any(map(is_number, row))


def _repeated_names(names: list[str], file: str, row: int) -> list[Fault]:
    index = pd.Index(names)
    repeated = index[index.duplicated()].unique()
    return [Fault(f"Two columns are headed {name!r}", "Rename or remove one.", file, row) for name in repeated]


def _ragged_rows(body: Grid, file: str, slots: int, width: int) -> list[Fault]:
    if body.separator is None or not body.rows:
        return []
    fix = f"Put quotes round any cell that holds a {body.separator!r}, or give the extra column a name."
    faults = [
        Fault(f"This row has {filled_width(row)} cells, and the header has {width}", fix, file, number)
        for row, number in zip(body.rows, body.numbers, strict=True)
        if len(row) > slots and any(row[width:])
    ]
    *earlier, last = body.rows
    if earlier and len(last) < width and all(len(row) >= width for row in earlier):
        problem = f"The last row has {len(last)} of {width} cells, so the file may have been cut off"
        faults.append(Fault(problem, "Complete or remove the row, or copy the file again.", file, body.numbers[-1]))
    return faults


def _columns_named(table: pd.DataFrame, names: Collection[str]) -> list[str]:
    keys = {header_key(name) for name in names}
    return [column for column in table.columns if header_key(column) in keys]


def _holds_numbers(column: pd.Series) -> bool:
    return all(not cell or cell.isdigit() or is_number(cell) for cell in column.unique())


def _cells(column: pd.Series) -> list[object]:
    if pd.api.types.is_bool_dtype(column):
        column = column.astype("Int64")
    cells: list[object] = column.astype(object).where(column.notna(), "").tolist()
    if pd.api.types.is_numeric_dtype(column):
        return cells
    # A lone carriage return would end the row, as the csv module does not quote it.
    return [guard(cell.replace("\r\n", "\n").replace("\r", "\n")) if isinstance(cell, str) else cell for cell in cells]


def _read_dbase(path: Path, encoding: str | None) -> pd.DataFrame:
    from combsig.io.layers import read_attributes

    frame = read_attributes(path, encoding=encoding)
    table = frame.astype(object).where(frame.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    table.attrs = frame.attrs
    return table
