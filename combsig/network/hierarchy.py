"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016): its shape, weights and searches.

Vertices are ranked, and each is bypassed in turn by shortcuts between its higher neighbours. Which shortcuts exist
depends only on the graph, so new costs need only one quick pass over the triangles. It is the pattern of a sparse
Cholesky factor, so a fill-reducing order is a good ranking: scipy's for a small graph, or that of `dissection.py`.

An arc joins a vertex to a higher one, and has a *way* up and a way down. One-way streets and turns leave many ways
that no path stands for, and those are left out.

A cheapest route climbs from its origin and descends to its destination. So each end is searched once, along its
ancestors only, and a pair costs one scan of the ancestors that its ends share.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64  # a bare constant would be a type of its own, and compile its callee again
from scipy import sparse
from scipy.sparse.linalg import spilu

from combsig.arrays import Flags, Floats, Ints, starts
from combsig.kernels import copy_into, inlined, kernel
from combsig.network.dissection import dissection_ranks
from combsig.network.layout import Graph

UP, DOWN = 0, 1
PAIRED = 1 << 32
MOST_WAYS = 2**31 - 1  # they are numbered in 32 bits
NEXT_TO_NOTHING = 1e-12  # as a share of a route's cost
LONG_RUN = 12  # of ways to consecutive depths, from which vector instructions gain


class Hierarchy(NamedTuple):
    """Vertices go by their rank here. All higher neighbours of a vertex are its ancestors in the tree of `parent`.

    Row 2 x vertex + direction holds the vertex's ways in that direction, `first[row]:first[row + 1]`, root first. A way
    *feeds* the opposite row of its higher end: joined to an *onward* way, which runs from its lower end to one higher
    still, it offers that row a shortcut.
    """

    parent: Ints
    depth: Ints
    first: Ints
    low: Ints  # by way: its lower end
    high_depth: Ints  # by way: the depth of its higher end
    first_feeder: Ints  # by row
    feeders: Ints  # [feeder, 3]: its way, and where its onward ways start and end
    first_edge: Ints  # by row: where its edges start in `row_edges`
    row_edges: Ints
    edge_depth: Ints  # of each edge's higher end
    edge_head: Ints


class Weights(NamedTuple):
    """Each way's cost, and what it stands for: the edge `~parts`, or a feeder x `PAIRED` + an onward way."""

    cost: Floats
    parts: Ints

    @classmethod
    def sized(cls, ways: int) -> "Weights":
        return cls(np.empty(ways), np.empty(ways, np.int64))


class Ranking(NamedTuple):
    """The order of the vertices, and enough to tell the size of the hierarchy before building it."""

    rank: Ints
    lower: sparse.csr_array  # each vertex's lower neighbours
    parent: Ints
    arcs: Ints  # of each vertex


def rank_vertices(graph: Graph, node: Ints | None = None) -> Ranking:
    """Order the vertices by nested dissection if the `node` of each is given, and otherwise by minimum degree."""
    size, rank = graph.vertices, _by_least_degree(graph) if node is None else dissection_ranks(graph, node)
    tail, head = rank[graph.tail], rank[graph.head]
    lower = sparse.csr_array((np.ones(len(tail)), (np.maximum(tail, head), np.minimum(tail, head))), (size, size))
    parent, arcs = np.full(size, -1), np.zeros(size, np.int64)
    _find_arcs(*_rows(lower), parent, np.full(size, -1), arcs, np.empty(0, np.int32))
    return Ranking(rank, lower, parent, arcs)


def _by_least_degree(graph: Graph) -> Ints:
    size, ends = graph.vertices, np.arange(graph.vertices)
    rows, columns = np.r_[graph.tail, graph.head, ends], np.r_[graph.head, graph.tail, ends]
    # Only the order is wanted, so a dominant diagonal makes the factorisation itself trivial.
    values = np.r_[np.ones(2 * len(graph.tail)), np.full(size, 1e12)]
    matrix = sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (size, size))
    factor = spilu(
        matrix, drop_tol=0.5, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return np.asarray(factor.perm_c, np.int64)


def build_hierarchy(graph: Graph, ranking: Ranking) -> Hierarchy:
    """Add the shortcuts."""
    size, first_arc = graph.vertices, starts(ranking.arcs)
    high, depth = np.empty(first_arc[-1], np.int32), np.zeros(size, np.int32)
    _find_arcs(*_rows(ranking.lower), ranking.parent, np.full(size, -1), first_arc[:-1].copy(), high)
    _find_depths(ranking.parent, depth)
    tail, head = ranking.rank[graph.tail], ranking.rank[graph.head]
    row = np.where(tail == head, 2 * size, 2 * np.minimum(tail, head) + (tail > head))  # a loop is in no row
    low, high_depth = np.empty(2 * len(high), np.int32), np.empty(2 * len(high), np.int32)
    tree = Hierarchy(
        parent=ranking.parent,
        depth=depth,
        first=np.zeros(2 * size + 1, np.int64),
        low=low,
        high_depth=high_depth,
        first_feeder=np.zeros(2 * size + 1, np.int64),
        feeders=np.empty((2 * len(high), 3), np.int32),
        first_edge=starts(np.bincount(row, minlength=2 * size)),
        row_edges=np.argsort(row, kind="stable"),
        edge_depth=depth[np.maximum(tail, head)],
        edge_head=head.astype(np.int32),
    )
    waiting = np.full(2 * size, -1, np.int32), np.empty(len(low), np.int32), np.empty(len(low), np.int32)
    _list_ways(tree, first_arc, high, np.zeros((2, depth.max(initial=0) + 1), bool), *waiting)
    return tree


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
def _list_ways(
    tree: Hierarchy, first_arc: Ints, high: Ints, reached: Flags, latest: Ints, before: Ints, onward: Ints
) -> None:
    """List the ways that some path stands for, and each row's feeders. The last four arguments are working room.

    Until its row's turn comes, a feeder waits in a chain from `latest[row]` through `before`.
    """
    ways = feeders = 0
    for vertex in range(len(tree.parent)):
        for direction in range(2):
            row, own = 2 * vertex + direction, reached[direction]
            for at in range(tree.first_edge[row], tree.first_edge[row + 1]):
                own[tree.edge_depth[tree.row_edges[at]]] = True
            feeder = latest[row]
            while feeder >= 0:
                feeder, feeders = before[feeder], feeders + 1
            feeder = latest[row]
            # The lowest comes first, and so wins a tie. A higher one might lead round a loop that costs nothing.
            for at in range(feeders - 1, tree.first_feeder[row] - 1, -1):
                first, listed = tree.first[2 * tree.low[feeder] + direction], tree.feeders[at]
                listed[0], listed[1], listed[2] = feeder, first, first + onward[feeder]
                for way in range(uint64(first), uint64(listed[2])):
                    own[np.uint32(tree.high_depth[way])] = True
                feeder = before[feeder]
            tree.first_feeder[row + 1] = feeders
        for direction in range(2):
            higher = 0
            for arc in range(first_arc[vertex + 1] - 1, first_arc[vertex] - 1, -1):
                depth, fed = tree.depth[high[arc]], 2 * high[arc] + 1 - direction
                if reached[direction, depth]:
                    tree.low[ways], tree.high_depth[ways], onward[ways] = vertex, depth, higher
                    if higher:
                        before[ways], latest[fed] = latest[fed], ways
                    ways += 1
                higher += reached[1 - direction, depth]
            tree.first[2 * vertex + direction + 1] = ways
        for way in range(tree.first[2 * vertex], ways):
            reached[UP, tree.high_depth[way]] = reached[DOWN, tree.high_depth[way]] = False


@inlined
def _offer(best: Weights, depth: np.uint64, cost: float, parts: int) -> None:
    # Chosen by arithmetic: a branch here could not be predicted.
    least, known = best.cost[depth], best.parts[depth]
    best.cost[depth] = cost if cost < least else least
    best.parts[depth] = known ^ (known ^ parts) & -int64(cost < least)


@inlined
def _relax(tree: Hierarchy, weights: Weights, first: int, last: int, so_far: float, feeder: int, best: Weights) -> None:
    """Offer some ways of one row, reached at the cost `so_far`, to their higher ends. `best` is by depth."""
    # An unsigned index is spared the test for counting from the end.
    if last - first >= LONG_RUN and tree.high_depth[last - 1] - tree.high_depth[first] == last - 1 - first:
        top = uint64(tree.high_depth[first])
        for k in range(uint64(last - first)):
            _offer(best, top + k, so_far + weights.cost[uint64(first) + k], feeder * PAIRED + first + int64(k))
    else:
        for way in range(uint64(first), uint64(last)):
            _offer(best, uint64(tree.high_depth[way]), so_far + weights.cost[way], feeder * PAIRED + int64(way))


@kernel
def customise(tree: Hierarchy, costs: Floats, weights: Weights, best: Weights) -> None:
    """Give every way the cost of the cheapest path that it stands for. `best` is working room by depth."""
    best.cost[:] = math.inf
    for row in range(uint64(len(tree.first) - 1)):
        after = row + uint64(1)
        for at in range(uint64(tree.first_edge[row]), uint64(tree.first_edge[after])):
            edge = uint64(tree.row_edges[at])
            _offer(best, uint64(tree.edge_depth[edge]), costs[edge], ~int64(edge))
        for at in range(uint64(tree.first_feeder[row]), uint64(tree.first_feeder[after])):
            feeder, first, last = int64(tree.feeders[at, 0]), int64(tree.feeders[at, 1]), int64(tree.feeders[at, 2])
            _relax(tree, weights, first, last, weights.cost[uint64(feeder)], feeder, best)
        for way in range(uint64(tree.first[row]), uint64(tree.first[after])):
            depth = uint64(tree.high_depth[way])
            weights.cost[way], weights.parts[way], best.cost[depth] = best.cost[depth], best.parts[depth], math.inf


class Climbs(NamedTuple):
    """Searches up the tree, one a row. Columns are depths, down to that of the row's own vertex."""

    start: Ints  # by row: that vertex
    vertex: Ints
    cost: Floats
    way: Ints

    @classmethod
    def sized(cls, start: Ints, height: int) -> "Climbs":
        shape = len(start), height
        return cls(start, np.empty(shape, np.int32), np.empty(shape), np.empty(shape, np.int64))


@kernel
def climb(tree: Hierarchy, weights: Weights, direction: int, climbs: Climbs, first: int, last: int) -> None:
    """Search from the starts of some rows, or towards them if the direction is down."""
    for at in range(first, last):
        vertex, best = climbs.start[at], Weights(climbs.cost[at], climbs.way[at])
        best.cost[: tree.depth[vertex]] = math.inf
        best.cost[tree.depth[vertex]] = 0.0
        for depth in range(tree.depth[vertex], -1, -1):
            climbs.vertex[at, depth], row = vertex, 2 * vertex + direction
            if best.cost[depth] < math.inf:
                _relax(tree, weights, tree.first[row], tree.first[row + 1], best.cost[depth], int64(0), best)
            vertex = tree.parent[vertex]


class Meetings(NamedTuple):
    """Pairs of rows in the climbs from the origins and to the destinations, and where their cheapest routes meet."""

    origin: Ints
    destination: Ints
    to_beat: Floats
    cost: Floats
    summit: Ints  # the depth of the route's highest vertex, or -1 if it does not beat `to_beat`


@kernel
def meet(depth: Ints, ups: Climbs, downs: Climbs, pairs: Meetings) -> None:
    """Set each pair's least cost and its summit, by one scan of the ancestors that its ends share."""
    for pair in range(len(pairs.cost)):
        up, down = uint64(pairs.origin[pair]), uint64(pairs.destination[pair])
        rising, falling, shared = ups.vertex[up], downs.vertex[down], np.int32(0)
        for at in range(uint64(min(depth[ups.start[up]], depth[downs.start[down]]) + 1)):
            shared = np.int32(shared + (rising[at] == falling[at]))
        # Costs are never negative, so their bits sort as they do. Whole numbers let the scan use vector instructions.
        going, coming, bits = ups.cost[up], downs.cost[down], np.float64(math.inf).view(np.int64)
        for at in range(uint64(shared)):
            bits = min(bits, np.float64(going[at] + coming[at]).view(np.int64))
        least = np.int64(bits).view(np.float64)
        summit = -1
        if least < pairs.to_beat[pair]:
            summit = int64(shared) - 1
            while going[uint64(summit)] + coming[uint64(summit)] != least:
                summit -= 1
        pairs.cost[pair], pairs.summit[pair] = least, summit


class Tracer(NamedTuple):
    """One thread's room for tracing routes. Many share the half from their origin, or to their destination."""

    costs: Floats  # of the edges
    halves: Ints  # the edges of those traced so far
    known: Ints  # [direction, row, summit, 2]: where a half is in `halves`, or zeros
    stack: Ints
    reached_by: Ints  # by vertex


@inlined
def _extend(tree: Hierarchy, start: int, edges: Ints, first: int, end: int, edge: int, reached_by: Ints) -> int:
    """Add an edge to the path `edges[first:end]` from `start`. Edges of zero cost can tie with a loop; cut it out."""
    head = uint64(tree.edge_head[uint64(edge)])
    earlier = int64(reached_by[head])
    if head == start:
        return first
    if first <= earlier < end and tree.edge_head[edges[earlier]] == head:
        return earlier + 1  # type: ignore[no-any-return]
    edges[uint64(end)], reached_by[head] = edge, end
    return end + 1


@inlined
def _unpack(tree: Hierarchy, weights: Weights, ways: int, start: int, room: Tracer, first: int) -> int:
    """Expand the `ways` on the stack into a path from `start`, in `halves` from `first` on. Returns where it ends."""
    stack, end = room.stack, first
    while ways:
        ways -= 1
        way = uint64(stack[uint64(ways)])
        while weights.parts[way] >= 0:
            feeder, onward = divmod(uint64(weights.parts[way]), uint64(PAIRED))
            is_up = int64(way) < tree.first[uint64(2 * tree.low[way] + 1)]
            way, stack[uint64(ways)] = (feeder, onward) if is_up else (onward, feeder)
            ways += 1
        end = _extend(tree, start, room.halves, first, end, ~weights.parts[way], room.reached_by)
    return end


@inlined
def _stack_ways(tree: Hierarchy, climbs: Climbs, row: int, summit: int, direction: int, stack: Ints) -> int:
    """Put the ways between a row's vertex and a summit on the stack, the first on top, and return their number."""
    ways = 0
    while summit != tree.depth[climbs.start[row]]:
        stack[ways] = climbs.way[row, summit]
        summit, ways = tree.depth[tree.low[stack[ways]]], ways + 1
    for k in range(ways // 2 if direction == DOWN else 0):
        stack[k], stack[ways - 1 - k] = stack[ways - 1 - k], stack[k]
    return ways


@kernel
def trace(
    tree: Hierarchy,
    weights: Weights,
    ends: tuple[Climbs, Climbs],
    pairs: Meetings,
    room: Tracer,
    length: Ints,
    edges: Ints,
) -> tuple[int, int]:
    """List the routes of the pairs that have a summit, while there is room. Returns the pairs done and the edges."""
    used, traced = int64(0), int64(1)
    for pair in range(len(pairs.summit)):
        summit, first, may_loop = pairs.summit[pair], used, False
        if summit < 0:
            continue
        if max(traced, used) + 2 * len(tree.parent) > len(edges):
            return pair, used
        origin = ends[UP].start[pairs.origin[pair]]
        for direction in range(2):
            row = uint64(pairs.origin[pair] if direction == UP else pairs.destination[pair])
            known = room.known[uint64(direction), row, uint64(summit)]
            if known[0] == 0:
                ways = _stack_ways(tree, ends[direction], int64(row), summit, direction, room.stack)
                start = origin if direction == UP else int64(ends[DOWN].vertex[row, summit])
                known[0], traced = traced, _unpack(tree, weights, ways, start, room, traced)
                known[1] = traced
            if used > first:  # a loop through the summit
                may_loop = room.costs[uint64(edges[uint64(used - 1)])] <= NEXT_TO_NOTHING * pairs.cost[pair]
            copy_into(edges, used, room.halves, int64(known[0]), int64(known[1]))
            used += known[1] - known[0]
        if may_loop:
            last, used = used, first
            for at in range(first, last):
                used = _extend(tree, origin, edges, first, used, int64(edges[at]), room.reached_by)
        length[pair] = used - first
    return len(pairs.summit), used
