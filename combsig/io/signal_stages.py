"""Guess a signal's stages from the directions in which traffic arrives, for sources that give no plan."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

LOOK_BACK = 25.0  # m of road that give an approach its heading; the last vertex alone is often a kink
OPPOSITE_WITHIN = 45.0  # degrees
ALONGSIDE_WITHIN = 30.0


def arrival_heading(points: ArrayLike) -> float:
    """Degrees clockwise from north at which a line, given as (x, y) in metres, reaches its last point."""
    backwards = np.asarray(points, dtype=float)[::-1, :2]
    along = np.concatenate([[0.0], np.hypot(*np.diff(backwards, axis=0).T).cumsum()])
    east, north = (axis[0] - np.interp(LOOK_BACK, along, axis) for axis in backwards.T)
    return math.degrees(math.atan2(east, north)) % 360


def turn_angle(before: float, after: float) -> float:
    """The change from one heading to another, from -180 to 180 degrees; a right turn is positive."""
    return (after - before + 180) % 360 - 180


def is_oncoming(one: float, other: float) -> bool:
    """Whether traffic on two headings meets face to face."""
    return abs(turn_angle(one, other)) >= 180 - OPPOSITE_WITHIN


def infer_stages(headings: Sequence[float]) -> list[int]:
    """Give each approach of one signal its stage, counted from 1, from its heading on arrival.

    Approaches that face each other run together, the straightest pair first. One that arrives alongside another
    (a slip lane, a service road) joins it, unless they have no other rival. Any other has a stage to itself.
    Stages are numbered clockwise from north, so the order of the approaches does not matter.

    >>> infer_stages([0, 90, 180, 270])
    [1, 2, 1, 2]
    """
    groups = _facing_pairs(headings)
    joined: list[list[int]] = []
    for group in groups:
        beside = (other for other in joined if all(_is_alongside(headings, approach, other) for approach in group))
        if (host := next(beside, None)) is None:
            joined.append(list(group))
        else:
            host.extend(group)
    stages = sorted(joined if len(joined) > 1 else groups, key=lambda group: min(headings[i] % 360 for i in group))
    number = {approach: n for n, group in enumerate(stages, start=1) for approach in group}
    return [number[approach] for approach in range(len(headings))]


def _facing_pairs(headings: Sequence[float]) -> list[list[int]]:
    """Pairs of approaches that face each other, and then those left over, one by one."""
    free = sorted(range(len(headings)), key=lambda i: headings[i] % 360)
    pairs = []
    for a, b in sorted(combinations(free, 2), key=lambda pair: -abs(turn_angle(*(headings[i] for i in pair)))):
        if a in free and b in free and is_oncoming(headings[a], headings[b]):
            pairs.append([a, b])
            free = [i for i in free if i not in (a, b)]
    return pairs + [[i] for i in free]


def _is_alongside(headings: Sequence[float], approach: int, group: list[int]) -> bool:
    return any(abs(turn_angle(headings[approach], headings[i])) <= ALONGSIDE_WITHIN for i in group)
