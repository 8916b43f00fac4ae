"""Turn a timing plan of overlapping phases into a sequence of stages, keeping every movement's green.

Rings let phases start and end at different moments. The cycle is cut wherever an effective green starts or ends. A
piece in which only the movements common to both neighbours run is lost time; every other piece is a stage.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from combsig.formats._common import Notes
from combsig.model.geometry import on_earth, to_degrees
from combsig.model.labels import Array, as_labels
from combsig.model.model import Model

TICKS_PER_SECOND = 100  # whole ticks, so that times which should coincide do

Span = tuple[int, int]  # start and length, in ticks
Lamp = tuple[str, Hashable]  # "green" or "protected" with a movement, or "idle" with a phase that serves no traffic


LOOK_BACK = 25.0  # m of road that give an approach its heading; the last vertex alone is often a kink
OPPOSITE_WITHIN = 45.0  # degrees
ALONGSIDE_WITHIN = 30.0


_METRES_PER_DEGREE = 111_200


@dataclass(frozen=True)
class Phase:
    """One phase, in seconds. `split` and `min_split` include the `lost_time`."""

    start: float
    split: float
    min_split: float
    lost_time: float


@dataclass(frozen=True)
class Service:
    """The phases in which a movement runs. It loses `lost_time`, or else its phase's, each time its green ends."""

    protected: tuple[str, ...] = ()
    permitted: tuple[str, ...] = ()
    lost_time: float | None = None

    @property
    def phases(self) -> tuple[str, ...]:
        return self.protected + self.permitted


@dataclass(frozen=True)
class Staging:
    """A plan as rows of `stages.csv` (less node_id), and each service's `stage` and `yields` cells."""

    stages: pd.DataFrame
    green: dict[Service, str]
    yields: dict[Service, str]


@dataclass(frozen=True)
class _Interval:
    start: int
    length: int
    lamps: frozenset[Lamp]


def stage_plan(cycle: float, phases: Mapping[str, Phase], services: Iterable[Service]) -> Staging:
    """The stages that give each service the effective green that its phases give it."""
    served = list(dict.fromkeys(services))
    pieces = _cut(_lamps(phases, served, _ticks(cycle)), _ticks(cycle))
    staged = [i for i in range(len(pieces)) if not _is_lost_time(pieces, i)]
    labels = {i: str(number) for number, i in enumerate(staged, 1)}
    rows = []
    for i in staged:
        piece, after = pieces[i], (i + 1) % len(pieces)
        running = _running(phases, piece, _ticks(cycle))
        green = piece.length / TICKS_PER_SECOND
        rows.append(
            {
                "stage": labels[i],
                "green_s": green,
                "cycle_s": _ticks(cycle) / TICKS_PER_SECOND,
                "min_green": _least_green(green, running.values()),
                "lost_time": 0.0 if after in labels else pieces[after].length / TICKS_PER_SECOND,
                "fixed": _is_fixed(pieces, i),
                "phases": "+".join(running),
            }
        )

    def cell(service: Service, *, yielding: bool) -> str:
        lit = [i for i in staged if ("green", service) in pieces[i].lamps]
        return ";".join(labels[i] for i in lit if not (yielding and ("protected", service) in pieces[i].lamps))

    return Staging(
        pd.DataFrame(rows),
        green={service: cell(service, yielding=False) for service in served},
        yields={service: cell(service, yielding=True) for service in served},
    )


def _ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


def _holds(span: Span, moment: int, cycle: int) -> bool:
    return (moment - span[0]) % cycle < span[1]


def _lamps(phases: Mapping[str, Phase], services: list[Service], cycle: int) -> dict[Lamp, list[Span]]:
    lamps: dict[Lamp, list[Span]] = {}
    for service in services:
        lamps["green", service] = _greens([phases[name] for name in service.phases], service.lost_time, cycle)
        lamps["protected", service] = _greens([phases[name] for name in service.protected], service.lost_time, cycle)
    busy = [span for spans in lamps.values() for span in spans]
    for name, phase in phases.items():
        # A phase that runs while all traffic stands is a stage of its own, and not merely a long lost time.
        spans = _greens([phase], None, cycle)
        if not any(_holds(a, b[0], cycle) or _holds(b, a[0], cycle) for a in spans for b in busy):
            lamps["idle", name] = spans
    return lamps


def _greens(phases: list[Phase], lost_time: float | None, cycle: int) -> list[Span]:
    """Join the splits that touch or overlap, then take the lost time off the end of each unbroken run."""
    splits = [(_ticks(phase.start) % cycle, min(_ticks(phase.split), cycle)) for phase in phases]
    ends = {}
    for (start, length), phase in zip(splits, phases, strict=True):
        if not any(_holds(other, start + length, cycle) for other in splits):
            ends[(start + length) % cycle] = _ticks(phase.lost_time if lost_time is None else lost_time)
    if splits and not ends:
        return [(0, cycle)]
    greens = []
    for start in {start for start, _ in splits if not any(_holds(other, start - 1, cycle) for other in splits)}:
        length, lost = min(((end - start) % cycle, lost) for end, lost in ends.items())
        greens.append((start, min(max(length - lost, 1), cycle)))
    return greens


def _cut(lamps: dict[Lamp, list[Span]], cycle: int) -> list[_Interval]:
    """The pieces of the cycle in which no lamp changes, in running order."""
    edges = {edge for spans in lamps.values() for start, n in spans if n < cycle for edge in (start, start + n)}
    starts = sorted({edge % cycle for edge in edges}) or [0]
    return [
        _Interval(
            start,
            end - start,
            frozenset(lamp for lamp, spans in lamps.items() if any(_holds(span, start, cycle) for span in spans)),
        )
        for start, end in zip(starts, [*starts[1:], starts[0] + cycle], strict=True)
    ]


def _neighbours(pieces: list[_Interval], i: int) -> tuple[frozenset[Lamp], frozenset[Lamp]]:
    return pieces[i - 1].lamps, pieces[(i + 1) % len(pieces)].lamps


def _is_lost_time(pieces: list[_Interval], i: int) -> bool:
    before, after = _neighbours(pieces, i)
    return pieces[i].lamps == before & after and pieces[i].lamps not in (before, after)


def _is_fixed(pieces: list[_Interval], i: int) -> bool:
    """A stage that adds nothing to its neighbour only makes room for a clearance or for people on foot."""
    lamps = pieces[i].lamps
    return all(kind == "idle" for kind, _ in lamps) or any(lamps < other for other in _neighbours(pieces, i))


def _running(phases: Mapping[str, Phase], piece: _Interval, cycle: int) -> dict[str, Phase]:
    moment = piece.start + piece.length // 2
    return {name: p for name, p in phases.items() if _holds((_ticks(p.start), _ticks(p.split)), moment, cycle)}


def _least_green(green: float, running: Iterable[Phase]) -> float:
    """Every stage of a phase may shrink in the proportion that the whole phase may, so its minimum always holds."""
    shares = [(p.min_split - p.lost_time) / (p.split - p.lost_time) for p in running if p.split > p.lost_time]
    tenths = math.ceil(round(10 * green * max(shares, default=1.0), 6))
    return min(green, max(tenths, 1) / 10)


def arrival_heading(points: ArrayLike) -> float:
    """Degrees clockwise from north at which a line, given as (x, y) in metres, reaches its last point."""
    backwards = np.asarray(points, dtype=float)[::-1, :2]
    along = np.concatenate([[0.0], np.hypot(*np.diff(backwards, axis=0).T).cumsum()])
    east, north = (axis[0] - np.interp(LOOK_BACK, along, axis) for axis in backwards.T)
    return math.degrees(math.atan2(east, north)) % 360


def turn_angle(before: float, after: float) -> float:
    """The change from one heading to another, from -180 to 180 degrees; a right turn is positive."""
    return (after - before + 180) % 360 - 180


def is_oncoming(one: float, other: float) -> bool:
    """Whether traffic on two headings meets face to face."""
    return abs(turn_angle(one, other)) >= 180 - OPPOSITE_WITHIN


def infer_stages(headings: Sequence[float]) -> list[int]:
    """Give each approach of one signal its stage, counted from 1, from its heading on arrival.

    Approaches that face each other run together, the straightest pair first. One that arrives alongside another
    (a slip lane, a service road) joins it, unless they have no other rival. Any other has a stage to itself.
    Stages are numbered clockwise from north, so the order of the approaches does not matter.

    >>> infer_stages([0, 90, 180, 270])
    [1, 2, 1, 2]
    """
    groups = _facing_pairs(headings)
    joined: list[list[int]] = []
    for group in groups:
        beside = (other for other in joined if all(_is_alongside(headings, approach, other) for approach in group))
        if (host := next(beside, None)) is None:
            joined.append(list(group))
        else:
            host.extend(group)
    stages = sorted(joined if len(joined) > 1 else groups, key=lambda group: min(headings[i] % 360 for i in group))
    number = {approach: n for n, group in enumerate(stages, start=1) for approach in group}
    return [number[approach] for approach in range(len(headings))]


def _facing_pairs(headings: Sequence[float]) -> list[list[int]]:
    """Pairs of approaches that face each other, and then those left over, one by one."""
    free = sorted(range(len(headings)), key=lambda i: headings[i] % 360)
    pairs = []
    for a, b in sorted(combinations(free, 2), key=lambda pair: -abs(turn_angle(*(headings[i] for i in pair)))):
        if a in free and b in free and is_oncoming(headings[a], headings[b]):
            pairs.append([a, b])
            free = [i for i in free if i not in (a, b)]
    return pairs + [[i] for i in free]


def _is_alongside(headings: Sequence[float], approach: int, group: list[int]) -> bool:
    return any(abs(turn_angle(headings[approach], headings[i])) <= ALONGSIDE_WITHIN for i in group)


def with_guessed_signals(
    model: Model, signal_of: pd.Series, *, cycles: pd.Series | None = None, opposed: bool = True
) -> Model:
    """Give stages to the approaches of signals. `signal_of` maps node ids to a label that one signal's nodes share.

    Traffic waits where it enters a signal, and not again between its nodes. `cycles` is by node id too.
    With `opposed`, offside turns give way to oncoming traffic.
    """
    if signal_of.empty:
        return model
    links, nodes, notes = model.links.copy(), model.nodes.copy(), Notes()
    signal_of = as_labels(signal_of).set_axis(as_labels(signal_of.index))
    entered, left = (as_labels(links[end]).map(signal_of) for end in ("to_node", "from_node"))
    approaches = entered.notna() & (entered != left) & (links["kind"] != "connector") & links.geometry.notna()
    stage, lines, timed = links["stage"].to_numpy(dtype=object, copy=True), _local_lines(model), []
    for signal, rows in entered[approaches].groupby(entered).groups.items():
        stages = infer_stages([arrival_heading(shapely.get_coordinates(lines[row])) for row in rows])
        if max(stages) > 1:
            stage[rows] = [str(number) for number in stages]
            timed.append(signal)
    signal = as_labels(nodes["node_id"]).map(signal_of)
    guessed = signal.isin(timed)
    nodes.loc[guessed, ["control", "inferred"]] = ["signal", True]
    shared = guessed & signal.duplicated(keep=False)
    nodes.loc[shared, "controller"] = signal[shared]
    if cycles is not None:
        nodes["cycle"] = as_labels(nodes["node_id"]).map(cycles.set_axis(as_labels(cycles.index))).where(guessed)
    notes.counting(len(timed), "signal", "The stages of {} with no timing plan are guessed from the roads' directions.")
    idle = sorted(set(signal_of) - set(timed))
    notes.listing(idle, "signal", "Left out {} with no rival approaches, such as crossings for people on foot.")
    if timed and not opposed:
        notes.append("With no turning lanes to wait in, turns there do not give way; opposed_turns = true makes them.")
    opposed = model.settings.opposed_turns or (opposed and bool(timed))
    settings = replace(model.settings, opposed_turns=opposed, notes=(*model.settings.notes, *notes))
    return model.replace(links=links.assign(stage=stage), nodes=nodes, settings=settings)


def _local_metres(xy: Array, model: Model) -> Array:
    """Coordinates as metres east and north, true near the model; unchanged if it has no CRS."""
    if not on_earth(model.crs) or not len(xy):
        return xy
    lon, lat = to_degrees(xy, model.crs)
    middle = np.median(to_degrees(shapely.get_coordinates(model.nodes.geometry.array), model.crs)[1])
    return np.asarray(np.column_stack([lon * np.cos(np.radians(middle)), lat]) * _METRES_PER_DEGREE)


def _local_lines(model: Model) -> Array:
    return np.asarray(shapely.transform(model.links.geometry.to_numpy(), lambda xy: _local_metres(xy, model)))
