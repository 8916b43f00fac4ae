"""Turn a timing plan of overlapping phases into a sequence of stages, keeping every movement's green.

Rings let phases start and end at different moments. The cycle is cut wherever an effective green starts or ends. A
piece in which only the movements common to both neighbours run is lost time; every other piece is a stage.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

_TICKS_PER_SECOND = 100  # whole ticks, so that times which should coincide do

_Span = tuple[int, int]  # start and length, in ticks
# "green" or "protected" with a movement, or "idle" with a phase that serves no traffic
_Indication = tuple[str, Hashable]


@dataclass(frozen=True)
class Phase:
    """One phase, in seconds. `split` and `min_split` include the `lost_time`.

    `intergreen` is the amber and the all-red with which its split ends, where the format gives them.
    """

    start: float
    split: float
    min_split: float
    lost_time: float
    intergreen: tuple[float, float] | None = None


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
    indications: frozenset[_Indication]


def stage_plan(
    cycle: float, phases: Mapping[str, Phase], services: Iterable[Service], start: float = math.nan
) -> Staging:
    """The stages that give each service the effective green that its phases give it.

    `start` is the moment on the common clock from which the phases' own starts count, if that is known.
    """
    served = list(dict.fromkeys(services))
    pieces = _cut(_indications(phases, served, _ticks(cycle)), _ticks(cycle))
    staged = [i for i in range(len(pieces)) if not _is_lost_time(pieces, i)]
    labels = {i: str(number) for number, i in enumerate(staged, 1)}
    used = {name for service in served for name in service.phases}
    used |= {str(name) for piece in pieces for kind, name in piece.indications if kind == "idle"}
    shown = [phase for name, phase in phases.items() if name in used]
    clearing = _in_clearance(pieces, phases, served, _ticks(cycle))
    free = [pieces[i] for i in staged if not _is_fixed(pieces, i) and i not in clearing]
    shares = {phase: _least_share(phase, free, _ticks(cycle)) for phase in phases.values()}
    rows = []
    for i in staged:
        piece, after = pieces[i], (i + 1) % len(pieces)
        running = _running(phases, piece, _ticks(cycle))
        green, lost = piece.length / _TICKS_PER_SECOND, 0 if after in labels else pieces[after].length
        rows.append(
            {
                "stage": labels[i],
                "green_s": green,
                "cycle_s": _ticks(cycle) / _TICKS_PER_SECOND,
                "min_green": _min_green(piece, shares, _ticks(cycle)),
                "lost_time": lost / _TICKS_PER_SECOND,
                "fixed": piece not in free,
                "offset_s": start + pieces[staged[0]].start / _TICKS_PER_SECOND,
                **_intergreen(shown, piece, lost, _ticks(cycle)),
                "phases": "+".join(running),
            }
        )

    def cell(service: Service, *, yielding: bool) -> str:
        lit = [i for i in staged if ("green", service) in pieces[i].indications]
        return ";".join(labels[i] for i in lit if not (yielding and ("protected", service) in pieces[i].indications))

    return Staging(
        pd.DataFrame(rows),
        green={service: cell(service, yielding=False) for service in served},
        yields={service: cell(service, yielding=True) for service in served},
    )


def effective_greens(cycle: float, phases: Mapping[str, Phase], service: Service) -> list[tuple[float, float]]:
    """The start and the length of each of a service's greens, in seconds."""
    spans = _greens([phases[name] for name in service.phases], service.lost_time, _ticks(cycle))
    return [(start / _TICKS_PER_SECOND, length / _TICKS_PER_SECOND) for start, length in spans]


def _ticks(seconds: float) -> int:
    return round(seconds * _TICKS_PER_SECOND)


def _holds(span: _Span, moment: int, cycle: int) -> bool:
    return (moment - span[0]) % cycle < span[1]


def _indications(phases: Mapping[str, Phase], services: list[Service], cycle: int) -> dict[_Indication, list[_Span]]:
    indications: dict[_Indication, list[_Span]] = {}
    for service in services:
        indications["green", service] = _greens([phases[name] for name in service.phases], service.lost_time, cycle)
        indications["protected", service] = _greens(
            [phases[name] for name in service.protected], service.lost_time, cycle
        )
    busy = [span for spans in indications.values() for span in spans]
    for name, phase in phases.items():
        # A phase that runs while all traffic stands is a stage of its own, and not merely a long lost time.
        spans = _greens([phase], None, cycle)
        if not any(_holds(a, b[0], cycle) or _holds(b, a[0], cycle) for a in spans for b in busy):
            indications["idle", name] = spans
    return indications


def _greens(phases: list[Phase], lost_time: float | None, cycle: int) -> list[_Span]:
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


def _cut(indications: dict[_Indication, list[_Span]], cycle: int) -> list[_Interval]:
    """The pieces of the cycle in which no indication changes, in running order."""
    edges = {edge for spans in indications.values() for start, n in spans if n < cycle for edge in (start, start + n)}
    starts = sorted({edge % cycle for edge in edges}) or [0]
    return [
        _Interval(
            start,
            end - start,
            frozenset(
                indication
                for indication, spans in indications.items()
                if any(_holds(span, start, cycle) for span in spans)
            ),
        )
        for start, end in zip(starts, [*starts[1:], starts[0] + cycle], strict=True)
    ]


def _neighbours(pieces: list[_Interval], i: int) -> tuple[frozenset[_Indication], frozenset[_Indication]]:
    return pieces[i - 1].indications, pieces[(i + 1) % len(pieces)].indications


def _is_lost_time(pieces: list[_Interval], i: int) -> bool:
    before, after = _neighbours(pieces, i)
    return pieces[i].indications == before & after and pieces[i].indications not in (before, after)


def _is_fixed(pieces: list[_Interval], i: int) -> bool:
    """A stage that adds nothing to its neighbour only makes room for a clearance or for people on foot."""
    indications = pieces[i].indications
    return all(kind == "idle" for kind, _ in indications) or any(
        indications < other for other in _neighbours(pieces, i)
    )


def _in_clearance(
    pieces: list[_Interval], phases: Mapping[str, Phase], services: list[Service], cycle: int
) -> set[int]:
    """The pieces that lie in some movement's lost time. Rings cannot stretch one without giving that movement green."""
    return {
        i
        for service in services
        for kind, names in (("green", service.phases), ("protected", service.protected))
        for span in _greens([phases[name] for name in names], 0, cycle)
        for i, piece in enumerate(pieces)
        if _holds(span, piece.start, cycle) and (kind, service) not in piece.indications
    }


def _running(phases: Mapping[str, Phase], piece: _Interval, cycle: int) -> dict[str, Phase]:
    moment = piece.start + piece.length // 2
    return {name: p for name, p in phases.items() if _holds((_ticks(p.start), _ticks(p.split)), moment, cycle)}


def _intergreen(phases: list[Phase], piece: _Interval, lost: int, cycle: int) -> dict[str, float]:
    """The amber and all-red with which a stage ends: those of the phase that has been clearing longest by then.

    A clearance that spans several stages is divided among them.
    """
    split, clearing = piece.length + lost, [(0, 0)]
    end = piece.start + split
    for phase in phases:
        if phase.intergreen is None:
            return {}
        amber, all_red = map(_ticks, phase.intergreen)
        span = _ticks(phase.start) + _ticks(phase.split) - amber - all_red, amber + all_red
        if _holds(span, end - 1, cycle) or _holds(span, end - max(lost, 1), cycle):
            clearing.append(((end - 1 - span[0]) % cycle + 1, amber))
    elapsed, amber = max(clearing)
    all_red = min(max(elapsed - amber, 0), split)
    return {"amber_s": (min(elapsed, split) - all_red) / _TICKS_PER_SECOND, "all_red_s": all_red / _TICKS_PER_SECOND}


def _overlap(phase: Phase, piece: _Interval, cycle: int) -> int:
    """The ticks of a piece that lie in a phase's split."""
    start, split = (_ticks(phase.start) - piece.start) % cycle, _ticks(phase.split)
    return sum(max(min(begins + split, piece.length) - max(begins, 0), 0) for begins in (start, start - cycle))


def _least_share(phase: Phase, free: list[_Interval], cycle: int) -> float:
    """The share of their greens that a phase's stages must all keep, for it to keep its minimum."""
    elastic = sum(_overlap(phase, piece, cycle) for piece in free) / _TICKS_PER_SECOND
    green = max(phase.split - phase.lost_time, elastic)
    return 1 - (phase.split - phase.min_split) / green if green > 0 else 1.0


def _min_green(piece: _Interval, shares: Mapping[Phase, float], cycle: int) -> float:
    """A phase that serves no traffic may fill only part of a stage, and has its minimum too."""
    green = piece.length / _TICKS_PER_SECOND
    share = max((share for phase, share in shares.items() if _overlap(phase, piece, cycle)), default=1.0)
    return min(green, max(math.ceil(round(10 * green * share, 6)), 1) / 10)
