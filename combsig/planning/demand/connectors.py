"""Put zones into a model as nodes with connectors, and take them out again."""

import copy
from collections.abc import Sequence
from itertools import count, islice
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.model.labels import as_ids, as_labels
from combsig.model.model import Model
from combsig.planning.demand.placement import Zone
from combsig.planning.demand.roads import Roads

CONNECTOR_SPEED = 20.0  # km/h, as the crow flies
UNLIMITED = 99_999.0


def has_own_zones(model: Model) -> bool:
    """Whether zones were chosen. Where none were, every node stands for a zone of the same id."""
    nodes = model.nodes
    by_default = as_labels(nodes["zone_id"]).equals(as_labels(nodes["node_id"])) and nodes["through"].all()
    return not by_default or not model.demand.empty


def without_zones(model: Model) -> Model:
    """The bare roads: no demand, no zones, and none of the nodes that only connectors reach.

    A connector that is a signal's approach stands for a real street, so it stays.
    """
    links, nodes = model.links, model.nodes
    is_staged = links["stage"] != ""
    is_staged.iloc[model.turns["from_row"][model.turns["stage"] != ""]] = True
    roads = links[(links["kind"] != "connector") | is_staged]
    is_on_road = nodes["node_id"].isin([*roads["from_node"], *roads["to_node"]])
    centroids = nodes["node_id"][nodes["zone_id"].notna() & ~is_on_road]
    links = links[~links["from_node"].isin(centroids) & ~links["to_node"].isin(centroids)]
    nodes = nodes[~nodes["node_id"].isin(centroids)]
    is_stub = nodes["node_id"].map(links.groupby("from_node")["to_node"].nunique()).fillna(0) <= 1
    nodes = nodes.assign(zone_id=None, through=nodes["through"] | (nodes["zone_id"].notna() & is_stub))
    return model.replace(links=links, nodes=nodes, demand=None)


def with_zones(roads: Roads, zones: list[Zone], table: pd.DataFrame) -> Model:
    """The model with these zones. `table` has a row for each, with `zone_id` and any more columns for its node."""
    model = roads.model
    node_ids = _new_ids(model.nodes["node_id"], len(zones), "zone")
    points = shapely.points(np.array([zone.xy for zone in zones]) / roads.scale)
    centroids = table.assign(node_id=node_ids, through=False, geometry=points)
    connectors = pd.DataFrame(
        row
        for zone, node, point in zip(zones, node_ids, points, strict=True)
        for row in _connectors(roads, zone, node, point)
    )
    two_way = connectors.pop("two_way").to_numpy()
    connectors["link_id"] = _new_ids(model.links["link_id"], len(connectors), "connector")
    back = connectors[two_way].rename(columns={"from_node": "to_node", "to_node": "from_node"})
    back["geometry"] = shapely.reverse(back["geometry"].to_numpy())
    bare = copy.copy(model)
    bare.notes = [note for note in model.notes if "every node is a zone" not in note]
    return bare.replace(
        nodes=_appended(model.nodes.drop(columns="zone_id"), centroids.astype({"zone_id": object})),
        links=_appended(model.links, pd.concat([connectors, back]).sort_index(kind="stable")),
    )


def _connectors(roads: Roads, zone: Zone, centroid: Any, point: shapely.Point) -> list[dict[str, Any]]:
    rows = []
    for node in dict.fromkeys([*zone.entries, *zone.exits]):
        ends = [(centroid, point), (roads.model.nodes["node_id"].iloc[node], roads.model.nodes.geometry.iloc[node])]
        (tail, start), (head, end) = ends if node in zone.entries else ends[::-1]
        metres = round(float(np.hypot(*(zone.xy - roads.xy[node]))), 1)
        row = {"from_node": tail, "to_node": head, "two_way": node in zone.entries and node in zone.exits}
        row |= {"kind": "connector", "length": metres, "fftime": round(metres / CONNECTOR_SPEED * 60 / 1000, 4)}
        rows.append(row | {"capacity": UNLIMITED, "alpha": 0.0, "geometry": shapely.LineString([start, end])})
    return rows


def _new_ids(taken: pd.Series, how_many: int, word: str) -> Sequence[int | str]:
    """Numbers that follow the model's own, or labels where those are text or have no room above them."""
    ids = as_ids(taken)
    if ids.dtype != object and int(ids.max()) + how_many < 2**63:
        return range(int(ids.max()) + 1, int(ids.max()) + 1 + how_many)
    used = set(ids.tolist())
    return list(islice((label for n in count(1) if (label := f"{word}-{n}") not in used), how_many))


def _appended(old: gpd.GeoDataFrame, new: pd.DataFrame) -> gpd.GeoDataFrame:
    """Whole numbers and flags become nullable first, so that the new rows' blanks do not turn them into floats."""
    nullable = {"i": "Int64", "b": "boolean"}
    types = {
        name: nullable[dtype.kind] for name, dtype in old.dtypes.items() if dtype.kind in nullable and name not in new
    }
    return pd.concat([old.astype(types), gpd.GeoDataFrame(new, crs=old.crs)], ignore_index=True)
