"""The part of an extract to import: a box or a polygon, in longitude and latitude."""

from collections.abc import Sequence
from pathlib import Path

import shapely

from combsig.io.layers import read_layer
from combsig.model.faults import Fault, InputError


def read_area(bbox: str | Sequence[float] | None, polygon: str | Path | None) -> shapely.Geometry | None:
    """The area within the box and the polygon, whichever are given."""
    shapes = [*([] if bbox is None else [_box(bbox)]), *([] if polygon is None else [_polygon(Path(polygon))])]
    return shapely.intersection_all(shapes) if shapes else None


def _box(bbox: str | Sequence[float]) -> shapely.Geometry:
    parts = bbox.replace(",", " ").split() if isinstance(bbox, str) else bbox
    fix = "Give west,south,east,north in degrees, such as --bbox=-0.12,51.51,-0.09,51.52."
    try:
        west, south, east, north = map(float, parts)
    except ValueError:
        raise InputError(Fault(f"The box {bbox!r} is not four numbers", fix)) from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise InputError(Fault(f"The box {bbox!r} is not in order, or not in degrees", fix))
    return shapely.box(west, south, east, north)


def _polygon(path: Path) -> shapely.Geometry:
    layer = read_layer(path)
    if layer.crs is None:
        raise InputError(Fault("The layer has no CRS", "Set its CRS in your GIS and save it again.", path.name))
    shapes = layer.geometry[layer.geom_type.isin(["Polygon", "MultiPolygon"])]
    if shapes.empty:
        raise InputError(Fault("The layer has no polygon", "Draw the area to import as a polygon.", path.name))
    return shapes.to_crs(4326).make_valid().union_all()
