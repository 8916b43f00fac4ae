"""The topology of a line layer: where lines are split, the nodes at their ends, and the junctions at signal points."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.ops import substring

from combsig.arrays import Flags
from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, stop_on
from combsig.io.tables import cell_fault
from combsig.model.geometry import coordinates, ground_lengths, in_metres, line_ends
from combsig.model.labels import Array, as_labels, match
from combsig.model.model import Model
from combsig.model.schema import REVERSE

_SAME_PLACE = 0.1  # of the snapping tolerance
_PLAIN_TOLERANCE = 1e-4  # of the network's width, at most, when the unit of the coordinates is unknown
ENDS = ("from_node", "to_node")

_TOUCHING = 0.2  # m
_PLAIN_TOUCHING = 1e-4  # of the usual line's length, when the unit of the coordinates is unknown
_BY_LENGTH = [name + side for name in ("length", "fftime", "toll") for side in ("", REVERSE)]

_SIGNAL_REACH = 40.0  # m from a point to its junction
_ONE_JUNCTION = 30.0  # m of road between two nodes of one signal


def _end_coordinates(links: gpd.GeoDataFrame) -> Array:
    """Every line's start, and then every line's end; NaN where there is no line."""
    lines = links.geometry.to_numpy().copy()
    parted = shapely.get_num_geometries(lines) > 1
    lines[parted] = shapely.line_merge(lines[parted], directed=True)
    return np.vstack(line_ends(lines))


def end_points(links: gpd.GeoDataFrame) -> Array:
    """The same, where straight distances are metres."""
    return in_metres(_end_coordinates(links), links.crs)


def _components(count: int, pairs: Array) -> Array:
    """A group number for each of `count` things, the same for those that `pairs` join."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def cluster(points: Array, within: float) -> Array:
    """A number for each point, the same for those that lie within a distance of each other."""
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    distinct, first, which = np.unique(points[placed], axis=0, return_index=True, return_inverse=True)
    near = placed[first][KDTree(distinct).query_pairs(within, output_type="ndarray")]
    return _components(len(points), np.vstack([near, np.column_stack([placed, placed[first][which.ravel()]])]))


def join_ends(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, tolerance: float, notes: Notes, *, all_given: bool
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Name every link's ends, adding nodes where needed. With `all_given`, an unknown node id is left as a fault."""
    ids = np.concatenate([as_labels(links[end]) if end in links else [""] * len(links) for end in ENDS]).astype(object)
    xy, points, unnamed = _end_coordinates(links), end_points(links), ids == ""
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
    place = cluster(points, _SAME_PLACE * tolerance)
    loose = np.flatnonzero(np.bincount(place)[place] == 1)
    nearby, joins = np.asarray(KDTree(points).query_ball_point(points[loose], tolerance)), []
    for end, near in zip(loose, nearby, strict=True):
        own = place[line == line[end]]
        if others := [other for other in near if place[other] not in own]:
            joins.append((place[end], place[min(others, key=lambda o: float(np.linalg.norm(points[o] - points[end])))]))
    place = _components(place.max() + 1, np.array(joins, dtype=int))[place]
    notes.counting(len(joins), "loose end", f"Joined {{}} to lines that end within {tolerance:.3g} m.")
    first = next_number(nodes["node_id"])
    names = _given_nodes(points[np.unique(place, return_index=True)[1]], nodes, tolerance)
    names[names == ""] = [str(first + i) for i in range((names == "").sum())]
    return np.asarray(names[place])


def next_number(ids: pd.Series) -> int:
    """The number after the highest of these ids."""
    return max((int(n) for n in as_labels(ids) if n.isascii() and n.isdigit() and len(n) < 18), default=0) + 1


def is_drawn_once(links: gpd.GeoDataFrame) -> bool:
    """Whether few lines have another that runs back between the same ends."""
    start, end = np.split(cluster(end_points(links), 0.0), 2)
    return bool(pd.MultiIndex.from_arrays([start, end]).isin(pd.MultiIndex.from_arrays([end, start])).mean() < 0.25)


def drawn_both_ways(links: gpd.GeoDataFrame) -> Flags:
    """The lines that another retraces in the opposite direction."""
    shapes = links.geometry.to_numpy()
    ahead, back = pd.Series(shapely.to_wkb(shapes)), pd.Series(shapely.to_wkb(shapely.reverse(shapes)))
    return (back.isin(ahead.dropna()) & (ahead != back)).to_numpy()


def _given_nodes(places: Array, nodes: gpd.GeoDataFrame, tolerance: float) -> Array:
    """The id of the given node at each place, or "". A node names only the place nearest to it."""
    names = np.full(len(places), "", dtype=object)
    xy, node = shapely.get_coordinates(nodes.geometry.to_numpy(), return_index=True)
    if len(xy):
        away, nearest = KDTree(places).query(in_metres(xy, nodes.crs))
        claims = pd.DataFrame({"away": away, "place": nearest, "id": as_labels(nodes["node_id"]).to_numpy()[node]})
        claims = claims[claims["away"] <= tolerance].sort_values(["away", "id"]).drop_duplicates("place")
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


def ends_on_other_lines(links: gpd.GeoDataFrame) -> int:
    """At how many places a line ends against the middle of another."""
    return len(_places_along(links, np.unique(_end_coordinates(links), axis=0))["point"].unique())


def split_at_junctions(links: gpd.GeoDataFrame, notes: Notes) -> gpd.GeoDataFrame:
    """Cut each line where another ends on it or shares a vertex with it. The parts of link 7 are 7_1, 7_2 and so on."""
    xy, line = shapely.get_coordinates(links.geometry.to_numpy(), return_index=True)
    vertices = pd.DataFrame(xy).assign(line=line).drop_duplicates()[[0, 1]]
    junctions = np.unique(np.vstack([_end_coordinates(links), vertices[vertices.duplicated()]]), axis=0)
    cuts = _places_along(links, junctions).groupby("line")["along"].unique()
    if cuts.empty:
        return links
    ids = as_labels(links["link_id"]) if "link_id" in links else links.index.astype(str)
    pieces = []
    for row, (link, shape) in enumerate(zip(ids, _whole_lines(links), strict=True)):
        if row not in cuts.index:
            pieces.append((row, link, shape, 1.0))
            continue
        for part, (start, end) in enumerate(pairwise([0, *sorted(cuts[row]), shape.length]), start=1):
            pieces.append((row, link and f"{link}_{part}", substring(shape, start, end), (end - start) / shape.length))
    rows, names, shapes, shares = map(list, zip(*pieces, strict=True))
    split = links.iloc[rows].reset_index(drop=True).assign(link_id=names).set_geometry(shapes, crs=links.crs)
    for name in split.columns.intersection(_BY_LENGTH):
        split[name] = pd.to_numeric(split[name], errors="coerce") * shares
    split.attrs = links.attrs | {"rows": "none"}
    notes.counting(len(cuts), "line", "Cut {} where others end on them or share a vertex; split = false keeps them.")
    return split


def _whole_lines(links: gpd.GeoDataFrame) -> Array:
    lines = links.geometry.to_numpy().copy()
    parted = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[parted] = shapely.line_merge(lines[parted], directed=True)
    return np.asarray(lines)


def _places_along(links: gpd.GeoDataFrame, xy: Array) -> pd.DataFrame:
    """Each point that touches a line away from its ends, with the line's position and how far along it the point is."""
    lines, points = _whole_lines(links), np.asarray(shapely.points(xy[np.isfinite(xy).all(axis=1)]))
    lines[(shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING) | ~(shapely.length(lines) > 0)] = None
    drawn = lines[~shapely.is_missing(lines)]
    if not len(drawn):
        return pd.DataFrame(columns=["point", "line", "along"])
    reach = _PLAIN_TOUCHING * np.median(shapely.length(drawn))
    if links.crs:
        reach = _TOUCHING * np.median(shapely.length(drawn) / ground_lengths(drawn, links.crs))
    point, line = shapely.STRtree(lines).query(points, predicate="dwithin", distance=reach)
    along = shapely.line_locate_point(lines[line], points[point])
    places = pd.DataFrame({"point": point, "line": line, "along": along})
    inner: Flags = np.minimum(along, shapely.length(lines[line]) - along) > 2 * reach
    places = places[inner].sort_values(["line", "along"])
    repeated: Flags = places.groupby("line")["along"].diff().to_numpy() <= 2 * reach
    return places[~repeated]


def signal_nodes(model: Model, points: gpd.GeoDataFrame, notes: Notes) -> pd.Series:
    """For each signalled node's id, the id of its signal's first node."""
    if model.crs is None:
        problem = "Signal points cannot be matched to junctions without a CRS"
        raise InputError(Fault(problem, "Give the links' CRS with --crs.", points.attrs["file"]))
    roads, ids = model.links[model.links["kind"] != "connector"], model.nodes["node_id"]
    ends = np.column_stack([match(roads[end], ids) for end in ("from_node", "to_node")])
    arms = np.bincount(np.unique(np.sort(ends, axis=1), axis=0).ravel(), minlength=len(ids))
    junctions = np.flatnonzero((arms >= 3) & model.nodes.geometry.notna().to_numpy())
    shapes = (points.to_crs(model.crs) if points.crs else points).geometry.to_numpy()
    xy = in_metres(coordinates(shapely.centroid(shapes)), model.crs)
    places = in_metres(coordinates(model.nodes.geometry.to_numpy()[junctions]), model.crs)
    away, nearest = map(np.asarray, KDTree(places).query(xy[np.isfinite(xy).all(axis=1)]))
    signalled = np.unique(junctions[nearest[away <= _SIGNAL_REACH]])
    short = np.isin(ends, signalled).all(axis=1) & (roads["length"] <= _ONE_JUNCTION).to_numpy()
    group = _components(len(ids), ends[short])[signalled]
    labels = ids.iloc[signalled].groupby(group).transform("first").set_axis(ids.iloc[signalled])
    used = int((away <= _SIGNAL_REACH).sum())
    notes.counting(used, "signal point", f"Matched {{}} to {labels.nunique():,} junctions ({len(labels):,} nodes).")
    notes.counting(
        len(points) - used, "signal point", f"Left out {{}} over {_SIGNAL_REACH:g} m from any junction.", warn=True
    )
    return labels
