"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016): its shape, weights and searches.

Vertices are ranked, and each is bypassed in turn by shortcuts between its higher neighbours. Which shortcuts exist
depends only on the graph, so new costs need only one quick pass over the triangles. It is the pattern of a sparse
Cholesky factor, so a fill-reducing order from scipy is a good ranking.

An arc joins a vertex to a higher one. Its two directions are the *ways* 2 x arc (up) and 2 x arc + 1 (down).

A cheapest route climbs from its origin and descends to its destination. So each end is searched once, along its
ancestors only, and a pair costs one scan of the ancestors that its ends share.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64  # a bare constant would be a type of its own, and compile its callee again
from scipy import sparse
from scipy.sparse.linalg import spilu

from combsig.arrays import Floats, Ints, find, starts
from combsig.kernels import inlined, kernel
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


@inlined
def _offer(tree: Hierarchy, way: int, weight: float, first: int, second: int) -> None:
    if weight < tree.weight[way]:
        tree.weight[way], tree.parts[way, 0], tree.parts[way, 1] = weight, first, second


@kernel
def _ways(arc: int) -> tuple[int, int]:
    return arc + arc + uint64(UP), arc + arc + uint64(DOWN)


@kernel
def customise(tree: Hierarchy, costs: Floats) -> None:
    """Give every way the cost of the cheapest path that it stands for."""
    tree.weight[:] = math.inf
    for edge in range(len(costs)):
        if tree.edge_way[edge] >= 0:
            _offer(tree, tree.edge_way[edge], costs[edge], edge, int64(-1))
    one = uint64(1)  # an unsigned index is spared the test for counting from the end
    for vertex in range(len(tree.parent)):
        last = uint64(tree.first_arc[vertex + 1])
        for near in range(uint64(tree.first_arc[vertex]), last):
            near_up, near_down = _ways(near)
            leaving, arriving = tree.weight[near_up], tree.weight[near_down]
            if min(leaving, arriving) == math.inf:
                continue
            across = uint64(tree.first_arc[tree.high[near]])
            for far in range(near + one, last):
                while tree.high[across] != tree.high[far]:
                    across += one
                (far_up, far_down), (up, down) = _ways(far), _ways(across)
                _offer(tree, up, arriving + tree.weight[far_up], near_down, far_up)
                _offer(tree, down, tree.weight[far_down] + leaving, far_down, near_up)
                across += one


class Climbs(NamedTuple):
    """Searches up the tree, one a row. Columns are depths, which end at the row's own vertex."""

    vertex: Ints
    cost: Floats
    way: Ints

    @classmethod
    def sized(cls, rows: int, height: int) -> "Climbs":
        return cls(np.empty((rows, height), np.int32), np.empty((rows, height)), np.empty((rows, height), np.int32))


class PairBatch(NamedTuple):
    """One thread's pairs, what it finds, and its working room."""

    origin: Ints
    target: Ints  # rows of the destinations' climbs
    to_beat: Floats
    cost: Floats
    length: Ints
    climb: Climbs
    stack: Ints
    reached_by: Ints


@kernel
def _climb(tree: Hierarchy, vertex: int, direction: int, climbs: Climbs, row: int) -> None:
    cost, way, top = climbs.cost[row], climbs.way[row], tree.depth[vertex]
    cost[:top] = math.inf
    cost[top] = 0.0
    if top + 1 < len(cost):
        climbs.vertex[row, top + 1] = -1
    for depth in range(top, -1, -1):
        climbs.vertex[row, depth], so_far = vertex, cost[depth]
        if so_far < math.inf:
            for arc in range(np.uint64(tree.first_arc[vertex]), np.uint64(tree.first_arc[vertex + 1])):
                step = np.uint64(2) * arc + np.uint64(direction)
                above, total = np.uint32(tree.high_depth[arc]), so_far + tree.weight[step]
                if total < cost[above]:
                    cost[above], way[above] = total, step
        vertex = tree.parent[vertex]


@kernel
def climb_all(tree: Hierarchy, targets: Ints, ends: Climbs) -> None:
    for row in range(len(targets)):
        _climb(tree, targets[row], int64(DOWN), ends, row)


@kernel
def _unpack(tree: Hierarchy, batch: PairBatch, pair: int, waiting: int, edges: Ints, first: int) -> int:
    """Expand the ways on the stack into edges from `edges[first]` on, and return where they end."""
    stack, last = batch.stack, first
    while waiting:
        waiting -= 1
        way = stack[waiting]
        while tree.parts[way, 1] >= 0:
            stack[waiting] = tree.parts[way, 1]
            way, waiting = tree.parts[way, 0], waiting + 1
        edge = tree.parts[way, 0]
        head = tree.edge_head[edge]
        # Edges of zero cost can tie with a loop; cut it out.
        earlier = batch.reached_by[head]
        if head == batch.origin[pair]:
            last = first
        elif first <= earlier < last and tree.edge_head[edges[earlier]] == head:
            last = earlier + 1
        else:
            edges[last], batch.reached_by[head] = edge, last
            last += 1
    return last


@kernel
def _stack_ways(tree: Hierarchy, ends: Climbs, batch: PairBatch, pair: int, summit: int) -> int:
    """Put the ways of a pair's route on the stack, the first on top, and return their number."""
    stack, row, count, depth = batch.stack, batch.target[pair], 0, summit
    while depth + 1 < ends.vertex.shape[1] and ends.vertex[row, depth + 1] >= 0:
        stack[count] = ends.way[row, depth]
        depth, count = tree.depth[tree.low[stack[count] // 2]], count + 1
    for k in range(count // 2):
        stack[k], stack[count - 1 - k] = stack[count - 1 - k], stack[k]
    depth = summit
    while depth != tree.depth[batch.origin[pair]]:
        stack[count] = batch.climb.way[0, depth]
        depth, count = tree.depth[tree.low[stack[count] // 2]], count + 1
    return count


@kernel
def connect_pairs(tree: Hierarchy, ends: Climbs, batch: PairBatch, first: int, edges: Ints) -> tuple[int, int]:
    """Answer the pairs from `first` on until `edges` is nearly full. Returns the next pair and the edges used."""
    used, climb = 0, batch.climb
    for pair in range(first, len(batch.origin)):
        if used + len(tree.parent) > len(edges):
            return pair, used
        origin, row = batch.origin[pair], np.uint64(batch.target[pair])
        if pair == first or origin != batch.origin[pair - 1]:
            _climb(tree, origin, int64(UP), climb, int64(0))
        least = math.inf
        for depth in range(np.uint64(tree.depth[origin] + 1)):
            if ends.vertex[row, depth] != climb.vertex[0, depth]:
                break
            least = min(least, climb.cost[0, depth] + ends.cost[row, depth])
        batch.cost[pair] = least
        if least < batch.to_beat[pair]:
            summit = int64(0)
            while climb.cost[0, summit] + ends.cost[row, summit] != least:
                summit += 1
            last = _unpack(tree, batch, pair, _stack_ways(tree, ends, batch, pair, summit), edges, used)
            batch.length[pair], used = last - used, last
    return len(batch.origin), used
