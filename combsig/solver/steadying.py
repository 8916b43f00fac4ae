"""The moves of `sa` for a run that crawls because its junctions will not settle.

There a junction's response outweighs the slopes that plain moves see, and the flows circle round an equilibrium. These
moves see the response coming. They also pull each turn towards its recent mean, which is nothing once the flows rest.
"""

import numpy as np
from scipy import sparse

from combsig.arrays import Floats
from combsig.solver.choices import list_choices, share_out
from combsig.solver.coupling import Coupling, measure_weights
from combsig.solver.moves import LITTLE_EXCESS, SWEEPS_A_ROUND, Damping, respond, sweep
from combsig.solver.problem import Problem, State

LEGS, SWEEPS_A_LEG = 4, 24  # of one move; each leg ends in a search for new routes
CAUTION = 0.7  # scales the step
FRESH = 0.3  # the share of newly measured weights in their mean; they jump when another approach comes to set the green
PULL = 0.03  # as a share of the delay that a turn's cars cause through its junction's response
RECENT = 60  # sweeps
MEMORY = 5  # the legs for which an unused route is kept, since circling flows come back to it


class Steadier:
    """A chain of such moves. It goes on from where it stopped, whether or not its last candidate was accepted."""

    def __init__(self, problem: Problem, state: State, damping: Damping) -> None:
        self._problem, self._state, self._damping = problem, state, damping
        self._mean_load, self._idle = state.load.copy(), np.zeros(len(state.flow))
        self._weights: sparse.csr_array | None = None

    def move(self, step: float) -> State:
        """The best state of the next few legs."""
        best = self._leg(step)
        for _ in range(LEGS - 1):
            if best.relative_gap > self._problem.options["gap"]:
                best = min(best, self._leg(step), key=lambda state: state.gap)
        return best

    def _leg(self, step: float) -> State:
        state = self._state
        flow = self._sweep_routes(CAUTION * step)
        idle = np.where((state.flow > 0) | state.cheapest(), 0, self._idle + 1)
        self._state = self._problem.state(state.routes, flow, keep=idle < MEMORY)
        self._idle = np.append(idle, 0)[self._state.source]
        return self._state

    def _sweep_routes(self, step: float) -> Floats:
        problem, state, damping, prices = self._problem, self._state, self._damping, self._problem.costs.prices
        choices, members = list_choices(problem, state)
        problem.costs.at(state.load)
        damping.anchor[:] = state.load
        fresh = measure_weights(problem.costs, damping.watched, damping.junction)
        self._weights = fresh if self._weights is None else FRESH * fresh + (1 - FRESH) * self._weights
        spring = PULL * (abs(self._weights) @ prices.slope)
        coupling, excess = Coupling.of(self._weights), 0.0
        for number in range(SWEEPS_A_LEG):
            coupling.extra[:], coupling.pull[:] = 0.0, spring * (prices.load - self._mean_load)
            prices.cost[:] += coupling.pull
            little = LITTLE_EXCESS * excess / max(len(choices.pce), 1) if number % SWEEPS_A_ROUND else -1.0
            sprung = damping._replace(stiffness=damping.stiffness + spring)
            excess = sweep(choices, prices, sprung, step, little, coupling)
            prices.cost[:] -= spring * (prices.load - self._mean_load)
            respond(problem, damping)
            self._mean_load += (prices.load - self._mean_load) / RECENT
        return share_out(choices, members, state.flow)
