"""The movements of a UTDF file: which are allowed, whose lanes they use, and the phases that they ask for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from combsig.formats._common import Notes, stop_on
from combsig.formats._phasing import Service
from combsig.formats.utdf.saturation import ApproachSite, side_of, worked_sat_flow
from combsig.formats.utdf.sections import PERMITTED, PROTECTED, Entry, Section, is_metric
from combsig.io.columns import LENGTH
from combsig.model.schema import TURNS

Street = tuple[str, str]  # one direction, by its two nodes

COMPASS = ["NB", "NE", "EB", "SE", "SB", "SW", "WB", "NW"]
_EIGHTHS = {"U": 4, "L2": -3, "L": -2, "T": 0, "R": 2, "R2": 3}  # of a full turn, for the movements from left to right
_SHARES_LEFT, _SHARES_RIGHT = (1, 3), (2, 3)
_FREE = -1
_NEAR = (0.55, 1.25)  # of the worked saturation flow, which does not allow for people crossing
_CHANNELS = {1.0: "yield", 2.0: "free", 3.0: "yield"}  # of Right Channeled: 3 is a stop sign, and 4 a signal
_AMOUNTS = ("lanes", "volume", "growth", "satflow", "satflowperm", "idealflow", "heavyvehicles", "storage", "stlanes")


@dataclass
class UtdfMovement:
    """One column of `[Lanes]`. `host` is the movement whose lanes it uses, or None if it is banned."""

    entry: Entry
    host: Entry | None = None
    service: Service | None = None  # None if no signal holds it
    sat_flow: float = 0.0
    shared_with: str = ""  # the group beside its own, one of whose lanes it may use too
    channel: str = ""
    is_stale: bool = False  # its SatFlow is far from what its other records give
    sign: float = -1  # its approach's SignControl, if that is given

    @property
    def nodes(self) -> tuple[str, str, str]:
        return self.entry.label("up node"), self.entry.node, self.entry.label("dest node")

    @property
    def name(self) -> str:
        return f"{self.entry.node} {self.entry.column}"

    @property
    def volume(self) -> float:
        return self.entry.number("volume") * self.entry.number("growth", 100) / 100

    @property
    def side(self) -> str:
        return side_of(self.entry)

    @property
    def lanes(self) -> float:
        return self.host.number("lanes") if self.host else 0.0

    @property
    def storage(self) -> float:
        """The length of the bay that it uses, in the file's unit."""
        return self.host.number("storage") if self.host else 0.0

    @property
    def is_free(self) -> bool:
        return self.host is not None and _is_free(self.host)

    @property
    def has_slip_lane(self) -> bool:
        """Whether the file gives it one, even if it must queue with others to get there."""
        return self.side == "R" and (self.entry.number("right channeled") in _CHANNELS or _is_free(self.entry))

    @property
    def turns_on_red(self) -> bool:
        closed = self.entry.is_starred("satflowrtor") and not self.entry.number("satflowrtor")
        return self.has_slip_lane or (self.side == "R" and self.entry.is_set("allow rtor") and not closed)


def read_movements(
    sections: dict[str, Section], links: Mapping[Street, Entry], signals: set[str], notes: Notes
) -> list[UtdfMovement]:
    """The movements between `links`, which are the streets that can be driven."""
    approaches: dict[Street, list[Entry]] = defaultdict(list)
    entries, strange = [entry for columns in sections["lanes"].values() for entry in columns.values()], []
    arriving = {(b, link.column): a for (a, b), link in links.items()}
    leaving = {(a, link.column): b for (a, b), link in links.items()}
    for entry in entries:
        if entry.column[:2] in COMPASS and entry.column[2:] in _EIGHTHS:
            _find_ends(entry, arriving, leaving)
            approaches[entry.label("up node"), entry.node].append(entry)
        elif entry.number("volume") or entry.number("lanes"):
            strange.append(f"{entry.node} {entry.column}")
    stop_on(
        entry.fault(record, f"Movement {entry.node} {entry.column} has a negative {record}", "Correct it.")
        for entry in entries
        for record in _AMOUNTS
        if entry.number(record) < 0
    )
    feet = 1 / LENGTH["ft"] if is_metric(sections) else 1.0
    central = {
        e.node for e in (*entries, *(e for n in sections["nodes"].values() for e in n.values())) if e.is_set("cbd")
    }
    movements: list[UtdfMovement] = []
    for street, own in approaches.items():
        grade = links[street].number("grade") if street in links else 0.0
        site = ApproachSite(grade, street[1] in central, feet, sum(entry.number("lanes") for entry in own))
        own.sort(key=lambda entry: list(_EIGHTHS).index(entry.column[2:]))
        movements += _grouped(own, site, signalled=street[1] in signals)
    possible = [m for m in movements if m.nodes[:2] in links and m.nodes[1:] in links]
    _check_factors(possible)
    groups = {(m.entry.node, m.host.column) for m in possible if m.host}
    for movement in possible:
        if movement.shared_with and (movement.entry.node, movement.shared_with) not in groups:
            # Nobody else can use the shared lane, as its own movements lead nowhere.
            movement.sat_flow *= 1 + 1 / movement.lanes
            movement.shared_with = ""
    lost = [m.name for m in movements if m.volume and not (m.nodes[:2] in links and m.nodes[1:] in links)]
    notes.listing(strange, "column", "Left out {} of [Lanes] with a name unlike NBL, SET or WBR2.", warn=True)
    notes.listing(lost, "movement", "Left out the volumes of {} whose approach or exit has no lanes.", warn=True)
    _note_lanes(possible, notes)
    return possible


def _find_ends(entry: Entry, arriving: Mapping[tuple[str, str], str], leaving: Mapping[tuple[str, str], str]) -> None:
    """A movement in use that lacks Up Node or Dest Node has them from its name and the columns of `[Links]`."""
    if entry.number("lanes") or entry.number("volume"):
        heading = COMPASS[(COMPASS.index(entry.column[:2]) + _EIGHTHS[entry.column[2:]]) % len(COMPASS)]
        entry.texts.setdefault("up node", arriving.get((entry.node, entry.column[:2]), ""))
        entry.texts.setdefault("dest node", leaving.get((entry.node, heading), ""))


def _check_factors(movements: list[UtdfMovement]) -> None:
    least, factors = TURNS["peak_hour_factor"].low, [(m, m.entry.number("phf", 1)) for m in movements]
    stop_on(
        m.entry.fault("phf", f"Movement {m.name} has a PHF of {factor:g}", f"Give one from {least:g} to 1, as 0.92.")
        for m, factor in factors
        if not least <= factor <= 1 and (factor or m.volume)
    )


def _grouped(entries: list[Entry], site: ApproachSite, *, signalled: bool) -> Iterator[UtdfMovement]:
    """The movements of one approach, given from left to right."""
    sign = max(entry.number("signcontrol", -1) for entry in entries)
    movements = [UtdfMovement(entry, _host(entry, entries), sign=sign) for entry in entries]
    users = {entry.column: [m.entry for m in movements if m.host is entry] for entry in entries}
    for movement in movements:
        # A turn whose lane is another's too, or that has none, must queue to reach its slip lane.
        if movement.has_slip_lane and users[movement.entry.column] == [movement.entry]:
            movement.channel = _channel(movement.entry, signalled=signalled)
    pooled = _share_lanes(movements)
    for movement in movements:
        if host := movement.host:
            movement.service = service = None if movement.channel else _service(movement.entry, host)
            # Synchro's permitted flow of a left turn allows for oncoming traffic, which the solver does itself.
            unprotected = service and not service.protected and side_of(host) == "R"
            given = host.number("satflowperm" if unprotected else "satflow") or host.number("satflow")
            worked = worked_sat_flow(host, users[host.column], site, pooled.get(host.column, 0))
            movement.sat_flow = given or worked
            if host.number("satflow") and not host.is_starred("satflow"):
                movement.is_stale = not _NEAR[0] * worked <= host.number("satflow") <= _NEAR[1] * worked
        yield movement


def _channel(entry: Entry, *, signalled: bool) -> str:
    """A turn that also has a phase keeps it, as in Synchro's own delays, unless it runs free into an added lane."""
    channel = _CHANNELS.get(entry.number("right channeled"), "free")
    if signalled and _phases(entry, PROTECTED + PERMITTED) and not _is_free(entry):
        return channel if channel == "free" and entry.number("add lanes", 1) > 0 else ""
    return channel


def _shares(host: Entry, other: Entry, entries: list[Entry]) -> bool:
    to_the_left = entries.index(other) < entries.index(host)
    return host.number("shared") in (_SHARES_LEFT if to_the_left else _SHARES_RIGHT)


def _share_lanes(movements: list[UtdfMovement]) -> dict[str, float]:
    """Mark each turn that has lanes and may use its neighbour's too. Returns the lanes that each such group pools."""
    entries, pooled = [movement.entry for movement in movements], dict[str, float]()
    # A shared lane serves the nearest movement on that side. It counts as a through lane, or else as a left one.
    for pair in pairwise(movements):
        if all(m.host is m.entry and not m.channel for m in pair):
            first, second = sorted(pair, key=lambda m: "TLR".index(m.side))
            for owner, turn in ((first, second), (second, first)):
                if _shares(owner.entry, turn.entry, entries):
                    turn.shared_with = owner.entry.column
                    pooled |= {owner.entry.column: owner.lanes + 1, turn.entry.column: owner.lanes + turn.lanes}
                    break
    return pooled


def _host(entry: Entry, entries: list[Entry]) -> Entry | None:
    """The movement whose lanes this one uses. One that has no lanes, no shared lane and no traffic is banned."""
    if entry.number("lanes") > 0:
        return entry
    hosts = (host for host in entries if host.number("lanes") > 0)
    nearest = sorted(hosts, key=lambda host: abs(entries.index(host) - entries.index(entry)))
    sharing = [host for host in nearest if _shares(host, entry, entries)]
    if entry.number("volume") > 0:
        return next(iter(sharing or nearest), None)
    return sharing[0] if sharing and entry.column[2:] != "U" else None


def _phases(entry: Entry, records: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(f"{entry.number(record):g}" for record in records if entry.number(record) > 0))


def _is_free(entry: Entry) -> bool:
    return _FREE in (entry.number(record) for record in PROTECTED + PERMITTED)


def _service(entry: Entry, host: Entry) -> Service | None:
    """A movement with no phases of its own runs with its host; a left turn out of a through lane then gives way."""
    timed = entry if entry is host or _phases(entry, PROTECTED + PERMITTED) else host
    if _is_free(host):
        return None
    protected, permitted = _phases(timed, PROTECTED), _phases(timed, PERMITTED)
    if timed is not entry and side_of(entry) == "L" and side_of(host) == "T":
        protected, permitted = (), protected + permitted
    return Service(protected, permitted) if protected or permitted else None


def _note_lanes(movements: list[UtdfMovement], notes: Notes) -> None:
    laneless = [m.name for m in movements if m.volume and not m.host]
    notes.listing(laneless, "movement", "Left out the volumes of {} whose approach has no lanes in [Lanes].", warn=True)
    allowed = [m for m in movements if m.host]
    squeezed = [
        m.name for m in allowed if m.side == "T" and m.host and m.host is not m.entry and not m.host.number("shared")
    ]
    notes.listing(squeezed, "through movement", "With a volume but no lane, {} takes a turning lane.", warn=True)
    partly = [m.name for m in allowed if m.storage and 0 < m.entry.number("stlanes") < m.entry.number("lanes")]
    notes.listing(partly, "movement", "Only some of the lanes of {} are in the bay, which its bay_length does not say.")
    worked = [m.name for m in allowed if m.service and m.host is m.entry and not m.entry.number("satflow")]
    notes.listing(worked, "lane group", "The saturation flows of {} with no SatFlow follow the HCM's factors.")
    stale = [m.name for m in allowed if m.service and m.host is m.entry and m.is_stale]
    text = "The SatFlow of {} is used, but is far from what Lanes, IdealFlow, HeavyVehicles and the like give."
    notes.listing(stale, "lane group", f"{text} If those were edited, empty it.", warn=True)
    slips = [m for m in allowed if m.has_slip_lane and not m.is_free]
    overruled = [m.name for m in slips if m.channel == "free" and _phases(m.entry, PROTECTED + PERMITTED)]
    text = "Right Channeled takes {} past the signal, though Synchro's own delays go by the phase that it also has."
    notes.listing(overruled, "right turn", text, warn=True)
    text = (
        "A phase or a shared lane overrules Right Channeled for {}: it waits at the stop line, and may go on red. "
        "To bypass the signal it needs a lane of its own and a phase of -1."
    )
    notes.listing([m.name for m in slips if not m.channel], "right turn", text, warn=True)
    stopping = [m.name for m in allowed if m.channel and m.entry.number("right channeled") == 3]
    notes.listing(stopping, "slip lane", "The stop sign of {} is taken as a give-way sign.")
    grown = [
        m.entry.number("growth") for m in allowed if m.entry.number("volume") and m.entry.number("growth", 100) != 100
    ]
    if grown:
        span = " to ".join(dict.fromkeys(f"{growth:g}%" for growth in (min(grown), max(grown))))
        text = f"The volumes of {{}} are multiplied by their Growth, {span}, in the counts and the demand alike."
        notes.counting(len(grown), "movement", text, warn=min(grown) < 10)  # a factor, typed for a percentage?
