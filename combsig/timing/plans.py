"""Signal plans, and the box of numbers that stands for every plan within the limits."""

from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats
from combsig.junctions.control import possible_cycles
from combsig.junctions.records import Junctions

CYCLE = 0  # the column of a point that holds the cycle


class PlanArrays(NamedTuple):
    """Each stage's green and each signal's cycle, in the order of the junctions' records."""

    greens: Floats
    cycles: Floats

    @classmethod
    def of(cls, junctions: Junctions) -> "PlanArrays":
        return cls(junctions.stages["green"].copy(), junctions.signals["cycle"].copy())

    def put(self, junctions: Junctions) -> None:
        junctions.stages["green"], junctions.signals["cycle"] = self.greens, self.cycles


def adjustable(junctions: Junctions) -> Flags:
    """The signals that are not locked, and have a stage whose green may change."""
    stages = junctions.stages
    loose = np.bincount(stages["signal"], stages["max_green"] > stages["min_green"], len(junctions.signals))
    return np.asarray((loose > 0) & (junctions.signals["locked"] == 0))


def cycle_range(junctions: Junctions, cycles: str, shortest: float, longest: float) -> tuple[Floats, Floats]:
    """The shortest and longest cycle for each signal. A common cycle has room for the minimum greens of all it can."""
    least = possible_cycles(junctions)[0]
    if cycles == "common":
        shortest = least[adjustable(junctions) & (least <= longest)].max(initial=shortest)
    return np.full(len(least), float(shortest)), np.full(len(least), float(longest))


class PlanSpace:
    """Plans round `centre`, as points with a row for each adjustable signal and every entry from 0 to 1.

    The first column places the cycle between its limits. Each later one places a stage's green within what its own
    limits and the earlier stages leave. The stage with most to spare comes last and takes the rest.
    """

    def __init__(
        self, junctions: Junctions, centre: PlanArrays, cycle_limits: tuple[Floats, Floats] | None = None
    ) -> None:
        self.centre, self.signals = centre, np.flatnonzero(adjustable(junctions))
        stages, signals = junctions.stages, junctions.signals[self.signals]
        first, count = signals["first_stage"], signals["last_stage"] - signals["first_stage"]
        columns = np.arange(count.max(initial=1))
        stage = np.where(columns < count[:, None], first[:, None] + columns, -1)
        spare = np.where(stages["max_green"] > stages["min_green"], centre.greens - stages["min_green"], -np.inf)
        order = np.argsort(np.append(spare, -np.inf)[stage], axis=1, kind="stable")
        self._stage = np.take_along_axis(stage, order, axis=1)
        self._least, self._most = (np.append(stages[name], 0)[self._stage] for name in ("min_green", "max_green"))
        self._lost = np.append(stages["lost_time"], 0)[self._stage].sum(axis=1)
        self._cycles = [limit[self.signals] for limit in cycle_limits or (centre.cycles, centre.cycles)]
        self._possible = [limit[self.signals] for limit in possible_cycles(junctions)]
        self.free = np.column_stack([self._cycles[1] > self._cycles[0], (self._most > self._least)[:, :-1]])

    def _room(self, column: int, left: Floats) -> tuple[Floats, Floats]:
        low = np.maximum(self._least[:, column], left - self._most[:, column + 1 :].sum(axis=1))
        high = np.minimum(self._most[:, column], left - self._least[:, column + 1 :].sum(axis=1))
        return low, high

    def _cycle(self, share: Floats) -> Floats:
        return np.asarray(np.clip(self._cycles[0] + share * (self._cycles[1] - self._cycles[0]), *self._possible))

    def plan(self, point: Floats) -> PlanArrays:
        greens, cycles = np.append(self.centre.greens, 0.0), self.centre.cycles.copy()
        cycles[self.signals] = self._cycle(point[:, CYCLE])
        left = cycles[self.signals] - self._lost
        for column in range(self._stage.shape[1]):
            low, high = self._room(column, left)
            green = low + point[:, column + 1] * (high - low) if column + 1 < point.shape[1] else low
            greens[self._stage[:, column]], left = green, left - green
        return PlanArrays(greens[:-1], cycles)

    def point(self, plan: PlanArrays) -> Floats:
        """Where a plan lies. One that breaks the limits gets a point near it."""
        point = np.zeros(self.free.shape)
        point[:, CYCLE] = _share(plan.cycles[self.signals], *self._cycles)
        left = self._cycle(point[:, CYCLE]) - self._lost
        greens = np.append(plan.greens, 0.0)[self._stage]
        spare = np.maximum(greens - self._least, 0) + 1e-12 * (self._most > self._least)
        greens = self._least + spare * ((left - self._least.sum(axis=1)) / spare.sum(axis=1))[:, None]
        for column in range(self._stage.shape[1] - 1):
            low, high = self._room(column, left)
            point[:, column + 1] = _share(greens[:, column], low, high)
            left = left - low - point[:, column + 1] * (high - low)
        return point


def _share(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.clip((value - low) / np.maximum(high - low, 1e-9), 0, 1))
