"""Several whole plans are annealed side by side, and the poorer drop out as the search goes on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from combsig.arrays import Flags, Floats, Ints, give_back_memory
from combsig.options import PlanSearchOptions
from combsig.simulation.engine import Run, Timings
from combsig.simulation.vehicles import Traffic
from combsig.solver.problem import State
from combsig.timing.annealing import PlanMoves, anneal, merged
from combsig.timing.neighbourhoods import Neighbourhoods
from combsig.timing.offsets import PlatoonArrivals, Waits, best_offsets, waits_between
from combsig.timing.samples import Sample, Sampler
from combsig.workers import Check, Workers

Answer = TypeVar("Answer")

HOT = 0.01  # the first temperature, as a share of the time that is lost at one signal
GROUP_SIZES = (1, 2, 1, 4, 1, 3, 1, 8)  # of the signals that are annealed together, round by round
FEWEST_SAMPLES = 2  # in the first round
MOST_SAMPLES = 6  # in the last
FIRST_MARGIN = 0.15  # a plan that loses this share more than the leader drops out
DECIDED = 0.5  # by this share of the search, the margin has shrunk to nothing
MISJUDGING = 0.65  # the share of days on which drivers take other routes than the model's
REFINEMENTS = 5  # of the offsets that are set from platoons
MEMORY = 0.5  # the weight of earlier rounds in a plan's standing


@dataclass(eq=False)
class Runner:
    """A plan, and its drivers' routes as last found. `behind` is the log of its lost time over the leader's."""

    plan: Timings
    state: State
    rerouted: Traffic
    behind: float = 0.0


class Day(NamedTuple):
    """What makes one sample, the same for every plan. Drivers who keep a `habit` do not reroute.

    `scale` multiplies the demand. With `doubt` the roads are not quite the model's, nor with `misjudging` the routes.
    """

    seed: int
    habit: bool = False
    scale: float = 1.0
    doubt: bool = False
    misjudging: bool = False


class _Hour:
    """A day's traffic under a plan. It travels undriven, as a run is large, and each worker drives it when it must."""

    def __init__(self, sampler: Sampler, traffic: Traffic, day: Day, plan: Timings) -> None:
        self.sampler, self.traffic, self.day, self.plan = sampler, traffic, day, plan
        self._recorded: tuple[Sample, Run] | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Hour, (self.sampler, self.traffic, self.day, self.plan)

    def sample(self) -> Sample:
        return self.sampler.sample(self.traffic, self.day.seed, self.day.scale, doubt=self.day.doubt)

    def driven(self) -> tuple[Sample, Run]:
        sample = self.sample()
        return sample, sample.run(self.sampler.engine(), self.plan)

    def recorded(self) -> tuple[Sample, Run]:
        self._recorded = self._recorded or self.driven()
        return self._recorded


class _Visit(NamedTuple):
    """To a group of signals, to anneal them on a runner's recorded hours."""

    plan: Timings
    hours: list[_Hour]
    blocking: sparse.csr_array
    group: list[int]
    seed: int


class Race:
    """`runners` is always in order, the leader first. `lost_s` is what the leader lost per trip in the last round."""

    def __init__(
        self,
        sampler: Sampler,
        near: Neighbourhoods,
        moves: PlanMoves,
        options: PlanSearchOptions,
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self._sampler, self._near, self._moves = sampler, near, moves
        self._options, self._rng, self._workers = options, rng, workers
        self.runners: list[Runner] = []
        self.rounds = self.tried = 0
        self.lost_s = math.nan

    def seeds(self, count: int) -> list[int]:
        return [int(seed) for seed in self._rng.integers(1 << 62, size=count)]

    def days(self, count: int) -> list[Day]:
        """With the safeguards they are spread evenly over the kinds of driver, and from an ordinary hour to a busy."""
        options, rng, seeds = self._options, self._rng, self.seeds(count)
        if not options["safeguards"]:
            return [Day(seed) for seed in seeds]
        habit, busy, judgement = ((rng.permutation(count) + rng.random()) / count for _ in range(3))
        scales = 1 + options["headroom"] * busy**3  # most hours are near the ordinary
        kinds = zip(seeds, habit < options["habit"], scales, judgement < MISJUDGING, strict=True)
        return [Day(seed, keeps, scale, doubt=True, misjudging=errs) for seed, keeps, scale, errs in kinds]

    def outcomes(self, runner: Runner, days: list[Day]) -> tuple[Floats, Flags]:
        """For each day, the seconds that a trip loses, and whether the roads lock."""
        lost, locked = zip(*self._each(_outcome, runner, days), strict=True)
        return np.array(lost), np.array(locked)

    def line_up(self, free: Ints, duration: float, has_time: Callable[[], bool]) -> None:
        """Give each plan offsets from its platoons, refine those of the best, and let that one run alone.

        The first plan is always tried, as nothing else gains so much so soon.
        """
        days, least = self.days(FEWEST_SAMPLES), math.inf
        give_back_memory()  # a large city's peak comes next

        def traced(runner: Runner) -> tuple[float, Waits]:
            lost, platoons = zip(*self._each(_traced, runner, days), strict=True)
            return float(np.mean(lost)), waits_between(self._sampler.layout.roads, runner.plan, platoons, duration)

        def attempt(runner: Runner, waits: Waits, *, afresh: bool) -> Waits:
            nonlocal least
            runner = replace(runner, plan=best_offsets(runner.plan, waits, free, self._rng, afresh=afresh))
            (lost, waits), self.tried = traced(runner), self.tried + 1
            if lost < least:
                least, self.runners = lost, [runner]
            return waits

        pooled: Waits = {}
        for runner in list(self.runners):
            if self.tried and not has_time():
                return
            lost, waits = traced(runner)
            if lost < least:  # offsets that the model came with may be better than these
                least, self.runners, pooled = lost, [runner], waits
            leader, waits = self.runners[0], attempt(runner, waits, afresh=True)
            pooled = pooled if self.runners[0] is leader else waits
        for _ in range(REFINEMENTS):
            if has_time():
                # New offsets reshape the platoons. Adding up what each attempt saw keeps them from swinging to and fro.
                waits = attempt(self.runners[0], pooled, afresh=False)
                pooled |= {ends: table + pooled.get(ends, 0) for ends, table in waits.items()}

    def run_round(self, done: float, time_left: Callable[[], float], effort: float = 1.0) -> None:
        """Rank the plans on new samples, then visit every signal of those that stay. `done` runs from 0 to 1."""
        days = self.days(round(effort * (FEWEST_SAMPLES + done**2 * (MOST_SAMPLES - FEWEST_SAMPLES))))
        hours = {runner: [self._hour(runner, day) for day in days] for runner in self.runners}
        every_hour = [hour for own in hours.values() for hour in own]
        shared = [*self._shared(self.runners), *every_hour]
        answers = partial(self._workers.answers, shared=shared, time_left=time_left)
        self._rank(np.reshape(list(answers(_lost, every_hour)), (-1, len(days))), done)
        blocked = list(answers(partial(_blocking, self._near), [hours[runner] for runner in self.runners]))
        blocking = dict(zip(self.runners, blocked, strict=True))
        shared += blocked
        visit = partial(_visit, self._near, self._moves, HOT * (1 - done) ** 2 / len(self._near.signals))
        for wave in self._near.waves(GROUP_SIZES[self.rounds % len(GROUP_SIZES)], self._rng):
            places = [(runner, group) for runner in self.runners for group in wave]
            visits = [_Visit(each.plan, hours[each], blocking[each], group, *self.seeds(1)) for each, group in places]
            for (runner, group), (plan, tried) in zip(places, answers(visit, visits), strict=True):
                runner.plan, self.tried = merged(runner.plan, plan, group), self.tried + tried
        self.rounds += 1

    def _rank(self, lost: Floats, done: float) -> None:
        now, memory = np.log(np.maximum(lost, 1e-3)).mean(axis=1), MEMORY * (self.rounds > 1)
        standing = memory * np.array([runner.behind for runner in self.runners]) + (1 - memory) * now
        for runner, behind in zip(self.runners, standing - standing.min(), strict=True):
            runner.behind = behind
        # Before any annealing, a plan may lag for its offsets alone.
        margin = FIRST_MARGIN * (max(1 - done / DECIDED, 0) ** 2 if self.rounds else 3)
        self.runners = sorted((each for each in self.runners if each.behind <= margin), key=lambda each: each.behind)
        self.runners, self.lost_s = self.runners[: None if margin else 1], float(lost[standing.argmin()].mean())

    def _hour(self, runner: Runner, day: Day) -> _Hour:
        traffic, others = self._sampler.habit if day.habit else runner.rerouted, self._sampler.misjudged
        traffic = others[day.seed % len(others)] if day.misjudging and others else traffic
        return _Hour(self._sampler, traffic, day, runner.plan)

    def _shared(self, runners: Sequence[Runner]) -> list[object]:
        sampler = self._sampler
        fixed = [sampler.ways, sampler.layout, sampler.habit, sampler, self._near, self._moves]
        return [*fixed, *sampler.misjudged, *(runner.rerouted for runner in runners)]

    def _each(self, work: Callable[[_Hour, Check], Answer], runner: Runner, days: list[Day]) -> list[Answer]:
        hours = [self._hour(runner, day) for day in days]
        return list(self._workers.answers(work, hours, self._shared([*self.runners, runner])))


def _outcome(hour: _Hour, _: Check) -> tuple[float, bool]:
    sample, engine = hour.sample(), hour.sampler.engine()
    return sample.per_trip(sample.waited(engine, hour.plan)), engine.has_locked


def _traced(hour: _Hour, _: Check) -> tuple[float, PlatoonArrivals]:
    sample, run = hour.driven()
    return math.log(max(sample.per_trip(run.waited), 1e-3)), PlatoonArrivals.of(sample, run, hour.plan.cycles)


def _lost(hour: _Hour, check: Check) -> float:
    check()
    sample, run = hour.recorded()
    return sample.per_trip(run.waited)


def _blocking(near: Neighbourhoods, hours: list[_Hour], _: Check) -> sparse.csr_array:
    return near.blocking([hour.recorded()[1] for hour in hours])


def _visit(
    near: Neighbourhoods, moves: PlanMoves, temperature: float, visit: _Visit, check: Check
) -> tuple[Timings, int]:
    where = near.around(visit.group, visit.blocking)
    own, rng = [hour.recorded() for hour in visit.hours], np.random.default_rng(visit.seed)
    samples = [sample.within(run, where.links, where.moves) for sample, run in own]
    # Each day counts alike, or a busy one would decide alone.
    weights = np.array([1 / max(run.waited, 1.0) for _, run in own]) / len(own)

    def neighbour(plan: Timings) -> Timings | None:
        check()
        return moves.neighbour(plan, visit.group, rng)

    return anneal(visit.plan, neighbour, samples, weights, temperature, visit.hours[0].sampler.engine(), rng)
