"""Tables in CSV files, workbooks and dBase files, however a spreadsheet has saved them.

A file is split into `RawRows`, its header is found, and its numbers are respelt with a point and no thousands marks.
"""

import csv
import io
import re
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.grids import CellGrid, as_grid
from combsig.io.text import MAX_CELLS, MAX_TEXT_BYTES, check_count, check_file, guess_notes, read_decoded
from combsig.io.workbooks import is_workbook, read_sheet
from combsig.wording import WARNING, composed, counted

_GROUP = r"[ '’\u00a0\u2009\u202f]"
_SPELLINGS = {
    ".": re.compile(
        rf"[-+−]?(?:[1-9]\d{{0,2}}(?:(?:,\d\d)*(?:,\d{{3}})+|(?:{_GROUP}\d{{3}})+)|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?"
    ),
    ",": re.compile(rf"[-+−]?(?:[1-9]\d{{0,2}}(?:(?:\.\d{{3}})+|(?:{_GROUP}\d{{3}})+)|\d*)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_NOT_PLAIN = re.compile(rf"[,−０-９]|{_GROUP}")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")  # as typed in China and Japan
_LONGEST_NUMBER = 60
# A sign before a plain word or number (-5, -2310#1, -E0) can call nothing, and GIS joins need such ids as they are.
_FORMULA = re.compile(r"'*\s*(?:[=@＝＠＋－]|-(?![\w#.:-]*\Z)|\+(?![\d.]*\Z))|'*[\t\r]")
_FOOTNOTE = re.compile(r"(data )?(sources?|notes?|units?) ?:", re.I)
ROWS_SEARCHED = 60
_SEPARATORS = "\t;,|"
_CELLS_AT_ONCE = 60_000
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_END = "\x01end"


class RawRows(NamedTuple):
    """The rows that hold anything, with the number of each as an editor shows it."""

    rows: Sequence[list[str]]
    numbers: Sequence[int]
    separator: str | None = None
    guess: str | None = None
    ends_mid_line: bool = False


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
        raw = read_rows(path, expect=expect, encoding=encoding, sheet=sheet, prefer=prefer)
        table = table_from_rows(raw, path.name, expect)
    label_columns = _columns_named(table, labels)
    if numbers is None:
        numbers = [name for name in table.columns if name not in label_columns and _holds_numbers(table[name])]
    return plain_numbers(plain_labels(table, label_columns), _columns_named(table, numbers), decimal=decimal)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table as UTF-8 CSV, unrounded and without its geometry. `read_table` reads the same text back."""
    names = [name for name in frame.columns if frame[name].dtype.name != "geometry"]
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        _write_rows(file, [[_spelt(str(name))] for name in names])
        columns, rows = [frame[name] for name in names], max(_CELLS_AT_ONCE // max(len(names), 1), 1000)
        for first in range(0, len(frame), rows):
            _write_rows(file, [_spelt_column(column.iloc[first : first + rows]) for column in columns])


def table_from_rows(raw: RawRows, name: str, expect: Collection[str] = (), header: int | None = None) -> pd.DataFrame:
    """Find the header, unless it is given, and put the rows below it into columns."""
    if not raw.rows:
        raise InputError(Fault("The file is empty", "Give it a header row and its data, or remove it.", name))
    header = find_header(raw.rows, expect) if header is None else header
    slots, width = len(raw.rows[header]), filled_width(raw.rows[header])
    names = [cell or f"column {place}" for place, cell in enumerate(raw.rows[header][:width], start=1)]
    rows, numbers = raw.rows[header + 1 :], raw.numbers[header + 1 :]
    check_count(name, len(rows) * width, MAX_CELLS, "cells")
    faults = _repeated_names(names, name, raw.numbers[header])
    notes = guess_notes(name, raw.guess)
    while width > 1 and len(rows) > 1 and filled_width(rows[-1]) == 1 and _FOOTNOTE.match(rows[-1][0]):
        notes.append(f"{name}: row {numbers[-1]} is left out, as a footnote.")
        rows, numbers = rows[:-1], numbers[:-1]
    if any(len(row) != width for row in (rows[:1] if isinstance(rows, CellGrid) else rows)):
        kept = [place for place, row in enumerate(rows) if not _is_comment(row, width)]
        rows, numbers = [rows[place] for place in kept], [numbers[place] for place in kept]
        faults += _ragged_rows(RawRows(rows, numbers, raw.separator), name, slots, width)
        if beside := sum(any(row[width:]) for row in rows):
            ignored = f"cells with no column name above them were ignored, in {counted(beside, 'row')}"
            notes.append(f"{WARNING}{name}: {ignored}.")
        rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    if faults:
        raise InputError(faults)
    cells: Any = rows.cells[:, :width] if isinstance(rows, CellGrid) else rows
    table = pd.DataFrame(cells, index=pd.Index(np.asarray(numbers, np.int64)), columns=names, dtype=object)
    table.attrs = {"file": name, "rows": "index", "notes": notes, "separator": raw.separator, "guess": raw.guess}
    return table


def find_header(rows: Sequence[list[str]], expect: Collection[str] = ()) -> int:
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


@lru_cache(maxsize=1024)
def header_key(name: str) -> str:
    """A column's name without regard to case, spaces or a unit in brackets."""
    return re.sub(r"[\s_-]+", "_", re.split(r"[(\[]", composed(name), maxsplit=1)[0].strip("# ").lower())


def names_found(row: list[str], expect: Collection[str]) -> int:
    """How many of the expected column names a row holds."""
    return len({header_key(cell) for cell in row} & {header_key(name) for name in expect}) if expect else 0


def filled_width(row: list[str]) -> int:
    """How many cells a row has, not counting empty ones at its end."""
    return next((len(row) - place for place, cell in enumerate(reversed(row)) if cell), 0)


def _is_comment(row: list[str], width: int) -> bool:
    return row[0].startswith("#") and len(row) < width and not any(map(is_number, row))


def _repeated_names(names: list[str], file: str, row: int) -> list[Fault]:
    index = pd.Index(names)
    repeated = index[index.duplicated()].unique()
    return [Fault(f"Two columns are headed {name!r}", "Rename or remove one.", file, row) for name in repeated]


def _ragged_rows(body: RawRows, file: str, slots: int, width: int) -> list[Fault]:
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


def _write_rows(file: TextIO, columns: list[list[str]]) -> None:
    if len(columns) == 1:  # an empty line would be no row
        columns = [[cell or '""' for cell in columns[0]]]
    file.write("\n".join([*map(",".join, zip(*columns, strict=True)), ""]))


def _spelt_column(column: pd.Series) -> list[str]:
    """The cells as they stand in a CSV file. Spelling takes most of the time, so equal ones are spelt once."""
    if pd.api.types.is_bool_dtype(column):
        column = column.astype("Int64")
    if pd.api.types.is_float_dtype(column):
        codes, bits = pd.factorize(column.to_numpy(np.float64, na_value=np.nan).view(np.int64))  # -0.0 is not 0.0
        spelt = [repr(number) if number == number else "" for number in bits.view(np.float64).tolist()]
    elif pd.api.types.is_integer_dtype(column):
        codes, distinct = pd.factorize(column)
        spelt = [*map(str, distinct.tolist()), ""]
    else:
        cells = column.astype(object).where(column.notna(), "").tolist()
        return list(map(cache(_spelt) if set(map(type, cells)) == {str} else _spelt, cells))
    return list(np.array(spelt, object)[codes].tolist())


def _spelt(cell: object) -> str:
    text = _guard(cell.replace("\r\n", "\n").replace("\r", "\n")) if isinstance(cell, str) else str(cell)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _read_dbase(path: Path, encoding: str | None) -> pd.DataFrame:
    from combsig.io.layers import read_attributes

    frame = read_attributes(path, encoding=encoding)
    table = frame.astype(object).where(frame.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    table.attrs = frame.attrs
    return table


# From a file to its rows


def read_rows(
    path: Path,
    *,
    expect: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    prefer: str | None = None,
) -> RawRows:
    """Read a workbook or delimited text, by what the file holds rather than by its name."""
    check_file(path, MAX_TEXT_BYTES)
    if is_workbook(path):
        return RawRows(*read_sheet(path, sheet, prefer))
    text, guess = read_decoded(path, encoding=encoding)
    return _split_text(text, path.name, expect)._replace(guess=guess)


def _split_text(text: str, name: str, expect: Collection[str] = ()) -> RawRows:
    """Split text at the separator that it declares or that fits it best."""
    declared = re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I)
    text = text[declared.end() - 1 :] if declared else text
    separator = declared[1] if declared else _find_separator(text, expect)
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text)
    check_count(name, text.count(separator) + text.count("\n"), MAX_CELLS, "cells")
    if grid := as_grid(text, separator):
        return RawRows(grid, range(1, len(grid) + 1), separator, ends_mid_line=not text.endswith("\n"))
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    rows, numbers, line = [], [], 1
    try:
        for cells in reader:
            row = list(map(str.strip, cells))
            if any(row):
                rows.append(row)
                numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            Fault("A cell that starts here never ends", "Look for a stray quote mark.", name, line)
        ) from None
    if rows.pop() != [_END]:
        fix = "Close or remove it, and check that the file was not cut off."
        raise InputError(Fault("A quote mark opens here and is never closed", fix, name, numbers[-1]))
    if "'" in text:
        rows = [[_unguard(cell) for cell in row] for row in rows]
    return RawRows(rows, numbers[:-1], separator, ends_mid_line=not text.endswith("\n"))


def _find_separator(text: str, expect: Collection[str]) -> str:
    start = (line[0] for line in re.finditer(".+\n?", text[:2_000_000]))
    lines = [line[:100_000] for line in islice(filter(str.strip, start), ROWS_SEARCHED)]

    def fit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True)) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        found = max((names_found(row, expect) for row in rows), default=0)
        return (found if found > 1 else 0), max((count * (width - 1) for width, count in widths.items()), default=0)

    best = max(_SEPARATORS, key=fit)
    (found, cells), (found_by_spaces, cells_by_spaces) = fit(best), fit(" ")
    if found_by_spaces and not found and cells_by_spaces >= cells:
        return " "
    return best if cells else ","


# What spreadsheets do to cells: text run as a formula, and local spellings of numbers


def _guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def _unguard(text: str) -> str:
    """Undo `_guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def is_number(text: str) -> bool:
    """Whether text is a number with either decimal mark."""
    return bool(_readings(text))


def plain_numbers(table: pd.DataFrame, columns: Iterable[str], *, decimal: str | None = None) -> pd.DataFrame:
    """Respell the numbers stored as text in `columns`, with a decimal point and no thousands marks.

    `1,200` is read as the file's other numbers show, else as `decimal` says; failing both it is a fault.
    Text that is no number is left for the caller to report.
    """
    texts = {column: _texts(table[column]) for column in columns}
    separator = table.attrs.get("separator")
    # Files split by semicolons or tabs often come from where 1.200 means twelve hundred.
    foreign = separator in (";", "\t") or (decimal == "," and separator != ",")
    if not foreign and not any(_NOT_PLAIN.search("|".join(cells)) for cells in texts.values()):
        return table
    readings = {text: _readings(text) for cells in texts.values() for text in cells if not _is_digits(text)}
    shown = {mark for ways in readings.values() if len(ways) == 1 for mark in ways}
    # In a workbook or a layer, true numbers come with a point whatever the user typed, so a point shows nothing.
    mark = min(shown) if shown == {","} or (shown == {"."} and separator) else decimal
    point_in_doubt = foreign or "," in shown
    spelt = {text: _choose(text, ways, mark, point_in_doubt) for text, ways in readings.items()}
    faults = [
        _two_ways(table, column, doubtful)
        for column, cells in texts.items()
        if (doubtful := [text for text in cells if spelt.get(text, text) is None])
    ]
    if faults:
        raise InputError(faults)
    table = table.copy()
    for column in texts:
        table[column] = _swap(table[column], spelt)
    return table


def plain_labels(table: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Make the label `1,0` into `1`: it is how `1.0` is saved where the decimal mark is a comma."""
    for column in columns:
        if whole := {text: text[:-2] for text in _texts(table[column]) if text.endswith(",0") and is_number(text)}:
            table = table.assign(**{column: _swap(table[column], whole)})
    return table


def cell_fault(table: pd.DataFrame, row: int | None, column: str, problem: str, fix: str) -> Fault:
    """A fault in one cell, under the name that the user's file gives the column."""
    return Fault(problem, fix, table.attrs.get("file"), row, table.attrs.get("renamed", {}).get(column, column))


def _texts(column: pd.Series) -> list[str]:
    if pd.api.types.is_numeric_dtype(column):
        return []
    return [cell for cell in column.unique().tolist() if isinstance(cell, str)]


def _is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit()


def _swap(column: pd.Series, changes: dict[str, Any]) -> pd.Series:
    return pd.Series([changes.get(cell, cell) for cell in column.tolist()], column.index, dtype=column.dtype)


def _readings(text: str) -> dict[str, str]:
    """The plain spelling of `text` under each decimal mark that makes it a number."""
    text = text.strip().translate(_FULL_WIDTH)
    if len(text) > _LONGEST_NUMBER or not re.match(r"[-+−]?[.,]?\d", text):
        return {}
    return {
        mark: re.sub(rf"[^-+\deE{mark}]", "", text.replace("−", "-")).replace(",", ".")
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def _choose(text: str, ways: dict[str, str], mark: str | None, point_in_doubt: bool) -> str | None:
    if len(set(ways.values())) < 2:
        return next(iter(ways.values()), text)
    if "." in text and not point_in_doubt:
        return ways["."]
    return ways[mark] if mark else None


def _two_ways(table: pd.DataFrame, column: str, doubtful: list[str]) -> Fault:
    cells = table[column][table[column].isin(doubtful)]
    small, large = sorted(float(way) for way in _readings(cells.iloc[0]).values())
    others = f", and {len(cells) - 1} more in this column are in the same doubt" if len(cells) > 1 else ""
    fix = 'Save the numbers without thousands marks, or set decimal = "," or decimal = "." in model.toml.'
    return cell_fault(
        table, int(cells.index[0]), column, f"{cells.iloc[0]} could be {small:g} or {large:g}{others}", fix
    )
