"""The units that input may come in. A model holds metres, km/h, minutes and vehicles per hour."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from combsig.io.cells import cell_fault
from combsig.model.faults import InputError
from combsig.model.headings import REVERSE
from combsig.model.wording import counted

LENGTH = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "us-ft": 1200 / 3937, "yd": 0.9144, "mi": 1609.344}
SPEED = {"km/h": 1.0, "mph": LENGTH["mi"] / 1000, "m/s": 3.6, "ft/s": LENGTH["ft"] * 3.6}
TIME = {"min": 1.0, "s": 1 / 60, "h": 60.0}
FLOW = ("veh/h", "veh/h/lane", "veh/day", "veh/day/lane")
UNITS: dict[str, Mapping[str, float] | tuple[str, ...]] = {
    "length": LENGTH,
    "speed": SPEED,
    "fftime": TIME,
    "capacity": FLOW,
    "sat_flow": FLOW[:2],
}
_SPELLINGS = {
    "m": "metre metres meter meters",
    "km": "kilometre kilometres kilometer kilometers",
    "ft": "foot feet",
    "yd": "yard yards",
    "mi": "mile miles",
    "km/h": "kph kmh kmph km/hr",
    "mph": "mi/h",
    "min": "mins minute minutes",
    "s": "sec secs second seconds",
    "h": "hr hour hours",
    "veh/h": "vph pcu/h veh/hr",
    "veh/h/lane": "vphpl pcu/h/lane",
    "veh/day": "vpd pcu/day",
}


def unit_name(spelling: str) -> str:
    """Our name for a unit, such as `mi` for `Miles`."""
    spelling = spelling.strip().lower()
    return next((name for name, others in _SPELLINGS.items() if spelling in others.split()), spelling)


def unit_factor(quantity: str, unit: str, *, capacity_hours: float | None = None) -> float:
    """What to multiply a value by, leaving lanes aside. A daily capacity is `capacity_hours` times the hourly one."""
    factors = UNITS[quantity]
    if isinstance(factors, Mapping):
        return factors[unit]
    return 1 / capacity_hours if capacity_hours and "/day" in unit else 1.0


def scaled(column: pd.Series, factor: float | pd.Series) -> pd.Series:
    """Multiply the numbers in a column. Other text stays, for the model's checks to report."""
    numbers = as_numbers(column)
    if pd.api.types.is_numeric_dtype(column):
        return numbers * factor
    return (numbers * factor).astype(object).where(numbers.notna(), column.astype(object))


def as_numbers(column: pd.Series) -> pd.Series:
    """A column as floats, with NaN for whatever is not a number."""
    return pd.to_numeric(column, errors="coerce").astype(float)


def plain_speeds(column: pd.Series, unit: str) -> pd.Series:
    """Turn cells that name their own unit, such as `30 mph`, into numbers in `unit`. Other cells stay."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    parts = column.astype(str).str.extract(r"^\s*(\d+(?:\.\d+)?)\s*([A-Za-z/]+)\s*$")
    factor = parts[1].map(lambda name: SPEED.get(unit_name(str(name)))).astype(float) / SPEED[unit]
    return column.astype(object).mask(factor.notna(), as_numbers(parts[0]) * factor)


def convert_units(links: pd.DataFrame, units: Mapping[str, Any], *, lanes: float | None = None) -> pd.DataFrame:
    """Convert columns, and their `_ba` twins, from the units that `[units]` names. `lanes` serves rows with none."""
    links = links.copy()
    for quantity in UNITS.keys() & units.keys():
        factor = unit_factor(quantity, units[quantity], capacity_hours=units.get("capacity_hours"))
        for name in {quantity, quantity + REVERSE} & set(links.columns):
            links[name] = scaled(links[name], factor)
        if units[quantity].endswith("/lane") and quantity in links:
            _for_all_lanes(links, quantity, lanes)
    return links


def convert_defaults(defaults: Mapping[str, Any], units: Mapping[str, Any]) -> dict[str, Any]:
    """`[defaults]` are in the same units as their columns."""
    converted = dict(defaults)
    for quantity in UNITS.keys() & units.keys():
        if type(defaults.get(quantity)) in (int, float) and abs(defaults[quantity]) < 1e12:
            factor = unit_factor(quantity, units[quantity], capacity_hours=units.get("capacity_hours"))
            name = f"lane_{quantity}" if units[quantity].endswith("/lane") else quantity
            converted[name] = converted.pop(quantity) * factor
    return converted


def _for_all_lanes(links: pd.DataFrame, quantity: str, default: float | None) -> None:
    def given(name: str) -> pd.Series:
        return as_numbers(links[name]) if name in links else pd.Series(float("nan"), links.index)

    lanes = given("lanes") if default is None else given("lanes").fillna(default)
    if len(rows := links.index[given(quantity).notna() & ~(lanes > 0)]):
        problem = f"{quantity} is given for each lane, but the lanes are missing or 0 in {counted(len(rows), 'row')}"
        raise InputError(cell_fault(links, int(rows[0]), "lanes", problem, "Fill them in, or set them in [defaults]."))
    twin = quantity + REVERSE
    if twin in links or "lanes" + REVERSE in links:
        back = links[twin].where(links[twin].notna() & (links[twin] != ""), links[quantity]) if twin in links else None
        links[twin] = scaled(links[quantity] if back is None else back, given("lanes" + REVERSE).fillna(lanes))
    links[quantity] = scaled(links[quantity], lanes)
