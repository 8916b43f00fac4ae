"""model.toml: where a model's tables are, how to read them, and the model's settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from combsig.errors import Fault, InputError
from combsig.io.columns import MEANINGS, UNITS, direction_code, unit_name
from combsig.io.layers import parse_crs
from combsig.io.text import check_version, is_encoding, read_toml, unknown_keys
from combsig.model.model import Model
from combsig.model.schema import CLASSES, TABLES, spellings
from combsig.model.settings import Settings
from combsig.wording import suggestion_or_choices

FORMAT_VERSION = 1
FILE_TABLES = [name for name in TABLES if name != "classes"]
CLASS_VALUES = CLASSES.names[1:]
CLASS_SOURCES = {"demand", "matrix", "sheet"}
_SETTINGS = [key.name for key in fields(Settings)]


@dataclass(frozen=True, kw_only=True)
class ModelToml:
    """The checked keys of a model.toml. Those that describe the model, not its files, are in `settings`."""

    settings: dict[str, Any] = field(default_factory=dict)
    crs: Any = None
    encoding: str | None = None
    decimal: str | None = None
    files: dict[str, str] = field(default_factory=dict)
    layers: dict[str, str] = field(default_factory=dict)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    units: dict[str, Any] = field(default_factory=dict)
    direction: dict[str, list[Any]] = field(default_factory=dict)
    demand: dict[str, Any] = field(default_factory=dict)
    classes: dict[str, dict[str, Any]] = field(default_factory=dict)


class KeyRule(NamedTuple):
    """A test of one value, and what to write instead if it fails."""

    holds: Callable[[Any], bool]
    fix: str


def _unit(quantity: str) -> KeyRule:
    known = UNITS[quantity]
    return KeyRule(
        lambda unit: isinstance(unit, str) and unit_name(unit) in known, f"Write one of: {', '.join(known)}."
    )


_ANY_NAME = "*"
_CHECKED_LATER = KeyRule(lambda value: True, "")
_TEXT = KeyRule(
    lambda value: isinstance(value, str) and value.strip() != "" and "\0" not in value, "Give a name, in quotes."
)
_NUMBER = KeyRule(lambda value: type(value) in (int, float) and abs(value) < 1e12, "Give a number, without quotes.")
_POSITIVE = KeyRule(lambda value: _NUMBER.holds(value) and value > 0, "Give a number above 0, without quotes.")
_CODES = KeyRule(
    lambda value: all(isinstance(code, str | int | float) for code in _as_list(value)), 'List codes, as [1, "FT"].'
)
_DEMAND = {"matrix": _TEXT, "lookup": _TEXT, "scale": _POSITIVE, "hours": _POSITIVE}
KEYS: dict[str, Any] = {
    "format_version": _CHECKED_LATER,
    **dict.fromkeys(_SETTINGS, _CHECKED_LATER),
    "crs": KeyRule(lambda value: type(value) in (str, int), 'Give its code, such as "EPSG:27700".'),
    "encoding": KeyRule(lambda value: isinstance(value, str) and is_encoding(value), 'Give one such as "cp1250".'),
    "decimal": KeyRule(lambda value: value in (".", ","), 'Write "." or ",".'),
    "files": dict.fromkeys(FILE_TABLES, _TEXT),
    "layers": dict.fromkeys(FILE_TABLES, _TEXT),
    "columns": {name: dict.fromkeys(spellings(TABLES[name]).values(), _TEXT) for name in FILE_TABLES},
    "units": {quantity: _unit(quantity) for quantity in UNITS} | {"capacity_hours": _POSITIVE},
    "direction": dict.fromkeys(MEANINGS, _CODES),
    "demand": _DEMAND,
    "classes": {_ANY_NAME: dict.fromkeys(CLASS_VALUES, _NUMBER) | {"demand": _TEXT, "sheet": _TEXT} | _DEMAND},
}


def read_model_toml(path: Path, faults: list[Fault]) -> ModelToml:
    """Read the keys that make sense, and add a fault for each of the others."""
    contents = read_toml(path)
    check_version(contents.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path.name)
    keys = _checked(contents, KEYS, "", path.name, faults)
    if "crs" in keys:
        try:
            keys["crs"] = parse_crs(keys["crs"], path.name)
        except InputError as error:
            faults += error.faults
            del keys["crs"]
    units = {key: unit_name(unit) if key in UNITS else unit for key, unit in keys.pop("units", {}).items()}
    direction = {meaning: _as_list(codes) for meaning, codes in keys.pop("direction", {}).items()}
    faults += _missing_hours(units, path.name) + _codes_listed_twice(direction, path.name)
    faults += _classes_without_source(keys.get("classes", {}), path.name)
    settings = {key: keys.pop(key) for key in _SETTINGS if key in keys}
    return ModelToml(settings=settings, units=units, direction=direction, **keys)


def write_model_toml(model: Model, path: Path) -> None:
    """Write the model's settings, where they differ from the defaults, and its vehicle classes."""
    usual = Settings()
    keys: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": model.settings.name}
    for key in _SETTINGS:
        if (value := getattr(model.settings, key)) != getattr(usual, key):
            keys[key] = _for_toml(value)
    classes = model.classes.set_index("vehicle_class")[CLASS_VALUES]
    if list(classes.index) != ["all"] or classes.to_numpy().tolist() != [[CLASSES[c].default for c in CLASS_VALUES]]:
        keys["classes"] = classes.to_dict("index")
    path.write_text(tomli_w.dumps(keys), encoding="utf-8", errors="replace")


def _for_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _for_toml(item) for key, item in value.items() if item is not None}
    return value.item() if hasattr(value, "item") else value  # numpy's numbers


def _checked(given: dict[str, Any], rules: dict[str, Any], section: str, file: str, faults: list[Fault]) -> Any:
    good = {}
    for key, value in given.items():
        rule, name = rules.get(key, rules.get(_ANY_NAME)), f"{section}.{key}".removeprefix(".")
        if rule is None:
            faults.append(_unknown(key, rules, section, file))
        elif isinstance(rule, KeyRule) and rule.holds(value):
            good[key] = value
        elif isinstance(rule, dict) and isinstance(value, dict):
            good[key] = _checked(value, rule, name, file, faults)
        else:
            fix = rule.fix if isinstance(rule, KeyRule) else _as_section(name)
            faults.append(Fault(f"{name} is {value!r:.60}", fix, file))
    return good


def _unknown(key: str, rules: dict[str, Any], section: str, file: str) -> Fault:
    """An unknown key is often a known one in the wrong place, or a mapping written back to front."""
    [fault] = unknown_keys([key], rules, file, section)
    homes = [name for name, keys in KEYS.items() if isinstance(keys, dict) and key in keys]
    if section.startswith("columns"):
        fix = f'Write our name = "your column", under [columns.links] or the like. {suggestion_or_choices(key, rules)}'
    elif section and key in KEYS:
        fix = "Move it to the top of the file, above every [heading]."
    else:
        fix = f"It belongs under [{homes[0]}]." if homes else fault.fix
    return Fault(fault.problem, fix, file)


def _as_section(name: str) -> str:
    also = f' A file is named under [files], as {name} = "...".' if name in FILE_TABLES else ""
    return f"Write it as a heading, [{name}], with its keys below.{also}"


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _missing_hours(units: dict[str, Any], file: str) -> list[Fault]:
    if "/day" in units.get("capacity", "") and "capacity_hours" not in units:
        fix = "Under [units], add capacity_hours: the daily capacity over the hourly one, often 10."
        return [Fault("A daily capacity cannot be turned into an hourly one without a factor", fix, file)]
    return []


def _classes_without_source(classes: dict[str, dict[str, Any]], file: str) -> list[Fault]:
    fix = 'Give the class trips of its own, as demand = "trucks.csv", or move the key to [demand].'
    return [
        Fault(f"classes.{name} has a {key} but no demand, matrix or sheet for it to apply to", fix, file)
        for name, keys in classes.items()
        for key in sorted(keys.keys() & _DEMAND.keys())
        if not keys.keys() & CLASS_SOURCES
    ]


def _codes_listed_twice(direction: dict[str, list[Any]], file: str) -> list[Fault]:
    codes = [code for group in direction.values() for code in set(map(direction_code, group))]
    twice = sorted({code for code in codes if codes.count(code) > 1})
    return [Fault(f"[direction] gives the code {code!r} two meanings", "Keep one.", file) for code in twice]
