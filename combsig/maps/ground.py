"""What there is to draw of a result, and how its coordinates relate to the ground."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Transformer

if TYPE_CHECKING:
    from combsig.model.results import Solution

Extent = tuple[float, float, float, float]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Ground(NamedTuple):
    """The size of one unit of x and of y at a map's centre: in metres if `measured`, else in plain coordinates."""

    per_x: float
    per_y: float
    measured: bool
    north: float | None = None  # Degrees clockwise from the top of the map.


def has_shape(geometry: Any) -> Flags:
    shapes = np.asarray(geometry)
    return np.asarray(~(shapely.is_missing(shapes) | shapely.is_empty(shapes)))


def can_be_mapped(solution: Solution) -> bool:
    return bool(solution.model.has_geometry and has_shape(solution.links.geometry).any())


def roads(solution: Solution) -> Flags:
    """Which links are not connectors. A sketch that is all connectors has nothing else to show, so they count."""
    real = np.asarray(solution.links["kind"] != "connector")
    return real if real.any() else ~real


def shown_links(solution: Solution, *, connectors: bool = False) -> Flags:
    return has_shape(solution.links.geometry) & (roads(solution) | connectors)


def ground_at(solution: Solution, x: float, y: float) -> Ground:
    crs = solution.links.crs
    if crs is not None and (crs.is_projected or crs.is_geographic):
        step = 1e-4 if crs.is_geographic else 10.0
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        lon, lat = to_degrees.transform([x, x + step, x], [y, y, y + step])
        azimuths, _, metres = crs.get_geod().inv([lon[0]] * 2, [lat[0]] * 2, lon[1:], lat[1:])
        if all(0 < distance < math.inf for distance in metres):
            return Ground(metres[0] / step, metres[1] / step, True, -azimuths[1])
    return _ground_from_lengths(solution)


def _ground_from_lengths(solution: Solution) -> Ground:
    """Without a CRS the scale is known only if the stated lengths keep in step with the lines as drawn."""
    drawn = shapely.length(np.asarray(solution.links.geometry))
    stated = solution.links["length_m"].to_numpy(dtype=float)
    known = (drawn > 0) & (stated > 0) & roads(solution)
    if known.any():
        low, middle, high = np.percentile(stated[known] / drawn[known], [25, 50, 75])
        if high < 1.15 * low:
            return Ground(float(middle), float(middle), True)
    return Ground(1.0, 1.0, False)
