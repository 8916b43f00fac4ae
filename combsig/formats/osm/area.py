"""The area to import, its country and its driving side."""

from collections.abc import Iterable
from importlib.resources import files
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from combsig.arrays import Floats, Ints
from combsig.errors import Fault, InputError, require
from combsig.formats import Side
from combsig.formats.osm.extract import Extract
from combsig.options import BOX_FIX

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
