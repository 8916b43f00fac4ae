"""Warnings of what a UTDF file holds and the model does not."""

from collections.abc import Iterator

from combsig.formats._common import Notes
from combsig.formats._fields import Fields, split
from combsig.formats.utdf.fields import FIELDS, LANES, LINKS
from combsig.formats.utdf.movements import UtdfMovement
from combsig.formats.utdf.sections import Entry, Section

_VERSION = 8
_CODES = {"Shared": range(4), "Right Channeled": range(5), "SignControl": range(3)}
_SET_BY_HAND = ("satflowrtor", "traffic in shared lane")
_CROSSING = ("peds", "bicycles")
_FEW_HEAVY = 5  # percentage points


def note_omissions(
    sections: dict[str, Section],
    movements: list[UtdfMovement],
    controls: dict[str, str],
    heavy_share: float,
    notes: Notes,
) -> None:
    """`controls` has the unsignalised junctions."""
    _note_network(sections, notes)
    by_column = {(m.entry.node, m.entry.column): m for m in movements}
    for fields in FIELDS:
        names = {name.casefold(): name for listed in (fields.read, *fields.unread.values()) for name in split(listed)}
        records = (
            {names.get(record, record): entry.texts[record] for record in _telling(fields, entry, by_column, controls)}
            for columns in sections[fields.record.strip("[]").lower()].values()
            for entry in columns.values()
        )
        notes.unused_fields(fields, records)
    for name, codes in _CODES.items():
        odd = [m.name for m in movements if m.entry.number(name.lower()) not in codes]
        notes.listing(odd, "movement", f"The {name} of {{}} is no code from 0 to {codes[-1]}. Check it.", warn=True)
    used = [m for m in movements if m.host and m.volume]
    set_left = [m.name for m in used if m.side != "R" and m.entry.is_starred("satflowperm")]
    text = "The starred SatFlowPerm of {} is not used: combsig works out what oncoming traffic leaves."
    notes.listing(set_left, "movement", text, warn=True)
    _note_gaps(sections["links"], [m for m in used if m.entry.node in controls], controls, heavy_share, notes)


def _note_network(sections: dict[str, Section], notes: Notes) -> None:
    known = {fields.record.strip("[]").lower() for fields in FIELDS}
    unknown = [f"[{name.title()}]" for name in sections if name not in known]
    notes.listing(unknown, "section", "Left out {} that combsig does not know.", warn=True)
    network = {k: v for entry in sections["network"].get("", {}).values() for k, v in entry.numbers.items()}
    if "metric" not in network:
        notes.warn("[Network] has no Metric, so lengths are taken in feet and speeds in mph.")
    if (version := network.get("utdfversion", _VERSION)) != _VERSION:
        notes.warn(f"The file is in UTDF version {version:g}, and is read as version {_VERSION}.")


def _telling(
    fields: Fields, entry: Entry, movements: dict[tuple[str, str], UtdfMovement], controls: dict[str, str]
) -> Iterator[str]:
    """An entry's records, less the unread ones that have no effect where they are."""
    idle: set[str] = set()
    if fields is LINKS and controls.get(entry.node) != "priority":
        idle = {"twltl"}
    elif fields is LANES:
        idle = {record for record in _SET_BY_HAND if not entry.is_starred(record)}
        idle |= {"satflowrtor"} if not entry.number("satflowrtor") else set()  # it forbids turning on red
        movement = movements.get((entry.node, entry.column))
        if not (movement and movement.volume and _is_held_by_people(movement, controls)):
            idle |= set(_CROSSING)
    return (record for record in entry.texts if record not in idle)


def _is_held_by_people(movement: UtdfMovement, controls: dict[str, str]) -> bool:
    """Synchro's saturation flows allow for them, but a permitted left turn's is not used."""
    if movement.entry.node in controls or not (movement.host and movement.service):
        return True
    if movement.side == "L":
        return bool(movement.service.permitted)
    return movement.side == "R" and not movement.host.number("satflow")


def _note_gaps(
    links: Section, movements: list[UtdfMovement], controls: dict[str, str], heavy_share: float, notes: Notes
) -> None:
    applied = {"priority": 100 * heavy_share, "all_way_stop": 100 * heavy_share, "roundabout": 0.0}
    unlike = {
        m.entry.node: None
        for m in movements
        if (control := controls[m.entry.node]) in applied
        and abs(m.entry.number("heavyvehicles") - applied[control]) > _FEW_HEAVY
    }
    text = (
        f"HeavyVehicles at {{}} is far from what is used there: a heavy_share of {heavy_share:.0%} at all signs, "
        "and none at roundabouts."
    )
    notes.listing(unlike, "unsignalised junction", text, warn=True)
    sloping = [
        node
        for node, columns in links.items()
        if controls.get(node) == "priority" and any(link.number("grade") for link in columns.values())
    ]
    notes.listing(
        sloping, "unsignalised junction", "Grade does not change the gaps that drivers need at {}.", warn=True
    )
