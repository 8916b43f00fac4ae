"""The timing plans of a UTDF file, as stages."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, stop_on
from combsig.formats._crossings import note_short_crossings, with_crossings
from combsig.formats._phasing import Phase, Service, stage_plan
from combsig.formats.utdf.actuated import COORDINATED, UNCOORDINATED, average_phases, with_least_splits
from combsig.formats.utdf.movements import UtdfMovement
from combsig.formats.utdf.rings import (
    Times,
    clearance_of,
    crossing_of,
    laid_out,
    least_split,
    reference_moment,
    reference_phases,
    signed,
)
from combsig.formats.utdf.sections import PERMITTED, PROTECTED, Entry, Section, network_number
from combsig.model.schema import LONGEST_CYCLE

_TENTH = 0.11  # s: times are written to one decimal
_SECOND = 1.01  # s: files from Synchro itself have a LostTime that is out by as much


@dataclass
class UtdfPlan:
    """One controller: its cells in `[Timeplans]` and `[Phases]`, its phases on the common clock, and their stages."""

    entry: Entry
    running: dict[str, Entry]
    cycle: float
    phases: dict[str, Phase]
    nodes: list[str]
    services: dict[str, Service]  # by the movement's name
    is_counted: bool
    shift: float  # by which the Offset has moved the phases; their stages keep their numbers
    longest: "UtdfPlan | None" = None  # the file's own plan, if this one has its average greens

    def __post_init__(self) -> None:
        unmoved = _moved(self.phases, -self.shift)
        staging = stage_plan(self.cycle, unmoved, self.services.values(), self.shift)
        # Each movement's `stage` and `yields`, by its name.
        self.cells = {name: (staging.green[each], staging.yields[each]) for name, each in self.services.items()}
        crossings = {name: crossing_of(entry) for name, entry in self.running.items()}
        self.stages, self.hurried = with_crossings(staging.stages.assign(node_id=self.nodes[0]), self.phases, crossings)
        raised = with_least_splits(self.stages, self.phases, self.longest.phases) if self.longest else self.stages
        self.keeps_minima = raised is not None and (not self.longest or len(self.longest.phases) == len(self.phases))
        self.stages = self.stages if raised is None else raised

    @property
    def is_actuated(self) -> bool:
        return bool(self.entry.number("control type"))

    @property
    def ends_early(self) -> bool:
        """Whether its average greens are unlike its longest. Those of a junction with no volumes mean nothing."""
        gaps = (
            abs(entry.numbers["actgreen"] + clearance_of(entry) - self.phases[name].split)
            for name, entry in self.running.items()
            if "actgreen" in entry.numbers
        )
        return self.is_actuated and self.is_counted and max(gaps, default=0) > _TENTH

    @cached_property
    def average(self) -> "UtdfPlan | None":
        """The plan with Synchro's ActGreen, if that is another and can be made."""
        found = self.ends_early and average_phases(self.entry, self.running, self.phases, self.services.values())
        if not found or not 1 <= found[0] <= LONGEST_CYCLE:
            return None
        cycle, phases = found
        running = {name: self.running[name] for name in phases}
        services = {name: _among(service, running) for name, service in self.services.items()}
        return replace(self, running=running, cycle=cycle, phases=phases, services=services, longest=self)


@dataclass
class UtdfTimings:
    """The plans, and each timed node's controller."""

    plans: list[UtdfPlan] = field(default_factory=list)
    controllers: dict[str, str] = field(default_factory=dict)


# Each is a warning of the movements or signals that it names.
_UNTIMED = "movement", "Phases that have no times are left out of the green of {}."
_NO_PHASE = "movement", "The signal never holds up {} with no phase. Give each a phase, or -1 if that is meant."
_STALE_LOST_TIME = "lane group", "The LostTime of {} is not used: as in Synchro, Lost Time Adjust overrules it."
_MISFIT = (
    "signal",
    "The Start times of {} do not agree with the Offset. As in Synchro, the later record in the file wins.",
)
_LONG_MAX_GREEN = "signal", "A MaxGreen of {} does not fit between its phase's Start and End, which are used."
_REFITTED = "signal", "The MaxGreen times of {} miss its barriers or its Cycle Length, so some phases are resized."
_OTHER_CONTROL = "signal", "The Control Type of {} is not a signal's, but its node's TYPE and its phases are followed."
_Doubts = dict[tuple[str, str], list[str]]


def read_timings(
    sections: dict[str, Section], signals: set[str], movements: list[UtdfMovement], notes: Notes
) -> UtdfTimings:
    """Time the `signals` that have a plan."""
    timings, faults, at_node = UtdfTimings(), list[Fault](), defaultdict(list)
    doubts: _Doubts = defaultdict(list)
    for movement in movements:
        at_node[movement.entry.node].append(movement)
    for controller, columns in sections["timeplans"].items():
        entry = next(iter(columns.values()))
        listed = [controller, *(entry.label(record) for record in entry.texts if record.startswith("node"))]
        nodes = [node for node in dict.fromkeys(listed) if node in signals and node not in timings.controllers]
        own = [movement for node in nodes for movement in at_node[node] if movement.host]
        try:
            plan = _plan(entry, sections, nodes, own, doubts)
        except InputError as error:
            faults += error.faults
            continue
        if plan:
            timings.plans.append(plan)
            timings.controllers |= dict.fromkeys(nodes, controller)
            doubts[_NO_PHASE] += [m.name for m in own if not (m.service or m.channel or m.is_free)]
    stop_on(faults)
    for (noun, text), names in doubts.items():
        notes.listing(names, noun, text, warn=True)
    return timings


def _plan(
    plan: Entry, sections: dict[str, Section], nodes: list[str], movements: list[UtdfMovement], doubts: _Doubts
) -> UtdfPlan | None:
    listed = {name[1:]: entry for name, entry in sections["phases"].get(plan.node, {}).items()}
    running = {name: entry for name, entry in listed.items() if {"start", "end"} <= entry.numbers.keys()}
    running = running or {name: entry for name, entry in listed.items() if entry.number("maxgreen") > 0}
    served = [movement for movement in movements if movement.service]
    if not served or not running:
        return None
    if not 1 <= (cycle := plan.number("cycle length")) <= LONGEST_CYCLE:
        raise InputError(plan.fault("cycle length", f"Signal {plan.node} has a cycle of {cycle:g} s", "Correct it."))
    adjust = network_number(sections, "losttimeadjust")
    services = {movement.name: _runnable(movement, running, adjust, doubts) for movement in served}
    stop_on([*_beyond_cycle(running, cycle), *(_never_green(m) for m in served if not services[m.name].phases)])
    doubts[_UNTIMED] += [m.name for m in served if m.service and not running.keys() >= set(m.service.phases)]
    timed = all({"start", "end"} <= entry.numbers.keys() for entry in running.values())
    times = _given_times(running, cycle) if timed else _times_from_greens(plan, running, cycle)
    over = max(entry.number("maxgreen") + clearance_of(entry) - times[name][1] for name, entry in running.items())
    under = max(times[name][1] - entry.number("maxgreen") - clearance_of(entry) for name, entry in running.items())
    doubts[_OTHER_CONTROL] += [plan.node] * (plan.number("control type") not in (0, *UNCOORDINATED, COORDINATED))
    doubts[_LONG_MAX_GREEN] += [plan.node] * (timed and over > _SECOND)
    doubts[_REFITTED] += [plan.node] * (not timed and max(over, under) > _SECOND)
    phases = _plan_phases(running, times, list(services.values()))
    misfit = _misfit(plan, running, phases, cycle)
    doubts[_MISFIT] += [plan.node] * bool(misfit and timed)
    # Synchro goes by whichever it reads last.
    shift = misfit if misfit and all(plan.rows["offset"] > e.rows.get("start", 0) for e in running.values()) else 0.0
    nodes = list(dict.fromkeys([served[0].entry.node, *nodes]))
    return UtdfPlan(
        plan, running, cycle, _moved(phases, shift), nodes, services, any(m.volume for m in movements), shift
    )


def _moved(phases: dict[str, Phase], seconds: float) -> dict[str, Phase]:
    return {name: replace(phase, start=phase.start + seconds) for name, phase in phases.items()}


def _beyond_cycle(running: dict[str, Entry], cycle: float) -> Iterator[Fault]:
    fix = "Correct Cycle Length or the phase's times."
    return (
        phase.fault(record, f"Phase {name} of signal {phase.node} lies beyond its cycle of {cycle:g} s", fix)
        for name, phase in running.items()
        for record in ("start", "end")
        if not 0 <= phase.number(record) <= cycle
    )


def _among(service: Service, running: dict[str, Entry]) -> Service:
    protected, permitted = (tuple(filter(running.get, names)) for names in (service.protected, service.permitted))
    return replace(service, protected=protected, permitted=permitted)


def _runnable(movement: UtdfMovement, running: dict[str, Entry], adjust: float, doubts: _Doubts) -> Service:
    """Only an opposed turn gives way in a permitted phase; for others it means people crossing."""
    service, host = _among(movement.service or Service(), running), movement.host or movement.entry
    if movement.side != "L":
        service = Service(service.phases)
    # Synchro adds the adjustment to the clearance of the group's first phase.
    named = [*(f"{host.number(record):g}" for record in PROTECTED + PERMITTED), *service.phases]
    worked = [
        clearance_of(running[name]) + host.number("lost time adjust", adjust) for name in named if name in running
    ]
    lost = host.numbers.get("losttime")
    if lost is not None and "lost time adjust" in host.numbers and all(abs(lost - each) > _SECOND for each in worked):
        doubts[_STALE_LOST_TIME] += [movement.name] * (host is movement.entry)
        lost = None
    if lost is None and worked and ("lost time adjust" in host.numbers or adjust):
        lost = worked[0]
    return replace(service, lost_time=lost)


def _never_green(movement: UtdfMovement) -> Fault:
    problem = f"Movement {movement.name} never has green: its phases have no Start and End in [Phases]"
    fix = "Give it a phase that runs, or -1 if it is not signalled."
    return (movement.host or movement.entry).fault("phase1", problem, fix)


def _given_times(running: dict[str, Entry], cycle: float) -> Times:
    return {
        name: (entry.number("start"), round(entry.number("end") - entry.number("start"), 6) % cycle or cycle)
        for name, entry in running.items()
    }


def _times_from_greens(plan: Entry, running: dict[str, Entry], cycle: float) -> Times:
    """Where the file has no Start and End, the rings run each phase's MaxGreen."""
    splits = {name: entry.number("maxgreen") + clearance_of(entry) for name, entry in running.items()}
    ends = {name: plan.number("offset") + splits[name] for name in (*reference_phases(plan, splits), *splits)}
    if not (laid := laid_out(running, splits, ends, cycle)):
        problem = f"Signal {plan.node} has no Start and End, and its MaxGreen and BRP do not make its cycle"
        raise InputError(plan.fault("cycle length", problem, "Correct them, or write the file again in Synchro."))
    return laid[1]


def _plan_phases(running: dict[str, Entry], times: Times, services: list[Service]) -> dict[str, Phase]:
    phases = {}
    for name, entry in running.items():
        losses = [service.lost_time for service in services if name in service.phases and service.lost_time is not None]
        shown = (max(entry.number("yellow"), 0), max(entry.number("allred"), 0)) if "yellow" in entry.numbers else None
        phases[name] = Phase(*times[name], least_split(entry), min(losses, default=clearance_of(entry)), shown)
    return phases


def _misfit(plan: Entry, running: dict[str, Entry], phases: dict[str, Phase], cycle: float) -> float:
    """What must be added to the Start times for the reference point to fall at the Offset.

    Nothing, in a file from Synchro, whose Start times are on the common clock.
    """
    moment = reference_moment(plan, running, phases, cycle)
    if moment is None or "offset" not in plan.numbers:
        return 0.0
    return 0.0 if abs(signed(plan.number("offset") - moment, cycle)) < _TENTH else plan.number("offset") - moment


def todays_plans(timings: UtdfTimings, notes: Notes, *, actuated_greens: bool) -> list[UtdfPlan]:
    """Each controller's plan, with its average greens if they are asked for and it has some."""
    plans = [(actuated_greens and plan.average) or plan for plan in timings.plans]
    text = "The rings of {} are turned into stages, keeping each cycle and each movement's split less its lost time."
    notes.counting(
        len(plans), "timing plan", f"{text} Minimum greens follow MinSplit, MinGreen and the pedestrian times."
    )
    averaged = [plan for plan in plans if plan.longest]
    early = [plan for plan in plans if not plan.longest and plan.ends_early]
    longest = [plan for plan in plans if plan.is_actuated and not plan.longest and not plan.ends_early]
    free = [plan for plan in plans if plan.entry.number("control type") in UNCOORDINATED]
    why = "ActGreen is incomplete or does not fit the rings" if actuated_greens else "their average greens differ"
    advice = "" if actuated_greens else " Give --actuated-greens to have Synchro's ActGreen as today's plan."
    unfit = (
        "At {}, ActGreen skips a phase or leaves too little time for the least splits, so new timings may be too short "
        "to use or to export. To retime them, import without --actuated-greens."
    )
    for chosen, noun, text, warn in (
        (early, "actuated signal", f"The longest splits of {{}} are taken as fixed times, though {why}.{advice}", True),
        ([plan for plan in averaged if not plan.keeps_minima], "signal", unfit, True),
        (averaged, "actuated signal", "The average greens of {}, Synchro's ActGreen, are taken as fixed times.", False),
        (longest, "actuated signal", "The longest splits of {} are taken as fixed times.", False),
        (free, "uncoordinated signal", "The offsets of {} are the file's, though on the street they drift.", False),
        (
            [plan for plan in plans if len(plan.nodes) > 1],
            "controller",
            "One set of stages runs several nodes at {}.",
            False,
        ),
    ):
        notes.listing([plan.entry.node for plan in chosen], noun, text, warn=warn)
    hurried = [f"{name} of signal {plan.entry.node}" for plan in timings.plans for name in plan.hurried]
    note_short_crossings(hurried, notes)
    return plans
