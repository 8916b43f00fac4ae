"""The paper's baseline: diagonalised Frank-Wolfe."""

from collections.abc import Iterator

import numpy as np
import scipy

from combsig.arrays import Floats
from combsig.solver.annealing import Iteration
from combsig.solver.problem import Problem, State


def frank_wolfe(problem: Problem, state: State, rng: np.random.Generator) -> Iterator[Iteration]:
    """`fw`: one exact line search towards the all-or-nothing flows, with the greens held. It draws nothing."""
    while True:
        target = problem.all_or_nothing(state)
        step = _line_search(problem, state, target)
        state = problem.state(state.routes, state.flow + step * (target - state.flow))
        yield Iteration(state, step, True, 0.0)


def _line_search(problem: Problem, state: State, target: Floats) -> float:
    towards = problem.load(state.routes, target) - state.load
    pce = problem.network.pce[problem.pairs.vehicle_class[state.routes.pairs()]]
    at_start, costs = float((pce * (target - state.flow) * state.route_cost).sum()), problem.costs.at(state.load).copy()

    def slope(step: float) -> float:
        return at_start + float(((problem.costs.with_greens_held(state.load + step * towards) - costs) * towards).sum())

    if at_start >= 0:
        return 0.0
    return 1.0 if slope(1.0) <= 0 else float(scipy.optimize.brentq(slope, 0.0, 1.0, xtol=1e-14))
