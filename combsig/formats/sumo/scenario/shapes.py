"""The drawing of a model for SUMO: its lines in metres, and the shapes that a model has no need of."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from shapely.ops import substring

from combsig.arrays import Floats, Objects
from combsig.errors import Fault, InputError
from combsig.model.geometry import coordinates, on_earth
from combsig.network.streets import Streets

SAME_ARM = math.radians(25)  # lines that leave a node closer together than this are one arm of it
_BEARING_OVER_M = 15.0


def drawn_in_metres(streets: Streets, lengths: Floats) -> tuple[Floats, Objects, str]:
    """Each node's x and y, each link's line, and the projection if the model has a place on earth."""
    nodes, links = streets.model.nodes.geometry, streets.model.links.geometry
    if links.isna().any():
        problem = "SUMO builds its junctions from the shapes of the roads, and this model lacks coordinates"
        raise InputError(Fault(problem, "Give every node its x and y, or every link its line, and solve it again."))
    projection = ""
    if on_earth(links.crs):
        crs = own if (own := links.crs) and own.name.startswith("WGS 84 / UTM") else links.estimate_utm_crs()
        nodes, links, zone = nodes.to_crs(crs), links.to_crs(crs), str(crs.utm_zone)
        projection = f"+proj=utm +zone={zone[:-1]}{' +south' * (zone[-1] == 'S')} +ellps=WGS84 +datum=WGS84 +units=m"
    points, lines = coordinates(np.asarray(nodes)[streets.node_row]), np.asarray(links)[streets.link_row]
    if projection:
        return points, lines, projection
    # The unit of the coordinates is unknown, so the links' `lengths` set the scale.
    drawn = shapely.length(lines)
    known = (drawn > 0) & (lengths > 0)
    scale = float(np.median(lengths[known] / drawn[known])) if known.any() else 1.0
    return points * scale, shapely.transform(lines, lambda xy: xy * scale), ""


def bearing(line: shapely.LineString, *, at_end: bool) -> float:
    """Where a line lies as seen from one of its ends, in radians anticlockwise from east."""
    line = line.reverse() if at_end else line
    (x, y), there = line.coords[0], line.interpolate(_BEARING_OVER_M)
    return math.atan2(there.y - y, there.x - x) % math.tau


def apart(one: float, other: float) -> float:
    return abs((one - other + math.pi) % math.tau - math.pi)


def clear_bearing(wanted: float, taken: Sequence[float]) -> float:
    """The bearing wanted if no arm is near it, else the middle of the widest gap between the arms."""
    if all(apart(wanted, arm) >= SAME_ARM for arm in taken):
        return wanted
    arms = np.sort(taken)
    gaps = np.diff(arms, append=arms[0] + math.tau)
    return float(arms[gaps.argmax()] + gaps.max() / 2) % math.tau


def arms_of(bearings: Sequence[float]) -> list[float]:
    """One bearing for each arm, anticlockwise."""
    arms: list[float] = []
    for angle in sorted(bearings):
        if all(apart(angle, arm) >= SAME_ARM for arm in arms):
            arms.append(angle)
    return arms


def towards(centre: Floats, angle: float, distance: float) -> Floats:
    return np.asarray(centre + distance * np.array([math.cos(angle), math.sin(angle)]))


def stretch(line: shapely.LineString, start: float, end: float) -> list[Floats]:
    """The points of a line between two shares of its length."""
    part = substring(line, start, end, normalized=True) if line.length else line
    return list(shapely.get_coordinates(part))
