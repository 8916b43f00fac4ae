"""What there is to draw of a result, and how its coordinates relate to the ground. It loads no matplotlib."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from combsig.arrays import Flags, Ints, Objects
from combsig.model.labels import match
from combsig.results.result import Result


class MapScale(NamedTuple):
    """The size of one unit of x and of y at a map's centre: in metres if `measured`, else in plain coordinates."""

    per_x: float
    per_y: float
    measured: bool
    north: float | None = None  # Degrees clockwise from the top of the map.


def has_shape(geometry: Any) -> Flags:
    shapes = np.asarray(geometry)
    return np.asarray(~(shapely.is_missing(shapes) | shapely.is_empty(shapes)))


def can_be_mapped(result: Result) -> bool:
    return bool(result.model.has_geometry and has_shape(result.links.geometry).any())


def roads(result: Result) -> Flags:
    """Which links are not connectors. A sketch that is all connectors has nothing else to show, so they count."""
    real = np.asarray(result.links["kind"] != "connector")
    return real if real.any() else ~real


def shown_links(result: Result, *, connectors: bool = False) -> Flags:
    return has_shape(result.links.geometry) & (roads(result) | connectors)


def links_at(result: Result, nodes: Collection[Any]) -> Ints:
    """The rows of the links that start or end at these nodes."""
    return np.flatnonzero(result.links["from_node"].isin(nodes) | result.links["to_node"].isin(nodes))


def driving_side(result: Result) -> int:
    """1 where traffic keeps to the right, and -1 to the left."""
    return -1 if result.model.settings.driving_side == "left" else 1


def link_directions(links: pd.DataFrame) -> Objects:
    """`Eastbound, to Mill Lane`: which way each link runs, and another street that it meets at its end."""
    met: dict[Any, dict[str, None]] = defaultdict(dict)
    streets = links[(links["kind"] != "connector") & (links["name"] != "")]
    for end in ("to_node", "from_node"):
        for node, name in zip(streets[end].tolist(), streets["name"].tolist(), strict=True):
            met[node][name] = None
    lines = np.asarray(links["geometry"])
    first, last = (shapely.get_point(lines, at) for at in (0, -1))
    east, north = (along(last) - along(first) for along in (shapely.get_x, shapely.get_y))
    if (crs := getattr(links, "crs", None)) and crs.is_geographic:
        east = east * np.cos(np.radians(shapely.get_y(first)))
    ways = np.select(
        [east > abs(north), -east > abs(north), north > 0, north < 0],
        ["Eastbound", "Westbound", "Northbound", "Southbound"],
        "",
    )
    found = []
    for way, own, start, node in zip(ways, links["name"], links["from_node"], links["to_node"], strict=True):
        other = next((name for name in met[node] if name != own), "")
        found.append(f"{way}{f', to {other}' * bool(other)}" if way else f"From node {start} to {other or node}")
    return np.array(found, object)


def at_junctions(table: pd.DataFrame, junctions: pd.DataFrame) -> pd.DataFrame:
    """A table with a `node_id`, given the name and the place of each row's junction."""
    at = junctions.iloc[match(table["node_id"], junctions["node_id"])]
    return table.assign(name=at["name"].to_numpy(), geometry=at["geometry"].to_numpy())


def map_scale(result: Result, bounds: Any) -> MapScale:
    """The scale in the middle of (west, south, east, north), measured on the CRS's ellipsoid if there is one."""
    x, y = np.reshape(bounds, (2, 2)).mean(axis=0)
    crs = result.links.crs
    if crs is not None and (crs.is_projected or crs.is_geographic) and (ellipsoid := crs.get_geod()):
        step = 1e-4 if crs.is_geographic else 10.0
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        lon, lat = to_degrees.transform([x, x + step, x], [y, y, y + step])
        azimuths, _, metres = ellipsoid.inv([lon[0]] * 2, [lat[0]] * 2, lon[1:], lat[1:])
        if all(0 < distance < math.inf for distance in metres):
            return MapScale(metres[0] / step, metres[1] / step, True, -azimuths[1])
    return _scale_from_lengths(result)


def _scale_from_lengths(result: Result) -> MapScale:
    """Without a CRS the scale is known only if the stated lengths keep in step with the lines as drawn."""
    drawn = shapely.length(np.asarray(result.links.geometry))
    stated = result.links["length_m"].to_numpy(dtype=float)
    known = (drawn > 0) & (stated > 0) & roads(result)
    if known.any():
        low, middle, high = np.percentile(stated[known] / drawn[known], [25, 50, 75])
        if high < 1.15 * low:
            return MapScale(float(middle), float(middle), True)
    return MapScale(1.0, 1.0, False)
