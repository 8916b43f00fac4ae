"""What there is to draw of a result, and how its coordinates relate to the ground."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import ArrayLike, NDArray
from pyproj import Transformer

from combsig.errors import Fault, InputError
from combsig.maps import style
from combsig.maps.canvas import Canvas
from combsig.maps.legend import ROW_HEIGHT, LegendRow, draw_legend
from combsig.maps.wording import round_number

if TYPE_CHECKING:
    from combsig.results.result import Result

Extent = tuple[float, float, float, float]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


_SCALE_ROW = 24.0
_WIDEST = 15.0
_PADDING = ((20, 200), (36, 14))  # From so many links, so many points: few links get large symbols.


class MapScale(NamedTuple):
    """The size of one unit of x and of y at a map's centre: in metres if `measured`, else in plain coordinates."""

    per_x: float
    per_y: float
    measured: bool
    north: float | None = None  # Degrees clockwise from the top of the map.


def has_shape(geometry: Any) -> Flags:
    shapes = np.asarray(geometry)
    return np.asarray(~(shapely.is_missing(shapes) | shapely.is_empty(shapes)))


def can_be_mapped(result: Result) -> bool:
    return bool(result.model.has_geometry and has_shape(result.links.geometry).any())


def roads(result: Result) -> Flags:
    """Which links are not connectors. A sketch that is all connectors has nothing else to show, so they count."""
    real = np.asarray(result.links["kind"] != "connector")
    return real if real.any() else ~real


def shown_links(result: Result, *, connectors: bool = False) -> Flags:
    return has_shape(result.links.geometry) & (roads(result) | connectors)


def map_scale_at(result: Result, x: float, y: float) -> MapScale:
    crs = result.links.crs
    if crs is not None and (crs.is_projected or crs.is_geographic):
        step = 1e-4 if crs.is_geographic else 10.0
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        lon, lat = to_degrees.transform([x, x + step, x], [y, y, y + step])
        azimuths, _, metres = crs.get_geod().inv([lon[0]] * 2, [lat[0]] * 2, lon[1:], lat[1:])
        if all(0 < distance < math.inf for distance in metres):
            return MapScale(metres[0] / step, metres[1] / step, True, -azimuths[1])
    return _ground_from_lengths(result)


def _ground_from_lengths(result: Result) -> MapScale:
    """Without a CRS the scale is known only if the stated lengths keep in step with the lines as drawn."""
    drawn = shapely.length(np.asarray(result.links.geometry))
    stated = result.links["length_m"].to_numpy(dtype=float)
    known = (drawn > 0) & (stated > 0) & roads(result)
    if known.any():
        low, middle, high = np.percentile(stated[known] / drawn[known], [25, 50, 75])
        if high < 1.15 * low:
            return MapScale(float(middle), float(middle), True)
    return MapScale(1.0, 1.0, False)


class Frame(Canvas):
    """A map that is ready to be drawn on, in the model's own coordinates.

    `subject` and the model's name make the title unless `title` is given. `key_rows` keeps room for that many calls
    of `key`. `also` lists other results that the map draws on: their caveats and credits are shown too.
    """

    def __init__(
        self,
        result: Result,
        subject: str,
        subtitle: str,
        *,
        ax: Axes | None = None,
        title: str | None = None,
        extent: Sequence[float] | None = None,
        connectors: bool = False,
        key_rows: int = 2,
        also: Sequence[Result] = (),
    ) -> None:
        if not can_be_mapped(result):
            raise InputError(Fault("The model has no coordinates to draw", "Give its nodes or links a geometry."))
        self.result = result
        self.shown = shown_links(result, connectors=connectors)
        lines = np.asarray(result.links.geometry)[self.shown]
        bounds = _checked(extent, lines) if extent is not None else tuple(shapely.total_bounds(lines))
        super().__init__(ax)
        name = result.summary["name"]
        default_title = f"{name}: {subject[0].lower()}{subject[1:]}" if name else subject
        self.heading(default_title if title is None else title, subtitle, [result, *also])
        self.credits([result, *also])
        self.bottom += (key_rows * ROW_HEIGHT + 6) * self.zoom
        self._next_key = self.bottom - (ROW_HEIGHT / 2 + 3) * self.zoom
        self.line([self.margin, self.width - self.margin], [self.bottom] * 2, style.RULE, 0.7)
        self.bottom += _SCALE_ROW * self.zoom
        padding = 0 if extent is not None else float(np.interp(len(lines), *_PADDING)) * self.zoom
        self._fit(bounds, padding)
        self._scale_bar()
        self.spacing, self.widest = self._measure_streets(lines)
        self.taken: list[shapely.Geometry] = []  # What labels must keep clear of, in points.
        self.crowded: list[shapely.Geometry] = []  # What they keep clear of if they can.

    def _fit(self, bounds: Sequence[float], padding: float) -> None:
        west, south, east, north = bounds
        self._centre = np.array([west + east, south + north]) / 2
        self.ground = map_scale_at(self.result, *self._centre)
        wide, tall = (east - west) * self.ground.per_x, (north - south) * self.ground.per_y
        wide, tall = max(wide, tall / 100) or 1.0, max(tall, wide / 100) or 1.0
        self.ask_for_height(float(np.clip((self.room - 2 * padding) * tall / wide + 2 * padding, 220, 730)))
        self.box = (self.margin, self.bottom, self.width - self.margin, max(self.top, self.bottom + 3 * padding + 1))
        free = np.array([self.room, self.box[3] - self.bottom]) - 2 * padding
        self.points_per_metre = float(min(free / (wide, tall)))
        self._scale = self.points_per_metre * np.array([self.ground.per_x, self.ground.per_y])
        self._middle = np.array([self.width, self.bottom + self.box[3]]) / 2
        (left, low), (right, high) = self.to_data([[0.0, 0.0], [self.width, self.height]])
        self.ax.set(xlim=(left, right), ylim=(low, high))
        self.ax.set_aspect(self.ground.per_y / self.ground.per_x, adjustable="box")

    def to_points(self, xy: ArrayLike) -> Floats:
        return np.asarray((np.asarray(xy) - self._centre) * self._scale + self._middle)

    def to_data(self, points: ArrayLike) -> Floats:
        return np.asarray((np.asarray(points) - self._middle) / self._scale + self._centre)

    def on_page(self, geometry: Any) -> Any:
        """Shapes in the model's coordinates, as an array of shapes in points."""
        return shapely.transform(np.asarray(geometry), self.to_points)

    def in_view(self, geometry: Any) -> Any:
        return shapely.intersects(self.on_page(geometry), shapely.box(*self.box))

    def add(self, artist: Artist) -> None:
        """Add something to the map, cut off where the heading and the legend begin."""
        self.ax.add_artist(artist)
        corners = np.reshape(self.box, (2, 2)) / (self.width, self.height)
        artist.set_clip_path(None)
        artist.set_clip_box(TransformedBbox(Bbox(corners), self.ax.transAxes))
        artist.set_in_layout(False)

    def key(self, key: LegendRow) -> None:
        """Add the next row of the legend."""
        draw_legend(self, key, self._next_key)
        self._next_key -= ROW_HEIGHT * self.zoom

    def _measure_streets(self, lines: Any) -> tuple[float, float]:
        """The map's area over the length of line on it, and the widest band that suits those lines, in points.

        Flows play no part, so that two runs compare.
        """
        seen = shapely.clip_by_rect(self.on_page(lines), *self.box)
        lengths = shapely.length(seen)
        if not lengths.any():
            return self.room, _WIDEST * self.zoom
        west, south, east, north = shapely.total_bounds(seen)
        spacing = float(max(east - west, 100) * max(north - south, 100) / lengths.sum())
        widest = min(
            2.2 * math.sqrt((spacing + 5) * self.zoom), 2.6 * self.zoom + float(np.median(lengths[lengths > 0]))
        )
        return spacing, float(np.clip(widest, 3.2 * self.zoom, _WIDEST * self.zoom))

    def _scale_bar(self) -> None:
        distance = style.round_down(self.room / 4.5 / self.points_per_metre)
        right = self.margin + distance * self.points_per_metre
        y, tick = self.bottom - 15 * self.zoom, 4 * self.zoom
        xs = [self.margin, self.margin, right, right]
        self.line(xs, [y + tick, y, y, y + tick], style.INK, 0.9, solid_joinstyle="miter", gid="scale-bar")
        if not self.ground.measured:
            label = f"{round_number(distance)} coordinate units"
        else:
            label = f"{round_number(distance / 1000)} km" if distance >= 1000 else f"{round_number(distance)} m"
        self.text(right + 5, y + tick / 2, label, 8.5)
        if self.ground.north is not None:
            x = self.width - self.margin - 4
            self.text(x - 6, y + tick / 2, "N", 8.5, ha="right")
            turn = math.radians(self.ground.north)
            dart = np.array([(0, 6), (3.5, -5), (0, -2.5), (-3.5, -5), (0, 6)])
            dart = dart @ [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
            self.line([x], [y + tick / 2], style.INK, 0, marker=dart, markersize=11 * self.zoom, mew=0)


def _checked(extent: Sequence[float], lines: Any) -> Extent:
    """The extent, if it is a rectangle with some of the network in it."""
    if len(extent) == 4 and np.isfinite(extent).all():
        west, south, east, north = extent
        if west < east and south < north and shapely.intersects(lines, shapely.box(west, south, east, north)).any():
            return west, south, east, north
    whole = ",".join(f"{edge:.8g}" for edge in shapely.total_bounds(lines))
    fix = f"Give west,south,east,north in the model's own coordinates; the whole network is {whole}."
    raise InputError(Fault("The extent is not a rectangle with any of the network in it", fix))
