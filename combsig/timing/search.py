"""Rating plans at their own equilibria, and remembering the best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.kernels import Clock
from combsig.options import PlanSearchOptions
from combsig.solver.problem import Problem, State
from combsig.solver.solve import equilibrate
from combsig.timing.objective import ElementFlows, Objective
from combsig.timing.plans import PlanArrays

SEARCH_GAP, SEARCH_ITERATIONS = 1e-6, 30  # plans that differ little can be told apart only at a tight gap
PROGRESS_EVERY_S = 1.0


class RatedPlan(NamedTuple):
    """A plan at its equilibrium. `rating` and `total_time` are vehicle hours per hour."""

    plan: PlanArrays
    state: State
    traffic: ElementFlows
    log: pd.DataFrame
    rating: float
    total_time: float


class OutOfTime(Exception):
    """The time limit has passed."""


class PlanSearch:
    """Holds the `best` plan so far, so that a search cut short at any moment has an answer.

    The best starts as today's. To replace it, a plan must be converged, rate better, and take no longer than today's.
    """

    def __init__(
        self,
        problem: Problem,
        options: PlanSearchOptions,
        today: tuple[State, pd.DataFrame],
        clock: Clock,
        progress: Callable[[str], None],
    ) -> None:
        self.options, self._clock, self._progress = options, clock, progress
        self.rng = np.random.default_rng(problem.options["seed"])
        iterations = min(
            problem.options["max_iterations"], SEARCH_ITERATIONS * (1 if problem.options["gap"] >= SEARCH_GAP else 4)
        )
        self.problem = problem.with_options(gap=min(problem.options["gap"], SEARCH_GAP), max_iterations=iterations)
        self.rating = Objective(problem, options, ElementFlows.of(problem, today[0]))
        self.today = self.best = self.rate(PlanArrays.of(problem.network.junctions), *today)
        self._good_gap = problem.options["gap"]
        self.tried, self._shown = 0, -np.inf

    def has_used(self, share: float) -> bool:
        """Whether that share of the time limit has passed."""
        return self._clock.seconds() > share * self.options["time_limit"]

    def check_time(self, _: str = "") -> None:
        if self.has_used(1):
            raise OutOfTime

    def rate(self, plan: PlanArrays, state: State, log: pd.DataFrame) -> RatedPlan:
        """Rate a plan whose equilibrium is known."""
        traffic = ElementFlows.of(self.problem, state)
        self.rating.set_plan(plan)
        time = float(traffic.vehicles @ self.rating.time(traffic.load))
        return RatedPlan(plan, state, traffic, log, float(self.rating.by_element(traffic).sum()) / 3600, time / 3600)

    def attempt(self, plan: PlanArrays, near: State, *, eligible: bool = True) -> RatedPlan:
        """Find a plan's equilibrium, starting from the routes of `near`. If `eligible`, it may become the best."""
        self.check_time()
        plan.put(self.problem.costs.junctions)
        start = self.problem.state(near.routes, near.flow)
        rated = self.rate(plan, *equilibrate(self.problem, start, self.rng, self._clock, self.check_time))
        self.tried += 1
        if eligible:
            self.consider(rated)
        if self._clock.seconds() > self._shown + PROGRESS_EVERY_S:
            self._shown, best, today = self._clock.seconds(), self.best.total_time, self.today.total_time
            self._progress(f"plan {self.tried}: the best so far takes {best:,.1f} h, and today's {today:,.1f} h")
        return rated

    def consider(self, rated: RatedPlan) -> None:
        converged = rated.state.relative_gap <= self._good_gap or self.best.state.relative_gap > self._good_gap
        if converged and rated.total_time <= self.today.total_time and rated.rating < self.best.rating:
            self.best = rated
