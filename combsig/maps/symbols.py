"""The symbols that show a quantity by their size: bands along links, and circles at points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from combsig.arrays import Floats, Ints, Objects
from combsig.maps import style
from combsig.maps.frame import Frame, LegendRow, dot_symbol, line_symbol
from combsig.maps.geography import driving_side, has_shape
from combsig.maps.labels import label_point
from combsig.maps.style import round_number

_THINNEST = 0.3  # points, as are the next two
_LIP = 0.2
_LEGEND_RADIUS = 9.0  # the most that a row of the legend has room for
_SHARPEST = 0.4  # the cosine of the sharpest bend that still counts as going on
_MAX_AVOIDED = 1500  # bands that labels try to keep off
_MAX_CAPTIONS = 8
_CHEVRON = Path([(-0.5, 1), (0.5, 0), (-0.5, -1)])


def draw_streets(frame: Frame, *, thickest: float = 1.5) -> None:
    """The network in pale grey, as the ground for everything else."""
    lines = np.asarray(frame.result.links.geometry)[frame.shown]
    xy, line = shapely.get_coordinates(lines[frame.in_view(lines)], return_index=True)
    joined = np.insert(xy, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0)
    width = float(np.clip(frame.spacing / 9, 0.35, thickest))
    frame.add(LineCollection([joined], colors=style.ROAD, linewidths=width, capstyle="round", zorder=1, gid="streets"))
    frame.name_symbol(line_symbol(style.ROAD, 1.5), "street")


def draw_bands(frame: Frame, widths: ArrayLike, colours: ArrayLike, *, lines: Any = None) -> Floats:
    """Draw a band for each link, `widths` in points, the widest on top. Gives the widths as drawn, 0 for none.

    The links are the frame's own, or else `lines`, which run in the direction of travel.
    """
    shapes = np.asarray(frame.result.links.geometry if lines is None else lines)
    wanted = np.nan_to_num(np.broadcast_to(np.asarray(widths, dtype=float), shapes.shape))
    shown = (frame.shown if lines is None else has_shape(shapes)) & (wanted > 1e-6) & frame.in_view(shapes)
    drawn = np.where(shown, np.maximum(wanted, _THINNEST), 0)
    rows = np.flatnonzero(shown)[np.argsort(wanted[shown], kind="stable")]
    if not len(rows):
        return drawn
    # Parallel links that share a line lie side by side.
    outer = pd.Series(drawn[rows] + frame.median_gap).groupby(shapely.to_wkb(shapes[rows])).cumsum().to_numpy()
    shifts = driving_side(frame.result) * (outer - drawn[rows] / 2)
    # Kinks smaller than a band is wide would fold it over itself.
    smooth = shapely.simplify(frame.on_page(shapes[rows]), 0.1 + drawn[rows] / 25)
    paints = np.broadcast_to(colours, shapes.shape)[rows]
    lines = shapely.transform(with_lips(smooth, drawn[rows]), frame.to_data)
    frame.add(Bands(lines, widths=drawn[rows], shifts=shifts, colours=paints, zorder=2, gid="bands"))
    broad = np.flatnonzero(drawn[rows] >= 1.5)[-_MAX_AVOIDED:]
    reach = driving_side(frame.result) * -outer[broad]
    frame.crowded.extend(shapely.buffer(smooth[broad], reach, single_sided=True))
    _draw_arrows(frame, smooth, drawn[rows], shifts, paints)
    return drawn


def draw_scaled_bands(
    frame: Frame,
    values: ArrayLike,
    colours: ArrayLike,
    legend_title: str,
    *,
    top: float | None = None,
    lines: Any = None,
) -> Floats:
    """Draw bands as wide as the size of `values`, with their row of the legend. `top` fixes the scale."""
    sizes = np.abs(np.asarray(values, dtype=float))
    seen = frame.in_view(lines) if lines is not None else frame.shown & frame.in_view(frame.result.links.geometry)
    top = style.scale_top(sizes[seen], top)
    frame.legend(_width_legend(legend_title, top, frame.widest))
    return draw_bands(frame, sizes / top * frame.widest, colours, lines=lines)


def _draw_arrows(frame: Frame, lines: Objects, widths: Floats, shifts: Floats, colours: Any) -> None:
    """A chevron shows the direction of each band that has room for one."""
    roomy = (widths >= 4.5) & (shapely.length(lines) >= 45)
    if not roomy.any():
        return
    lines, widths, shifts = lines[roomy], widths[roomy, None], shifts[roomy, None]
    middle, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, share, normalized=True)) for share in (0.6, 0.61)
    )
    along = _unit(ahead - middle)
    right = along[:, ::-1] * (1, -1)
    tip, size = middle + right * shifts, np.minimum(widths * 0.24, 3)
    chevrons = np.stack([tip - (along + right) * size, tip, tip - (along - right) * size], axis=1)
    inks = [style.PAPER if style.ink_on(colour) == style.PAPER else style.MUTED for colour in colours[roomy]]
    frame.add(LineCollection(list(frame.to_data(chevrons)), colors=inks, linewidths=0.7, zorder=2.5))
    frame.name_symbol(dot_symbol("none", 6 * frame.zoom, marker=_CHEVRON), "direction")


def _width_legend(title: str, top: float, widest: float) -> LegendRow:
    """Round values for bands that are `widest` points wide at `top`."""
    values = style.legend_values(top, 4 if widest > 6 else 3)
    return LegendRow(title, [(line_symbol(style.MUTED, widest * value / top), round_number(value)) for value in values])


class Bands(PathCollection):
    """Lines from `with_lips`, moved to their right by some points as they are drawn, so at any zoom or size."""

    def __init__(self, lines: Objects, *, widths: Floats, shifts: Floats, colours: ArrayLike, **options: Any) -> None:
        self.xy, self.line = shapely.get_coordinates(lines, return_index=True)
        self.shifts = shifts
        options = {"capstyle": "butt", "joinstyle": "round", "facecolors": "none", **options}
        super().__init__([], linewidths=widths, edgecolors=colours, transform=IdentityTransform(), **options)
        self.set_snap(False)

    def draw(self, renderer: RendererBase) -> None:
        if self.axes is not None:
            xy, (first, last) = self.axes.transData.transform(self.xy), _ends_of(self.line)
            steps = _sideways(xy, self.line)
            steps[first], steps[last] = steps[first + 1], steps[last - 1]
            xy += steps * (self.shifts[self.line] * np.asarray(renderer.points_to_pixels(1.0)))[:, None]
            self.set_paths([Path(part) for part in np.split(xy, first[1:])])
            super().draw(renderer)


def with_lips(lines: Objects, weights: Floats) -> Objects:
    """Lines in points, each with a tiny step at both ends towards its neighbour, which closes the bend between."""
    behind, ahead = neighbours(lines, weights)
    xy, line = shapely.get_coordinates(lines, return_index=True)
    first, last = _ends_of(line)
    leaving, arriving = _unit(xy[first + 1] - xy[first]), _unit(xy[last] - xy[last - 1])
    before = xy[first] - _LIP * np.where(behind[:, None] < 0, leaving, arriving[behind])
    after = xy[last] + _LIP * np.where(ahead[:, None] < 0, arriving, leaving[ahead])
    owner = np.concatenate([line[first], line, line[last]])
    order = np.argsort(owner, kind="stable")
    return np.asarray(shapely.linestrings(np.vstack([before, xy, after])[order], indices=owner[order]))


def neighbours(lines: Objects, weights: Floats) -> tuple[Ints, Ints]:
    """The line that each comes from and the one that it goes on into: the straightest and heaviest, or -1."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    first, last = _ends_of(line)
    starts, ends = (pd.DataFrame(xy[end].round(2), columns=["x", "y"]).reset_index() for end in (first, last))
    source, target = ends.merge(starts, on=["x", "y"])[["index_x", "index_y"]].to_numpy().T
    straightness = (_unit(xy[last] - xy[last - 1])[source] * _unit(xy[first + 1] - xy[first])[target]).sum(axis=1)
    order = np.argsort(straightness**4 * np.minimum(weights[source], weights[target]), kind="stable")
    order = order[straightness[order] > _SHARPEST]
    behind, ahead = np.full((2, len(lines)), -1)
    # Of several writes to one place the last holds, and the best pairs come last.
    behind[target[order]], ahead[source[order]] = source[order], target[order]
    return behind, ahead


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.hypot(*vectors.T), 1e-12)[:, None])


def _sideways(xy: Floats, line: Ints) -> Floats:
    """For each vertex of several lines, the step that moves its line one unit to the right."""
    along = _unit(np.diff(xy, axis=0) * (line[1:] == line[:-1])[:, None])
    before, after = np.vstack([[0, 0], along]), np.vstack([along, [0, 0]])
    # The floor keeps the mitre of a hairpin bend from shooting off.
    mitre = (before + after) / np.maximum(1 + (before * after).sum(axis=1), 0.6)[:, None]
    return np.column_stack([mitre[:, 1], -mitre[:, 0]])


def _ends_of(line: Ints) -> tuple[Ints, Ints]:
    """Where each line's first and last vertices are."""
    return np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))


def draw_circles(
    frame: Frame,
    places: Any,
    values: ArrayLike,
    colours: ArrayLike,
    legend_title: str,
    texts: Sequence[str],
    *,
    top: float | None = None,
) -> None:
    """Draw a circle as large as the size of each value, with its row of the legend. The largest get their `texts`."""
    places, sizes = np.asarray(places), np.abs(np.nan_to_num(np.asarray(values, dtype=float)))
    seen = has_shape(places) & frame.in_view(places)
    rows = np.flatnonzero(seen & (sizes > 0))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    top = style.scale_top(sizes[rows], top)
    room_each = frame.room * (frame.top - frame.bottom) / max(seen.sum(), 1)
    largest = float(np.clip(0.14 * np.sqrt(room_each) + 3, 5, 15)) * frame.zoom
    radii = np.maximum(largest * np.sqrt(sizes[rows] / top), 0.8)
    points = frame.points_of(places[rows])
    paints = np.broadcast_to(colours, places.shape)[rows]
    frame.dots(points, radii, paints, linewidths=np.minimum(radii / 5, 0.7), gid="circles")
    frame.legend(area_legend(frame, legend_title, top, largest))
    frame.keep_clear(points[:60], radii[:60])
    named = (
        rows[sizes[rows] >= 0.1 * sizes[rows].max(initial=0)][:_MAX_CAPTIONS]
        if frame.shows_names or frame.shows_values
        else ()
    )
    for row, point, radius in zip(named, points, radii, strict=False):
        label_point(frame, point, radius, texts[row])


def area_legend(frame: Frame, title: str, top: float, largest: float) -> LegendRow:
    """Round values for circles whose radius is `largest` at `top`, up to the value whose circle fills the row."""
    values = style.legend_values(top * min(1, (_LEGEND_RADIUS * frame.zoom / largest) ** 2), 3)
    return LegendRow(
        title, [(dot_symbol(style.PAPER, 2 * largest * (v / top) ** 0.5), round_number(v)) for v in values]
    )
