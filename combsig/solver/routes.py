"""The routes known for each pair of zones. Their flows are kept apart, as a plain array."""

import math
from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, starts
from combsig.kernels import kernel
from combsig.network.paths import ShortestPaths


class Routes(NamedTuple):
    """Pair p has the routes `first[p]:first[p + 1]`, and route r the edges `edges[start[r]:start[r + 1]]`."""

    first: Ints
    start: Ints
    edges: Ints

    @classmethod
    def none(cls, pairs: int) -> "Routes":
        return cls(np.zeros(pairs + 1, np.int64), np.zeros(1, np.int64), np.empty(0, np.int32))

    def pairs(self) -> Ints:
        """The pair of each route."""
        pair = np.empty(len(self.start) - 1, np.int64)
        _number_pairs(self.first, pair)
        return pair

    def revised(self, keep: Flags, found: ShortestPaths) -> "tuple[Routes, Ints]":
        """The routes to `keep`, and after each pair's own the one found for it. Gives each one's old number, or -1."""
        most = int(keep.sum()) + np.count_nonzero(np.diff(found.start))
        edges = np.empty(len(self.edges) + len(found.edges), np.int32)
        routes, source = (
            Routes(np.zeros_like(self.first), np.zeros(most + 1, np.int64), edges),
            np.empty(most, np.int64),
        )
        _merge(self, keep, found, routes, source)
        return routes._replace(edges=edges[: routes.start[-1]]), source

    def only(self, keep: Flags) -> "Routes":
        """The routes to `keep`."""
        nothing = ShortestPaths(np.empty(0), starts(np.zeros(len(self.first) - 1, np.int64)), np.empty(0, np.int32))
        return self.revised(keep, nothing)[0]


@kernel
def _number_pairs(first: Ints, pair: Ints) -> None:
    for at in range(len(first) - 1):
        for route in range(first[at], first[at + 1]):
            pair[route] = at


@kernel
def _copy_up_to(edges: Ints, end: int, piece: Ints) -> None:
    room = edges[end - len(piece) : end]
    for k in range(len(piece)):
        room[k] = piece[k]


@kernel
def _merge(old: Routes, keep: Flags, found: ShortestPaths, new: Routes, source: Ints) -> None:
    # Most routes are kept, so their edges are copied in long runs: old.edges[waiting:] is yet to be copied.
    count = waiting = 0
    for pair in range(len(old.first) - 1):
        for route in range(old.first[pair], old.first[pair + 1]):
            if keep[route]:
                new.start[count + 1] = new.start[count] + old.start[route + 1] - old.start[route]
                source[count], count = route, count + 1
            else:
                _copy_up_to(new.edges, new.start[count], old.edges[waiting : old.start[route]])
                waiting = old.start[route + 1]
        if found.start[pair + 1] > found.start[pair]:
            end, fresh = old.start[old.first[pair + 1]], found.edges[found.start[pair] : found.start[pair + 1]]
            _copy_up_to(new.edges, new.start[count], old.edges[waiting:end])
            new.start[count + 1], waiting = new.start[count] + len(fresh), end
            _copy_up_to(new.edges, new.start[count + 1], fresh)
            source[count], count = -1, count + 1
        new.first[pair + 1] = count
    _copy_up_to(new.edges, new.start[count], old.edges[waiting:])


@kernel
def load_edges(routes: Routes, flow: Floats, vehicle_class: Ints, edge_flows: Floats) -> None:
    """Add the routes' flows to `edge_flows[class, edge]`."""
    for pair in range(len(vehicle_class)):
        total = edge_flows[vehicle_class[pair]]
        for route in range(routes.first[pair], routes.first[pair + 1]):
            amount = flow[route]
            if amount != 0.0:
                for edge in routes.edges[routes.start[route] : routes.start[route + 1]]:
                    total[np.uint32(edge)] += amount


@kernel
def cost_routes(routes: Routes, edge_costs: Floats, vehicle_class: Ints, route_cost: Floats, least: Floats) -> None:
    """Set each route's cost from `edge_costs[class, edge]`, and each pair's least: infinite if it has no route."""
    for pair in range(len(vehicle_class)):
        costs, lowest = edge_costs[vehicle_class[pair]], math.inf
        for route in range(routes.first[pair], routes.first[pair + 1]):
            total = 0.0
            for edge in routes.edges[routes.start[route] : routes.start[route + 1]]:
                total += costs[np.uint32(edge)]
            route_cost[route], lowest = total, min(lowest, total)
        least[pair] = lowest
