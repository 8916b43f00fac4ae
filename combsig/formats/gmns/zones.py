"""Where each zone's trips load, and whether routes may pass through there."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from combsig.formats._common import CONNECTOR_CAPACITY, Notes
from combsig.formats.gmns.tables import loose_numbers
from combsig.model.labels import as_labels, match

_CENTROIDS = ("centroid", "zone", "zone_centroid")
_MAX_CONNECTORS = 4
_FEW = 0.1  # of the links at zones may join two of them, if they are centroids


def place_zones(
    links: gpd.GeoDataFrame,
    nodes: gpd.GeoDataFrame,
    demand: pd.DataFrame | None,
    movements: pd.DataFrame,
    first_through: float,
    notes: Notes,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The links and nodes with each zone on one node, which routes do not cross if it is a centroid."""
    zones = nodes["zone_id"]
    if (zones == "0").sum() > 1:
        notes.counting((zones == "0").sum(), "node", "zone_id 0, on {}, is taken to mean no zone.")
        zones = zones.mask(zones == "0", "")
    named = set() if demand is None else set(as_labels(demand["origin"])) | set(as_labels(demand["destination"]))
    if not named <= set(zones) and named <= set(nodes["node_id"]):
        text = "The demand is keyed by node_id, as {} of it are in no zone_id. Trips load at those nodes."
        notes.listing(sorted(named - set(zones), key=lambda zone: (len(zone), zone)), "zone", text, warn=True)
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
    crossed = loading & (zones != "") & (through == "") & _lead_on(links, nodes)
    if first_through > 0:
        through = through.mask(loose_numbers(nodes["node_id"]) < first_through, "0")
        through = through.mask(loading & (loose_numbers(nodes["node_id"]) >= first_through), "1")
    elif _come_first(links, nodes, zones):
        through = through.mask(crossed, "0")
        text = "Routes do not pass through {}: as the first nodes, with their own ids as zone_id, they are centroids."
        notes.counting(crossed.sum(), "zone", text)
    elif (zones == "").any():
        text = "Routes may pass through {}. If they are centroids, give them the node_type `centroid`."
        notes.listing(zones[crossed], "zone", text, warn=True)
    nodes = nodes.assign(zone_id=zones.where(loading, ""), through=through.mask(through == "", "1"))
    # Left without a class, the real road to an external node would be taken for a connector.
    links = links.assign(
        kind=links["kind"].mask((links["kind"] == "") & ("external" in set(nodes["node_type"])), "road")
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
    return marked | (_neighbours(links, nodes) == 1)


def _neighbours(links: pd.DataFrame, nodes: pd.DataFrame) -> pd.Series:
    ends = links[["from_node", "to_node"]].to_numpy()
    return nodes["node_id"].map(pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).groupby(0)[1].nunique())


def _lead_on(links: pd.DataFrame, nodes: pd.DataFrame) -> pd.Series:
    """The nodes that a route could enter from one neighbour and leave for another."""
    both = nodes["node_id"].isin(links["from_node"]) & nodes["node_id"].isin(links["to_node"])
    return both & (_neighbours(links, nodes) > 1)


def _come_first(links: pd.DataFrame, nodes: pd.DataFrame, zones: pd.Series) -> bool:
    """Whether zones are numbered as GMNS Plus numbers centroids, and the roads hang together without them."""
    zone, number = (zones != "").to_numpy(), loose_numbers(nodes["node_id"])
    first = zone[: zone.sum()].all() or number[zone].max() < number[~zone].min()
    if zone.all() or not first or ((nodes["node_id"] != zones) | (nodes["ctrl_type"] == "signal"))[zone].any():
        return False
    tail, head = (match(links[end], nodes["node_id"]) for end in ("from_node", "to_node"))
    at_zones = zone[tail].astype(int) + zone[head]

    def pieces(kept: np.ndarray) -> int:
        graph = coo_array((np.ones(kept.sum()), (tail[kept], head[kept])), shape=(len(nodes), len(nodes)))
        return len(np.unique(connected_components(graph, directed=False)[1][~zone]))

    known = (tail >= 0) & (head >= 0)
    return bool(
        (at_zones == 2).sum() <= _FEW * (at_zones > 0).sum() and pieces(known & (at_zones == 0)) == pieces(known)
    )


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
    new_nodes: list[dict[str, object]] = []
    connectors: list[dict[str, object]] = []
    for zone, members in lying.assign(awkward=awkward).groupby("zone_id", sort=False):
        places = members.geometry.to_numpy()
        middle = shapely.centroid(shapely.multipoints(places[~shapely.is_missing(places)]))
        members = members.assign(away=shapely.distance(places, middle))
        members = members if members["awkward"].all() else members[~members["awkward"]]
        centroid = f"zone_{zone}"
        new_nodes.append({"node_id": centroid, "zone_id": zone, "through": "0", "geometry": middle})
        for node in members.sort_values(["away", "node_id"])["node_id"].head(_MAX_CONNECTORS):
            link = {"link_id": f"{centroid}_{node}", "kind": "connector", "fftime": 0.0, "capacity": CONNECTOR_CAPACITY}
            connectors += [link | {"from_node": a, "to_node": b} for a, b in ((centroid, node), (node, centroid))]
    text = f"Several nodes lie in each of {{}}, which get a loading node each, and {len(connectors) // 2} connectors."
    notes.counting(len(new_nodes), "zone", text, warn=True)
    return _appended(links, connectors), _appended(nodes, new_nodes)


def _appended(table: gpd.GeoDataFrame, rows: list[dict[str, object]]) -> gpd.GeoDataFrame:
    added = pd.DataFrame(rows, index=[-1] * len(rows))  # -1: in no row of the file
    shapes = added.pop("geometry").to_numpy() if "geometry" in added else np.full(len(rows), None)
    return pd.concat([table, gpd.GeoDataFrame(added, geometry=shapes, crs=table.crs)])
