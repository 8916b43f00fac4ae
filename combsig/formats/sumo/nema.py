"""A NEMA controller as the fixed cycle that SUMO runs when every phase is called and held to its maximum."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

from combsig.formats.sumo.files import Element
from combsig.formats.sumo.programs import Program, check_cycle, offset_of, state_of
from combsig.model.sumo_phases import SumoPhase

_SLOTS = 2  # of a ring, between two barriers
_MAX_SLOTS = 16
_DEFAULT_CYCLE_S = 60.0
_STEP_S = 1.0  # the least that SUMO shows of a green or an amber
_PRECEDENCE = "GgyuOs"  # where no running phase protects a link
_ROUNDS = 3  # cycles after which the force-offs have settled
_MS = 3  # decimals of SUMO's clock


class NemaPhase(NamedTuple):
    number: int
    state: str
    least: float
    most: float
    amber: float
    red: float

    @property
    def clearance(self) -> float:
        return self.amber + self.red


class NemaGreen(NamedTuple):
    phase: NemaPhase
    start: float
    end: float

    def shown(self, time: float) -> str:
        if time < self.end:
            return self.phase.state
        return (
            re.sub("[Gg]", "y", self.phase.state) if time < self.end + self.phase.amber else "r" * len(self.phase.state)
        )


# Between one barrier and the next, the phases of each ring.
Side = list[list[NemaPhase]]
# A ring and the number of one of its phases.
Place = tuple[int, int]


def read_nema(element: Element, signals_needed: int, begin: float) -> Program:
    """`begin` is when the simulation does, and so when a controller that is not coordinated starts its cycle."""
    settings = {param.get("key"): param for param in element.find("param")}
    unset = Element("param", {}, element.file, element.line)
    phases = {phase.number: phase for phase in (_phase(each, signals_needed) for each in element.find("phase"))}
    sides = _sides(element, [_numbers(element, settings, key, phases) for key in ("ring1", "ring2")], phases)
    warnings = []
    recalled = re.findall(r"\d+", settings.get("maxRecall", unset).get("value"))
    if any(str(p.number) not in recalled for side in sides for ring in side for p in ring):
        warnings.append("Actuated NEMA controllers are taken as fixed time, with every phase at its maxDur")
    if not settings.get("coordinate-mode", unset).flag("value"):
        rings, cycle = _run(sides, 0, {}, set(), skips=False)
        check_cycle(element, cycle)
        return _program(rings, 0, cycle, begin, warnings)
    key = "coordinatePhases" if "coordinatePhases" in settings else "barrier2Phases"
    coordinated = set(enumerate(_numbers(element, settings, key, phases)))
    stated = next(
        (settings[key] for key in ("total-cycle-length", "cycle-length", "cycleTime") if key in settings), unset
    )
    cycle = stated.seconds("value", _DEFAULT_CYCLE_S, least=1)
    splits, needed = _splits(sides, coordinated, cycle)
    if needed > cycle:
        warnings.append("A NEMA controller's splits do not fit its total-cycle-length, and their own sum is taken")
    check_cycle(element, cycle := max(cycle, needed))
    if not (own := [green for place, green in splits.items() if place in coordinated]):
        raise element.fault(f"has {key} that are not in its rings", "Name a phase of ring1, then one of ring2.", key)
    is_170 = "170" in settings.get("controllerType", unset).get("value")
    reference = min(green.end + green.phase.clearance if is_170 else green.start for green in own)
    start = end = 0.0
    for number in range(_ROUNDS):
        force_offs = {place: green.end + number * cycle for place, green in splits.items()}
        held = set(splits) if settings.get("fixForceOff", unset).flag("value") else coordinated
        start, (rings, end) = end, _run(sides, end, force_offs, held, skips=not is_170)
    if sum(green.end - green.start >= green.phase.least - 10**-_MS for ring in rings for green in ring) < len(splits):
        warnings.append("Unequal clearances at a NEMA controller's barrier leave a phase less than its minDur")
    if not math.isclose(end - start, cycle):
        warnings.append("A NEMA controller cannot keep to its total-cycle-length, so its offset drifts")
    return _program(rings, start, end, offset_of(element, begin) - reference + start % cycle, warnings)


def _phase(element: Element, signals_needed: int) -> NemaPhase:
    most = element.seconds("maxDur" if element.get("maxDur") else "duration", least=0.001)
    least = element.seconds("minDur", most, least=0)
    amber, red = element.seconds("yellow", 0, least=0) or _STEP_S, element.seconds("red", 0, least=0)
    number = int(element.number("name", least=1))
    return NemaPhase(number, state_of(element, signals_needed), least, max(most, least), amber, red)


def _numbers(element: Element, settings: dict[str, Element], key: str, phases: dict[int, NemaPhase]) -> list[int]:
    if key not in settings:
        raise element.fault(f"is a NEMA controller with no {key}", f'Add <param key="{key}" value="..."/>.', key)
    param = settings[key]
    numbers = [int(param.as_number(text, key, least=0)) for text in param.text("value").replace(",", " ").split()]
    if len(numbers) > _MAX_SLOTS or set(numbers) - {0, *phases} or not any(numbers):
        fix = "List the names of its phases, with 0 for an empty place."
        raise param.fault(f"has {param.get('value')!r} for {key}", fix, key)
    return numbers


def _sides(element: Element, rings: list[list[int]], phases: dict[int, NemaPhase]) -> list[Side]:
    if len({len(phase.state) for phase in phases.values()}) > 1:
        raise element.fault(
            "has states of different lengths", "Give each phase a letter for every link index.", "state"
        )
    starts = range(0, max(map(len, rings)), _SLOTS)
    sides = [[[phases[number] for number in ring[at : at + _SLOTS] if number] for ring in rings] for at in starts]
    return [[ring or max(side, key=len) for ring in side] for side in sides if any(side)]


def _splits(sides: list[Side], coordinated: set[Place], cycle: float) -> tuple[dict[Place, NemaGreen], float]:
    """The greens of a coordinated plan, and the time that they need. Its coordinated phases take what is spare."""
    needed = [sum(p.most + p.clearance for side in sides for p in side[ring]) for ring in range(2)]
    greens = {}
    for ring in range(2):
        time = 0.0
        for phase in (phase for side in sides for phase in side[ring]):
            spare = max(cycle, *needed) - needed[ring] if (ring, phase.number) in coordinated else 0
            greens[ring, phase.number] = green = NemaGreen(phase, time, time + phase.most + spare)
            time = green.end + phase.clearance
    return greens, round(max(needed), _MS)


def _run(
    sides: list[Side], time: float, force_offs: dict[Place, float], held: set[Place], *, skips: bool
) -> tuple[list[list[NemaGreen]], float]:
    """Each ring's greens in the cycle that starts at `time`, and when it ends. `held` phases last to their force-off.

    At a barrier both rings turn amber together, and the longer clearance holds both. A phase that is then too
    late for its minimum is left out if the controller `skips`, and is otherwise cut short.
    """
    rings: list[list[NemaGreen]] = [[], []]
    for side in sides:
        for ring, (phases, greens) in enumerate(zip(side, rings, strict=True)):
            start = time
            for phase in phases:
                force_off = force_offs.get((ring, phase.number), math.inf)
                if skips and phase is not phases[-1] and start + phase.least > force_off + 10**-_MS:
                    continue
                end = force_off if (ring, phase.number) in held else min(start + phase.most, force_off)
                greens.append(
                    NemaGreen(phase, start, max(end, start + min(phase.least, math.inf if skips else _STEP_S)))
                )
                start = greens[-1].end + phase.clearance
        barrier = max(greens[-1].end for greens in rings)
        for greens in rings:
            greens[-1] = greens[-1]._replace(end=barrier)
        time = barrier + max(greens[-1].phase.clearance for greens in rings)
    return rings, time


def _program(rings: list[list[NemaGreen]], start: float, end: float, offset: float, warnings: list[str]) -> Program:
    """Cut the cycle wherever a ring changes. Each piece keeps its share of the minimum of the greens that run in it."""
    changes = (at for ring in rings for g in ring for at in (g.start, g.end, g.end + g.phase.amber))
    pieces = list(pairwise(sorted({round(at, _MS) for at in (start, end, *changes)})))
    phases, limits, clearances = [], {}, set()
    for position, (first, last) in enumerate(pieces):
        middle, duration = (first + last) / 2, round(last - first, _MS)
        running = [[green for green in ring if green.start < middle][-1] for ring in rings]
        phases.append(SumoPhase(position, duration, _state(running, middle)))
        if any(green.end < middle for green in running):
            clearances.add(position)
        share = 1 if position in clearances else max(g.phase.least / (g.end - g.start) for g in running)
        limits[position] = min(math.ceil(round(10 * duration * share, 6)) / 10, duration), math.inf
    return Program(phases, offset, limits, frozenset(clearances), tuple(warnings))


def _state(running: list[NemaGreen], time: float) -> str:
    """A phase that protects a link decides what it shows, even in its amber and red, and ring 2 has the last word."""
    letters = []
    for at, shown in enumerate(zip(*(green.shown(time) for green in running), strict=True)):
        own = [letter for green, letter in zip(running, shown, strict=True) if green.phase.state[at] == "G"]
        letters.append(own[-1] if own else next((letter for letter in _PRECEDENCE if letter in shown), "r"))
    return "".join(letters)
