"""The neighbourhood of `sa`: flow moves from each pair's dearer routes to its cheapest, and the greens follow."""

import math
from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats, Ints, kernel
from combsig.solver.costs import Prices, reprice, reprice_all
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes

MOST_SWEEPS = 40
FULL_SWEEP_EVERY = 6  # the sweeps between pass over the pairs with little excess cost
LITTLE_EXCESS = 0.3  # as a share of the mean
ENOUGH = 0.02  # sweeping ends once this share of the gap is left among the known routes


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


def move_flows(problem: Problem, state: State, step: float) -> Floats:
    """New route flows, after sweeps of Newton moves that are each scaled by `step`."""
    choices, flow, prices = _choices(problem, state.routes), state.flow.copy(), problem.costs.prices
    problem.costs.at(state.load)
    enough = max(ENOUGH * state.gap, 0.05 * problem.options.gap * state.total_cost)
    little = 0.0
    for sweep in range(MOST_SWEEPS):
        full = sweep % FULL_SWEEP_EVERY == 0
        excess = _sweep(choices, flow, prices, step, -1.0 if full else little)
        if full and excess <= enough:
            break
        little = LITTLE_EXCESS * excess / len(choices.pce)
        if len(prices.groups):
            problem.costs.control.respond(prices.load)
            reprice_all(prices)
    return flow


def _choices(problem: Problem, routes: Routes) -> Choices:
    network, counts = problem.network, np.diff(routes.first)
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


@kernel
def _option_cost(choices: Choices, option: int, cost: Floats) -> float:
    total = choices.charge[option]
    for element in choices.elements[choices.start[option] : choices.start[option + 1]]:
        total += cost[element]
    return total  # type: ignore[no-any-return]


@kernel
def _shift(choices: Choices, pair: int, dearer: int, cheaper: int, flow: Floats, prices: Prices, step: float) -> None:
    """Move flow between two options, by the Newton step that would make their costs equal."""
    losing = choices.elements[choices.start[dearer] : choices.start[dearer + 1]]
    gaining = choices.elements[choices.start[cheaper] : choices.start[cheaper + 1]]
    mark, saving, slope = choices.mark, choices.charge[dearer] - choices.charge[cheaper], 0.0
    for element in gaining:
        mark[element] = 1
    for element in losing:
        mark[element] -= 1
        if mark[element]:
            saving, slope = saving + prices.cost[element], slope + prices.slope[element]
    for element in gaining:
        if mark[element]:
            saving, slope = saving - prices.cost[element], slope + prices.slope[element]
    moved = min(flow[choices.route[dearer]], step * saving / (slope * choices.pce[pair])) if saving > 0.0 else 0.0
    flow[choices.route[dearer]] -= moved
    flow[choices.route[cheaper]] += moved
    for side in (losing, gaining):
        for element in side:
            if mark[element]:
                prices.load[element] += mark[element] * moved * choices.pce[pair]
                mark[element] = 0
                reprice(prices, element)


@kernel
def _sweep(choices: Choices, flow: Floats, prices: Prices, step: float, little: float) -> float:
    """Visit the pairs whose excess cost was above `little`. Returns all pairs' excess, as each was last seen."""
    total = 0.0
    for pair in range(len(choices.pce)):
        if choices.excess[pair] > little:
            cheapest, least, excess, trips = np.int64(0), math.inf, 0.0, 0.0
            for option in range(choices.first[pair], choices.first[pair + 1]):
                cost, on_it = _option_cost(choices, option, prices.cost), flow[choices.route[option]]
                if cost < least:
                    excess += trips * (least - cost) if trips > 0.0 else 0.0
                    cheapest, least = option, cost
                excess, trips = excess + on_it * (cost - least), trips + on_it
            choices.excess[pair] = excess
            for option in range(choices.first[pair], choices.first[pair + 1]):
                if excess > 0.0 and option != cheapest and flow[choices.route[option]] > 0.0:
                    _shift(choices, pair, option, cheapest, flow, prices, step)
        total += choices.excess[pair]
    return total
