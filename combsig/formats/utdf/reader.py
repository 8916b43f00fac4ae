"""A model from a UTDF file: its streets, junctions, signals, counts and a first demand."""

import gzip
from collections import defaultdict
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
from combsig.formats.utdf.demand import Street, TurningChain, counted_nodes
from combsig.formats.utdf.sections import Entry, Section, read_grid, read_sections
from combsig.formats.utdf.signals import UtdfMovement, UtdfTimings, read_movements, read_timings
from combsig.io.columns import LENGTH, SPEED
from combsig.io.layers import parse_crs
from combsig.io.text import guess_notes
from combsig.model.model import Model
from combsig.model.schema import LANE_FLOW
from combsig.model.settings import Settings

_SIGNAL, _EXTERNAL, _BEND, _UNSIGNALISED, _ROUNDABOUT = range(5)
_CONTROLS = {_UNSIGNALISED: "priority", _ROUNDABOUT: "roundabout"}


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
    movements = read_movements(sections["lanes"], streets.entries, notes)
    timings = read_timings(sections["timeplans"], sections["phases"], of_type[_SIGNAL], movements, notes)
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
    metric = any(entry.number("metric") for entry in sections["network"].get("", {}).values())
    stages = pd.concat([plan.stages for plan in timings.plans], ignore_index=True) if timings.plans else None
    turns = _turns(streets, movements, timings, 1.0 if metric else LENGTH["ft"])
    model = checked_model(
        links=from_file(_links(streets, movements, metric=metric), path.name, rows=False),
        nodes=from_file(_nodes(places, streets, timings, crs and parse_crs(crs, "--crs")), path.name, rows=False),
        demand=demand if len(demand) else None,
        stages=None if stages is None else from_file(stages, path.name, rows=False),
        turns=from_file(turns, path.name, rows=False) if movements else None,
        settings=Settings(
            name=path.resolve().parent.name if path.stem.lower() == "utdf" else path.stem,
            u_turns="dead-ends",
            synthetic_demand=bool(len(demand)),
            notes=tuple(notes),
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
    notes.counting(sum("lanes" not in e.numbers for e in drivable), "link", "One lane is assumed for {} with no Lanes.")
    return {(entry.label("up id"), entry.node): entry for entry in drivable}


def _midblock_zones(unbalanced: list[Street], places: dict[str, Entry], external: set[str]) -> dict[Street, str]:
    """Both directions of a street share a zone. Zones are numbered from the next round number after the nodes."""
    first = 10 ** max(len(node) for node in places) + 1
    pairs = dict.fromkeys((min(street), max(street)) for street in unbalanced if not external.intersection(street))
    return {street: str(first + i) for i, pair in enumerate(pairs) for street in (pair, (pair[1], pair[0]))}


def _nodes(places: dict[str, Entry], streets: _UtdfStreets, timings: UtdfTimings, crs: Any) -> gpd.GeoDataFrame:
    xy = {node: np.array([place.number("x"), place.number("y")]) for node, place in places.items()}
    owners = pd.Series(timings.controllers, dtype=object)
    shared = owners[owners.duplicated(keep=False)]
    rows = {
        node: {
            "name": place.texts.get("description"),
            "zone_id": node if place.number("type") == _EXTERNAL else None,
            "through": place.number("type") != _EXTERNAL,
            "control": _CONTROLS.get(int(place.number("type"))),
            "controller": shared.get(node),
            "circulating_lanes": place.number("roundabout lanes") or 1,
        }
        for node, place in places.items()
    }
    for (a, b), zone in streets.midblock.items():
        rows[zone], xy[zone] = {"zone_id": zone, "through": True, "circulating_lanes": 1}, (xy[a] + xy[b]) / 2
    table = pd.DataFrame([{"node_id": node, **row} for node, row in rows.items()])
    return gpd.GeoDataFrame(table, geometry=shapely.points([xy[node] for node in rows]), crs=crs or None)


def _links(streets: _UtdfStreets, movements: list[UtdfMovement], *, metric: bool) -> pd.DataFrame:
    metres, kmh = (1.0, 1.0) if metric else (LENGTH["ft"], SPEED["mph"])
    arriving = defaultdict(list)
    for movement in movements:
        arriving[movement.nodes[:2]].append(movement.entry)
    rows = []
    for street, entry in streets.entries.items():
        bays = sum(e.number("stlanes", e.number("lanes")) for e in arriving[street] if e.number("storage"))
        lanes = max(entry.number("lanes", 1) - bays, 1)
        signs = [e.number("signcontrol") for e in arriving[street] if "signcontrol" in e.numbers]
        parts = streets.link_ids(street)
        road = {
            "name": entry.texts.get("name"),
            "kind": kind_by_speed(entry.number("speed") * kmh),
            "length": entry.number("distance") * metres / len(parts),
            "speed": entry.number("speed") * kmh,
            "lanes": lanes,
            "capacity": lanes * LANE_FLOW,
            "priority": (1 if any(signs) else 2) if signs else np.nan,
        }
        rows += [{"link_id": link, "from_node": a, "to_node": b, **road} for link, (a, b) in parts.items()]
    return pd.DataFrame(rows)


def _turns(streets: _UtdfStreets, movements: list[UtdfMovement], timings: UtdfTimings, metres: float) -> pd.DataFrame:
    counted, rows = counted_nodes(movements), []
    for movement in movements:
        stage, yields = timings.cells.get(movement.name, ("", ""))
        row: dict[str, Any] = {
            "node_id": movement.entry.node,
            "from_link": list(streets.link_ids(movement.nodes[:2]))[-1],
            "to_link": next(iter(streets.link_ids(movement.nodes[1:]))),
            "banned": not movement.group,
            "code": movement.entry.column,
        }
        if movement.group:
            group = {"lane_group": movement.group[0].column, "lanes": movement.lanes}
            row |= {"stage": stage, "yields": yields, **group, "sat_flow": movement.sat_flow or np.nan}
            row["bay_length"] = round(movement.storage * metres, 2)
            row["count"] = movement.volume if movement.entry.node in counted else np.nan
        rows.append(row)
    return pd.DataFrame(rows)


def _note_traffic(
    streets: _UtdfStreets,
    of_type: dict[int, set[str]],
    movements: list[UtdfMovement],
    demand: pd.DataFrame,
    notes: Notes,
) -> None:
    banned = sum(not movement.group and movement.turn != "U" for movement in movements)
    notes.counting(banned, "turn", "Banned {} with no lane, no shared lane and no volume, and U-turns with no volume.")
    text = "Stop and give-way signs at {} decide who has right of way; all-way stops run as priority junctions."
    notes.counting(len(of_type[_UNSIGNALISED]), "unsignalised junction", text)
    counted = counted_nodes(movements)
    uncounted = {movement.entry.node: None for movement in movements if movement.entry.node not in counted}
    notes.listing(uncounted, "junction", "No counts are taken from {} whose volumes are all 0.")
    impossible = [m.name for m in movements if 0 < m.sat_flow < m.volume]
    notes.listing(impossible, "movement", "Check the volumes of {}: they exceed what an unbroken green could carry.")
    notes.counting(len(of_type[_EXTERNAL]), "external node", "Zones are the {}.")
    text = "Added {}, each halfway along a street whose counts do not balance, where trips start and end."
    notes.counting(len(set(streets.midblock.values())), "mid-block zone", text)
    if len(demand):
        notes.append(
            "The file has no trip matrix. The demand is synthetic: traffic enters as counted and turns in the counted "
            "shares. `combsig estimate` fits it to counts.csv."
        )
