"""The neighbourhood of `sa`: flow moves from each pair's dearer routes to its cheapest, and the greens follow."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from combsig.arrays import Floats, Ints
from combsig.kernels import inlined, kernel
from combsig.network.layout import Network
from combsig.solver.choices import Choices, list_choices, share_out
from combsig.solver.coupling import Coupling, coupled_slope
from combsig.solver.problem import Prices, Problem, State, reprice, reprice_all

SWING_BACK = 0.5  # the share of its last change that a load must undo to count as swinging
STIFFEN, LOOSEN = 2.0, 0.7


SWEEPS_A_ROUND = 4  # the first visits every choice, and the others skip those with little excess cost
LITTLE_EXCESS = 0.05  # as a share of the mean
ENOUGH = 0.005  # moving ends once this share of the gap is left among the known routes
NEARLY_LINEAR = 0.01  # a load that changes by less than this share within a sweep is priced along its slope
SAME_WAY = 0.8  # the cosine between two rounds' changes of load from which they count as a drift
LEAP = 3.0  # how many rounds' worth of a drift are then made at once
# Platoons and blocking that answered each round in full would set the flows circling. They go this far over the number
# of rounds, so a run that stalls, and is given more rounds, also follows them more gently.
FOLLOWING, MOST_FOLLOWED = 2.0, 0.5


class Damping(NamedTuple):
    """A brake on flows that swing to and fro.

    A move sees slopes with greens and capacities held. Where a junction then answers sharply, as when a few opposed
    turners block a shared lane, the next sweep undoes the move. Such elements get a cost that grows with their change
    within a sweep. It is zero once flows rest, so it changes the way to the equilibrium and not the equilibrium.
    """

    stiffness: Floats  # seconds for each car equivalent of change, by element
    anchor: Floats  # the load at the start of the sweep
    change: Floats  # in the last sweep that changed it
    watched: Ints  # the elements that junctions respond to
    junction: Ints  # of each element
    surprise: Floats  # by junction: the largest change of cost that its response made
    swing: Floats  # by junction: the largest change of load

    @classmethod
    def none(cls, network: Network) -> "Damping":
        node, nodes = network.streets.head[network.element_link], len(network.streets.node_ids)
        signal = network.signals.at_node[node]
        junction, junctions = np.where(signal >= 0, nodes + signal, node), network.junctions
        counted = [junctions.groups["element"], junctions.movements["element"], junctions.conflicts["element"]]
        stiffness, anchor, change = np.zeros((3, len(node)))
        surprise, swing = np.zeros((2, nodes + len(junctions.signals)))
        return cls(stiffness, anchor, change, np.unique(np.concatenate(counted)), junction, surprise, swing)


@kernel
def adapt_damping(damping: Damping, prices: Prices) -> None:
    """Reprice after the junctions have responded. Stiffen what has swung back, and loosen the rest."""
    damping.surprise[:] = 0.0
    damping.swing[:] = 0.0
    for at in damping.watched:
        change, junction = prices.load[at] - damping.anchor[at], damping.junction[at]
        expected = prices.cost[at] - damping.stiffness[at] * change
        reprice(prices, at)
        damping.surprise[junction] = max(damping.surprise[junction], abs(prices.cost[at] - expected))
        damping.swing[junction] = max(damping.swing[junction], abs(change))
    for at in damping.watched:
        change, junction = prices.load[at] - damping.anchor[at], damping.junction[at]
        if abs(change) > 1e-9:
            if change * damping.change[at] < -SWING_BACK * damping.change[at] ** 2:
                sharpness = damping.surprise[junction] / damping.swing[junction]
                damping.stiffness[at] = min(max(STIFFEN * damping.stiffness[at], sharpness / 4), 4 * sharpness)
            else:
                damping.stiffness[at] *= LOOSEN
            damping.change[at] = change
        damping.anchor[at] = prices.load[at]
    for at in range(len(prices.load)):
        if prices.load[at] != damping.anchor[at]:
            damping.anchor[at] = prices.load[at]
            reprice(prices, at)


def move_flows(problem: Problem, state: State, step: float, damping: Damping, rounds: int) -> Floats:
    """New route flows, after at most `rounds` rounds of sweeps whose Newton moves are each scaled by `step`."""
    (choices, members), prices = list_choices(problem, state), problem.costs.prices
    problem.costs.at(state.load)
    damping.anchor[:] = state.load
    enough = max(ENOUGH * state.gap, 0.05 * problem.options["gap"] * state.total_cost)
    last_change = np.zeros(len(state.load))
    for _ in range(rounds):
        flow_before, load_before = choices.flow.copy(), prices.load.copy()
        excess = sweep(choices, prices, damping, step, -1.0, None)
        if excess <= enough:
            break
        for _ in range(SWEEPS_A_ROUND - 1):
            respond(problem, damping)
            excess = sweep(choices, prices, damping, step, LITTLE_EXCESS * excess / len(choices.pce), None)
        change = prices.load - load_before
        if (change * last_change).sum() > SAME_WAY * math.sqrt((change**2).sum() * (last_change**2).sum()):
            _leap(choices, flow_before, prices, damping)
            reprice_all(prices)
        last_change = change
        respond(problem, damping)
        problem.costs.follow_partly(min(FOLLOWING / rounds, MOST_FOLLOWED))
    return share_out(choices, members, state.flow)


def respond(problem: Problem, damping: Damping) -> None:
    """End a sweep: the junctions respond to its loads."""
    problem.costs.control.respond(problem.costs.prices.load)
    adapt_damping(damping, problem.costs.prices)


@inlined
def option_cost(choices: Choices, option: int, cost: Floats) -> float:
    total = choices.charge[option]
    for element in choices.elements[choices.start[option] : choices.start[option + 1]]:
        total += cost[element]
    return total  # type: ignore[no-any-return]


@inlined
def _add_load(prices: Prices, damping: Damping, element: int, added: float) -> None:
    prices.load[element] += added
    change = prices.load[element] - damping.anchor[element]
    if abs(change) < NEARLY_LINEAR * damping.anchor[element]:
        prices.cost[element] += added * (prices.slope[element] + damping.stiffness[element])
    else:
        reprice(prices, element)
        prices.cost[element] += damping.stiffness[element] * change


@inlined
def _follow_load(prices: Prices, damping: Damping, coupling: Coupling, element: int, felt: float) -> None:
    """Price an element whose load, with the extra that stands for its junction's response, has grown by `felt`."""
    load, extra = prices.load[element], coupling.extra[element]
    change = load - damping.anchor[element]
    if abs(change + extra) < NEARLY_LINEAR * damping.anchor[element]:
        prices.cost[element] += felt * prices.slope[element]
    else:
        prices.load[element] = load + extra
        reprice(prices, element)
        prices.load[element] = load
        prices.cost[element] += damping.stiffness[element] * change + coupling.pull[element]


@inlined
def _add_loads(prices: Prices, damping: Damping, coupling: Coupling | None, elements: Ints, added: float) -> None:
    for element in elements:
        if coupling is None:
            _add_load(prices, damping, element, added)
        else:
            prices.load[element] += added
            prices.cost[element] += added * damping.stiffness[element]
            _follow_load(prices, damping, coupling, element, added)
            for k in range(coupling.start[element], coupling.start[element + 1]):
                coupling.extra[coupling.group[k]] += added * coupling.weight[k]
                _follow_load(prices, damping, coupling, coupling.group[k], added * coupling.weight[k])


@inlined
def set_apart(choices: Choices, dearer: int, cheaper: int) -> tuple[np.uint64, np.uint64]:
    """List in `apart` the elements that only the dearer option has, then the cheaper's. Returns where each ends."""
    losing = choices.elements[choices.start[dearer] : choices.start[dearer + 1]]
    gaining = choices.elements[choices.start[cheaper] : choices.start[cheaper + 1]]
    mark, apart, end = choices.mark, choices.apart, np.uint64(0)
    for element in gaining:
        mark[element] = cheaper
    # Each is written down, and kept by counting it: a branch here could not be predicted.
    for element in losing:
        apart[end] = element
        end += np.uint64(mark[element] != cheaper)
        mark[element] = dearer
    middle = end
    for element in gaining:
        apart[end] = element
        end += np.uint64(mark[element] == cheaper)
    return middle, end


@inlined
def _shift(
    choices: Choices,
    choice: int,
    dearer: int,
    cheaper: int,
    prices: Prices,
    damping: Damping,
    step: float,
    coupling: Coupling | None,
) -> None:
    """Move flow between two options, by the Newton step that would make their costs equal."""
    middle, end = set_apart(choices, dearer, cheaper)
    losing, gaining = choices.apart[:middle], choices.apart[middle:end]
    saving, slope = choices.charge[dearer] - choices.charge[cheaper], 0.0
    for element in losing:
        saving, slope = saving + prices.cost[element], slope + prices.slope[element] + damping.stiffness[element]
    for element in gaining:
        saving, slope = saving - prices.cost[element], slope + prices.slope[element] + damping.stiffness[element]
    if saving > 0.0:
        if coupling is not None:
            slope += max(coupled_slope(coupling, prices.slope, losing, gaining), 0.0)
        moved = min(choices.flow[dearer], step * saving / (slope * choices.pce[choice]))
        choices.flow[dearer] -= moved
        choices.flow[cheaper] += moved
        _add_loads(prices, damping, coupling, losing, -moved * choices.pce[choice])
        _add_loads(prices, damping, coupling, gaining, moved * choices.pce[choice])


@kernel
def sweep(
    choices: Choices, prices: Prices, damping: Damping, step: float, little: float, coupling: Coupling | None
) -> float:
    """Visit the choices whose excess cost was above `little`. Returns all choices' excess, as each was last seen."""
    total = 0.0
    for choice in range(len(choices.pce)):
        if choices.excess[choice] > little:
            cheapest, least, excess, trips = int64(0), math.inf, 0.0, 0.0
            for option in range(choices.first[choice], choices.first[choice + 1]):
                cost, on_it = option_cost(choices, option, prices.cost), choices.flow[option]
                if cost < least:
                    excess += trips * (least - cost) if trips > 0.0 else 0.0
                    cheapest, least = option, cost
                excess, trips = excess + on_it * (cost - least), trips + on_it
            choices.excess[choice] = excess
            for option in range(choices.first[choice], choices.first[choice + 1]):
                if excess > 0.0 and option != cheapest and choices.flow[option] > 0.0:
                    _shift(choices, choice, option, cheapest, prices, damping, step, coupling)
        total += choices.excess[choice]
    return total


@kernel
def _leap(choices: Choices, before: Floats, prices: Prices, damping: Damping) -> None:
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
                    damping.anchor[element] += moved * choices.pce[choice]
