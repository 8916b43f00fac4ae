"""The nodes and links of a GMNS folder, in the model's columns and units."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.errors import Fault, InputError
from combsig.formats._common import (
    TOP_LANE_CAPACITY,
    UNLIMITED_CAPACITY,
    Notes,
    by_row,
    fill_by_class,
    known_unit,
    road_kinds,
    settle_length_unit,
    stop_on,
)
from combsig.formats.gmns import GmnsOptions
from combsig.formats.gmns.fields import LINK_EXTRAS, NODE_EXTRAS
from combsig.formats.gmns.periods import DemandPeriod
from combsig.formats.gmns.sections import apply_segments, placed_segments, with_lanes
from combsig.formats.gmns.tables import Tables, config_value, first_text, own_settings
from combsig.formats.gmns.uses import Uses
from combsig.formats.gmns.vdf import vdf_values, with_link_types
from combsig.io.columns import LENGTH, SPEED
from combsig.io.layers import parse_crs
from combsig.io.tables import cell_fault
from combsig.model.geometry import ground_lengths
from combsig.model.labels import Array, as_label, join_list, match
from combsig.model.schema import LINKS, within_limits
from combsig.wording import quoted, some

WORKING_COLUMNS = ["gmns_id", "numbered_lanes", "shut_lanes", "no_u_turn"]  # of the links, and not the model's

_NOT_ROADS = r"(?i)walk|foot|path|bike|cycle|pedestrian|trail|steps|rail"
_DIRECTED = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_CONTROLS = {"yield": "priority", "stop": "priority", "4_stop": "all_way_stop", "roundabout": "roundabout"}
_SPELT = {"1": "signal", "0": "none", "no_control": "none", "stop_2_way": "stop", "stop_4_way": "4_stop"}
_NEXTA_CONTROLS = {"2": "yield", "3": "stop", "4": "4_stop", "5": "signal", "6": "signal", "7": "roundabout"}


class GmnsRoads(NamedTuple):
    """The links open to traffic, in the model's columns and units, and their segments.

    `gmns_id` is the id that movements use, and `numbered_lanes` counts the lanes as movements do.
    """

    links: gpd.GeoDataFrame
    segments: pd.DataFrame


def read_nodes(tables: Tables, crs: Any, notes: Notes) -> gpd.GeoDataFrame:
    """The nodes under the model's column names. `ctrl_type` and `node_type` stay, in lower case."""
    table = tables["node"]
    xy = table[["x_coord", "y_coord"]].to_numpy()
    points = np.asarray(shapely.points(np.nan_to_num(xy)))
    points[np.isnan(xy).any(axis=1)] = None
    coded = table["control_type"].map(_NEXTA_CONTROLS).where(table["ctrl_type"] == "")
    notes.counting(coded.count(), "node", "control_type gives the control of {}, in NeXTA's codes (5 is a signal).")
    control = (
        coded.astype(object).fillna(table["ctrl_type"]).map(str.lower).replace(_SPELT | {"signal_with_rtor": "signal"})
    )
    unknown = control[~control.isin(["", "none", "signal", *_CONTROLS])]
    text = f"The ctrl_type of {{}} is not known, and is left out ({', '.join(unknown.unique()[:5])})."
    notes.counting(len(unknown), "node", text, warn=True)
    nodes = table[["node_id", "name", "zone_id"]].assign(
        **{name: table[f"opt_{name}"] for name in NODE_EXTRAS},
        ctrl_type=control,
        node_type=table["node_type"].map(str.lower),
    )
    nodes["control"] = nodes["control"].mask(nodes["control"] == "", control.map(_CONTROLS).fillna(""))
    return gpd.GeoDataFrame(nodes, geometry=points, crs=_crs(tables, xy, crs, notes))


def read_roads(
    tables: Tables, nodes: gpd.GeoDataFrame, uses: Uses, period: DemandPeriod, options: GmnsOptions, notes: Notes
) -> GmnsRoads:
    """Read link.csv, with what its lanes, segments and types add."""
    stored = bool(own_settings(tables))
    table = _open_links(tables, uses, notes)
    lines = _lines(table, tables["geometry"])
    vdf = vdf_values(table, period, uses.classes, notes)
    metres, kmh = _units(tables, table, vdf["fftt"], _drawn(table, lines, nodes), options, notes)
    lanes = _lanes(table, tables["movement"], notes)
    saturation = table["capacity"].where(table["capacity"] != 0) * lanes.where(lanes > 0, 1)
    too_high = table["capacity"].between(TOP_LANE_CAPACITY, UNLIMITED_CAPACITY, "neither") & (lanes > 1) & (not stored)
    text = "capacity is for each lane, as GMNS defines it, but is too high for that on {}. Divide it by their lanes."
    notes.listing(table["link_id"][too_high & (table["kind"] != "connector")], "link", text, warn=True)
    counts = table[["obs_volume", "ref_volume"]].where(lambda volumes: volumes > 0) / period.hours
    columns = {
        "link_id": first_text(table, "opt_link_id", "link_id"),
        "from_node": table["from_node_id"],
        "to_node": table["to_node_id"],
        "name": table["name"],
        "kind": table["kind"],
        "length": (table["vdf_length_mi"].where(lambda miles: miles >= 0) * LENGTH["mi"]).fillna(
            table["length"] * metres
        ),
        "speed": (table["vdf_free_speed_mph"].where(lambda mph: mph > 0) * SPEED["mph"]).fillna(
            table["free_speed"] * kmh
        ),
        "lanes": lanes.where(table["opt_lanes_assumed"] != "1"),
        "capacity": vdf["cap"].fillna(saturation),
        **{name: vdf[name] for name in ("alpha", "beta", "toll")},
        "barred": table["barred"],
        "count": counts["obs_volume"].fillna(counts["ref_volume"]),
        "gmns_id": table["link_id"],
        "numbered_lanes": table["numbered_lanes"].fillna(lanes),
        "shut_lanes": table["shut_lanes"],
        "no_u_turn": table["non_uturn_flag"] == 1,
        **{name: table[f"opt_{name}"] for name in LINK_EXTRAS},
    }
    links = gpd.GeoDataFrame(columns, geometry=lines, crs=nodes.crs)
    peak = vdf["plf"].where(within_limits(LINKS["peak_hour_factor"], vdf["plf"]) & (vdf["plf"] != 1))
    for name, values in (("fftime", vdf["fftt"]), ("sat_flow", saturation), ("peak_hour_factor", peak)):
        links[name] = links[name].fillna(values)
    links = fill_by_class(links, notes)
    segments = placed_segments(tables, links, notes)
    if len(segments) and not stored:
        apply_segments(links, segments, kmh, uses, notes)
    shut = (uses.shut(links["barred"]) & ~uses.shut(table["barred"])) | (links["capacity"] == 0)
    notes.listing(links["link_id"][shut], "link", "Left out {} that a segment closes.", warn=True)
    limited = links["link_id"][~shut & (links["barred"].map(len) > 0)]
    notes.listing(limited, "link", "allowed_uses bars some classes from {}. A trip with no class is an ordinary car's.")
    links["barred"] = first_text(table.assign(barred=links["barred"].map(join_list)), "opt_barred", "barred")
    links["capacity"] *= vdf["plf"].fillna(1)
    return GmnsRoads(_both_ways(links[~shut], table[~shut], notes), segments)


def _open_links(tables: Tables, uses: Uses, notes: Notes) -> pd.DataFrame:
    """The rows of link.csv that some class may use, with their `kind` and the set of classes that are `barred`."""
    table, stored = with_link_types(tables["link"], tables, notes), bool(own_settings(tables))
    named, cells = table["facility_type"], table["allowed_uses"]
    table = table.assign(
        kind=named if stored else road_kinds(named),
        barred=uses.barred(cells.mask(pd.Series(stored, cells.index), "")),  # our own export has opt_barred
        numbered_lanes=table["lanes"],
    )
    table = with_lanes(table, tables, uses, notes)
    road = table["kind"] != "connector"
    path = (cells == "") & named.astype(str).str.contains(_NOT_ROADS)
    unstated = path & ~(table["capacity"] > 0)
    closed = (uses.shut(table["barred"]) & ~uses.reserved(cells)) | unstated | ((table["lanes"] == 0) & road)
    notes.listing(table["link_id"][closed], "link", "Left out {} closed to cars, such as footways and cycle paths.")
    if not stored:
        text = "Cars may use {} whose facility_type is not a road's, but which have a capacity and no allowed_uses."
        notes.listing(table["link_id"][path & ~closed], "link", text, warn=True)
        unknown = uses.unknown(cells) & ~closed
        text = f"Ordinary cars may use {{}} whose allowed_uses are not known ({some(map(quoted, cells[unknown]))})."
        notes.listing(table["link_id"][unknown], "link", text, warn=True)
    by_period = (table.filter(regex="^vdf_cap") > 0).any(axis=1)
    blocked = ~closed & road & (table["capacity"] == 0) & ~by_period & bool((table["capacity"] > 0).any())
    notes.listing(table["link_id"][blocked], "link", "Left out {} with a capacity of 0, as closed.", warn=True)
    if (closed | blocked).all():
        fix = "Check that it is the right file, and its allowed_uses and lanes."
        raise InputError(Fault("It has no link that is open to cars", fix, tables["link"].attrs["file"]))
    table = table[~closed & ~blocked]
    table.attrs = tables["link"].attrs
    return table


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
        json = texts.astype(str).str.match(r'\{.*"(Multi)?LineString"').to_numpy(dtype=bool)
        lines[json] = shapely.from_geojson(texts.to_numpy(dtype=object)[json], on_invalid="ignore")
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
    tables: Tables, table: pd.DataFrame, fftt: pd.Series, drawn: Array, options: GmnsOptions, notes: Notes
) -> tuple[float, float]:
    """The metres in a unit of `length`, and the km/h in one of `free_speed`."""

    def declared(quantity: str, column: str, key: str) -> str | None:
        places = {
            table.attrs["file"]: table.attrs["units"].get(column),
            "config.csv": config_value(tables, key),
            tables["settings"].attrs["file"]: config_value(tables, f"{quantity}_unit", "settings"),
        }
        return next((known_unit(quantity, unit, place) for place, unit in places.items() if unit), None)

    needed = table["length"].notna() & table["vdf_length_mi"].isna()
    if length := options["length_unit"]:
        length = known_unit("length", length)
    else:
        length = declared("length", "length", "long_length")
        if needed.any() and not own_settings(tables):
            length = settle_length_unit(table["length"], drawn, length, notes)
    if length is None and table["vdf_length_mi"].notna().any():
        length = "m"  # GMNS Plus
    if length is None and needed.any():
        fix = "Give --length-unit (m, km, ft or mi), or long_length in config.csv."
        raise InputError(Fault("The unit of length is not declared, and no lines show it", fix, table.attrs["file"]))
    if not (speed := options["speed_unit"] or declared("speed", "free_speed", "speed")):
        speed = "mph" if length in ("mi", "ft") else "km/h"
        if (table["free_speed"].notna() & table["vdf_free_speed_mph"].isna() & fftt.isna()).any():
            notes.warn(f"No unit of speed is declared, so {speed} is taken, to go with the lengths (--speed-unit).")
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
    ends = pd.MultiIndex.from_frame(table[["from_node_id", "to_node_id"]])
    doubtful = (table["directed"] == "") & table["dir_flag"].isin([0, 2]) & ~ends.swaplevel().isin(ends)
    text = "dir_flag may mean two-way for {} with no `directed`, read as one-way. Set `directed` to 0 if it does."
    notes.listing(table["link_id"][doubtful], "link", text, warn=True)
    back = links[~directed.astype(bool) & (links["from_node"] != links["to_node"])]
    back = back.assign(from_node=back["to_node"], to_node=back["from_node"], geometry=back.geometry.reverse())
    return pd.concat([links, back]).sort_index(kind="stable") if len(back) else links
