"""The stages table of a SUMO network, and the stages in which each movement has green."""

from collections import defaultdict
from typing import Any

from combsig.io.sumo.elements import Element, Gathering
from combsig.io.sumo.movements import Movement
from combsig.io.sumo.network import Network
from combsig.io.sumo.programs import PRIORITY, Program, Stage, program_stages, read_program
from combsig.model.faults import Fault
from combsig.model.wording import some

PHASES_COLUMN, OFFSET_COLUMN = "sumo_phases", "sumo_offset"


def signal_stages(
    network: Network, movements: list[Movement], running: dict[str, Element]
) -> tuple[list[dict[str, Any]], dict[str, str], list[str]]:
    """Give the rows of stages.csv, each signal node's controller, and notes. Sets the movements' stages."""
    controlled: dict[str, list[Movement]] = defaultdict(list)
    controllers: dict[str, str] = {}
    simplified: dict[str, list[str]] = defaultdict(list)
    gathering = Gathering()
    for movement in movements:
        if movement.signal in running and controllers.setdefault(movement.node, movement.signal) == movement.signal:
            controlled[movement.signal].append(movement)
        elif movement.signal in running or network.junctions[movement.node].type.startswith("rail"):
            simplified["Level crossings and second programs at one junction are left out"].append(movement.node)
        elif movement.signal:
            gathering.faults.append(Fault(f"signal {movement.signal} has no program", "Add a tlLogic with that id."))
    rows = []
    for signal, its_movements in controlled.items():
        with gathering:
            program = read_program(running[signal], max(max(each.indices) for each in its_movements) + 1)
            stages = program_stages(program, [each.indices for each in its_movements])
            _assign(stages, its_movements)
            rows += _rows(program, stages, its_movements[0].node)
            for remark in _simplifications(program, stages, its_movements):
                simplified[remark].append(signal)
    gathering.faults = list(dict.fromkeys(gathering.faults))
    gathering.check()
    return rows, controllers, [f"{remark}: {some(map(_short, names))}." for remark, names in simplified.items()]


def _short(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:27]}..."


def _assign(stages: list[Stage], movements: list[Movement]) -> None:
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


def _rows(program: Program, stages: list[Stage], node: str) -> list[dict[str, Any]]:
    """Effective green is taken as the green shown: a queue loses at its start about what it gains from amber."""
    rows = []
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
                PHASES_COLUMN: " ".join(str(phase) for phase in stage.phases + stage.intergreen),
                OFFSET_COLUMN: program.offset,
            }
        )
    return rows


def _simplifications(program: Program, stages: list[Stage], movements: list[Movement]) -> list[str]:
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
