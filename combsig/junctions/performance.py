"""Queue lengths and levels of service, from the Highway Capacity Manual."""

import numpy as np
from numpy.typing import NDArray

from combsig.arrays import Flags, Floats

BRAKING_S = 11.2  # lost in slowing and starting; a driver delayed by less never quite stops
SIGNAL_LOS_S = (10, 20, 35, 55, 80)
UNSIGNALLED_LOS_S = (10, 15, 25, 35, 50)


def signal_queue(flow: Floats, capacity: Floats, green: Floats, cycle: Floats, overflow_delay: Floats) -> Floats:
    """The mean back of queue in vehicles: Q = a max(r - 11.2, 0) / (3600 (1 - a / s)) + c d2 / 3600.

    Flow v, capacity c and saturation flow s are one lane's, per hour, and a = min(v, c). Red r and overflow delay d2
    are in s. Source: our reduction of HCM equations 31-137 to 31-142 for random arrivals.
    """
    arriving = np.minimum(flow, capacity)
    unused = np.maximum(1 - arriving * green / (capacity * cycle), 1e-9)
    stopped = arriving * np.maximum(cycle - green - BRAKING_S, 0) / unused
    return np.asarray((stopped + capacity * overflow_delay) / 3600)


def give_way_queue(flow: Floats, capacity: Floats, period: Floats) -> Floats:
    """The 95th percentile queue in vehicles: Q = (c T / 4) (X - 1 + sqrt((X - 1)^2 + 24 X / (c T))).

    c is one lane's capacity per hour, X its flow over c, and T the period in hours. Source: HCM chapters 20 and 22.
    """
    x, served = flow / capacity, capacity * period / 3600
    return np.asarray(served / 4 * (x - 1 + np.sqrt((x - 1) ** 2 + 24 * x / served)))


def level_of_service(delay: Floats, signalled: Flags, overloaded: Flags | bool = False) -> NDArray[np.object_]:
    """A to F by delay in s, as in HCM chapters 19 and 20. A lane group that is `overloaded` is F whatever its delay."""
    level = np.where(signalled, np.searchsorted(SIGNAL_LOS_S, delay), np.searchsorted(UNSIGNALLED_LOS_S, delay))
    return np.array(list("ABCDEF"), object)[np.where(overloaded, 5, level)]
