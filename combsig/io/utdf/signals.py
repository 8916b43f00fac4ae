"""The timing plans of `[Timeplans]` and `[Phases]`, as stages."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import pandas as pd

from combsig.io.phasing import Phase, Service, Staging, stage_plan
from combsig.io.sources import Notes, stop_on
from combsig.io.utdf.movements import Movement
from combsig.io.utdf.sections import Entry, Section
from combsig.model.faults import Fault
from combsig.model.schema import LONGEST_CYCLE


@dataclass
class Timings:
    """The stages table; each timed node's controller; and each timed movement's `stage` and `yields`, by name."""

    stages: list[pd.DataFrame] = field(default_factory=list)
    controllers: dict[str, str] = field(default_factory=dict)
    cells: dict[str, tuple[str, str]] = field(default_factory=dict)


def read_timings(
    plans: Section, phases: Section, signals: set[str], movements: list[Movement], notes: Notes
) -> Timings:
    """Time the `signals` that have a plan."""
    timings, faults, untimed = Timings(), list[Fault](), list[str]()
    at_node = defaultdict(list)
    for movement in movements:
        at_node[movement.entry.node].append(movement)
    for controller, columns in plans.items():
        plan = next(iter(columns.values()))
        listed = [controller, *(plan.label(record) for record in plan.texts if record.startswith("node "))]
        nodes = [node for node in dict.fromkeys(listed) if node in signals and node not in timings.controllers]
        served = [movement for node in nodes for movement in at_node[node] if movement.service]
        running = {name[1:]: entry for name, entry in phases.get(controller, {}).items() if _is_timed(entry)}
        if not served or not running:
            continue
        if not 1 <= (cycle := plan.number("cycle length")) <= LONGEST_CYCLE:
            faults.append(plan.fault("cycle length", f"Signal {controller} has a cycle of {cycle:g} s", "Correct it."))
            continue
        faults += _beyond_cycle(running, cycle)
        services = {movement.name: _runnable(movement, running) for movement in served}
        faults += [_never_green(movement) for movement in served if not services[movement.name].phases]
        untimed += [m.name for m in served if m.service and not running.keys() >= set(m.service.phases)]
        staging = stage_plan(cycle, _phases(running, cycle, list(services.values())), services.values())
        _record(timings, staging, served, services)
        timings.stages.append(staging.stages.assign(node_id=served[0].entry.node))
        timings.controllers |= dict.fromkeys(nodes, controller)
    stop_on(faults)
    notes.listing(untimed, "movement", "Phases that have no times are left out of the green of {}.")
    _note_simplifications(timings, plans, movements, notes)
    return timings


def _is_timed(phase: Entry) -> bool:
    return {"start", "end"} <= phase.numbers.keys()


def _beyond_cycle(running: dict[str, Entry], cycle: float) -> list[Fault]:
    fix = "Correct Cycle Length or the phase's times."
    return [
        phase.fault(record, f"Phase {name} of signal {phase.node} lies beyond its cycle of {cycle:g} s", fix)
        for name, phase in running.items()
        for record in ("start", "end")
        if not 0 <= phase.number(record) <= cycle
    ]


def _runnable(movement: Movement, running: dict[str, Entry]) -> Service:
    """Only an opposed turn gives way in a permitted phase; for others it means people crossing."""
    service = movement.service or Service()
    protected, permitted = (tuple(filter(running.get, names)) for names in (service.protected, service.permitted))
    if not movement.is_opposed:
        protected, permitted = protected + permitted, ()
    return replace(service, protected=protected, permitted=permitted)


def _never_green(movement: Movement) -> Fault:
    problem = f"Movement {movement.name} never has green: its phases have no Start and End in [Phases]"
    return movement.group[0].fault("phase1", problem, "Give it a phase that runs, or -1 if it is not signalled.")


def _phases(running: dict[str, Entry], cycle: float, services: list[Service]) -> dict[str, Phase]:
    phases = {}
    for name, entry in running.items():
        clearance = entry.number("yellow") + entry.number("allred")
        losses = [service.lost_time for service in services if name in service.phases and service.lost_time is not None]
        split = round(entry.number("end") - entry.number("start"), 6) % cycle or cycle
        least = entry.number("minsplit", entry.number("mingreen") + clearance)
        phases[name] = Phase(entry.number("start"), split, least, min(losses, default=clearance))
    return phases


def _record(timings: Timings, staging: Staging, served: list[Movement], services: dict[str, Service]) -> None:
    for movement in served:
        service = services[movement.name]
        timings.cells[movement.name] = staging.green[service], staging.yields[service]


def _note_simplifications(timings: Timings, plans: Section, movements: list[Movement], notes: Notes) -> None:
    controllers = list(dict.fromkeys(timings.controllers.values()))
    text = "The rings of {} are turned into stages, keeping each cycle and each movement's split less its lost time."
    notes.counting(len(controllers), "timing plan", f"{text} Minimum greens follow MinSplit. Offsets are left out.")
    actuated = [name for name in controllers if any(e.number("control type") for e in plans[name].values())]
    notes.listing(actuated, "actuated signal", "The longest splits of {} are taken as fixed times.")
    shared = list(dict.fromkeys(owner for node, owner in timings.controllers.items() if node != owner))
    notes.listing(shared, "controller", "One set of stages runs several nodes at {}.")
    on_red = [m for m in movements if m.name in timings.cells and m.turn[0] == "R" and m.entry.number("allow rtor")]
    notes.listing({m.entry.node: None for m in on_red}, "signal", "Right turns on red are left out at {}.")
    merged = {m.entry.node: None for m in movements if len(m.group) > 1}
    notes.listing(merged, "junction", "Lane groups that share a lane are taken as one group at {}.")
