"""A model from a UTDF file: its streets, junctions, signals, counts and a first demand."""

import gzip
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, checked_model, find_file, from_file, kind_by_speed, source_folder, stop_on
from combsig.formats._stages import with_guessed_signals
from combsig.formats.utdf import UtdfOptions
from combsig.formats.utdf.demand import TurningChain, counted_nodes
from combsig.formats.utdf.movements import Street, UtdfMovement, read_movements
from combsig.formats.utdf.omissions import note_omissions
from combsig.formats.utdf.sections import Entry, Section, is_metric, network_number, read_grid, read_sections
from combsig.formats.utdf.signals import UtdfPlan, UtdfTimings, read_timings, todays_plans
from combsig.formats.utdf.signs import UtdfSigns, read_signs
from combsig.io.columns import LENGTH, SPEED
from combsig.io.layers import parse_crs
from combsig.io.text import guess_notes
from combsig.junctions.capacity import OPPOSED_CRITICAL_GAP_S, OPPOSED_FOLLOW_UP_S
from combsig.model.labels import Array
from combsig.model.model import Model
from combsig.model.schema import CAR_LENGTH_M, LANE_FLOW
from combsig.model.settings import Settings

_SIGNAL, _EXTERNAL, _BEND, _UNSIGNALISED, _ROUNDABOUT = range(5)
_GAPS = {"critical_gap": ("criticalgap", OPPOSED_CRITICAL_GAP_S), "follow_up": ("followuptime", OPPOSED_FOLLOW_UP_S)}
_CURVE_POINTS = 13


@dataclass
class _UtdfStreets:
    """Each direction that can be driven, and the zone at the middle of some of them."""

    entries: dict[Street, Entry]
    midblock: dict[Street, str]

    def link_ids(self, street: Street) -> dict[str, Street]:
        """The one or two links that make a street."""
        stops = [street[0], *([self.midblock[street]] if street in self.midblock else []), street[1]]
        return {f"{a}_{b}": (a, b) for a, b in pairwise(stops)}


class _UtdfJunctions(NamedTuple):
    places: dict[str, Entry]
    of_type: dict[int, set[str]]
    streets: _UtdfStreets
    movements: list[UtdfMovement]
    timings: UtdfTimings


def read_junctions(sections: dict[str, Section], notes: Notes) -> _UtdfJunctions:
    """The nodes, streets, movements and timing plans, which the import and the export must see alike."""
    places = _places(sections["nodes"])
    of_type = {kind: {node for node, place in places.items() if place.number("type") == kind} for kind in range(5)}
    streets = _UtdfStreets(_drivable(sections["links"], places, notes), {})
    movements = read_movements(sections, streets.entries, of_type[_SIGNAL], notes)
    timings = read_timings(sections, of_type[_SIGNAL], movements, notes)
    return _UtdfJunctions(places, of_type, streets, movements, timings)


def read_utdf(source: Path, options: UtdfOptions) -> Model:
    """Read a combined UTDF file. Its turning volumes are in the `count` column of the model's turns.

    External nodes become zones. With `midblock_zones`, so does the middle of each street whose counts do not balance.
    """
    path, crs = find_utdf(source), options["crs"]
    grid = read_grid(path)
    sections, notes = read_sections(grid, path.name), Notes(guess_notes(path.name, grid.guess))
    places, of_type, streets, movements, timings = read_junctions(sections, notes)
    junctions = {movement.entry.node for movement in movements}
    chain = TurningChain(list(streets.entries), movements, places.keys() - junctions, of_type[_EXTERNAL])
    if options["midblock_zones"]:
        streets.midblock = _midblock_zones(chain.unbalanced(), places, of_type[_EXTERNAL])
    demand = chain.trips(streets.midblock)
    _note_traffic(streets, of_type, movements, demand, notes)
    signs = read_signs(of_type[_UNSIGNALISED], movements, notes)
    controls = signs.controls | dict.fromkeys(of_type[_ROUNDABOUT], "roundabout")
    plans = todays_plans(timings, notes, actuated_greens=options["actuated_greens"])
    heavy_share = _heavy_share(movements, signs)
    note_omissions(sections, movements, controls, heavy_share, notes)
    stages = pd.concat([plan.stages for plan in plans], ignore_index=True) if plans else None
    turns = pd.DataFrame([*_turns(streets, movements, plans, sections), *_unlisted_turns(streets, movements, notes)])
    crs, lines = crs and parse_crs(crs, "--crs"), _lines(places, sections["links"], streets)
    links = _links(streets, movements, signs, notes, metric=is_metric(sections))
    spacing = round(network_number(sections, "vehlength") * (1.0 if is_metric(sections) else LENGTH["ft"]), 1)
    model = checked_model(
        links=from_file(_drawn(links, streets, lines, crs), path.name, rows=False),
        nodes=from_file(_nodes(places, streets, lines, timings, controls, crs), path.name, rows=False),
        demand=demand if len(demand) else None,
        stages=None if stages is None else from_file(stages, path.name, rows=False),
        turns=from_file(turns, path.name, rows=False) if movements else None,
        settings=Settings(
            name=path.resolve().parent.name if path.stem.lower() == "utdf" else path.stem,
            u_turns="dead-ends",
            heavy_share=heavy_share,
            synthetic_demand=bool(len(demand)),
            notes=tuple(notes),
            defaults={} if spacing in (0, CAR_LENGTH_M) else {"queue_spacing": spacing},
        ),
    )
    model._original = gzip.compress(path.read_bytes(), compresslevel=6, mtime=0)
    untimed = sorted(of_type[_SIGNAL] - timings.controllers.keys())
    return with_guessed_signals(model, pd.Series(untimed, untimed, dtype=object))


def find_utdf(source: Path) -> Path:
    """The file that is given, or the one in the given folder."""
    folder = source_folder(source)
    path = source if source.is_file() else find_file(folder, "*utdf*.csv", "*.csv")
    if path is None:
        raise InputError(Fault("There is no CSV file here", "Name the combined UTDF file.", str(folder)))
    return path


def _places(nodes: Section) -> dict[str, Entry]:
    places = {node: columns[""] for node, columns in nodes.items() if "" in columns}
    stop_on(
        place.fault("type", f"Node {node} lacks X, Y or a TYPE from 0 to 4", "Correct the row.")
        for node, place in places.items()
        if place.number("type", -1) not in range(5) or not {"x", "y"} <= place.numbers.keys()
    )
    return places


def _drivable(links: Section, places: dict[str, Entry], notes: Notes) -> dict[Street, Entry]:
    entries = [entry for columns in links.values() for entry in columns.values() if entry.label("up id")]
    faults = [
        entry.fault("up id", f"Node {node} is not in [Nodes]", "Correct it, or add the node.")
        for entry in entries
        for node in (entry.label("up id"), entry.node)
        if node not in places
    ]
    drivable = [entry for entry in entries if entry.number("lanes", 1) > 0]
    faults += [
        entry.fault(record, f"The link into node {entry.node} has no {record}", "Give a number above 0.")
        for entry in drivable
        for record in ("distance", "speed")
        if entry.number(record) <= 0
    ]
    stop_on(faults)
    notes.counting(len(entries) - len(drivable), "link", "Left out {} with no lanes, against one-way streets.")
    return {(entry.label("up id"), entry.node): entry for entry in drivable}


def _midblock_zones(unbalanced: list[Street], places: dict[str, Entry], external: set[str]) -> dict[Street, str]:
    """Both directions of a street share a zone. Zones are numbered from the next round number after the nodes."""
    first = 10 ** max(len(node) for node in places) + 1
    pairs = dict.fromkeys((min(street), max(street)) for street in unbalanced if not external.intersection(street))
    return {street: str(first + i) for i, pair in enumerate(pairs) for street in (pair, (pair[1], pair[0]))}


def _heavy_share(movements: list[UtdfMovement], signs: UtdfSigns) -> float:
    """The share of heavy vehicles among those that wait at a sign or turn across the major road."""
    waiting = [
        movement
        for movement in movements
        if signs.controls.get(movement.entry.node, "none") != "none"
        and (movement.side == "L" or signs.priorities.get(movement.nodes[:2], 1) == 1)
    ]
    heavy = sum(m.volume * min(m.entry.number("heavyvehicles"), 100) for m in waiting)
    return round(heavy / 100 / (sum(m.volume for m in waiting) or 1), 3)


def _place(place: Entry) -> Array:
    return np.array([place.number("x"), place.number("y")])


def _lines(places: dict[str, Entry], links: Section, streets: _UtdfStreets) -> dict[Street, Array]:
    """An odd number of points along each street. Each direction gives a curve's Bézier point at its own end."""

    pulls = {
        (link.label("up id"), node): [link.numbers.get("curve pt x"), link.numbers.get("curve pt y")]
        for node, columns in links.items()
        for link in columns.values()
    }

    def pull(street: Street) -> Array:
        given = pulls.get(street, [None])
        return _place(places[street[1]]) if None in given or not any(given) else np.array(given)

    lines = {}
    for a, b in streets.entries:
        points = np.array([_place(places[a]), pull((b, a)), pull((a, b)), _place(places[b])])
        t = np.linspace(0, 1, 3 if (points[[0, 3]] == points[[1, 2]]).all() else _CURVE_POINTS)[:, None]
        lines[a, b] = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ points
    return lines


def _drawn(links: pd.DataFrame, streets: _UtdfStreets, lines: dict[Street, Array], crs: Any) -> gpd.GeoDataFrame:
    parts = []
    for street, line in lines.items():
        middle = len(line) // 2
        halves = [line[: middle + 1], line[middle:]]
        parts += halves if street in streets.midblock else [line if middle > 1 else line[[0, -1]]]
    return gpd.GeoDataFrame(links, geometry=[shapely.LineString(part) for part in parts], crs=crs or None)


def _nodes(
    places: dict[str, Entry],
    streets: _UtdfStreets,
    lines: dict[Street, Array],
    timings: UtdfTimings,
    controls: dict[str, str],
    crs: Any,
) -> gpd.GeoDataFrame:
    xy = {node: _place(place) for node, place in places.items()}
    owners = pd.Series(timings.controllers, dtype=object)
    shared = owners[owners.duplicated(keep=False)]
    rows = {
        node: {
            "name": place.texts.get("description"),
            "zone_id": node if place.number("type") == _EXTERNAL else None,
            "through": place.number("type") != _EXTERNAL,
            "control": controls.get(node),
            "controller": shared.get(node),
            "circulating_lanes": place.number("roundabout lanes") or 1,
        }
        for node, place in places.items()
    }
    for street, zone in streets.midblock.items():
        rows[zone] = {"zone_id": zone, "through": True, "circulating_lanes": 1}
        if street in lines:
            xy[zone] = lines[street][len(lines[street]) // 2]
    table = pd.DataFrame([{"node_id": node, **row} for node, row in rows.items()])
    return gpd.GeoDataFrame(table, geometry=shapely.points([xy[node] for node in rows]), crs=crs or None)


def _links(
    streets: _UtdfStreets, movements: list[UtdfMovement], signs: UtdfSigns, notes: Notes, *, metric: bool
) -> pd.DataFrame:
    metres, kmh = (1.0, 1.0) if metric else (LENGTH["ft"], SPEED["mph"])
    arriving = defaultdict(list)
    for movement in movements:
        arriving[movement.nodes[:2]].append(movement.entry)
    rows, retimed, laneless = [], [], 0
    for street, entry in streets.entries.items():
        # Synchro's Lanes of an approach is the sum of its groups'. Other programs may write fewer.
        grouped = sum(e.number("lanes") for e in arriving[street])
        laneless += not grouped and "lanes" not in entry.numbers
        bays = sum(e.number("stlanes", e.number("lanes")) for e in arriving[street] if e.number("storage"))
        lanes = max(max(grouped, entry.number("lanes", 1)) - bays, 1)
        length, speed = entry.number("distance") * metres, entry.number("speed") * kmh
        if seconds := _own_time(entry, 3.6 * length / speed):
            retimed.append("_".join(street))
        parts = streets.link_ids(street)
        road = {
            "name": entry.texts.get("name"),
            "kind": kind_by_speed(speed),
            "length": length / len(parts),
            "speed": 3.6 * length / seconds if seconds else speed,
            "lanes": lanes,
            "capacity": lanes * LANE_FLOW,
            "priority": signs.priorities.get(street, np.nan),
        }
        rows += [{"link_id": link, "from_node": a, "to_node": b, **road} for link, (a, b) in parts.items()]
    notes.counting(laneless, "link", "One lane is assumed for {} with no Lanes.")
    notes.listing(retimed, "link", "The Time of {} is not its Distance over its Speed. The Time is used.", warn=True)
    return pd.DataFrame(rows)


def _own_time(link: Entry, at_its_speed: float) -> float | None:
    """A Time that the user set. Vistro's files have feet over miles an hour there, which is no time."""
    seconds, plain_ratio = link.number("time"), link.number("distance") / link.number("speed")
    usual = any(abs(seconds - each) <= 0.1 + 0.02 * each for each in (at_its_speed, plain_ratio))
    return seconds if seconds > 0 and (link.is_starred("time") or not usual) else None


def _turn_key(streets: _UtdfStreets, a: str, node: str, b: str) -> dict[str, Any]:
    arriving, leaving = list(streets.link_ids((a, node))), list(streets.link_ids((node, b)))
    return {"node_id": node, "from_link": arriving[-1], "to_link": leaving[0]}


def _turns(
    streets: _UtdfStreets, movements: list[UtdfMovement], plans: list[UtdfPlan], sections: dict[str, Section]
) -> Iterator[dict[str, Any]]:
    counted, metres = counted_nodes(movements), 1.0 if is_metric(sections) else LENGTH["ft"]
    cells = {name: cell for plan in plans for name, cell in plan.cells.items()}
    gaps = {
        column: seconds
        for column, (record, usual) in _GAPS.items()
        if (seconds := network_number(sections, record)) not in (0, usual)
    }
    for movement in movements:
        row = _turn_key(streets, *movement.nodes) | {"banned": not movement.host, "code": movement.entry.column}
        if movement.host:
            stage, yields = cells.get(movement.name, ("", ""))
            row |= {
                "stage": stage,
                "yields": yields,
                "lane_group": "" if movement.channel else movement.host.column,
                "shared_with": movement.shared_with,
                "channel": movement.channel,
                "on_red": bool(stage) and movement.turns_on_red,
                "lanes": movement.lanes,
                "sat_flow": movement.sat_flow or np.nan,
                "bay_length": round(movement.storage * metres, 2),
                "count": movement.volume if movement.entry.node in counted else np.nan,
                "peak_hour_factor": movement.entry.number("phf") or np.nan,
                **(gaps if yields else {}),
            }
        yield row


def _unlisted_turns(streets: _UtdfStreets, movements: list[UtdfMovement], notes: Notes) -> list[dict[str, Any]]:
    """Bans for the turns that an approach's columns leave out. With no row they would pass a signal at no cost."""
    listed, exits = {movement.nodes for movement in movements}, defaultdict(list)
    for a, b in streets.entries:
        exits[a].append(b)
    approaches = dict.fromkeys(movement.nodes[:2] for movement in movements)
    unlisted = [(a, node, b) for a, node in approaches for b in exits[node] if b != a and (a, node, b) not in listed]
    notes.counting(len(unlisted), "turn", "Banned {} with no column in [Lanes].")
    junctions = {node for _, node in approaches}
    bare = [
        f"{a}_{b}" for a, b in streets.entries if b in junctions and (a, b) not in approaches and set(exits[b]) - {a}
    ]
    notes.listing(
        bare, "approach", "[Lanes] has no movements for {}: every turn is open, and no signal holds it.", warn=True
    )
    return [_turn_key(streets, *nodes) | {"banned": True, "code": ""} for nodes in unlisted]


def _note_traffic(
    streets: _UtdfStreets,
    of_type: dict[int, set[str]],
    movements: list[UtdfMovement],
    demand: pd.DataFrame,
    notes: Notes,
) -> None:
    banned = sum(not movement.host and movement.entry.column[2:] != "U" for movement in movements)
    notes.counting(banned, "turn", "Banned {} with no lane, no shared lane and no volume, and U-turns with no volume.")
    counted = counted_nodes(movements)
    uncounted = {movement.entry.node: None for movement in movements if movement.entry.node not in counted}
    notes.listing(uncounted, "junction", "No counts are taken from {} whose volumes are all 0.")
    impossible = [m.name for m in movements if 0 < m.sat_flow < m.volume and not m.shared_with]
    text = "Check the volumes of {}: they exceed what an unbroken green could carry."
    notes.listing(impossible, "movement", text, warn=True)
    notes.counting(len(of_type[_EXTERNAL]), "external node", "Zones are the {}.")
    text = "Added {}, each halfway along a street whose counts do not balance, where trips start and end."
    notes.counting(len(set(streets.midblock.values())), "mid-block zone", text)
    if len(demand):
        notes.append(
            "The file has no trip matrix. The demand is synthetic: traffic enters as counted and turns in the counted "
            "shares. `combsig estimate` fits it to counts.csv."
        )
