"""`run --search`: simulated annealing among equilibria, on total time.

A move holds the signals of a district at other greens until traffic has answered, lets them go, and settles. The
greens come from the model's own plan, from equilibria that fresh starts have reached, or from chance.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.equilibria.districts import Districts, chance_plan
from combsig.equilibria.settling import (
    MANY_SOLVES,
    Equilibrium,
    by_steadier_policies,
    equilibrium_at,
    settle,
    steadied,
)
from combsig.equilibria.sharing import for_task, shared_problem, thread_gain
from combsig.junctions.records import Junctions
from combsig.kernels import Clock, running_clock
from combsig.options import solve_options
from combsig.results.result import Result
from combsig.solver.annealing import metropolis
from combsig.solver.problem import Problem
from combsig.solver.solve import Progress, set_up
from combsig.solver.start import cold_start, warm_start
from combsig.solver.tables import tabulate
from combsig.workers import Check, OutOfTime, Workers

FIRST_STARTS, LATER_STARTS, MOVES_A_ROUND = 4, 2, 40  # a round is some fresh starts, then moves of districts
PLAIN_START = 4  # every so many, a fresh start does not go by way of steadier policies
# The share of moves whose greens are drawn at random. If the best differs from the first run at few signals,
# the starts have little to lend.
BY_CHANCE, WHEN_STARTS_AGREE, AGREEING = 0.15, 0.6, 0.1
HOTTEST, COOLING = 0.05, 0.93  # a round's first temperature, as a share of total time per signal; and by each move
HOPELESS = 3.0  # a rise of so many temperatures is not worth settling
CLEARLY_BETTER, LEAST_GAIN = 3.0, 1e-4  # a gain counts from so many gaps, and from that share of total time
MAX_FRUITLESS = 3  # rounds in a row without such a gain
PROGRESS_EVERY_S = 1.0


class Trial(NamedTuple):
    """Where a move first met the gap, and where it came to rest. A fresh start has every signal, and no centre."""

    found: Equilibrium
    steady: Equilibrium
    signals: int
    centre: int = -1
    on_the_way: tuple[Junctions, ...] = ()  # the plan of the last steadier policy


def search_equilibria(start: Result, time_limit: float, workers: Workers, progress: Progress | None) -> Result:
    """The equilibrium of least total time that the search finds. The limit counts the time that `start` took."""
    options = solve_options(**start.summary["options"])
    with running_clock(progress) as clock:
        problem, spent = set_up(start.model, options, MANY_SOLVES), start.summary["solve_seconds"]
        first = equilibrium_at(problem, warm_start(problem, start), start.convergence)
        search, stopped = _Search(problem, first, workers, clock, time_limit - spent, progress), "finished"
        try:
            search.run()
        except OutOfTime:
            stopped = "time limit"
        except KeyboardInterrupt:
            stopped = "interrupted"
        best = start if search.best is first else tabulate(problem, search.best.state, search.best.log)
        moves = pd.DataFrame(search.rows).assign(seconds=lambda table: table["seconds"] + spent)
        outcome = {"stopped": stopped, "moves": len(moves) - 1, "gain_h": search.gain}
        outcome["start_time_h"] = start.summary["total_time_h"]
        summary = best.summary | {"search": outcome, "solve_seconds": spent + clock.seconds()}
    if not search.movable:
        summary["warnings"] = [*summary["warnings"], "There was nothing to search: no signal's greens respond."]
    elif stopped == "interrupted":
        summary["warnings"] = [*summary["warnings"], "The search was interrupted. This is the best that it had found."]
    return replace(best, summary=summary, extras=best.extras | {"search": moves})


class _Search:
    """Holds the `best` equilibrium so far, so that a search cut short at any moment has an answer.

    Each move draws from a generator of its own. Workers try the next few from the current equilibrium, and start
    again when that changes, so the search takes the same course on any number of cores.
    """

    def __init__(
        self,
        problem: Problem,
        first: Equilibrium,
        workers: Workers,
        clock: Clock,
        time_limit: float,
        progress: Progress | None,
    ) -> None:
        self._problem, self._clock, self._time_limit, self._progress = problem, clock, time_limit, progress
        self._workers, self._districts, self._plans = workers, Districts(problem), [problem.network.junctions]
        self._by_chance = BY_CHANCE
        self.movable = len(self._districts.movable)
        self._hottest = HOTTEST * first.hours / max(self.movable, 1) if problem.options["annealing"] else 0.0
        self._rng, self._shown, self._round_began = np.random.default_rng(problem.options["seed"]), 0.0, 0
        self.best = self._current = self._best_steady = self._best_rests_at = self._first_steady = first
        self.rows: list[dict[str, object]] = []
        self._record(Trial(first, first, 0), True, 0.0)

    def run(self) -> None:
        if not self.movable:
            return
        self._first_steady = steadied(self._problem, self.best, Check(time_left=self._time_left))
        self._current = self._best_steady = self._best_rests_at = self._first_steady
        starts, fruitless = FIRST_STARTS, 0
        while fruitless < MAX_FRUITLESS:
            before = self._best_steady
            for trial in self._tried(partial(_fresh_start, self._problem, self.movable), len(self.rows) + starts):
                self._plans += [*trial.on_the_way, trial.steady.plan]
                self._judge(trial, self._hottest)
            self._current, self._round_began = self._best_steady, len(self.rows)
            apart = self._districts.share_apart(self._current.plan, self._first_steady.plan)
            self._by_chance = BY_CHANCE if apart > AGREEING else WHEN_STARTS_AGREE
            while len(self.rows) < (end := self._round_began + min(MOVES_A_ROUND, 4 * self.movable)):
                self._move_until_one_is_taken(end)
            starts, fruitless = LATER_STARTS, 0 if self._is_better(self._best_steady, before) else fruitless + 1

    @property
    def gain(self) -> float:
        """The hours by which the best equilibrium beats the first, both at rest; 0 if they are one and the same."""
        best, first = self._best_steady, self._first_steady
        return max(first.hours - best.hours, 0.0) if self._is_better(best, first) else 0.0

    def _is_better(self, found: Equilibrium, than: Equilibrium) -> bool:
        margin = max(CLEARLY_BETTER * self._problem.options["gap"], LEAST_GAIN)
        return found.converged and (not than.converged or found.hours < (1 - margin) * than.hours)

    def _time_left(self) -> float:
        return self._time_limit - self._clock.seconds()

    def _move_until_one_is_taken(self, end: int) -> None:
        current = self._current
        bearable = {number: HOPELESS * self._temperature(number) for number in range(len(self.rows), end)}
        moves = _DistrictMoves(self._problem, self._districts, current, tuple(self._plans), self._by_chance, bearable)
        for trial in self._tried(moves.attempt, end, *self._plans, current):
            self._judge(trial, self._temperature(len(self.rows)))
            if self._current is not current:
                return

    def _tried(self, move: Callable[[int, Check], Trial], end: int, *also: object) -> Generator[Trial, None, None]:
        """The moves from the next up to `end`. They share the problem, and `also` those values."""
        shared = [*shared_problem(self._problem, MANY_SOLVES), self._districts, *also]
        numbers, gain = range(len(self.rows), end), thread_gain(self._problem)
        return self._workers.answers(move, numbers, shared, thread_gain=gain, time_left=self._time_left)

    def _temperature(self, number: int) -> float:
        return self._hottest * COOLING ** (number - self._round_began)

    def _judge(self, trial: Trial, temperature: float) -> None:
        """The Metropolis test, on total time. Only a true equilibrium is ever taken."""
        found, current = trial.steady, self._current
        rise = found.hours - current.hours if current.converged else -math.inf
        accepted = found.converged and metropolis(rise, temperature, self._rng)
        # Coming back to where it was is no move, and the workers' next ones then still stand.
        differs = self._is_better(found, current) or self._is_better(current, found)
        if accepted and (differs or not self._districts.agree(current.plan, found.plan)):
            self._current = found
        if found.converged:
            self._keep_if_best(trial)
        self._record(trial, accepted, temperature)

    def _keep_if_best(self, trial: Trial) -> None:
        """Equilibria are ranked at rest. Of the best one's states that meet the gap, the quickest is kept."""
        self._best_steady = min(self._best_steady, trial.steady, key=lambda each: each.rank)
        if not self._is_better(self._best_steady, trial.steady):
            own = min(trial.found, trial.steady, key=lambda each: each.rank)
            if own.rank < self.best.rank or self._is_better(self._best_steady, self._best_rests_at):
                self.best, self._best_rests_at = own, trial.steady

    def _record(self, trial: Trial, accepted: bool, temperature: float) -> None:
        number, seconds = len(self.rows), self._clock.seconds()
        self.rows.append(
            {
                "move": number,
                "seconds": seconds,
                "kind": "district" if trial.centre >= 0 else "fresh start" if number else "first run",
                "node_id": self._districts.name(trial.centre),
                "signals": trial.signals,
                "total_time_h": trial.steady.hours if trial.steady.converged else math.nan,
                "temperature_h": temperature,
                "accepted": int(accepted),
                "current_time_h": self._current.hours,
                "best_time_h": self.best.hours,
            }
        )
        if self._progress and seconds > self._shown + PROGRESS_EVERY_S:
            self._shown = seconds
            self._progress(f"move {number}: the best equilibrium so far takes {self.best.hours:,.1f} h")


def _fresh_start(shared: Problem, movable: int, number: int, check: Check) -> Trial:
    check()
    problem, rng = for_task(shared, check), np.random.default_rng([shared.options["seed"], number])
    # A random start seldom finds a symmetric equilibrium that is unstable, so the shared one is tried once.
    start = cold_start(problem, "shared" if number == PLAIN_START else "random", rng)
    plain = number % PLAIN_START == 0
    *before, found = [settle(problem, start, rng, check)] if plain else by_steadier_policies(problem, start, rng, check)
    return Trial(found, steadied(problem, found, check), movable, on_the_way=tuple(each.plan for each in before[-1:]))


class _DistrictMoves(NamedTuple):
    """Those from the `current` equilibrium. `bearable_h` is, by the move's number, the rise that is worth settling."""

    problem: Problem
    districts: Districts
    current: Equilibrium
    plans: tuple[Junctions, ...]
    by_chance: float
    bearable_h: dict[int, float]

    def attempt(self, number: int, check: Check) -> Trial:
        check()
        problem, rng = for_task(self.problem, check), np.random.default_rng([self.problem.options["seed"], number])
        districts, current, plan = self.districts, self.current, self.plans[rng.integers(len(self.plans))]
        if rng.random() < self.by_chance or districts.agree(current.plan, plan):
            plan = chance_plan(current.plan, rng)
        district = districts.draw(current.plan, plan, rng, scale=int(rng.integers(1, 4)))
        found = districts.moved(problem, current, district, plan, self.bearable_h[number], check)
        return Trial(found, steadied(problem, found, check), len(district), int(district[0]))
