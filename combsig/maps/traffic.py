"""The maps of a result's traffic: the flow on each link, and the delay at each junction."""

from itertools import islice
from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes

from combsig.arrays import Floats
from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import Frame, class_legend, colour_legend, dot_symbol
from combsig.maps.labels import claim, is_sketch, label_bands, label_point, label_streets, number_nodes
from combsig.maps.lettering import can_draw, write
from combsig.maps.options import DelayMapOptions, FlowMapOptions
from combsig.maps.style import junction_name, level_labels, number
from combsig.maps.symbols import area_legend, draw_scaled_bands, draw_streets
from combsig.results.result import Result, vehicle_hours

_MAX_SIGNALS_MARKED = 80
_MAX_NAMED = 6  # junctions, the worst first
_MAX_VALUES = 40
_OVERLOADED_WIDTH = 1.2  # points, at least
_SPECK = 2.5  # points: a name may cover a smaller circle, or a city would leave no room to name its worst junctions


@public
def flow_map(result: Result, ax: Axes | None = None, **options: Unpack[FlowMapOptions]) -> Axes:
    """Draw a band for each direction of each link: its width is the flow, and its colour the saturation.

    Parameters
    ----------
    result : Result
        What `solve` or `read_results` gave.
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
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.flow_map(result, max_flow=2000, title="Morning peak")
    >>> ax.get_title()
    'Morning peak'
    >>> plt.close()
    """
    side = result.model.settings.driving_side
    subtitle = f"One band for each direction, on the {side} of the street as traffic drives."
    frame = Frame(result, "Traffic flow", subtitle, ax, options)
    links = result.links
    draw_streets(frame, thickest=0.6)
    colours = style.SATURATION.colour(links["saturation"])
    # However little traffic overloads a link, it must be seen.
    top = style.scale_top(links["flow"][frame.shown & frame.in_view(links.geometry)], options.get("max_flow"))
    flows = np.maximum(links["flow"], (links["saturation"] > 1) * top * _OVERLOADED_WIDTH / frame.widest)
    widths = draw_scaled_bands(frame, flows, colours, "Flow, veh/h", top=top)
    frame.legend(class_legend(style.SATURATION))
    if frame.shows_names and is_sketch(frame):
        number_nodes(frame, radius=max(8 * frame.zoom, frame.widest))
    else:
        mark_signals(frame)
    if frame.shows_values:
        label_bands(frame, [number(flow) for flow in links["flow"]], widths)
    label_streets(frame, widths)
    return frame.ax


def mark_signals(frame: Frame) -> None:
    """Mark the signals in view, unless so many would hide the bands."""
    signals = frame.result.junctions.geometry[frame.result.junctions["control"] == "signal"]
    points = frame.points_of(signals[frame.in_view(signals)])
    if not 0 < len(points) <= _MAX_SIGNALS_MARKED * frame.zoom**2:
        return
    radius = frame.widest / (4 if len(points) <= 20 else 5.5)
    frame.dots(points, radius, style.PAPER, edgecolors=style.INK)
    frame.keep_clear(points, radius, segments=2)
    frame.name_symbol(dot_symbol(style.PAPER, 5 * frame.zoom), "signal")


@public
def delay_map(result: Result, ax: Axes | None = None, **options: Unpack[DelayMapOptions]) -> Axes:
    """Draw each junction as a circle: its area is the time lost there, and its colour the level of service.

    Parameters
    ----------
    result : Result
        What `solve` or `read_results` gave.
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
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.delay_map(result, labels="all")
    >>> plt.close()
    """
    rows = 1 + (result.junctions["control"] == "signal").nunique()
    frame = Frame(result, "Junction delay", "", ax, options, legend_rows=rows)
    junctions = result.junctions.assign(hours=vehicle_hours(result.junctions))
    junctions = junctions[frame.in_view(junctions.geometry)]
    room_each = frame.room * (frame.top - frame.bottom) / max(len(junctions), 1)
    largest = float(np.clip(0.14 * np.sqrt(room_each) + 6, 7, 20))
    junctions = junctions[(junctions["hours"] > 0) | (junctions["saturation"] > 1)].sort_values("hours", kind="stable")
    draw_streets(frame)
    number_nodes(frame, but=junctions["node_id"], radius=7 * frame.zoom)
    if junctions.empty:
        frame.explain("No junction here holds traffic up.")
    else:
        over = (junctions["saturation"] > 1).to_numpy()
        frame.explain("A circle's area is the time that all drivers lose there. Its colour is the level of service.")
        top = style.scale_top(junctions["hours"], options.get("max_delay"))
        radii = np.maximum(largest * frame.zoom * np.sqrt(junctions["hours"].to_numpy() / top), 0.8)
        points = frame.points_of(junctions.geometry)
        colours = [style.LEVELS.get(level, style.ROAD) for level in junctions["los"]]
        frame.dots(points, radii, colours, linewidths=np.minimum(radii / 5, 0.7), gid="junctions", zorder=3.8)
        if over.any():
            ring = {"edgecolors": style.WARNING, "linewidths": 1.3, "gid": "overloaded", "zorder": 3.9}
            frame.dots(points[over], radii[over] + 2, "none", **ring)
            symbol = dot_symbol("none", 10 * frame.zoom, edge=style.WARNING)
            symbol.set_markeredgewidth(1.3)
            frame.name_symbol(symbol, "an arm is over capacity")
        _draw_legend(frame, junctions, top, largest * frame.zoom)
        if frame.shows_names or frame.shows_values:
            _label_junctions(frame, junctions[::-1], points[::-1], radii[::-1])
    label_streets(frame)
    return frame.ax


def _draw_legend(frame: Frame, junctions: pd.DataFrame, top: float, largest: float) -> None:
    frame.legend(area_legend(frame, "Time lost, veh·h/h", top, largest))
    for title, signal in (("Delay at signals", True), ("At other junctions", False)):
        if ((junctions["control"] == "signal") == signal).any():
            frame.legend(colour_legend(title, style.DELAY.colours, level_labels(signal=signal)))


def _label_junctions(frame: Frame, junctions: Any, points: Floats, radii: Floats) -> None:
    """Letter the circles that have room, then name the worst and give their delay. The largest come first."""
    rows = list(islice(zip(junctions.itertuples(), points, radii, strict=True), 600))
    for junction, point, radius in rows:
        circle = shapely.Point(point).buffer(radius, 4)
        if radius < _SPECK * frame.zoom:
            break
        if not claim(frame, circle):
            frame.taken.append(circle)
        elif radius >= 4.5 and junction.los:
            x, y = frame.to_data(point)
            ink = style.ink_on(style.LEVELS[junction.los])
            write(frame.ax, x, y, junction.los, min(1.15 * radius, 10), bold=True, colour=ink, ha="center")
    for rank, (junction, point, radius) in enumerate(rows[: _MAX_VALUES if frame.shows_values else _MAX_NAMED]):
        delay = f"{number(junction.delay_s)} s"
        name = junction_name(junction.node_id, junction.name if can_draw(junction.name) else "")
        named = frame.shows_names and rank < _MAX_NAMED and label_point(frame, point, radius, f"{name}, {delay}")
        if frame.shows_values and not named:
            label_point(frame, point, radius, delay)
