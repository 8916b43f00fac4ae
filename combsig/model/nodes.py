"""The nodes table: ids, zones and junction settings."""

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from combsig.arrays import Flags, Ints
from combsig.model.checking import InputTable
from combsig.model.labels import Ids, as_ids
from combsig.model.schema import NODES
from combsig.model.settings import Settings, default_of

TIMINGS = ("cycle", "lost_time", "min_green", "max_green")
_FLAGS = ("through", "locked", "inferred")


def read_nodes(nodes: InputTable) -> dict[str, Flags]:
    """Check the ids and find the zones. Returns which cells were worked out from others."""
    ids = nodes["node_id"]
    nodes.refuse_blanks("node_id")
    nodes.refuse_repeats([ids], "node_id", lambda i: f"node {ids[i]}", "Give each node its own id.")
    zones = nodes["zone_id"]
    fix = "Load each zone at one node, with connectors to the others, and leave zone_id empty elsewhere."
    nodes.refuse_repeats([zones], "zone_id", lambda i: f"zone {zones[i]}", fix)
    if no_zones := nodes.blank("zone_id").all():
        nodes["zone_id"] = ids
        nodes.note("no node has a zone_id, so every node is a zone with its own id.")
    for name in _FLAGS:
        nodes.fill(name)
    return {"zone_id": np.full(len(nodes), no_zones)}


def fill_junction_values(nodes: InputTable, settings: Settings) -> None:
    """Check each value only at the kind of junction that uses it: elsewhere exports often write 0."""
    signal, roundabout = nodes["control"] == "signal", nodes["control"] == "roundabout"
    nodes.check_limits(*TIMINGS, where=signal)
    for name, where in (("hcm_k", signal), ("hcm_i", signal), ("circulating_lanes", roundabout)):
        nodes.check_limits(name, where=where)
        nodes[name][nodes.blank(name)] = default_of(settings, name)


def zone_column(zones: Ids, positions: Ints) -> pd.Series:
    """The zones at these positions, with a null for -1."""
    return pd.Series(zones, dtype=str if zones.dtype == object else "Int64").reindex(positions).reset_index(drop=True)


def nodes_frame(nodes: InputTable, crs: CRS | None) -> gpd.GeoDataFrame:
    columns = {name: nodes[name] for name in NODES.names if name not in (*TIMINGS, "greens")}
    columns |= {name: nodes[name] == 1 for name in _FLAGS}
    is_zone = ~nodes.blank("zone_id")
    zones = zone_column(as_ids(nodes["zone_id"][is_zone]), np.where(is_zone, is_zone.cumsum() - 1, -1))
    table = nodes.to_frame(columns | {"zone_id": zones})
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(nodes["geometry"], crs=crs))
