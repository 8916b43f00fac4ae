"""From a user's columns to ours: their names, and the spelling of their numbers."""

import re
from collections.abc import Mapping

import pandas as pd

from combsig.io.cells import plain_labels, plain_numbers
from combsig.io.units import UNITS, unit_name
from combsig.model.faults import Fault, InputError
from combsig.model.headings import REVERSE, SHAPEFILE_NAME_LENGTH, column_for, plain
from combsig.model.schema import Table
from combsig.model.wording import suggestion_or_choices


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
        if table.name == "links" and unit in UNITS.get(ours, ()) and "/day" not in unit:
            units[ours] = unit
        elif unit != table[ours].unit:
            fix = f"If it holds the {ours}, name it under [columns.{table.name}] in model.toml, with any [units]."
            notes.append(f"{frame.attrs['file']}: the column {heading} is not used. {fix}")
            continue
        found[ours] = heading
        taken.add(ours)
        notes.append(f"{frame.attrs['file']}: read {heading} as {ours}, in {unit}.")
    return found, units, notes


def respell_columns(frame: pd.DataFrame, table: Table, *, decimal: str | None = None) -> pd.DataFrame:
    """Undo local spellings of numbers, in the columns that the schema knows."""
    types = {name: table[name.removesuffix(REVERSE)].type for name in frame if column_for(name, table) == name}
    frame = plain_labels(frame, [name for name in types if types[name] in ("id", "label", "labels", "choice")])
    return plain_numbers(frame, [name for name in types if types[name] in ("number", "flag")], decimal=decimal)
