"""The lights that a corridor's traffic is shown, and the widest band of time that passes them all on green."""

from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from combsig.model.labels import as_labels
from combsig.model.own_plan import guessed_signals
from combsig.results.corridors import Direction, StopLine
from combsig.results.result import Result
from combsig.results.signal_plan import SignalPlan, StageTiming, rounding_warnings
from combsig.wording import counted, listing

Colour = Literal["green", "giving way", "amber", "red"]
NARROWEST_S = 1.0  # anything less is no band
USEFUL_S = 5.0  # the least that is shown of a band for part of the way


class Lights(NamedTuple):
    """What a turn is shown: a start on the common clock, a colour and its seconds, in each cycle."""

    cycle: int
    shown: list[tuple[int, Colour, int]]

    @property
    def greens(self) -> list[tuple[int, int]]:
        return [(start, seconds) for start, colour, seconds in self.shown if colour in ("green", "giving way")]

    @property
    def ever_stops(self) -> bool:
        return sum(seconds for _, seconds in self.greens) < self.cycle


class GreenBand(NamedTuple):
    """It leaves the first stop line at `start` and every `cycle` after. `cycle` is 0 if the signals share none."""

    start: float
    width: float
    cycle: int


def turn_lights(
    timing: StageTiming, stages: Collection[int], yields: Collection[int], *, effective: bool = False
) -> list[tuple[Colour, int]]:
    """The colours that a turn sees from the start of the first stage, each with its seconds.

    One that runs in the next stage too keeps its green between them. `effective` gives its effective green, and red.
    """
    count, each_second = len(timing.greens), list[Colour]()
    parts = (timing.greens, [0] * count, timing.lost) if effective else (timing.displayed, timing.amber, timing.all_red)
    for k in range(count):
        green: Colour = "giving way" if k in yields else "green"
        before, after = (k - 1) % count, (k + 1) % count
        colours: list[Colour] = [green, "amber", "red"] if k in stages else ["red", "red", "red"]
        if k in stages and after in stages and count > 1:
            colours[1] = colours[2] = "giving way" if after in yields else green
        elif before in stages and not timing.amber[before] and not timing.displayed[k]:
            colours[1] = "amber"  # an import from SUMO may make a stage of an intergreen
        for colour, seconds in zip(colours, parts, strict=True):
            each_second += [colour] * seconds[k]
    return [(colour, len(list(run))) for colour, run in groupby(each_second)]


def lights_at(stop: StopLine, plan: SignalPlan) -> Lights:
    """In the run's plan."""
    shown = turn_lights(plan.new, plan.positions(stop.stage), plan.positions(stop.yields))
    starts = accumulate((seconds for _, seconds in shown), initial=plan.new.offset)
    return Lights(plan.new.cycle, [(start, *light) for start, light in zip(starts, shown, strict=False)])


def widest_band(lights: Sequence[Lights], seconds: Sequence[float]) -> GreenBand:
    """The longest unbroken time in which to pass the first stop line and meet only greens, `seconds` later.

    A signal may run two or more cycles in the longest, as the pattern then still repeats.
    """
    stopping = [(own, after) for own, after in zip(lights, seconds, strict=True) if own.ever_stops]
    cycle = max([own.cycle for own, _ in stopping] or [lights[0].cycle])
    if not all(own.greens for own in lights):
        return GreenBand(0.0, 0.0, cycle)
    if any(cycle % own.cycle for own, _ in stopping):
        return GreenBand(0.0, 0.0, 0)
    changes = [0.0, cycle]
    for own, after in stopping:
        edges = np.array([edge for start, length in own.greens for edge in (start, start + length)]) - after
        changes += np.add.outer(edges % own.cycle, np.arange(0, cycle, own.cycle)).ravel().tolist()
    times = np.unique(np.round(changes, 6))
    middles, passes = (times[:-1] + times[1:]) / 2, np.ones(len(times) - 1, bool)
    for own, after in stopping:
        passes &= np.any([(middles + after - start) % own.cycle < length for start, length in own.greens], axis=0)
    # Twice round, as the band may lie across the cycle's end.
    times = np.r_[times[:-1], times + cycle]
    opens, closes = times[np.flatnonzero(np.diff(np.r_[0, passes, passes, 0]))].reshape(-1, 2).T
    widths = np.round(closes - opens, 6)
    if widths.max(initial=0) < NARROWEST_S:
        return GreenBand(0.0, 0.0, cycle)
    return GreenBand(float(opens[widths.argmax()] % cycle), float(min(widths.max(), cycle)), cycle)


class Wave:
    """One direction of a corridor under a plan. It has a `band` only if it has two stop lines or more.

    `stretches` are the bands to draw, by the stop lines that they pass: that one, or else some for parts of the way.
    """

    def __init__(self, direction: Direction, plans: Mapping[Any, SignalPlan]) -> None:
        self.direction, self.lights = direction, [lights_at(stop, plans[stop.node]) for stop in direction.stops]
        whole = range(len(self.lights))
        self.band = self._through(whole) if len(whole) > 1 else None
        self.stretches = {whole: self.band} if self.band and self.band.width else self._parts(whole)

    def _through(self, stops: range) -> GreenBand:
        seconds = self.direction.at_stops(self.direction.seconds)[stops]
        return widest_band(self.lights[stops.start : stops.stop], list(seconds - seconds[0]))

    def _signals(self, stops: range) -> int:
        return len({self.direction.stops[at].signal for at in stops})

    def _parts(self, stops: range) -> dict[range, GreenBand]:
        """The band that passes most of these stop lines, and then likewise for those before it and after it."""
        found = {}
        for first in stops:
            for last in range(first + 1, stops.stop):
                if (band := self._through(range(first, last + 1))).width < USEFUL_S:
                    break
                found[range(first, last + 1)] = band
        best = max(found, key=lambda part: (self._signals(part), len(part), found[part].width), default=None)
        if best is None or self._signals(best) < 2:
            return {}
        before, after = range(stops.start, best.start), range(best.stop, stops.stop)
        return {best: found[best]} | self._parts(before) | self._parts(after)

    def describe(self) -> str:
        """The band's width, or why there is none."""
        count = self.direction.signals
        signals = "both signals" if count == 2 else f"all {count} signals" if count > 2 else "the junction"
        if self.band is None:
            return f"No band: it passes {counted(count, 'signal')}"
        if not self.band.cycle:
            cycles = sorted({own.cycle for own in self.lights if own.ever_stops})
            return f"No lasting band: the cycles differ, from {cycles[0]} to {cycles[-1]} s"
        if not self.band.width:
            return f"No green band passes {signals}"
        return f"A band of {self.band.width:.0f} s in {self.band.cycle} s passes {signals}"

    def sentences(self) -> str:
        """That, with the longest band for part of the way if none goes the whole way."""
        if not self.stretches or (self.band and self.band.width):
            return f"{self.describe()}."
        stops, band = next(iter(self.stretches.items()))
        return f"{self.describe()}. One of {band.width:.0f} s passes {self._signals(stops)} of the signals."


class Doubts(NamedTuple):
    """The nodes of a corridor at which something is assumed or guessed."""

    offsets: list[Any]
    stages: list[Any]
    ambers: list[Any]
    rounding: list[str]  # a warning, if whole seconds lengthen a cycle

    @classmethod
    def of(cls, result: Result, directions: Sequence[Direction], plans: Mapping[Any, SignalPlan]) -> "Doubts":
        nodes = list(dict.fromkeys(stop.node for direction in directions for stop in direction.stops))
        guessed = as_labels(nodes).isin(as_labels(guessed_signals(result.model)))
        assumed = {node: {name for names in plans[node].new.assumed for name in names} for node in nodes}
        return cls(
            [node for node in nodes if "offset_s" in assumed[node]],
            [node for node, is_guess in zip(nodes, guessed, strict=True) if is_guess],
            [node for node in nodes if assumed[node] - {"offset_s"}],
            rounding_warnings(result, {node: plans[node] for node in nodes}),
        )

    def warnings(self) -> list[str]:
        text = f"No offset is given at {listing(self.offsets, 'node')}, so 0 s is assumed. The real bands may differ."
        return [text] * bool(self.offsets) + self.rounding
