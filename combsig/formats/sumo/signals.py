"""Signal programs: which ones really run, and how their phases become stages."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from combsig.errors import Fault, collecting_faults
from combsig.formats._common import stop_on
from combsig.formats.sumo.files import Element
from combsig.formats.sumo.network import SumoMovement, SumoNetwork
from combsig.model.sumo_phases import AMBER, GO, MIN_GREEN_S, PHASES_COLUMN, PRIORITY, SumoPhase, intergreen_of, lead_of
from combsig.wording import some

_MAX_PHASES, _MAX_CYCLE_S = 1000, 3600
_CHANGING, _RED = AMBER + "u", "r"


@dataclass(frozen=True)
class Program:
    element: Element
    phases: list[SumoPhase]
    offset: float  # a time at which `phases[0]` starts


@dataclass(eq=False)
class SumoStage:
    """Consecutive phases of one state, and the amber and all-red phases that follow them.

    `serves` holds the positions of the movements with green. An intergreen is a stage only where it must be.
    """

    phases: list[SumoPhase]
    serves: frozenset[int]
    is_intergreen: bool = False
    intergreen: list[SumoPhase] = field(default_factory=list)
    label: str = ""

    @property
    def state(self) -> str:
        return self.phases[0].state

    @property
    def green(self) -> float:
        return sum(phase.duration for phase in self.phases)


def running_programs(elements: Iterable[Element], begin: float) -> dict[str, Element]:
    """Each signal's program at time `begin`: the one loaded last, unless a WAUT schedule switches it."""
    loaded: dict[tuple[str, str], Element] = {}
    running, schedules = {}, {}
    for element in elements:
        if element.tag == "tlLogic":
            key = element.text("id"), element.get("programID")
            if key in loaded and not element.find("phase"):  # it only changes an earlier program's offset
                loaded[key].attributes.update(element.attributes)
            else:
                loaded[key] = running[key[0]] = element
        elif element.tag == "WAUT":
            schedules[element.text("id")] = _scheduled(element, begin)
        elif element.tag == "wautJunction":
            signal, program = element.text("junctionID"), schedules.get(element.text("wautID"), "")
            running[signal] = loaded.get((signal, program), element)
    return {signal: element for signal, element in running.items() if element.find("phase")}


def _scheduled(schedule: Element, time: float) -> str:
    elapsed = time - schedule.seconds("refTime", 0)
    if (period := schedule.seconds("period", 0)) > 0:
        elapsed %= period
    past = [switch for switch in schedule.find("wautSwitch") if switch.seconds("time") <= elapsed]
    return max(past, key=lambda switch: switch.seconds("time")).text("to") if past else schedule.text("startProg")


def _read_program(element: Element, signals_needed: int, begin: float) -> Program:
    """The phases of the cycle in running order. `begin` is when the simulation does."""
    listed = element.find("phase")
    if len(listed) > _MAX_PHASES:
        raise element.fault(f"has more than {_MAX_PHASES} phases", "Give the phases of one cycle.")
    order, position = [], 0
    while position not in order:
        order.append(position)
        position = _following(listed, position)
    phases = [_phase(listed[at], place, signals_needed) for place, at in enumerate(order[order.index(position) :])]
    if (cycle := sum(phase.duration for phase in phases)) > _MAX_CYCLE_S:
        fix = f"Load a program of at most {_MAX_CYCLE_S} s after it: one that is switched from outside has no plan."
        raise element.fault(f"has a cycle of {cycle:g} s", fix)
    offset = begin if element.get("offset") == "begin" else element.seconds("offset", 0)
    return Program(element, phases, _first_start(listed, position, offset, begin))


def _following(listed: list[Element], position: int) -> int:
    """Where a phase names its successors, the first is taken."""
    phase = listed[position]
    successors = phase.get("next").split()
    return int(phase.as_number(successors[0], "next", least=0) if successors else position + 1) % len(listed)


def _first_start(listed: list[Element], wanted: int, offset: float, begin: float) -> float:
    """A time at which the phase at `wanted` starts.

    SUMO begins where the phases, as listed, would be had the first started at `offset`. Only then does it heed `next`.
    """
    durations = [phase.seconds("duration", least=0) for phase in listed]
    time, position = begin - (begin - offset) % sum(durations), 0
    while position < len(listed) - 1 and time + durations[position] <= begin:
        time, position = time + durations[position], position + 1
    for _ in listed:
        if position == wanted:
            return time
        time, position = time + durations[position], _following(listed, position)
    return offset


def _phase(element: Element, position: int, signals_needed: int) -> SumoPhase:
    state = element.text("state")
    if len(state) < signals_needed or set(state) - set(GO + _CHANGING + _RED):
        fix = f"Give one of the letters {GO + _CHANGING + _RED} for each of its {signals_needed} link indices."
        raise element.fault(f"has the state {state}", fix, "state")
    return SumoPhase(position, element.seconds("duration", least=0.001), state)


def _program_stages(program: Program, movements: Sequence[Sequence[int]]) -> list[SumoStage]:
    """Stages that keep the cycle, and give each movement (a list of link indices) exactly the green that it shows."""
    runs = [list(run) for _, run in groupby(program.phases, key=lambda phase: phase.state)]
    if len(runs) > 1 and runs[0][0].state == runs[-1][0].state:
        runs[0] = runs.pop() + runs[0]
    stages = [SumoStage(run, _served(run[0].state, movements)) for run in runs]
    for position, stage in enumerate(stages):
        stage.is_intergreen = _is_intergreen(stage, stages[position - 1])
    first = next((position for position, stage in enumerate(stages) if not stage.is_intergreen), 0)
    stages = _fold_intergreens(stages[first:] + stages[:first])
    _label(stages)
    return stages


def _served(state: str, movements: Sequence[Sequence[int]]) -> frozenset[int]:
    return frozenset(at for at, indices in enumerate(movements) if any(state[index] in GO for index in indices))


def _is_intergreen(stage: SumoStage, before: SumoStage) -> bool:
    """Amber, all-red, or a short clearance after amber while other movements run on."""
    if set(stage.state) & set(_CHANGING) or not set(stage.state) & set("Gg"):
        return True
    starts_green = any(now in GO and then not in GO for now, then in zip(stage.state, before.state, strict=False))
    return stage.green < MIN_GREEN_S and bool(set(before.state) & set(_CHANGING)) and not starts_green


def _fold_intergreens(stages: list[SumoStage]) -> list[SumoStage]:
    """Make intergreens lost time wherever that is exact.

    The model runs a movement through lost time if, and only if, it has green on both sides of it.
    """
    kept, position = [stages[0]], 1
    while position < len(stages):
        end = position
        while end < len(stages) and stages[end].is_intergreen and stages[end].serves == stages[position].serves:
            end += 1
        end -= end == len(stages) and len(kept) == 1  # a lone stage has no neighbour to run on into
        while end > position and stages[position].serves != kept[-1].serves & stages[end % len(stages)].serves:
            end -= 1
        kept[-1].intergreen = [phase for stage in stages[position:end] for phase in stage.phases]
        kept += stages[end : end + 1]
        position = end + 1
    return kept


def _label(stages: list[SumoStage]) -> None:
    """Number the stages. An intergreen is named after the stage that it follows: 2i1 comes between 2 and 3."""
    number, step = 0, 0
    for stage in stages:
        number, step = (number, step + 1) if stage.is_intergreen else (number + 1, 0)
        stage.label = f"{number}i{step}" if step else str(number)


def signal_stages(
    network: SumoNetwork, movements: list[SumoMovement], running: dict[str, Element], begin: float
) -> tuple[list[dict[str, Any]], dict[str, str], list[str]]:
    """Give the rows of stages.csv, each signal node's controller, and notes. Sets the movements' stages."""
    controlled: dict[str, list[SumoMovement]] = defaultdict(list)
    controllers: dict[str, str] = {}
    simplified: dict[str, list[str]] = defaultdict(list)
    faults: list[Fault] = []
    for movement in movements:
        if movement.signal in running and controllers.setdefault(movement.node, movement.signal) == movement.signal:
            controlled[movement.signal].append(movement)
        elif movement.signal in running or network.junctions[movement.node].type.startswith("rail"):
            simplified["Level crossings and second programs at one junction are left out"].append(movement.node)
        elif movement.signal:
            faults.append(Fault(f"signal {movement.signal} has no program", "Add a tlLogic with that id."))
    rows = []
    for signal, its_movements in controlled.items():
        with collecting_faults(faults):
            program = _read_program(running[signal], max(max(each.indices) for each in its_movements) + 1, begin)
            stages = _program_stages(program, [each.indices for each in its_movements])
            _assign(stages, its_movements)
            rows += _rows(program, stages, its_movements[0].node)
            for remark in _simplifications(program, stages, its_movements):
                simplified[remark].append(signal)
    stop_on(dict.fromkeys(faults))
    return rows, controllers, [f"{remark}: {some(map(_short, names))}." for remark, names in simplified.items()]


def _short(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:27]}..."


def _assign(stages: list[SumoStage], movements: list[SumoMovement]) -> None:
    """A movement gives way only to those that have green while its own is a yielding one."""
    for position, movement in enumerate(movements):
        green = [stage for stage in stages if position in stage.serves]
        movement.stages = [stage.label for stage in green]
        movement.yields = [s.label for s in green if not any(s.state[index] in PRIORITY for index in movement.indices)]
    for movement in movements:
        movement.gives_way_to = {
            other: weight
            for other, weight in movement.gives_way_to.items()
            if movement.yields and (not other.signal or set(other.stages) & set(movement.yields))
        }
        if not movement.gives_way_to:
            movement.yields = []


def _rows(program: Program, stages: list[SumoStage], node: str) -> list[dict[str, Any]]:
    """Effective green is taken as the green shown: a queue loses at its start about what it gains from amber."""
    rows, offset = [], program.offset + lead_of(stages[0].phases[0], program.phases)
    for stage in stages:
        fixed = stage.is_intergreen or not stage.serves
        rows.append(
            {
                "node_id": node,
                "stage": stage.label,
                "green_s": stage.green,
                "cycle_s": sum(phase.duration for phase in program.phases),
                "min_green": stage.green if fixed else sum(phase.shortest for phase in stage.phases),
                "lost_time": sum(phase.duration for phase in stage.intergreen),
                "fixed": int(fixed),
                "offset_s": offset,
                **intergreen_of(stage.phases + stage.intergreen),
                PHASES_COLUMN: " ".join(str(phase) for phase in stage.phases + stage.intergreen),
            }
        )
    return rows


def _simplifications(program: Program, stages: list[SumoStage], movements: list[SumoMovement]) -> list[str]:
    shown = [{phase.state[index] for index in each.indices} for each in movements for phase in program.phases]
    remarks = {
        "Actuated programs are taken as fixed time, at their stated durations": (
            program.element.get("type") not in ("static", "")
        ),
        "Phases outside the repeating cycle are left out": len(program.phases) < len(program.element.find("phase")),
        "An intergreen is a fixed stage, such as 1i1, where lost time would change a movement's green": any(
            stage.is_intergreen for stage in stages
        ),
        "A turn on red counts as a green that gives way": any("s" in letters for letters in shown),
        "A turn whose lanes have different signals has green when any has": any(
            letters & set("Gg") and letters - set("Gg") for letters in shown
        ),
        "Turns that never have green are banned": any(not each.stages for each in movements),
    }
    return [remark for remark, holds in remarks.items() if holds]
