"""One change of a scenario: its keys, checked as they are read, and the rows that it picks."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from combsig.compiled import Flags
from combsig.model.faults import Fault, InputError
from combsig.model.labels import as_label, as_labels, look_alike
from combsig.model.limits import LARGEST_NUMBER
from combsig.model.wording import either, quoted, some, suggestion


class Change(dict[str, Any]):
    """The keys of one table of a scenario. Its faults carry no place: the scenario adds that."""

    def allow(self, *known: str) -> None:
        """Refuse other keys, and tables or lists of lists where plain values belong."""
        faults = [
            Fault(f"unknown key {quoted(str(key))}", suggestion(key, known) or f"The keys are {', '.join(known)}.")
            for key in self
            if key not in known
        ]
        if faults:
            raise InputError(faults)

    def need(self, *keys: str) -> None:
        if missing := [key for key in keys if key not in self]:
            raise refusal(f"it has no {either(missing)}", f"Give {', '.join(keys)}.")

    def need_any(self, keys: Collection[str], problem: str) -> None:
        if not any(key in self for key in keys):
            raise refusal(problem, f"Give {either(keys)}.")

    def labels(self, key: str) -> list[str]:
        """One id or name, or a list of them."""
        items = as_list(self[key])
        if not items or not all(isinstance(item, str | Real) and as_label(item) for item in items):
            raise refusal(f"{key} is {quoted(str(self[key]))}", "Give one id or name, or a list such as [12, 13].")
        return list(dict.fromkeys(map(as_label, items)))

    def label(self, key: str) -> str:
        if len(labels := self.labels(key)) > 1:
            raise refusal(f"{key} is a list", "Give one here, and write another table for the next.")
        return labels[0]

    def number(self, key: str) -> float:
        """A number from 0 up."""
        if not is_number(self[key]) or self[key] < 0:
            raise refusal(f"{key} is {quoted(str(self[key]))}", "Give a number from 0 up, without quotes.")
        return float(self[key])

    def cells(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those of `keys` that are given, as cells for the model to check. A list becomes `1;2`."""
        given = {key: self[key] for key in keys if key in self}
        for key, value in given.items():
            if not all(isinstance(item, str | Real) for item in as_list(value)) or value != value:
                raise refusal(f"{key} is {quoted(str(value))}", "Give a plain number or text.")
        return {key: ";".join(map(as_label, v)) if isinstance(v, list | tuple) else v for key, v in given.items()}

    def pick(self, table: pd.DataFrame, keys: Iterable[str], noun: str) -> Flags:
        """The rows that have one of the listed values for each key. Every listed value must pick some row."""
        wanted = {key: self.labels(key) for key in keys if key in self}
        cells = {key: as_labels(table[key]) for key in wanted}
        if faults := [f for key, labels in wanted.items() for f in _unknown(key, labels, cells[key], noun)]:
            raise InputError(faults)
        rows = np.ones(len(table), bool)
        for key, labels in wanted.items():
            rows &= cells[key].isin(labels).to_numpy()
        for key, labels in wanted.items():
            if idle := [label for label in labels if label not in set(cells[key][rows])]:
                others = " and ".join(f"{other} {some(wanted[other])}" for other in wanted if other != key)
                raise refusal(f"no {noun} has both {key} {some(idle)} and {others}", "Correct one, or leave it out.")
        return rows


def refusal(problem: str, fix: str) -> InputError:
    return InputError(Fault(problem, fix))


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def is_number(value: Any) -> bool:
    number: Any = value
    return isinstance(value, Real) and not isinstance(value, bool) and bool(abs(number) <= LARGEST_NUMBER)


def with_cells(table: pd.DataFrame, rows: Flags, cells: Mapping[str, Any]) -> pd.DataFrame:
    """A copy with new values in some rows. The columns take any type, since the model checks them afterwards."""
    return table.assign(**{name: table[name].astype(object).mask(rows, value) for name, value in cells.items()})


def with_rows(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A copy with more rows, whose other cells are empty."""
    plain = {name: object for name in table if name != "geometry" and table[name].dtype.kind != "f"}
    joined = table.astype(plain).reindex(range(len(table) + len(rows)))
    for name in rows:
        joined[name] = pd.Series([*table[name], *rows[name]], dtype=object)
    return joined


def described(cells: Mapping[str, Any]) -> str:
    """`capacity 900, lanes 1`."""
    return ", ".join(
        f"{name} {str(value).lower() if isinstance(value, bool) else value or 'none'}" for name, value in cells.items()
    )


def _unknown(key: str, labels: list[str], cells: pd.Series, noun: str) -> list[Fault]:
    known = set(cells) - {""}
    missing = [label for label in labels if label not in known]
    hint = look_alike(np.array(sorted(known), object)) if missing else str
    words = known if key in ("name", "kind", "vehicle_class") else ()
    return [
        Fault(
            f"no {noun} has {key} {quoted(label)}", hint(label) or suggestion(label, words) or "Check the base model."
        )
        for label in missing
    ]
