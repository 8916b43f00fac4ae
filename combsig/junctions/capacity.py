"""Capacities per hour of turns that give way, from the Highway Capacity Manual."""

import math

import numpy as np

from combsig.compiled import Floats, Ints, kernel

LEAST_YIELDING_CAPACITY = 10.0  # keeps delay finite however heavy the conflicting flow
OPPOSED_CRITICAL_GAP_S, OPPOSED_FOLLOW_UP_S = 4.5, 2.5
SNEAKERS = 2.0  # turners that clear at the end of each green
THROUGH_CAR_EQUIVALENTS = {"ahead": 1.0, "offside": 1.05, "nearside": 1.18}

# The order of right of way at a priority junction.
FREE, MAJOR_OFFSIDE, MINOR_NEARSIDE, MINOR_AHEAD, MINOR_OFFSIDE = range(5)

# By rank, then by 1, 2 or 3 lanes each way on the major road.
_CRITICAL_GAP_S = np.array([[4.1, 4.1, 5.3], [4.1, 4.1, 5.3], [6.2, 6.9, 7.1], [6.5, 6.5, 6.5], [7.1, 7.5, 6.4]])
_FOLLOW_UP_S = np.array([[2.2, 2.2, 3.1], [2.2, 2.2, 3.1], [3.3, 3.3, 3.9], [4.0, 4.0, 4.0], [3.5, 3.5, 3.8]])


def turning_sat_flow(through_sat_flow: float, movement: str) -> float:
    """What lanes discharge when all their traffic makes a protected `ahead`, `offside` or `nearside` movement."""
    return through_sat_flow / THROUGH_CAR_EQUIVALENTS[movement]


def standard_gaps(rank: Ints, major_lanes: Floats, three_arms: Ints, heavy_share: float) -> tuple[Floats, Floats]:
    """Critical gaps and follow-up times at a priority junction, in seconds."""
    column = np.clip(np.round(major_lanes), 1, 3).astype(np.int64) - 1
    critical = _CRITICAL_GAP_S[rank, column] + heavy_share * np.where(column > 0, 2.0, 1.0)
    follow_up = _FOLLOW_UP_S[rank, column] + heavy_share * np.where(column > 0, 1.0, 0.9)
    return critical - 0.7 * (rank == MINOR_OFFSIDE) * three_arms, follow_up


@kernel
def gap_capacity(conflicting: float, critical_gap: float, follow_up: float) -> float:
    """How many drivers an hour find a gap in a random stream."""
    rate = max(conflicting, 1e-9) / 3600.0
    return -3600.0 * rate * math.exp(-rate * critical_gap) / math.expm1(-rate * follow_up)


@kernel
def clearing_time(flow: float, sat_flow: float, red: float) -> float:
    """Seconds of green that the queue from one red takes to clear."""
    return flow * red / (sat_flow - flow) if flow < sat_flow else math.inf


@kernel
def opposed_capacity(unblocked_green: float, gap_rate: float, sneakers: float, cycle: float) -> float:
    """The capacity of a turn across oncoming traffic: gaps once the oncoming queue has gone, and the sneakers."""
    return (unblocked_green * gap_rate + 3600.0 * sneakers) / cycle


@kernel
def roundabout_lane_capacity(circulating: float, entry_lanes: float, circulating_lanes: float, inner: bool) -> float:
    """The capacity of one entry lane. `inner` is any lane but the kerbside one."""
    if circulating_lanes < 1.5:
        most, decay = (1380.0, 0.00102) if entry_lanes < 1.5 else (1420.0, 0.00091)
    else:
        most, decay = (1350.0, 0.00092) if inner else (1420.0, 0.00085)
    return most * math.exp(-decay * circulating)
