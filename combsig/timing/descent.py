"""The ways from one plan to a better: quasi-Newton descent, a choice of cycles, and a random shake."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from combsig.arrays import Floats
from combsig.timing.gradient import Sensitivity
from combsig.timing.plans import CYCLE, PlanSpace, cycle_range
from combsig.timing.search import PlanSearch, RatedPlan

PATIENCE, WORTHWHILE = 10, 2e-5  # a descent ends after so many plans that gain less than this share between them
ROUGHLY_WORTHWHILE = 5e-4
MAX_PLANS = 150  # in one descent
SHAKES = ((0.3, 0.25), (1.0, 0.05), (0.1, 0.4))  # in turn: the share of signals moved, and of a green's range
TIME_FOR_CYCLES = 0.7  # the share of the time limit by which the cycles must be chosen

# Time is priced over the last `RAMP` of the way to the ceiling, so that a descent turns before it gets there.
RAMP = 0.005
FIRST_PRICE, DEARER, HIGHEST_PRICE = 10.0, 4.0, 640.0  # in rating for each hour, at the ceiling and above


class _Stalled(Exception):
    pass


class Descent:
    """Every plan that it tries goes through `search`, which keeps the best. `price` is that of time at the ceiling."""

    def __init__(self, search: PlanSearch) -> None:
        self._search, self._junctions = search, search.problem.network.junctions
        self._sensitivity = Sensitivity(search.problem, search.rating)
        self.price = FIRST_PRICE if search.options["safeguards"] else 0.0

    def merit(self, rated: RatedPlan) -> float:
        """What a descent lowers: the rating, and a charge for time near or above the ceiling."""
        return rated.rating + self._charge(rated)[0]

    def _charge(self, rated: RatedPlan) -> tuple[float, float]:
        """The charge, and its slope by total time."""
        width, over = RAMP * self._search.ceiling, rated.total_time - self._search.ceiling
        along = min(max(1 + over / width, 0.0), 1.0) if width else 0.0
        return self.price * (width * along**3 / 3 + max(over, 0.0)), self.price * along**2

    def greens(self, start: RatedPlan, *, until: float = 1.0, rough: bool = False) -> RatedPlan:
        """Descend with the cycles held, at most `until` that share of the time limit has passed.

        While it ends above the ceiling, time is made dearer and it goes on.
        """
        price = self.price
        while True:
            start = self._descend(start, PlanSpace(self._junctions, start.plan), until=until, rough=rough)
            if start.total_time <= self._search.ceiling:
                return start
            if not 0 < self.price < HIGHEST_PRICE or self._search.has_used(until):
                self.price = price  # the start was at fault, and not the price
                return start
            self.price *= DEARER

    def cycles(self, start: RatedPlan, mode: str, shortest: float, longest: float) -> RatedPlan:
        """Descend with the cycles free, round them to whole seconds, and settle the greens again."""
        low, high = cycle_range(self._junctions, mode, shortest, longest)
        today = self._search.today.plan.cycles
        if mode == "common":
            start = self._stretched(start, np.minimum(np.maximum(low, np.median(start.plan.cycles).round()), high))
        space = PlanSpace(self._junctions, start.plan, (low, high))
        loose = self._descend(start, space, until=TIME_FOR_CYCLES, common=mode == "common")
        whole = np.clip(loose.plan.cycles.round(), low, high)
        rated = self.greens(self._stretched(loose, whole))
        # A signal that presses against a limit may be better off at today's cycle, beyond it.
        beyond = (today != whole) & (np.clip(today, low, high) == whole)
        if mode == "each" and beyond.any():
            rated = self.greens(self._stretched(rated, np.where(beyond, today, whole)))
        return rated

    def shaken(self, start: RatedPlan, number: int) -> RatedPlan:
        """The plan with some signals' greens moved at random, to lead out of a local optimum."""
        space, rng = PlanSpace(self._junctions, start.plan), self._search.rng
        point = space.point(start.plan)
        share, size = SHAKES[number % len(SHAKES)]
        chosen = rng.random(len(point)) < share
        chosen[rng.integers(len(point))] = True
        point += size * rng.standard_normal(point.shape) * chosen[:, None]
        return self._search.attempt(space.plan(np.clip(point, 0, 1)), start.state)

    def _stretched(self, start: RatedPlan, cycles: Floats) -> RatedPlan:
        space = PlanSpace(self._junctions, start.plan, (cycles, cycles))
        return self._search.attempt(space.plan(space.point(start.plan)), start.state)

    def _descend(
        self, start: RatedPlan, space: PlanSpace, *, until: float, common: bool = False, rough: bool = False
    ) -> RatedPlan:
        """L-BFGS-B over the free entries of a point, each scaled by its curvature. A common cycle is one variable."""
        if not space.free.any():
            return start
        origin, variable = space.point(start.plan), np.cumsum(space.free).reshape(space.free.shape)
        if common:
            variable[:, CYCLE] = 0
        _, first, variable = np.unique(variable[space.free], return_index=True, return_inverse=True)
        by_entry = self._sensitivity.curvature(space, origin, start.traffic, self._charge(start)[1])
        curvature = np.bincount(variable, by_entry[space.free])
        scale = np.sqrt((curvature + 0.1 * np.median(curvature)) / 3600 + 1e-6)
        lowest, eligible = start, not space.free[:, CYCLE].any()
        trail: list[tuple[float, float]] = []

        def merit_and_gradient(scaled: Floats) -> tuple[float, Floats]:
            nonlocal lowest
            point = origin.copy()
            point[space.free] = np.clip(scaled / scale, 0, 1)[variable]
            rated = self._search.attempt(space.plan(point), lowest.state, eligible=eligible, rough=rough)
            if not trail or self.merit(rated) < self.merit(lowest):
                lowest = rated
            trail.append((self.merit(lowest), lowest.total_time))
            if self._stalled(trail, rough=rough) or (until < 1 and self._search.has_used(until)):
                raise _Stalled
            gradient = self._sensitivity.gradient(space, point, rated.state, rated.traffic, self._charge(rated)[1])
            return self.merit(rated), np.bincount(variable, gradient[space.free]) / scale / 3600

        begin = origin[space.free][first] * scale
        settings: Any = {"maxfun": MAX_PLANS, "maxcor": 20, "ftol": 1e-10}
        with suppress(_Stalled):
            minimize(merit_and_gradient, begin, jac=True, method="L-BFGS-B", bounds=Bounds(0, scale), options=settings)
        return lowest

    def _stalled(self, trail: list[tuple[float, float]], *, rough: bool) -> bool:
        """Whether the last plans gained next to nothing or, in a rough descent, too little to get under the ceiling."""
        if len(trail) <= PATIENCE:
            return False
        (merit_before, time_before), (merit, time) = trail[-1 - PATIENCE], trail[-1]
        if rough and time - self._search.ceiling > max(time_before - time, 0):
            return True
        return merit > (1 - (ROUGHLY_WORTHWHILE if rough else WORTHWHILE)) * merit_before
