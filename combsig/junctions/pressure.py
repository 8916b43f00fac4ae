"""The `min-delay` and `p0` policies: green passes between stages until their pressures are equal."""

from typing import NamedTuple

from combsig.compiled import Floats, Ints, Records, kernel
from combsig.junctions.delay import group_delay
from combsig.junctions.records import Junctions
from combsig.junctions.service import LEAST_CAPACITY

SETTLED_S = 1e-8
NUDGE_S = 1e-3  # for the slope of delay by green
LEAST_FLOW = 1e-6  # so that an empty signal still has one best split
MOST_ROUNDS = 40


class Swap(NamedTuple):
    """Green that passes to stage `taker` from stage `giver` at a signal."""

    signal: int
    taker: int
    giver: int
    least_delay: bool


@kernel
def _pull(junctions: Junctions, swap: Swap, seconds: float, load: Floats) -> float:
    """The taker's pressure less the giver's, once `seconds` have passed between them."""
    signal, total = junctions.signals[swap.signal], 0.0
    for g in range(signal["first_group"], signal["last_group"]):
        gain = (junctions.discharge[g, swap.taker] - junctions.discharge[g, swap.giver]) / signal["cycle"]
        longer = junctions.exposure[g, swap.taker] - junctions.exposure[g, swap.giver]
        if gain == 0.0 and longer == 0.0:
            continue
        group = junctions.groups[g]
        flow, green = max(load[group["element"]], LEAST_FLOW), group["green"] + longer * seconds
        capacity = max(group["capacity"] + gain * seconds, LEAST_CAPACITY + abs(gain) * NUDGE_S)
        if swap.least_delay:
            before = group_delay(group, flow, capacity - gain * NUDGE_S, green - longer * NUDGE_S)[0]
            after = group_delay(group, flow, capacity + gain * NUDGE_S, green + longer * NUDGE_S)[0]
            total += flow * (before - after)
        else:
            total += gain * group_delay(group, flow, capacity, green)[0]
    return total


@kernel
def _balance(junctions: Junctions, swap: Swap, stages: Records, load: Floats) -> float:
    """How many seconds the taker should have from the giver, or the reverse: a secant search within a bracket."""
    taker, giver = stages[swap.taker], stages[swap.giver]
    last, last_pull = 0.0, _pull(junctions, swap, 0.0, load)
    if last_pull > 0.0:
        sign, far = 1.0, min(taker["max_green"] - taker["green"], giver["green"] - giver["min_green"])
    else:
        sign, far = -1.0, min(giver["max_green"] - giver["green"], taker["green"] - taker["min_green"])
    if far <= 0.0 or last_pull == 0.0:
        return 0.0
    near, guess, last_pull, bracketed = 0.0, min(far, 0.5), abs(last_pull), False
    for attempt in range(80):
        pull = sign * _pull(junctions, swap, sign * guess, load)
        if pull > 0.0:
            near = guess
        else:
            far, bracketed = guess, True
        following = guess - pull * (guess - last) / (pull - last_pull)
        if not near <= following <= far or attempt % 6 == 5:
            following = 0.5 * (near + far) if bracketed else far
        if abs(following - guess) < 0.1 * SETTLED_S:
            return sign * following
        last, last_pull, guess = guess, pull, following
    return sign * guess


@kernel
def split_by_pressure(junctions: Junctions, which: Ints, load: Floats, least_delay: bool) -> None:
    """Set the greens of some signals by the pressure of `min-delay`, or else by that of `p0`."""
    for s in which:
        signal = junctions.signals[s]
        stages = junctions.stages[signal["first_stage"] : signal["last_stage"]]
        for _ in range(MOST_ROUNDS if len(stages) > 2 else 1):
            moved = 0.0
            for taker in range(len(stages)):
                for giver in range(taker):
                    seconds = _balance(junctions, Swap(s, taker, giver, least_delay), stages, load)
                    stages[taker]["green"] += seconds
                    stages[giver]["green"] -= seconds
                    moved = max(moved, abs(seconds))
                    for g in range(signal["first_group"], signal["last_group"]):
                        group, discharge, exposure = junctions.groups[g], junctions.discharge[g], junctions.exposure[g]
                        group["capacity"] += seconds * (discharge[taker] - discharge[giver]) / signal["cycle"]
                        group["green"] += seconds * (exposure[taker] - exposure[giver])
            if moved < SETTLED_S:
                break
