"""The page around a map or a chart: its heading, credits, legend and scale bar, and saving it.

A `Canvas` is an Axes measured in points. A `Frame` is a canvas that also knows the model's coordinates.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import CircleCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform, ScaledTranslation, TransformedBbox
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer

from combsig.arrays import Flags, Floats, Objects
from combsig.errors import Fault, InputError
from combsig.keywords import completed, public
from combsig.maps import style
from combsig.maps.geography import can_be_mapped, map_scale, shown_links
from combsig.maps.lettering import drawable, font_for, lettering, size_to_fit, text_width, wrapped, write
from combsig.maps.options import MapOptions, ViewOptions
from combsig.maps.style import caveats, round_number, titled
from combsig.results.result import Result

PAGE_WIDTH = 648.0  # points, as are the other lengths here
ROW_HEIGHT = 19.0  # of the legend
_DPI = 200
_WHOLE_PAGE = "combsig-page"  # marks an Axes that has its figure to itself

_LEGEND_INDENT = 118.0
_LEGEND_SIZE = 8.5
_HANDLE, _PAD, _SPACING = 1.9, 0.55, 1.5  # In font sizes, as matplotlib counts them.

_SCALE_ROW = 24.0
_WIDEST = 15.0
_PADDING = ((20, 200), (36, 14))  # From so many links, so many points: few links get large symbols.
_FEW_LINKS = 90  # With no more in view, "auto" labels give values too.


@public
def save(ax: Axes, target: str | Path | IO[bytes], *, format: str | None = None, dpi: float = _DPI) -> None:
    """Save a map as PNG, SVG or PDF. Text in an SVG stays text.

    Parameters
    ----------
    ax : Axes
        What a map function returned. Its whole figure is saved.
    target : str, Path or binary file
        Where to write.
    format : str, optional
        "png", "svg" or "pdf". By default, the file's suffix decides.
    dpi : float, default 200
        The dots per inch of a PNG.

    Returns
    -------
    None

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> combsig.maps.save(combsig.maps.flow_map(result), "flow.svg")
    >>> plt.close()
    """
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "combsig"}):
        _figure_of(ax).savefig(target, format=format, dpi=dpi)


def blank_axes(figure: Figure | None = None) -> Axes:
    """An Axes that fills its figure and lets a map choose the height. By default pyplot knows nothing of it."""
    figure = figure or Figure()
    figure.set_size_inches(PAGE_WIDTH / 72, PAGE_WIDTH / 72)
    figure.set_layout_engine("none")
    figure.set_facecolor(style.PAPER)
    return figure.add_axes((0, 0, 1, 1), gid=_WHOLE_PAGE)


def _figure_of(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


class LegendRow(NamedTuple):
    """A legend has one row for each thing that the map shows: a title, then symbols with their labels."""

    title: str
    entries: Sequence[tuple[Artist, str]]


def colour_legend(title: str, colours: Sequence[str], labels: Sequence[str]) -> LegendRow:
    return LegendRow(
        title, [(Patch(facecolor=c, linewidth=0), label) for c, label in zip(colours, labels, strict=True)]
    )


def class_legend(classes: style.Classes) -> LegendRow:
    return colour_legend(classes.title, classes.colours, classes.labels)


def line_symbol(colour: str, width: float) -> Line2D:
    return Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt")


def dot_symbol(colour: str, diameter: float, *, edge: str = style.INK, marker: Any = "o") -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, markersize=diameter, mfc=colour, mec=edge, mew=0.6)


class Canvas:
    """Everything is drawn inside the Axes' own box, so a map fits any grid of subplots.

    Places are in points from the box's lower left corner. `top` and `bottom` bound the room that is still free.
    """

    def __init__(self, ax: Axes | None) -> None:
        if ax is None:
            import matplotlib.pyplot as plt

            ax = blank_axes(plt.figure())
        self.ax = ax
        self.whole_page = ax.get_gid() == _WHOLE_PAGE
        ax.set_axis_off()
        figure = _figure_of(ax)
        if (engine := figure.get_layout_engine()) and not self.whole_page:
            engine.execute(figure)
        self.width, self.height = (float(side) * 72 / figure.dpi for side in ax.bbox.size)
        self.zoom = float(np.clip(min(self.width / 560, self.height / 420), 0.1, 1))
        self.margin = 22.0 if self.whole_page else 2.0
        self.room = self.width - 2 * self.margin
        inches = Affine2D().scale(1 / 72) + figure.dpi_scale_trans
        self.points, self._from_top = (inches + ScaledTranslation(0, y, cast(Any, ax.transAxes)) for y in (0, 1))
        self.bottom = self._heading_depth = 0.7 * self.margin

    @property
    def top(self) -> float:
        return self.height - self._heading_depth

    def ask_for_height(self, free: float) -> None:
        """On a page of our own, leave this much free room. A user's Axes keeps its size."""
        if self.whole_page:
            self.height = self.bottom + free + self._heading_depth
            _figure_of(self.ax).set_figheight(self.height / 72)

    def text(self, x: float, y: float, text: str, size: float, **options: Any) -> None:
        write(self.ax, x, y, text, size * self.zoom, **{"transform": self.points, **options})

    def line(self, xs: Sequence[float], ys: Sequence[float], colour: str, width: float, **options: Any) -> None:
        options = {"transform": self.points, "solid_capstyle": "butt", "zorder": 8, "clip_on": False, **options}
        self.ax.add_artist(Line2D(xs, ys, in_layout=False, color=colour, linewidth=width, **options))

    def shape(self, patch: Patch) -> None:
        patch.set(transform=self.points, clip_on=False, in_layout=False)
        self.ax.add_artist(patch)

    def heading(self, title: str, subtitle: str, results: Sequence[Result], remark: str = "") -> None:
        """The title, a line of explanation, any `remark` below it, and the caveats of these results."""
        size = 16 * self.zoom
        if text_width(title, size, bold=True) > self.room:
            size *= 0.8
        rows = [drawable(row) for row in wrapped(title, size, self.room, bold=True)]
        title = "\n".join(rows)
        self._heading_depth += size * 1.2 * max(len(rows), 1)
        # Giving `y` stops matplotlib from moving the title above the Axes.
        artist = self.ax.set_title(title, loc="center", y=1, **lettering("".join(rows), size, bold=True))
        artist.set(x=self.margin, y=-self._heading_depth, ha="left", transform=self._from_top)
        self._heading_depth += 3 * self.zoom
        self._subtitle_depth = self._heading_depth + 13.5 * self.zoom
        lines = list(wrapped(subtitle, 9.5 * self.zoom, self.room)) or [""]
        for line in (*lines, *wrapped(remark, 9.5 * self.zoom, self.room)):
            self._heading_line("", line, style.MUTED)
        for caveat in caveats(*results):
            self._heading_line(f"{caveat.headline}:", caveat.detail, style.WARNING if caveat.grave else style.CAUTION)
        self._heading_depth += 9 * self.zoom

    def explain(self, text: str) -> None:
        """Fill the line under the title, if `heading` left it empty."""
        size = size_to_fit(text, 9.5, 0.98 * self.room / self.zoom)
        placing = {"colour": style.MUTED, "va": "baseline", "transform": self._from_top}
        self.text(self.margin, -self._subtitle_depth, text, size, **placing)

    def _heading_line(self, lead: str, text: str, colour: str) -> None:
        self._heading_depth += 13.5 * self.zoom
        placing = {"colour": colour, "va": "baseline", "transform": self._from_top}
        indent = 0.0
        if lead:
            self.text(self.margin, -self._heading_depth, lead, 9.5, bold=True, **placing)
            indent = text_width(lead, 9.5 * self.zoom, bold=True) + 4 * self.zoom
        for n, line in enumerate(wrapped(text, 9.5 * self.zoom, self.room - indent)):
            self._heading_depth += 13.5 * self.zoom * bool(n)
            self.text(self.margin + indent, -self._heading_depth, line, 9.5, **placing)

    def credits(self, results: Sequence[Result]) -> None:
        sources = dict.fromkeys(credit.rstrip(".") for each in results for credit in each.summary["credits"])
        text = "".join(f"{source}. " for source in sources)
        for line in reversed(list(wrapped(text, 7 * self.zoom, self.room))):
            self.text(self.margin, self.bottom, line, 7, colour=style.MUTED, va="baseline")
            self.bottom += 10 * self.zoom

    def draw_legend(self, row: LegendRow, y: float, *, main: bool = True) -> Legend:
        """Draw one row of the legend, centred on `y`, in smaller letters if it would not fit.

        The first `main` row is the one that the Axes' `get_legend` gives.
        """
        if row.title:
            self.text(self.margin, y, row.title, _LEGEND_SIZE, bold=True)
        indent = max(_LEGEND_INDENT, text_width(row.title, _LEGEND_SIZE, bold=True) + 10) * self.zoom
        labels = [drawable(label) for _, label in row.entries]
        ems = sum(text_width(label, 1) + _HANDLE + _PAD + _SPACING for label in labels) - _SPACING
        legend = Legend(
            self.ax,
            [symbol for symbol, _ in row.entries],
            labels,
            loc="center left",
            bbox_to_anchor=(0, 0),
            bbox_transform=Affine2D().translate(self.margin + indent, y) + self.points,
            ncols=len(labels),
            prop=font_for("".join(labels), min(_LEGEND_SIZE * self.zoom, (self.room - indent) / ems)),
            labelcolor=style.INK,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=_HANDLE,
            handleheight=0.9,
            handletextpad=_PAD,
            columnspacing=_SPACING,
        )
        legend.set_in_layout(False)
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)
        if main and self.ax.get_legend() is None:
            self.ax.legend_ = legend
        else:
            self.ax.add_artist(legend)
        return legend

    def chart(self, left: float, low: float) -> Axes:
        """An Axes for a chart, which fills the free room from this corner."""
        box = np.array([left, low, self.width - self.margin - left, self.top - low]) / ([self.width, self.height] * 2)
        return self.ax.inset_axes(tuple(box))

    def style_chart(self, plot: Axes, across: str, up: str = "") -> None:
        """Give a chart the maps' lettering, and name its axes."""
        plot.set_xlabel(across, size=9 * self.zoom, color=style.INK)
        plot.set_ylabel(up, size=9 * self.zoom, color=style.INK)
        plot.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        plot.tick_params(labelsize=8.5 * self.zoom, color=style.RULE, labelcolor=style.MUTED)
        plot.spines[["top", "right"]].set_visible(False)
        plot.spines[["left", "bottom"]].set_color(style.RULE)


class Frame(Canvas):
    """A map that is ready to be drawn on, in the model's own coordinates.

    `subject` and the model's name make the title, unless `options` have one. `legend_rows` keeps room for that many
    calls of `legend`. `also` lists other results that the map draws on: their caveats and credits are shown too.
    `zones` keeps room for the zones, which lie at the ends of the connectors, even if those are not drawn.
    """

    def __init__(
        self,
        result: Result,
        subject: str,
        subtitle: str,
        ax: Axes | None,
        options: ViewOptions,
        *,
        legend_rows: int = 2,
        also: Sequence[Result] = (),
        zones: bool = False,
        remark: str = "",
    ) -> None:
        if not can_be_mapped(result):
            raise InputError(Fault("The model has no coordinates to draw", "Give its nodes or links a geometry."))
        # Values are taken as they come, unlike a solve's: an extent may be an array, and `labels=None` means none.
        chosen = completed(MapOptions, {})
        chosen.update(cast(MapOptions, options))
        extent, title = chosen["extent"], chosen["title"]
        self.result, self.connectors = result, bool(chosen["connectors"])
        self.shown = shown_links(result, connectors=self.connectors)
        lines = np.asarray(result.links.geometry)[shown_links(result, connectors=True) if zones else self.shown]
        bounds = (
            checked_extent(extent, lines, result.model.crs)
            if extent is not None
            else tuple(shapely.total_bounds(lines))
        )
        super().__init__(ax)
        self.heading(titled(subject, result) if title is None else title, subtitle, [result, *also], remark)
        self.credits([result, *also])
        self._symbols: dict[str, Artist] = {}
        self._symbol_legend: Legend | None = None
        self._symbol_row = self.bottom + (ROW_HEIGHT / 2 + 3) * self.zoom
        self.bottom += ((legend_rows + 1) * ROW_HEIGHT + 6) * self.zoom
        self._next_row = self.bottom - (ROW_HEIGHT / 2 + 3) * self.zoom
        self.line([self.margin, self.width - self.margin], [self.bottom] * 2, style.RULE, 0.7)
        self.bottom += _SCALE_ROW * self.zoom
        padding = 0 if extent is not None else float(np.interp(len(lines), *_PADDING)) * self.zoom
        self._fit(bounds, padding)
        self._scale_bar()
        self.spacing, self.widest = self._measure_streets(lines)
        self.median_gap = self.widest / 22  # How far a band keeps from its street's centre line.
        self.shows_names, self.shows_values = self._labels_wanted(chosen["labels"])
        self.taken: list[shapely.Geometry] = []  # What labels must keep clear of, in points.
        self.crowded: list[shapely.Geometry] = []  # What they keep clear of if they can.

    def _labels_wanted(self, labels: str | bool) -> tuple[bool, bool]:
        """Whether to write names, and whether values."""
        few = (self.shown & self.in_view(self.result.links.geometry)).sum() <= _FEW_LINKS
        choices = {"auto": (True, bool(few)), "names": (True, False), "values": (False, True), "all": (True, True)}
        choices["none"] = (False, False)
        choice = labels if isinstance(labels, str) else "auto" if labels else "none"
        if choice not in choices:
            raise InputError(Fault(f"There are no labels called {choice!r}", f"Choose from {', '.join(choices)}."))
        return choices[choice]

    def _fit(self, bounds: Sequence[float], padding: float) -> None:
        """Set the Axes' limits so that `bounds` fill the free room, in true proportions."""
        west, south, east, north = bounds
        self._centre = np.array([west + east, south + north]) / 2
        self.scale = map_scale(self.result, bounds)
        wide, tall = (east - west) * self.scale.per_x, (north - south) * self.scale.per_y
        wide, tall = max(wide, tall / 100) or 1.0, max(tall, wide / 100) or 1.0
        self.ask_for_height(float(np.clip((self.room - 2 * padding) * tall / wide + 2 * padding, 220, 730)))
        self.box = (self.margin, self.bottom, self.width - self.margin, max(self.top, self.bottom + 3 * padding + 1))
        free = np.array([self.room, self.box[3] - self.bottom]) - 2 * padding
        self.points_per_metre = float(min(free / (wide, tall)))
        self._points_per_unit = self.points_per_metre * np.array([self.scale.per_x, self.scale.per_y])
        self._middle = np.array([self.width, self.bottom + self.box[3]]) / 2
        (left, low), (right, high) = self.to_data([[0.0, 0.0], [self.width, self.height]])
        self.ax.set(xlim=(left, right), ylim=(low, high))
        self.ax.set_aspect(self.scale.per_y / self.scale.per_x, adjustable="box")

    def to_points(self, xy: ArrayLike) -> Floats:
        return np.asarray((np.asarray(xy) - self._centre) * self._points_per_unit + self._middle)

    def to_data(self, points: ArrayLike) -> Floats:
        return np.asarray((np.asarray(points) - self._middle) / self._points_per_unit + self._centre)

    def on_page(self, geometry: Any) -> Objects:
        """Shapes in the model's coordinates, as an array of shapes in points."""
        return shapely.transform(np.asarray(geometry), self.to_points)

    def points_of(self, geometry: Any) -> Floats:
        """Where some shapely Points are on the page."""
        return self.to_points(shapely.get_coordinates(np.asarray(geometry)))

    def in_view(self, geometry: Any) -> Flags:
        return shapely.intersects(self.on_page(geometry), shapely.box(*self.box))

    def add(self, artist: Artist) -> None:
        """Add something to the map, cut off where the heading and the legend begin."""
        self.ax.add_artist(artist)
        corners = np.reshape(self.box, (2, 2)) / (self.width, self.height)
        artist.set_clip_path(None)
        artist.set_clip_box(TransformedBbox(Bbox(corners), self.ax.transAxes))
        artist.set_in_layout(False)

    def dots(self, points: ArrayLike, radii: ArrayLike, colours: Any, **options: Any) -> None:
        """Circles, later ones on top, with centres and radii in points."""
        options = {"edgecolors": style.PAPER, "linewidths": 0.6, "zorder": 4, **options}
        areas = np.pi * np.atleast_1d(radii) ** 2
        placing: dict[str, Any] = {"offset_transform": self.ax.transData, "transform": IdentityTransform()}
        if np.size(points):
            self.add(CircleCollection(areas, offsets=self.to_data(points), facecolors=colours, **placing, **options))

    def keep_clear(self, points: Floats, radii: float | Floats, segments: int = 4) -> None:
        """Keep labels off these circles, each quarter of which is taken as so many straight `segments`."""
        self.taken.extend(shapely.buffer(np.asarray(shapely.points(points)), radii, quad_segs=segments))

    def legend(self, row: LegendRow) -> None:
        """Add the next row of the legend."""
        self.draw_legend(row, self._next_row)
        self._next_row -= ROW_HEIGHT * self.zoom

    def name_symbol(self, symbol: Artist, label: str) -> None:
        """Add to the legend's last row. Whatever draws a symbol calls this, so that none goes unexplained."""
        self._symbols[label] = symbol
        if self._symbol_legend:
            self._symbol_legend.remove()
        row = LegendRow(
            "" if self._symbol_legend else "Symbols", [(each, text) for text, each in self._symbols.items()]
        )
        self._symbol_legend = self.draw_legend(row, self._symbol_row, main=False)

    def _measure_streets(self, lines: Objects) -> tuple[float, float]:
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
        if not self.scale.measured:
            label = f"{round_number(distance)} coordinate units"
        else:
            label = f"{round_number(distance / 1000)} km" if distance >= 1000 else f"{round_number(distance)} m"
        self.text(right + 5, y + tick / 2, label, 8.5)
        if self.scale.north is not None:
            x = self.width - self.margin - 4
            self.text(x - 6, y + tick / 2, "N", 8.5, ha="right")
            turn = math.radians(self.scale.north)
            dart = np.array([(0, 6), (3.5, -5), (0, -2.5), (-3.5, -5), (0, 6)])
            dart = dart @ [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
            self.line([x], [y + tick / 2], style.INK, 0, marker=dart, markersize=11 * self.zoom, mew=0)


def checked_extent(extent: Sequence[float], lines: Objects, crs: CRS | None) -> Sequence[float]:
    """A rectangle with some of the network in it: the extent as it is, or else read as longitudes and latitudes."""
    if len(extent) == 4 and np.isfinite(extent).all() and extent[0] < extent[2] and extent[1] < extent[3]:
        west, south, east, north = extent
        boxes = [(west, south, east, north)]
        if crs is not None and crs.is_projected and (np.abs(extent) <= (180, 90, 180, 90)).all():
            boxes.append(Transformer.from_crs(4326, crs, always_xy=True).transform_bounds(*boxes[0]))
        for box in boxes:
            if np.isfinite(box).all() and shapely.intersects(lines, shapely.box(*box)).any():
                return box
    whole = ",".join(f"{edge:.8g}" for edge in shapely.total_bounds(lines))
    fix = f"Give west,south,east,north in the model's own coordinates; the whole network is {whole}."
    raise InputError(Fault("The extent is not a rectangle with any of the network in it", fix))
