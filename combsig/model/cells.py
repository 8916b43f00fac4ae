"""A column's cells, whatever their dtype, as the values that its schema type asks for."""

import re
from collections.abc import Iterator
from math import inf, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.model import limits
from combsig.model.labels import Array, as_ids, as_label, as_text, join_list, map_distinct, split_list
from combsig.model.schema import Column
from combsig.model.wording import either

_NULLS = {"", "-", "na", "n/a", "nan", "null", "none", "<na>", "<null>"}
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), 1.0) | dict.fromkeys(("0", "false", "f", "no", "n"), 0.0)
_ROUNDED_ID = re.compile(r"-?[0-9]([.,][0-9]+)?[Ee]\+[0-9]+")
# The starts of the months' names in the main European languages.
_MONTH = (
    "(jan|ene|gen|f[eé][bv]|m[aä]r|mrz|mrt|a[pbv]r|ma[yigj]|mei|ju[nl]|jui|giu|lug|aug|ago|ao[uû]|se[pt]|o[ckut]t|nov"
    r"|d[eéi][cz])[a-zé]{0,3}\.?"
)
_DATE = re.compile(
    rf"\d+[-/.]\d+[-/.]\d+([ T][\d:]+)?|\d+(\. ?|[- /]){_MONTH}([- /]\d+)?|{_MONTH}[- /]\d\d", re.IGNORECASE
)
_AS_TEXT = "Format the column as text and enter it again."
_UNREADABLE = -1.2345e-300  # marks a cell on its way through an array of floats


class Unreadable(NamedTuple):
    """The cells that could not be read for one reason."""

    where: Array
    problem: str
    fix: str


def read_cells(column: Column, cells: pd.Series) -> tuple[Array, list[Unreadable]]:
    """The values (NaN or "" where absent), and the cells that make no sense. Flags come as 1, 0 or NaN."""
    if column.type in ("number", "flag"):
        return _numbers(column, cells)
    if column.type == "text":
        return map_distinct(cells, as_text), []
    if column.type == "choice":
        return _choices(column, cells)
    if column.type == "numbers":
        values = map_distinct(cells, _without_null)
        wrong = map_distinct(values, lambda text: split_numbers(text) is None, bool)
        return np.where(wrong, "", values), [Unreadable(wrong, "is not a list of seconds", "Write it as 26;26.")]
    if column.type == "id":
        values = as_ids(cells)
    elif column.type == "labels":
        values = map_distinct(cells, lambda cell: join_list(split_list(_without_null(cell))))
    else:
        values = map_distinct(cells, as_label)
    return values, list(_damage(column, cells, values))


def blank_cells(column: Column, count: int) -> Array:
    """The values of a column that is not there."""
    return np.full(count, nan) if column.type in ("number", "flag") else np.full(count, "", dtype=object)


def split_numbers(text: str | None) -> list[float] | None:
    """The numbers in `26;26`, `26,5;25,5` or `26 26`; None unless all are finite and not negative."""
    text = text or ""
    parts = text.replace(",", ".").strip("; ").split(";") if ";" in text else text.replace(",", " ").split()
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        return None
    return numbers if all(isfinite(number) and number >= 0 for number in numbers) else None


def within_limits(column: Column, values: Any) -> Any:
    """Which values the column allows. NaN is not among them."""
    return (values >= (limits.SMALLEST_POSITIVE if column.positive else column.low)) & (values <= column.high)


def allowed_range(column: Column) -> str:
    """The column's limits in words, such as `above 0` or `from 0 to 30`."""
    if column.high in (inf, limits.LARGEST_NUMBER):
        return "above 0" if column.positive else "of either sign" if column.low < 0 else f"from {column.low:g} up"
    return f"{'above 0, up' if column.positive else f'from {column.low:g}'} to {column.high:,.0f}"


def _without_null(cell: Any) -> str:
    text = as_text(cell)
    return "" if text.casefold() in _NULLS else text


def _number(cell: Any) -> float:
    text = _without_null(cell).replace("−", "-")
    try:
        return nan if not text else _UNREADABLE if "_" in text else float(text)
    except ValueError:
        return _UNREADABLE


def _flag(cell: Any) -> float:
    text = as_label(_without_null(cell)).casefold()
    return _FLAGS.get(text, _UNREADABLE) if text else nan


def _numbers(column: Column, cells: pd.Series) -> tuple[Array, list[Unreadable]]:
    if column.type == "flag":
        values = map_distinct(cells, _flag, float)
        problem, fix = "is neither yes nor no", "Write 1 or 0."
    elif cells.dtype.kind in "iuf":
        return cells.to_numpy(dtype=float, na_value=nan, copy=True), []
    else:
        values = map_distinct(cells, _number, float)
        unit = f" in {column.unit}" if column.unit else ""
        problem, fix = "is not a number", f"Write a plain number{unit}, such as 1200.5."
    wrong = values == _UNREADABLE
    return np.where(wrong, nan, values), [Unreadable(wrong, problem, fix)]


def _choices(column: Column, cells: pd.Series) -> tuple[Array, list[Unreadable]]:
    def choose(cell: Any) -> str:
        word = re.sub(r"(?<=\w)[- ]", "_", as_label(cell).casefold())
        return column.choices.get(word, "" if word in _NULLS else "?")

    values = map_distinct(cells, choose)
    wrong = values == "?"
    fix = f"Write {either(dict.fromkeys(column.choices.values()))} ({column.meaning}), or map the codes in model.toml."
    return np.where(wrong, "", values), [Unreadable(wrong, "is not a known code", fix)]


def _damage(column: Column, cells: pd.Series, values: Array) -> Iterator[Unreadable]:
    """Labels that a spreadsheet or a float has spoilt."""
    if cells.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(getattr(cells.dtype, "numpy_dtype", cells.dtype)).nmant + 1)
        rounded = np.abs(cells.to_numpy(dtype=float, na_value=nan)) >= exact
        yield Unreadable(rounded, "has lost digits as a floating-point number", "Store the column as text or integers.")
    elif cells.dtype.kind not in "iu" and values.dtype == object:
        distinct = pd.unique(values)
        if long := [label for label in distinct if len(label) > limits.LONGEST_LABEL]:
            yield Unreadable(_among(values, long), f"is over {limits.LONGEST_LABEL:,} characters long", "Shorten it.")
        elif column.type == "id":
            short = list(filter(_ROUNDED_ID.fullmatch, distinct))
            yield Unreadable(_among(values, short), "looks like an id that a spreadsheet has rounded", _AS_TEXT)
        elif column.name in ("stage", "yields"):
            dates = list(filter(_DATE.fullmatch, distinct))
            yield Unreadable(_among(values, dates), "looks like a date that a spreadsheet made of a stage", _AS_TEXT)


def _among(values: Array, labels: list[str]) -> Array:
    return np.asarray(pd.Index(values, dtype=object).isin(labels)) if labels else np.zeros(len(values), dtype=bool)
