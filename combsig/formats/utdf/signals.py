"""The junctions of a UTDF file: which movements are allowed and share lanes, and the timing plans that serve them."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from combsig.errors import Fault
from combsig.formats._common import Notes, stop_on
from combsig.formats._crossings import note_short_crossings, with_crossings
from combsig.formats._phasing import Phase, Service, stage_plan
from combsig.formats.utdf.rings import clearance_of, crossing_of, least_split, reference_moment, signed
from combsig.formats.utdf.sections import PERMITTED, PROTECTED, Entry, Section
from combsig.model.schema import LONGEST_CYCLE

_LEFT_TO_RIGHT = ["U", "L2", "L", "T", "R", "R2"]
_SHARES_LEFT, _SHARES_RIGHT = (1, 3), (2, 3)
_FREE = -1
UNCOORDINATED = (1, 2)  # of Control Type
_TENTH = 0.11  # s: times are written to one decimal


@dataclass
class UtdfMovement:
    """One column of `[Lanes]`. `group` lists the movements whose lanes it uses, and is empty if it is banned."""

    entry: Entry
    group: list[Entry]
    service: Service | None = None  # None if no signal holds it
    storage: float = 0.0  # the length of the bay that it uses, in the file's unit

    @property
    def nodes(self) -> tuple[str, str, str]:
        return self.entry.label("up node"), self.entry.node, self.entry.label("dest node")

    @property
    def name(self) -> str:
        return f"{self.entry.node} {self.entry.column}"

    @property
    def volume(self) -> float:
        return self.entry.number("volume")

    @property
    def turn(self) -> str:
        return self.entry.column[2:]

    @property
    def is_opposed(self) -> bool:
        return self.turn in ("U", "L2", "L")

    @property
    def lanes(self) -> float:
        return sum(host.number("lanes") for host in self.group)

    @property
    def sat_flow(self) -> float:
        """Synchro's permitted flow of a left turn allows for oncoming traffic, which the solver does itself."""
        unprotected = self.service and not self.service.protected and self.group[0].column[2:] in ("R", "R2")
        record = "satflowperm" if unprotected else "satflow"
        return sum(host.number(record) or host.number("satflow") for host in self.group)


def read_movements(lanes: Section, links: Collection[tuple[str, str]], notes: Notes) -> list[UtdfMovement]:
    """The movements between `links`, which are the pairs of nodes that can be driven."""
    approaches: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for node, columns in lanes.items():
        for entry in columns.values():
            if entry.column[2:] in _LEFT_TO_RIGHT and entry.label("up node"):
                approaches[entry.label("up node"), node].append(entry)
    movements = [
        movement
        for entries in approaches.values()
        for movement in _grouped(sorted(entries, key=lambda entry: _LEFT_TO_RIGHT.index(entry.column[2:])))
    ]
    stop_on(
        m.entry.fault(record, f"Movement {m.name} has a negative {record}", "Correct it.")
        for m in movements
        for record in ("lanes", "volume", "satflow", "satflowperm", "storage")
        if m.entry.number(record) < 0
    )
    possible = [m for m in movements if m.nodes[:2] in links and m.nodes[1:] in links]
    lost = [m.name for m in movements if m.volume and not (m.nodes[:2] in links and m.nodes[1:] in links)]
    notes.listing(lost, "movement", "Left out the volumes of {} whose approach or exit has no lanes.")
    laneless = [m.name for m in possible if m.volume and not m.group]
    notes.listing(laneless, "movement", "Left out the volumes of {} whose approach has no lanes in [Lanes].")
    partly = [m.name for m in possible if m.storage and 0 < m.entry.number("stlanes") < m.entry.number("lanes")]
    notes.listing(partly, "movement", "Only some of the lanes of {} are in the bay, which its bay_length does not say.")
    return possible


def _grouped(entries: list[Entry]) -> Iterator[UtdfMovement]:
    """The movements of one approach, given from left to right."""
    hosts = [entry for entry in entries if entry.number("lanes") > 0]
    groups: list[list[Entry]] = []
    for host in hosts:
        if groups and _share_a_lane(groups[-1][-1], host, entries):
            groups[-1].append(host)
        else:
            groups.append([host])
    for entry in entries:
        used = _host(entry, hosts, entries)
        group = next((group for group in groups if any(member is used for member in group)), [])
        yield (
            UtdfMovement(entry, group, _service(entry, used), used.number("storage"))
            if used
            else UtdfMovement(entry, group)
        )


def _shares(host: Entry, other: Entry, entries: list[Entry]) -> bool:
    to_the_left = entries.index(other) < entries.index(host)
    return host.number("shared") in (_SHARES_LEFT if to_the_left else _SHARES_RIGHT)


def _share_a_lane(left: Entry, right: Entry, entries: list[Entry]) -> bool:
    """Drivers even out the queues of two groups that have a lane in common and run together."""
    # A shared lane serves the nearest movement on that side, which may be one with no lanes between the two.
    shared = _shares(left, right, entries) or _shares(right, left, entries)
    beside = entries.index(right) - entries.index(left) == 1
    return shared and beside and _phases(left, PROTECTED + PERMITTED) == _phases(right, PROTECTED + PERMITTED)


def _host(entry: Entry, hosts: list[Entry], entries: list[Entry]) -> Entry | None:
    """The movement whose lanes this one uses. One that has no lanes, no shared lane and no traffic is banned."""
    if entry.number("lanes") > 0:
        return entry
    nearest = sorted(hosts, key=lambda host: abs(entries.index(host) - entries.index(entry)))
    sharing = [host for host in nearest if _shares(host, entry, entries)]
    if entry.number("volume") > 0:
        return next(iter(sharing or nearest), None)
    return sharing[0] if sharing and entry.column[2:] != "U" else None


def _phases(entry: Entry, records: list[str]) -> tuple[str, ...]:
    return tuple(sorted({f"{entry.number(record):g}" for record in records if entry.number(record) > 0}))


def _service(entry: Entry, host: Entry) -> Service | None:
    """A movement with no phases of its own runs with its host; a left turn out of a through lane then gives way."""
    timed = entry if entry is host or _phases(entry, PROTECTED + PERMITTED) else host
    if _FREE in (host.number(record) for record in PROTECTED + PERMITTED):
        return None
    protected, permitted = _phases(timed, PROTECTED), _phases(timed, PERMITTED)
    if timed is not entry and entry.column[2:3] in ("L", "U") and host.column[2:] == "T":
        protected, permitted = (), protected + permitted
    return Service(protected, permitted, host.numbers.get("losttime")) if protected or permitted else None


@dataclass
class UtdfPlan:
    """One controller: its cells in `[Timeplans]` and `[Phases]`, its phases on the common clock, and their stages."""

    entry: Entry
    running: dict[str, Entry]
    phases: dict[str, Phase]
    nodes: list[str]
    services: dict[str, Service]  # by the movement's name
    stages: pd.DataFrame

    @property
    def cycle(self) -> float:
        return self.entry.number("cycle length")


@dataclass
class UtdfTimings:
    """The plans; each timed node's controller; and each timed movement's `stage` and `yields`, by name."""

    plans: list[UtdfPlan] = field(default_factory=list)
    controllers: dict[str, str] = field(default_factory=dict)
    cells: dict[str, tuple[str, str]] = field(default_factory=dict)


def read_timings(
    plans: Section, phases: Section, signals: set[str], movements: list[UtdfMovement], notes: Notes
) -> UtdfTimings:
    """Time the `signals` that have a plan."""
    timings, faults, untimed, misfits = UtdfTimings(), list[Fault](), list[str](), list[str]()
    at_node, hurried = defaultdict(list), list[str]()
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
        timed = _plan_phases(running, cycle, list(services.values()))
        misfit = _misfit(plan, running, timed, cycle)
        misfits += [controller] * bool(misfit)
        # Synchro goes by whichever it reads last.
        shift = misfit if misfit and all(plan.rows["offset"] > e.rows["start"] for e in running.values()) else 0.0
        staging = stage_plan(cycle, timed, services.values(), shift)
        timings.cells |= {name: (staging.green[each], staging.yields[each]) for name, each in services.items()}
        timed = {name: replace(phase, start=phase.start + shift) for name, phase in timed.items()}
        crossings = {name: crossing_of(entry) for name, entry in running.items()}
        stages, short = with_crossings(staging.stages.assign(node_id=served[0].entry.node), timed, crossings)
        hurried += [f"{name} of signal {controller}" for name in short]
        timings.plans.append(UtdfPlan(plan, running, timed, nodes, services, stages))
        timings.controllers |= dict.fromkeys(nodes, controller)
    stop_on(faults)
    notes.listing(untimed, "movement", "Phases that have no times are left out of the green of {}.")
    text = "The Start times of {} do not agree with the Offset. As in Synchro, the later record in the file wins."
    notes.listing(misfits, "signal", text)
    note_short_crossings(hurried, notes)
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


def _runnable(movement: UtdfMovement, running: dict[str, Entry]) -> Service:
    """Only an opposed turn gives way in a permitted phase; for others it means people crossing."""
    service = movement.service or Service()
    protected, permitted = (tuple(filter(running.get, names)) for names in (service.protected, service.permitted))
    if not movement.is_opposed:
        protected, permitted = protected + permitted, ()
    return replace(service, protected=protected, permitted=permitted)


def _never_green(movement: UtdfMovement) -> Fault:
    problem = f"Movement {movement.name} never has green: its phases have no Start and End in [Phases]"
    return movement.group[0].fault("phase1", problem, "Give it a phase that runs, or -1 if it is not signalled.")


def _plan_phases(running: dict[str, Entry], cycle: float, services: list[Service]) -> dict[str, Phase]:
    phases = {}
    for name, entry in running.items():
        losses = [service.lost_time for service in services if name in service.phases and service.lost_time is not None]
        split = round(entry.number("end") - entry.number("start"), 6) % cycle or cycle
        shown = (max(entry.number("yellow"), 0), max(entry.number("allred"), 0)) if "yellow" in entry.numbers else None
        lost = min(losses, default=clearance_of(entry))
        phases[name] = Phase(entry.number("start"), split, least_split(entry), lost, shown)
    return phases


def _misfit(plan: Entry, running: dict[str, Entry], phases: dict[str, Phase], cycle: float) -> float:
    """What must be added to the Start times for the reference point to fall at the Offset.

    Nothing, in a file from Synchro, whose Start times are on the common clock.
    """
    moment = reference_moment(plan, running, phases, cycle)
    if moment is None or "offset" not in plan.numbers:
        return 0.0
    return 0.0 if abs(signed(plan.number("offset") - moment, cycle)) < _TENTH else plan.number("offset") - moment


def _note_simplifications(timings: UtdfTimings, plans: Section, movements: list[UtdfMovement], notes: Notes) -> None:
    controllers = list(dict.fromkeys(timings.controllers.values()))
    text = "The rings of {} are turned into stages, keeping each cycle and each movement's split less its lost time."
    notes.counting(
        len(controllers), "timing plan", f"{text} Minimum greens follow MinSplit, MinGreen and the pedestrian times."
    )
    actuated = [name for name in controllers if any(e.number("control type") for e in plans[name].values())]
    notes.listing(actuated, "actuated signal", "The longest splits of {} are taken as fixed times.")
    free = [name for name in actuated if any(e.number("control type") in UNCOORDINATED for e in plans[name].values())]
    notes.listing(free, "uncoordinated signal", "The offsets of {} are the file's, though on the street they drift.")
    shared = list(dict.fromkeys(owner for node, owner in timings.controllers.items() if node != owner))
    notes.listing(shared, "controller", "One set of stages runs several nodes at {}.")
    on_red = [m for m in movements if m.name in timings.cells and m.turn[0] == "R" and m.entry.number("allow rtor")]
    notes.listing({m.entry.node: None for m in on_red}, "signal", "Right turns on red are left out at {}.")
    merged = {m.entry.node: None for m in movements if len(m.group) > 1}
    notes.listing(merged, "junction", "Lane groups that share a lane are taken as one group at {}.")
