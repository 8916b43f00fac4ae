"""Both engines against scipy, on graphs with loops, parallel edges, zero costs, closed edges and islands."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from combsig.network.layout import Graph
from combsig.network.paths import CompiledPaths, IgraphPaths, rank_vertices

ENGINES = {
    "igraph": IgraphPaths,
    "compiled": lambda graph: CompiledPaths(graph, rank_vertices(graph), 1),
    "three threads": lambda graph: CompiledPaths(graph, rank_vertices(graph), 3),
    "dissected": lambda graph: CompiledPaths(graph, rank_vertices(graph, np.arange(graph.vertices) // 2), 1),
}


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("seed", range(20))
def test_costs_are_least_and_routes_are_real(seed, name):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 30))
    tail, head = rng.integers(0, size, (2, int(size * rng.uniform(1, 5))))
    engine = ENGINES[name](Graph(size, tail, head, np.empty((len(tail), 3), np.int32), np.arange(size)))
    origin, destination = np.nonzero(~np.eye(size, dtype=bool))
    tied, distinct = rng.choice([0, 0, 1, 2, np.inf], len(tail)), rng.lognormal(0, 2, len(tail))
    for costs, limits in ((tied, [np.inf]), (distinct, [0.5, 3.5, np.inf]), (tied, [0.5, np.inf])):
        table = np.full((size, size), np.inf)
        np.minimum.at(table, (tail, head), costs)
        least = dijkstra(csgraph_from_dense(table, null_value=np.inf))[origin, destination]
        to_beat = rng.choice(limits, len(origin))
        found = engine.search(costs, origin, destination, to_beat)
        assert found.cost == approx(least, rel=1e-12)
        reachable = np.isfinite(least)
        assert (np.diff(found.start) > 0)[reachable].tolist() == (least < to_beat)[reachable].tolist()
        for pair in np.flatnonzero(least < to_beat):
            edges = found.edges[found.start[pair] : found.start[pair + 1]]
            visited = [origin[pair], *head[edges]]
            assert visited == [*tail[edges], destination[pair]]
            assert len(set(visited)) == len(visited)
            assert abs(costs[edges].sum() - least[pair]) <= 1e-12 * least[pair]


def test_a_large_grid_that_costs_nothing_still_gives_short_plain_routes():
    side = 40
    node = np.arange(side * side).reshape(side, side)
    one, other = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    tail, head = np.r_[one, other], np.r_[other, one]
    engine = ENGINES["compiled"](Graph(node.size, tail, head, np.empty((len(tail), 3), np.int32), node.ravel()))
    found = engine.search(np.zeros(len(tail)), node[0], node[-1, ::-1], np.full(side, np.inf))
    for edges, origin, destination in zip(
        np.split(found.edges, found.start[1:-1]), node[0], node[-1, ::-1], strict=True
    ):
        assert [origin, *head[edges]] == [*tail[edges], destination]
        assert len({origin, *head[edges]}) == len(edges) + 1
