"""The sheet for one junction: turning flows, stage diagram, timings, and how each arm performs."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from combsig.maps import style
from combsig.maps.arms import NO_LINK, Arm, Ribbon, Schematic, exit_arrows, schematics
from combsig.maps.canvas import PAGE_WIDTH, Canvas
from combsig.maps.keys import class_key, draw_key
from combsig.maps.plans import Plan, Timing, signal_plans
from combsig.maps.text import can_draw, fitted, text_width, wrapped
from combsig.maps.wording import CONTROLS, QUANTITIES, junction_name, number, shortened, street_name
from combsig.model.faults import Fault, InputError
from combsig.model.labels import match

if TYPE_CHECKING:
    from combsig.model.results import Solution

_RADIUS = 122.0
_FLOWS_HEIGHT = 385.0
_STAGE_HEIGHT = 124.0
_STAGES_ACROSS = 6
_ROW = 18.0
_FIGURES = ("flow", "green_s", "saturation", "delay_s", "queue_m")
_CURVE = [Path.MOVETO, Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO]


def junction_sheet(result: Solution, node_id: object, ax: Axes | None = None, *, title: str | None = None) -> Axes:
    """Draw one junction's turning flows, its stages with today's greens beside the new ones, and its arms' figures."""
    junction = result.junctions.iloc[junction_row(result, node_id)]
    (schematic,) = schematics(result, [junction["node_id"]])
    plan = signal_plans(result, junction["node_id"]).get(junction["node_id"])
    approaches = [arm for arm in schematic.arms if arm.entry != NO_LINK]
    stage_rows = math.ceil(len(plan.stages) / _STAGES_ACROSS) if plan else 0
    height = _FLOWS_HEIGHT + stage_rows * _STAGE_HEIGHT + (90 if plan else 0) + _ROW * (len(approaches) + 2)
    canvas = Canvas(ax)
    if not canvas.whole_page:
        canvas.zoom = min(canvas.width / (PAGE_WIDTH - 40), canvas.height / (height + 130))
    name = junction_name(junction["node_id"], junction["name"] if can_draw(junction["name"]) else "")
    canvas.heading(name if title is None else title, _subtitle(junction), [result])
    canvas.credits([result])
    canvas.ask_for_height(height)
    y = _draw_flows(canvas, canvas.top, result, schematic)
    if plan:
        y = _draw_stages(canvas, y, result, schematic, plan)
    _draw_table(canvas, y, result, approaches)
    return canvas.ax


def junction_row(solution: Solution, node_id: object) -> int:
    """Where a node is in the junctions table, whether its id is given as text or as a number."""
    row = int(match(pd.Series([node_id]), solution.junctions["node_id"])[0])
    if row < 0:
        problem = f"Node {node_id} is not a signal, priority junction or roundabout of this result"
        raise InputError(Fault(problem, "Choose a node_id from junctions.csv."))
    return row


def _subtitle(junction: Any) -> str:
    level = f", level of service {junction['los']}" if junction["los"] else ""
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
    path = Path(_xy([centre + radius * point for point in ribbon.path]), _CURVE)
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


def _draw_flows(canvas: Canvas, top: float, solution: Solution, schematic: Schematic) -> float:
    z, turns = canvas.zoom, solution.turns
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
        total = number(solution.links["flow"].iloc[arm.exit])
        _write_along(canvas, base + cmath.rect(0.1 * radius, arm.angle), arm.angle, total, colour=style.MUTED)
    for arm in schematic.arms:
        _name_arm(canvas, centre + cmath.rect(1.2 * radius, arm.angle), arm, _street(solution, arm))
    draw_key(canvas, class_key(style.SATURATION), top - (_FLOWS_HEIGHT - 14) * z)
    return top - _FLOWS_HEIGHT * z


def _street(solution: Solution, arm: Arm) -> str:
    link = solution.links.iloc[arm.exit if arm.entry == NO_LINK else arm.entry]
    neighbour = link["to_node" if arm.entry == NO_LINK else "from_node"]
    return street_name(link["name"] if can_draw(link["name"]) else "", link["kind"], neighbour)


def _name_arm(canvas: Canvas, point: complex, arm: Arm, street: str) -> None:
    across, up = math.cos(arm.angle), math.sin(arm.angle)
    side = "left" if across > 0.3 else "right" if across < -0.3 else "center"
    lines = list(wrapped(f"{arm.tag} · {street}", 9, 130))[:2] if side != "center" else [f"{arm.tag} · {street}"]
    for n, line in enumerate(lines):
        y = point.imag + (8 * up + 11 * ((len(lines) - 1) * (1 + up) / 2 - n)) * canvas.zoom
        canvas.text(point.real, y, fitted(line, 9, 200), 9, ha=side, bold=True)


def _draw_stages(canvas: Canvas, top: float, solution: Solution, schematic: Schematic, plan: Plan) -> float:
    z, y = canvas.zoom, _section(canvas, top, "Stages and effective greens, s")
    note = "Dashed turns give way." if any(solution.turns["yields"].iloc[r.turn] for r in schematic.ribbons) else ""
    canvas.text(canvas.width - canvas.margin, y + 12 * z, note, 8.5, colour=style.MUTED, ha="right")
    step = canvas.room / min(max(len(plan.stages), 3), _STAGES_ACROSS)
    for position, stage in enumerate(plan.stages):
        row, column = divmod(position, _STAGES_ACROSS)
        centre = complex(canvas.margin + (column + 0.5) * step, y - (row * _STAGE_HEIGHT + 50) * z)
        _draw_stage(canvas, centre, solution.turns, schematic, plan, position)
        caption = f"Stage {shortened(stage, 10)}: {plan.new.greens[position]} s"
        canvas.text(centre.real, centre.imag - 60 * z, caption, 8.5, ha="center", bold=True)
    y -= math.ceil(len(plan.stages) / _STAGES_ACROSS) * _STAGE_HEIGHT * z
    per_second = (canvas.room - 120 * z) / max(plan.new.cycle, plan.today.cycle, 1)
    for n, (name, timing) in enumerate((("Today", plan.today), ("New", plan.new))):
        _draw_timing(canvas, y - (12 + 24 * n) * z, name, timing, per_second)
    return y - 66 * z


def _draw_stage(canvas: Canvas, centre: complex, turns: Any, schematic: Schematic, plan: Plan, position: int) -> None:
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


def _draw_timing(canvas: Canvas, y: float, name: str, timing: Timing, per_second: float) -> None:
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


def _draw_table(canvas: Canvas, top: float, solution: Solution, approaches: list[Arm]) -> None:
    z, y = canvas.zoom, _section(canvas, top, "Approaches") + 12 * canvas.zoom
    edges = [canvas.width - canvas.margin - offset * z for offset in (310, 255, 170, 112, 52)]
    headings = [*(QUANTITIES[column].heading for column in _FIGURES), "Level"]
    for edge, heading in zip([*edges, canvas.width - canvas.margin], headings, strict=True):
        canvas.text(edge, y, heading, 8.5, ha="right", colour=style.MUTED)
    for arm in approaches:
        y -= _ROW * z
        link = solution.links.iloc[arm.entry]
        canvas.text(canvas.margin, y, arm.tag, 9, bold=True)
        canvas.text(canvas.margin + 26 * z, y, fitted(_street(solution, arm), 9, 205), 9)
        for edge, column in zip(edges, _FIGURES, strict=True):
            canvas.text(edge, y, number(link[column], QUANTITIES[column].decimals), 9, ha="right")
        if colour := style.LEVELS.get(link["los"]):
            x = canvas.width - canvas.margin - 20 * z
            canvas.shape(Rectangle((x, y - 7 * z), 20 * z, 14 * z, facecolor=colour, linewidth=0))
            canvas.text(x + 10 * z, y, link["los"], 9, ha="center", bold=True, colour=style.ink_on(colour))
