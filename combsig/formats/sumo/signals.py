"""How the phases of the programs that run become stages."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import Any

from combsig.errors import Fault, collecting_faults
from combsig.formats._common import Notes, stop_on
from combsig.formats.sumo.nema import read_nema
from combsig.formats.sumo.network import SumoMovement, SumoNetwork
from combsig.formats.sumo.programs import CHANGING, Program, read_program
from combsig.formats.sumo.schedules import SumoSignal
from combsig.model.sumo_phases import (
    GO,
    MIN_GREEN_S,
    PHASES_COLUMN,
    PRIORITY,
    PROGRAM_COLUMN,
    PROGRAM_ID,
    SWITCHES_COLUMN,
    SumoPhase,
    intergreen_of,
    lead_of,
    switches_cell,
)
from combsig.wording import WARNING, some

_ON_RED = "s"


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


def _program_stages(program: Program, movements: Sequence[SumoMovement]) -> list[SumoStage]:
    """Stages that keep the cycle, and give each movement exactly the green that it shows."""
    runs = [list(run) for _, run in groupby(program.phases, key=lambda phase: phase.state)]
    if len(runs) > 1 and runs[0][0].state == runs[-1][0].state:
        runs[0] = runs.pop() + runs[0]
    stages = [SumoStage(run, _served(run[0].state, movements)) for run in runs]
    for position, stage in enumerate(stages):
        clears = all(phase.position in program.clearances for phase in stage.phases)
        stage.is_intergreen = clears or _is_intergreen(stage, stages[position - 1])
    first = next((position for position, stage in enumerate(stages) if not stage.is_intergreen), 0)
    stages = _fold_intergreens(stages[first:] + stages[:first])
    _label(stages)
    return stages


def _served(state: str, movements: Sequence[SumoMovement]) -> frozenset[int]:
    return frozenset(at for at, each in enumerate(movements) if _letters(state, each) & _greens(each))


def _letters(state: str, movement: SumoMovement) -> set[str]:
    return {state[index] for index in movement.indices}


def _greens(movement: SumoMovement) -> set[str]:
    return set(GO) - {_ON_RED} if movement.on_red else set(GO)


def _turns_on_red(program: Program, movement: SumoMovement) -> bool:
    """Whether it has a green of its own, and may stop and go through most of the rest of the cycle."""
    shown = [(_letters(phase.state, movement), phase.duration) for phase in program.phases]
    red = [(letters, seconds) for letters, seconds in shown if letters <= {"r", _ON_RED}]
    allowed = sum(seconds for letters, seconds in red if _ON_RED in letters)
    return any(letters & set("Gg") for letters, _ in shown) and 2 * allowed > sum(seconds for _, seconds in red)


def _is_intergreen(stage: SumoStage, before: SumoStage) -> bool:
    """Amber, all-red, or a short clearance after amber while other movements run on."""
    if set(stage.state) & set(CHANGING) or not set(stage.state) & set("Gg"):
        return True
    starts_green = any(now in GO and then not in GO for now, then in zip(stage.state, before.state, strict=False))
    return stage.green < MIN_GREEN_S and bool(set(before.state) & set(CHANGING)) and not starts_green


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
    network: SumoNetwork, movements: list[SumoMovement], signals: dict[str, SumoSignal], begin: float, notes: Notes
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """Give the rows of stages.csv and each signal node's controller. Sets the movements' stages."""
    running = {name: each.programs[each.running] for name, each in signals.items() if each.running in each.programs}
    running = {name: element for name, element in running.items() if element.find("phase")}
    controlled: dict[str, list[SumoMovement]] = defaultdict(list)
    controllers: dict[str, str] = {}
    simplified: dict[str, list[str]] = defaultdict(list)
    faults: list[Fault] = []
    for movement in movements:
        if movement.signal in running and controllers.setdefault(movement.node, movement.signal) == movement.signal:
            controlled[movement.signal].append(movement)
        elif movement.signal in running or network.junctions[movement.node].type.startswith("rail"):
            simplified[f"{WARNING}Level crossings and a junction's second signal are left out"].append(movement.node)
        elif movement.signal:
            wanted = signals.get(movement.signal, SumoSignal()).running
            problem = f"signal {movement.signal} has no program {wanted}".strip()
            faults.append(Fault(problem, "Add a tlLogic with that id, and with phases."))
    rows = []
    for signal, its_movements in controlled.items():
        with collecting_faults(faults):
            read = read_nema if running[signal].get("type") == "NEMA" else read_program
            program = read(running[signal], max(max(each.indices) for each in its_movements) + 1, begin)
            for each in its_movements:
                each.on_red = _turns_on_red(program, each)
            stages = _program_stages(program, its_movements)
            _assign(stages, its_movements)
            rows += [row | _for_export(signals[signal]) for row in _rows(program, stages, its_movements[0].node)]
            for remark in _simplifications(program, stages, its_movements):
                simplified[remark].append(signal)
    stop_on(dict.fromkeys(faults))
    notes += [f"{remark}: {some(map(_short, names))}." for remark, names in simplified.items()]
    return rows, controllers


def _for_export(signal: SumoSignal) -> dict[str, str]:
    """What an exported program must get past: an earlier export of the same name, and any schedule."""
    cells = {}
    if PROGRAM_ID in signal.programs:
        cells[PROGRAM_COLUMN] = next(name for n in count(2) if (name := f"{PROGRAM_ID}{n}") not in signal.programs)
    if schedules := [(each.period, [at for at, _ in each.switches]) for each in signal.schedules if each.switches]:
        cells[SWITCHES_COLUMN] = switches_cell(schedules)
    return cells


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
        least, most = map(sum, zip(*map(program.limits_of, stage.phases), strict=True))
        rows.append(
            {
                "node_id": node,
                "stage": stage.label,
                "green_s": stage.green,
                "cycle_s": program.cycle,
                "min_green": stage.green if fixed else least,
                "max_green": math.nan if fixed or most == math.inf else most,
                "lost_time": sum(phase.duration for phase in stage.intergreen),
                "fixed": int(fixed),
                "offset_s": offset,
                **intergreen_of(stage.phases + stage.intergreen),
                PHASES_COLUMN: " ".join(str(phase) for phase in stage.phases + stage.intergreen),
            }
        )
    return rows


def _simplifications(program: Program, stages: list[SumoStage], movements: list[SumoMovement]) -> list[str]:
    shown = [(each, _letters(phase.state, each)) for each in movements for phase in program.phases]
    remarks = {
        "An intergreen is a fixed stage, such as 1i1, where lost time would change a movement's green": any(
            stage.is_intergreen for stage in stages
        ),
        "A turn on red that is allowed for only part of the red counts as a green that gives way": any(
            _ON_RED in letters and not each.on_red for each, letters in shown
        ),
        f"{WARNING}A turn whose lanes have different signals has green when any has": any(
            letters & set("Gg") and letters - set("Gg") for _, letters in shown
        ),
        f"{WARNING}Turns that never have green are banned": any(not each.stages for each in movements),
    }
    own = [remark for remark, holds in remarks.items() if holds]
    return [*(WARNING + text for text in program.warnings), *program.remarks, *own]
