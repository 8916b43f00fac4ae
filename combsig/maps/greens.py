"""The maps of green time: each signal's split, its change from the model's plan, and its spread between starts."""

import math
from collections import defaultdict
from itertools import compress
from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree
from shapely.ops import substring

from combsig.arrays import Flags, Floats, Ints, Objects
from combsig.errors import Fault, InputError
from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import Frame, LegendRow, colour_legend, dot_symbol
from combsig.maps.geography import at_junctions
from combsig.maps.labels import captions, claim, is_sketch, label_point, label_streets, nearest_gaps, number_nodes
from combsig.maps.lettering import write
from combsig.maps.options import MapOptions
from combsig.maps.style import shortened
from combsig.maps.symbols import Bands, draw_circles, draw_scaled_bands, draw_streets, neighbours, with_lips
from combsig.results.findings import UNSETTLED_S
from combsig.results.result import Result
from combsig.results.run_notes import greens_caption, own_plan_name
from combsig.results.signal_plan import SignalPlan, StageTiming, approach_stages, signal_plans
from combsig.wording import counted

_MAX_RINGS = 180  # On a full page. Beyond this they crowd each other out, and the overview takes over.
_LETTERED_RADIUS = 12.0  # points, as are the next three
_OVERVIEW_RADIUS = 7.0
_ROOM_FOR_CYCLE = 16.0
_APPROACH_LENGTH = 34.0
_LEAST_SHOWN = 1.0  # percent of the cycle
_MAX_LABELLED = 8


@public
def green_map(
    result: Result, ax: Axes | None = None, *, overview: bool | None = None, **options: Unpack[MapOptions]
) -> Axes:
    """Draw each signal as a ring that shows how its cycle is shared, with each approach in its stages' colours.

    Parameters
    ----------
    result : Result
        What `solve` or `read_results` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    overview : bool, optional
        Give a ring only to the busiest signal of each area. By default, only if too many are in view for one each.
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
    >>> ax = combsig.maps.green_map(result, labels="names")
    >>> plt.close()
    """
    frame = Frame(result, "Green time", "", ax, options, remark=greens_caption(result))
    signals = result.junctions[result.junctions["node_id"].isin(result.stages["node_id"])]
    signals = signals[frame.in_view(signals.geometry)].sort_values("flow", ascending=False, kind="stable")
    draw_streets(frame)
    if signals.empty:
        frame.explain("There are no signals here.")
    else:
        overview = len(signals) > _MAX_RINGS * frame.zoom**2 if overview is None else overview
        # A ring has room for its own figures, so "auto" gives them however many links are in view.
        _draw_signals(frame, signals, overview=overview, values=options.get("labels") not in (False, "none", "names"))
    label_streets(frame, 2.5)
    return frame.ax


def _draw_signals(frame: Frame, signals: pd.DataFrame, *, overview: bool, values: bool) -> None:
    plans = signal_plans(frame.result)
    points = frame.points_of(signals.geometry)
    if overview:
        radius = _OVERVIEW_RADIUS * frame.zoom
        centres = _choose_rings(frame, points, radius, signals["flow"].to_numpy())
    else:
        radius = _ring_radius(frame, points)
        controllers = signals["node_id"].map(frame.result.model.nodes.set_index("node_id")["controller"])
        centres = _place_rings(frame, points, radius, list(controllers))
    ringed = ~np.isnan(centres[:, 0])
    lettered = values and radius >= _LETTERED_RADIUS * frame.zoom
    opening = "Overview: the busiest signal of each area. A ring" if overview else "Each ring"
    seconds = ", with seconds of green" if lettered else ""
    frame.explain(f"{opening} is one cycle, clockwise from the top{seconds}. An approach has its stage's colour.")
    _draw_approaches(frame, plans, set(signals["node_id"][ringed] if overview else signals["node_id"]), radius)
    _draw_leaders(frame, points, centres, overview=overview)
    _draw_rings(frame, centres[ringed], [plans[node].new for node in signals["node_id"][ringed]], radius, lettered)
    number_nodes(frame, but=signals["node_id"], radius=8 * frame.zoom)
    if frame.shows_names and is_sketch(frame):
        for centre, node in zip(centres[ringed], signals["node_id"][ringed], strict=True):
            label_point(frame, centre, radius + 1, shortened(str(node), 24), 8.5, bold=True)
    centred = lettered and radius >= _ROOM_FOR_CYCLE
    _draw_legend(frame, [plans[node] for node in signals["node_id"]], centred=centred, bare=int((~ringed).sum()))


def _ring_radius(frame: Frame, points: Floats) -> float:
    """As large as leaves most approaches in sight, but large enough to read: few signals may push each other aside."""
    nearest = float(np.median(nearest_gaps(points)))
    least = np.interp(len(points), (45, 70, 120, _MAX_RINGS), (_LETTERED_RADIUS, 9, 6.5, 5))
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
    if moved.any():
        leader = Line2D([], [], color=style.INK, linewidth=0.6, marker="o", markersize=3 * frame.zoom)
        frame.name_symbol(leader, "signal whose ring is moved aside")
    if overview:
        dots = points[bare][_spaced(points[bare], 2.6)] if bare.any() else points[bare]
        frame.dots(dots, 1.1, style.MUTED, linewidths=0, zorder=2)
    else:
        frame.dots(points[moved | bare], 1.9 * frame.zoom, style.INK, linewidths=0.4)


def _draw_approaches(frame: Frame, plans: dict[Any, SignalPlan], nodes: set[Any], radius: float) -> None:
    """The last stretch of each approach, with a stripe for each of its stages."""
    links = frame.result.links[frame.shown]
    stages = list(compress(approach_stages(frame.result, plans), frame.shown))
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


def _last_stretch(row: int, lines: Objects, behind: Ints, after_signal: Flags, length: float) -> Any:
    """Follow an approach back along its street for some points, but less than half way to the signal before."""
    chain = [row]
    while not after_signal[row] and behind[row] not in (-1, *chain) and shapely.length(lines[chain]).sum() < 2 * length:
        row = behind[row]
        chain.append(row)
    street = shapely.LineString(shapely.get_coordinates(lines[chain[::-1]]))
    length = min(length, street.length * (0.47 if after_signal[row] else 1))
    return substring(street, street.length - length, street.length).simplify(0.3)


def _arcs(timing: StageTiming) -> list[tuple[float, float]]:
    """Where each stage's green starts and ends, in degrees clockwise from the top."""
    ends = np.cumsum(np.add(timing.greens, timing.lost)) - timing.lost
    return [
        (360 * (end - green) / timing.cycle, 360 * end / timing.cycle)
        for end, green in zip(ends, timing.greens, strict=True)
    ]


def _draw_rings(frame: Frame, centres: Floats, timings: list[StageTiming], radius: float, lettered: bool) -> None:
    frame.dots(centres, radius + 0.4, style.LOST_TIME, zorder=5, linewidths=0.9)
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
    frame.dots(centres, radius * _hole(radius, lettered), style.PAPER, zorder=7, linewidths=0)
    if lettered:
        for centre, timing in zip(centres, timings, strict=True):
            _letter_ring(frame, centre, timing, radius)


def _hole(radius: float, lettered: bool) -> float:
    """A small ring gives up most of its hole, and the cycle written in it, so that its greens can be read."""
    return 0.2 if lettered and radius < _ROOM_FOR_CYCLE else 0.42


def _letter_ring(frame: Frame, centre: Floats, timing: StageTiming, radius: float) -> None:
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


def _draw_legend(frame: Frame, plans: list[SignalPlan], *, centred: bool, bare: int) -> None:
    longest = max((plan.stages for plan in plans), key=len)
    alike = all(plan.stages == longest[: len(plan.stages)] for plan in plans) and len(longest) <= len(style.STAGES)
    ordinals = ["1st", "2nd", "3rd", *(f"{n}th" for n in range(4, len(style.STAGES) + 1))]
    labels = [shortened(stage, 12) for stage in longest] if alike else ordinals[: len(longest)]
    colours = [*style.STAGES[: len(labels)], style.LOST_TIME]
    frame.legend(colour_legend("Green of stage", colours, [*labels, "lost time"]))
    cycles = sorted({plan.new.cycle for plan in plans})
    span = f"{cycles[0]} s" if len(cycles) == 1 else f"{cycles[0]} to {cycles[-1]} s"
    entries = [
        (dot_symbol(style.PAPER, 9 * frame.zoom), f"cycle of {span}" + (", in the ring's centre" if centred else ""))
    ]
    if bare:
        entries.append((dot_symbol(style.MUTED, 2.5), f"{counted(bare, 'signal')} without a ring at this scale"))
    frame.legend(LegendRow(counted(len(plans), "signal"), entries))


@public
def plan_change_map(result: Result, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw each signal's approaches, as wide as the share of the cycle that they gain or lose against the model's plan.

    Parameters
    ----------
    result : Result
        What `solve` or `optimise` gave.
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
    >>> ax = combsig.maps.plan_change_map(result)
    >>> plt.close()
    """
    frame = Frame(result, "Green change", "", ax, options, remark=greens_caption(result))
    change = _green_share_change(result)
    changed = np.flatnonzero(np.abs(change) >= _LEAST_SHOWN)
    draw_streets(frame)
    if len(changed):
        against = f"its busiest turn's share of the cycle, against {own_plan_name(result)}"
        frame.explain(f"Each band is an approach to a signal: {against}.")
        lines = _last_stretches(frame, np.asarray(result.links.geometry)[changed])
        colours = np.where(change[changed] > 0, style.LESS, style.MORE)
        draw_scaled_bands(frame, change[changed], colours, "Change, % of cycle", lines=lines)
        frame.legend(colour_legend("The approach gets", [style.LESS, style.MORE], ["more green", "less green"]))
    else:
        frame.explain("No approach gains or loses as much as a hundredth of its cycle.")
    _draw_moved_greens(frame, result)
    label_streets(frame)
    return frame.ax


def _green_share_change(result: Result) -> Floats:
    """The percentage of its cycle that each link's busiest turn gains; 0 without a signal."""
    turns = result.turns[result.turns["stage"] != ""].sort_values("flow", kind="stable")
    busiest = dict(zip(zip(turns["from_link"], turns["from_node"], strict=True), turns["stage"], strict=True))
    plans, links = signal_plans(result), result.model.links
    change = np.zeros(len(links))
    rows = zip(*(links[name].tolist() for name in ("link_id", "from_node", "to_node", "stage")), strict=True)
    for row, (link, start, end, own) in enumerate(rows):
        if plan := plans.get(end):
            served = plan.positions(busiest.get((link, start), own))
            new, today = (sum(timing.greens[at] for at in served) / timing.cycle for timing in (plan.new, plan.today))
            change[row] = 100 * (new - today)
    return change


def _last_stretches(frame: Frame, lines: Objects) -> Objects:
    """The end of each line, of one length on the page."""
    shares = np.minimum(_APPROACH_LENGTH * frame.zoom / np.maximum(shapely.length(frame.on_page(lines)), 1e-9), 1)
    return np.array(
        [
            substring(line, 1 - share, 1, normalized=True) if line is not None and line.length else line
            for line, share in zip(lines, shares, strict=True)
        ]
    )


def _draw_moved_greens(frame: Frame, result: Result) -> None:
    """A dot for each signal. Where there is room, the busiest and most changed show their greens before and after."""
    plans, junctions = signal_plans(result), result.junctions
    signals = junctions[junctions["node_id"].isin(plans) & frame.in_view(junctions.geometry)]
    weight = signals["flow"].to_numpy() * [plans[node].largest_change for node in signals["node_id"]]
    signals = signals.iloc[np.argsort(-weight, kind="stable")]
    if signals.empty:
        return
    points = frame.points_of(signals.geometry)
    radius = float(np.clip(20 / np.sqrt(len(signals)), 0.6, 2.6)) * frame.zoom
    frame.dots(points, np.full(len(points), radius), [style.INK] * len(points), linewidths=radius / 4)
    frame.name_symbol(dot_symbol(style.INK, 4 * frame.zoom), "signal, with its greens before → after if there is room")
    moved = [
        (node, point) for node, point in zip(signals["node_id"], points, strict=True) if plans[node].largest_change
    ]
    stages = result.model.stages
    for node, point in moved[: _MAX_LABELLED * (frame.shows_names or frame.shows_values)]:
        adjustable = ~stages["fixed"][stages["node_id"] == node].to_numpy()
        today, new = (np.array(timing.greens)[adjustable] for timing in (plans[node].today, plans[node].new))
        label_point(frame, point, frame.widest, f"{'/'.join(map(str, today))} → {'/'.join(map(str, new))} s")


@public
def spread_map(result: Result, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a circle at each signal whose greens differ between a run's starts, as large as the widest difference.

    Parameters
    ----------
    result : Result
        Of a run with `starts` of 2 or more.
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
    >>> result = combsig.solve(combsig.read_example("paper"), starts=3)
    >>> ax = combsig.maps.spread_map(result)
    >>> plt.close()
    """
    signals = widest_spreads(result)
    unsettled = signals["spread_s"] > UNSETTLED_S
    about = (
        f"Over {counted(len(result.extras['starts']), 'start')}, a green differs by more than {UNSETTLED_S:g} s "
        f"at {f'{unsettled.sum():,}' if unsettled.any() else 'none'} of the {counted(len(signals), 'signal')}."
    )
    frame = Frame(result, "Greens that depend on the start", about, ax, options)
    draw_streets(frame)
    settled = frame.points_of(signals["geometry"][~unsettled])
    radius = float(np.clip(frame.spacing / 5, 0.8, 3))
    frame.dots(settled, radius, style.MUTED, linewidths=radius / 6, zorder=3)
    signals = signals[unsettled]
    ranges = [f"{low:.0f}–{high:.0f} s" for low, high in signals[["least_green_s", "most_green_s"]].to_numpy()]
    texts = captions(signals, "node_id", "Signal", ranges)
    top = max(signals["spread_s"].max() if len(signals) else 0, 4 * UNSETTLED_S)
    draw_circles(frame, signals["geometry"], signals["spread_s"], style.MORE, "Difference, s", texts, top=top)
    symbols = [dot_symbol(colour, size, edge=colour) for colour, size in ((style.MORE, 9), (style.MUTED, 4))]
    frame.legend(LegendRow("Greens", list(zip(symbols, ("depend on the start", "settled"), strict=True))))
    label_streets(frame)
    return frame.ax


def widest_spreads(result: Result) -> pd.DataFrame:
    """The stage whose green differs most at each signal, with the signal's name and place; the widest first."""
    if "green_spread" not in result.extras:
        raise InputError(Fault("This result has only one start", "Solve with starts=5, say."))
    stages = result.extras["green_spread"].sort_values("spread_s", ascending=False, kind="stable")
    return at_junctions(stages.drop_duplicates("node_id"), result.junctions)
