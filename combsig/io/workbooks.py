"""The cells of a sheet as text, from .xlsx, .xls and .ods workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from combsig.errors import Fault, InputError
from combsig.io.text import MAX_CELLS, MAX_TEXT_BYTES, check_count, check_file, check_size
from combsig.model.schema import plain

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXACT_IN_EXCEL = 1e15
_ROWS_TRIED = 60
_SAVE_AGAIN = "Open it in a spreadsheet and save it again as .xlsx or CSV, with no password."
_ODS_CELL = re.compile(rb"<table:table-cell\s[^<>]*>")

_Rows = tuple[list[list[str]], list[int]]  # those that hold anything, and their numbers


class _Book(NamedTuple):
    shown: dict[str, bool]  # by title, whether each sheet is visible
    values: Callable[[str], Iterable[Sequence[object]]]
    rows: Callable[[str], _Rows] | None = None


def is_workbook(path: Path) -> bool:
    """By what the file holds, as many a `.xls` is text."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLD_EXCEL)


def sheet_titles(path: Path) -> list[str]:
    """The sheets of a workbook; none for any other file."""
    check_file(path, MAX_TEXT_BYTES)
    if not is_workbook(path):
        return []
    with _opened(path) as book:
        return list(book.shown)


def read_sheet(path: Path, sheet: str | None, prefer: str | None) -> _Rows:
    """Read `sheet`, else the one called `prefer` or named like the file, else the only one that has a table."""
    with _opened(path) as book:
        title = _choose_sheet(book, sheet, prefer, path)
        if book.rows:
            return book.rows(title)
        texts = ([_cell_text(cell) for cell in row] for row in book.values(title))
        filled = {number: row for number, row in enumerate(texts, start=1) if any(row)}
        return list(filled.values()), list(filled)


@contextmanager
def _opened(path: Path) -> Iterator[_Book]:
    try:
        data = path.read_bytes()
        with warnings.catch_warnings(action="ignore"):
            yield _xls(data) if data.startswith(_OLD_EXCEL) else _zipped(data, path.name)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # the libraries let through whatever their zip and XML readers raise
        raise InputError(Fault(f"This is not a readable workbook ({error})", _SAVE_AGAIN, path.name)) from None


def _zipped(data: bytes, name: str) -> _Book:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, sum(part.file_size for part in archive.infolist()), MAX_TEXT_BYTES)
        if "content.xml" in archive.namelist():
            return _ods(data, archive.read("content.xml"), name)
    import openpyxl

    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False))

    def cells(title: str) -> Any:
        sheet: Any = values[title]
        sheet.reset_dimensions()
        return sheet.values

    shown = {sheet.title: sheet.sheet_state == "visible" for sheet in values.worksheets}
    return _Book(shown, cells, lambda title: _xlsx_rows(values[title], formulas[title], name))


def _xls(data: bytes) -> _Book:
    import xlrd  # not calamine, to which a cell that shows #REF! is empty

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 0:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value <= 1 else moment
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    shown = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return _Book(shown, lambda title: ([*map(value, row)] for row in book.sheet_by_name(title).get_rows()))


def _ods(data: bytes, content: bytes, name: str) -> _Book:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def marked(found: re.Match[bytes]) -> bytes:
        """Calamine would give a formula that has failed, or has no result, as an empty cell."""
        tag = found[0]
        if b'value-type="error"' not in tag and (b"table:formula=" not in tag or b"value-type=" in tag):
            return tag
        tag = re.sub(rb'\s(office|calcext):[\w-]+="[^"]*"', b"", tag)
        return tag.replace(b"table-cell", b'table-cell office:value-type="string" office:string-value="#ERROR"', 1)

    if not content.rstrip().endswith(b"document-content>"):
        raise ValueError("its contents are cut off")
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        for part in ("mimetype", "META-INF/manifest.xml"):
            target.writestr(part, source.read(part))
        target.writestr("content.xml", _ODS_CELL.sub(marked, content))
    book = CalamineWorkbook.from_filelike(io.BytesIO(copy.getvalue()))

    def cells(title: str) -> Iterable[Sequence[object]]:
        sheet = book.get_sheet_by_name(title)
        check_count(name, (sheet.total_height + 1) * (sheet.total_width + 1), MAX_CELLS, "cells")
        return sheet.to_python(skip_empty_area=False)

    return _Book({sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata}, cells)


def _choose_sheet(book: _Book, asked: str | None, prefer: str | None, path: Path) -> str:
    titles = list(book.shown)
    wanted = [asked] if asked else [prefer or "", path.stem]
    named = [title for name in wanted for title in titles if plain(title) == plain(name)][:1]
    if not named and not asked:
        named = [title for title in titles if book.shown[title] and _has_table(book.values(title))] or titles[:1]
    if len(named) == 1:
        return named[0]
    problem = f"It has no sheet {asked!r}" if asked else "It has several sheets"
    fix = f"Keep one, or say which to use (in model.toml, under [layers]): {', '.join(titles)}."
    if prefer == "counts":
        fix = f"Call the one to use counts: {', '.join(titles)}."
    raise InputError(
        Fault(problem, fix + " With --matrix, give it as --matrix-name." * (prefer == "demand"), path.name)
    )


def _has_table(rows: Iterable[Sequence[object]]) -> bool:
    return any(sum(cell not in (None, "") for cell in row) > 1 for row in islice(rows, _ROWS_TRIED))


def _xlsx_rows(values: Any, formulas: Any, name: str) -> _Rows:
    values.reset_dimensions()  # some programs declare a size that leaves rows out
    rows, numbers, cells = [], [], 0
    unknown: set[tuple[int, int]] = set()
    for number, row in enumerate(values.iter_rows(), start=1):
        cells += max(len(row), 50)
        check_count(name, cells, MAX_CELLS, "cells")
        texts = [_cell_text(cell.value) for cell in row]
        unknown.update((number, cell.column) for cell in row if _may_lack_result(cell))
        if any(texts):
            rows.append(texts)
            numbers.append(number)
    if unknown:
        _check_calculated(formulas, unknown, name)
    return rows, numbers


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
