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
MAX_PLANS = 150  # in one descent
SHAKES = ((0.3, 0.25), (1.0, 0.05), (0.1, 0.4))  # in turn: the share of signals moved, and of a green's range
TIME_FOR_CYCLES = 0.7  # the share of the time limit by which the cycles must be chosen


class _Stalled(Exception):
    pass


class Descent:
    """Every plan that it tries goes through `search`, which keeps the best."""

    def __init__(self, search: PlanSearch) -> None:
        self._search, self._junctions = search, search.problem.network.junctions
        self._sensitivity = Sensitivity(search.problem, search.rating)

    def greens(self, start: RatedPlan, *, until: float = 1.0) -> RatedPlan:
        """Descend with the cycles held, at most `until` that share of the time limit has passed."""
        return self._descend(start, PlanSpace(self._junctions, start.plan), until=until)

    def cycles(self, start: RatedPlan, mode: str, shortest: float, longest: float) -> RatedPlan:
        """Descend with the cycles free, round them to whole seconds, and settle the greens again."""
        low, high = cycle_range(self._junctions, mode, shortest, longest)
        today = self._search.today.plan.cycles
        if mode == "common":
            start = self._stretched(start, np.minimum(np.maximum(low, np.median(today).round()), high))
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

    def _descend(self, start: RatedPlan, space: PlanSpace, *, until: float, common: bool = False) -> RatedPlan:
        """L-BFGS-B over the free entries of a point, each scaled by its curvature. A common cycle is one variable."""
        if not space.free.any():
            return start
        origin, variable = space.point(start.plan), np.cumsum(space.free).reshape(space.free.shape)
        if common:
            variable[:, CYCLE] = 0
        _, first, variable = np.unique(variable[space.free], return_index=True, return_inverse=True)
        curvature = np.bincount(variable, self._sensitivity.curvature(space, origin, start.traffic)[space.free])
        scale = np.sqrt((curvature + 0.1 * np.median(curvature)) / 3600 + 1e-6)
        lowest = start
        ratings: list[float] = []

        def rating_and_gradient(scaled: Floats) -> tuple[float, Floats]:
            nonlocal lowest
            point = origin.copy()
            point[space.free] = np.clip(scaled / scale, 0, 1)[variable]
            rated = self._search.attempt(space.plan(point), lowest.state, eligible=not space.free[:, CYCLE].any())
            if not ratings or rated.rating < lowest.rating:
                lowest = rated
            ratings.append(lowest.rating)
            stalled = len(ratings) > PATIENCE and ratings[-1] > (1 - WORTHWHILE) * ratings[-1 - PATIENCE]
            if stalled or (until < 1 and self._search.has_used(until)):
                raise _Stalled
            gradient = self._sensitivity.gradient(space, point, rated.state, rated.traffic)
            return rated.rating, np.bincount(variable, gradient[space.free]) / scale / 3600

        begin = origin[space.free][first] * scale
        settings: Any = {"maxfun": MAX_PLANS, "maxcor": 20, "ftol": 1e-10}
        with suppress(_Stalled):
            minimize(rating_and_gradient, begin, jac=True, method="L-BFGS-B", bounds=Bounds(0, scale), options=settings)
        return lowest
