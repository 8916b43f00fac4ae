"""The nodes table: ids, zones and junction settings."""

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from combsig.arrays import Flags
from combsig.model.checking import InputTable, join_numbers, split_numbers
from combsig.model.labels import as_ids, map_distinct
from combsig.model.schema import LARGEST_NUMBER, NODES
from combsig.model.settings import Settings, default_of
from combsig.wording import listing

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
    _read_profiles(nodes)
    return {"zone_id": np.full(len(nodes), no_zones)}


def _read_profiles(nodes: InputTable) -> None:
    nodes["profile"] = map_distinct(nodes["profile"], lambda cell: join_numbers(split_numbers(cell) or ()))
    given = ~nodes.blank("profile")
    total = map_distinct(nodes["profile"], lambda cell: sum(split_numbers(cell) or ()), float)
    fix = "Give some part of the time a number above 0, or empty the cell for even departures."
    nodes.refuse(given & (total == 0), "profile", "the profile is all zeros", fix)
    nodes.refuse(total > LARGEST_NUMBER, "profile", "the profile's numbers are too large", "Use a larger unit.")
    if (idle := given & nodes.blank("zone_id")).any():
        nodes.note(f"profile has no effect at {listing(nodes['node_id'][idle], 'node')}, where no zone is loaded.")


def fill_junction_values(nodes: InputTable, settings: Settings) -> None:
    """Check each value only at the kind of junction that uses it: elsewhere exports often write 0."""
    signal, roundabout = nodes["control"] == "signal", nodes["control"] == "roundabout"
    nodes.check_limits(*TIMINGS, where=signal)
    for name, where in (("hcm_k", signal), ("hcm_i", signal), ("circulating_lanes", roundabout)):
        nodes.check_limits(name, where=where)
        nodes[name][nodes.blank(name)] = default_of(settings, name)


def nodes_frame(nodes: InputTable, crs: CRS | None) -> gpd.GeoDataFrame:
    columns = {name: nodes[name] for name in NODES.names if name not in (*TIMINGS, "greens")}
    columns |= {name: nodes[name] == 1 for name in _FLAGS}
    is_zone = ~nodes.blank("zone_id")
    zones = as_ids(nodes["zone_id"][is_zone])
    zone_ids = pd.Series(zones, index=is_zone.nonzero()[0], dtype=str if zones.dtype == object else "Int64")
    table = nodes.to_frame(columns | {"zone_id": zone_ids.reindex(pd.RangeIndex(len(nodes)))})
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(nodes["geometry"], crs=crs))
