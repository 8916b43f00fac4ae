"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016): its shape, and its weights.

Vertices are ranked, and each is bypassed in turn by shortcuts between its higher neighbours. Which shortcuts exist
depends only on the graph, so new costs need only one quick pass over the triangles. It is the pattern of a sparse
Cholesky factor, so a fill-reducing order from scipy is a good ranking.

An arc joins a vertex to a higher one. Its two directions are the *ways* 2 x arc (up) and 2 x arc + 1 (down).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from combsig.compiled import Floats, Ints, kernel
from combsig.network.arrays import find, starts
from combsig.network.layout import Graph

UP, DOWN = 0, 1


class Hierarchy(NamedTuple):
    """Vertices go by their rank here. All higher neighbours of a vertex are its ancestors in the tree of `parent`."""

    first_arc: Ints
    low: Ints
    high: Ints
    high_depth: Ints
    parent: Ints
    depth: Ints
    edge_way: Ints  # -1 for a loop
    edge_head: Ints
    weight: Floats
    parts: Ints  # [way, 2]: the two ways that it is a shortcut for, or an edge and -1


class Ranking(NamedTuple):
    """The order of the vertices, and enough to tell the size of the hierarchy before building it."""

    rank: Ints
    lower: sparse.csr_array  # each vertex's lower neighbours
    parent: Ints
    arcs: Ints  # of each vertex


def rank_vertices(graph: Graph) -> Ranking:
    """Order the vertices by minimum degree."""
    size, ends = graph.vertices, np.arange(graph.vertices)
    rows, columns = np.r_[graph.tail, graph.head, ends], np.r_[graph.head, graph.tail, ends]
    # Only the order is wanted, so a dominant diagonal makes the factorisation itself trivial.
    values = np.r_[np.ones(2 * len(graph.tail)), np.full(size, 1e12)]
    matrix = sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (size, size))
    factor = spilu(
        matrix, drop_tol=0.5, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    rank = factor.perm_c.astype(np.int64)
    tail, head = rank[graph.tail], rank[graph.head]
    lower = sparse.csr_array((np.ones(len(tail)), (np.maximum(tail, head), np.minimum(tail, head))), (size, size))
    parent, arcs = np.full(size, -1), np.zeros(size, np.int64)
    _find_arcs(*_rows(lower), parent, np.full(size, -1), arcs, np.empty(0, np.int32))
    return Ranking(rank, lower, parent, arcs)


def build_hierarchy(graph: Graph, ranking: Ranking) -> Hierarchy:
    """Add the shortcuts."""
    size, first_arc = graph.vertices, starts(ranking.arcs)
    low, high = np.repeat(np.arange(size, dtype=np.int32), ranking.arcs), np.empty(first_arc[-1], np.int32)
    _find_arcs(*_rows(ranking.lower), ranking.parent, np.full(size, -1), first_arc[:-1].copy(), high)
    depth = np.zeros(size, np.int32)
    _find_depths(ranking.parent, depth)
    tail, head = ranking.rank[graph.tail], ranking.rank[graph.head]
    arc = find(np.minimum(tail, head) * size + np.maximum(tail, head), low.astype(np.int64) * size + high)
    edge_way = np.where(tail == head, -1, 2 * arc + (tail > head))
    weight, parts = np.empty(2 * len(low)), np.empty((2 * len(low), 2), np.int32)
    return Hierarchy(first_arc, low, high, depth[high], ranking.parent, depth, edge_way, head, weight, parts)


def _rows(matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


@kernel
def _find_arcs(first: Ints, lower: Ints, parent: Ints, seen: Ints, filled: Ints, high: Ints) -> None:
    """Count each vertex's arcs in `filled`, and list them too if `high` has room."""
    for vertex in range(len(parent)):
        seen[vertex] = vertex
        for at in range(first[vertex], first[vertex + 1]):
            below = lower[at]
            while seen[below] != vertex:
                if parent[below] < 0:
                    parent[below] = vertex
                if len(high):
                    high[filled[below]] = vertex
                filled[below] += 1
                seen[below] = vertex
                below = parent[below]


@kernel
def _find_depths(parent: Ints, depth: Ints) -> None:
    for vertex in range(len(parent) - 1, -1, -1):
        if parent[vertex] >= 0:
            depth[vertex] = depth[parent[vertex]] + 1


@kernel
def _offer(tree: Hierarchy, way: int, first: int, second: int) -> None:
    weight = tree.weight[first] + tree.weight[second]
    if weight < tree.weight[way]:
        tree.weight[way], tree.parts[way, 0], tree.parts[way, 1] = weight, first, second


@kernel
def customise(tree: Hierarchy, costs: Floats) -> None:
    """Give every way the cost of the cheapest path that it stands for."""
    tree.weight[:] = math.inf
    for edge in range(len(costs)):
        way = tree.edge_way[edge]
        if way >= 0 and costs[edge] < tree.weight[way]:
            tree.weight[way], tree.parts[way, 0], tree.parts[way, 1] = costs[edge], edge, -1
    for vertex in range(len(tree.parent)):
        last = tree.first_arc[vertex + 1]
        for near in range(tree.first_arc[vertex], last):
            across = tree.first_arc[tree.high[near]]
            for far in range(near + 1, last):
                while tree.high[across] != tree.high[far]:
                    across += 1
                _offer(tree, 2 * across + UP, 2 * near + DOWN, 2 * far + UP)
                _offer(tree, 2 * across + DOWN, 2 * far + DOWN, 2 * near + UP)
