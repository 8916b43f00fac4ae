"""From a user's columns to ours: their names, their units, and their codes for a link's direction."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.tables import cell_fault, plain_labels, plain_numbers
from combsig.model.headings import other_names, read_as_warnings
from combsig.model.schema import LINKS, REVERSE, SHAPEFILE_NAME_LENGTH, Table, column_for, plain
from combsig.wording import composed, counted, suggestion_or_choices

LENGTH = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "us-ft": 1200 / 3937, "yd": 0.9144, "mi": 1609.344}
SPEED = {"km/h": 1.0, "mph": LENGTH["mi"] / 1000, "m/s": 3.6, "ft/s": LENGTH["ft"] * 3.6}
TIME = {"min": 1.0, "s": 1 / 60, "h": 60.0}
FLOW = ("veh/h", "veh/h/lane", "veh/day", "veh/day/lane")
UNITS: dict[str, Mapping[str, float] | tuple[str, ...]] = {
    "length": LENGTH,
    "bay_length": LENGTH,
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
MEANINGS = {"forward": 1, "backward": -1, "both": 0, "closed": None}
_USUAL_CODES = {
    meaning: [code for code, value in LINKS["direction"].choices.items() if value == str(direction)]
    for meaning, direction in MEANINGS.items()
}
_YES, _NO = ["yes", "y", "true"], ["no", "n", "false"]


def find_column(frame: pd.DataFrame, name: str) -> str | None:
    """The heading that is `name`: exactly, else in any case, else cut to a shapefile's ten characters."""
    if name in frame.columns:
        return name
    for wanted in (plain(name), plain(name)[:SHAPEFILE_NAME_LENGTH]):
        fits = [heading for heading in frame.columns if plain(heading) == wanted]
        if len(fits) == 1:
            return str(fits[0])
    return None


def rename_columns(frame: pd.DataFrame, mapping: Mapping[str, str], table: Table) -> pd.DataFrame:
    """Give columns our names, by `mapping` (ours to theirs) or by their own. `attrs["renamed"]` keeps the old ones.

    A column that has one of our names but is overruled by the mapping is kept, with `source_` before its name.
    """
    found = {ours: find_column(frame, theirs) for ours, theirs in mapping.items()}
    if missing := [ours for ours, theirs in found.items() if theirs is None]:
        headings = [str(heading) for heading in frame.columns if heading != "geometry"]
        raise InputError(
            Fault(f"{ours} is mapped to a column {mapping[ours]}, which is not there", fix, frame.attrs.get("file"))
            for ours in missing
            for fix in [suggestion_or_choices(mapping[ours], headings)]
        )
    others = [heading for heading in frame.columns if heading not in found.values()]
    meanings = {heading: column_for(heading, table) for heading in others}
    names = {heading: f"source_{heading}" for heading in others if meanings[heading] in found}
    # Two headings with one meaning are left as they are, for the model's checks to report.
    alone = [heading for heading in others if list(meanings.values()).count(meanings[heading]) == 1]
    own = {meanings[heading]: heading for heading in alone if meanings[heading] and heading not in names}
    renamed = frame[others].rename(columns=names | {heading: ours for ours, heading in own.items()})
    for ours, theirs in found.items():
        renamed[ours] = frame[theirs]
    renamed.attrs = frame.attrs | {"renamed": own | found}
    return renamed


def headings_with_units(
    frame: pd.DataFrame, mapping: Mapping[str, str], table: Table
) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """The columns headed like `Speed (mph)`, as a mapping; the units to convert them from; and notes."""
    found, units, notes = {}, {}, []
    taken = {*mapping, *(column_for(heading, table) for heading in frame.columns)}
    for heading in frame.columns:
        parts = re.fullmatch(r"([^(\[]+)[(\[]([^(\[]+)[)\]]\s*", str(heading))
        ours = parts and column_for(parts[1], table)
        if not parts or not ours or ours in taken or ours not in table.names or heading in mapping.values():
            continue
        unit = unit_name(parts[2])
        if (table.name == "links" or ours == "bay_length") and unit in UNITS.get(ours, ()) and "/day" not in unit:
            units[ours] = unit
        elif unit != table[ours].unit:
            continue
        found[ours] = heading
        taken.add(ours)
        notes.append(f"{frame.attrs['file']}: read {heading} as {ours}, in {unit}.")
    return found, units, notes


def with_other_names(frame: pd.DataFrame, table: Table, own: Collection[str] = ()) -> pd.DataFrame:
    """Rename the columns that plainly mean one of ours, with a warning. `attrs["guessed"]` has their headings."""
    found = other_names(frame, table, set(map(plain, own)))
    renamed = frame.rename(columns={heading: ours for ours, heading in found.items()})
    notes = [*frame.attrs["notes"], *read_as_warnings(frame.attrs["file"], found, table)]
    renamed.attrs = frame.attrs | {
        "renamed": frame.attrs["renamed"] | found,
        "guessed": [*found.values()],
        "notes": notes,
    }
    return renamed


def respell_columns(frame: pd.DataFrame, table: Table, *, decimal: str | None = None) -> pd.DataFrame:
    """Undo local spellings of numbers, in the columns that the schema knows."""
    types = {name: table[name.removesuffix(REVERSE)].type for name in frame.columns if name == column_for(name, table)}
    frame = plain_labels(frame, [name for name in types if types[name] in ("id", "label", "labels", "choice")])
    return plain_numbers(frame, [name for name in types if types[name] in ("number", "flag")], decimal=decimal)


def unit_name(spelling: str) -> str:
    """Our name for a unit, such as `mi` for `Miles`."""
    spelling = spelling.strip().lower()
    return next((name for name, others in _SPELLINGS.items() if spelling in others.split()), spelling)


def _unit_factor(quantity: str, unit: str, *, capacity_hours: float | None = None) -> float:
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


def convert_units(links: pd.DataFrame, units: Mapping[str, Any], *, lanes: float | None = None) -> pd.DataFrame:
    """Convert columns, and their `_ba` twins, from the units that `[units]` names. `lanes` serves rows with none."""
    links = links.copy()
    for quantity in UNITS.keys() & units.keys():
        factor = _unit_factor(quantity, units[quantity], capacity_hours=units.get("capacity_hours"))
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
            factor = _unit_factor(quantity, units[quantity], capacity_hours=units.get("capacity_hours"))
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


def read_directions(
    links: pd.DataFrame, codes: Mapping[str, Iterable[object]] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Turn the `direction` column into 1, -1 and 0, and leave out closed links. Also gives notes.

    `codes` lists the file's codes under `forward`, `backward`, `both` and `closed`, and replaces the usual ones.
    """
    if "direction" not in links:
        return links, []
    given = links["direction"].astype(object).map(direction_code)
    heading = links.attrs.get("renamed", {}).get("direction", "direction")
    usual, notes = _usual_codes(heading, set(given))
    meanings = {direction_code(code): meaning for meaning, group in (codes or usual).items() for code in group}
    unknown = given[~given.isin([*meanings, ""])]
    if len(unknown):
        problem = "Unknown direction code {!r}, in {}"
        fix = "Under [direction] in model.toml, list every code as forward, backward, both or closed."
        raise InputError(
            cell_fault(links, int(rows[0]), "direction", problem.format(code, counted(len(rows), "row")), fix)
            for code, rows in unknown.groupby(unknown, sort=False).groups.items()
        )
    file = links.attrs.get("file", "links")
    notes = [] if codes else [f"{file}: {note}" for note in notes]
    meaning = given.map(meanings)
    links = links.assign(direction=meaning.map(MEANINGS).astype(float))
    if closed := int((meaning == "closed").sum()):
        if "link_id" not in links:  # the other links keep the ids that their rows give them
            links = links.assign(link_id=range(1, len(links) + 1))
        links = links[meaning != "closed"]
        notes.append(f"{file}: left out {counted(closed, 'link')} whose direction code means closed.")
    return links, notes


def direction_code(value: object) -> str:
    """A code as text, whatever type its column has."""
    return (
        "" if pd.isna(value) else re.sub(r"(?<=\w)[- ]", "_", composed(str(value)).strip().lower().removesuffix(".0"))
    )


def _usual_codes(heading: str, found: set[str]) -> tuple[dict[str, list[str]], list[str]]:
    """Yes and no mean one-way and two-way, unless the column's name asks the opposite question."""
    if re.search(r"two|2.?way|both|bi.?dir", heading, re.I):
        return {"both": [*_YES, "1"], "forward": [*_NO, "0"]}, [f"yes or 1 in {heading} was read as two-way."]
    codes = _USUAL_CODES | {"forward": _USUAL_CODES["forward"] + _YES, "both": _USUAL_CODES["both"] + _NO}
    return codes, [f"yes in {heading} was read as one-way, and no as two-way."] if found & {*_YES, *_NO} else []
