"""The parts of the search for a plan that run side by side: the local policies' plans, and the restarts."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.equilibria.sharing import for_task, shared_problem, thread_gain
from combsig.junctions.policies import Policy
from combsig.kernels import Clock
from combsig.options import PlanSearchOptions
from combsig.solver.problem import Problem, State
from combsig.solver.solve import Progress, equilibrate
from combsig.solver.start import cold_start
from combsig.timing.descent import Descent
from combsig.timing.plans import PlanArrays
from combsig.timing.search import PlanSearch, RatedPlan
from combsig.workers import Check, OutOfTime, Workers

POLICIES: tuple[Policy, ...] = ("min-delay", "webster", "p0")
POLICY_ITERATIONS = 60
MAX_FRUITLESS, FRUITFUL = 5, 1e-4  # restarts in a row, and the share that one must gain to count


class _Restart(NamedTuple):
    """What one restart found. `trail` has each plan that was its best."""

    best: RatedPlan
    quickest: RatedPlan
    trail: list[PlanArrays]
    price: float
    tried: int
    finished: bool


class _Branch(PlanSearch):
    """A task's own search, which ends when its `check` says so."""

    check: Check

    def check_time(self, _: str = "") -> None:
        self.check()


class SearchBranches(NamedTuple):
    """What a task needs to make a search of its own."""

    problem: Problem
    options: PlanSearchOptions
    today: tuple[State, pd.DataFrame]
    counts: bool

    def local_plans(self, workers: Workers, show: Progress) -> Iterator[tuple[Policy, RatedPlan]]:
        """Each policy's plan. The time limit does not cut these short: they set the ceiling."""
        gain = thread_gain(self.problem)
        plans = workers.answers(self._local_plan, POLICIES, self._shared(), thread_gain=gain, progress=show)
        return zip(POLICIES, plans, strict=True)

    def restarts(self, search: PlanSearch, price: float, workers: Workers) -> Iterator[None]:
        """Descend again and again from a shaken copy of the best plan, and yield after each.

        Workers try the next few from the same plan, and start again when one of them clearly improves on it. So the
        search takes the same course on any number of them.
        """
        done, gain = 0, thread_gain(self.problem)
        while numbers := range(done, min(done + MAX_FRUITLESS, self.options["restarts"])):
            start = search.best
            work, shared = partial(self._restart, start, search.ceiling, price), [*self._shared(), start]
            for found in workers.answers(
                work,
                numbers,
                shared,
                thread_gain=gain,
                seconds_each=search.seconds() / (done + 3),  # the first descent is as long as a few restarts
                time_left=search.time_left,
                progress=lambda _: search.show_progress(),
            ):
                search.take(found.best, found.quickest, found.trail, found.tried)
                if not found.finished:
                    raise OutOfTime
                done += 1
                yield
                if search.best.rating <= (1 - FRUITFUL) * start.rating:
                    price = found.price
                    break
            else:
                return

    def _shared(self) -> list[object]:
        return [*shared_problem(self.problem), self.today]

    def _search(self, problem: Problem, check: Check, *stream: int) -> PlanSearch:
        unlimited = self.options | {"time_limit": math.inf}
        search = _Branch(problem, unlimited, self.today, Clock(), check, counts=self.counts)
        search.check, search.rng = check, np.random.default_rng([problem.options["seed"], *stream])
        return search

    def _local_plan(self, policy: Policy, check: Check) -> RatedPlan:
        """A policy's plan at today's cycles, as `run` finds it. If its greens do not come to rest, they are held."""
        check(f"finding the plan of the {policy} policy")
        problem = for_task(self.problem, check)
        search = self._search(problem, check, 0, POLICIES.index(policy))
        iterations = min(problem.options["max_iterations"], POLICY_ITERATIONS)
        local = problem.with_options(policy=policy, max_iterations=iterations)
        state, log = solved_afresh(local, Clock(), lambda _: check())
        local.costs.at(state.load)
        rated = search.rate(PlanArrays.of(local.costs.junctions), state, log)
        return rated if search.converged(rated) else search.settle(rated.plan, search.routes_of(state), rough=True)

    def _restart(self, start: RatedPlan, ceiling: float, price: float, number: int, check: Check) -> _Restart:
        search = self._search(for_task(self.problem, check), check, 1, number)
        search.best, search.quickest, search.ceiling, search.trail = start, start, ceiling, []
        descent, finished = Descent(search), True
        descent.price = price
        try:
            descent.greens(descent.shaken(start, number))
        except OutOfTime:
            finished = False
        return _Restart(search.best, search.quickest, search.trail, descent.price, search.tried, finished)


def solved_afresh(problem: Problem, clock: Clock, watch: Progress | None = None) -> tuple[State, pd.DataFrame]:
    rng = np.random.default_rng(problem.options["seed"])
    return equilibrate(problem, cold_start(problem, problem.options["start"], rng), rng, clock, watch)
