"""Layers that draw a street as one line past its side streets, cut into links from junction to junction."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

from combsig.io.gis.topology import end_coordinates
from combsig.io.sources import Notes
from combsig.model.ground import ground_lengths
from combsig.model.headings import REVERSE
from combsig.model.labels import Array, as_labels

_TOUCHING = 0.2  # m
_PLAIN_TOUCHING = 1e-4  # of the usual line's length, when the unit of the coordinates is unknown
_BY_LENGTH = [name + side for name in ("length", "fftime", "toll") for side in ("", REVERSE)]


def ends_on_other_lines(links: gpd.GeoDataFrame) -> int:
    """At how many places a line ends against the middle of another."""
    return len(_places_along(links, np.unique(end_coordinates(links), axis=0))["point"].unique())


def split_at_junctions(links: gpd.GeoDataFrame, notes: Notes) -> gpd.GeoDataFrame:
    """Cut each line where another ends on it or shares a vertex with it. The parts of link 7 are 7_1, 7_2 and so on."""
    xy, line = shapely.get_coordinates(links.geometry.array, return_index=True)
    vertices = pd.DataFrame(xy).assign(line=line).drop_duplicates()[[0, 1]]
    junctions = np.unique(np.vstack([end_coordinates(links), vertices[vertices.duplicated()]]), axis=0)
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
    lines, points = _whole_lines(links), shapely.points(xy[np.isfinite(xy).all(axis=1)])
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
    places = places[np.minimum(along, shapely.length(lines[line]) - along) > 2 * reach].sort_values(["line", "along"])
    return places[~(places.groupby("line")["along"].diff() <= 2 * reach)]
