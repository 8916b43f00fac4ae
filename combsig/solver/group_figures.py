"""What each lane group's traffic meets: delay, saturation and queue."""

from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records
from combsig.junctions.delay import group_flow, overflow_delay
from combsig.junctions.performance import give_way_queue, signal_queue
from combsig.junctions.records import Junctions, Throughput
from combsig.kernels import kernel
from combsig.model.schema import CAR_LENGTH_M
from combsig.network.layout import Network
from combsig.network.progression import group_queues, room_m


class GroupFigures(NamedTuple):
    """One value for each lane group, and then a blank one, which group -1 finds."""

    approach: Ints
    signalled: Flags
    green: Floats
    capacity: Floats
    saturation: Floats
    delay: Floats
    queue_m: Floats


@kernel
def _group_flows(groups: Records, load: Floats, flows: Floats) -> None:
    for g in range(len(groups)):
        flows[g] = group_flow(groups[g], load[groups[g]["element"]])


@kernel
def _overflow_delays(groups: Records, load: Floats, delays: Floats) -> None:
    for g in range(len(groups)):
        delays[g] = overflow_delay(load[g], groups[g]["capacity"], groups[g]["period"], groups[g]["randomness"])[0]


def group_flows(groups: Records, load: Floats) -> Floats:
    """`group_flow` of each lane group, at the elements' `load`."""
    flows = np.empty(len(groups))
    _group_flows(groups, load, flows)
    return flows


def group_figures(network: Network, junctions: Junctions, load: Floats, delay: Floats) -> GroupFigures:
    """The figures at the elements' `load` and `delay`, to which `junctions` has responded."""
    groups = junctions.groups
    element, capacity, lanes = groups["element"], groups["capacity"], groups["lanes"]
    signalled = junctions.movements["stages"][groups["first_movement"]] != 0
    flow, overflow = group_flows(groups, load), np.empty(len(groups))
    _overflow_delays(groups, flow, overflow)
    cycle = np.where(signalled, groups["cycle"], np.nan)
    at_signal = signal_queue(flow / lanes, capacity / lanes, groups["green"], cycle, overflow)
    queue = np.where(signalled, at_signal, give_way_queue(flow / lanes, capacity / lanes, groups["period"]))
    figures = (
        np.where(signalled, groups["green"] - groups["red_worth"], np.nan),
        capacity,
        flow / capacity,
        delay[element],
        queue * CAR_LENGTH_M,
    )
    return GroupFigures(
        np.append(network.element_link[element], -1),
        np.append(signalled, False),
        *(np.append(values, np.nan) for values in figures),
    )


def metered_figures(network: Network, junctions: Junctions, traffic: Throughput, plain: GroupFigures) -> GroupFigures:
    """The figures under the `platoon` delay: of the flow that arrives, at the capacity that blocking leaves."""
    groups, queues = junctions.groups, traffic.queues[group_queues(traffic)]
    reach, lanes, signalled = traffic.links["reach"][queues["link"]], groups["lanes"], plain.signalled[:-1]
    flow, capacity, cycle = queues["load"] * reach, queues["capacity"], np.where(signalled, groups["cycle"], np.nan)
    # The queue of a red grows and shrinks with the wait in it, up to a whole cycle's traffic.
    uniform = signal_queue(flow / lanes, groups["capacity"] / lanes, groups["green"], cycle, np.zeros(len(flow)))
    in_red = np.minimum(uniform * queues["progression"], np.minimum(flow, groups["capacity"]) / lanes * cycle / 3600)
    at_signal = in_red + capacity / lanes * (queues["overflow"] + queues["hold"]) / 3600
    queue = np.where(signalled, at_signal, give_way_queue(flow / lanes, capacity / lanes, groups["period"]))
    figures = capacity, flow / capacity, within_links(network, traffic, queues["link"], queue * CAR_LENGTH_M)
    capacity, saturation, queue_m = (np.append(values, np.nan) for values in figures)
    return plain._replace(capacity=capacity, saturation=saturation, queue_m=queue_m)


def within_links(network: Network, traffic: Throughput, link: Ints, queue_m: Floats) -> Floats:
    """Queues on some links, less what stands on the links behind them."""
    return np.minimum(queue_m, np.where(traffic.links["spill"] > 0, room_m(network.streets), np.inf)[link])
