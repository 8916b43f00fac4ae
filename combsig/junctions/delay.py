"""Seconds per vehicle on a link and at a junction. Each formula also gives its slope by flow.

Flows and capacities are per hour, times are seconds, and `share` is effective green over the cycle.
"""

import math
from typing import Literal, get_args

from combsig.arrays import Records
from combsig.kernels import kernel

DelayFormula = Literal["webster", "hcm"]
SIGNAL_FORMULAS = get_args(DelayFormula)
# A lane group's `formula`: at a signal, a position among those names.
WEBSTER_SIGNAL, HCM_SIGNAL = range(2)
GIVE_WAY, ROUNDABOUT = -1, -2

WEBSTER_FACTOR = 0.9  # stands in for the third term of Webster's formula
STOPPING_S = 5.0  # braking to a give-way line and pulling away


@kernel
def congestion(flow: float, capacity: float, power: float) -> tuple[float, float]:
    """The BPR term (flow / capacity) ** power."""
    x = flow / capacity
    if power == 4.0:
        cube = x * x * x
        return cube * x, 4.0 * cube / capacity
    if x > 1e-9:
        value = x**power
        return value, power * value / flow
    # A power under one has no finite slope at zero flow.
    return max(x, 0.0) ** power, power * 1e-9 ** (power - 1.0) / capacity


@kernel
def uniform_delay(flow: float, capacity: float, share: float, cycle: float) -> tuple[float, float]:
    """The wait of evenly spaced arrivals: Webster's first term, and the HCM's d1."""
    red = 1.0 - share
    if flow >= capacity or red <= 0.0:
        return 0.5 * cycle * max(red, 0.0), 0.0
    unused = 1.0 - share * flow / capacity
    delay = 0.5 * cycle * red * red / unused
    return delay, delay * share / (capacity * unused)


@kernel
def webster_delay(flow: float, capacity: float, share: float, cycle: float, period: float) -> tuple[float, float]:
    """Webster's two terms. Past its knee the random term follows its tangent, so it has no pole."""
    uniform, uniform_slope = uniform_delay(flow, capacity, share, cycle)
    rate, x = capacity / 3600.0, flow / capacity
    below = min(x, max(0.0, 1.0 - 1.0 / math.sqrt(rate * period)))
    steepness = 0.5 / (rate * (1.0 - below) ** 2)
    random = steepness * (below * (1.0 - below) + x - below)
    return WEBSTER_FACTOR * (uniform + random), WEBSTER_FACTOR * (uniform_slope + steepness / capacity)


@kernel
def overflow_delay(flow: float, capacity: float, period: float, randomness: float) -> tuple[float, float]:
    """The HCM's d2. `randomness` is its k x I."""
    x, spread = flow / capacity, 8.0 * randomness * 3600.0 / (capacity * period)
    root = math.sqrt((x - 1.0) ** 2 + spread * max(x, 0.0))
    slope = 1.0 + (x - 1.0 + 0.5 * spread) / max(root, 1e-12)
    return 0.25 * period * (x - 1.0 + root), 0.25 * period * slope / capacity


@kernel
def group_delay(group: Records, flow: float, capacity: float, green: float) -> tuple[float, float]:
    """A lane group's delay by the formula of its kind of junction, at the given capacity and green."""
    if group["formula"] == WEBSTER_SIGNAL:
        return webster_delay(flow, capacity, green / group["cycle"], group["cycle"], group["period"])
    # Without a signal each lane is a queue of its own, and lanes are taken to be equally used.
    queues = 1.0 if group["formula"] == HCM_SIGNAL else group["lanes"]
    delay, slope = overflow_delay(flow, capacity, group["period"], group["randomness"] * queues)
    if group["formula"] == HCM_SIGNAL:
        uniform, uniform_slope = uniform_delay(flow, capacity, green / group["cycle"], group["cycle"])
        return delay + uniform, slope + uniform_slope
    delay += 3600.0 * queues / capacity
    if group["formula"] == GIVE_WAY or flow >= capacity:
        return delay + STOPPING_S, slope
    return delay + STOPPING_S * flow / capacity, slope + STOPPING_S / capacity
