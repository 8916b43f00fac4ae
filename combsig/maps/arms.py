"""Each junction's arms and turns as a schematic, which the junction sheet and the report both paint.

Points are complex numbers with the junction at 0, and the arms end at a distance of 1.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from combsig.maps.ground import Floats, can_be_mapped, ground_at

if TYPE_CHECKING:
    from combsig.model.results import Solution

NO_LINK = -1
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


def schematics(solution: Solution, nodes: Iterable[Any]) -> list[Schematic]:
    """The schematic of each of these nodes. Banned turns and unused U-turns are left out."""
    links, turns = solution.links, solution.turns
    ids, starts, ends, names = (links[column].tolist() for column in ("link_id", "from_node", "to_node", "name"))
    row_of = {key: row for row, key in enumerate(zip(ids, starts, strict=True))}
    entries, exits = (links.groupby(column, sort=False).indices for column in ("to_node", "from_node"))
    leaving, arriving = _bearings(solution)
    moves = defaultdict(list)
    columns = (turns[c].tolist() for c in ("node_id", "from_link", "from_node", "to_link", "flow", "banned"))
    for turn, (node, from_link, start, to_link, flow, banned) in enumerate(zip(*columns, strict=True)):
        if banned != 1:
            moves[node].append((turn, row_of[from_link, start], row_of[to_link, node], flow))
    side = -1 if solution.model.settings.driving_side == "left" else 1
    found = []
    for node in nodes:
        ins = [_End(int(row), starts[row], names[row], arriving[row]) for row in entries.get(node, ())]
        outs = [_End(int(row), ends[row], names[row], leaving[row]) for row in exits.get(node, ())]
        arms = _spread(_paired(ins, outs))
        found.append(Schematic(arms, _ribbons(arms, moves[node], side)))
    return found


def _bearings(solution: Solution) -> tuple[Floats, Floats]:
    """The direction in which each link lies as seen from its start, and from its end. NaN where it has no shape."""
    angles = np.full((2, len(solution.links)), np.nan)
    if can_be_mapped(solution):
        ground = ground_at(solution, *solution.links.total_bounds.reshape(2, 2).mean(axis=0))
        lines = shapely.transform(np.asarray(solution.links.geometry), lambda xy: xy * (ground.per_x, ground.per_y))
        drawn = shapely.length(lines) > 0
        for end, shapes in enumerate((lines[drawn], shapely.reverse(lines[drawn]))):
            reach = np.minimum(0.7 * shapely.length(shapes), _BEARING_METRES if ground.measured else np.inf)
            here, there = (shapely.get_coordinates(shapely.line_interpolate_point(shapes, d)) for d in (0, reach))
            angles[end, drawn] = np.arctan2(*(there - here).T[::-1]) + math.radians(ground.north or 0)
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
    arms += [Arm("", end.angle, end.row, NO_LINK) for end in ins if all(arm.entry != end.row for arm in arms)]
    return arms + [Arm("", end.angle, NO_LINK, end.row) for end in outs if all(arm.exit != end.row for arm in arms)]


def _spread(arms: list[Arm]) -> list[Arm]:
    """The arms clockwise from north, tagged, and eased apart where they would overlap."""
    count = len(arms)
    if any(math.isnan(arm.angle) for arm in arms):
        return [arm._replace(tag=str(n + 1), angle=math.tau * (0.25 - n / count)) for n, arm in enumerate(arms)]
    first = 5 * math.pi / 8
    arms = sorted(arms, key=lambda arm: (first - arm.angle) % math.tau)
    turned = [(first - arm.angle) % math.tau for arm in arms]
    least = min(_LEAST_APART, math.tau / max(count, 1))
    for _ in range(30):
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
