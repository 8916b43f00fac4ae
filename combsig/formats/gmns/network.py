"""The tables of a GMNS folder, and its nodes and links in the model's columns and units."""

import json
import re
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.errors import Fault, InputError, collecting_faults
from combsig.formats._common import (
    Notes,
    by_row,
    fill_by_class,
    find_file,
    known_unit,
    numbers,
    road_kinds,
    settle_length_unit,
    stop_on,
)
from combsig.io.columns import LENGTH, SPEED
from combsig.io.layers import parse_crs
from combsig.io.tables import cell_fault, header_key, read_table
from combsig.model.geometry import ground_lengths
from combsig.model.labels import Array, as_label, as_labels, map_distinct, match
from combsig.model.settings import Settings
from combsig.wording import quoted

# The model's columns that travel as opt_NAME.
_LINK_EXTRAS = ("fftime", "sat_flow", "priority", "background")
NODE_EXTRAS = ("through", "control", "locked", "inferred", "circulating_lanes", "hcm_k", "hcm_i")
TURN_EXTRAS = ("lane_group", "lanes", "critical_gap", "follow_up", "bay_length", "from_lanes", "lane_use_factor")
STAGE_EXTRAS = ("stage", "min_green", "max_green", "fixed", "amber_s", "all_red_s", "ped_crossing_s")
CLASS_EXTRAS = ("toll_weight", "distance_weight")

_NOT_CARS = re.compile(r"none|walk|ped\w*|foot|bi[kc]\w*|cycle|parking|shoulder|bus|transit|rail|tram|[wbp]")
_NOT_ROADS = r"(?i)walk|foot|path|bike|cycle|pedestrian|trail|steps|rail"
_DIRECTED = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_CONTROLS = {"yield": "priority", "stop": "priority", "4_stop": "priority", "roundabout": "roundabout"}
_NEXTA_CONTROLS = {"2": "yield", "3": "stop", "4": "4_stop", "5": "signal", "6": "signal", "7": "roundabout"}


def _opt(names: tuple[str, ...]) -> str:
    return " ".join(f"opt_{name}" for name in names)


class _Spec(NamedTuple):
    required: str
    labels: str = ""
    numbers: str = ""
    texts: str = ""


_SPECS = {
    "config": _Spec("", texts="dataset_name short_length long_length speed crs opt_settings"),
    "node": _Spec(
        "node_id",
        "zone_id",
        "x_coord y_coord cycle_length_in_second",
        f"name node_type ctrl_type control_type {_opt(NODE_EXTRAS)}",
    ),
    "link": _Spec(
        "link_id from_node_id to_node_id",
        "geometry_id opt_link_id",
        f"dir_flag length free_speed capacity lanes toll vdf_alpha vdf_beta ref_volume {_opt(_LINK_EXTRAS)}",
        "name directed geometry facility_type link_type_name allowed_uses opt_barred opt_lanes_assumed",
    ),
    "geometry": _Spec("geometry_id", texts="geometry"),
    "use_group": _Spec("use_group", texts="uses"),
    "use_definition": _Spec("use", numbers=f"pce {_opt(CLASS_EXTRAS)}"),
    "movement": _Spec(
        "mvmt_id node_id ib_link_id ob_link_id",
        numbers="start_ib_lane end_ib_lane penalty capacity volume",
        texts=f"type ctrl_type allowed_uses {_opt(TURN_EXTRAS)}",
    ),
    "signal_timing_plan": _Spec("timing_plan_id", "controller_id time_day_id timeday_id", "cycle_length", "time_day"),
    "signal_timing_phase": _Spec(
        "timing_phase_id timing_plan_id signal_phase_num",
        numbers="min_green max_green extension clearance walk_time ped_clearance ring barrier position opt_lost_time",
        texts=_opt(STAGE_EXTRAS),
    ),
    "signal_phase_mvmt": _Spec("", "timing_phase_id controller_id signal_phase_num mvmt_id", texts="protection"),
    "signal_coordination": _Spec(
        "", "timing_plan_id controller_id coord_contr_id coord_phase", texts="coord_ref_to offset"
    ),
    "segment": _Spec("", "link_id ref_node_id", texts="start_lr end_lr l_lanes_added r_lanes_added"),
    "opt_conflict": _Spec("node_id from_link to_link other_from_link", "other_to_link", "weight"),
}
_NEEDED = ("node", "link")
_NULLS = ("NaN", "NULL")

Tables = dict[str, pd.DataFrame]


def read_tables(folder: Path, notes: Notes) -> Tables:
    """Every table by its name, with lower-case columns: labels and text as text, numbers as floats.

    A table that is absent has no rows.
    """
    tables, faults = {}, list[Fault]()
    for name, spec in _SPECS.items():
        with collecting_faults(faults):
            path = find_file(folder, f"{name}.csv", f"{name}s.csv", f"{name}.xlsx")
            if path is None and name in _NEEDED:
                fix = "Name the folder that holds node.csv and link.csv."
                raise InputError(Fault(f"There is no {name}.csv here", fix, str(folder)))
            tables[name] = _typed(_read(path, spec) if path else _absent(name, spec), spec)
            notes += tables[name].attrs.get("notes", [])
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


def loose_numbers(cells: pd.Series) -> pd.Series:
    """The numbers in a column that the model can do without, so that a bad cell need not stop the import."""
    values = pd.to_numeric(cells.astype(str).str.replace(r",(\d\d?)$", r".\1", regex=True), errors="coerce")
    return values.where(values.abs() < 1e9).astype(float)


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


def read_nodes(tables: Tables, crs: Any, notes: Notes) -> gpd.GeoDataFrame:
    """The nodes under the model's column names. `ctrl_type` and `node_type` stay, in lower case."""
    table = tables["node"]
    xy = table[["x_coord", "y_coord"]].to_numpy()
    points = np.asarray(shapely.points(np.nan_to_num(xy)))
    points[np.isnan(xy).any(axis=1)] = None
    coded = table["control_type"].map(_NEXTA_CONTROLS).where(table["ctrl_type"] == "")
    notes.counting(coded.count(), "node", "control_type gives the control of {}, in NeXTA's codes (5 is a signal).")
    control = coded.astype(object).fillna(table["ctrl_type"]).map(str.lower).replace({"1": "signal"})
    nodes = table[["node_id", "name", "zone_id"]].assign(
        **{name: table[f"opt_{name}"] for name in NODE_EXTRAS},
        ctrl_type=control,
        node_type=table["node_type"].map(str.lower),
    )
    nodes["control"] = nodes["control"].mask(nodes["control"] == "", control.map(_CONTROLS).fillna(""))
    all_way = (control == "4_stop").sum()
    notes.counting(all_way, "all-way stop", "Priority junctions stand in for {}.")
    return gpd.GeoDataFrame(nodes, geometry=points, crs=_crs(tables, xy, crs, notes))


def read_links(
    tables: Tables, nodes: gpd.GeoDataFrame, notes: Notes, *, length_unit: str | None, speed_unit: str | None
) -> gpd.GeoDataFrame:
    """The roads open to cars, in the model's columns and units. `gmns_id` is the id that movements use."""
    table = tables["link"]
    named = table["facility_type"].mask(table["facility_type"] == "", table["link_type_name"])
    kinds = named if own_settings(tables) else road_kinds(named)
    unstated = (table["allowed_uses"] == "") & named.astype(str).str.contains(_NOT_ROADS) & ~(table["capacity"] > 0)
    closed = ~admits_cars(table["allowed_uses"], tables) | unstated | ((table["lanes"] == 0) & (kinds != "connector"))
    notes.listing(table["link_id"][closed], "link", "Left out {} closed to cars, such as footways and cycle paths.")
    if closed.all():
        fix = "Check that it is the right file, and its allowed_uses and lanes."
        raise InputError(Fault("It has no link that is open to cars", fix, table.attrs["file"]))
    table, kinds = table[~closed], kinds[~closed]
    lines = _lines(table, tables["geometry"])
    metres, kmh = _units(tables, table, _drawn(table, lines, nodes), length_unit, speed_unit, notes)
    lanes = _lanes(table, tables["movement"], notes)
    columns = {
        "link_id": table["opt_link_id"].mask(table["opt_link_id"] == "", table["link_id"]),
        "from_node": table["from_node_id"],
        "to_node": table["to_node_id"],
        "name": table["name"],
        "kind": kinds,
        "length": table["length"] * metres,
        "speed": table["free_speed"] * kmh,
        "lanes": lanes.where(table["opt_lanes_assumed"] != "1"),
        "capacity": table["capacity"] * lanes.where(lanes > 0, 1),
        "alpha": table["vdf_alpha"],
        "beta": table["vdf_beta"],
        "toll": table["toll"],
        "barred": table["opt_barred"],
        "count": table["ref_volume"].where(table["ref_volume"] > 0),
        "gmns_id": table["link_id"],
        **{name: table[f"opt_{name}"] for name in _LINK_EXTRAS},
    }
    links = gpd.GeoDataFrame(columns, geometry=lines, crs=nodes.crs)
    return fill_by_class(_both_ways(links, table, notes), notes)


def admits_cars(allowed_uses: pd.Series, tables: Tables) -> Array:
    """Which cells are empty or name a use, itself or in a group, that may be a car."""
    groups = dict(zip(tables["use_group"]["use_group"].map(str.lower), tables["use_group"]["uses"], strict=True))

    def admits(cell: str | None) -> bool:
        waiting, seen = _uses(cell or ""), set[str]()
        while waiting - seen:
            seen |= (new := waiting - seen)
            waiting = {use for name in new for use in _uses(groups.get(name, ""))}
        return not seen or any(not _NOT_CARS.fullmatch(use) for use in seen - groups.keys())

    return map_distinct(allowed_uses, admits, bool)


def _uses(cell: str) -> set[str]:
    return set(re.findall(r"[^\s,;]+", cell.lower()))


def _crs(tables: Tables, xy: Array, given: Any, notes: Notes) -> CRS | None:
    if named := given or as_label(config_value(tables, "crs")):
        return parse_crs(named, "--crs" if given else "config.csv")
    if own_settings(tables) or np.isnan(xy).all():
        return None
    if not (np.abs(xy) > (180, 90)).any():
        notes.append("No CRS is declared, so the coordinates are taken as longitude and latitude (--crs).")
        return CRS("EPSG:4326")
    notes.append("No CRS is declared, so the coordinates are drawn as they are (--crs).")
    return None


def _lines(table: pd.DataFrame, shapes: pd.DataFrame) -> Array:
    """Each link's line, from its first node. `dir_flag` says how it is drawn, and nothing about travel."""
    stored = np.append(shapes["geometry"].to_numpy(dtype=object), "")[
        match(table["geometry_id"], shapes["geometry_id"])
    ]
    texts = table["geometry"].where(table["geometry"] != "", stored)
    wkt = texts.to_numpy(dtype=object, copy=True)
    wkt[~texts.astype(str).str.match(r"(?i)(multi)?linestring").to_numpy(dtype=bool)] = None
    with np.errstate(all="ignore"):
        lines = shapely.from_wkt(wkt, on_invalid="ignore")
    fix = "Write well-known text, such as LINESTRING (0 0, 100 0), or empty the cell for a straight line."
    unread = texts[(texts != "").to_numpy() & shapely.is_missing(lines)]
    stop_on(cell_fault(table, row, "geometry", f"{quoted(text)} is not a line", fix) for row, text in by_row(unread))
    return np.asarray(np.where(table["dir_flag"] == -1, shapely.reverse(lines), lines))


def _drawn(table: pd.DataFrame, lines: Array, nodes: gpd.GeoDataFrame) -> Array:
    """The ground length of each link's line, or of the straight one between its nodes."""
    xy = np.vstack([np.column_stack([nodes.geometry.x, nodes.geometry.y]), [np.nan, np.nan]])
    ends = np.stack([xy[match(table[end], nodes["node_id"])] for end in ("from_node_id", "to_node_id")], axis=1)
    straight = np.asarray(shapely.linestrings(np.where(np.isnan(ends).any(axis=(1, 2))[:, None, None], 0, ends)))
    return ground_lengths(np.where(shapely.is_missing(lines), straight, lines), nodes.crs)


def _units(
    tables: Tables, table: pd.DataFrame, drawn: Array, length: str | None, speed: str | None, notes: Notes
) -> tuple[float, float]:
    if length:
        length = known_unit("length", length)
    else:
        declared = config_value(tables, "long_length")
        length = known_unit("length", declared, "config.csv") if declared else None
        length = length if own_settings(tables) else settle_length_unit(table["length"], drawn, length, notes)
    if length is None and table["length"].notna().any():
        fix = "Give --length-unit (m, km, ft or mi), or long_length in config.csv."
        raise InputError(Fault("The unit of length is not declared, and no lines show it", fix, table.attrs["file"]))
    if not (speed := speed or config_value(tables, "speed")):
        speed = "mph" if length in ("mi", "ft") else "km/h"
        notes.append(f"No unit of speed is declared, so {speed} is taken, to go with the lengths (--speed-unit).")
    return LENGTH[length or "m"], SPEED[known_unit("speed", speed)]


def _lanes(table: pd.DataFrame, movements: pd.DataFrame, notes: Notes) -> pd.Series:
    """Where a link gives none, the highest lane number that its movements use."""
    used = movements[["start_ib_lane", "end_ib_lane"]].max(axis=1).groupby(movements["ib_link_id"]).max()
    lanes = table["lanes"].fillna(table["link_id"].map(used[used > 0]).astype(float))
    unstated = table["lanes"].isna() & table["capacity"].notna()
    notes.listing(table["link_id"][unstated], "link", "The lanes of {} are taken from their movements, else as 1.")
    return lanes


def _both_ways(links: gpd.GeoDataFrame, table: pd.DataFrame, notes: Notes) -> gpd.GeoDataFrame:
    directed = table["directed"].map(lambda cell: _DIRECTED.get(cell.lower().removesuffix(".0")))
    stop_on(
        cell_fault(table, row, "directed", f"{quoted(cell)} is neither true nor false", "Write 1 or 0.")
        for row, cell in by_row(table["directed"][directed.isna()])
    )
    notes.counting((table["directed"] == "").sum(), "link", "`directed` is empty for {}, taken as one direction each.")
    back = links[~directed.astype(bool) & (links["from_node"] != links["to_node"])]
    back = back.assign(from_node=back["to_node"], to_node=back["from_node"], geometry=back.geometry.reverse())
    return pd.concat([links, back]).sort_index(kind="stable") if len(back) else links
