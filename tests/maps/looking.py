"""Reading a drawn map: its pixels, its artists and its text."""

import io

import numpy as np
from defusedxml import ElementTree
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.legend import Legend

import combsig
from combsig.maps import delay_map, flow_map, green_map, save

MAPS = [flow_map, green_map, delay_map]
X, Y = 500_000, 6_650_000  # the middle of the crossroads
HOSTILE = r"</script><b>$\frac{$ =1+1 {0}"


def rendered(ax, dpi=72):
    ax.figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def colour_at(ax, pixels, x, y, *, right=0.0, up=0.0):
    """The colour some points away from a place on the map."""
    column, row = ax.transData.transform((x, y)) + np.array([right, up]) * ax.figure.dpi / 72
    return to_hex(pixels[int(row), int(column)] / 255)


def part(ax, gid):
    return next(artist for artist in ax.get_children() if artist.get_gid() == gid)


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def words(ax):
    return [label.get_text() for label in ax.texts]


def symbols(ax):
    """All that the rows of the legend name."""
    return {text.get_text() for row in ax.get_children() if isinstance(row, Legend) for text in row.get_texts()}


def svg_text(ax):
    buffer = io.BytesIO()
    save(ax, buffer, format="svg")
    return [node.text for node in ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")]


def closing(base, link):
    return combsig.compare(
        base, combsig.solve(base.model, scenario={"name": HOSTILE, "close_link": link}, start_from=base)
    )
