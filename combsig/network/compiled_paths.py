"""The compiled shortest-path engine: many-to-many searches in a contraction hierarchy, on several threads.

A cheapest route climbs from its origin and descends to its destination. So each end is searched once, along its
ancestors only, and a pair costs one scan of the ancestors that its ends share.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import int64  # a bare constant would be a type of its own, and compile its callee again

from combsig.compiled import Floats, Ints, kernel
from combsig.network.arrays import starts
from combsig.network.hierarchy import DOWN, UP, Hierarchy, Ranking, build_hierarchy, customise
from combsig.network.layout import Graph
from combsig.network.paths import Found

BUFFER_EDGES = 1 << 22


class Climbs(NamedTuple):
    """Searches up the tree, one a row. Columns are depths, which end at the row's own vertex."""

    vertex: Ints
    cost: Floats
    way: Ints

    @classmethod
    def sized(cls, rows: int, height: int) -> "Climbs":
        return cls(np.empty((rows, height), np.int32), np.empty((rows, height)), np.empty((rows, height), np.int32))


class Batch(NamedTuple):
    """One thread's pairs, what it finds, and its working room."""

    origin: Ints
    target: Ints  # rows of the destinations' climbs
    to_beat: Floats
    cost: Floats
    length: Ints
    climb: Climbs
    stack: Ints
    reached_by: Ints


class CompiledPaths:
    """The answer for a pair never depends on how the pairs are shared among threads."""

    name = "compiled"

    def __init__(self, graph: Graph, ranking: Ranking, threads: int) -> None:
        self._rank, self._tree, self._threads = ranking.rank, build_hierarchy(graph, ranking), threads
        self._height = int(self._tree.depth.max(initial=0)) + 1

    def search(self, costs: Floats, origin: Ints, destination: Ints, to_beat: Floats) -> Found:
        customise(self._tree, costs)
        is_target = np.bincount(destination, minlength=len(self._rank)) > 0
        targets, target, sources = self._rank[is_target], (np.cumsum(is_target) - 1)[destination], self._rank[origin]
        ends = Climbs.sized(len(targets), self._height)
        cost, length = np.empty(len(origin)), np.zeros(len(origin), np.int64)

        def descend(part: slice) -> None:
            _climb_all(self._tree, targets[part], Climbs(*(table[part] for table in ends)))

        def connect(part: slice) -> list[Ints]:
            room = np.empty(3 * self._height, np.int64), np.zeros(len(self._rank), np.int64)
            climb = Climbs.sized(1, self._height)
            batch = Batch(sources[part], target[part], to_beat[part], cost[part], length[part], climb, *room)
            done, pieces = 0, []
            while done < len(batch.origin):
                edges = np.empty(BUFFER_EDGES + len(self._rank), np.int32)
                done, used = _connect(self._tree, ends, batch, done, edges)
                pieces.append(edges[:used])
            return pieces

        with ThreadPoolExecutor(self._threads) as pool:
            share = pool.map if self._threads > 1 else map
            list(share(descend, self._shares(len(targets))))
            pieces = [piece for part in share(connect, self._shares(len(origin))) for piece in part]
        return Found(cost, starts(length), np.concatenate([np.empty(0, np.int32), *pieces]))

    def _shares(self, count: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.linspace(0, count, self._threads + 1).astype(int).tolist())]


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
def _climb_all(tree: Hierarchy, targets: Ints, ends: Climbs) -> None:
    for row in range(len(targets)):
        _climb(tree, targets[row], int64(DOWN), ends, row)


@kernel
def _unpack(tree: Hierarchy, batch: Batch, pair: int, waiting: int, edges: Ints, first: int) -> int:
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
def _stack_ways(tree: Hierarchy, ends: Climbs, batch: Batch, pair: int, summit: int) -> int:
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
def _connect(tree: Hierarchy, ends: Climbs, batch: Batch, first: int, edges: Ints) -> tuple[int, int]:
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
