"""The map of junction delay and level of service."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.bands import draw_streets
from combsig.maps.frame import Frame
from combsig.maps.ground import Floats
from combsig.maps.keys import Key, colour_key, dot_symbol
from combsig.maps.labels import Labels, claim, draw_dots, label_point, label_streets, number_nodes, wanted_labels
from combsig.maps.text import can_draw, write
from combsig.maps.wording import junction_name, level_labels, number, round_number, shortened, vehicle_hours

if TYPE_CHECKING:
    from combsig.model.results import Solution

_MOST_NAMED = 6
_MOST_VALUES = 40


def delay_map(
    result: Solution,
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
    frame.key(Key("Time lost, veh·h/h", circles))
    for title, signal in (("Delay at signals", True), ("At other junctions", False)):
        if ((junctions["control"] == "signal") == signal).any():
            frame.key(colour_key(title, style.DELAY.colours, level_labels(signal=signal)))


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
    for rank, (junction, point, radius) in enumerate(rows[: _MOST_VALUES if values else _MOST_NAMED]):
        delay = f"{number(junction.delay_s)} s"
        name = junction_name(junction.node_id, junction.name if can_draw(junction.name) else "")
        named = names and rank < _MOST_NAMED and label_point(frame, point, radius, f"{shortened(name, 44)}, {delay}")
        if values and not named:
            label_point(frame, point, radius, delay)
