"""A map's legend: one row for each thing that it shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from combsig.maps import style
from combsig.maps.canvas import Canvas
from combsig.maps.lettering import drawable, font_for, text_width
from combsig.maps.wording import round_number

ROW_HEIGHT = 19.0
_TITLE_WIDTH = 118.0
_SIZE = 8.5
_HANDLE, _PAD, _SPACING = 1.9, 0.55, 1.5  # In font sizes, as matplotlib counts them.


class LegendRow(NamedTuple):
    title: str
    entries: Sequence[tuple[Artist, str]]


def colour_legend(title: str, colours: Sequence[str], labels: Sequence[str]) -> LegendRow:
    return LegendRow(
        title, [(Patch(facecolor=c, linewidth=0), label) for c, label in zip(colours, labels, strict=True)]
    )


def class_legend(classes: style.Classes) -> LegendRow:
    return colour_legend(classes.title, classes.colours, classes.labels)


def width_legend(title: str, top: float, widest: float) -> LegendRow:
    """Round values for bands that are `widest` points wide at `top`."""
    values = style.legend_values(top, 4 if widest > 6 else 3)
    return LegendRow(title, [(line_symbol(style.MUTED, widest * value / top), round_number(value)) for value in values])


def line_symbol(colour: str, width: float) -> Line2D:
    return Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt")


def dot_symbol(colour: str, diameter: float, *, edge: str = style.INK, marker: Any = "o") -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, markersize=diameter, mfc=colour, mec=edge, mew=0.6)


def draw_legend(canvas: Canvas, key: LegendRow, y: float) -> None:
    """Draw one row, centred on `y`, in smaller letters if it would not fit."""
    canvas.text(canvas.margin, y, key.title, _SIZE, bold=True)
    indent = max(_TITLE_WIDTH, text_width(key.title, _SIZE, bold=True) + 10) * canvas.zoom
    labels = [drawable(label) for _, label in key.entries]
    ems = sum(text_width(label, 1) + _HANDLE + _PAD + _SPACING for label in labels) - _SPACING
    legend = Legend(
        canvas.ax,
        [symbol for symbol, _ in key.entries],
        labels,
        loc="center left",
        bbox_to_anchor=(0, 0),
        bbox_transform=Affine2D().translate(canvas.margin + indent, y) + canvas.points,
        ncols=len(labels),
        prop=font_for("".join(labels), min(_SIZE * canvas.zoom, (canvas.room - indent) / ems)),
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
    if canvas.ax.get_legend() is None:
        canvas.ax.legend_ = legend
    else:
        canvas.ax.add_artist(legend)
