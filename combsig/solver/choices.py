"""The choices that the known routes offer, packed tight for the many sweeps over them.

A pair with several routes chooses between the stretches where they part and meet again. Many pairs face the very
same choice, so their flows move as one and are shared out afterwards.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.compiled import Floats, Ints, kernel
from combsig.network.arrays import spans, starts
from combsig.network.layout import LINK
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes


class Choices(NamedTuple):
    """Choice c has the options `first[c]:first[c + 1]`, and option o the `elements[start[o]:start[o + 1]]`."""

    first: Ints
    start: Ints
    elements: Ints
    flow: Floats  # by option; the moves change it
    charge: Floats  # an option's tolls and distance cost
    pce: Floats  # by choice
    excess: Floats  # by choice, when last seen
    mark: Ints  # working room by element, all zero between uses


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
    keys = np.empty(len(route), np.uint64)
    _option_keys(routes, route, starts(counts), vehicle_class, discount.view(np.uint64), keys)
    option = pd.factorize(keys)[0]
    example = np.flatnonzero(np.diff(np.maximum.accumulate(option), prepend=-1))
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
        mark=np.zeros(len(network.elements), np.int32),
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


@kernel
def _scramble(value: np.uint64) -> np.uint64:
    value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ value >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return value ^ value >> np.uint64(29)


@kernel
def _option_keys(routes: Routes, route: Ints, first: Ints, vehicle_class: Ints, discount: Ints, keys: Ints) -> None:
    """Hash each route by how it differs from its pair's others: the edges that they all share cancel out."""
    for pair in range(len(vehicle_class)):
        total, whole = np.uint64(0), np.uint64(vehicle_class[pair])
        for at in range(first[pair], first[pair + 1]):
            key = _scramble(discount[at])
            for edge in routes.edges[routes.start[route[at]] : routes.start[route[at] + 1]]:
                key += _scramble(np.uint64(edge))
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
    for route in some:
        edges, same = routes.edges[routes.start[route] : routes.start[route + 1]], 0
        while same < min(before, len(edges)) and edges[same] == model[same]:
            same += 1
        before = same
    for route in some:
        edges, same = routes.edges[routes.start[route] : routes.start[route + 1]], 0
        while same < min(after, len(edges) - before) and edges[-1 - same] == model[-1 - same]:
            same += 1
        after = same
    return before, after


@kernel
def _list_elements(routes: Routes, route: Ints, vehicle_class: Ints, legs: Ints, charges: Floats, out: Choices) -> None:
    used = 0
    for choice in range(len(vehicle_class)):
        before, after = _shared_ends(routes, route[out.first[choice] : out.first[choice + 1]])
        for option in range(out.first[choice], out.first[choice + 1]):
            for edge in routes.edges[routes.start[route[option]] + before : routes.start[route[option] + 1] - after]:
                out.charge[option] += charges[vehicle_class[choice], edge]
                for leg in range(legs.shape[1]):
                    if legs[edge, leg] >= 0:
                        out.elements[used], used = legs[edge, leg], used + 1
            out.start[option + 1] = used
