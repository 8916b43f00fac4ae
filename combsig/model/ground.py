"""True distances on the ground, in any coordinate reference system."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from combsig.model.labels import Array

_EARTH = Geod(ellps="WGS84")


def on_earth(crs: CRS | None) -> bool:
    """Whether coordinates in this CRS say where they are. A site grid or an undefined one does not."""
    if crs is None or crs.name.lower().startswith("undefined"):
        return False
    return crs.is_geographic or crs.is_projected


def to_degrees(xy: Array, crs: Any) -> tuple[Array, Array]:
    """Longitude and latitude on the CRS's own datum, which needs no grid files and is exact enough for lengths."""
    own = crs.geodetic_crs
    target = own if own is not None and own.axis_info[0].unit_name == "degree" else "EPSG:4326"
    if crs == target:
        return xy[:, 0], xy[:, 1]
    try:
        # Lists, because pyproj mistakes an array of one element for a scalar.
        x, y = (xy[:, 0].tolist(), xy[:, 1].tolist()) if len(xy) == 1 else (xy[:, 0], xy[:, 1])
        lon, lat = Transformer.from_crs(crs, target, always_xy=True).transform(x, y)
    except ProjError:
        return np.full(len(xy), np.nan), np.full(len(xy), np.nan)
    return np.asarray(lon), np.asarray(lat)


def ground_lengths(lines: Array, crs: CRS | None) -> Array:
    """The length of each LineString in metres on the ellipsoid; NaN without a line or a CRS."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    if not on_earth(crs) or not len(xy):
        return np.full(len(lines), np.nan)
    steps = np.asarray(_EARTH.line_lengths(*to_degrees(xy, crs)))
    within = line[1:] == line[:-1]
    lengths = np.bincount(line[1:][within], steps[within], len(lines))
    return np.where(shapely.is_missing(lines), np.nan, lengths)


def in_metres(xy: Array, crs: CRS | None) -> Array:
    """Points in a space where short straight distances are ground metres; unchanged without a CRS."""
    if not on_earth(crs):
        return xy
    lon, lat = np.radians(to_degrees(xy, crs))
    radius = _EARTH.a / np.sqrt(1 - _EARTH.es * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), radius * (1 - _EARTH.es) * np.sin(lat)])
