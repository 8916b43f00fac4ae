"""The turning movements of `[Lanes]`: which are allowed, which share lanes, and the phases that serve them."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from combsig.io.phasing import Service
from combsig.io.sources import Notes, stop_on
from combsig.io.utdf.sections import PERMITTED, PROTECTED, Entry, Section

_LEFT_TO_RIGHT = ["U", "L2", "L", "T", "R", "R2"]
_SHARES_LEFT, _SHARES_RIGHT = (1, 3), (2, 3)
_FREE = -1


@dataclass
class Movement:
    """One column of `[Lanes]`. `group` lists the movements whose lanes it uses, and is empty if it is banned."""

    entry: Entry
    group: list[Entry]
    service: Service | None = None  # None if no signal holds it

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


def read_movements(lanes: Section, links: Collection[tuple[str, str]], notes: Notes) -> list[Movement]:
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
        for record in ("lanes", "volume", "satflow", "satflowperm")
        if m.entry.number(record) < 0
    )
    possible = [m for m in movements if m.nodes[:2] in links and m.nodes[1:] in links]
    lost = [m.name for m in movements if m.volume and not (m.nodes[:2] in links and m.nodes[1:] in links)]
    notes.listing(lost, "movement", "Left out the volumes of {} whose approach or exit has no lanes.")
    laneless = [m.name for m in possible if m.volume and not m.group]
    notes.listing(laneless, "movement", "Left out the volumes of {} whose approach has no lanes in [Lanes].")
    return possible


def _grouped(entries: list[Entry]) -> Iterator[Movement]:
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
        yield Movement(entry, group, _service(entry, used) if used else None)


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
