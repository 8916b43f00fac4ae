"""The choices that the known routes offer, packed tight for the many sweeps over them.

A pair with several routes chooses between the stretches where they part and meet again. Many pairs face the very
same choice, so their flows move as one and are shared out afterwards.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from combsig.arrays import Floats, Ints, spans, starts
from combsig.kernels import kernel
from combsig.network.layout import LINK
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes

Hashes = NDArray[np.uint64]


class Choices(NamedTuple):
    """Choice c has the options `first[c]:first[c + 1]`, and option o the `elements[start[o]:start[o + 1]]`."""

    first: Ints
    start: Ints
    elements: Ints
    flow: Floats  # by option; the moves change it
    charge: Floats  # an option's tolls and distance cost
    pce: Floats  # by choice
    excess: Floats  # by choice, when last seen
    mark: Ints  # working room by element: the option that it was last seen in
    apart: Ints  # working room: the elements in which two options differ


class Members(NamedTuple):
    """The routes of the pairs that have a choice."""

    route: Ints
    pair: Ints  # counting only those pairs
    option: Ints


def list_choices(problem: Problem, state: State) -> tuple[Choices, Members]:
    """The distinct choices among the state's routes, and who faces each."""
    network, routes = problem.network, state.routes
    pairs = np.flatnonzero(np.diff(routes.first) > 1)
    counts, vehicle_class = routes.first[pairs + 1] - routes.first[pairs], problem.pairs.vehicle_class[pairs]
    route, pair = spans(routes.first[pairs], counts), np.repeat(np.arange(len(pairs)), counts)
    discount = np.zeros(len(route)) if state.discount is None else state.discount[route]
    keys, option = np.empty(len(route), np.uint64), np.empty(len(route), np.int64)
    edge_keys = _edge_keys(len(network.graph.tail))
    _option_keys(routes, edge_keys, route, starts(counts), vehicle_class, discount.view(np.uint64), keys)
    example = np.empty(len(route), np.int32)
    example = example[: _number_keys(keys, np.full(2 << len(keys).bit_length(), -1, np.int32), option, example)]
    first = np.flatnonzero(np.diff(pair[example], prepend=-1, append=-1))
    legs = network.graph.legs if len(network.turns) else network.graph.legs[:, LINK:].copy()
    most = (routes.start[route[example] + 1] - routes.start[route[example]]).sum() * legs.shape[1]
    own_class = vehicle_class[pair[example[first[:-1]]]]
    choices = Choices(
        first=first,
        start=np.zeros(len(example) + 1, np.int64),
        elements=np.empty(most, np.uint32),
        flow=np.bincount(option, state.flow[route]).astype(float),
        charge=-discount[example],
        pce=network.pce[own_class],
        excess=np.zeros(len(own_class)),
        mark=np.full(len(network.elements), -1, np.int32),
        apart=np.empty(len(network.elements) + 1, np.uint32),
    )
    _list_elements(routes, route[example], own_class, legs, network.charges, choices)
    return choices, Members(route, pair, option)


def share_out(choices: Choices, members: Members, flow: Floats) -> Floats:
    """Route flows after the options' flows have moved: each pair gives up the same share of a losing option."""
    own, before = flow[members.route], np.bincount(members.option, flow[members.route])
    choice = np.repeat(np.arange(len(choices.pce)), np.diff(choices.first))
    gain = np.maximum(choices.flow - before, 0.0)
    moved = np.bincount(choice, gain)[choice] > 0
    kept = np.divide(choices.flow, before, out=np.ones(len(before)), where=moved & (choices.flow < before))
    staying, wanted = own * kept[members.option], gain[members.option]
    freed, asked = np.bincount(members.pair, own - staying), np.bincount(members.pair, wanted)
    flow = flow.copy()
    flow[members.route] = staying + wanted / np.where(asked > 0, asked, 1.0)[members.pair] * freed[members.pair]
    return flow


@lru_cache(maxsize=1)
def _edge_keys(edges: int) -> Hashes:
    return np.random.default_rng(0).integers(2**64, size=edges, dtype=np.uint64)


@kernel
def _number_keys(keys: Hashes, table: Ints, number: Ints, example: Ints) -> int:
    """Number the distinct keys as they first appear, and return their count. They are hashes already."""
    count, last = 0, np.uint64(len(table) - 1)
    for at in range(len(keys)):
        slot = keys[at] >> np.uint64(20) & last
        while table[slot] >= 0 and keys[example[table[slot]]] != keys[at]:
            slot = slot + np.uint64(1) & last
        if table[slot] < 0:
            table[slot], example[count], count = count, at, count + 1
        number[at] = table[slot]
    return count


@kernel
def _scramble(value: np.uint64) -> np.uint64:
    value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ value >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return value ^ value >> np.uint64(29)


@kernel
def _option_keys(
    routes: Routes, edge_keys: Hashes, route: Ints, first: Ints, vehicle_class: Ints, discount: Hashes, keys: Hashes
) -> None:
    """Hash each route by how it differs from its pair's others: the edges that they all share cancel out."""
    for pair in range(len(vehicle_class)):
        total, whole = np.uint64(0), np.uint64(vehicle_class[pair])
        for at in range(first[pair], first[pair + 1]):
            key = _scramble(discount[at])
            for edge in routes.edges[routes.start[route[at]] : routes.start[route[at] + 1]]:
                key += edge_keys[np.uint32(edge)]
            keys[at], total = key, total + key
        for at in range(first[pair], first[pair + 1]):
            keys[at] = keys[at] * np.uint64(first[pair + 1] - first[pair]) - total
            whole += _scramble(keys[at])
        for at in range(first[pair], first[pair + 1]):
            keys[at] += _scramble(whole)


@kernel
def _shared_ends(routes: Routes, some: Ints) -> tuple[int, int]:
    """How many edges all of some routes begin with, and how many they end with."""
    model = routes.edges[routes.start[some[0]] : routes.start[some[0] + 1]]
    before = after = len(model)
    for route in some[1:]:
        edges, same = routes.edges[routes.start[route] : routes.start[route + 1]], 0
        while same < min(before, len(edges)) and edges[np.uint32(same)] == model[np.uint32(same)]:
            same += 1
        before = same
    after -= before
    for route in some[1:]:
        edges, same = routes.edges[routes.start[route] : routes.start[route + 1]], 0
        while same < min(after, len(edges) - before) and edges[len(edges) - 1 - same] == model[len(model) - 1 - same]:
            same += 1
        after = same
    return before, after


@kernel
def _list_elements(routes: Routes, route: Ints, vehicle_class: Ints, legs: Ints, charges: Floats, out: Choices) -> None:
    used = 0
    for choice in range(len(vehicle_class)):
        before, after = _shared_ends(routes, route[out.first[choice] : out.first[choice + 1]])
        for option in range(out.first[choice], out.first[choice + 1]):
            charge, own_charges = 0.0, charges[vehicle_class[choice]]
            for edge in routes.edges[routes.start[route[option]] + before : routes.start[route[option] + 1] - after]:
                charge += own_charges[np.uint32(edge)]
                for leg in range(legs.shape[1]):
                    element = legs[np.uint32(edge), leg]
                    if element >= 0:
                        out.elements[np.uint64(used)], used = element, used + 1
            out.charge[option] += charge
            out.start[option + 1] = used
