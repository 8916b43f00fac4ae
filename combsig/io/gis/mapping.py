"""Mapping files: which of a layer's columns are ours, in what units, and what its codes mean."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from combsig.io.bundled import bundled
from combsig.io.columns import find_column
from combsig.io.model_toml import KEYS, Rule
from combsig.io.sources import stop_on
from combsig.io.toml_files import read_toml, unknown_keys
from combsig.io.units import UNITS, unit_name
from combsig.model.faults import Fault, InputError
from combsig.model.wording import either

Names = str | list[str]


@dataclass(frozen=True, kw_only=True)
class Mapping:
    """The keys of a mapping file. docs/importing.md explains them."""

    recognise: list[Names] = field(default_factory=list)
    crs: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    driving_side: Any = "right"
    two_way: bool = False
    lanes_both_ways: bool = False
    split: bool = False
    centroids: bool = False
    last_zone: int | str | None = None
    zero_is_unknown: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, Names]] = field(default_factory=dict)
    units: dict[str, Any] = field(default_factory=dict)
    direction: dict[str, list[Any]] = field(default_factory=dict)
    kinds: dict[str, list[Any]] = field(default_factory=dict)
    keep: dict[str, list[Any]] = field(default_factory=dict)
    leave_out: dict[str, list[Any]] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)

    def recognises(self, layer: pd.DataFrame) -> bool:
        """Whether the layer has every column that marks this program's exports."""
        headings = [str(heading).lower() for heading in layer.columns]
        return all(
            any(fnmatchcase(heading, pattern.lower()) for heading in headings for pattern in _listed(patterns))
            for patterns in self.recognise
        )

    def for_table(self, table: str, frame: pd.DataFrame) -> "Mapping":
        """This mapping with each list of possible columns settled against a table's own."""
        named = {
            ours: theirs
            if isinstance(theirs, str)
            else next(filter(None, (find_column(frame, n) for n in theirs)), None)
            for ours, theirs in self.columns.get(table, {}).items()
        }
        found: dict[str, Names] = {ours: theirs for ours, theirs in named.items() if theirs is not None}
        return replace(self, columns={**self.columns, table: found})

    def names(self, table: str) -> dict[str, str]:
        """Our name to theirs, once `for_table` has settled them; empty for a column that is not to be read."""
        return {ours: theirs for ours, theirs in self.columns.get(table, {}).items() if isinstance(theirs, str)}

    def to_toml(self) -> str:
        keys = {key: value for key, value in asdict(self).items() if key != "recognise" and (value or key == "two_way")}
        heading = "# How the layer is read. Edit this, and import again with --mapping. Our name = your column.\n"
        return heading + tomli_w.dumps(keys)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _are(value: Any, *types: type) -> bool:
    return isinstance(value, list) and all(type(item) in types for item in value)


_ANY_KEY = "*"
_COLUMN = Rule(lambda value: _are(_listed(value), str), "Give a column's name in quotes, or a list of them.")
_VALUES = Rule(lambda value: _are(value, str, int, float, bool), 'List the values, as [1, "A*"].')
_FLAG = Rule(lambda value: isinstance(value, bool), "Write true or false.")
_ZEROS = ("speed", "fftime", "lanes", "capacity", "length", "sat_flow")
_RULES: dict[str, Any] = {
    **{key: KEYS[key] for key in ("crs", "encoding", "decimal", "units", "driving_side")},
    "recognise": Rule(lambda value: isinstance(value, list) and all(map(_COLUMN.holds, value)), _COLUMN.fix),
    "two_way": _FLAG,
    "lanes_both_ways": _FLAG,
    "split": _FLAG,
    "centroids": _FLAG,
    "last_zone": Rule(lambda value: value == "auto" or type(value) is int, 'Give a node number, or "auto".'),
    "zero_is_unknown": Rule(lambda v: _are(v, str) and set(v) <= set(_ZEROS), f"List any of {either(_ZEROS)}."),
    "columns": {
        "links": dict.fromkeys(KEYS["columns"]["links"], _COLUMN),
        "nodes": dict.fromkeys([*KEYS["columns"]["nodes"], "is_zone"], _COLUMN),
    },
    "direction": dict.fromkeys(KEYS["direction"], _VALUES),
    **{key: {_ANY_KEY: _VALUES} for key in ("kinds", "keep", "leave_out")},
    "defaults": {_ANY_KEY: Rule(lambda value: type(value) in (int, float), "Give a number.")},
}


def shipped_mappings() -> dict[str, Path]:
    """The mappings that come with combsig, by name."""
    return {path.stem: path for path in sorted(bundled("io/mappings").glob("*.toml"))}


def read_mapping(name: str | Path) -> Mapping:
    """A mapping that comes with combsig, by its name, or one in a file."""
    path = shipped_mappings().get(str(name).lower(), Path(name))
    if not path.exists():
        raise InputError(Fault(f"There is no mapping {name}", f"Give {either([*shipped_mappings(), 'a TOML file'])}."))
    keys = read_toml(path)
    stop_on(_wrong_keys(keys, _RULES, "", path.name))
    units = {key: unit_name(unit) if key in UNITS else unit for key, unit in keys.pop("units", {}).items()}
    if "/day" in units.get("capacity", "") and "capacity_hours" not in units:
        fix = "Under [units], add capacity_hours: the capacity in the column over the hourly one."
        raise InputError(Fault("The capacity is not hourly, and no factor is given", fix, path.name))
    return Mapping(**keys, units=units)


def _wrong_keys(given: dict[str, Any], rules: dict[str, Any], section: str, file: str) -> Iterator[Fault]:
    for key, value in given.items():
        rule, name = rules.get(key, rules.get(_ANY_KEY)), f"{section}.{key}".removeprefix(".")
        if rule is None:
            yield from unknown_keys([key], rules, file, section)
        elif isinstance(rule, dict) and isinstance(value, dict):
            yield from _wrong_keys(value, rule, name, file)
        elif isinstance(rule, dict) or not rule.holds(value):
            yield Fault(
                f"{name} is {value!r:.60}", f"Write it as [{name}]." if isinstance(rule, dict) else rule.fix, file
            )
