"""An input table while it is checked: typed values that remember their file, row and heading.

`InputTable` reads a frame by its schema and logs the faults. `read_cells`, below it, types one column.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Floats, Ints, Objects
from combsig.errors import Fault, InputError
from combsig.model import headings, schema
from combsig.model.frames import TEXT
from combsig.model.labels import (
    Array,
    Ids,
    as_ids,
    as_label,
    as_text,
    group_numbers,
    is_blank,
    join_list,
    look_alike,
    map_distinct,
    match,
    split_list,
)
from combsig.model.schema import REVERSE, Column, Table, allowed_range, full_range, plain, spellings, within_limits
from combsig.wording import WARNING, counted, either, quoted, some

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
_LACKS = re.compile(r"\b(has neither|has no|there is no column \w+,)")
_AS_TEXT = "Format the column as text and enter it again."
_UNREADABLE = -1.2345e-300  # marks a cell on its way through an array of floats
_MAX_FAULTS_OF_A_KIND = 20
NO_ROW = -1
_NO_NAMES = pd.Index([], dtype=str)

_Message = str | Callable[[int], str]  # the text, or how to make it for a row


@dataclass
class FaultLog:
    """The faults and notes of one model, gathered from all its tables. `own_columns` are as in its settings."""

    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    own_columns: Collection[str] = ()
    near_misses: list[tuple[str, str, str]] = field(default_factory=list)  # file, heading, and the column it may mean
    unused: dict[str, list[str]] = field(default_factory=dict)  # the other headings that may matter, by file

    def error(self, faults: Iterable[Fault] | None = None) -> InputError:
        """The faults, with the unused headings that may be their cause: notes are not shown beside faults."""
        told = list(self.faults if faults is None else faults)
        for file, heading, name in self.near_misses:
            word = re.compile(rf"\b{name.removesuffix('_id').removesuffix('_s').replace('_', '.')}")
            fits = [(f.file == file and f.column == name, bool(word.search(f.problem)), f.file == file) for f in told]
            at = fits.index(max(fits))
            hint = f"In {file}, column {heading} is not used. {headings.if_it_means(name)}"
            told[at] = replace(told[at], fix=f"{told[at].fix} {hint}")
        for file, unused in self.unused.items():
            for at in [at for at, f in enumerate(told) if f.file == file and _LACKS.search(f.problem)][:1]:
                told[at] = replace(told[at], fix=f"{told[at].fix} These columns are not used: {some(unused, 12)}.")
        return InputError(told)


class InputTable:
    """`table[name]` is a column's array. Every column of the schema is there, blank if the user gave none.

    The frame's `attrs` may give its "file", and "rows": "index" when its index holds the row numbers that the user
    sees, or "none" when there are no such numbers. Otherwise rows count from 1. "twins": "complete" says that an empty
    `_ba` cell is really empty, and does not stand for the other direction's value. "spoken_of" lists unused columns
    that need no warning. "own_names" says that the headings are as the user wrote them, with no model.toml to explain
    them, which holds by default for a frame that has no "file".
    """

    def __init__(self, table: Table, frame: pd.DataFrame | None, log: FaultLog) -> None:
        self.schema, self.log = table, log
        self.file = str(frame.attrs.get("file", table.name)) if frame is not None else table.name
        self.headings: dict[str, str] = {}
        self.from_twin: dict[str, Flags] = {}  # rows whose value came from the column's _ba twin
        self.twins_borrow = frame is None or frame.attrs.get("twins") != "complete"
        self.complete = True
        self._faulty: dict[str, Flags] = {}  # by column, over the rows as given; shared with every part
        frame = self._within_size(frame)
        self.rows = _row_numbers(frame)
        cells, self.extras = self._sort_columns(frame)
        self.source, self._size = np.arange(len(frame)), len(frame)
        self.values = {column.name: _blank_cells(column, len(frame)) for column in table.columns}
        for name, given in cells.items():
            self._read(name, given)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def __setitem__(self, name: str, values: Array) -> None:
        self.values[name] = values

    def blank(self, name: str) -> Flags:
        return np.isnan(self[name]) if self[name].dtype.kind == "f" else is_blank(self[name])

    def faulty(self, *names: str) -> Flags:
        """The rows that already have a fault in one of these columns."""
        masks = [self._faulty[name][self.source] for name in names if name in self._faulty]
        return np.asarray(np.any([np.zeros(len(self), dtype=bool), *masks], axis=0))

    def take(self, rows: Flags | Ints) -> InputTable:
        """Some rows, by mask or position, which still report under their own row numbers."""
        part = copy(self)
        part.values = {name: values[rows] for name, values in self.values.items()}
        part.from_twin = {name: mask[rows] for name, mask in self.from_twin.items()}
        part.rows, part.source = self.rows[rows], self.source[rows]
        part.extras = (
            self.extras.iloc[rows].reset_index(drop=True) if self.extras.shape[1] else _no_columns(len(part.rows))
        )
        return part

    def to_frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A finished table: these columns, then the user's extra ones."""
        own, extra = typed_frame(columns), [name not in columns for name in self.extras.columns]
        return pd.concat([own, self.extras.loc[:, extra]], axis=1) if any(extra) else own

    def note(self, text: str) -> None:
        self.log.notes.append(f"{self.file}: {text}")

    def warn(self, text: str) -> None:
        """Note something that may change the answer."""
        self.log.notes.append(f"{WARNING}{self.file}: {text}")

    def fault(self, problem: str, fix: str, column: str | None = None) -> None:
        """A fault of the table as a whole."""
        self.log.faults.append(Fault(problem, fix, self.file, None, column))

    def refuse(self, where: Flags | Ints, column: str, problem: _Message, fix: _Message) -> None:
        """A fault in each row of a mask, or of an array of positions. A cell gets only its first fault."""
        found = np.flatnonzero(where) if where.dtype == bool else np.asarray(where, dtype=np.int64)
        if not len(found):
            return
        found = found[~self.faulty(column)[found]]
        self._faulty.setdefault(column, np.zeros(self._size, dtype=bool))[self.source[found]] = True
        twin = self.from_twin[column][found] if column in self.from_twin else 0
        found = found[np.unique(self.source[found] * 2 + twin, return_index=True)[1]]  # both directions, one cell
        shown, rest = found[:_MAX_FAULTS_OF_A_KIND], found[_MAX_FAULTS_OF_A_KIND:]
        for i in shown:
            what, how = (text if isinstance(text, str) else text(i) for text in (problem, fix))
            row = None if self.rows[i] == NO_ROW else int(self.rows[i])
            if len(rest) and i == shown[-1]:
                numbers = "" if row is None else f" ({some(self.rows[rest].tolist())})"
                how += f" There are faults like this in {counted(len(rest), 'more row')}{numbers}."
            self.log.faults.append(Fault(what, how, self.file, row, self._heading(column, i)))

    def refuse_blanks(self, *names: str) -> None:
        for name in names:
            self.refuse(self.blank(name), name, f"{name} is empty", "Fill it in, or delete the row.")

    def refuse_repeats(self, keys: Iterable[Array], column: str, what: Callable[[int], str], fix: str) -> None:
        """A fault in each row whose keys an earlier row has, which it names too."""
        group = group_numbers(*keys)
        first = np.unique(group, return_index=True)[1][group]
        repeated = (first != np.arange(len(self))) & ~self.blank(column)
        self.refuse(repeated, column, lambda i: f"{what(i)} is repeated{self.also_in(first[i])}", fix)

    def also_in(self, i: int) -> str:
        return "" if self.rows[i] == NO_ROW else f" (see row {self.rows[i]})"

    def check_limits(self, *names: str, where: Flags | bool = True) -> None:
        """Refuse numbers outside the schema's limits, in these columns or in all. They then count as blank."""
        for name in names or [column.name for column in self.schema.columns if column.type == "number"]:
            self._check_limits(name, where)

    def fill(self, name: str, default: float | None = None) -> None:
        """Put the default in empty cells. Where only some are empty, which may be a slip, say so."""
        default = self.schema[name].default if default is None else default
        blank = self.blank(name)
        if default is None or not blank.any():
            return
        if default and not blank.all():
            self.note(f"{name} is empty in {counted(len(set(self.source[blank])), 'row')}; {default:g} is used.")
        self[name] = np.where(blank, default, self[name])

    def find(self, name: str, known: Ids, noun: str, home: str) -> Ints:
        """Each cell's position among the `known` ids of the table `home`. Unknown ones are refused, and give -1."""
        found = match(self[name], known)
        unknown = (found < 0) & ~self.blank(name)
        if unknown.any():
            hint = look_alike(known)
            fix = f"Correct it, or add the {noun}."
            self.refuse(
                unknown,
                name,
                lambda i: f"{noun} {self[name][i]} is not in {home}",
                lambda i: hint(self[name][i]) or fix,
            )
        return found

    def _check_limits(self, name: str, where: Flags | bool) -> None:
        column, values = self.schema[name], self[name]
        wrong = ~within_limits(column, values) & ~np.isnan(values)

        def fix(i: int) -> str:
            is_extreme = abs(values[i]) > schema.LARGEST_NUMBER or 0 < values[i] < schema.SMALLEST_POSITIVE
            limits = (full_range if is_extreme else allowed_range)(column)
            return f"Give a number {limits}{f' ({column.unit})' if column.unit else ''}."

        self.refuse(wrong & where, name, lambda i: f"{name} is {values[i]:.12g}", fix)
        self[name] = np.where(wrong, np.nan, values)

    def _heading(self, name: str, i: int) -> str:
        twin = name in self.from_twin and self.from_twin[name][i]
        return self.headings.get(name + REVERSE if twin else name, name)

    def _read(self, name: str, cells: pd.Series) -> None:
        self.values[name], unreadable = read_cells(self.schema[name.removesuffix(REVERSE)], cells)
        for reason in unreadable:
            self._refuse_cells(name, cells, reason)

    def _refuse_cells(self, name: str, cells: pd.Series, reason: Unreadable) -> None:
        self.refuse(reason.where, name, lambda i: f"{quoted(as_text(cells.iloc[i]))} {reason.problem}", reason.fix)

    def _within_size(self, frame: pd.DataFrame | None) -> pd.DataFrame:
        if frame is not None:
            sizes = zip(frame.shape, (schema.MAX_ROWS[self.schema.name], schema.MAX_COLUMNS), strict=True)
            for (size, limit), noun in zip(sizes, ("rows", "columns"), strict=True):
                if size > limit:
                    self.fault(f"it has {size:,} {noun}, and the limit is {limit:,}", "Leave out what is not needed.")
                    self.complete = False
        if frame is None or not self.complete:
            return pd.DataFrame(columns=[column.name for column in self.schema.columns if column.required])
        ids = [name for name in frame.index.names if name in self.schema.names and name not in frame.columns]
        return frame.reset_index(ids) if ids else frame

    def _sort_columns(self, frame: pd.DataFrame) -> tuple[dict[str, pd.Series], pd.DataFrame]:
        """The cells of the schema's columns, and the user's extra columns."""
        known, cells, extra = spellings(self.schema), {}, []
        geometry = getattr(frame, "active_geometry_name", None)
        own = {*map(plain, self.log.own_columns), *map(plain, frame.attrs.get("spoken_of", ()))}
        if own_names := frame.attrs.get("own_names", "file" not in frame.attrs):
            others = headings.other_names(frame, self.schema, own)
            known |= {plain(heading): name for name, heading in others.items()}
            self.log.notes += headings.read_as_warnings(self.file, others, self.schema)
        bare = pd.DataFrame(frame)  # without `attrs`, which pandas would copy into every column
        columns = [column for _, column in bare.items()]
        # A heading spelt just as the schema has it comes first, and wins.
        for at, heading in sorted(enumerate(frame.columns), key=lambda item: known.get(item[1]) != item[1]):
            name = known.get(plain(heading))
            if name is None:
                extra += [] if heading == geometry or plain(heading) == "geometry" else [at]
            elif name not in cells:
                cells[name], self.headings[name] = columns[at], str(heading)
            elif self.headings[name] == name != heading:
                self.warn(f"column {heading} is left out, as there is also a column {name}.")
            else:
                self.fault(f"columns {self.headings[name]} and {heading} both stand for {name}", "Keep only one.")
        extras = _no_columns(len(frame))
        if extra:
            extras = bare.iloc[:, extra].reset_index(drop=True).rename(columns=str)
            extras = extras.loc[:, ~extras.columns.duplicated()]
        unused = [heading for heading in extras.columns if not headings.is_own(heading, self.schema, own)]
        guesses = headings.near_misses(unused, self.schema, cells)
        self._report_missing(guesses, frame.columns)
        self._report_unused(extras[unused], guesses, drawn=geometry is not None or "geometry" in frame.columns)
        for name in [name for name in cells if own_names and self._is_namesake(name, cells[name])]:
            extras[f"source_{self.headings.pop(name)}"] = cells.pop(name).array
        return cells, extras

    def _is_namesake(self, name: str, cells: pd.Series) -> bool:
        """Whether a column that release 1 did not know holds the user's own text. If so, warn that it is not used."""
        column = self.schema[name.removesuffix(REVERSE)]
        if column.since == 1:
            return False
        values, reasons = read_cells(column, cells)
        if name == "shared_with" and "lane_group" not in self.headings:
            reasons = [Unreadable(values != "", "is not a lane_group", "Give the turns their lane_group.")]
        for reason in reasons:
            for i in np.flatnonzero(reason.where)[:1]:
                text, row = as_text(cells.iloc[i]), None if self.rows[i] == NO_ROW else int(self.rows[i])
                if column.type != "numbers" or not re.match(r"-?\d", text):  # else it is a slip in a list of ours
                    said = headings.set_aside(self.headings[name], row, f"{quoted(text)} {reason.problem}")
                    self.warn(f"{said} If it is meant for combsig: {reason.fix}")
                    return True
        return False

    def _report_unused(self, extras: pd.DataFrame, guesses: dict[str, str], *, drawn: bool) -> None:
        counts = headings.unused_counts(extras, self.schema, guesses.values(), drawn=drawn)
        self.log.notes += headings.unused_warnings(self.file, counts, guesses)
        self.log.near_misses += [(self.file, heading, name) for name, heading in guesses.items() if heading in counts]
        if rest := [heading for heading in counts if heading not in guesses.values()]:
            self.log.unused[self.file] = rest

    def _report_missing(self, guesses: dict[str, str], given: Iterable[Any]) -> None:
        for name in (c.name for c in self.schema.columns if c.required and c.name not in self.headings):
            fix = (
                f"If {guesses.pop(name)} is meant, rename it or map it in model.toml." if name in guesses else "Add it."
            )
            self.fault(f"there is no column {name} (it has {some(given, 12) or 'none'})", fix, name)
            self.complete = False


def typed_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame whose text columns have pandas' own text dtype, even when it has no rows."""
    is_text = {name: isinstance(values, np.ndarray) and values.dtype.kind in "OU" for name, values in columns.items()}
    return pd.DataFrame(
        {name: pd.array(v.astype(object), TEXT, copy=False) if is_text[name] else v for name, v in columns.items()}
    )


def _no_columns(rows: int) -> pd.DataFrame:
    return pd.DataFrame(np.empty((rows, 0)), columns=_NO_NAMES)


def _row_numbers(frame: pd.DataFrame) -> Ints:
    if frame.attrs.get("rows") == "none":
        return np.full(len(frame), NO_ROW)
    if frame.attrs.get("rows") == "index" and frame.index.dtype.kind in "iu":
        return np.asarray(frame.index)
    return np.arange(1, len(frame) + 1)


class Unreadable(NamedTuple):
    """The cells that could not be read for one reason."""

    where: Flags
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
        problem = f"is not a list of {'seconds' if column.unit == 's' else 'numbers from 0 up'}"
        example = column.meaning.split("`")[-2]
        return np.where(wrong, "", values), [Unreadable(wrong, problem, f"Write it as {example}.")]
    if column.type == "id":
        values = as_ids(cells)
    elif column.type == "labels":
        values = map_distinct(cells, lambda cell: join_list(split_list(_without_null(cell))))
    else:
        values = map_distinct(cells, as_label)
    return values, list(_damage(column, cells, values))


def split_numbers(text: str | None) -> list[float] | None:
    """The numbers in `26;26`, `26,5;25,5` or `26 26`; None unless all are finite and not negative."""
    text = text or ""
    parts = text.replace(",", ".").strip("; ").split(";") if ";" in text else text.replace(",", " ").split()
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        return None
    return numbers if all(isfinite(number) and number >= 0 for number in numbers) else None


def join_numbers(numbers: Iterable[float]) -> str:
    """Numbers as a cell, such as `26;26.5`."""
    return ";".join(map(as_label, numbers))


def _blank_cells(column: Column, count: int) -> Array:
    return np.full(count, nan) if column.type in ("number", "flag") else np.full(count, "", dtype=object)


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


def _numbers(column: Column, cells: pd.Series) -> tuple[Floats, list[Unreadable]]:
    if column.type == "flag":
        values = map_distinct(cells, _flag, float)
        problem, fix = "is neither yes nor no", "Write 1 or 0."
    elif cells.dtype.kind in "iuf":
        return cells.array.to_numpy(dtype=float, na_value=nan, copy=True), []
    else:
        values = map_distinct(cells, _number, float)
        unit = f" in {column.unit}" if column.unit else ""
        problem, fix = "is not a number", f"Write a plain number{unit}, such as 1200.5."
    wrong = values == _UNREADABLE
    return np.where(wrong, nan, values), [Unreadable(wrong, problem, fix)]


def _choices(column: Column, cells: pd.Series) -> tuple[Objects, list[Unreadable]]:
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
        dtype: Any = getattr(cells.dtype, "numpy_dtype", cells.dtype)  # pandas' own floats wrap numpy's
        exact = 2.0 ** (np.finfo(dtype).nmant + 1)
        rounded = np.abs(cells.to_numpy(dtype=float, na_value=nan)) >= exact
        yield Unreadable(rounded, "has lost digits as a floating-point number", "Store the column as text or integers.")
    elif cells.dtype.kind not in "iu" and values.dtype == object:
        distinct = pd.unique(values)
        if long := [label for label in distinct if len(label) > schema.MAX_LABEL_LENGTH]:
            problem = f"is over {schema.MAX_LABEL_LENGTH:,} characters long"
            yield Unreadable(_among(values, long), problem, "Shorten it.")
        elif column.type == "id":
            short = list(filter(_ROUNDED_ID.fullmatch, distinct))
            yield Unreadable(_among(values, short), "looks like an id that a spreadsheet has rounded", _AS_TEXT)
        elif column.name in ("stage", "yields"):
            dates = list(filter(_DATE.fullmatch, distinct))
            yield Unreadable(_among(values, dates), "looks like a date that a spreadsheet made of a stage", _AS_TEXT)


def _among(values: Objects, labels: list[str]) -> Flags:
    return np.asarray(pd.Index(values, dtype=object).isin(labels)) if labels else np.zeros(len(values), dtype=bool)
