"""The junction sheet, and the schematic of a junction's arms and turns that it and the report both paint.

In a schematic, points are complex numbers with the junction at 0, and the arms end at a distance of 1.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from combsig.arrays import Floats, Ints
from combsig.errors import Fault, InputError
from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import (
    PAGE_WIDTH,
    Canvas,
    colour_legend,
)
from combsig.maps.geography import can_be_mapped, driving_side, links_at, map_scale
from combsig.maps.lettering import can_draw, fitted, text_width, wrapped
from combsig.maps.style import (
    CONTROLS,
    QUANTITIES,
    junction_name,
    number,
    shortened,
    street_name,
)
from combsig.model.labels import match
from combsig.results.places import as_node_ids
from combsig.results.result import Result
from combsig.results.run_notes import greens_caption, own_labels, run_label
from combsig.results.signal_plan import SignalPlan, StageTiming, signal_plans

_NO_LINK = -1

# The schematic, in lengths of an arm.
_STOP_LINE = 0.58
_LANE = 0.125
_WIDEST = 0.105
_THINNEST = 0.012
_BEARING_METRES = 50.0
_DUAL_CARRIAGEWAY = math.radians(40)
_SAME_NAME = math.radians(80)
_LEAST_APART = math.radians(58)
_ROOMY_ARMS = 5  # With more, unused turns are left out.
_COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")

# The sheet, in points.
_RADIUS = 122.0
_FLOWS_HEIGHT = 385.0
_STAGE_HEIGHT = 124.0
_STAGES_ACROSS = 6
_ROW = 18.0
_FIGURES = ("flow", "green_s", "saturation", "delay_s", "queue_m")
CURVE = [Path.MOVETO, Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO]


class Arm(NamedTuple):
    """`entry` and `exit` are rows of the links table, and `angle` runs anticlockwise from the right, in radians."""

    tag: str
    angle: float
    entry: int
    exit: int


class Ribbon(NamedTuple):
    """A row of the turns table. `path` is its tail, the four points of its Bézier curve, and its tip."""

    turn: int
    start: int
    end: int
    width: float
    path: tuple[complex, ...]


class Schematic(NamedTuple):
    arms: list[Arm]
    ribbons: list[Ribbon]


class _End(NamedTuple):
    """A link as seen from a junction."""

    row: int
    neighbour: Any
    name: str
    angle: float


@public
def junction_sheet(result: Result, node_id: object, ax: Axes | None = None, *, title: str | None = None) -> Axes:
    """Draw one junction's turning flows, its stages with the model's greens beside the run's, and its arms' figures.

    Parameters
    ----------
    result : Result
        What `solve` or `read_results` gave. Its model needs no coordinates.
    node_id : int or str
        A signal, priority junction or roundabout of `result.junctions`, by its id or two street names. Of a junction
        with several nodes, the busiest is drawn.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    title : str, optional
        In place of the junction's name.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> result = combsig.solve(combsig.read_example("town"))
    >>> ax = combsig.maps.junction_sheet(result, 8)
    >>> ax.get_title()
    'Eastgate'
    >>> plt.close()
    """
    junction = result.junctions.iloc[_junction_row(result, node_id)]
    (schematic,) = schematics(result, [junction["node_id"]])
    plan = signal_plans(result, junction["node_id"]).get(junction["node_id"])
    approaches = [arm for arm in schematic.arms if arm.entry != _NO_LINK]
    stage_rows = math.ceil(len(plan.stages) / _STAGES_ACROSS) if plan else 0
    height = _FLOWS_HEIGHT + stage_rows * _STAGE_HEIGHT + (102 if plan else 0) + _ROW * (len(approaches) + 2)
    canvas = Canvas(ax)
    if not canvas.whole_page:
        canvas.zoom = min(canvas.width / (PAGE_WIDTH - 40), canvas.height / (height + 130))
    name = junction_name(junction["node_id"], junction["name"] if can_draw(junction["name"]) else "")
    canvas.heading(name if title is None else title, junction_subtitle(junction), [result])
    canvas.credits([result])
    canvas.ask_for_height(height)
    y = _draw_flows(canvas, canvas.top, result, schematic)
    if plan:
        y = _draw_stages(canvas, y, result, schematic, plan, junction["node_id"])
    _draw_table(canvas, y, result, approaches)
    return canvas.ax


def schematics(result: Result, nodes: Iterable[Any]) -> list[Schematic]:
    """The schematic of each of these nodes. Banned turns and unused U-turns are left out."""
    nodes = list(nodes)
    rows, own = links_at(result, nodes), np.flatnonzero(result.turns["node_id"].isin(nodes))
    links = (result.links[column].iloc[rows].tolist() for column in ("link_id", "from_node", "to_node", "name"))
    row_of, entries, exits = {}, defaultdict(list), defaultdict(list)
    for row, link, start, end, name, leaving, arriving in zip(
        rows.tolist(), *links, *_bearings(result, rows), strict=True
    ):
        row_of[link, start] = row
        entries[end].append(_End(row, start, name, arriving))
        exits[start].append(_End(row, end, name, leaving))
    moves = defaultdict(list)
    turns = (
        result.turns[c].iloc[own].tolist() for c in ("node_id", "from_link", "from_node", "to_link", "flow", "banned")
    )
    for turn, node, from_link, start, to_link, flow, banned in zip(own.tolist(), *turns, strict=True):
        if banned != 1:
            moves[node].append((turn, row_of[from_link, start], row_of[to_link, node], flow))
    found = []
    for node in nodes:
        arms = _spread(_paired(entries[node], exits[node]))
        found.append(Schematic(arms, _ribbons(arms, moves[node], driving_side(result))))
    return found


def _bearings(result: Result, rows: Ints) -> tuple[Floats, Floats]:
    """The direction in which these links lie as seen from their start, and from their end. NaN without a shape."""
    angles = np.full((2, len(rows)), np.nan)
    if can_be_mapped(result):
        scale = map_scale(result, result.links.total_bounds)
        lines = shapely.transform(np.asarray(result.links.geometry)[rows], lambda xy: xy * (scale.per_x, scale.per_y))
        drawn = shapely.length(lines) > 0
        for end, shapes in enumerate((lines[drawn], shapely.reverse(lines[drawn]))):
            reach = np.minimum(0.7 * shapely.length(shapes), _BEARING_METRES if scale.measured else np.inf)
            here, there = (shapely.get_coordinates(shapely.line_interpolate_point(shapes, d)) for d in (0, reach))
            angles[end, drawn] = np.arctan2(*(there - here).T[::-1]) + math.radians(scale.north or 0)
    return angles[0], angles[1]


def _paired(ins: list[_End], outs: list[_End]) -> list[Arm]:
    """An arm is the two directions of one street, or the two halves of a dual carriageway, or a lone link."""
    pairs = []
    for a, b in product(ins, outs):
        apart = abs(math.remainder(a.angle - b.angle, math.tau))
        if a.neighbour == b.neighbour or apart < (_SAME_NAME if a.name and a.name == b.name else _DUAL_CARRIAGEWAY):
            direction = cmath.rect(1, a.angle) + cmath.rect(1, b.angle)
            pairs.append((a.neighbour != b.neighbour, apart, a.row, b.row, direction))
    pairs.sort(key=lambda pair: pair[:2])
    arms: list[Arm] = []
    for *_, entry, exit_, direction in pairs:
        if all(arm.entry != entry and arm.exit != exit_ for arm in arms):
            arms.append(Arm("", cmath.phase(direction), entry, exit_))
    arms += [Arm("", end.angle, end.row, _NO_LINK) for end in ins if all(arm.entry != end.row for arm in arms)]
    return arms + [Arm("", end.angle, _NO_LINK, end.row) for end in outs if all(arm.exit != end.row for arm in arms)]


def _spread(arms: list[Arm]) -> list[Arm]:
    """The arms clockwise from north, tagged, and eased apart where they would overlap."""
    count = len(arms)
    if any(math.isnan(arm.angle) for arm in arms):
        return [arm._replace(tag=str(n + 1), angle=math.tau * (0.25 - n / count)) for n, arm in enumerate(arms)]
    first = 5 * math.pi / 8  # North-north-west, so that an arm just west of north still comes first.
    arms = sorted(arms, key=lambda arm: (first - arm.angle) % math.tau)
    turned = [(first - arm.angle) % math.tau for arm in arms]
    least = min(_LEAST_APART, math.tau / max(count, 1))
    for _ in range(30):  # Push each crowded pair apart, until none is left.
        crowded = False
        for n in range(count):
            short = least - (turned[n] - turned[n - 1] + (math.tau if n == 0 else 0))
            if short > 0.01:
                turned[n], turned[n - 1], crowded = turned[n] + short / 2, turned[n - 1] - short / 2, True
        if not crowded:
            break
    angles = [first - angle for angle in turned]
    tags = [_COMPASS[round(angle * 4 / math.pi) % 8] for angle in angles]
    tags = tags if len(set(tags)) == count else [str(n + 1) for n in range(count)]
    return [arm._replace(tag=tag, angle=angle) for arm, tag, angle in zip(arms, tags, angles, strict=True)]


def _ribbons(arms: list[Arm], moves: list[tuple[int, int, int, float]], side: int) -> list[Ribbon]:
    """Each turn has a lane of its own on its approach, and the turns into one exit lie side by side."""
    by_entry, by_exit = ({arm[end]: n for n, arm in enumerate(arms)} for end in (2, 3))
    roomy = len(arms) <= _ROOMY_ARMS
    turns = [(turn, by_entry[entry], by_exit[exit_], flow) for turn, entry, exit_, flow in moves]
    turns = [(turn, start, end, flow) for turn, start, end, flow in turns if flow >= 0.5 or (start != end and roomy)]
    # From the centre line outwards: U-turns, offside turns, ahead, nearside turns. So no two of one arm cross.
    turns.sort(key=lambda turn: side * (turn[2] - turn[1]) % len(arms))
    top = max((flow for *_, flow in turns), default=0) or 1
    lanes, stacked = [0] * len(arms), [0.0] * len(arms)
    ribbons = []
    for turn, start, end, flow in turns:
        width = max(_WIDEST * flow / top, _THINNEST)
        into, out = cmath.rect(1, arms[start].angle), cmath.rect(1, arms[end].angle)
        stop = into * complex(_STOP_LINE, side * _LANE * (lanes[start] + 0.65))
        leave = out * complex(_STOP_LINE, -side * (0.05 + stacked[end] + width / 2))
        lanes[start] += 1
        stacked[end] += width
        pull, straight = max(0.4 * abs(stop - leave), 0.2), 1 - _STOP_LINE
        curve = (stop, stop - pull * into, leave - pull * out, leave)
        ribbons.append(
            Ribbon(turn, start, end, width, (stop + 0.6 * straight * into, *curve, leave + 0.45 * straight * out))
        )
    return sorted(ribbons, key=lambda ribbon: ribbon.width)


def exit_arrows(schematic: Schematic) -> list[tuple[int, complex, float]]:
    """For each arm that some ribbon leaves by: the arm, the middle of its ribbons' tips, and their joint width."""
    arrows = []
    for arm in sorted({ribbon.end for ribbon in schematic.ribbons}):
        ribbons = [ribbon for ribbon in schematic.ribbons if ribbon.end == arm]
        width = sum(ribbon.width for ribbon in ribbons)
        arrows.append((arm, sum(ribbon.path[-1] * ribbon.width for ribbon in ribbons) / width, width))
    return arrows


def _junction_row(result: Result, node_id: object) -> int:
    """Where a node is in the junctions table, whether it is given by its id or its streets."""
    rows = match(as_node_ids(result.model, node_id), result.junctions["node_id"])
    if not len(rows := rows[rows >= 0]):
        problem = f"Node {node_id} is not a signal, priority junction or roundabout of this result"
        raise InputError(Fault(problem, "Choose a node_id from junctions.csv."))
    return int(rows[result.junctions["flow"].to_numpy()[rows].argmax()])


def junction_subtitle(junction: pd.Series) -> str:
    level = f", level of service {junction['los']}" if junction["los"] and junction["flow"] > style.NO_TRAFFIC else ""
    return (
        f"{CONTROLS[junction['control']]} at node {junction['node_id']}: {number(junction['flow'])} veh/h, "
        f"with a mean delay of {number(junction['delay_s'], 1)} s{level}."
    )


def _section(canvas: Canvas, y: float, title: str) -> float:
    canvas.line([canvas.margin, canvas.width - canvas.margin], [y, y], style.RULE, 0.7)
    canvas.text(canvas.margin, y - 12 * canvas.zoom, title, 10, bold=True)
    return y - 24 * canvas.zoom


def _xy(points: Sequence[complex]) -> list[tuple[float, float]]:
    return [(point.real, point.imag) for point in points]


def _paint(canvas: Canvas, ribbon: Ribbon, centre: complex, radius: float, **stroke: Any) -> None:
    path = Path(_xy([centre + radius * point for point in ribbon.path]), CURVE)
    canvas.shape(PathPatch(path, fill=False, capstyle="butt", **stroke))


def _arrowhead(canvas: Canvas, base: complex, angle: float, half: float, length: float, colour: str) -> None:
    corners = [base + cmath.rect(1, angle) * corner for corner in (half * 1j, length, -half * 1j)]
    canvas.shape(Polygon(_xy(corners), facecolor=colour, linewidth=0))


def _paint_roads(canvas: Canvas, arms: list[Arm], centre: complex, radius: float, width: float) -> None:
    for arm in arms:
        xs, ys = zip(*_xy([centre, centre + cmath.rect(radius, arm.angle)]), strict=True)
        canvas.line(xs, ys, style.TARMAC, width, zorder=0)
    canvas.shape(Circle((centre.real, centre.imag), width / 2, facecolor=style.TARMAC, linewidth=0, zorder=0))


def _write_along(canvas: Canvas, point: complex, angle: float, text: str, **options: Any) -> None:
    """Write outwards from a point, along an arm, the right way up."""
    flipped = math.cos(angle) < -0.02
    placing = {"rotation": math.degrees(angle) + 180 * flipped, "ha": "right" if flipped else "left"}
    canvas.text(point.real, point.imag, text, 8.5, **placing, **options)


def _draw_flows(canvas: Canvas, top: float, result: Result, schematic: Schematic) -> float:
    z, turns = canvas.zoom, result.turns
    _section(canvas, top, "Turning flows, veh/h")
    centre, radius = complex(canvas.width / 2, top - (_FLOWS_HEIGHT / 2 - 10) * z), _RADIUS * z
    _paint_roads(canvas, schematic.arms, centre, 1.14 * radius, 0.8 * radius)
    for ribbon in schematic.ribbons:
        turn, angle = turns.iloc[ribbon.turn], schematic.arms[ribbon.start].angle
        colour = str(style.SATURATION.colour(turn["saturation"])) if turn["flow"] >= 0.5 else style.ROAD
        _paint(canvas, ribbon, centre, radius, edgecolor=style.TARMAC, linewidth=ribbon.width * radius + 0.8 * z)
        _paint(canvas, ribbon, centre, radius, edgecolor=colour, linewidth=ribbon.width * radius, gid="turn")
        _write_along(canvas, centre + radius * ribbon.path[0] + cmath.rect(3 * z, angle), angle, number(turn["flow"]))
    for index, tip, width in exit_arrows(schematic):
        arm, base = schematic.arms[index], centre + radius * tip
        _arrowhead(canvas, base, arm.angle, radius * (width / 2 + 0.025), 0.08 * radius, style.MUTED)
        total = number(result.links["flow"].iloc[arm.exit])
        _write_along(canvas, base + cmath.rect(0.1 * radius, arm.angle), arm.angle, total, colour=style.MUTED)
    for arm in schematic.arms:
        _name_arm(canvas, centre + cmath.rect(1.2 * radius, arm.angle), arm, _street(result, arm))
    classes = style.SATURATION
    legend = colour_legend(classes.title, [*classes.colours, style.ROAD], [*classes.labels, "no traffic"])
    canvas.draw_legend(legend, top - (_FLOWS_HEIGHT - 14) * z)
    return top - _FLOWS_HEIGHT * z


def arm_street(arm: Arm, link_at: Callable[[int], Any], usable: Callable[[str], bool] = bool) -> str:
    """What to call an arm. `link_at` gives a row of the links table, whose name serves if it is `usable`."""
    link = link_at(arm.exit if arm.entry == _NO_LINK else arm.entry)
    neighbour = link["to_node" if arm.entry == _NO_LINK else "from_node"]
    return street_name(link["name"] if usable(link["name"]) else "", link["kind"], neighbour)


def _street(result: Result, arm: Arm) -> str:
    return arm_street(arm, result.links.iloc.__getitem__, can_draw)


def _name_arm(canvas: Canvas, point: complex, arm: Arm, street: str) -> None:
    across, up = math.cos(arm.angle), math.sin(arm.angle)
    side = "left" if across > 0.3 else "right" if across < -0.3 else "center"
    lines = list(wrapped(f"{arm.tag} · {street}", 9, 130))[:2] if side != "center" else [f"{arm.tag} · {street}"]
    for n, line in enumerate(lines):
        y = point.imag + (8 * up + 11 * ((len(lines) - 1) * (1 + up) / 2 - n)) * canvas.zoom
        canvas.text(point.real, y, fitted(line, 9, 200), 9, ha=side, bold=True)


def _draw_stages(
    canvas: Canvas, top: float, result: Result, schematic: Schematic, plan: SignalPlan, node: Any
) -> float:
    z, y = canvas.zoom, _section(canvas, top, "Stages and effective greens, s")
    note = "Dashed turns give way. " * any(result.turns["yields"].iloc[r.turn] for r in schematic.ribbons)
    note += "Grey in a bar is lost time."
    canvas.text(canvas.width - canvas.margin, y + 12 * z, note, 8.5, colour=style.MUTED, ha="right")
    step = canvas.room / min(max(len(plan.stages), 3), _STAGES_ACROSS)
    for position, stage in enumerate(plan.stages):
        row, column = divmod(position, _STAGES_ACROSS)
        centre = complex(canvas.margin + (column + 0.5) * step, y - (row * _STAGE_HEIGHT + 50) * z)
        _draw_stage(canvas, centre, result.turns, schematic, plan, position)
        caption = f"Stage {shortened(stage, 10)}: {plan.new.greens[position]} s"
        canvas.text(centre.real, centre.imag - 60 * z, caption, 8.5, ha="center", bold=True)
    y -= math.ceil(len(plan.stages) / _STAGES_ACROSS) * _STAGE_HEIGHT * z
    per_second = (canvas.room - 120 * z) / max(plan.new.cycle, plan.today.cycle, 1)
    timings = {own_labels(result, pd.Series([node]))[0]: plan.today, run_label(result): plan.new}
    timings.pop("Held", None)
    for n, (name, timing) in enumerate(timings.items()):
        _draw_timing(canvas, y - (12 + 24 * n) * z, name, timing, per_second)
    canvas.text(canvas.margin, y - (8 + 24 * len(timings)) * z, greens_caption(result), 8.5, colour=style.MUTED)
    return y - 78 * z


def _draw_stage(
    canvas: Canvas, centre: complex, turns: pd.DataFrame, schematic: Schematic, plan: SignalPlan, position: int
) -> None:
    radius, colour = 46 * canvas.zoom, style.stage_colour(position)
    _paint_roads(canvas, schematic.arms, centre, radius, 0.8 * radius)
    running = [r for r in schematic.ribbons if position in plan.positions(turns["stage"].iloc[r.turn])]
    for ribbon in running:
        dashes = (0, (2.2, 1.4)) if position in plan.positions(turns["yields"].iloc[ribbon.turn]) else "solid"
        _paint(canvas, ribbon, centre, radius, edgecolor=colour, linewidth=1.6 * canvas.zoom, linestyle=dashes)
        tip, angle = centre + radius * ribbon.path[-1], schematic.arms[ribbon.end].angle
        _arrowhead(canvas, tip, angle, 0.06 * radius, 0.14 * radius, colour)
    if not running:
        canvas.text(centre.real, centre.imag, "no traffic", 8, ha="center", colour=style.MUTED)


def _draw_timing(canvas: Canvas, y: float, name: str, timing: StageTiming, per_second: float) -> None:
    z, x = canvas.zoom, canvas.margin + 50 * canvas.zoom
    canvas.text(canvas.margin, y, name, 9)
    for position, (green, lost) in enumerate(zip(timing.greens, timing.lost, strict=True)):
        for seconds, colour in ((green, style.stage_colour(position)), (lost, style.LOST_TIME)):
            width = seconds * per_second
            canvas.shape(Rectangle((x, y - 9 * z), width, 18 * z, facecolor=colour, linewidth=0))
            if width > text_width(str(seconds), 9 * z) + 2:
                options = {"bold": colour != style.LOST_TIME, "colour": style.ink_on(colour)}
                canvas.text(x + width / 2, y, str(seconds), 8.5, ha="center", **options)
            x += width
    canvas.text(x + 8 * z, y, f"cycle {timing.cycle} s", 9)


def _draw_table(canvas: Canvas, top: float, result: Result, approaches: list[Arm]) -> None:
    z, y = canvas.zoom, _section(canvas, top, "Approaches") + 12 * canvas.zoom
    edges = [canvas.width - canvas.margin - offset * z for offset in (310, 255, 170, 112, 52)]
    headings = [*(QUANTITIES[column].heading for column in _FIGURES), "Level"]
    for edge, heading in zip([*edges, canvas.width - canvas.margin], headings, strict=True):
        canvas.text(edge, y, heading, 8.5, ha="right", colour=style.MUTED)
    grades = style.grades(result.links)
    for arm in approaches:
        y -= _ROW * z
        link = result.links.iloc[arm.entry]
        canvas.text(canvas.margin, y, arm.tag, 9, bold=True)
        canvas.text(canvas.margin + 26 * z, y, fitted(_street(result, arm), 9, 205), 9)
        for edge, column in zip(edges, _FIGURES, strict=True):
            canvas.text(edge, y, number(link[column], QUANTITIES[column].decimals), 9, ha="right")
        if colour := style.LEVELS.get(grades.iloc[arm.entry]):
            x = canvas.width - canvas.margin - 20 * z
            canvas.shape(Rectangle((x, y - 7 * z), 20 * z, 14 * z, facecolor=colour, linewidth=0))
            canvas.text(x + 10 * z, y, link["los"], 9, ha="center", bold=True, colour=style.ink_on(colour))
