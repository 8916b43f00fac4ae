"""Reaching one equilibrium of many, quickly. The search and the appraisal each need hundreds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Ints
from combsig.junctions.policies import Policy
from combsig.junctions.records import Junctions
from combsig.solver.annealing import ROUNDS, Iteration, anneal_routes
from combsig.solver.damping import Damping
from combsig.solver.moves import move_flows
from combsig.solver.problem import Problem, State
from combsig.solver.solve import METHODS, equilibrate
from combsig.workers import Check

MANY_SOLVES = 25  # what the choice of the path engine reckons with
SHORT_MOVES, FIRST_ROUNDS, MOVES_A_ROUND = 30, 2, 6
MAX_STEADYING, STEADYING_ROUNDS, STEADY = 6, 6, 2.0  # iterations; rounds in each; the change, in gaps, that ends them
ROUGH_GAP = 1e-3
STEADIER: dict[Policy, int] = {"p0": 6, "min-delay": 10}  # the steadiest first, each with its iterations


class Equilibrium(NamedTuple):
    """A settled state, the greens and cycles that go with it, and its total time in vehicle hours per hour."""

    state: State
    plan: Junctions
    hours: float
    converged: bool
    log: pd.DataFrame

    @property
    def rank(self) -> tuple[bool, float]:
        """The lower the better: any that has converged comes before any that has not."""
        return (False, self.hours) if self.converged else (True, self.state.relative_gap)


def ease_routes(problem: Problem, state: State, rng: np.random.Generator) -> Iterator[Iteration]:
    """Short moves that slowly lengthen, and `sa` if those are not enough.

    New routes are then found before the greens have closed in on the old ones, and each move costs little.
    """
    damping = Damping.none(problem.network)
    for number in range(SHORT_MOVES):
        rounds = min(FIRST_ROUNDS + number // MOVES_A_ROUND, ROUNDS)
        state = problem.state(*move_flows(problem, state, 1.0, damping, rounds))
        yield Iteration(state, 1.0, True, 0.0)
    yield from anneal_routes(problem, state, rng)


def settle(
    problem: Problem,
    start: State,
    rng: np.random.Generator,
    check: Check,
    give_up: Callable[[int, State], bool] = lambda iterations, state: False,
) -> Equilibrium:
    """Go from the routes of `start`, which may have been priced under other greens, to the problem's gap."""
    name = problem.options["method"]

    def method(problem: Problem, state: State, rng: np.random.Generator) -> Iterator[Iteration]:
        for number, iteration in enumerate((ease_routes if name == "sa" else METHODS[name])(problem, state, rng), 1):
            check()
            yield iteration
            if give_up(number, iteration.state):
                return

    return equilibrium_at(problem, *equilibrate(problem, problem.state(start.routes, start.flow), rng, method=method))


def steadied(problem: Problem, found: Equilibrium, check: Check) -> Equilibrium:
    """Go on until total cost moves by less than the gap allows. On first meeting the gap, it may be 50 gaps out."""
    if not found.converged or problem.options["method"] != "sa":
        return found
    state, steady, damping = found.state, found.state, Damping.none(problem.network)
    tight = problem.with_options(gap=problem.options["gap"] / 100)
    for _ in range(MAX_STEADYING):
        check()
        before, state = state, tight.state(*move_flows(tight, state, 1.0, damping, STEADYING_ROUNDS))
        if state.relative_gap <= problem.options["gap"]:
            steady = state
            if abs(state.total_cost - before.total_cost) <= STEADY * problem.options["gap"] * state.total_cost:
                break
    return equilibrium_at(problem, steady, _with_last_gap(found.log, steady))


def _with_last_gap(log: pd.DataFrame, state: State) -> pd.DataFrame:
    """The log with one more row, for the steadying, so that it ends at the gap that is reported."""
    last = log[-1:].assign(iteration=len(log), relative_gap=state.relative_gap)
    return pd.concat([log, last], ignore_index=True)


def equilibrium_at(problem: Problem, state: State, log: pd.DataFrame) -> Equilibrium:
    problem.costs.at(state.load)
    hours = float((problem.vehicles(state) * np.add(*problem.costs.parts())).sum()) / 3600
    return Equilibrium(state, problem.costs.junctions.copy(), hours, state.relative_gap <= problem.options["gap"], log)


def by_steadier_policies(problem: Problem, start: State, rng: np.random.Generator, check: Check) -> list[Equilibrium]:
    """Settle roughly under each policy that is steadier than the problem's, and last under its own.

    P0 has next to one equilibrium, which spreads traffic out, and `min-delay` then gives way to the streams that gain
    most. Webster's policy, which locks in whatever it meets, settles from there into one of its better equilibria.
    """
    policy, steps = problem.options["policy"], []
    for steadier, iterations in STEADIER.items() if len(responding_signals(problem)) else ():
        if steadier == policy:
            break
        gap = max(problem.options["gap"], ROUGH_GAP)
        rough = problem.with_options(policy=steadier, method="sa", gap=gap, max_iterations=iterations)
        steps.append(settle(rough, start, rng, check))
        start = steps[-1].state
    return [*steps, settle(problem, start, rng, check)]


def responding_signals(problem: Problem) -> Ints:
    """The signals whose greens answer the traffic."""
    signals = problem.network.junctions.signals
    responds = (signals["locked"] == 0) & (signals["last_stage"] - signals["first_stage"] > 1)
    return np.flatnonzero(responds & (problem.options["policy"] != "fixed"))
