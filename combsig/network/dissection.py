"""Nested dissection: an order for a large hierarchy, with the few roads that join two halves of a region at the top.

The streets are cut in two again and again, by inertial flow (Schild and Sommer, 2015): the least cut between the two
ends of a *cell* along some axis. Axes come from counting streets to far-apart nodes, so no coordinates are needed.
Cutting streets, and not the graph of turns, is far less work, and as good (Buchhold and others, 2020).
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from combsig.arrays import Ints, starts
from combsig.kernels import copy_into, kernel
from combsig.network.layout import Graph

END_SHARE = 0.25  # of a cell's nodes, held to each side of its cut
AXES = ((1, 0), (0, 1), (1, 1), (1, -1))  # as mixtures of the two that are measured
SMALL_CELL = 24  # nodes; up to this only one axis is tried
UNSEEN, START = -2, -1


class _Cutting(NamedTuple):
    """A street has an arc each way. A node's arcs are `first[node]:first[node + 1]`. A cell is a run of `nodes`."""

    first: Ints
    head: Ints
    back: Ints
    cut_in: Ints  # by arc: the cell whose cut it crosses, or -1. Cells are numbered before their parts
    last_cell: Ints  # by node
    nodes: Ints
    flow: Ints  # by arc
    came_by: Ints  # by node: an arc, UNSEEN or START
    queue: Ints
    hops: Ints  # [landmark, node]
    place: Ints  # by node, along the axis being tried
    tally: Ints  # by place
    end: Ints  # by node: -1 or 1 if it is held to a side
    side: Ints  # by node: 1 on the near side of the best cut so far
    waiting: Ints  # where the cells that are yet to be cut end


def dissection_ranks(graph: Graph, node: Ints) -> Ints:
    """The rank of each vertex, given the `node` that it is at."""
    size, tail, head = int(node.max()) + 1, node[graph.tail], node[graph.head]
    crossing = np.flatnonzero(tail != head)
    keys = tail[crossing] * size + head[crossing]
    arcs = np.sort(np.r_[keys, keys % size * size + keys // size])
    arcs = arcs[np.diff(arcs, prepend=-1) > 0]
    start, end = np.divmod(arcs, size)
    work = _Cutting(
        first=starts(np.bincount(start, minlength=size)).astype(np.int32),
        head=end.astype(np.int32),
        back=np.searchsorted(arcs, end * size + start).astype(np.int32),
        cut_in=np.full(len(arcs), -1, np.int32),
        nodes=np.arange(size, dtype=np.int32),
        flow=np.zeros(len(arcs), np.int8),
        hops=np.empty((4, size), np.int32),
        tally=np.zeros(4 * size + 1, np.int32),
        **{name: np.empty(size, np.int32) for name in ("last_cell", "came_by", "queue", "place", "waiting")},
        **{name: np.zeros(size, np.int8) for name in ("end", "side")},
    )
    _dissect(work)

    # One end of each edge across a cut goes above both sides. Heads are fewer, as many turns lead into one link.
    cell, cut_in = work.last_cell[node], work.cut_in[np.searchsorted(arcs, keys)]
    position = np.argsort(work.nodes)
    onward = position[tail[crossing]] < position[head[crossing]]
    for edges in (onward, ~onward):
        uncovered = edges & (cell[graph.tail[crossing]] > cut_in)
        np.minimum.at(cell, graph.head[crossing[uncovered]], cut_in[uncovered])
    rank = np.empty(graph.vertices, np.int64)
    rank[np.lexsort((position[node], -cell))] = np.arange(graph.vertices)
    return rank


@kernel
def _dissect(work: _Cutting) -> None:
    first, cells, waiting, work.waiting[0] = int64(0), 0, 1, len(work.nodes)
    while waiting:
        cell = work.nodes[first : work.waiting[waiting - 1]]
        if len(cell) == 1:
            work.last_cell[cell[0]], first, waiting = cells, first + 1, waiting - 1
        else:
            work.waiting[waiting], waiting = first + _split(work, cell, cells), waiting + 1
        cells += 1


@kernel
def _split(work: _Cutting, cell: Ints, number: int) -> int:
    """Cut a cell, put the nodes of one side first, and return how many they are."""
    reached = _count_hops(work, cell, cell[0], work.hops[0])
    if reached < len(cell):
        return _take_islands(work, cell, reached)
    axes = 1 if len(cell) <= SMALL_CELL else len(AXES)
    for landmark in range(2 if axes == 1 else 4):
        far = work.queue[reached - 1]
        if landmark == 2:
            for node in cell:
                if min(work.hops[0, node], work.hops[1, node]) > min(work.hops[0, far], work.hops[1, far]):
                    far = node
        _count_hops(work, cell, far, work.hops[landmark])
    best = np.inf
    for axis in range(axes):
        along, across = AXES[axis]
        for node in cell:
            work.place[node] = 2 * len(cell) + along * (work.hops[0, node] - work.hops[1, node])
            work.place[node] += across * (work.hops[2, node] - work.hops[3, node])
        _hold_ends(work, cell)
        streets, near = _least_cut(work, cell, best * len(cell) ** 2 / 4)
        if near and streets / (near * (len(cell) - near)) < best:
            best = streets / (near * (len(cell) - near))
            for node in cell:
                work.side[node] = work.came_by[node] != UNSEEN
    for node in cell:
        for arc in range(work.first[node], work.first[node + 1]):
            if work.cut_in[arc] < 0 and work.side[node] != work.side[work.head[arc]]:
                work.cut_in[arc] = number
    return _near_side_first(work, cell)


@kernel
def _count_hops(work: _Cutting, cell: Ints, start: int, hops: Ints) -> int:
    """Count the streets from `start` to each node. Lists those reached in `queue`, and returns how many they are."""
    for node in cell:
        hops[node] = -1
    return _spread(work, start, hops)


@kernel
def _spread(work: _Cutting, start: int, hops: Ints) -> int:
    hops[start], work.queue[0], done, reached = 0, start, 0, 1
    while done < reached:
        node, done = np.uint32(work.queue[done]), done + 1
        for arc in range(np.uint32(work.first[node]), np.uint32(work.first[node + 1])):
            other = np.uint32(work.head[arc])
            if work.cut_in[arc] < 0 and hops[other] < 0:
                hops[other], work.queue[reached], reached = hops[node] + 1, other, reached + 1
    return reached


@kernel
def _take_islands(work: _Cutting, cell: Ints, reached: int) -> int:
    """Split a cell that is in pieces already. Taking about half at a time keeps many small pieces from being slow."""
    hops = work.hops[0]
    for node in cell:
        if hops[node] < 0 and 2 * reached < len(cell):
            more = _spread(work, node, hops)
            reached += more
            for at in range(more if reached == len(cell) else 0):
                hops[work.queue[at]] = -1
    for node in cell:
        work.side[node] = hops[node] >= 0
    return _near_side_first(work, cell)


@kernel
def _near_side_first(work: _Cutting, cell: Ints) -> int:
    near = far = int64(0)
    for node in cell:
        if work.side[node]:
            cell[near], near = node, near + 1
        else:
            work.queue[far], far = node, far + 1
    copy_into(cell, near, work.queue, int64(0), far)
    return near  # type: ignore[no-any-return]


@kernel
def _hold_ends(work: _Cutting, cell: Ints) -> None:
    """Mark the first and last nodes by `place`, by way of a counting sort."""
    tally, held, before = work.tally[: 4 * len(cell) + 1], max(int(END_SHARE * len(cell)), 1), 0
    tally[:] = 0
    for node in cell:
        tally[work.place[node]] += 1
    for place in range(len(tally)):
        tally[place], before = before, before + tally[place]
    for node in cell:
        at = tally[work.place[node]]
        work.end[node], tally[work.place[node]] = (at >= len(cell) - held) - (at < held), at + 1


@kernel
def _least_cut(work: _Cutting, cell: Ints, most: float) -> tuple[int, int]:
    """The streets in the least cut between the ends, and the nodes on its near side, which `came_by` marks.

    It gives up, with no nodes, at `most` streets. Each search sends a unit along as many of its paths as it can.
    """
    held = streets = 0
    for node in cell:
        work.flow[work.first[node] : work.first[node + 1]] = 0
        work.came_by[node] = START if work.end[node] < 0 else UNSEEN
        work.queue[held], held = node, held + (work.end[node] < 0)
    while streets < most:
        done, reached, before = 0, held, streets
        while done < reached:
            node, done = np.uint32(work.queue[done]), done + 1
            for arc in range(np.uint32(work.first[node]), np.uint32(work.first[node + 1])):
                other = np.uint32(work.head[arc])
                if work.cut_in[arc] < 0 and work.flow[arc] < 1 and work.came_by[other] == UNSEEN:
                    if work.end[other] > 0:
                        streets += _send(work, int64(arc))
                    else:
                        work.came_by[other], work.queue[reached], reached = arc, other, reached + 1
        if streets == before:
            return streets, reached
        for at in range(held, reached):
            work.came_by[work.queue[at]] = UNSEEN
    return streets, 0


@kernel
def _send(work: _Cutting, last: int) -> bool:
    """Send a unit along the search's path that ends with this arc, unless part of it is full."""
    for sending in (False, True):
        arc = last
        while arc != START:
            if sending:
                work.flow[arc] += 1
                work.flow[work.back[arc]] -= 1
            elif work.flow[arc] == 1:
                return False
            arc = work.came_by[work.head[work.back[arc]]]
    return True
