"""Rough equilibria of one network under changing trips, to see how full they make it."""

import numpy as np

from combsig.arrays import Floats
from combsig.demand.gravity import Gravity
from combsig.demand.retiming import CYCLES_S, retimable
from combsig.network.layout import LINK
from combsig.options import solve_options
from combsig.results.result import Result
from combsig.solver.problem import Problem, State
from combsig.solver.solve import equilibrate, set_up
from combsig.solver.start import cold_start
from combsig.solver.tables import tabulate

ROUGH = solve_options(gap=5e-3, max_iterations=5)
_FEWEST = 1e-9  # trips: every pair keeps its routes


class Trials:
    """The signals whose plans are ours to set follow the traffic. Without any such, all do, as in a plain run."""

    def __init__(self, gravity: Gravity, trips: Floats) -> None:
        """Later matrices may have trips only where `trips` has."""
        model = gravity.model.replace(demand=gravity.demand(trips))
        problem, ours = set_up(model, ROUGH, solves=20), retimable(model)
        self.network = network = problem.network
        if len(ours):
            network.junctions.signals["locked"] = 1
            network.junctions.signals["locked"][network.signals.at_node[network.streets.node_ids.get_indexer(ours)]] = 0
            problem = problem.with_options(cycles="each", min_cycle=CYCLES_S[0], max_cycle=CYCLES_S[1])
        self.problem: Problem = problem
        self.cells = gravity.cells(model.demand, problem.pairs.demand_row)
        self._rng, self._shape = np.random.default_rng(0), trips.shape
        self.state: State = cold_start(problem, "one-sided", self._rng)

    def assign(self, trips: Floats) -> None:
        """Find the equilibrium of this matrix, from the last one's routes."""
        problem, state = self.problem, self.state
        wanted = np.maximum(trips[self.cells], _FEWEST)
        flow = state.flow * (wanted / problem.pairs.trips)[state.routes.pairs()]
        problem.pairs.trips[:] = wanted
        self.state, self._log = equilibrate(problem, problem.state(state.routes, flow), self._rng)
        problem.costs.at(self.state.load)

    def result(self) -> Result:
        """The last equilibrium, as tables."""
        return tabulate(self.problem, self.state, self._log)

    def saturation(self) -> tuple[Floats, Floats]:
        """Load over capacity by element: of the links, and of the lane groups."""
        load, groups = self.state.load, self.problem.costs.junctions.groups
        at_junctions = np.zeros(len(load))
        at_junctions[groups["element"]] = load[groups["element"]] / groups["capacity"]
        return load / self.network.elements["capacity"], at_junctions

    def least_on_routes(self, values: Floats) -> Floats:
        """A matrix: the least of the elements' `values` along each route, as a mean over each pair's drivers."""
        routes, trips = self.state.routes, self.problem.pairs.trips
        by_edge = np.append(values, np.inf)[self.network.graph.legs].min(axis=1)
        least = np.minimum.reduceat(by_edge[routes.edges], routes.start[:-1])
        matrix = np.ones(self._shape)
        matrix[self.cells] = np.bincount(routes.pairs(), self.state.flow * least, len(trips)) / trips
        return matrix

    def mean_on_routes(self, values: Floats) -> Floats:
        """A matrix: the mean of the links' `values` over each pair's vehicle-kilometres. NaN is left out."""
        routes, known = self.state.routes, np.isfinite(values)
        length = np.where(known, self.network.streets.links("length"), 0.0)
        link = self.network.graph.legs[:, LINK]
        total, weight = (
            np.bincount(
                routes.pairs(),
                self.state.flow * np.add.reduceat(np.append(each, 0.0)[link][routes.edges], routes.start[:-1]),
            )
            for each in (length * np.nan_to_num(values), length)
        )
        matrix = np.zeros(self._shape)
        matrix[self.cells] = total / np.maximum(weight, 1e-30)
        return matrix
