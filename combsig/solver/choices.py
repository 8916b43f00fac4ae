"""The part of the routes that moves can change, packed tight for the many sweeps over it."""

from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats, Ints, kernel
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes


class Choices(NamedTuple):
    """The pairs with several routes. Each route is cut down to the elements that not all of its pair's routes share."""

    first: Ints  # pair -> its options
    route: Ints
    start: Ints  # option -> its elements
    elements: Ints
    charge: Floats  # an option's tolls and distance cost
    pce: Floats  # by pair
    excess: Floats  # by pair, when last seen
    mark: Ints  # working room, by element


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
    _list_choices(routes, pairs, vehicle_class, network.graph.legs, network.charges, choices)
    if state.discount is not None:
        choices.charge[:] -= state.discount[choices.route]
    return choices


@kernel
def _list_choices(routes: Routes, pairs: Ints, vehicle_class: Ints, legs: Ints, charges: Floats, out: Choices) -> None:
    option = used = 0
    uses = out.mark
    for at in range(len(pairs)):
        first, last = routes.first[pairs[at]], routes.first[pairs[at] + 1]
        all_edges = routes.edges[routes.start[first] : routes.start[last]]
        for edge in all_edges:
            for leg in range(3):
                if legs[edge, leg] >= 0:
                    uses[legs[edge, leg]] += 1
        for route in range(first, last):
            for edge in routes.edges[routes.start[route] : routes.start[route + 1]]:
                out.charge[option] += charges[vehicle_class[at], edge]
                for leg in range(3):
                    if legs[edge, leg] >= 0 and uses[legs[edge, leg]] < last - first:
                        out.elements[used], used = legs[edge, leg], used + 1
            out.route[option], option = route, option + 1
            out.start[option] = used
        out.first[at + 1] = option
        for edge in all_edges:
            for leg in range(3):
                if legs[edge, leg] >= 0:
                    uses[legs[edge, leg]] = 0
