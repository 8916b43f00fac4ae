"""The geometry of links and nodes: plain 2D shapes in one CRS, and true distances on the ground."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError
from shapely import GeometryType

from combsig.arrays import Flags, Floats, Objects
from combsig.model.checking import InputTable
from combsig.model.schema import plain
from combsig.wording import counted, listing, some

_EARTH = Geod(ellps="WGS84")
SET_CRS = 'Set the CRS in model.toml, as crs = "EPSG:27700"'
_ASTRAY = 1.0  # a line is astray when its ends miss their nodes by more than this share of its length


@dataclass
class _Layer:
    """One table's shapes, with None where a row has none."""

    shapes: Objects
    crs: CRS | None
    declared: CRS | None = None  # also where the coordinates contradict it


def read_shapes(link_frame: pd.DataFrame, node_frame: pd.DataFrame, links: InputTable, nodes: InputTable) -> CRS | None:
    """Give both tables a `geometry`, and links a `gapped` for parts that do not touch. Returns their CRS."""
    lines, points = _layer(link_frame, links), _layer(node_frame, nodes)
    links["outside"], nodes["outside"] = _outside(lines), _outside(points)
    crs = lines.crs or points.crs
    for layer, table in ((lines, links), (points, nodes)):
        if crs is None or shapely.is_missing(layer.shapes).all():
            continue
        if layer.crs is None and not _overlap(lines.shapes, points.shapes):
            table.fault(f"it has no CRS, and lies nowhere near the other layer in {crs.name}", f"{SET_CRS}.")
        elif layer.crs is None:
            table.note(f"it has no CRS, and is taken to share the other layer's, {crs.name}.")
        elif not layer.crs.equals(crs, ignore_axis_order=True):
            table.note(f"reprojected from {layer.crs.name} to the links' CRS, {crs.name}.")
            layer.shapes = _finite(gpd.GeoSeries(layer.shapes, crs=layer.crs).to_crs(crs).to_numpy(), table)
    links["geometry"], links["gapped"] = _lines(lines.shapes, links)
    nodes["geometry"] = _points(points.shapes, nodes)
    return crs


def fit_to_nodes(links: InputTable, nodes: InputTable) -> None:
    """Make every line run from its `tail` node to its `head`, and draw what is missing from what is there."""
    _place_nodes(links, nodes)
    xy = np.vstack([coordinates(nodes["geometry"]), [np.nan, np.nan]])
    tail, head, lines = xy[links["tail"]], xy[links["head"]], links["geometry"].copy()
    start, end = line_ends(lines)
    as_drawn, turned = _apart(start, tail) + _apart(end, head), _apart(start, head) + _apart(end, tail)
    backwards, astray = turned < as_drawn, np.minimum(turned, as_drawn) > _ASTRAY * shapely.length(lines)
    lines[backwards] = shapely.reverse(lines[backwards])
    undrawn = shapely.is_missing(lines) & ~np.isnan(tail + head).any(axis=1)
    lines[undrawn] = shapely.linestrings(np.stack([tail[undrawn], head[undrawn]], axis=1))
    links["geometry"] = lines
    if backwards.any():
        links.note(f"{counted(backwards.sum(), 'line')} drawn from to_node to from_node; the columns are followed.")
    if astray.any():
        which = f"{counted(astray.sum(), 'line')} (link {some(links['link_id'][astray])})"
        links.note(f"{which} far from the nodes in from_node and to_node; the columns are followed.")
    if undrawn.any():
        links.note(f"{counted(undrawn.sum(), 'link')} with no line, drawn straight between the nodes.")


def coordinates(points: Objects) -> Floats:
    """x and y of each point, NaN where there is none."""
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def line_ends(lines: Objects) -> tuple[Floats, Floats]:
    """x and y of each line's start and end, NaN where there is no line."""
    xy = np.vstack([shapely.get_coordinates(lines), [np.nan, np.nan]])
    count = shapely.get_num_coordinates(lines)
    last = np.cumsum(count) - 1
    return xy[np.where(count > 0, last - count + 1, -1)], xy[np.where(count > 0, last, -1)]


def on_earth(crs: CRS | None) -> bool:
    """Whether coordinates in this CRS say where they are. A site grid or an undefined one does not."""
    if crs is None or crs.name.lower().startswith("undefined"):
        return False
    return crs.is_geographic or crs.is_projected


def to_degrees(xy: Floats, crs: Any) -> tuple[Floats, Floats]:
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


def ground_lengths(lines: Objects, crs: CRS | None) -> Floats:
    """The length of each LineString in metres on the ellipsoid; NaN without a line or a CRS."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    if not on_earth(crs) or not len(xy):
        return np.full(len(lines), np.nan)
    steps = np.asarray(_EARTH.line_lengths(*to_degrees(xy, crs)))
    within = line[1:] == line[:-1]
    lengths = np.bincount(line[1:][within], steps[within], len(lines))
    return np.where(shapely.is_missing(lines), np.nan, lengths)


def in_metres(xy: Floats, crs: CRS | None) -> Floats:
    """Points in a space where short straight distances are ground metres; unchanged without a CRS.

    They are earth-centred coordinates on WGS 84, in m: (N cos lat cos lon, N cos lat sin lon, N (1 - e^2) sin lat),
    where N = a / sqrt(1 - e^2 sin^2 lat).
    """
    if not on_earth(crs):
        return xy
    lon, lat = np.radians(to_degrees(xy, crs))
    radius = _EARTH.a / np.sqrt(1 - _EARTH.es * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), radius * (1 - _EARTH.es) * np.sin(lat)])


def _overlap(one: Objects, other: Objects) -> bool:
    """Whether two layers lie in the same area, or one has no shapes to tell by."""
    if shapely.is_missing(one).all() or shapely.is_missing(other).all():
        return True
    a, b = shapely.total_bounds(one), shapely.total_bounds(other)
    margin = np.ptp(a.reshape(2, 2), axis=0).max()
    return bool((a[:2] - margin <= b[2:]).all() and (b[:2] <= a[2:] + margin).all())


def _apart(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.hypot(*(one - other).T))


def _place_nodes(links: InputTable, nodes: InputTable) -> None:
    points = nodes["geometry"].copy()
    missing = shapely.is_missing(points)
    if not missing.any():
        return
    for node, xy in zip((links["tail"], links["head"]), line_ends(links["geometry"]), strict=True):
        placing = np.append(missing, False)[node] & ~np.isnan(xy[:, 0])
        points[node[placing]] = shapely.points(xy[placing])
    nodes["geometry"] = points
    left = shapely.is_missing(points)
    if placed := (missing & ~left).sum():
        nodes.note(f"{counted(placed, 'node')} with no point, placed at the ends of the links.")
    left &= np.isin(np.arange(len(nodes)), [links["tail"], links["head"]])
    if left.any():
        nodes.note(f"no coordinates for {listing(nodes['node_id'][left], 'node')}, so maps cannot be drawn.")


def _layer(frame: pd.DataFrame, table: InputTable) -> _Layer:
    name = getattr(frame, "active_geometry_name", None)
    name = name if name in frame.columns else next((c for c in frame.columns if plain(c) == "geometry"), None)
    if name is None or len(frame) != len(table):
        return _Layer(np.full(len(table), None), None)
    cells = frame[name]
    crs = getattr(cells.array, "crs", None)
    shapes = np.array(cells, dtype=object) if cells.dtype == "geometry" else _from_cells(cells, table)
    shapes[shapely.is_empty(shapes)] = None
    deep = shapely.get_coordinate_dimension(shapes) > 2
    shapes[deep] = shapely.force_2d(shapes[deep])
    shapes = _finite(shapes, table)
    if crs is None or not on_earth(crs):
        return _Layer(shapes, None)
    if crs.is_geographic and (np.abs(shapely.get_coordinates(shapes)) > (360, 90)).any():
        table.note(f"its coordinates cannot be degrees, so its CRS ({crs.name}) is set aside. {SET_CRS}.")
        return _Layer(shapes, None, crs)
    return _Layer(shapes, crs, crs)


def _outside(layer: _Layer) -> Objects:
    """For each shape, what puts it outside its CRS. If most are outside, it is the CRS that is wrong, and none is."""
    problems, crs = np.full(len(layer.shapes), "", dtype=object), layer.declared
    xy, row = shapely.get_coordinates(layer.shapes, return_index=True)
    if crs is None or not len(xy):
        return problems
    wrong = ~(np.abs(np.column_stack(to_degrees(xy, crs))) <= (360, 90)).all(axis=1)
    if 0 < wrong.sum() <= len(xy) / 2:
        axes = np.abs(xy - np.median(xy[~wrong], axis=0)).argmax(axis=1)
        for i in np.flatnonzero(wrong):
            problems[row[i]] = f"{'xy'[axes[i]]} is {xy[i, axes[i]]:.12g}, which is outside the CRS, {crs.name}"
    return problems


def refuse_outside(*tables: InputTable) -> bool:
    """Where a measurement has failed, refuse the mistyped coordinates. Returns whether there are any to blame."""
    for table in tables:
        fix = "Correct it; the other coordinates fit."
        table.refuse(table["outside"] != "", "geometry", table["outside"].__getitem__, fix)
    return any((table["outside"] != "").any() for table in tables)


def _from_cells(cells: pd.Series, table: InputTable) -> Objects:
    """Shapes from a plain column of shapely objects or well-known text."""

    def shape(cell: Any) -> Any:
        if isinstance(cell, str):
            return shapely.from_wkt(cell, on_invalid="ignore") if cell.count("GEOMETRYCOLLECTION") < 9 else None
        return cell if isinstance(cell, shapely.Geometry) else None

    shapes = np.fromiter(map(shape, cells), object, len(cells))
    given = np.array([isinstance(cell, str) and bool(cell.strip()) for cell in cells], dtype=bool)
    fix = "Write well-known text, such as LINESTRING (0 0, 100 0) or POINT (0 0)."
    table.refuse(given & shapely.is_missing(shapes), "geometry", "the geometry cannot be read", fix)
    return shapes


def _finite(shapes: Objects, table: InputTable) -> Objects:
    xy, row = shapely.get_coordinates(shapes, return_index=True)
    wrong = np.bincount(row[~(np.abs(xy) < 1e12).all(axis=1)], minlength=len(shapes)) > 0
    table.refuse(wrong, "geometry", "a coordinate is not a place on the map", "Redraw it, or check the layer's CRS.")
    return np.where(wrong, None, shapes)  # type: ignore[call-overload,no-any-return]


def _keep_types(shapes: Objects, table: InputTable, types: list[GeometryType], noun: str) -> Objects:
    wrong = ~np.isin(shapely.get_type_id(shapes), [GeometryType.MISSING, *types])
    fix = f"Draw it as a {noun}, or check that this is the layer of {table.schema.name}."
    table.refuse(wrong, "geometry", lambda i: f"the geometry is a {shapes[i].geom_type}", fix)
    kept = shapes.copy()
    kept[wrong] = None
    return kept


def _lines(shapes: Objects, table: InputTable) -> tuple[Objects, Flags]:
    lines = _keep_types(shapes, table, [GeometryType.LINESTRING, GeometryType.MULTILINESTRING], "line")

    def in_parts() -> Flags:
        return np.asarray(shapely.get_type_id(lines) == GeometryType.MULTILINESTRING)

    single = in_parts() & (shapely.get_num_geometries(lines) == 1)
    lines[single] = shapely.get_geometry(lines[single], 0)
    for directed in (True, False):  # keep the drawn direction where the parts agree on one
        parted = in_parts()
        lines[parted] = shapely.line_merge(lines[parted], directed=directed)
    lines[shapely.is_empty(lines)] = None
    gapped = in_parts()
    for i in np.flatnonzero(gapped):
        lines[i] = shapely.linestrings(shapely.get_coordinates(lines[i]))
    return lines, gapped


def _points(shapes: Objects, table: InputTable) -> Objects:
    points = _keep_types(shapes, table, [GeometryType.POINT, GeometryType.MULTIPOINT], "point")
    multi = shapely.get_type_id(points) == GeometryType.MULTIPOINT
    points[multi] = shapely.extract_unique_points(points[multi])
    table.refuse(shapely.get_num_geometries(points) > 1, "geometry", "the node has several points", "Keep one.")
    points[multi] = shapely.get_geometry(points[multi], 0)
    return points
