"""The part of the routes that moves can change, packed tight for the many sweeps over it."""

from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats, Ints, kernel
from combsig.network.layout import LINK
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes


class Choices(NamedTuple):
    """The pairs with several routes. Each route is cut down to its elements between where they part and meet."""

    first: Ints  # pair -> its options
    route: Ints
    start: Ints  # option -> its elements
    elements: Ints
    charge: Floats  # an option's tolls and distance cost
    pce: Floats  # by pair
    excess: Floats  # by pair, when last seen
    mark: Ints  # working room by element, all zero between uses


def list_choices(problem: Problem, state: State) -> Choices:
    """The choices that the state's routes offer."""
    network, routes = problem.network, state.routes
    counts = np.diff(routes.first)
    pairs = np.flatnonzero(counts > 1)
    options, vehicle_class = int(counts[pairs].sum()), problem.pairs.vehicle_class[pairs]
    most = int((routes.start[routes.first[pairs + 1]] - routes.start[routes.first[pairs]]).sum())
    choices = Choices(
        first=np.zeros(len(pairs) + 1, np.int64),
        route=np.empty(options, np.int64),
        start=np.zeros(options + 1, np.int64),
        elements=np.empty(most * (3 if len(network.turns) else 1), np.uint32),
        charge=np.zeros(options),
        pce=network.pce[vehicle_class],
        excess=np.zeros(len(pairs)),
        mark=np.zeros(len(network.elements), np.int32),
    )
    legs = network.graph.legs if len(network.turns) else network.graph.legs[:, LINK:].copy()
    _list_choices(routes, pairs, vehicle_class, legs, network.charges, choices)
    if state.discount is not None:
        choices.charge[:] -= state.discount[choices.route]
    return choices


@kernel
def _shared_ends(routes: Routes, first: int, last: int) -> tuple[int, int]:
    """How many edges all of some routes begin with, and how many they end with."""
    model = routes.edges[routes.start[first] : routes.start[first + 1]]
    before = after = len(model)
    for route in range(first + 1, last):
        edges, same = routes.edges[routes.start[route] : routes.start[route + 1]], 0
        while same < min(before, len(edges)) and edges[same] == model[same]:
            same += 1
        before, same = same, 0
        while same < min(after, len(edges) - before, len(model) - before) and edges[-1 - same] == model[-1 - same]:
            same += 1
        after = same
    return before, after


@kernel
def _list_choices(routes: Routes, pairs: Ints, vehicle_class: Ints, legs: Ints, charges: Floats, out: Choices) -> None:
    option = used = 0
    for at in range(len(pairs)):
        first, last = routes.first[pairs[at]], routes.first[pairs[at] + 1]
        before, after = _shared_ends(routes, first, last)
        for route in range(first, last):
            charge = 0.0
            for edge in routes.edges[routes.start[route] + before : routes.start[route + 1] - after]:
                charge += charges[vehicle_class[at], np.uint32(edge)]
                for leg in range(legs.shape[1]):
                    element = legs[np.uint32(edge), leg]
                    if element >= 0:
                        out.elements[np.uint64(used)], used = element, used + 1
            out.route[option], out.charge[option], option = route, charge, option + 1
            out.start[option] = used
        out.first[at + 1] = option
