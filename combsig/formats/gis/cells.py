"""Cells that hold more than a number: `50km/h` and `1min 30s` from Visum, and lists such as `['1', '2']` from OSMnx."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from combsig.io.columns import LENGTH, SPEED, TIME, as_numbers, unit_name
from combsig.model.labels import as_text, map_distinct

_FACTORS: dict[str, Mapping[str, float]] = {"length": LENGTH, "speed": SPEED, "fftime": TIME, "capacity": {"veh/h": 1}}
OUR_UNITS = {"length": "m", "speed": "km/h", "fftime": "min", "capacity": "veh/h"}
_MEASURE = re.compile(r"(\d[\d.,]*) ?([A-Za-z/]*) ?")


def listed(cell: object) -> list[str]:
    """The items of a list, as Python or OpenStreetMap writes one. Any other cell is a list of one."""
    text = as_text(cell)
    if text.startswith("[") and text.endswith("]"):
        items = re.findall(r"'([^']*)'|\"([^\"]*)\"|([^,\s]+)", text[1:-1])
        return [part.strip() for item in items for part in "".join(item).split(";")] or [""]
    return [part.strip() for part in text.split(";")]


def split_units(cells: pd.Series, quantity: str) -> tuple[pd.Series, pd.Series]:
    """Each cell's number, still in its own spelling, and the unit that it names. Of a list, the lowest is taken."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells, pd.Series("", cells.index, dtype=object)
    texts = pd.Series(map_distinct(cells, as_text), cells.index, dtype=object)
    parts = {text: _lowest(text, _FACTORS.get(quantity, {})) for text in texts.unique()}
    number, unit = (texts.map({text: part[at] for text, part in parts.items()}).astype(object) for at in (0, 1))
    return number, unit


def _lowest(text: str, factors: Mapping[str, float]) -> tuple[str, str]:
    found = [measure for item in listed(text[:200]) if (measure := _measure(item, factors))]
    return min(found, key=lambda measure: _rough(measure[0]) * factors.get(measure[1], 1), default=(text, ""))


def _measure(text: str, factors: Mapping[str, float]) -> tuple[str, str] | None:
    parts = [(number, unit_name(unit)) for number, unit in _MEASURE.findall(text)]
    if not parts or _MEASURE.sub("", text) or any(unit and unit not in factors for _, unit in parts):
        return None
    if len(parts) == 1:
        return parts[0]
    if factors is not TIME or not all(unit and number.isdigit() for number, unit in parts):
        return None
    return f"{sum(int(number) * 60 * TIME[unit] for number, unit in parts):.0f}", "s"


def _rough(text: str) -> float:
    try:
        return float(text.replace(",", "" if "." in text else "."))
    except ValueError:
        return np.nan


def rough_numbers(cells: pd.Series, quantity: str) -> pd.Series:
    """The numbers without their units, well enough to judge a column by; NaN for other text."""
    number = split_units(cells, quantity)[0]
    values = as_numbers(number) if pd.api.types.is_numeric_dtype(number) else number.map(_rough).astype(float)
    return values.where(np.isfinite(values))


def unit_factors(written: pd.Series, quantity: str, units: Mapping[str, Any]) -> pd.Series:
    """What takes each cell from the unit that it names to that of its column."""
    factors = _FACTORS.get(quantity, {})
    column = factors.get(units.get(quantity, OUR_UNITS.get(quantity)), 1)
    return (written.map(factors).astype(float) / column).fillna(1)
