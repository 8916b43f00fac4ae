"""Annealing the offsets, greens and cycles of a few signals, in whole seconds, against the simulation."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from combsig.arrays import Floats, Ints
from combsig.network.layout import Network
from combsig.results.signal_plan import apportioned, split_limits
from combsig.simulation.engine import Engine, Timings
from combsig.timing.neighbourhoods import Neighbourhoods
from combsig.timing.plans import adjustable
from combsig.timing.samples import Sample

MOVES = 24  # tried on each visit to a group of signals
BENEFIT_OF_DOUBT = 0.01  # the share of the cost by which one sample may mislead
GREEN_STEPS, CYCLE_STEPS = (1, 1, 2, 2, 3, 4, 6, 9), (2, 5, 10, 20)  # s


class PlanMoves:
    """The changes that keep a plan within its limits. A stage's *split* is its green and its lost time."""

    def __init__(self, network: Network, today: Timings, near: Neighbourhoods, cycles: tuple[int, int] | None) -> None:
        """Only if `cycles` gives limits may a group of signals take a cycle of its own."""
        self._near, self._cycles = near, cycles
        held = ~adjustable(network.junctions)[network.junctions.stages["signal"]]
        self._least, self._most = np.empty((2, len(held)))
        self._least[network.signals.stage_at], self._most[network.signals.stage_at] = split_limits(network.model.stages)
        held |= network.junctions.stages["max_green"] <= network.junctions.stages["min_green"]
        held |= self._most < self._least
        self._least[held] = self._most[held] = np.round(today.greens + today.lost)[held]

    def neighbour(self, plan: Timings, signals: list[int], rng: np.random.Generator) -> Timings | None:
        """A plan that differs at some of these signals, or None if the change drawn cannot be made."""
        other, kind, signal = _copy(plan), rng.random(), int(rng.choice(signals))
        if len(signals) > 1 and kind < 0.7:
            among = set(signals)
            group = self._near.grown(signal, int(rng.integers(2, 2 * len(signals) + 1)), among, rng)
            if self._cycles and kind < 0.2:
                return self._new_cycle(other, group, rng)
            return _shift(other, group, rng)
        if self._cycles and kind > 0.9:
            return self._new_cycle(other, [signal], rng)
        return _shift(other, [signal], rng) if rng.random() < 0.4 else self._move_green(other, signal, rng)

    def _move_green(self, plan: Timings, signal: int, rng: np.random.Generator) -> Timings | None:
        own = np.arange(plan.first[signal], plan.first[signal + 1])
        splits = np.round(plan.greens[own] + plan.lost[own])
        givers = np.flatnonzero(splits > self._least[own])
        if not len(givers):
            return None
        giver = rng.choice(givers)
        takers = np.flatnonzero((splits < self._most[own]) & (own != own[giver]))
        if not len(takers):
            return None
        taker = rng.choice(takers)
        spare = min(splits[giver] - self._least[own[giver]], self._most[own[taker]] - splits[taker])
        seconds = min(rng.choice(GREEN_STEPS), spare)
        plan.greens[own[giver]] -= seconds
        plan.greens[own[taker]] += seconds
        # The stages between the two move. Half the time they stay, and all the others move instead.
        if rng.random() < 0.5:
            plan.offsets[signal] += seconds if giver < taker else -seconds
        plan.offsets[signal] %= plan.cycles[signal]
        return plan

    def _new_cycle(self, plan: Timings, group: list[int], rng: np.random.Generator) -> Timings | None:
        """One cycle for the group: a neighbour's, so as to run with it, or half or twice that, or a nearby one."""
        assert self._cycles
        cycle = plan.cycles[rng.choice(self._near.near(int(rng.choice(group))))]
        cycle = rng.choice(
            [cycle, cycle, 2 * cycle, cycle // 2, *(cycle + rng.choice([-1, 1], 2) * rng.choice(CYCLE_STEPS, 2))]
        )
        if not self._cycles[0] <= cycle <= self._cycles[1] or (plan.cycles[group] == cycle).all():
            return None
        return self.at_cycle(plan, group, cycle)

    def at_cycle(self, plan: Timings, signals: Sequence[int] | Ints, cycle: float | Floats) -> Timings:
        """The plan with these signals at a cycle, or as near to it as their limits allow, and within those limits."""
        plan = _copy(plan)
        for signal, wanted in zip(signals, np.broadcast_to(cycle, len(signals)), strict=True):
            own = slice(plan.first[signal], plan.first[signal + 1])
            least, most = self._least[own], self._most[own]
            total = int(np.clip(wanted, least.sum(), most.sum()))
            splits, weight = plan.greens[own] + plan.lost[own], np.maximum(plan.greens[own], 1)
            for _ in range(len(least) + 1):
                splits = np.clip(splits, least, most)
                free = weight * (splits < most if total > splits.sum() else splits > least)
                splits = splits + (total - splits.sum()) * free / max(free.sum(), 1e-9)
            whole = apportioned(splits.tolist(), total, least.astype(int).tolist(), most.tolist())
            plan.greens[own], plan.cycles[signal] = np.array(whole) - plan.lost[own], total
            plan.offsets[signal] %= total
        return plan


def _copy(plan: Timings) -> Timings:
    return plan._replace(greens=plan.greens.copy(), cycles=plan.cycles.copy(), offsets=plan.offsets.copy())


def _shift(plan: Timings, group: list[int], rng: np.random.Generator) -> Timings:
    """Steps of every size from a second to half a cycle are as likely, on a scale of ratios."""
    seconds = rng.choice([-1, 1]) * round(max(plan.cycles[group].max() / 2, 1) ** math.sqrt(rng.random()))
    plan.offsets[group] = (plan.offsets[group] + seconds) % plan.cycles[group]
    return plan


def merged(plan: Timings, other: Timings, signals: list[int] | Ints) -> Timings:
    """The plan, with some signals as in another."""
    plan = _copy(plan)
    stages = np.isin(np.arange(len(plan.cycles)), signals).repeat(np.diff(plan.first))
    plan.greens[stages] = other.greens[stages]
    plan.cycles[signals], plan.offsets[signals] = other.cycles[signals], other.offsets[signals]
    return plan


def anneal(
    plan: Timings,
    neighbour: Callable[[Timings], Timings | None],
    samples: list[Sample],
    weights: Floats,
    temperature: float,
    engine: Engine,
    rng: np.random.Generator,
) -> tuple[Timings, int]:
    """The plan that Metropolis's test leads to, and how many were tried. Its cost is the samples' weighted waiting.

    A plan is dropped as soon as the first samples show it to be clearly worse, which most are.
    """
    costs, tried = weights * [sample.waited(engine, plan) for sample in samples], 0
    for _ in range(MOVES):
        if (other := neighbour(plan)) is None:
            continue
        tried, allowed = tried + 1, -temperature * math.log1p(-rng.random())
        theirs, order = costs.copy(), rng.permutation(len(samples))
        for done, k in enumerate(order, 1):
            theirs[k] = weights[k] * samples[k].waited(engine, other)
            rise = (theirs.sum() - costs.sum()) * len(samples) / done
            if rise > allowed + BENEFIT_OF_DOUBT * costs.sum() * math.sqrt(1 / done - 1 / len(samples)):
                break
        else:
            plan, costs = other, theirs
    return plan, tried
