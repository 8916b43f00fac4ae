"""The maps of a simulation: how far the queues reach, and who blocks whom."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from shapely.ops import substring

from combsig.arrays import Flags, Objects
from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import Frame, LegendRow, class_legend, colour_legend, dot_symbol, line_symbol
from combsig.maps.geography import has_shape
from combsig.maps.labels import captions, label_point, label_streets, number_nodes
from combsig.maps.options import MapOptions
from combsig.maps.style import number
from combsig.maps.symbols import draw_bands, draw_circles, draw_streets
from combsig.model.labels import match
from combsig.results.simulated import NOTABLE_SHARE, Simulation, blockers, link_rows, notable_blocking

_LONGEST, _MEAN = style.AMBER, style.WARNING
_FULL = style.SATURATION.colours[1]
_BLOCKED = style.Classes("Blocked, of the time", (5, 15, 40), (style.AMBER, *style.SATURATION.colours[2:]), "%")
_MAX_NAMED = 8  # junctions
_MAX_TIES = 150  # lines from a cause to what it blocks
_SHORTEST = 0.4  # points: a shorter queue is not drawn


@public
def queue_map(simulation: Simulation, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw each link's mean queue and its longest, to scale, back from the stop line.

    Parameters
    ----------
    simulation : Simulation
        What `simulate` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    **options
        What to show, such as `extent` and `title`.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> found = combsig.simulate(combsig.solve(combsig.read_example("paper")))
    >>> ax = combsig.maps.queue_map(found)
    >>> plt.close()
    """
    about = "Each queue is drawn to scale, back from its stop line. The figures are the longest queues."
    frame = Frame(simulation.result, "Queues", about, ax, options, legend_rows=1, remark=_remark(simulation))
    draw_streets(frame)
    width = _band_width(frame)
    for column, colour in (("max_queue_m", _LONGEST), ("mean_queue_m", _MEAN)):
        draw_bands(frame, width, colour, lines=_last_metres(frame, simulation.links, column))
    frame.legend(colour_legend("Queue", [_MEAN, _LONGEST], ["mean", "longest in a typical run"]))
    number_nodes(frame, radius=6 * frame.zoom)
    junctions = simulation.junctions[simulation.junctions["max_queue_m"] > 0]
    worst = junctions[frame.in_view(junctions.geometry)].nlargest(_MAX_NAMED, "max_queue_m")
    if frame.shows_names or frame.shows_values:
        texts = captions(worst, "node_id", "Junction", [f"{number(metres)} m" for metres in worst["max_queue_m"]])
        for point, text in zip(frame.points_of(worst.geometry), texts, strict=True):
            if any(label_point(frame, point, width + clear, text) for clear in (1, 7)):
                frame.dots([point], 2.2 * frame.zoom, style.PAPER, edgecolors=style.INK, zorder=3)
                frame.name_symbol(dot_symbol(style.PAPER, 4.4 * frame.zoom), "junction with one of the longest queues")
    label_streets(frame, width / 2)
    return frame.ax


def _band_width(frame: Frame) -> float:
    return float(np.clip(frame.widest / 2.6, 1.1, 4.4))


def _remark(simulation: Simulation) -> str:
    return "The roads lock up, so much of this is the gridlock's doing." if simulation.summary["gridlock"] else ""


def _last_metres(frame: Frame, links: Any, column: str) -> Objects:
    """The end of each link's line, as long as its figure in `column`."""
    lines, ends = np.asarray(links.geometry), np.full(len(links), None)
    share = (links[column] / links["length_m"]).fillna(0).clip(upper=1).to_numpy()
    seen = frame.shown & frame.in_view(lines) & (share * shapely.length(frame.on_page(lines)) >= _SHORTEST)
    for row, line in zip(np.flatnonzero(seen), frame.on_page(lines[seen]), strict=True):
        ends[row] = substring(line, 1 - share[row], 1, normalized=True)
    return np.asarray(shapely.transform(ends, frame.to_data))


@public
def blocking_map(simulation: Simulation, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw the links that are blocked, the full links that block them, the junctions that are the cause, and gridlocks.

    Parameters
    ----------
    simulation : Simulation
        What `simulate` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    **options
        What to show, such as `extent` and `title`.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> found = combsig.simulate(combsig.solve(combsig.read_example("town")))
    >>> ax = combsig.maps.blocking_map(found)
    >>> plt.close()
    """
    links, blocking, locked = simulation.links, notable_blocking(simulation), simulation.summary["gridlock_nodes"]
    about = "A link is blocked while its front vehicle has right of way, and no room in the next link or by a bay."
    about = about if len(blocking) else f"No link is blocked for as much as {NOTABLE_SHARE:.0%} of the time."
    rows, remark = 3 * bool(len(blocking) or locked), _remark(simulation)
    frame = Frame(simulation.result, "Who blocks whom", about, ax, options, legend_rows=rows, remark=remark)
    draw_streets(frame)
    width = _band_width(frame)
    if rows:
        row, percent = link_rows(links, blocking, "link_id", "node_id"), np.zeros(len(links))
        on_road = (blocking["kind"] != "entry").to_numpy()
        np.add.at(percent, row[on_road], 100 * blocking["blocked_s"][on_road] / simulation.summary["period_s"])
        full = np.isin(np.arange(len(links)), link_rows(links, blocking, "by_link", "by_to_node"))
        draw_bands(frame, width * (full | (percent > 0)), np.where(percent > 0, _BLOCKED.colour(percent), _FULL))
        legend = class_legend(_BLOCKED)
        frame.legend(LegendRow(legend.title, [*legend.entries, (line_symbol(_FULL, 7), "blocks, but is not blocked")]))
        _draw_causes(frame, simulation, blocking, frame.shown[row] & on_road)
    number_nodes(frame, but=[*blocking["cause_node"], *locked], radius=6 * frame.zoom)
    label_streets(frame, width / 2)
    return frame.ax


def _draw_causes(frame: Frame, simulation: Simulation, blocking: pd.DataFrame, drawn: Flags) -> None:
    nodes = simulation.result.model.nodes

    def places(ids: Any) -> Objects:
        return np.asarray(nodes.geometry)[match(ids, nodes["node_id"])]

    tied = blocking[drawn & (blocking["cause"] != "gridlock")][:_MAX_TIES]
    starts, ends = places(tied["cause_node"]), places(tied["node_id"])
    known = has_shape(starts) & has_shape(ends)
    ties = np.stack([shapely.get_coordinates(points[known]) for points in (starts, ends)], axis=1)
    frame.add(LineCollection(list(ties), colors=style.MUTED, linewidths=0.5, linestyles=":", zorder=3, gid="ties"))
    entries = [(Line2D([], [], color=style.MUTED, linewidth=0.7, linestyle=":"), "from a cause to where it blocks")]
    locked = places(simulation.summary["gridlock_nodes"])
    if len(points := frame.points_of(locked[frame.in_view(locked)])):
        look: dict[str, Any] = {"ls": "", "marker": "X", "ms": 6.5 * frame.zoom, "mfc": style.INK, "mec": style.PAPER}
        east, north = frame.to_data(points).T
        frame.add(Line2D(east, north, gid="locks", zorder=5, mew=0.5, **look))
        frame.keep_clear(points[:60], 3.0, segments=2)
        entries.append((dot_symbol(style.INK, 6.5, edge=style.PAPER, marker="X"), "gridlock"))
    causes = blockers(simulation)
    minutes = causes["blocked_s"] / 60
    texts = captions(causes, "node_id", "Node", [f"{number(value)} min" for value in minutes])
    draw_circles(frame, places(causes["node_id"]), minutes, style.STAGES[2] + "66", "Causes blocking, min", texts)
    frame.legend(LegendRow("Marks", entries))
