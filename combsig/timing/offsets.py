"""Offsets for a whole city at once, from the platoons of a few simulated hours.

Annealing simulates every change, which takes too long for hundreds of signals. Here the wait between two signals is
taken to depend only on the difference of their offsets, as in Hillier's combination method, and is tabulated.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats, Ints
from combsig.junctions.records import START_UP_S
from combsig.simulation.engine import Run, Timings
from combsig.simulation.roads import Roads
from combsig.timing.samples import Sample

PLATOONS_LAST_S = 120.0  # of running from one signal to the next
FEWEST_VEHICLES = 10  # in a run, for a platoon to count
GIVING_WAY, ON_RED = 0.5, 0.25  # the shares of a queue's rate of leaving that are left to it then
FULLEST = 0.95  # a queue that never clears is taken to just clear, as offsets still move it in the cycle
SWEEPS, LARGEST_GROUP = 20, 12

Waits = dict[tuple[int, int], Floats]


class PlatoonArrivals(NamedTuple):
    """Each vehicle at each signal: its `move` there, and when it would have come had nothing held it up on the way.

    `source` is the signal that it came from, or -1 if that has no bearing on when it comes.
    """

    move: Ints
    source: Ints
    time: Floats

    @classmethod
    def of(cls, sample: Sample, run: Run, cycles: Floats) -> "PlatoonArrivals":
        steps = np.diff(run.start)
        vehicle = np.arange(len(steps)).repeat(steps)
        move = sample.steps["move"][np.arange(len(vehicle)) + (run.vehicles["first"] - run.start[:-1])[vehicle]]
        ready, left = run.passages["ready"], run.passages["left"]
        at = np.flatnonzero((sample.roads.moves["signal"][move] >= 0) & np.isfinite(left))
        waits, signal = np.r_[0, np.cumsum(np.nan_to_num(left - ready))], sample.roads.moves["signal"][move[at]]
        before, source = np.roll(at, 1), np.roll(signal, 1)
        time = ready[at] - (waits[at] - waits[before + 1])
        follows = (vehicle[before] == vehicle[at]) & (source != signal) & (time - left[before] < PLATOONS_LAST_S)
        follows &= (cycles[source] % cycles[signal] == 0) | (cycles[signal] % cycles[source] == 0)
        return cls(move[at], np.where(follows, source, -1), time)


def waits_between(roads: Roads, plan: Timings, platoons: Sequence[PlatoonArrivals], duration: float) -> Waits:
    """For each signal and one that it feeds: the seconds waited there, by the first's offset less the second's."""
    move, source, time = map(np.concatenate, zip(*platoons, strict=True))
    moves, waits = roads.moves, Waits()
    # Moves that share their lanes and their greens share a queue.
    keys = pd.DataFrame({name: moves[name] for name in ("signal", "low", "stages")})
    queue = np.unique(first := keys.groupby(list(keys)).ngroup().to_numpy(), return_index=True)[1][first][move]
    cycle_at = plan.cycles[moves["signal"][queue]].astype(int)
    for cycle in np.unique(cycle_at).tolist():
        own, runs = cycle_at == cycle, len(platoons) * duration / cycle
        fed = own & (source >= 0)
        pairs, pair = np.unique(queue[fed] * len(plan.cycles) + source[fed], return_inverse=True)
        second = np.floor(time[fed] - plan.offsets[source[fed]]).astype(int) % cycle
        coming = np.bincount(pair * cycle + second, minlength=len(pairs) * cycle).reshape(-1, cycle)
        large = coming.sum(axis=1) >= FEWEST_VEHICLES * len(platoons)
        (queues, sources), coming = np.divmod(pairs[large], len(plan.cycles)), coming[large] / runs
        total = np.bincount(queue[own], minlength=len(moves))[queues] / runs
        coming += (total - coming.sum(axis=1))[:, None] / cycle
        leaving = np.array([_leaving(moves[each], plan) for each in queues]).reshape(-1, cycle)
        leaving *= np.maximum(total / FULLEST / np.maximum(leaving.sum(axis=1), 1e-9), 1)[:, None]
        tables = _queued(coming, leaving) * duration / cycle
        for ends, table in zip(
            zip(sources.tolist(), moves["signal"][queues].tolist(), strict=True), tables, strict=True
        ):
            waits[ends] = waits.get(ends, 0) + table
    return waits


def _leaving(move: np.void, plan: Timings) -> Floats:
    """The vehicles that can cross a stop line in each second of its signal's cycle."""
    own = slice(plan.first[move["signal"]], plan.first[move["signal"] + 1])
    greens, lost, second = plan.greens[own], plan.lost[own], np.arange(int(plan.cycles[move["signal"]])) + 0.5
    splits, stage = greens + lost, np.arange(len(greens))
    share = np.where(move["on_red"] >> stage & 1, ON_RED, np.where(move["yields"] >> stage & 1, GIVING_WAY, 1.0))
    share *= move["stages"] >> stage & 1
    opens = np.cumsum(splits) - splits + np.minimum(START_UP_S, lost / 2)
    now = np.searchsorted(opens, second) - 1
    in_green = (second - opens[now]) % len(second) < greens[now]
    rate = np.where(in_green, share[now], np.minimum(share, np.roll(share, -1))[now])
    return np.asarray(rate * (move["high"] - move["low"]) / move["headway"])


def _queued(coming: Floats, leaving: Floats) -> Floats:
    """The vehicle seconds in each row's queue in a cycle, with its arrivals later by each number of seconds."""
    cycle = coming.shape[1]
    queue, waited = np.zeros((2, *coming.shape))
    for second in range(2 * cycle):  # the first cycle only fills the queue
        queue = np.maximum(queue + coming[:, (second - np.arange(cycle)) % cycle] - leaving[:, [second % cycle]], 0)
        waited += queue * (second >= cycle)
    return np.asarray(waited)


def best_offsets(plan: Timings, waits: Waits, free: Ints, rng: np.random.Generator, *, afresh: bool) -> Timings:
    """Shift groups of `free` signals, each by its best amount. `afresh` first joins them, the closest tied first."""
    if not waits:
        return plan
    offsets, movable = plan.offsets.astype(int), set(free.tolist())
    (source, target), length = np.array(list(waits)).T, np.array([len(table) for table in waits.values()])
    tables, start = np.concatenate(list(waits.values())), np.cumsum(length) - length
    strength = np.array([np.ptp(table) for table in waits.values()]) + 1e-9
    ties = defaultdict[int, list[int]](list)
    for tie, ends in enumerate(waits):
        for signal in ends:
            ties[signal].append(tie)

    def shift(group: list[int], against: list[int] | None = None) -> None:
        inside = np.zeros(len(offsets), int)
        inside[group] = 1
        sign = inside[source] - inside[target]
        cut = np.flatnonzero(sign if against is None else sign * (np.isin(source, against) | np.isin(target, against)))
        apart = (offsets[source] - offsets[target])[cut, None] + sign[cut, None] * np.arange(plan.cycles[group].max())
        offsets[group] += tables[start[cut, None] + apart.astype(int) % length[cut, None]].sum(axis=0).argmin()

    if afresh:
        group_of = {signal: [signal] for signal in ties}
        for tie in np.argsort(-strength):
            one, other = sorted((group_of[source[tie]], group_of[target[tie]]), key=movable.issuperset)
            if one is not other and movable.issuperset(other):
                shift(other, one)
                one += other
                group_of |= dict.fromkeys(other, one)
    for seed in rng.permutation(np.tile(sorted(movable & ties.keys()), SWEEPS)).tolist():
        group = [seed]
        shift(group)
        for _ in range(rng.integers(LARGEST_GROUP)):
            near = [tie for signal in group for tie in ties[signal]]
            tie = near[np.argmax(strength[near] * rng.random(len(near)))]
            group += sorted({int(source[tie]), int(target[tie])} & movable - {*group})
        shift(group)
    return plan._replace(offsets=offsets % plan.cycles)
