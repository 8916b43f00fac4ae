"""The green-time map."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Wedge
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree
from shapely.ops import substring

from combsig.maps import style
from combsig.maps.bands import Bands, draw_streets
from combsig.maps.frame import Frame
from combsig.maps.ground import Flags, Floats
from combsig.maps.keys import Key, colour_key, dot_symbol
from combsig.maps.labels import (
    Labels,
    claim,
    draw_dots,
    is_sketch,
    label_point,
    label_streets,
    number_nodes,
    wanted_labels,
)
from combsig.maps.lines import Rows, neighbours, with_lips
from combsig.maps.plans import Plan, Timing, approach_stages, signal_plans
from combsig.maps.text import write
from combsig.maps.wording import shortened
from combsig.model.wording import counted

if TYPE_CHECKING:
    from combsig.model.results import Solution

_MOST_RINGS = 180  # On a full page. Beyond this they crowd each other out, and the overview takes over.
_LETTERED_RADIUS = 12.0
_OVERVIEW_RADIUS = 7.0
_ROOM_FOR_CYCLE = 16.0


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

    Where too many signals are in view for that, only the busiest in each neighbourhood gets a ring; `overview`
    forces or forbids this. The other options are those of `flow_map`.
    """
    frame = Frame(result, "Green time", "", ax=ax, title=title, extent=extent, connectors=connectors)
    names, _ = wanted_labels(frame, labels)
    signals = result.junctions[result.junctions["node_id"].isin(result.stages["node_id"])]
    signals = signals[frame.in_view(signals.geometry)].sort_values("flow", ascending=False, kind="stable")
    draw_streets(frame)
    if signals.empty:
        frame.explain("There are no signals here.")
    else:
        overview = len(signals) > _MOST_RINGS * frame.zoom**2 if overview is None else overview
        _draw_signals(frame, signals, overview=overview, names=names, values=labels not in (False, "none", "names"))
    if names:
        label_streets(frame, 2.5)
    return frame.ax


def _draw_signals(frame: Frame, signals: Any, *, overview: bool, names: bool, values: bool) -> None:
    plans = signal_plans(frame.solution)
    points = frame.to_points(shapely.get_coordinates(np.asarray(signals.geometry)))
    if overview:
        radius = _OVERVIEW_RADIUS * frame.zoom
        centres = _choose_rings(frame, points, radius, signals["flow"].to_numpy())
    else:
        radius = _ring_radius(frame, points)
        controllers = signals["node_id"].map(frame.solution.model.nodes.set_index("node_id")["controller"])
        centres = _place_rings(frame, points, radius, list(controllers))
    ringed = ~np.isnan(centres[:, 0])
    lettered = values and radius >= _LETTERED_RADIUS * frame.zoom
    opening = "Overview: the busiest signal of each area. A ring" if overview else "Each ring"
    seconds = ", with seconds of green" if lettered else ""
    frame.explain(f"{opening} is one cycle, clockwise from the top{seconds}. An approach has its stage's colour.")
    _draw_approaches(frame, plans, set(signals["node_id"][ringed] if overview else signals["node_id"]), radius)
    _draw_leaders(frame, points, centres, overview=overview)
    _draw_rings(frame, centres[ringed], [plans[node].new for node in signals["node_id"][ringed]], radius, lettered)
    if names:
        number_nodes(frame, but=signals["node_id"], radius=8 * frame.zoom)
    if names and is_sketch(frame):
        for centre, node in zip(centres[ringed], signals["node_id"][ringed], strict=True):
            label_point(frame, centre, radius + 1, shortened(str(node), 24), 8.5, bold=True)
    centred = lettered and radius >= _ROOM_FOR_CYCLE
    _draw_keys(frame, [plans[node] for node in signals["node_id"]], centred=centred, bare=int((~ringed).sum()))


def _ring_radius(frame: Frame, points: Floats) -> float:
    """As large as leaves most approaches in sight, but large enough to read: few signals may push each other aside."""
    nearest = float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))
    least = np.interp(len(points), (45, 70, 120, _MOST_RINGS), (_LETTERED_RADIUS, 9, 6.5, 5))
    return float(np.clip(0.29 * nearest, least * frame.zoom, 27 * frame.zoom))


def _spaced(points: Floats, apart: float) -> Flags:
    """Choose points in order, skipping each that lies too near one already chosen."""
    tree, free, chosen = KDTree(points), np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    for row, point in enumerate(points):
        if free[row]:
            chosen[row] = True
            free[tree.query_ball_point(point, apart)] = False
    return chosen


def _choose_rings(frame: Frame, points: Floats, radius: float, flows: Floats) -> Floats:
    """For an overview: the centres of well-spaced signals that carry traffic, and NaN for the rest."""
    centres = np.full_like(points, np.nan)
    for row in np.flatnonzero(_spaced(points, 4.6 * radius) & (flows > 0)):
        if claim(frame, shapely.Point(points[row]).buffer(radius, 4)):
            centres[row] = points[row]
    return centres


def _place_rings(frame: Frame, points: Floats, radius: float, controllers: list[str]) -> Floats:
    """Each ring's centre: on its junction if that is free, else near by, else NaN. A controller needs only one."""
    centres = np.full_like(points, np.nan)
    around = [(math.cos(angle), math.sin(angle)) for angle in np.radians([45, 135, 225, 315, 0, 90, 180, 270])]
    served: set[str] = set()
    for steps in (np.zeros((1, 2)), np.vstack([np.multiply(around, reach * radius) for reach in (1.5, 2.3)])):
        for row in np.flatnonzero(np.isnan(centres[:, 0])):
            if steps.any() and controllers[row] in served:
                continue
            free = (spot for spot in points[row] + steps if claim(frame, shapely.Point(spot).buffer(radius + 0.6, 4)))
            centres[row] = next(free, np.nan)
            if controllers[row] and not np.isnan(centres[row, 0]):
                served.add(controllers[row])
    return centres


def _draw_leaders(frame: Frame, points: Floats, centres: Floats, *, overview: bool) -> None:
    """A dot for each signal without a ring on it, and a line to its ring if that was moved aside."""
    bare = np.isnan(centres[:, 0])
    moved = ~bare & (centres != points).any(axis=1)
    leaders = frame.to_data(np.stack([points, centres], axis=1)[moved])
    frame.add(LineCollection(list(leaders), colors=style.INK, linewidths=0.6, zorder=3.5))
    if overview:
        dots = points[bare][_spaced(points[bare], 2.6)] if bare.any() else points[bare]
        draw_dots(frame, dots, 0.8, style.FAINT, linewidths=0, zorder=2)
    else:
        draw_dots(frame, points[moved | bare], 1.9 * frame.zoom, style.INK, linewidths=0.4)


def _draw_approaches(frame: Frame, plans: dict[Any, Plan], nodes: set[Any], radius: float) -> None:
    """The last stretch of each approach, with a stripe for each of its stages."""
    links = frame.solution.links[frame.shown]
    stages = list(compress(approach_stages(frame.solution, plans), frame.shown))
    lines = frame.on_page(links.geometry)
    behind, _ = neighbours(lines, links["flow"].to_numpy() + 1)
    after_signal = links["from_node"].isin(nodes).to_numpy()
    width = float(np.clip(radius * 0.3, 1.8, 7))
    served: dict[Any, set[int]] = defaultdict(set)  # By stretch, which parallel links may share.
    for row in np.flatnonzero(links["to_node"].isin(nodes) & (shapely.length(lines) > 0)).tolist():
        served[_last_stretch(row, lines, behind, after_signal, 2 * radius + 3)].update(stages[row])
    stripes = []
    for stub, positions in served.items():
        frame.crowded.append(stub.buffer(width / 2, 1, cap_style="flat"))
        for lane, position in enumerate(sorted(positions)):
            each = width * min(1.4, len(positions)) / len(positions)
            stripes.append((stub, each, (lane - (len(positions) - 1) / 2) * each, style.stage_colour(position)))
    if stripes:
        stubs, widths, shifts, colours = map(np.array, zip(*stripes, strict=True))
        lines = shapely.transform(with_lips(stubs, widths), frame.to_data)
        frame.add(Bands(lines, widths=widths, shifts=shifts, colours=colours, zorder=3, gid="approaches"))


def _last_stretch(row: int, lines: Any, behind: Rows, after_signal: Flags, length: float) -> Any:
    """Follow an approach back along its street for some points, but less than half way to the signal before."""
    chain = [row]
    while not after_signal[row] and behind[row] not in (-1, *chain) and shapely.length(lines[chain]).sum() < 2 * length:
        row = behind[row]
        chain.append(row)
    street = shapely.LineString(shapely.get_coordinates(lines[chain[::-1]]))
    length = min(length, street.length * (0.47 if after_signal[row] else 1))
    return substring(street, street.length - length, street.length).simplify(0.3)


def _arcs(timing: Timing) -> list[tuple[float, float]]:
    """Where each stage's green starts and ends, in degrees clockwise from the top."""
    ends = np.cumsum(np.add(timing.greens, timing.lost)) - timing.lost
    return [
        (360 * (end - green) / timing.cycle, 360 * end / timing.cycle)
        for end, green in zip(ends, timing.greens, strict=True)
    ]


def _draw_rings(frame: Frame, centres: Floats, timings: list[Timing], radius: float, lettered: bool) -> None:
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
    draw_dots(frame, centres, radius * _hole(radius, lettered), style.PAPER, zorder=7, linewidths=0)
    if lettered:
        for centre, timing in zip(centres, timings, strict=True):
            _letter_ring(frame, centre, timing, radius)


def _hole(radius: float, lettered: bool) -> float:
    """A small ring gives up most of its hole, and the cycle written in it, so that its greens can be read."""
    return 0.2 if lettered and radius < _ROOM_FOR_CYCLE else 0.42


def _letter_ring(frame: Frame, centre: Floats, timing: Timing, radius: float) -> None:
    hole = _hole(radius, True)
    size, middle = min(0.7 * radius * (1 - hole), 9), radius * (1.04 + hole) / 2
    if radius >= _ROOM_FOR_CYCLE:
        x, y = frame.to_data(centre)
        write(frame.ax, x, y, str(timing.cycle), size * (0.95 if timing.cycle < 100 else 0.8), ha="center")
    for position, (start, end) in enumerate(_arcs(timing)):
        if math.radians(end - start) * middle >= size * (1.1 if timing.greens[position] > 9 else 0.7):
            angle = math.radians((start + end) / 2)
            x, y = frame.to_data(centre + middle * np.array([math.sin(angle), math.cos(angle)]))
            ink = style.ink_on(style.stage_colour(position))
            write(frame.ax, x, y, str(timing.greens[position]), size, bold=True, colour=ink, ha="center")


def _draw_keys(frame: Frame, plans: list[Plan], *, centred: bool, bare: int) -> None:
    longest = max((plan.stages for plan in plans), key=len)
    alike = all(plan.stages == longest[: len(plan.stages)] for plan in plans) and len(longest) <= len(style.STAGES)
    ordinals = ["1st", "2nd", "3rd", *(f"{n}th" for n in range(4, len(style.STAGES) + 1))]
    labels = [shortened(stage, 12) for stage in longest] if alike else ordinals[: len(longest)]
    colours = [*style.STAGES[: len(labels)], style.LOST_TIME]
    frame.key(colour_key("Green of stage", colours, [*labels, "lost time"]))
    cycles = sorted({plan.new.cycle for plan in plans})
    span = f"{cycles[0]} s" if len(cycles) == 1 else f"{cycles[0]} to {cycles[-1]} s"
    entries = [
        (dot_symbol(style.PAPER, 9 * frame.zoom), f"cycle of {span}" + (", in the ring's centre" if centred else ""))
    ]
    if bare:
        entries.append((dot_symbol(style.MUTED, 2.5), f"{counted(bare, 'signal')} without a ring at this scale"))
    frame.key(Key(counted(len(plans), "signal"), entries))
