"""The area to import, its country and its driving side."""

import math
from collections import Counter
from collections.abc import Iterable
from importlib.resources import files
from importlib.util import find_spec
from itertools import chain, count, pairwise
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from combsig.arrays import Floats, Ints
from combsig.errors import Fault, InputError, require
from combsig.formats import Side
from combsig.formats.osm.extract import Extract, Way
from combsig.model.schema import MAIN_ROADS
from combsig.options import BOX_FIX

ARM_M = 50.0  # of a main road, that are kept beyond its last junction in the area
_METRES_A_DEGREE = 111_200.0
_KEEP_LEFT = """
    AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC LK LS MO MS
    MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW
"""


def read_area(bbox: str | Iterable[float] | None, polygon: str | Path | None) -> BaseGeometry | None:
    """The area within the box and the polygon, whichever are given."""
    shapes = [*([] if bbox is None else [_box(bbox)]), *([] if polygon is None else [_polygon(Path(polygon))])]
    return shapely.intersection_all(shapes) if shapes else None


def _box(bbox: str | Iterable[float]) -> BaseGeometry:
    parts = bbox.replace(",", " ").split() if isinstance(bbox, str) else bbox
    try:
        west, south, east, north = map(float, parts)
    except (TypeError, ValueError):
        raise InputError(Fault(f"The box {bbox!r} is not four numbers", BOX_FIX)) from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise InputError(Fault(f"The box {bbox!r} is not in order, or not in degrees", BOX_FIX))
    return shapely.box(west, south, east, north)


def _polygon(path: Path) -> BaseGeometry:
    from combsig.io.layers import read_layer  # late, so that reading can begin before pandas is loaded

    layer = read_layer(path)
    if layer.crs is None:
        raise InputError(Fault("The layer has no CRS", "Set its CRS in your GIS and save it again.", path.name))
    shapes = layer[layer.geom_type.isin(["Polygon", "MultiPolygon"])].geometry
    if shapes.empty:
        raise InputError(Fault("The layer has no polygon", "Draw the area to import as a polygon.", path.name))
    return shapes.to_crs(4326).make_valid().union_all()


def nodes_within(extract: Extract, area: BaseGeometry | None) -> tuple[Ints, Floats]:
    """The ids of the roads' nodes in the area, and their longitudes and latitudes."""
    ids = np.array(list(extract.places))
    degrees = np.fromiter(chain.from_iterable(extract.places.values()), float).reshape(-1, 2)
    inside = slice(None) if area is None else shapely.intersects_xy(area, *degrees.T)
    return ids[inside], degrees[inside]


def add_arms(extract: Extract, inside: Ints) -> Ints:
    """Give a new node to each main road that leaves the area straight from a junction, and return their ids.

    Cut at the junction, the road would have no end at which traffic could come and go.
    """
    within, first = set(inside.tolist()), min(min(extract.places), 0) - 1
    streets = (way for way in extract.ways.values() if way.kind != "service")
    arms = Counter(node for way in streets for pair in pairwise(way.nodes) if within.issuperset(pair) for node in pair)
    new_ids = count(first, -1)
    for _, way in sorted(extract.ways.items()):
        if way.kind not in (*MAIN_ROADS, "motorway") or within.issuperset(way.nodes):
            continue
        nodes = way.nodes[:1]
        for pair in pairwise(way.nodes):
            near, far = pair if pair[0] in within else pair[::-1]
            if arms[near] > 1 and far not in within and far in extract.places:
                nodes.append(next(new_ids))
                extract.places[nodes[-1]] = _towards(extract.places[near], extract.places[far])
            nodes.append(pair[1])
        extract.ways[way.id] = Way(way.id, way.kind, nodes, way.tags)
    return np.arange(first, next(new_ids), -1)


def _towards(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
    """The place `ARM_M` along, or the end if that is nearer."""
    east, north = end[0] - start[0], end[1] - start[1]
    metres = _METRES_A_DEGREE * math.hypot(east * math.cos(math.radians(start[1])), north)
    share = ARM_M / max(metres, ARM_M)
    return start[0] + share * east, start[1] + share * north


def utm_zone(degrees: Floats) -> tuple[shapely.Point, int]:
    """The middle of some places, and the EPSG code of its UTM zone."""
    centre = shapely.Point(np.quantile(degrees, 0.5, axis=0, method="lower"))
    return centre, (32601 if centre.y >= 0 else 32701) + int((centre.x + 180) // 6) % 60


def can_find_countries() -> bool:
    return all(map(find_spec, ("tzfpy", "tzdata")))


def country_at(longitude: float, latitude: float) -> str | None:
    """The ISO 3166 code of the country, by way of its time zone; None at sea."""
    zone = require("tzfpy", "osm").get_tz(longitude, latitude)
    if zone == "Asia/Bangkok" and (longitude > 105.7 or (longitude > 102 and latitude > 18.5)):
        return "VN"  # northern Vietnam shares Thailand's zone
    table = files(require("tzdata", "osm")).joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2] == zone), None)


def driving_side_in(country: str | None) -> Side:
    return "left" if country in _KEEP_LEFT.split() else "right"
