"""The nodes of a line layer: those that are given, and new ones wherever else lines end."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from combsig.io.cells import cell_fault
from combsig.io.sources import Notes, stop_on
from combsig.model.ground import in_metres
from combsig.model.labels import Array, as_labels
from combsig.model.shapes import line_ends

_SAME_PLACE = 0.1  # of the snapping tolerance
_PLAIN_TOLERANCE = 1e-4  # of the network's width, at most, when the unit of the coordinates is unknown
ENDS = ("from_node", "to_node")


def end_coordinates(links: gpd.GeoDataFrame) -> Array:
    """Every line's start, and then every line's end; NaN where there is no line."""
    lines = links.geometry.to_numpy().copy()
    parted = shapely.get_num_geometries(lines) > 1
    lines[parted] = shapely.line_merge(lines[parted], directed=True)
    return np.vstack(line_ends(lines))


def end_points(links: gpd.GeoDataFrame) -> Array:
    """The same, where straight distances are metres."""
    return in_metres(end_coordinates(links), links.crs)


def linked(count: int, pairs: Array) -> Array:
    """A group number for each of `count` things, the same for those that `pairs` join."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def gather(points: Array, within: float) -> Array:
    """A number for each point, the same for those that lie within a distance of each other."""
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    distinct, first, which = np.unique(points[placed], axis=0, return_index=True, return_inverse=True)
    near = placed[first][KDTree(distinct).query_pairs(within, output_type="ndarray")]
    return linked(len(points), np.vstack([near, np.column_stack([placed, placed[first][which.ravel()]])]))


def join_ends(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, tolerance: float, notes: Notes, *, all_given: bool
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Name every link's ends, adding nodes where needed. With `all_given`, an unknown node id is left as a fault."""
    ids = np.concatenate([as_labels(links[end]) if end in links else [""] * len(links) for end in ENDS]).astype(object)
    xy, points, unnamed = end_coordinates(links), end_points(links), ids == ""
    placed = np.isfinite(points).all(axis=1)
    fix = "Draw it, or map from_node and to_node."
    rows = dict.fromkeys(np.tile(links.index, 2)[unnamed & ~placed].tolist())
    stop_on(cell_fault(links, row, "geometry", "This link has no line to find its ends from", fix) for row in rows)
    if not all_given:
        nodes = _with_new(nodes, ids[~unnamed], xy[~unnamed], "that the links name", notes)
    if unnamed.any():
        if links.crs is None:
            tolerance = min(tolerance, _PLAIN_TOLERANCE * np.ptp(points[placed], axis=0).max())
        ids[unnamed] = _snapped(points[unnamed], np.tile(np.arange(len(links)), 2)[unnamed], nodes, tolerance, notes)
        nodes = _with_new(nodes, ids[unnamed], xy[unnamed], "where lines end", notes)
    return links.assign(**dict(zip(ENDS, np.split(ids, 2), strict=True))), nodes


def _snapped(points: Array, line: Array, nodes: gpd.GeoDataFrame, tolerance: float, notes: Notes) -> Array:
    """The node at each end. Ends that meet share one, and a loose end joins the nearest others within the tolerance."""
    place = gather(points, _SAME_PLACE * tolerance)
    loose = np.flatnonzero(np.bincount(place)[place] == 1)
    joins = []
    for end, near in zip(loose, KDTree(points).query_ball_point(points[loose], tolerance), strict=True):
        own = place[line == line[end]]
        if others := [other for other in near if place[other] not in own]:
            joins.append((place[end], place[min(others, key=lambda o: float(np.linalg.norm(points[o] - points[end])))]))
    place = linked(place.max() + 1, np.array(joins, dtype=int))[place]
    notes.counting(len(joins), "loose end", f"Joined {{}} to lines that end within {tolerance:.3g} m.")
    known = as_labels(nodes["node_id"])
    first = (
        max((int(label) for label in known if label.isascii() and label.isdigit() and len(label) < 18), default=0) + 1
    )
    names = _given_nodes(points[np.unique(place, return_index=True)[1]], nodes, tolerance)
    names[names == ""] = [str(first + i) for i in range((names == "").sum())]
    return np.asarray(names[place])


def _given_nodes(places: Array, nodes: gpd.GeoDataFrame, tolerance: float) -> Array:
    """The id of the given node at each place, or "". A node names only the place nearest to it."""
    names = np.full(len(places), "", dtype=object)
    xy, node = shapely.get_coordinates(nodes.geometry.array, return_index=True)
    if len(xy):
        away, nearest = KDTree(places).query(in_metres(xy, nodes.crs))
        claims = pd.DataFrame({"away": away, "place": nearest, "id": as_labels(nodes["node_id"]).to_numpy()[node]})
        claims = claims[away <= tolerance].sort_values(["away", "id"]).drop_duplicates("place")
        names[claims["place"]] = claims["id"]
    return names


def _with_new(nodes: gpd.GeoDataFrame, ids: Array, xy: Array, which: str, notes: Notes) -> gpd.GeoDataFrame:
    ends = pd.DataFrame(xy).groupby(ids, sort=False).median()
    ends = ends[~ends.index.isin(as_labels(nodes["node_id"]))]
    notes.counting(len(ends), "node", f"Made {{}} {which}.")
    if ends.empty:
        return nodes
    points = gpd.GeoSeries(shapely.points(ends.fillna(0).to_numpy())).where(ends[0].notna().to_numpy(), None)
    added = gpd.GeoDataFrame({"node_id": ends.index}, geometry=points.array, crs=nodes.crs)
    added.index = pd.Index([-1] * len(added))  # in no row of the file
    return pd.concat([nodes.astype({"node_id": object}), added]) if len(nodes) else added
