"""The neighbourhood of `sa`: flow moves from each pair's dearer routes to its cheapest, and the greens follow."""

import math

import numpy as np
from numba import int64

from combsig.compiled import Floats, kernel
from combsig.solver.choices import Choices, list_choices, share_out
from combsig.solver.costs import Prices, reprice, reprice_all
from combsig.solver.drag import Drag, adapt
from combsig.solver.problem import Problem, State

SWEEPS_A_ROUND = 4  # the first visits every choice, and the others skip those with little excess cost
LITTLE_EXCESS = 0.05  # as a share of the mean
ENOUGH = 0.005  # moving ends once this share of the gap is left among the known routes
NEARLY_LINEAR = 0.01  # a load that changes by less than this share within a sweep is priced along its slope
SAME_WAY = 0.8  # the cosine between two rounds' changes of load from which they count as a drift
LEAP = 3.0  # how many rounds' worth of a drift are then made at once


def move_flows(problem: Problem, state: State, step: float, drag: Drag, rounds: int) -> Floats:
    """New route flows, after at most `rounds` rounds of sweeps whose Newton moves are each scaled by `step`."""
    (choices, members), prices = list_choices(problem, state), problem.costs.prices
    problem.costs.at(state.load)
    drag.anchor[:] = state.load
    enough = max(ENOUGH * state.gap, 0.05 * problem.options.gap * state.total_cost)
    last_change = np.zeros(len(state.load))
    for _ in range(rounds):
        flow_before, load_before = choices.flow.copy(), prices.load.copy()
        excess = _sweep(choices, prices, drag, step, -1.0)
        if excess <= enough:
            break
        for _ in range(SWEEPS_A_ROUND - 1):
            _respond(problem, drag)
            excess = _sweep(choices, prices, drag, step, LITTLE_EXCESS * excess / len(choices.pce))
        change = prices.load - load_before
        if (change * last_change).sum() > SAME_WAY * math.sqrt((change**2).sum() * (last_change**2).sum()):
            _leap(choices, flow_before, prices, drag)
            reprice_all(prices)
        last_change = change
        _respond(problem, drag)
    return share_out(choices, members, state.flow)


def _respond(problem: Problem, drag: Drag) -> None:
    problem.costs.control.respond(problem.costs.prices.load)
    adapt(drag, problem.costs.prices)


@kernel
def _option_cost(choices: Choices, option: int, cost: Floats) -> float:
    total = choices.charge[option]
    for element in choices.elements[choices.start[option] : choices.start[option + 1]]:
        total += cost[element]
    return total  # type: ignore[no-any-return]


@kernel
def _add_load(prices: Prices, drag: Drag, element: int, added: float) -> None:
    prices.load[element] += added
    change = prices.load[element] - drag.anchor[element]
    if abs(change) < NEARLY_LINEAR * drag.anchor[element]:
        prices.cost[element] += added * (prices.slope[element] + drag.stiffness[element])
    else:
        reprice(prices, element)
        prices.cost[element] += drag.stiffness[element] * change


@kernel
def _shift(choices: Choices, choice: int, dearer: int, cheaper: int, prices: Prices, drag: Drag, step: float) -> None:
    """Move flow between two options, by the Newton step that would make their costs equal."""
    losing = choices.elements[choices.start[dearer] : choices.start[dearer + 1]]
    gaining = choices.elements[choices.start[cheaper] : choices.start[cheaper + 1]]
    mark, saving, slope = choices.mark, choices.charge[dearer] - choices.charge[cheaper], 0.0
    for element in gaining:
        mark[element] = 1
    for element in losing:
        mark[element] -= 1
        if mark[element]:
            saving, slope = saving + prices.cost[element], slope + prices.slope[element] + drag.stiffness[element]
    for element in gaining:
        if mark[element]:
            saving, slope = saving - prices.cost[element], slope + prices.slope[element] + drag.stiffness[element]
    moved = min(choices.flow[dearer], step * saving / (slope * choices.pce[choice])) if saving > 0.0 else 0.0
    choices.flow[dearer] -= moved
    choices.flow[cheaper] += moved
    for element in losing:
        if mark[element]:
            mark[element] = 0
            _add_load(prices, drag, element, -moved * choices.pce[choice])
    for element in gaining:
        if mark[element]:
            mark[element] = 0
            _add_load(prices, drag, element, moved * choices.pce[choice])


@kernel
def _sweep(choices: Choices, prices: Prices, drag: Drag, step: float, little: float) -> float:
    """Visit the choices whose excess cost was above `little`. Returns all choices' excess, as each was last seen."""
    total = 0.0
    for choice in range(len(choices.pce)):
        if choices.excess[choice] > little:
            cheapest, least, excess, trips = int64(0), math.inf, 0.0, 0.0
            for option in range(choices.first[choice], choices.first[choice + 1]):
                cost, on_it = _option_cost(choices, option, prices.cost), choices.flow[option]
                if cost < least:
                    excess += trips * (least - cost) if trips > 0.0 else 0.0
                    cheapest, least = option, cost
                excess, trips = excess + on_it * (cost - least), trips + on_it
            choices.excess[choice] = excess
            for option in range(choices.first[choice], choices.first[choice + 1]):
                if excess > 0.0 and option != cheapest and choices.flow[option] > 0.0:
                    _shift(choices, choice, option, cheapest, prices, drag, step)
        total += choices.excess[choice]
    return total


@kernel
def _leap(choices: Choices, before: Floats, prices: Prices, drag: Drag) -> None:
    """Carry each choice's last change further, as far as its flows allow."""
    for choice in range(len(choices.pce)):
        factor = LEAP
        for option in range(choices.first[choice], choices.first[choice + 1]):
            now = choices.flow[option]
            if now < before[option]:
                factor = min(factor, now / (before[option] - now))
        for option in range(choices.first[choice], choices.first[choice + 1]):
            now = choices.flow[option]
            moved = max(factor * (now - before[option]), -now)
            if moved != 0.0:
                choices.flow[option] += moved
                for element in choices.elements[choices.start[option] : choices.start[option + 1]]:
                    prices.load[element] += moved * choices.pce[choice]
                    drag.anchor[element] += moved * choices.pce[choice]
