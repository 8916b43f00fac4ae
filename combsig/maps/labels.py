"""Labels that never collide: each takes the first free place among its candidates, or is left out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from combsig.arrays import Floats
from combsig.maps import style
from combsig.maps.frame import Frame
from combsig.maps.geography import driving_side, has_shape
from combsig.maps.lettering import can_draw, text_width, write
from combsig.maps.style import shortened

_Place = tuple[float, float, float]  # The centre in points, and the angle in radians.

_SKETCH_NODES = 30
_MAX_NAMES = 28
_MAX_COVERED = 0.2  # The share of a label that may lie over bands.


def claim(frame: Frame, shape: shapely.Geometry) -> bool:
    """Take this room on the page, if it is inside the map and still free."""
    if not shapely.box(*frame.box).contains(shape) or shapely.intersects(frame.taken, shape).any():
        return False
    frame.taken.append(shape)
    return True


def _place_label(frame: Frame, text: str, size: float, places: Iterable[_Place], **options: Any) -> bool:
    """Write at the first free place, preferring those that cover least of the bands."""
    size *= frame.zoom
    half = np.array([text_width(text, size, bold=options.get("bold", False)) / 2 + 1.5, size * 0.6])
    corners = half * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    crowded = np.array(frame.crowded, dtype=object)
    choices = []
    for x, y, angle in places:
        turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        box = shapely.Polygon(corners @ turn + (x, y))
        covered = shapely.area(shapely.intersection(crowded[shapely.intersects(crowded, box)], box)).sum() / box.area
        choices.append((round(covered * 20) / 20, box, (x, y), angle))
    for covered, box, centre, angle in sorted(choices, key=lambda choice: choice[0]):
        if covered <= _MAX_COVERED and claim(frame, box):
            east, north = frame.to_data(centre)
            placing: dict[str, Any] = {"ha": "center", "rotation": (math.degrees(angle) + 80) % 180 - 80, "halo": True}
            write(frame.ax, east, north, text, size, gid="label", **placing, **options)
            return True
    return False


def label_point(frame: Frame, point: ArrayLike, radius: float, text: str, size: float = 8, **options: Any) -> bool:
    """Write beside a symbol of this radius, whose centre is given in points."""
    x, y = np.asarray(point)
    wide, tall = text_width(text, size * frame.zoom, bold=options.get("bold", False)) / 2 + 3, size * frame.zoom * 0.7
    corner = [(a * (0.75 * radius + wide), b * (0.75 * radius + tall)) for b in (1, -1) for a in (1, -1)]
    sides = [(radius + wide, 0), (-radius - wide, 0), (0, radius + tall + 1), (0, -radius - tall - 1)]
    places = [(x + dx, y + dy, 0.0) for dx, dy in corner + sides]
    return can_draw(text) and _place_label(frame, text, size, places, **options)


def _beside(
    line: shapely.LineString, length: float, shifts: Sequence[float], shares: Sequence[float]
) -> Iterator[_Place]:
    """Places along the straight stretches of a line, moved to its right by each of `shifts`."""
    for share in shares:
        middle = share * line.length
        if length / 2 <= middle <= line.length - length / 2:
            start, end = shapely.get_coordinates(line.interpolate([middle - length / 2, middle + length / 2]))
            if math.dist(start, end) > 0.985 * length:
                (x, y), angle = (start + end) / 2, math.atan2(*(end - start)[::-1])
                yield from ((x + shift * math.sin(angle), y - shift * math.cos(angle), angle) for shift in shifts)


def label_bands(frame: Frame, texts: Sequence[str], widths: Floats, *, lines: Any = None) -> None:
    """Write a value beside each band, the widest first. `widths` is what `draw_bands` gave."""
    shapes = frame.on_page(frame.result.links.geometry if lines is None else lines)
    roomy = np.flatnonzero((widths > 0) & (shapely.length(shapes) > 24 * frame.zoom))
    for row in roomy[np.argsort(-widths[roomy], kind="stable")][:400]:
        shift = driving_side(frame.result) * (widths[row] + frame.median_gap + 6 * frame.zoom)
        length = text_width(texts[row], 8 * frame.zoom) + 4
        _place_label(frame, texts[row], 8, _beside(shapes[row], length, [shift], (0.3, 0.45, 0.6, 0.72, 0.2)))


def label_streets(frame: Frame, widths: float | Floats = 1.0) -> None:
    """If names are wanted, name the busiest streets, each once, clear of bands of these widths."""
    if not frame.shows_names:
        return
    links = frame.result.links
    shapes = shapely.clip_by_rect(frame.on_page(links.geometry), *frame.box)
    table = links[["name"]].assign(traffic=(links["flow"] + 1) * shapely.length(shapes), width=widths, shape=shapes)
    table = table[frame.shown & has_shape(shapes) & (table["name"] != "")]
    busiest = table.groupby("name")["traffic"].sum().nlargest(4 * _MAX_NAMES).index
    placed = (name for name in busiest if can_draw(name) and _label_street(frame, name, table[table["name"] == name]))
    list(islice(placed, _MAX_NAMES))


def _label_street(frame: Frame, name: str, links: pd.DataFrame) -> bool:
    text = shortened(name, 36)
    length = text_width(text, 7.5 * frame.zoom)
    parts = shapely.get_parts(shapely.line_merge(shapely.union_all(links["shape"].to_numpy(), grid_size=0.05)))
    longest = sorted(parts, key=lambda part: -part.length)[:4]
    clear = np.unique(links["width"].quantile([0.5, 1])) + frame.median_gap + 5.2 * frame.zoom
    shifts = [side * shift for shift in clear for side in (1, -1)]
    shares = (0.5, 0.35, 0.65, 0.2, 0.8, 0.42, 0.58, 0.12, 0.88)
    places = (place for part in longest for place in _beside(part, 0.8 * length, shifts, shares))
    return _place_label(frame, text, 7.5, places, colour=style.MUTED)


def captions(table: pd.DataFrame, id_column: str, noun: str, figures: Sequence[str]) -> list[str]:
    """`Market Cross, +12 s`, or `Zone 7, +12 s` for a place without a name that can be drawn."""
    return [
        f"{shortened(name, 34) if name and can_draw(name) else f'{noun} {shortened(str(label), 20)}'}, {figure}"
        for name, label, figure in zip(table["name"], table[id_column], figures, strict=True)
    ]


def is_sketch(frame: Frame) -> bool:
    """A few nodes and no street names: such a network is read by its node ids."""
    links = frame.result.links[frame.shown]
    return len({*links["from_node"], *links["to_node"]}) <= _SKETCH_NODES and not (links["name"] != "").any()


def nearest_gaps(points: Floats) -> Floats:
    """How far each point is from its nearest neighbour."""
    return np.asarray(KDTree(points).query(points, k=2)[0])[:, 1]


def number_nodes(frame: Frame, *, but: Iterable[object] = (), radius: float = 8.0) -> None:
    """If names are wanted, show a sketch's node ids, in circles of this radius where there is room."""
    if not (frame.shows_names and is_sketch(frame)):
        return
    links, nodes = frame.result.links[frame.shown], frame.result.model.nodes
    nodes = nodes[nodes["node_id"].isin({*links["from_node"], *links["to_node"]} - set(but))]
    nodes = nodes[frame.in_view(nodes.geometry)]
    points = frame.points_of(nodes.geometry)
    gaps = nearest_gaps(points) if len(points) else np.empty(0)
    for point, gap, label in zip(points, gaps, map(str, nodes["node_id"]), strict=True):
        reach = float(np.clip(gap / 2 - 0.3, 6 * frame.zoom, max(radius, 6 * frame.zoom)))
        if not claim(frame, shapely.Point(point).buffer(reach)):
            continue
        frame.dots([point], reach, style.PAPER, edgecolors=style.INK, linewidths=0.8)
        if text_width(label, 8.5 * frame.zoom, bold=True) < 1.8 * reach:
            x, y = frame.to_data(point)
            write(frame.ax, x, y, label, 8.5 * frame.zoom, bold=True, ha="center")
        else:
            label_point(frame, point, reach, shortened(label, 24), bold=True)
