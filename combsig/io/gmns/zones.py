"""Where trips start and end in a GMNS network, whose `zone_id` may only say which zone a node lies in."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.io.road_defaults import CONNECTOR_CAPACITY
from combsig.io.sources import Notes
from combsig.model.labels import as_labels

_CENTROIDS = ("centroid", "zone", "zone_centroid")
_MOST_CONNECTORS = 4


def place_zones(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, demand: pd.DataFrame | None, movements: pd.DataFrame, notes: Notes
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The links and nodes with each zone on one node, which routes do not cross if it is a centroid."""
    zones = nodes["zone_id"]
    if (zones == "0").sum() > 1:
        notes.counting((zones == "0").sum(), "node", "zone_id 0, on {}, is taken to mean no zone.")
        zones = zones.mask(zones == "0", "")
    named = set() if demand is None else set(as_labels(demand["origin"])) | set(as_labels(demand["destination"]))
    if not named <= set(zones) and named <= set(nodes["node_id"]):
        text = "The demand is keyed by node_id, as {} of it are in no zone_id. Trips load at those nodes."
        notes.listing(sorted(named - set(zones), key=lambda zone: (len(zone), zone)), "zone", text)
        zones = nodes["node_id"].where(nodes["node_id"].isin(named) | (nodes["node_id"] == zones), "")
    elif (zones == "").all():
        zones = nodes["node_id"].where(_edges(links, nodes), "")
        notes.listing(zones[zones != ""], "node", "No node has a zone_id, so zones are the {} at the network's edge.")
    centroid = _centroids(links, nodes, movements) & (zones != "")
    # Of the nodes that lie in a zone, its centroid loads it; failing that, the node that has the zone's own id.
    rank = 2 * centroid + (nodes["node_id"] == zones)
    best = rank == rank.groupby(zones).transform("max")
    loading = best & (best.groupby(zones).transform("sum") == 1)
    lying = nodes.assign(zone_id=zones)[(zones != "") & ~zones.isin(zones[loading])]
    through = nodes["through"].mask((nodes["through"] == "") & centroid & loading, "0")
    nodes = nodes.assign(zone_id=zones.where(loading, ""), through=through.mask(through == "", "1"))
    # Left without a class, the real road to an external node would be taken for a connector.
    links = links.assign(
        kind=links["kind"].mask((links["kind"] == "") & (nodes["node_type"] == "external").any(), "road")
    )
    ends = set(nodes["node_id"][centroid & loading & (nodes["node_type"] != "external")])
    links = links.assign(
        kind=links["kind"].mask(links["from_node"].isin(ends) | links["to_node"].isin(ends), "connector")
    )
    return _with_centroids(links, nodes, lying, notes) if len(lying) else (links, nodes)


def _edges(links: pd.DataFrame, nodes: pd.DataFrame) -> pd.Series:
    """Centroids and external nodes; and, in a network that marks the latter, any other dead ends."""
    marked = nodes["node_type"].isin([*_CENTROIDS, "external"])
    if not (nodes["node_type"] == "external").any():
        return marked
    ends = links[["from_node", "to_node"]].to_numpy()
    neighbours = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).groupby(0)[1].nunique()
    return marked | (nodes["node_id"].map(neighbours) == 1)


def _centroids(links: pd.DataFrame, nodes: pd.DataFrame, movements: pd.DataFrame) -> pd.Series:
    """Nodes that say they are, that only connectors reach, or whose movements are all U-turns."""
    roads = links[links["kind"] != "connector"]
    on_road = nodes["node_id"].isin(roads["from_node"]) | nodes["node_id"].isin(roads["to_node"])
    turning_back = movements.groupby("node_id")["u_turn"].all()
    closed = nodes["node_id"].isin(turning_back.index[turning_back.astype(bool)])
    return nodes["node_type"].isin(_CENTROIDS) | ~on_road | closed


def _with_centroids(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, lying: gpd.GeoDataFrame, notes: Notes
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """A new node amid each zone's nodes, joined to the nearest of them that are off motorways and signals."""
    fast = links[links["kind"].isin(["motorway", "motorway_link"])]
    awkward = (lying["ctrl_type"] == "signal") | lying["node_id"].isin([*fast["from_node"], *fast["to_node"]])
    new_nodes, connectors = [], []
    for zone, members in lying.assign(awkward=awkward).groupby("zone_id", sort=False):
        places = members.geometry.to_numpy()
        middle = shapely.centroid(shapely.multipoints(places[~shapely.is_missing(places)]))
        members = members.assign(away=shapely.distance(places, middle))
        members = members if members["awkward"].all() else members[~members["awkward"]]
        centroid = f"zone_{zone}"
        new_nodes.append({"node_id": centroid, "zone_id": zone, "through": "0", "geometry": middle})
        for node in members.sort_values(["away", "node_id"])["node_id"].head(_MOST_CONNECTORS):
            link = {"link_id": f"{centroid}_{node}", "kind": "connector", "fftime": 0.0, "capacity": CONNECTOR_CAPACITY}
            connectors += [link | {"from_node": a, "to_node": b} for a, b in ((centroid, node), (node, centroid))]
    text = f"Several nodes lie in each of {{}}, which get a loading node each, and {len(connectors) // 2} connectors."
    notes.counting(len(new_nodes), "zone", text)
    return _appended(links, connectors), _appended(nodes, new_nodes)


def _appended(table: gpd.GeoDataFrame, rows: list[dict[str, object]]) -> gpd.GeoDataFrame:
    added = pd.DataFrame(rows, index=[-1] * len(rows))  # -1: in no row of the file
    shapes = added.pop("geometry").tolist() if "geometry" in added else [None] * len(rows)
    return pd.concat([table, gpd.GeoDataFrame(added, geometry=shapes, crs=table.crs)])
