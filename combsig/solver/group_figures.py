"""What each lane group's traffic meets: delay, saturation and queue."""

from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records
from combsig.junctions.delay import overflow_delay
from combsig.junctions.performance import give_way_queue, signal_queue
from combsig.junctions.records import Junctions
from combsig.kernels import kernel
from combsig.model.schema import CAR_LENGTH_M
from combsig.network.layout import Network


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
def _overflow_delays(groups: Records, load: Floats, delays: Floats) -> None:
    for g in range(len(groups)):
        delays[g] = overflow_delay(load[g], groups[g]["capacity"], groups[g]["period"], groups[g]["randomness"])[0]


def group_figures(network: Network, junctions: Junctions, load: Floats, delay: Floats) -> GroupFigures:
    """The figures at the elements' `load` and `delay`, to which `junctions` has responded."""
    groups = junctions.groups
    element, capacity, lanes = groups["element"], groups["capacity"], groups["lanes"]
    signalled = junctions.movements["stages"][groups["first_movement"]] != 0
    flow, overflow = load[element], np.empty(len(groups))
    _overflow_delays(groups, flow, overflow)
    cycle = np.where(signalled, groups["cycle"], np.nan)
    at_signal = signal_queue(flow / lanes, capacity / lanes, groups["green"], cycle, overflow)
    queue = np.where(signalled, at_signal, give_way_queue(flow / lanes, capacity / lanes, groups["period"]))
    figures = (
        np.where(signalled, groups["green"], np.nan),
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
