"""The flow map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.bands import draw_scaled_bands, draw_streets
from combsig.maps.frame import Frame
from combsig.maps.keys import Key, class_key, dot_symbol
from combsig.maps.labels import Labels, draw_dots, is_sketch, label_bands, label_streets, number_nodes, wanted_labels
from combsig.maps.wording import number

if TYPE_CHECKING:
    from combsig.model.results import Solution

_MOST_SIGNALS_MARKED = 80


def flow_map(
    result: Solution,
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
    key = class_key(style.SATURATION)
    if names and is_sketch(frame):
        number_nodes(frame, radius=max(8 * frame.zoom, frame.widest))
    elif _mark_signals(frame):
        key = Key(key.title, [*key.entries, (dot_symbol(style.PAPER, 5 * frame.zoom), "signal")])
    frame.key(key)
    if values:
        label_bands(frame, [number(flow) for flow in links["flow"]], widths)
    if names:
        label_streets(frame, widths)
    return frame.ax


def _mark_signals(frame: Frame) -> bool:
    """Mark the signals in view, unless there are none or so many that they would hide the bands."""
    signals = frame.solution.junctions.geometry[frame.solution.junctions["control"] == "signal"]
    points = frame.to_points(shapely.get_coordinates(np.asarray(signals)[frame.in_view(signals)]))
    if not 0 < len(points) <= _MOST_SIGNALS_MARKED * frame.zoom**2:
        return False
    radius = frame.widest / (4 if len(points) <= 20 else 5.5)
    draw_dots(frame, points, radius, style.PAPER, edgecolors=style.INK)
    frame.taken.extend(shapely.buffer(shapely.points(points), radius, quad_segs=2))
    return True
