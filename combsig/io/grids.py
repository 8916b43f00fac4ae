"""The rows of cells in a delimited text file or a workbook, before any is known to be the header."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from combsig.io.cells import unguard
from combsig.io.limits import MOST_CELLS, MOST_TEXT_BYTES, check_count, check_file, check_size
from combsig.io.text import read_decoded
from combsig.model.faults import Fault, InputError

ROWS_SEARCHED = 60
_SEPARATORS = "\t;,|"
_END = "\x01end"
_EXACT_IN_EXCEL = 1e15


class Grid(NamedTuple):
    """The rows that hold anything, with the number of each as an editor shows it."""

    rows: list[list[str]]
    numbers: list[int]
    separator: str | None = None
    guess: str | None = None
    ends_mid_line: bool = False


def header_key(name: str) -> str:
    """A column's name without regard to case, spaces or a unit in brackets."""
    return re.sub(r"[\s_-]+", "_", re.split(r"[(\[]", name, maxsplit=1)[0].strip("# ").lower())


def names_found(row: list[str], expect: Collection[str]) -> int:
    """How many of the expected column names a row holds."""
    return len({header_key(cell) for cell in row} & {header_key(name) for name in expect}) if expect else 0


def read_grid(
    path: Path,
    *,
    expect: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    prefer: str | None = None,
) -> Grid:
    """Read a workbook or delimited text, by what the file holds rather than by its name."""
    check_file(path, MOST_TEXT_BYTES)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".xlsb", ".numbers"):
        problem = "This kind of workbook (.xls, .xlsb, .ods, or one with a password) cannot be read"
        raise InputError(Fault(problem, "Save it as .xlsx or CSV.", path.name))
    if magic == b"PK\x03\x04":
        return _read_workbook(path, sheet, prefer)
    text, guess = read_decoded(path, encoding=encoding)
    return split_text(text, path.name, expect)._replace(guess=guess)


def split_text(text: str, name: str, expect: Collection[str] = ()) -> Grid:
    """Split text at the separator that it declares or that fits it best."""
    declared = re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I)
    text = text[declared.end() - 1 :] if declared else text
    separator = declared[1] if declared else _find_separator(text, expect)
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text)
    check_count(name, text.count(separator) + text.count("\n"), MOST_CELLS, "cells")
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
        rows = [[unguard(cell) for cell in row] for row in rows]
    return Grid(rows, numbers[:-1], separator, ends_mid_line=not text.endswith("\n"))


def _find_separator(text: str, expect: Collection[str]) -> str:
    lines = [line[:100_000] for line in islice(filter(str.strip, io.StringIO(text[:2_000_000])), ROWS_SEARCHED)]

    def fit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True)) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        found = max((names_found(row, expect) for row in rows), default=0)
        return (found if found > 1 else 0), max((count * (width - 1) for width, count in widths.items()), default=0)

    best = max(_SEPARATORS, key=fit)
    (found, cells), (found_by_spaces, _) = fit(best), fit(" ")
    if found_by_spaces and not found:
        return " "
    return best if cells else ","


def _read_workbook(path: Path, sheet: str | None, prefer: str | None) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path.name, sum(part.file_size for part in archive.infolist()), MOST_TEXT_BYTES)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
            title = _choose_sheet(values, sheet, prefer, path)
            return _read_sheet(values[title], formulas[title], path.name)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        fix = "Open it in a spreadsheet and save it again as .xlsx or CSV."
        raise InputError(Fault(f"This is not a readable workbook ({error})", fix, path.name)) from None


def _choose_sheet(book: Any, asked: str | None, prefer: str | None, path: Path) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    wanted = [asked] if asked else [prefer or "", path.stem]
    named = [title for name in wanted for title in titles if title.strip().lower() == name.lower()][:1]
    if not named and not asked:
        named = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible" and _has_table(sheet)]
        named = named or titles[:1]
    if len(named) == 1:
        return named[0]
    problem = f"It has no sheet {asked!r}" if asked else "It has several sheets"
    fix = f"Keep one, or say which to use (in model.toml, under [layers]): {', '.join(titles)}."
    raise InputError(Fault(problem, fix, path.name))


def _has_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(len(row) - row.count(None) > 1 for row in islice(sheet.values, ROWS_SEARCHED))


def _read_sheet(values: Any, formulas: Any, name: str) -> Grid:
    values.reset_dimensions()  # some programs declare a size that leaves rows out
    rows, numbers, cells = [], [], 0
    unknown: set[tuple[int, int]] = set()
    for number, row in enumerate(values.iter_rows(), start=1):
        cells += max(len(row), 50)
        check_count(name, cells, MOST_CELLS, "cells")
        texts = [_cell_text(cell.value) for cell in row]
        unknown.update((number, cell.column) for cell in row if _may_lack_result(cell))
        if any(texts):
            rows.append(texts)
            numbers.append(number)
    if unknown:
        _check_calculated(formulas, unknown, name)
    return Grid(rows, numbers)


def _may_lack_result(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "column")


def _check_calculated(formulas: Any, empty: Iterable[tuple[int, int]], name: str) -> None:
    """A formula written by a script has no result yet, and must not pass for a blank."""
    formulas.reset_dimensions()
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type == "f" and (cell.row, cell.column) in empty:
                fix = "Open the workbook in a spreadsheet and save it."
                raise InputError(Fault("This formula has not been calculated", fix, name, cell.row, cell.column_letter))


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        if abs(value) >= _EXACT_IN_EXCEL:
            return f"{value:.14E}"  # its last digits are lost, so it must not pass for an id
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." else text  # so that a true 1.234 is never taken for thousands
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
