"""Moving to a nearby equilibrium, by giving the signals of one district the greens of another plan."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from combsig.arrays import Floats, Ints
from combsig.equilibria.settling import Equilibrium, responding_signals, settle
from combsig.junctions.policies import share_green
from combsig.junctions.records import Junctions
from combsig.results.findings import UNSETTLED_S
from combsig.solver.problem import Problem, State
from combsig.workers import Check

SAME_GREEN_S = 2.0  # plans that differ by less than this everywhere are taken for one
FEWEST, MOST, LARGEST_SHARE = 4, 30, 0.25  # signals in a district; in a large model, up to that share of them
HELD_ITERATIONS, FAIR_TRIAL, MAX_ITERATIONS = 2, 3, 20
CONNECTOR_MIN = 10.0  # so that a zone's connectors do not make neighbours of its far sides


class Districts:
    """A district is a signal and those nearest to it by road. `movable` lists the signals whose greens respond."""

    def __init__(self, problem: Problem) -> None:
        network, streets = problem.network, problem.network.streets
        signals, self._stage_signal = network.junctions.signals, network.junctions.stages["signal"]
        self.movable = responding_signals(problem)
        signalled = np.flatnonzero(network.signals.at_node >= 0)
        self._node = np.zeros(len(signals), np.int64)
        self._node[network.signals.at_node[signalled]] = signalled
        self._node_ids = streets.node_ids
        minutes = streets.links("fftime") + 1e-6 + CONNECTOR_MIN * (streets.links("kind") == "connector")
        self._roads = sparse.csr_array((minutes, (streets.tail, streets.head)), (len(streets.node_ids),) * 2)

    def name(self, signal: int) -> str:
        """The id of a signal's node; empty for -1."""
        return str(self._node_ids[self._node[signal]]) if signal >= 0 else ""

    def agree(self, plan: Junctions, other: Junctions) -> bool:
        return bool(self._differences(plan, other).max(initial=0) < SAME_GREEN_S)

    def share_apart(self, plan: Junctions, other: Junctions) -> float:
        """The share of the signals at which two plans differ much."""
        return float((self._differences(plan, other) > UNSETTLED_S).mean())

    def draw(self, plan: Junctions, other: Junctions, rng: np.random.Generator, scale: int = 1) -> Ints:
        """A district, its centre first. That is likelier the more the two plans differ there. `scale` enlarges it."""
        weights = self._differences(plan, other) ** 2 + 1e-9
        centre = rng.choice(self.movable, p=weights / weights.sum())
        minutes = dijkstra(self._roads, directed=False, indices=self._node[centre])[self._node[self.movable]]
        count = len(self.movable)
        fewest, most = min(FEWEST, 1 + count // 8), max(min(MOST, count), LARGEST_SHARE * count)
        size = scale * int(np.exp(rng.uniform(np.log(fewest), np.log(most + 1))))
        return np.asarray(self.movable[np.argsort(minutes, kind="stable")[:size]])

    def moved(
        self, problem: Problem, now: Equilibrium, district: Ints, plan: Junctions, bearable_h: float, check: Check
    ) -> Equilibrium:
        """Hold the district at `plan` while traffic answers, then let it go and settle.

        It is left unsettled once it seems bound to cost over `bearable_h` more than `now`.
        """
        held, stages = problem.network.junctions.copy(), np.isin(self._stage_signal, district)
        held.signals["locked"][district] = 1
        held.signals["cycle"][district] = held.signals["today_cycle"][district] = plan.signals["cycle"][district]
        held.stages["green"][stages] = plan.stages["green"][stages]
        briefly = problem.options | {"method": "sa", "gap": 0.0, "max_iterations": HELD_ITERATIONS}
        holding = Problem(replace(problem.network, junctions=held), briefly, problem.engine)
        rng = np.random.default_rng(problem.options["seed"])
        state = settle(holding, now.state, rng, check).state

        def hopeless(done: int, state: State) -> bool:
            rise = state.total_cost - state.gap - now.state.total_cost
            return done >= MAX_ITERATIONS or (done >= FAIR_TRIAL and rise > 3600 * bearable_h)

        return settle(problem, state, rng, check, hopeless)

    def _differences(self, plan: Junctions, other: Junctions) -> Floats:
        """By movable signal, the most that a stage's green differs."""
        most = np.zeros(len(self._node))
        np.maximum.at(most, self._stage_signal, np.abs(plan.stages["green"] - other.stages["green"]))
        return np.asarray(most[self.movable])


def chance_plan(plan: Junctions, rng: np.random.Generator) -> Junctions:
    """The same cycles, shared out at random within the greens' limits."""
    drawn = plan.copy()
    for first, last, cycle in drawn.signals[["first_stage", "last_stage", "cycle"]].tolist():
        share_green(drawn.stages[first:last], cycle, rng.exponential(size=last - first))
    return drawn
