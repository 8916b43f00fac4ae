"""Synchro's rules for a controller: rings and barriers, shortest splits, and the records that follow from times."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

from combsig.formats._phasing import Phase
from combsig.formats.utdf.sections import Entry

_LAST_GREEN, _YELLOW, _RED, _FIRST_GREEN, _DONT_WALK = range(5)  # of Referenced To
_USUAL_BRP = dict(zip("12345678", ("111", "112", "211", "212", "121", "122", "221", "222"), strict=True))
SAME = 0.051  # s: times are written to one decimal

Entries = Mapping[str, Entry]  # by the phase's number
Phases = Mapping[str, Phase]
Times = dict[str, tuple[float, float]]  # each phase's start and split


def signed(seconds: float, cycle: float) -> float:
    """The same step round the cycle, by the shorter way."""
    return (seconds + cycle / 2) % cycle - cycle / 2


def clearance_of(entry: Entry) -> float:
    return entry.number("yellow") + entry.number("allred")


def crossing_of(entry: Entry) -> float:
    """Walk and flashing don't-walk, which a phase has only if it serves pedestrians."""
    return entry.number("walk") + entry.number("dontwalk") if entry.number("dontwalk") else 0.0


def least_split(entry: Entry) -> float:
    """MinSplit, unless the minimum green or people on foot need more. Flashing don't-walk ends as yellow begins."""
    return max(entry.number("minsplit"), max(entry.number("mingreen"), crossing_of(entry)) + clearance_of(entry))


def _barriers(running: Entries, usual: Mapping[str, str] | None = None) -> list[list[list[str]]]:
    """The phases of each ring in each barrier, in running order. BRP's digits are barrier, ring and position."""
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for code, name in sorted((e.label("brp") or (usual or {}).get(name, ""), name) for name, e in running.items()):
        if len(code) != 3:
            return []
        found[code[0]][code[1]].append(name)
    return [list(rings.values()) for rings in found.values()]


def laid_out(
    running: Entries, splits: Mapping[str, float], ends: Mapping[str, float], cycle: float | None
) -> tuple[float, Times] | None:
    """The cycle and the times when the rings run these splits; None if they cannot.

    `ends` lists every phase. The first of a ring takes up what its barrier leaves, or what a given `cycle` does. The
    first of all ends at its moment there, and so does the first of each ring if the rings never meet.
    """
    barriers, order = _barriers(running, _USUAL_BRP), list(ends)
    if not barriers:
        return None
    lengths = [max(sum(splits[name] for name in ring) for ring in rings) for rings in barriers]
    if cycle is not None:
        lengths[next(i for i, rings in enumerate(barriers) if any(order[0] in r for r in rings))] += cycle - sum(
            lengths
        )
    cycle, starts, splits = round(sum(lengths), 2), dict[str, float](), dict(splits)
    for i, rings in enumerate(barriers):
        for ring in rings:
            elastic = min(ring, key=order.index)
            splits[elastic] += lengths[i] - sum(splits[name] for name in ring)
            starts |= {name: sum(lengths[:i]) + sum(splits[n] for n in ring[:at]) for at, name in enumerate(ring)}
    if any(split < clearance_of(running[name]) + SAME for name, split in splits.items()):
        return None
    times: Times = {}
    for together in barriers[0] if len(barriers) == 1 else [order]:
        anchor = min(together, key=order.index)
        shift = ends[anchor] - starts[anchor] - splits[anchor]
        times |= {name: (on_clock(starts[name] + shift, cycle), round(splits[name], 2)) for name in together}
    return cycle, {name: times[name] for name in running}


def ring_faults(running: Entries, phases: Phases, cycle: float) -> Iterator[str]:
    """Each way in which these times break the rings and barriers, if the file gives those."""
    barriers = _barriers(running)
    joints = [pair for rings in barriers for ring in rings for pair in pairwise(ring)]
    if len(barriers) == 1:  # rings that never meet may start apart
        laps = barriers[0]
        joints += [(ring[-1], ring[0]) for ring in laps]
    else:
        laps = [[name for rings in barriers for name in ring_of(rings)] for ring_of in (min, max) if barriers]
        for before, after in pairwise(barriers + barriers[:1]):
            joints += [(ending[-1], starting[0]) for ending in before for starting in after]
    for a, b in joints:
        if abs(signed(phases[a].start + phases[a].split - phases[b].start, cycle)) > SAME:
            yield f"phase {b} does not start as phase {a} ends, which its BRP requires"
    if any(abs(sum(phases[name].split for name in lap) - cycle) > SAME for lap in laps):
        yield "its splits do not make its cycle, in the order of its BRP"


def reference_phases(plan: Entry, running: Collection[str]) -> list[str]:
    """Reference Phase 206 is phases 2 and 6."""
    return [name for name in map(str, divmod(int(plan.number("reference phase")), 100)) if name in running]


def reference_moment(plan: Entry, running: Entries, phases: Phases, cycle: float) -> float | None:
    """The moment that the Offset refers to, if the file says."""
    code, names = plan.number("referenced to"), reference_phases(plan, phases)
    if not names or code not in range(5):
        return None
    # First and last are counted from the barrier, since the two phases may start over half a cycle apart.
    barriers = _barriers(running)
    shared = [rings for rings in barriers if len(barriers) > 1 and {name for r in rings for name in r} >= set(names)]
    origin = phases[shared[0][0][0]].start - SAME if shared else phases[names[0]].start - cycle / 2
    moments = []
    for name in names:
        start = origin + (phases[name].start - origin) % cycle
        end = start + phases[name].split  # which is where Synchro's red begins
        yellow = end - clearance_of(running[name])
        points = {_YELLOW: yellow, _RED: end, _DONT_WALK: yellow - running[name].number("dontwalk")}
        moments.append(points.get(int(code), start))
    return (max if code == _LAST_GREEN else min)(moments) % cycle


def phase_moments(entry: Entry, phase: Phase, cycle: float, offset: float) -> dict[str, float]:
    """A phase's records that are moments of the cycle. The local ones count from the `offset`."""
    end = phase.start + phase.split
    yellow = end - clearance_of(entry)
    # A phase that rests in walk yields when its don't-walk starts. The file shows which do.
    rests = "yield" in entry.numbers and abs(entry.number("yield") - entry.number("yield170")) > SAME
    common = {"start": phase.start, "yield": yellow, "yield170": yellow - rests * entry.number("dontwalk")}
    moments = {"end": end, **common, **{f"local{record}": moment - offset for record, moment in common.items()}}
    return {record: on_clock(moment, cycle) for record, moment in moments.items()}


def on_clock(moment: float, cycle: float) -> float:
    """From 0 up to the cycle, with no trace of floating point."""
    return round(round(moment % cycle, 2) % cycle, 2)
