"""The green-time map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Wedge
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree
from shapely.ops import substring

from combsig.maps import style
from combsig.maps.bands import Bands, draw_bands, draw_streets, driving_side
from combsig.maps.frame import Frame
from combsig.maps.ground import Floats
from combsig.maps.keys import Key, class_key, colour_key, dot_symbol, line_symbol
from combsig.maps.labels import Labels, claim, draw_dots, label_point, label_streets, number_nodes, wanted_labels
from combsig.maps.plans import Plan, Timing, approach_stages, green_share, signal_plans
from combsig.maps.text import write
from combsig.maps.wording import junction_name, shortened
from combsig.model.wording import counted

if TYPE_CHECKING:
    from combsig.model.results import Solution

_MOST_RINGS = 260  # On a full page. Beyond this they crowd each other out, and the overview takes over.
_LETTERED_RADIUS = 12.0
_HOLE = 0.42


def green_map(
    result: Solution,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    overview: bool | None = None,
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw each signal as a ring that shows how its cycle is shared, with each approach in its stages' colours.

    Where too many signals are in view for that, an overview colours each approach by its share of the cycle;
    `overview` forces either. The other options are those of `flow_map`.
    """
    frame = Frame(result, "Green time", "", ax=ax, title=title, extent=extent, connectors=connectors)
    names, _ = wanted_labels(frame, labels)
    signals = result.junctions[result.junctions["node_id"].isin(result.stages["node_id"])]
    signals = signals[frame.in_view(signals.geometry)].sort_values("flow", ascending=False, kind="stable")
    draw_streets(frame)
    if signals.empty:
        frame.explain("There are no signals here.")
    elif len(signals) > _MOST_RINGS * frame.zoom**2 if overview is None else overview:
        _draw_overview(frame, len(signals))
    else:
        _draw_signals(frame, signals, names=names, values=labels not in (False, "none", "names"))
    if names:
        number_nodes(frame, but=signals["node_id"], radius=8 * frame.zoom)
        label_streets(frame, 2.5)
    return frame.ax


def _draw_overview(frame: Frame, count: int) -> None:
    frame.explain(f"Overview of {counted(count, 'signal')}: each approach is coloured by its share of the cycle.")
    share, flow = green_share(frame.solution), frame.solution.links["flow"]
    # Width only ranks the approaches here, so that the busy ones stand out from the rest.
    widths = frame.widest * np.select([flow >= 1000, flow >= 300], [0.5, 0.3], 0.15)
    draw_bands(frame, np.where(share.notna(), widths, 0), style.GREEN_SHARE.colour(share))
    frame.key(class_key(style.GREEN_SHARE))
    classes = {"under 300": 0.15, "300–1,000": 0.3, "1,000 or more": 0.5}
    frame.key(Key("Flow, veh/h", [(line_symbol(style.MUTED, frame.widest * w), text) for text, w in classes.items()]))


def _draw_signals(frame: Frame, signals: Any, *, names: bool, values: bool) -> None:
    plans = signal_plans(frame.solution)
    points = frame.to_points(shapely.get_coordinates(np.asarray(signals.geometry)))
    radius = _ring_radius(frame, points)
    lettered = values and radius >= _LETTERED_RADIUS * frame.zoom
    frame.explain(
        "Each ring is one cycle, clockwise from the top"
        + (", with seconds of green. " if lettered else ". ")
        + "An approach has the colour of its stage."
    )
    centres = _place_rings(frame, points, radius, _controllers(frame.solution, signals))
    ringed = ~np.isnan(centres[:, 0])
    stub_ends = _draw_approaches(frame, plans, set(signals["node_id"]), radius)
    moved = ringed & (centres != points).any(axis=1)
    for leader in np.stack([points, centres], axis=1)[moved]:
        xs, ys = frame.to_data(leader).T
        frame.line(xs, ys, style.INK, 0.6, transform=frame.ax.transData, zorder=3.5)
    draw_dots(frame, points[moved | ~ringed], 1.9 * frame.zoom, style.INK, linewidths=0.4)
    timings = [plans[node].new for node in signals["node_id"][ringed]]
    _draw_rings(frame, centres[ringed], timings, radius)
    if lettered:
        for centre, timing in zip(centres[ringed], timings, strict=True):
            _letter_ring(frame, centre, timing, radius)
    frame.taken.extend(stub_ends)
    if names and len(signals) <= 20 and not (frame.solution.links["name"] != "").any():
        for centre, signal in zip(centres[ringed], signals[ringed].itertuples(), strict=True):
            label_point(frame, centre, radius + 2, shortened(junction_name(signal.node_id, signal.name), 30))
    _draw_keys(frame, [plans[node] for node in signals["node_id"]], lettered=lettered, bare=not ringed.all())


def _controllers(solution: Solution, signals: Any) -> list[str]:
    return list(signals["node_id"].map(solution.model.nodes.set_index("node_id")["controller"]))


def _ring_radius(frame: Frame, points: Floats) -> float:
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    by_count = 0.17 * math.sqrt(frame.room * (frame.top - frame.bottom) / len(points))
    radius = min(0.36 * float(np.median(nearest)), by_count)
    return float(
        np.clip(radius, (5 if len(points) > 60 else 8 if len(points) > 25 else 12) * frame.zoom, 27 * frame.zoom)
    )


def _place_rings(frame: Frame, points: Floats, radius: float, controllers: list[str]) -> Floats:
    """Each ring's centre: on its junction if that is free, else near by, else NaN. A controller needs only one."""
    centres = np.full_like(points, np.nan)
    around = [(math.cos(angle), math.sin(angle)) for angle in np.radians([45, 135, 225, 315, 0, 90, 180, 270])]
    served: set[str] = set()
    for steps in (np.zeros((1, 2)), np.vstack([np.multiply(around, reach * radius) for reach in (1.7, 2.5)])):
        for row in np.flatnonzero(np.isnan(centres[:, 0])):
            if steps.any() and controllers[row] in served:
                continue
            free = (spot for spot in points[row] + steps if claim(frame, shapely.Point(spot).buffer(radius + 0.6, 4)))
            centres[row] = next(free, np.nan)
            if controllers[row] and not np.isnan(centres[row, 0]):
                served.add(controllers[row])
    return centres


def _draw_approaches(frame: Frame, plans: dict[Any, Plan], nodes: set[Any], radius: float) -> list[Any]:
    """The end of each approach, with a stripe for each of its stages. Gives the room that they take."""
    links = frame.solution.links
    stages = approach_stages(frame.solution, plans)
    width = float(np.clip(radius * 0.36, 1.8, 7))
    rows = np.flatnonzero(frame.shown & links["to_node"].isin(nodes))
    stripes, room = [], []
    for row, line in zip(rows, frame.on_page(links.geometry.iloc[rows]), strict=True):
        if not stages[row] or line.length == 0:
            continue
        stub = substring(line, max(line.length - 2.6 * radius - 3, 0), line.length).simplify(0.3)
        room.append(stub.buffer(width, 1, cap_style="flat"))
        each = width * min(1.5, len(stages[row])) / len(stages[row])
        for lane, position in enumerate(stages[row]):
            stripes.append((stub, each, driving_side(frame) * (lane + 0.5) * each, style.stage_colour(position)))
    if stripes:
        stubs, widths, shifts, colours = map(np.array, zip(*stripes, strict=True))
        lines = shapely.transform(stubs, frame.to_data)
        frame.add(Bands(lines, widths=widths, shifts=shifts, colours=colours, capstyle="butt", zorder=3, gid="stubs"))
    return room


def _arcs(timing: Timing) -> list[tuple[float, float]]:
    """Where each stage's green starts and ends, in degrees clockwise from the top."""
    ends = np.cumsum(np.add(timing.greens, timing.lost)) - timing.lost
    return [
        (360 * (end - green) / timing.cycle, 360 * end / timing.cycle)
        for end, green in zip(ends, timing.greens, strict=True)
    ]


def _draw_rings(frame: Frame, centres: Floats, timings: list[Timing], radius: float) -> None:
    draw_dots(frame, centres, radius + 0.4, style.LOST_TIME, zorder=5, linewidths=0.9)
    wedges = [
        (Wedge((0, 0), radius, 90 - end, 90 - start).get_path(), centre, style.stage_colour(position))
        for centre, timing in zip(frame.to_data(centres), timings, strict=True)
        for position, (start, end) in enumerate(_arcs(timing))
        if end > start
    ]
    if wedges:
        paths, offsets, colours = zip(*wedges, strict=True)
        in_points = Affine2D().scale(1 / 72) + frame.ax.figure.dpi_scale_trans
        placing: dict[str, Any] = {"offsets": offsets, "offset_transform": frame.ax.transData, "transform": in_points}
        frame.add(PathCollection(paths, facecolors=colours, linewidths=0, zorder=6, gid="rings", **placing))
    draw_dots(frame, centres, radius * _HOLE, style.PAPER, zorder=7, linewidths=0)


def _letter_ring(frame: Frame, centre: Floats, timing: Timing, radius: float) -> None:
    size, middle = min(0.4 * radius, 9), radius * (1 + _HOLE) / 2
    x, y = frame.to_data(centre)
    write(frame.ax, x, y, str(timing.cycle), size * (0.95 if timing.cycle < 100 else 0.8), ha="center")
    for position, (start, end) in enumerate(_arcs(timing)):
        if math.radians(end - start) * middle >= size * (1.15 if timing.greens[position] > 9 else 0.7):
            angle = math.radians((start + end) / 2)
            x, y = frame.to_data(centre + middle * np.array([math.sin(angle), math.cos(angle)]))
            ink = style.ink_on(style.stage_colour(position))
            write(frame.ax, x, y, str(timing.greens[position]), size, bold=True, colour=ink, ha="center")


def _draw_keys(frame: Frame, plans: list[Plan], *, lettered: bool, bare: bool) -> None:
    longest = max((plan.stages for plan in plans), key=len)
    alike = all(plan.stages == longest[: len(plan.stages)] for plan in plans) and len(longest) <= len(style.STAGES)
    ordinals = ["1st", "2nd", "3rd", *(f"{n}th" for n in range(4, len(style.STAGES) + 1))]
    labels = [shortened(stage, 12) for stage in longest] if alike else ordinals[: len(longest)]
    colours = [*style.STAGES[: len(labels)], style.LOST_TIME]
    frame.key(colour_key("Green of stage", colours, [*labels, "lost time"]))
    cycles = sorted({plan.new.cycle for plan in plans})
    span = f"{cycles[0]} s" if len(cycles) == 1 else f"{cycles[0]} to {cycles[-1]} s"
    entries = [(dot_symbol(style.PAPER, 9), f"cycle of {span}" + (", in the ring's centre" if lettered else ""))]
    if bare:
        entries.append((dot_symbol(style.INK, 3), "signal without room for a ring of its own"))
    frame.key(Key(counted(len(plans), "signal"), entries))
