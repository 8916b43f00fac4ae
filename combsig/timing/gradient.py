"""How the rating changes with the plan, once drivers have rerouted: one adjoint solve over the routes in use.

The columns of B swap a trip from its pair's main route to another used one, and J is the slope of the elements'
costs c by their loads. Used routes stay equally dear, so a change of plan dx moves traffic by B dh, where
B' (J B dh + c_x dx) = 0. With w the rating's slope by load, the result u = B m of B' J' B m = B' w gives the
whole gradient at once: the rating's own slope by x, less u' c_x.

No junction's costs depend on another's traffic or greens, once any platoons and blocking are held. So slopes come from
nudging one load, or one green, of every junction together, and no formula is differentiated by hand.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from combsig.arrays import Floats, Ints, spans, starts, totals
from combsig.solver.problem import Problem, State
from combsig.timing.objective import ElementFlows, Objective
from combsig.timing.plans import PlanSpace

LOAD_NUDGE, PLAN_NUDGE, WIDE_NUDGE = 1e-4, 1e-6, 0.02
IN_USE = 1e-6  # of its pair's trips
DAMPING = 1e-7  # route flows are not unique, so the system is singular without it
KRYLOV_STEPS, KRYLOV_TOLERANCE = 120, 1e-5


class Sensitivity:
    """Gradients of a rating for one problem."""

    def __init__(self, problem: Problem, rating: Objective) -> None:
        self._problem, self._rating = problem, rating
        network = problem.network
        size, self._node = len(network.elements), network.streets.head[network.element_link]
        self._signal = network.signals.at_node[self._node]
        edge, leg = np.nonzero(network.graph.legs >= 0)
        shape = len(network.graph.legs), size
        self._edge_elements = sparse.csr_array((np.ones(len(edge)), (edge, network.graph.legs[edge, leg])), shape)
        self._tags = np.random.default_rng(0).random(size)
        self._pce = float(np.average(network.pce[problem.pairs.vehicle_class], weights=problem.pairs.trips))

    def gradient(self, space: PlanSpace, point: Floats, state: State, traffic: ElementFlows, price: float) -> Floats:
        """The slope of rating + `price` x total time by each entry of `point`, whose equilibrium is `state`."""
        with self._holding(space, point, state.load):
            return self._gradient(space, point, state, traffic, price)

    def _gradient(self, space: PlanSpace, point: Floats, state: State, traffic: ElementFlows, price: float) -> Floats:
        rating, costs = self._rating, self._problem.costs
        shift = self._shift(state, traffic, price)

        def local(nudged: Floats) -> Floats:
            self._set(space, nudged)
            return self._by_signal(space, rating.by_element(traffic, price) - shift * costs.at(state.load))

        here, gradient = local(point), np.zeros(point.shape)
        for column in np.flatnonzero(space.free.any(axis=0)):
            nudged, step = point.copy(), np.where(point[:, column] > 0.5, -PLAN_NUDGE, PLAN_NUDGE)
            nudged[:, column] += step
            gradient[:, column] = (local(nudged) - here) / step
        return gradient

    def curvature(self, space: PlanSpace, point: Floats, traffic: ElementFlows, price: float) -> Floats:
        """A rough second derivative by each entry, with the traffic held. It sets the scale of the search's steps."""
        curvature = np.zeros(point.shape)
        with self._holding(space, point, traffic.load):
            for column in np.flatnonzero(space.free.any(axis=0)):
                for offset, weight in ((-1, 1), (0, -2), (1, 1)):
                    nudged = point.copy()
                    nudged[:, column] = np.clip(point[:, column], WIDE_NUDGE, 1 - WIDE_NUDGE) + offset * WIDE_NUDGE
                    self._set(space, nudged)
                    curvature[:, column] += weight * self._by_signal(space, self._rating.by_element(traffic, price))
        return np.abs(curvature) / WIDE_NUDGE**2

    @contextmanager
    def _holding(self, space: PlanSpace, point: Floats, load: Floats) -> Iterator[None]:
        self._set(space, point)
        with self._problem.costs.holding(load), self._rating.costs.holding(load):
            yield

    def _set(self, space: PlanSpace, point: Floats) -> None:
        plan = space.plan(point)
        plan.put(self._problem.costs.junctions)
        self._rating.set_plan(plan)

    def _by_signal(self, space: PlanSpace, values: Floats) -> Floats:
        return totals(self._signal, values, len(space.centre.cycles))[space.signals]

    def _shift(self, state: State, traffic: ElementFlows, price: float) -> Floats:
        """u: the rating that a second more of cost on each element saves, by the traffic that it moves."""
        rating, swaps = self._rating, self._swaps(state)
        if not swaps.nnz:
            return np.zeros(len(state.load))
        swapped = np.unique(swaps.indices)
        rank = pd.Series(swapped).groupby(self._node[swapped]).cumcount().to_numpy()
        rounds = [swapped[rank == turn] for turn in range(rank.max() + 1)]
        seconds = partial(rating.seconds, weight=1 - rating.habit, price=price)
        by_load = seconds(state.load) / self._pce + traffic.vehicles @ self._slopes(seconds, state.load, rounds)
        return _adjoint(swaps, self._slopes(self._problem.costs.at, state.load, rounds), by_load)

    def _slopes(self, values_at: Callable[[Floats], Floats], load: Floats, rounds: list[Ints]) -> sparse.csr_array:
        """The slope of each element's value (rows) by the loads (columns) in `rounds`, which have one to a node."""
        here, parts = values_at(load).copy(), []
        for elements in rounds:
            nudged, cause = load.copy(), np.zeros(self._node.max() + 1, np.int64)
            nudged[elements] += LOAD_NUDGE
            cause[self._node[elements]] = elements
            slope = (values_at(nudged) - here) / LOAD_NUDGE
            changed = np.flatnonzero(slope)
            parts.append((slope[changed], changed, cause[self._node[changed]]))
        slopes, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((slopes, (rows, columns)), (len(load), len(load)))

    def _swaps(self, state: State) -> sparse.csr_array:
        """B', with a row for each distinct swap."""
        pair = state.routes.pairs()
        used = np.flatnonzero(state.flow > IN_USE * self._problem.pairs.trips[pair])
        follows = np.flatnonzero(np.diff(pair[used]) == 0)
        swaps = (self._edges(state, used[follows + 1]) - self._edges(state, used[follows])) @ self._edge_elements
        return sparse.csr_array(swaps[np.unique(np.abs(swaps @ self._tags).round(9), return_index=True)[1]])

    def _edges(self, state: State, routes: Ints) -> sparse.csr_array:
        start, lengths = state.routes.start[routes], np.diff(state.routes.start)[routes]
        edges = state.routes.edges[spans(start, lengths)]
        shape = len(routes), self._edge_elements.shape[0]
        return sparse.csr_array((np.ones(len(edges)), edges, starts(lengths)), shape)


def _adjoint(swaps: sparse.csr_array, slopes: sparse.csr_array, by_load: Floats) -> Floats:
    """u, by GMRES on the system scaled to a unit diagonal."""
    stiffness = abs(swaps) @ np.abs(slopes.diagonal())
    if not stiffness.any():
        return np.zeros(len(by_load))
    scaled = sparse.diags_array((stiffness + 1e-6 * stiffness.mean()) ** -0.5) @ swaps
    forward, back = (scaled @ slopes.T).tocsr(), scaled.T.tocsr()
    system = LinearOperator((len(stiffness),) * 2, lambda m: forward @ (back @ m) + DAMPING * m, dtype=float)
    multipliers, _ = gmres(system, scaled @ by_load, rtol=KRYLOV_TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)
    return np.asarray(back @ multipliers)
