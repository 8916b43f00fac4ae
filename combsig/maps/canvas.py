"""An Axes as a sheet of paper measured in points: its heading, its credits, and saving it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D, ScaledTranslation

from combsig.maps import style
from combsig.maps.lettering import drawable, fitted, lettering, text_width, wrapped, write
from combsig.maps.wording import caveats

if TYPE_CHECKING:
    from combsig.results.result import Result

PAGE_WIDTH = 648.0
DPI = 200
_WHOLE_PAGE = "combsig-page"


def blank_axes(figure: Figure | None = None) -> Axes:
    """An Axes that fills its figure and lets a map choose the height. By default pyplot knows nothing of it."""
    figure = figure or Figure()
    figure.set_size_inches(PAGE_WIDTH / 72, PAGE_WIDTH / 72)
    figure.set_layout_engine("none")
    figure.set_facecolor(style.PAPER)
    return figure.add_axes((0, 0, 1, 1), gid=_WHOLE_PAGE)


def save(ax: Axes, target: str | Path | IO[bytes], *, format: str | None = None, dpi: float = DPI) -> None:
    """Save a map as PNG, SVG or PDF, by the file's suffix. Text in an SVG stays text."""
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "combsig"}):
        _figure_of(ax).savefig(target, format=format, dpi=dpi)


def _figure_of(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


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

    def heading(self, title: str, subtitle: str, results: Sequence[Result]) -> None:
        """The title, a line of explanation, and the caveats of these results."""
        size = 16 * self.zoom
        title = drawable(fitted(title, size, self.room, bold=True))
        self._heading_depth += size * 1.2
        # Giving `y` stops matplotlib from moving the title above the Axes.
        artist = self.ax.set_title(title, loc="center", y=1, **lettering(title, size, bold=True))
        artist.set(x=self.margin, y=-self._heading_depth, ha="left", transform=self._from_top)
        self._heading_depth += 3 * self.zoom
        self._subtitle_depth = self._heading_depth + 13.5 * self.zoom
        for line in list(wrapped(subtitle, 9.5 * self.zoom, self.room)) or [""]:
            self._heading_line("", line, style.MUTED)
        for caveat in caveats(*results):
            self._heading_line(f"{caveat.headline}:", caveat.detail, style.WARNING if caveat.grave else style.CAUTION)
        self._heading_depth += 9 * self.zoom

    def explain(self, text: str) -> None:
        """Fill the line under the title, if `heading` left it empty."""
        size = min(9.5, self.room / text_width(text, self.zoom))
        placing = {"colour": style.MUTED, "va": "baseline", "transform": self._from_top}
        self.text(self.margin, -self._subtitle_depth, text, size, **placing)

    def _heading_line(self, lead: str, text: str, colour: str) -> None:
        self._heading_depth += 13.5 * self.zoom
        placing = {"colour": colour, "va": "baseline", "transform": self._from_top}
        indent = 0.0
        if lead:
            self.text(self.margin, -self._heading_depth, lead, 9.5, bold=True, **placing)
            indent = text_width(lead, 9.5 * self.zoom, bold=True) + 4 * self.zoom
        text = fitted(text, 9.5 * self.zoom, self.room - indent)
        self.text(self.margin + indent, -self._heading_depth, text, 9.5, **placing)

    def credits(self, results: Sequence[Result]) -> None:
        sources = dict.fromkeys(credit.rstrip(".") for each in results for credit in each.summary["credits"])
        text = "".join(f"{source}. " for source in sources)
        for line in reversed(list(wrapped(text, 7 * self.zoom, self.room))):
            self.text(self.margin, self.bottom, line, 7, colour=style.MUTED, va="baseline")
            self.bottom += 10 * self.zoom
