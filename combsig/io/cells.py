"""What spreadsheets do to cells: local spellings of numbers, and text run as a formula."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from combsig.model.faults import Fault, InputError

_GROUP = r"[ '’\u00a0\u2009\u202f]"
_SPELLINGS = {
    ".": re.compile(
        rf"[-+−]?(?:[1-9]\d{{0,2}}(?:(?:,\d\d)*(?:,\d{{3}})+|(?:{_GROUP}\d{{3}})+)|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?"
    ),
    ",": re.compile(rf"[-+−]?(?:[1-9]\d{{0,2}}(?:(?:\.\d{{3}})+|(?:{_GROUP}\d{{3}})+)|\d*)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
_NOT_PLAIN = re.compile(rf"[,−]|{_GROUP}")
_LONGEST_NUMBER = 60
# A sign before a plain word or number (-5, -2310#1, -E0) can call nothing, and GIS joins need such ids as they are.
_FORMULA = re.compile(r"'*\s*(?:[=@＝＠＋－]|-(?![\w#.:-]*\Z)|\+(?![\d.]*\Z))|'*[\t\r]")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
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
    readings = {text: _readings(text) for cells in texts.values() for text in cells if not text.isdigit()}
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


def _swap(column: pd.Series, changes: dict[str, Any]) -> pd.Series:
    return pd.Series([changes.get(cell, cell) for cell in column.tolist()], column.index, dtype=column.dtype)


def _readings(text: str) -> dict[str, str]:
    """The plain spelling of `text` under each decimal mark that makes it a number."""
    text = text.strip()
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
