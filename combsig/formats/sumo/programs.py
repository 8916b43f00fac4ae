"""A tlLogic as one cycle of fixed phases, with the limits within which each may be retimed."""

import math
from dataclasses import dataclass, field

import igraph

from combsig.formats.sumo.files import Element
from combsig.model.schema import LONGEST_CYCLE
from combsig.model.sumo_phases import AMBER, GO, SumoPhase

CHANGING = AMBER + "u"
_LETTERS = GO + CHANGING + "r"
_MAX_PHASES = 1000


@dataclass(frozen=True)
class Program:
    """`limits` and `clearances` are by a phase's position. `warnings` and `remarks` say what was simplified."""

    phases: list[SumoPhase]
    offset: float  # a time at which `phases[0]` starts
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    clearances: frozenset[int] = frozenset()
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def cycle(self) -> float:
        return sum(phase.duration for phase in self.phases)

    def limits_of(self, phase: SumoPhase) -> tuple[float, float]:
        return self.limits.get(phase.position, (phase.shortest, math.inf))


def state_of(phase: Element, signals_needed: int) -> str:
    state = phase.text("state")
    if len(state) < signals_needed or set(state) - set(_LETTERS):
        fix = f"Give one of the letters {_LETTERS} for each of its {signals_needed} link indices."
        raise phase.fault(f"has the state {state}", fix, "state")
    return state


def offset_of(element: Element, begin: float) -> float:
    return begin if element.get("offset") == "begin" else element.seconds("offset", 0)


def check_cycle(element: Element, cycle: float) -> None:
    if cycle > LONGEST_CYCLE:
        fix = f"Load a program of at most {LONGEST_CYCLE} s after it: one that is switched from outside has no plan."
        raise element.fault(f"has a cycle of {cycle:g} s", fix)


def read_program(element: Element, signals_needed: int, begin: float) -> Program:
    """A static or actuated program's phases in running order. `begin` is when the simulation does."""
    listed, actuated = element.find("phase"), element.get("type") not in ("static", "")
    if len(listed) > _MAX_PHASES:
        raise element.fault(f"has more than {_MAX_PHASES} phases", "Give the phases of one cycle.")
    durations = [phase.seconds("duration", least=0.001) for phase in listed]
    # A static program always takes the first of a phase's successors.
    successors = [_successors(listed, at)[: None if actuated else 1] for at in range(len(listed))]
    states = [state_of(phase, signals_needed) for phase in listed]
    order = _tour(successors, states)
    phases, limits = [], {}
    for place, at in enumerate(order):
        duration = durations[at]
        if actuated and (own := _limits(listed[at], duration)):
            limits[place], duration = own, min(max(duration, own[0]), own[1])
        phases.append(SumoPhase(place, duration, states[at]))
    check_cycle(element, sum(phase.duration for phase in phases))
    warnings = {
        "Actuated programs are taken as fixed time, at their stated durations": actuated,
        "Where a phase has a choice of `next`, the cycle takes in every green": any(len(s) > 1 for s in successors),
    }
    remarks = {
        "Phases outside the repeating cycle are left out": len(set(order)) < len(listed),
        "As in SUMO, the minDur and maxDur of static programs are not heeded": not actuated
        and any("minDur" in phase or "maxDur" in phase for phase in listed),
    }
    return Program(
        phases,
        _first_start(durations, successors, order[0], offset_of(element, begin), begin),
        limits,
        warnings=tuple(text for text, holds in warnings.items() if holds),
        remarks=tuple(text for text, holds in remarks.items() if holds),
    )


def _limits(phase: Element, duration: float) -> tuple[float, float] | None:
    """SUMO puts no end to a phase that has only a minDur."""
    if not phase.get("minDur") and not phase.get("maxDur"):
        return None
    # A negative limit is one that the program's conditions work out as it runs.
    low, high = phase.seconds("minDur", duration), phase.seconds("maxDur", math.inf)
    high = high if high > 0 else math.inf
    return min(max(low, 0), high), high


def _successors(listed: list[Element], position: int) -> list[int]:
    phase = listed[position]
    named = [int(phase.as_number(text, "next", least=0)) for text in phase.get("next").split()]
    if any(at >= len(listed) for at in named):
        raise phase.fault(f"names phase {max(named)}, which is missing", "Count the phases from 0.", "next")
    return named or [(position + 1) % len(listed)]


def _tour(successors: list[list[int]], states: list[str]) -> list[int]:
    """A round of the phases that repeat, which goes each time to the nearest green that it has not yet shown."""
    count = len(successors)
    graph = igraph.Graph(count, [(at, to) for at, own in enumerate(successors) for to in own], directed=True)
    walk = [0]
    while (following := successors[walk[-1]][0]) not in walk:
        walk.append(following)
    reached = set(graph.subcomponent(0, "out"))
    loops = [set(loop) for loop in graph.connected_components("strong") if len(loop) > 1 and loop[0] in reached]
    repeating = max(loops, key=len, default={following})
    tour = [next((at for at in walk if at in repeating), min(repeating))]
    greens = {at for at in repeating if set(states[at]) & set("Gg") and not set(states[at]) & set(CHANGING)}
    while wanted := sorted((greens if greens - {tour[0]} else repeating) - set(tour)):
        paths = graph.get_shortest_paths(tour[-1], wanted)
        tour += min(paths, key=lambda path: (len(path), (path[-1] - tour[-1]) % count))[1:]
    return tour + graph.get_shortest_paths(tour[-1], tour[0])[0][1:-1]  # type: ignore[no-any-return]


def _first_start(durations: list[float], successors: list[list[int]], wanted: int, offset: float, now: float) -> float:
    """A time at which the phase at `wanted` starts, in a simulation that begins `now`.

    SUMO begins where the phases, as listed, would be had the first started at `offset`. Only then does it heed `next`.
    """
    time, position = now - (now - offset) % sum(durations), 0
    while position < len(durations) - 1 and time + durations[position] <= now:
        time, position = time + durations[position], position + 1
    for _ in durations:
        if position == wanted:
            return time
        time, position = time + durations[position], successors[position][0]
    return offset
