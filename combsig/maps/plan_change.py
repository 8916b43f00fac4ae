"""The map of where a plan moves green time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from shapely.ops import substring

from combsig.maps import style
from combsig.maps.bands import draw_scaled_bands, draw_streets
from combsig.maps.frame import Frame
from combsig.maps.ground import Floats
from combsig.maps.keys import colour_key
from combsig.maps.labels import Labels, draw_dots, label_point, label_streets, wanted_labels
from combsig.maps.plans import signal_plans

if TYPE_CHECKING:
    from combsig.model.results import Solution

_LEAST_SHOWN = 1.0  # percent of the cycle
_APPROACH_PT = 34.0
_MOST_LABELLED = 8


def plan_change_map(
    result: Solution,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw each signal's approaches, as wide as the share of the cycle that they gain or lose against today's plan.

    The options are those of `flow_map`.
    """
    frame = Frame(result, "Green change", "", ax=ax, title=title, extent=extent, connectors=connectors, key_rows=2)
    names, values = wanted_labels(frame, labels)
    change = green_share_change(result)
    changed = np.flatnonzero(np.abs(change) >= _LEAST_SHOWN)
    draw_streets(frame)
    if len(changed):
        frame.explain("Each band is an approach to a signal: its busiest turn's share of the cycle, against today's.")
        lines = _last_stretches(frame, np.asarray(result.links.geometry)[changed])
        colours = np.where(change[changed] > 0, style.LESS, style.MORE)
        draw_scaled_bands(frame, change[changed], colours, "Change, % of cycle", lines=lines)
        frame.key(colour_key("The approach gets", [style.LESS, style.MORE], ["more green", "less green"]))
    else:
        frame.explain("No approach gains or loses as much as a hundredth of its cycle.")
    _draw_signals(frame, result, labelled=names or values)
    if names:
        label_streets(frame)
    return frame.ax


def green_share_change(solution: Solution) -> Floats:
    """The percentage of its cycle that each link's busiest turn gains; 0 without a signal."""
    turns = solution.turns[solution.turns["stage"] != ""].sort_values("flow", kind="stable")
    busiest = dict(zip(zip(turns["from_link"], turns["from_node"], strict=True), turns["stage"], strict=True))
    plans, links = signal_plans(solution), solution.model.links
    change = np.zeros(len(links))
    rows = zip(*(links[name].tolist() for name in ("link_id", "from_node", "to_node", "stage")), strict=True)
    for row, (link, start, end, own) in enumerate(rows):
        if plan := plans.get(end):
            served = plan.positions(busiest.get((link, start), own))
            new, today = (sum(timing.greens[at] for at in served) / timing.cycle for timing in (plan.new, plan.today))
            change[row] = 100 * (new - today)
    return change


def _last_stretches(frame: Frame, lines: Any) -> Any:
    shares = np.minimum(_APPROACH_PT * frame.zoom / np.maximum(shapely.length(frame.on_page(lines)), 1e-9), 1)
    return np.array(
        [
            substring(line, 1 - share, 1, normalized=True) if line is not None and line.length else line
            for line, share in zip(lines, shares, strict=True)
        ]
    )


def _draw_signals(frame: Frame, solution: Solution, *, labelled: bool) -> None:
    """A dot for each signal. Where there is room, the busiest and most changed show their greens before and after."""
    plans, junctions = signal_plans(solution), solution.junctions
    signals = junctions[junctions["node_id"].isin(plans) & frame.in_view(junctions.geometry)]
    weight = signals["flow"].to_numpy() * [plans[node].largest_change for node in signals["node_id"]]
    signals = signals.iloc[np.argsort(-weight, kind="stable")]
    if signals.empty:
        return
    points = frame.to_points(shapely.get_coordinates(np.asarray(signals.geometry)))
    radius = float(np.clip(20 / np.sqrt(len(signals)), 0.6, 2.6)) * frame.zoom
    draw_dots(frame, points, np.full(len(points), radius), [style.INK] * len(points), linewidths=radius / 4)
    moved = [
        (node, point) for node, point in zip(signals["node_id"], points, strict=True) if plans[node].largest_change
    ]
    stages = solution.model.stages
    for node, point in moved[: _MOST_LABELLED * labelled]:
        adjustable = ~stages["fixed"][stages["node_id"] == node].to_numpy()
        today, new = (np.array(timing.greens)[adjustable] for timing in (plans[node].today, plans[node].new))
        label_point(frame, point, frame.widest, f"{'/'.join(map(str, today))} → {'/'.join(map(str, new))} s")
