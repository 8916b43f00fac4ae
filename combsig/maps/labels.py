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
from combsig.maps.frame import Frame, dot_symbol
from combsig.maps.geography import driving_side, has_shape
from combsig.maps.lettering import can_draw, text_width, wrapped, write
from combsig.maps.style import shortened

_Place = tuple[float, float, float]  # The centre in points, and the angle in radians.

_SKETCH_NODES = 30
_MAX_NAMES = 28
_BARE = 2.5  # points: a street with no wider band may have its name written over it
_LONGEST, _MOST_LINES, _LEADING = 120.0, 3, 1.2  # of a caption: points, lines, and font sizes
_MAX_COVERED = 0.2  # The share of a label that may lie over bands.


def claim(frame: Frame, shape: shapely.Geometry) -> bool:
    """Take this room on the page, if it is inside the map and still free."""
    if not shapely.box(*frame.box).contains(shape) or shapely.intersects(frame.taken, shape).any():
        return False
    frame.taken.append(shape)
    return True


def _half_size(lines: Sequence[str], size: float, bold: bool) -> Floats:
    return np.array([max(text_width(line, size, bold=bold) for line in lines) / 2, _LEADING * size * len(lines) / 2])


def _place_label(
    frame: Frame,
    lines: Sequence[str],
    size: float,
    places: Iterable[_Place],
    *,
    hug: float | None = None,
    **options: Any,
) -> bool:
    """Write at the first free place, preferring those that cover least of the bands. Lines lean to the x of `hug`."""
    size *= frame.zoom
    half = _half_size(lines, size, options.get("bold", False)) + np.array([1.5, 0])
    corners = half * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    spots = np.reshape(list(places), (-1, 3))
    cos, sin = np.cos(spots[:, 2]), np.sin(spots[:, 2])
    boxes = np.asarray(shapely.polygons(corners @ np.transpose([[cos, -sin], [sin, cos]]) + spots[:, None, :2]))
    crowded = np.array(frame.crowded, dtype=object)
    under, over = np.nonzero(shapely.intersects(crowded[:, None], boxes))
    areas = np.bincount(over, shapely.area(shapely.intersection(crowded[under], boxes[over])), len(boxes))
    covered = np.round(20 * areas / shapely.area(boxes)) / 20
    for at in np.argsort(covered, kind="stable"):
        if covered[at] <= _MAX_COVERED and claim(frame, boxes[at]):
            *centre, angle = spots[at].tolist()
            placing: dict[str, Any] = {"ha": "center", "rotation": (math.degrees(angle) + 80) % 180 - 80, "halo": True}
            side = 0 if hug is None else np.sign(round(hug - centre[0]))
            for n, line in enumerate(lines):
                slack = half[0] - 1.5 - text_width(line, size, bold=options.get("bold", False)) / 2
                east, north = frame.to_data(
                    np.add(centre, (side * slack, _LEADING * size * ((len(lines) - 1) / 2 - n)))
                )
                write(frame.ax, east, north, line, size, gid="label", **placing, **options)
            return True
    return False


def label_point(frame: Frame, point: ArrayLike, radius: float, text: str, size: float = 8, **options: Any) -> bool:
    """Write beside a symbol of this radius, whose centre is given in points. A long text takes several lines."""
    (x, y), bold = np.asarray(point), options.get("bold", False)
    lines = _caption_lines(text, size, bold)
    if not (0 < len(lines) <= _MOST_LINES and can_draw(text)):
        return False
    wide, tall = _half_size(lines, size * frame.zoom, bold) + np.array([3, 0.1 * size * frame.zoom])
    corner = [(a * (0.75 * radius + wide), b * (0.75 * radius + tall)) for b in (1, -1) for a in (1, -1)]
    sides = [(radius + wide, 0), (-radius - wide, 0), (0, radius + tall + 1), (0, -radius - tall - 1)]
    places = [(x + dx, y + dy, 0.0) for dx, dy in corner + sides]
    return _place_label(frame, lines, size, places, hug=x, **options)


def _caption_lines(text: str, size: float, bold: bool) -> list[str]:
    """A long caption breaks between its two streets, or else before its figure."""
    if text_width(text, size, bold=bold) <= _LONGEST:
        return [text]
    head, mark, tail = text.partition(" / ") if " / " in text else text.rpartition(", ")
    parts = [head + mark.rstrip(), tail] if head else [text]
    return [line for part in parts for line in wrapped(part, size, 1.4 * _LONGEST, bold=bold)]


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
        _place_label(frame, [texts[row]], 8, _beside(shapes[row], length, [shift], (0.3, 0.45, 0.6, 0.72, 0.2)))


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
    length = text_width(name, 7.5 * frame.zoom)
    parts = shapely.get_parts(shapely.line_merge(shapely.union_all(links["shape"].to_numpy(), grid_size=0.05)))
    longest = sorted(parts, key=lambda part: -part.length)[:4]
    clear = np.unique(links["width"].quantile([0.5, 1])) + frame.median_gap + 5.2 * frame.zoom
    shifts = [side * shift for shift in clear for side in (1, -1)]
    if links["width"].max() <= _BARE and frame.spacing < clear[-1]:
        shifts = [0.0]  # beside it, the name would lie on the next street
    shares = (0.5, 0.35, 0.65, 0.2, 0.8, 0.42, 0.58, 0.12, 0.88)
    places = (place for part in longest for place in _beside(part, 0.8 * length, shifts, shares))
    return _place_label(frame, [name], 7.5, places, colour=style.MUTED)


def captions(table: pd.DataFrame, id_column: str, noun: str, figures: Sequence[str]) -> list[str]:
    """`Market Cross, +12 s`, or `Zone 7, +12 s` for a place without a name that can be drawn."""
    return [
        f"{name if name and can_draw(name) else f'{noun} {shortened(str(label), 20)}'}, {figure}"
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
    if len(points):
        frame.name_symbol(dot_symbol(style.PAPER, 10 * frame.zoom), "node, with its id")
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
