"""The tables of a GMNS folder, typed, with a warning for whatever in them is not read."""

import json
import re
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError, collecting_faults
from combsig.formats._common import Notes, find_file, numbers, stop_on
from combsig.formats._fields import split
from combsig.formats.gmns.fields import CLASS_EXTRAS, LINK_EXTRAS, OTHER_FILES, TABLES, opt
from combsig.formats.gmns.settings_file import settings_sections
from combsig.io.tables import header_key, plain_numbers, read_table
from combsig.model.labels import as_labels
from combsig.model.settings import Settings

Tables = dict[str, pd.DataFrame]

_NEEDED = ("node", "link")
_REQUIRED = {
    "node": "node_id",
    "link": "link_id, from_node_id, to_node_id",
    "geometry": "geometry_id",
    "use_group": "use_group",
    "use_definition": "use",
    "movement": "mvmt_id, node_id, ib_link_id, ob_link_id",
    "signal_timing_plan": "timing_plan_id",
    "signal_timing_phase": "timing_phase_id, timing_plan_id, signal_phase_num",
    "opt_conflict": "node_id, from_link, to_link, other_from_link",
}
_LINK_NUMBERS = "free_speed, capacity, lanes, toll"
_MOVEMENT_NUMBERS = "start_ib_lane, end_ib_lane, penalty, capacity"
_NUMBERS = {
    "node": "x_coord, y_coord, cycle_length_in_second",
    "link": f"dir_flag, length, {_LINK_NUMBERS}, lane_capacity, cost, non_uturn_flag, ref_volume, obs_volume, "
    f"vdf_length_mi, vdf_free_speed_mph, {opt(LINK_EXTRAS)}",
    "link_tod": _LINK_NUMBERS,
    "segment": _LINK_NUMBERS,
    "segment_tod": _LINK_NUMBERS,
    "use_definition": f"pce, {opt(CLASS_EXTRAS)}",
    "movement": f"{_MOVEMENT_NUMBERS}, volume",
    "movement_tod": _MOVEMENT_NUMBERS,
    "signal_timing_plan": "cycle_length",
    "signal_timing_phase": "min_green, max_green, extension, clearance, walk_time, ped_clearance, ring, barrier, "
    "position, opt_lost_time",
    "opt_conflict": "weight",
    "settings": "demand_period_starting_hours, demand_period_ending_hours, first_through_node_id",
    "mode_type": "vot, pce, operating_cost",
    "demand_file_list": "scale_factor",
    "link_type": "lanes, lane_capacity, alpha, beta",
}
_FAMILIES = re.compile(r"vdf_(fftt|cap|alpha|beta|plf)\d*|vdf_toll\w*|toll_\w+")  # by period or by mode
_LABEL = re.compile(r"\w+_id|use|use_group|signal_phase_num|coord_phase|\w*(from|to)_link|link_type")
_OTHER_NAMES = {"mode_type": "agent_type.csv"}
_NULLS = ("NaN", "NULL", "nan", "null")


def read_tables(folder: Path, notes: Notes) -> Tables:
    """Every table by its name, with lower-case columns: labels and text as text, numbers as floats.

    A table that is absent has no rows. `attrs["units"]` has any units in brackets after the headings.
    """
    tables, faults, sections = {}, list[Fault](), settings_sections(folder, notes)
    for name in (name for name in TABLES if name != "demand"):
        with collecting_faults(faults):
            path = find_file(folder, f"{name}.csv", f"{name}s.csv", f"{name}.xlsx", _OTHER_NAMES.get(name, ""))
            if path is None and name in _NEEDED:
                fix = "Name the folder that holds node.csv and link.csv."
                raise InputError(Fault(f"There is no {name}.csv here", fix, str(folder)))
            in_settings = name in sections and (path is None or path.name == sections[name].attrs["file"])
            table = sections[name] if in_settings else _read(path, name, notes) if path else None
            if table is None or table.empty:
                tables[name] = _absent(name, path.name if path else f"{name}.csv")
            else:
                notes.unused_columns(TABLES[name], table.mask(table.isin(_NULLS)))
                tables[name] = _typed(table, name)
    stop_on(faults)
    tables["link"]["allowed_uses"] = first_text(tables["link"], "allowed_uses", "allowed_use")
    return tables


def note_other_files(folder: Path, used: set[str], notes: Notes) -> None:
    """Warn of the tables that were not opened, with their rows."""
    rows = {}
    for path in sorted(folder.iterdir()):
        unread = path.suffix.lower() in (".csv", ".omx") and path.name not in used and path.is_file()
        if unread and not path.name.startswith(".") and OTHER_FILES.effect(path.name) != "":
            with path.open("rb") as lines:
                rows[path.name] = sum(bool(line.strip()) for line in lines) - 1 if path.suffix != ".omx" else 1
    notes += OTHER_FILES.warnings({name: count for name, count in rows.items() if count > 0})


def config_value(tables: Tables, name: str, table: str = "config") -> str:
    """A cell of a table that has one row."""
    return str(next(iter(tables[table][name]), ""))


def loose_numbers(cells: pd.Series) -> pd.Series:
    """The numbers in a column that the model can do without, so that a bad cell need not stop the import."""
    values = pd.to_numeric(cells.astype(str).str.replace(r",(\d\d?)$", r".\1", regex=True), errors="coerce")
    return values.where(values.abs() < 1e9).astype(float)


def first_text(table: pd.DataFrame, *columns: str) -> pd.Series:
    """Each row's first cell that is not empty, among columns that mean the same."""
    cells = table[columns[0]]
    for name in columns[1:]:
        cells = cells.mask(cells == "", table[name])
    return cells


def own_settings(tables: Tables) -> dict[str, Any]:
    """The settings that `combsig export gmns` stored; none for other programs' files."""
    try:
        stored = json.loads(config_value(tables, "opt_settings") or "{}")
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.keys() - {field.name for field in fields(Settings)}:
        raise InputError(Fault("The settings cannot be read", "Empty the cell.", "config.csv", None, "opt_settings"))
    return stored


def _columns(name: str) -> list[str]:
    return [column for column in split(TABLES[name].read) if "*" not in column]


def _absent(name: str, file: str) -> pd.DataFrame:
    table = _no_rows(name).copy()
    table.attrs = {"file": file, "rows": "index", "units": {}}
    return table


@cache
def _no_rows(name: str) -> pd.DataFrame:
    return _typed(pd.DataFrame(index=pd.RangeIndex(0)), name)


def _read(path: Path, name: str, notes: Notes) -> pd.DataFrame | None:
    numeric, required = split(_NUMBERS.get(name, "")), split(_REQUIRED.get(name, ""))
    labels = list(filter(_LABEL.fullmatch, _columns(name)))
    try:
        table = read_table(path, expect=_columns(name), numbers=numeric, labels=labels)
    except InputError as error:
        # Programs leave the tables that they do not use with no rows, or with nothing at all.
        filled = len(path.read_bytes().strip().splitlines()) > 1
        if name in _NEEDED or (filled and TABLES[name].read):
            raise
        if filled:
            notes.warn(f"{path.name} is left out, as it cannot be read: {error.faults[0].problem}.")
        return None
    if name == "link" and (more := [column for column in table.columns if _FAMILIES.fullmatch(header_key(column))]):
        table = plain_numbers(table, more)
    notes += table.attrs.get("notes", [])
    units = {header_key(heading): re.findall(r"[(\[](.+)[)\]]", heading) for heading in table.columns}
    table = table.rename(columns=header_key)
    notes.listing(
        table.columns[table.columns.duplicated()], "column", f"{path.name} repeats {{}}; the first is read.", warn=True
    )
    table = table.loc[:, ~table.columns.duplicated()]
    table.attrs["units"] = {column: found[0] for column, found in units.items() if found}
    fix = "GMNS requires it: add it, or correct its name."
    stop_on(Fault(f"There is no column {column}", fix, path.name) for column in required if column not in table)
    return table


def _typed(table: pd.DataFrame, name: str) -> pd.DataFrame:
    numeric = split(_NUMBERS.get(name, "")) + list(filter(_FAMILIES.fullmatch, table.columns if name == "link" else []))
    table = numbers(table, *(column for column in numeric if column in table))
    typed: dict[Any, Any] = dict.fromkeys(numeric, np.nan)
    typed.update(table.items())
    for column in (column for column in _columns(name) if column not in numeric):
        if column not in table:
            typed[column] = pd.Series("", table.index, dtype=object)
            continue
        cells = as_labels(table[column]).astype(object) if _LABEL.fullmatch(column) else table[column]
        keeps = column in split(_REQUIRED.get(name, ""))
        typed[column] = cells if keeps else cells.mask(cells.isin(_NULLS), "")
    frame = pd.DataFrame(typed, table.index)
    frame.attrs = table.attrs
    return frame
