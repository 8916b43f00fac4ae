"""Shortest paths: the one interface, and its igraph engine."""

import warnings
from itertools import chain, pairwise
from typing import NamedTuple, Protocol

import igraph
import numpy as np

from combsig.arrays import Floats, Ints, starts
from combsig.network.layout import Graph


class ShortestPaths(NamedTuple):
    """Each pair's least cost, infinite without a route. Its route is `edges[start[pair]:start[pair + 1]]`."""

    cost: Floats
    start: Ints
    edges: Ints

    @classmethod
    def joined(cls, parts: "list[ShortestPaths]") -> "ShortestPaths":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([np.empty(0), *(part.cost for part in parts)]),
            starts(np.concatenate([np.empty(0, np.int64), *(np.diff(part.start) for part in parts)])),
            np.concatenate([np.empty(0, np.int32), *(part.edges for part in parts)]),
        )


class PathEngine(Protocol):
    """Finds cheapest routes in one graph, again and again at different costs."""

    name: str

    def search(self, costs: Floats, origin: Ints, destination: Ints, to_beat: Floats) -> ShortestPaths:
        """Cost every pair of vertices, which come grouped by origin. Trace only routes cheaper than `to_beat`.

        Edge costs are zero or more, and infinite on an edge that may not be used.
        """
        ...


def as_igraph(graph: Graph) -> igraph.Graph:
    """The same vertices and edges, under the same numbers."""
    return igraph.Graph(graph.vertices, list(zip(graph.tail.tolist(), graph.head.tolist(), strict=True)), directed=True)


def _origin_bounds(origin: Ints) -> list[int]:
    """Where each origin's pairs start, and last where the final one's end."""
    return list(np.flatnonzero(np.diff(origin, prepend=-1, append=-1)).tolist())


class IgraphPaths:
    """Dijkstra's search from each origin, by igraph."""

    name = "igraph"

    def __init__(self, graph: Graph) -> None:
        self._graph = as_igraph(graph)

    def search(self, costs: Floats, origin: Ints, destination: Ints, to_beat: Floats) -> ShortestPaths:
        weights = costs.tolist()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't reach some vertices")
            if np.isposinf(to_beat).all() and np.isfinite(costs).all():
                return self._trace_all(costs, weights, origin, destination)
            cost = self._costs(weights, origin, destination)
            wanted = np.flatnonzero(cost < to_beat)
            traced = self._trace_all(costs, weights, origin[wanted], destination[wanted])
        lengths = np.zeros(len(origin), np.int64)
        lengths[wanted] = np.diff(traced.start)
        return ShortestPaths(cost, starts(lengths), traced.edges)

    def _costs(self, weights: list[float], origin: Ints, destination: Ints) -> Floats:
        cost = np.empty(len(origin))
        for first, last in pairwise([*_origin_bounds(origin)[:-1:200], len(origin)]):
            sources, row = np.unique(origin[first:last], return_inverse=True)
            targets, column = np.unique(destination[first:last], return_inverse=True)
            table = self._graph.distances(sources.tolist(), targets.tolist(), weights, algorithm="dijkstra")
            cost[first:last] = np.array(table)[row, column]
        return cost

    def _trace_all(self, costs: Floats, weights: list[float], origin: Ints, destination: Ints) -> ShortestPaths:
        routes: list[list[int]] = []
        for first, last in pairwise(_origin_bounds(origin)):
            source, targets = int(origin[first]), destination[first:last].tolist()
            routes += self._graph.get_shortest_paths(source, targets, weights, output="epath", algorithm="dijkstra")
        lengths = np.fromiter(map(len, routes), np.int64, len(routes))
        edges = np.fromiter(chain.from_iterable(routes), np.int32, lengths.sum())
        cost = np.bincount(np.repeat(np.arange(len(routes)), lengths), costs[edges], len(routes))
        return ShortestPaths(np.where((lengths > 0) | (origin == destination), cost, np.inf), starts(lengths), edges)
