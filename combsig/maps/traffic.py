"""The flow map."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.bands import draw_scaled_bands, draw_streets
from combsig.maps.frame import Floats, Frame
from combsig.maps.labels import (
    Labels,
    claim,
    draw_dots,
    is_sketch,
    label_bands,
    label_point,
    label_streets,
    number_nodes,
    wanted_labels,
)
from combsig.maps.legend import LegendRow, class_legend, colour_legend, dot_symbol
from combsig.maps.lettering import can_draw, write
from combsig.maps.wording import junction_name, level_labels, number, round_number, shortened, vehicle_hours

if TYPE_CHECKING:
    from combsig.results.result import Result

_MAX_SIGNALS_MARKED = 80


_MAX_NAMED = 6
_MAX_VALUES = 40


def flow_map(
    result: Result,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    max_flow: float | None = None,
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw a band for each direction of each link: its width is the flow, and its colour the saturation.

    `extent` is (west, south, east, north) in the model's coordinates. `labels` is "auto", "names", "values", "all"
    or "none". `max_flow` is the flow that gets the widest band: give two runs the same one to compare them.
    """
    side = result.model.settings.driving_side
    subtitle = f"One band for each direction, on the {side} of the street as traffic drives."
    frame = Frame(result, "Traffic flow", subtitle, ax=ax, title=title, extent=extent, connectors=connectors)
    names, values = wanted_labels(frame, labels)
    links = result.links
    draw_streets(frame, thickest=0.6)
    colours = style.SATURATION.colour(links["saturation"])
    widths = draw_scaled_bands(frame, links["flow"], colours, "Flow, veh/h", top=max_flow)
    key = class_legend(style.SATURATION)
    if names and is_sketch(frame):
        number_nodes(frame, radius=max(8 * frame.zoom, frame.widest))
    elif _mark_signals(frame):
        key = LegendRow(key.title, [*key.entries, (dot_symbol(style.PAPER, 5 * frame.zoom), "signal")])
    frame.key(key)
    if values:
        label_bands(frame, [number(flow) for flow in links["flow"]], widths)
    if names:
        label_streets(frame, widths)
    return frame.ax


def _mark_signals(frame: Frame) -> bool:
    """Mark the signals in view, unless there are none or so many that they would hide the bands."""
    signals = frame.result.junctions.geometry[frame.result.junctions["control"] == "signal"]
    points = frame.to_points(shapely.get_coordinates(np.asarray(signals)[frame.in_view(signals)]))
    if not 0 < len(points) <= _MAX_SIGNALS_MARKED * frame.zoom**2:
        return False
    radius = frame.widest / (4 if len(points) <= 20 else 5.5)
    draw_dots(frame, points, radius, style.PAPER, edgecolors=style.INK)
    frame.taken.extend(shapely.buffer(shapely.points(points), radius, quad_segs=2))
    return True


def delay_map(
    result: Result,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    max_delay: float | None = None,
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw each junction as a circle: its area is the time lost there, and its colour the level of service.

    `max_delay` is the vehicle hours per hour that get the largest circle: give two runs the same one to compare them.
    The other options are those of `flow_map`.
    """
    rows = 1 + (result.junctions["control"] == "signal").nunique()
    frame = Frame(result, "Junction delay", "", ax=ax, title=title, extent=extent, connectors=connectors, key_rows=rows)
    names, values = wanted_labels(frame, labels)
    junctions = result.junctions.assign(hours=vehicle_hours(result.junctions))
    junctions = junctions[frame.in_view(junctions.geometry)]
    largest = float(
        np.clip(0.14 * np.sqrt(frame.room * (frame.top - frame.bottom) / max(len(junctions), 1)) + 6, 7, 20)
    )
    junctions = junctions[junctions["hours"] > 0].sort_values("hours", kind="stable")
    draw_streets(frame)
    if names:
        number_nodes(frame, but=junctions["node_id"], radius=7 * frame.zoom)
    if junctions.empty:
        frame.explain("No junction here holds traffic up.")
    else:
        frame.explain("A circle's area is the time that all drivers lose there. Its colour is the level of service.")
        top = style.scale_top(junctions["hours"], max_delay)
        radii = np.maximum(largest * frame.zoom * np.sqrt(junctions["hours"].to_numpy() / top), 0.8)
        points = frame.to_points(shapely.get_coordinates(np.asarray(junctions.geometry)))
        colours = [style.LEVELS.get(level, style.ROAD) for level in junctions["los"]]
        draw_dots(frame, points, radii, colours, linewidths=np.minimum(radii / 5, 0.7), gid="junctions", zorder=3.8)
        _draw_keys(frame, junctions, top, largest * frame.zoom)
        if names or values:
            _label(frame, junctions[::-1], points[::-1], radii[::-1], names=names, values=values)
    if names:
        label_streets(frame)
    return frame.ax


def _draw_keys(frame: Frame, junctions: Any, top: float, largest: float) -> None:
    # A row of the legend has room for circles of this radius, so the key stops at the value that gives it.
    hours = style.legend_values(top * min(1, (9 * frame.zoom / largest) ** 2), 3)
    circles = [(dot_symbol(style.PAPER, 2 * largest * (value / top) ** 0.5), round_number(value)) for value in hours]
    frame.key(LegendRow("Time lost, veh·h/h", circles))
    for title, signal in (("Delay at signals", True), ("At other junctions", False)):
        if ((junctions["control"] == "signal") == signal).any():
            frame.key(colour_legend(title, style.DELAY.colours, level_labels(signal=signal)))


def _label(frame: Frame, junctions: Any, points: Floats, radii: Floats, *, names: bool, values: bool) -> None:
    """Letter the circles that have room, then name the worst and give their delay. The largest come first."""
    rows = list(islice(zip(junctions.itertuples(), points, radii, strict=True), 600))
    for junction, point, radius in rows:
        circle = shapely.Point(point).buffer(radius, 4)
        if not claim(frame, circle):
            frame.taken.append(circle)
        elif radius >= 4.5 and junction.los:
            x, y = frame.to_data(point)
            ink = style.ink_on(style.LEVELS[junction.los])
            write(frame.ax, x, y, junction.los, min(1.15 * radius, 10), bold=True, colour=ink, ha="center")
    for rank, (junction, point, radius) in enumerate(rows[: _MAX_VALUES if values else _MAX_NAMED]):
        delay = f"{number(junction.delay_s)} s"
        name = junction_name(junction.node_id, junction.name if can_draw(junction.name) else "")
        named = names and rank < _MAX_NAMED and label_point(frame, point, radius, f"{shortened(name, 44)}, {delay}")
        if values and not named:
            label_point(frame, point, radius, delay)
