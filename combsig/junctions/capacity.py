"""Capacity per hour: the formulas for turns that give way, and every lane group's capacity at given flows and greens.

Flows are per hour and times are in seconds. HCM is the Highway Capacity Manual, 7th edition.
"""

import math

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records
from combsig.junctions.records import Junctions
from combsig.kernels import inlined, kernel

LEAST_YIELDING_CAPACITY = 10.0  # keeps delay finite however heavy the conflicting flow
OPPOSED_CRITICAL_GAP_S, OPPOSED_FOLLOW_UP_S = 4.5, 2.5
SNEAKERS = 2.0  # turners that clear at the end of each green
THROUGH_CAR_EQUIVALENTS = {"ahead": 1.0, "offside": 1.05, "nearside": 1.18}

# The order of right of way at a priority junction.
FREE, MAJOR_OFFSIDE, MINOR_NEARSIDE, MINOR_AHEAD, MINOR_OFFSIDE = range(5)

# By rank, then by 1, 2 or 3 lanes each way on the major road.
_CRITICAL_GAP_S = np.array([[4.1, 4.1, 5.3], [4.1, 4.1, 5.3], [6.2, 6.9, 7.1], [6.5, 6.5, 6.5], [7.1, 7.5, 6.4]])
_FOLLOW_UP_S = np.array([[2.2, 2.2, 3.1], [2.2, 2.2, 3.1], [3.3, 3.3, 3.9], [4.0, 4.0, 4.0], [3.5, 3.5, 3.8]])


LEAST_CAPACITY = 1e-6  # for a stage with no green at all
# Below this flow, a shared lane's mix of turns fades into an even one: an empty lane has no mix of its own.
THIN_FLOW = 10.0


def turning_sat_flow(through_sat_flow: float, movement: str) -> float:
    """What lanes discharge per hour when all their traffic makes one protected movement: s = s_ahead / E.

    E is 1 `ahead`, 1.05 `offside` and 1.18 `nearside`. Source: HCM chapter 19.
    """
    return through_sat_flow / THROUGH_CAR_EQUIVALENTS[movement]


def standard_gaps(rank: Ints, major_lanes: Floats, three_arms: Flags, heavy_share: float) -> tuple[Floats, Floats]:
    """Critical gaps and follow-up times at a priority junction in s: each is its base value + a h.

    h is the share of heavy vehicles. a is 1 and 0.9 s, or 2 and 1 s on a wider major road. At a T, the minor offside
    turn's critical gap is 0.7 s less. Source: HCM chapter 20.
    """
    column = np.clip(np.round(major_lanes), 1, 3).astype(np.int64) - 1
    critical = _CRITICAL_GAP_S[rank, column] + heavy_share * np.where(column > 0, 2.0, 1.0)
    follow_up = _FOLLOW_UP_S[rank, column] + heavy_share * np.where(column > 0, 1.0, 0.9)
    return critical - 0.7 * (rank == MINOR_OFFSIDE) * three_arms, follow_up


@kernel
def gap_capacity(conflicting: float, critical_gap: float, follow_up: float) -> float:
    """How many drivers an hour find a gap in a random stream: c = vc exp(-vc tc / 3600) / (1 - exp(-vc tf / 3600)).

    vc is the conflicting flow per hour, tc the critical gap and tf the follow-up time, in s. Source: HCM chapter 20.
    """
    rate = max(conflicting, 1e-9) / 3600.0
    return -3600.0 * rate * math.exp(-rate * critical_gap) / math.expm1(-rate * follow_up)


@kernel
def clearing_time(flow: float, sat_flow: float, red: float) -> float:
    """Seconds of green that the queue from a red of r s takes to clear: gs = v r / (s - v).

    Flow v and saturation flow s are per hour. Source: HCM chapter 31.
    """
    return flow * red / (sat_flow - flow) if flow < sat_flow else math.inf


@kernel
def opposed_capacity(unblocked_green: float, gap_rate: float, sneakers: float, cycle: float) -> float:
    """The capacity per hour of a turn across oncoming traffic: c = (gu sp + 3600 n) / C.

    gu is the green in s after the oncoming queue has gone, sp the rate per hour at which gaps are then taken, n the
    sneakers of each cycle, and C the cycle in s. Source: HCM chapters 19 and 31.
    """
    return (unblocked_green * gap_rate + 3600.0 * sneakers) / cycle


@kernel
def roundabout_lane_capacity(circulating: float, entry_lanes: float, circulating_lanes: float, inner: bool) -> float:
    """The capacity per hour of one entry lane: c = A exp(-B vc), with vc the circulating flow per hour.

    A and B go by the lanes; `inner` is any lane but the kerbside one. Source: HCM chapter 22.
    """
    if circulating_lanes < 1.5:
        most, decay = (1380.0, 0.00102) if entry_lanes < 1.5 else (1420.0, 0.00091)
    else:
        most, decay = (1350.0, 0.00092) if inner else (1420.0, 0.00085)
    return most * math.exp(-decay * circulating)


@inlined
def green_time(stages: Records, served: int) -> float:
    """Effective green over a set of a signal's stages, with the lost time between consecutive ones."""
    total, count = 0.0, len(stages)
    for k in range(count):
        if served >> k & 1:
            total += stages[k]["green"]
            if count > 1 and served >> (k + 1 if k + 1 < count else 0) & 1:
                total += stages[k]["lost_time"]
    return total


@inlined
def _find_gaps(movement: Records, conflicts: Records, load: Floats) -> None:
    """Set the rate at which a turn that gives way finds gaps, unless its conflicting flow is as it was."""
    conflicting, lanes = 0.0, movement["lanes"]
    for c in range(movement["first_conflict"], movement["last_conflict"]):
        conflicting += conflicts[c]["weight"] * load[conflicts[c]["element"]]
    if conflicting == movement["conflicting"] and movement["gap_rate"] > 0.0:
        return
    if movement["circulating_lanes"] > 0 and not movement["stages"]:
        rate = 0.0
        for lane in range(max(round(lanes), 1)):
            rate += roundabout_lane_capacity(conflicting, lanes, movement["circulating_lanes"], lane > 0)
    else:
        rate = lanes * gap_capacity(conflicting, movement["critical_gap"], movement["follow_up"])
    movement["conflicting"], movement["gap_rate"] = conflicting, rate


@inlined
def mix_turns(group: Records, movements: Records, load: Floats) -> None:
    """Set each turn's share of its group's flow."""
    first, last = group["first_movement"], group["last_movement"]
    flow = 0.0
    for m in range(first, last):
        flow += max(load[movements[m]["element"]], 0.0) * movements[m]["part"]
    padding = max(THIN_FLOW - flow, 0.0)
    for m in range(first, last):
        own = max(load[movements[m]["element"]], 0.0) * movements[m]["part"]
        movements[m]["share"] = (own + padding / (last - first)) / (flow + padding)


@kernel
def read_flows(junctions: Junctions, groups: Ints, load: Floats) -> None:
    """Set what depends on the flows alone, whatever the greens: each turn's share of its lanes, and its gaps."""
    movements = junctions.movements
    for g in groups:
        group = junctions.groups[g]
        mix_turns(group, movements, load)
        for m in range(group["first_movement"], group["last_movement"]):
            movement = movements[m]
            if movement["yields"] if movement["stages"] else movement["rank"] != FREE:
                _find_gaps(movement, junctions.conflicts, load)


@inlined
def _serve_opposed(movement: Records, conflicts: Records, stages: Records, cycle: float, load: Floats) -> float:
    """Set the capacity of a turn that gives way during green. Returns its mean discharge rate while it does."""
    protected = green_time(stages, movement["stages"] & ~movement["yields"])
    yielding = movement["green"] - protected
    blocked = 0.0
    for c in range(movement["first_conflict"], movement["last_conflict"]):
        other = conflicts[c]
        if other["stages"]:
            red = cycle - green_time(stages, other["stages"])
            clearing = clearing_time(load[other["queue"]], other["sat_flow"], red)
            together = other["stages"] & movement["yields"]
            head_start = green_time(stages, other["lead"] | together) - green_time(stages, together)
            blocked = max(blocked, clearing - head_start)
    unblocked = max(0.0, yielding - blocked)
    rate = min(movement["gap_rate"], movement["sat_flow"])
    capacity = opposed_capacity(unblocked, rate, movement["sneakers"], cycle)
    capacity += protected * movement["sat_flow"] / cycle
    movement["capacity"] = min(movement["capacity"], capacity)
    return rate * unblocked / max(yielding, 1e-9)  # type: ignore[no-any-return]


@inlined
def share_lanes(group: Records, movements: Records) -> None:
    """Turns that share lanes take turns at the stop line, so the group's capacity is c = sum(v) / sum(v / c)."""
    headway = green = 0.0
    for m in range(group["first_movement"], group["last_movement"]):
        movement = movements[m]
        headway += movement["share"] / movement["capacity"]
        green += movement["share"] * movement["green"]
    group["capacity"], group["green"] = 1.0 / headway, green


@kernel
def serve_signals(junctions: Junctions, which: Ints, load: Floats) -> None:
    """Set capacities at some signals, and how they change with each stage's green. `read_flows` comes first."""
    movements = junctions.movements
    for s in which:
        signal = junctions.signals[s]
        stages, cycle = junctions.stages[signal["first_stage"] : signal["last_stage"]], signal["cycle"]
        for g in range(signal["first_group"], signal["last_group"]):
            group = junctions.groups[g]
            group["cycle"] = cycle
            for m in range(group["first_movement"], group["last_movement"]):
                movement = movements[m]
                movement["green"] = green_time(stages, movement["stages"])
                movement["capacity"] = max(movement["sat_flow"] * movement["green"] / cycle, LEAST_CAPACITY)
                if movement["yields"]:
                    movement["yielding_rate"] = _serve_opposed(movement, junctions.conflicts, stages, cycle, load)
            share_lanes(group, movements)
            for k in range(len(stages)):
                discharge = exposure = 0.0
                for m in range(group["first_movement"], group["last_movement"]):
                    movement = movements[m]
                    if movement["stages"] >> k & 1:
                        rate = movement["yielding_rate"] if movement["yields"] >> k & 1 else movement["sat_flow"]
                        discharge += movement["share"] * rate * (group["capacity"] / movement["capacity"]) ** 2
                        exposure += movement["share"]
                junctions.discharge[g, k], junctions.exposure[g, k] = discharge, exposure


@kernel
def serve_unsignalled(junctions: Junctions, which: Ints, groups: Ints, load: Floats) -> None:
    """Set the capacities of some movements at priority junctions and roundabouts, and then of their `groups`."""
    movements, conflicts = junctions.movements, junctions.conflicts
    for m in which:
        movement = movements[m]
        capacity = movement["sat_flow"] if movement["rank"] == FREE else movement["gap_rate"]
        if movement["rank"] != FREE and not movement["circulating_lanes"] > 0:
            major = ahead = 1.0
            for c in range(movement["first_conflict"], movement["last_conflict"]):
                if conflicts[c]["impedes"] >= 0:
                    other = movements[conflicts[c]["impedes"]]
                    clear = min(max(1.0 - load[other["element"]] * other["part"] / other["capacity"], 0.0), 1.0)
                    capacity *= clear
                    major *= clear if other["rank"] == MAJOR_OFFSIDE else 1.0
                    ahead *= clear if other["rank"] == MINOR_AHEAD else 1.0
            # The two tend to queue together, so p1 p2 becomes 1 / (1 / p1 + 1 / p2 - 1): HCM equation 20-41.
            capacity /= max(1.0 - (1.0 - major) * (1.0 - ahead), 1e-12)
        movement["capacity"] = max(capacity, LEAST_YIELDING_CAPACITY)
    for g in groups:
        share_lanes(junctions.groups[g], movements)
