"""The combined problem, and the state that every method moves: route flows, priced, with their gap."""

from dataclasses import dataclass, replace

import numpy as np

from combsig.compiled import Flags, Floats, Ints
from combsig.network.layout import Network
from combsig.network.paths import Found, PathEngine
from combsig.solver.costs import Costs
from combsig.solver.options import Options
from combsig.solver.routes import Routes, cost_routes, load_edges

# A route is new only if it beats the known ones by more than rounding can explain.
CLEARLY_CHEAPER = 1 - 1e-13


@dataclass(frozen=True, eq=False)
class State:
    """Flows and all that follows from them. Each pair's cheapest route is among `routes`, if only with no flow."""

    routes: Routes
    flow: Floats
    load: Floats  # car equivalents on each element
    route_cost: Floats
    least_cost: Floats  # of each pair
    total_cost: float  # T.v, in vehicle-seconds per hour
    gap: float  # G, likewise
    source: Ints  # each route's number among those that this state was made from, or -1 if newly found
    discount: Floats | None = None  # seconds that route moves take off each route's cost

    @property
    def relative_gap(self) -> float:
        return self.gap / self.total_cost if self.total_cost > 0 else 0.0

    def cheapest(self) -> Flags:
        """Which routes cost their pair's least."""
        return self.route_cost <= self.least_cost[self.routes.pairs()]


class Problem:
    """A network, its costs under the run's options, and its path engine."""

    def __init__(self, network: Network, options: Options, engine: PathEngine) -> None:
        self.network, self.options, self.engine = network, options, engine
        self.pairs, self.costs = network.pairs, Costs(network, options)
        self._class_start = np.searchsorted(self.pairs.vehicle_class, np.arange(len(network.pce) + 1))

    def edge_flows(self, routes: Routes, flow: Floats) -> Floats:
        """Vehicles per hour, by class and edge."""
        flows = np.zeros(self.network.charges.shape)
        load_edges(routes, flow, self.pairs.vehicle_class, flows)
        return flows

    def load(self, routes: Routes, flow: Floats) -> Floats:
        """Car equivalents per hour on each element, the background included."""
        cars = (self.edge_flows(routes, flow) * self.network.pce[:, None]).sum(axis=0)
        return self.network.element_totals(cars) + self.network.background

    def edge_costs(self, load: Floats) -> Floats:
        """Seconds, by class and edge, once the junctions have responded to `load`."""
        return self.network.edge_totals(self.costs.at(load)) + self.network.charges

    def route_costs(self, routes: Routes, edge_costs: Floats) -> tuple[Floats, Floats]:
        """The cost of each route, and the least of each pair."""
        route_cost, least = np.empty(len(routes.start) - 1), np.empty(len(self.pairs.trips))
        cost_routes(routes, edge_costs, self.pairs.vehicle_class, route_cost, least)
        return route_cost, least

    def cheaper_routes(self, edge_costs: Floats, known_cost: Floats) -> Found:
        """Search the whole network for the routes that beat each pair's known cost."""
        pairs, to_beat = self.pairs, known_cost * CLEARLY_CHEAPER
        parts = map(slice, self._class_start[:-1], self._class_start[1:])
        return Found.joined(
            [
                self.engine.search(costs, pairs.origin[part], pairs.destination[part], to_beat[part])
                for costs, part in zip(edge_costs, parts, strict=True)
                if part.stop > part.start
            ]
        )

    def state(self, routes: Routes, flow: Floats, keep: Flags | None = None) -> State:
        """Set the greens for these flows, price them, and measure the gap against the cheapest routes there are.

        Unused routes are dropped, but for the cheapest and those to `keep`.
        """
        load = self.load(routes, flow)
        edge_costs = self.edge_costs(load)
        route_cost, known = self.route_costs(routes, edge_costs)
        found = self.cheaper_routes(edge_costs, known)
        beaten = found.start[1:] > found.start[:-1]
        least = np.where(beaten, found.cost, known)
        excess = route_cost - least[routes.pairs()]
        total, gap = float((flow * route_cost).sum()), float((flow * excess).sum())
        wanted = (flow > 0) | (excess <= 0)
        routes, source = routes.revised(wanted if keep is None else wanted | keep, found)
        route_cost, flow = route_cost.take(source), flow.take(source)
        route_cost[source < 0], flow[source < 0] = least[beaten], 0.0
        return State(routes, flow, load, route_cost, least, total, gap, source)

    def neighbour(self, state: State, flow: Floats) -> State:
        """The state at other flows on the same routes. It keeps those that `state` needs, so there is a way back."""
        return self.state(state.routes, flow, keep=(state.flow > 0) | state.cheapest())

    def back_to(self, state: State, neighbour: State) -> State:
        """`state` again, but knowing the routes that its neighbour found. Without them the same move would recur."""
        route_cost, least = self.route_costs(neighbour.routes, self.edge_costs(state.load))
        flow, source = np.append(state.flow, 0.0)[neighbour.source], neighbour.source
        return replace(
            state, routes=neighbour.routes, flow=flow, route_cost=route_cost, least_cost=least, source=source
        )

    def all_or_nothing(self, state: State) -> Floats:
        """Route flows with every trip on its pair's cheapest route."""
        pair = state.routes.pairs()
        cheapest = np.flatnonzero(state.cheapest())
        flow = np.zeros(len(pair))
        flow[cheapest[np.diff(pair[cheapest], prepend=-1) > 0]] = self.pairs.trips
        return flow

    def with_options(self, **changes: object) -> "Problem":
        """The same network and engine under other options."""
        return Problem(self.network, replace(self.options, **changes), self.engine)  # type: ignore[arg-type]
