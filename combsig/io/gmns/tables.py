"""The tables of a GMNS folder, each with every column that is read."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from combsig.io.grids import header_key
from combsig.io.sources import Notes, find_file, numbers, stop_on
from combsig.io.tables import read_table
from combsig.model.faults import Fault, InputError
from combsig.model.labels import as_labels
from combsig.model.settings import Settings

# The model's columns that travel as opt_NAME.
LINK_EXTRAS = ("fftime", "sat_flow", "priority", "background")
NODE_EXTRAS = ("through", "control", "locked", "inferred", "circulating_lanes", "hcm_k", "hcm_i")
TURN_EXTRAS = ("lane_group", "lanes", "critical_gap", "follow_up")
STAGE_EXTRAS = ("stage", "min_green", "max_green", "fixed")
CLASS_EXTRAS = ("toll_weight", "distance_weight")


def _opt(names: tuple[str, ...]) -> str:
    return " ".join(f"opt_{name}" for name in names)


class _Spec(NamedTuple):
    required: str
    labels: str = ""
    numbers: str = ""
    texts: str = ""


_SPECS = {
    "config": _Spec("", texts="dataset_name long_length speed crs opt_settings"),
    "node": _Spec(
        "node_id",
        "zone_id",
        "x_coord y_coord cycle_length_in_second",
        f"name node_type ctrl_type control_type {_opt(NODE_EXTRAS)}",
    ),
    "link": _Spec(
        "link_id from_node_id to_node_id",
        "geometry_id opt_link_id",
        f"dir_flag length free_speed capacity lanes toll vdf_alpha vdf_beta ref_volume {_opt(LINK_EXTRAS)}",
        "name directed geometry facility_type link_type_name allowed_uses opt_barred opt_lanes_assumed",
    ),
    "geometry": _Spec("geometry_id", texts="geometry"),
    "use_group": _Spec("use_group", texts="uses"),
    "use_definition": _Spec("use", numbers=f"pce {_opt(CLASS_EXTRAS)}"),
    "movement": _Spec(
        "mvmt_id node_id ib_link_id ob_link_id",
        numbers="start_ib_lane end_ib_lane penalty capacity volume",
        texts=f"ctrl_type allowed_uses {_opt(TURN_EXTRAS)}",
    ),
    "signal_timing_plan": _Spec("timing_plan_id", "controller_id time_day_id timeday_id", "cycle_length", "time_day"),
    "signal_timing_phase": _Spec(
        "timing_phase_id timing_plan_id signal_phase_num",
        numbers="min_green max_green extension clearance walk_time ped_clearance ring barrier position",
        texts=_opt(STAGE_EXTRAS),
    ),
    "signal_phase_mvmt": _Spec("", "timing_phase_id controller_id signal_phase_num mvmt_id", texts="protection"),
    "signal_coordination": _Spec("", "timing_plan_id controller_id"),
    "opt_conflict": _Spec("node_id from_link to_link other_from_link", "other_to_link", "weight"),
}
_NEEDED = ("node", "link")
_NULLS = ("NaN", "NULL")

Tables = dict[str, pd.DataFrame]


def read_tables(folder: Path, notes: Notes) -> Tables:
    """Every table by its name, with lower-case columns: labels and text as text, numbers as floats.

    A table that is absent has no rows.
    """
    tables, faults = {}, []
    for name, spec in _SPECS.items():
        try:
            path = find_file(folder, f"{name}.csv", f"{name}s.csv", f"{name}.xlsx")
            if path is None and name in _NEEDED:
                fix = "Name the folder that holds node.csv and link.csv."
                raise InputError(Fault(f"There is no {name}.csv here", fix, str(folder)))
            tables[name] = _typed(_read(path, spec) if path else _absent(name, spec), spec)
            notes += tables[name].attrs.get("notes", [])
        except InputError as error:
            faults += error.faults
    stop_on(faults)
    used = {table.attrs["file"].lower() for table in tables.values()} | {
        "demand.csv",
        "signal_controller.csv",
        "zone.csv",
    }
    others = sorted(path.name for path in folder.glob("*.csv") if path.name.lower() not in used)
    notes.listing(others, "table", "Not used: {}.")
    return tables


def config_value(tables: Tables, name: str) -> str:
    """A cell of the one row of config.csv."""
    return str(next(iter(tables["config"][name]), ""))


def own_settings(tables: Tables) -> dict[str, Any]:
    """The settings that `combsig export gmns` stored; none for other programs' files."""
    try:
        stored = json.loads(config_value(tables, "opt_settings") or "{}")
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.keys() - {field.name for field in fields(Settings)}:
        raise InputError(Fault("The settings cannot be read", "Empty the cell.", "config.csv", None, "opt_settings"))
    return stored


def _absent(name: str, spec: _Spec) -> pd.DataFrame:
    table = pd.DataFrame(columns=spec.required.split(), dtype=object)
    table.attrs = {"file": f"{name}.csv", "rows": "index"}
    return table


def _read(path: Path, spec: _Spec) -> pd.DataFrame:
    labels = f"{spec.required} {spec.labels}".split()
    table = read_table(path, expect=spec.texts.split(), numbers=spec.numbers.split(), labels=labels)
    table = table.rename(columns=header_key)
    table = table.loc[:, ~table.columns.duplicated()]
    fix = "GMNS requires it: add it, or correct its name."
    missing = [name for name in spec.required.split() if name not in table]
    stop_on(Fault(f"There is no column {name}", fix, path.name) for name in missing)
    return table


def _typed(table: pd.DataFrame, spec: _Spec) -> pd.DataFrame:
    table = numbers(table, *spec.numbers.split())
    for name in f"{spec.required} {spec.labels} {spec.texts}".split():
        cells = table[name] if name in table else pd.Series("", table.index, dtype=object)
        cells = cells if name in spec.texts.split() else as_labels(cells).astype(object)
        table[name] = cells if name in spec.required.split() else cells.mask(cells.isin(_NULLS), "")
    return table
