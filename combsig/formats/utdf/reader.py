"""A model from a UTDF file: its streets, junctions, signals, counts and a first demand."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, checked_model, find_file, from_file, kind_by_speed, source_folder, stop_on
from combsig.formats._stages import with_guessed_signals
from combsig.formats.utdf import UtdfOptions
from combsig.formats.utdf.sections import Entry, Section, read_sections
from combsig.formats.utdf.signals import UtdfMovement, UtdfTimings, read_movements, read_timings
from combsig.io.columns import LENGTH, SPEED
from combsig.io.layers import parse_crs
from combsig.model.labels import Array
from combsig.model.model import Model
from combsig.model.schema import LANE_FLOW
from combsig.model.settings import Settings

Street = tuple[str, str]  # one direction, by its two nodes

_SMALLEST_IMBALANCE = 20  # veh/h; less is as likely an error in the counts
_FEWEST_TRIPS = 0.1
_AHEAD_WEIGHT = 6  # of going ahead against turning, lane for lane, where nothing was counted
_LEAST_ENTRY = 0.1  # of the usual volume; a cell with no trips could never be fitted to counts
_PULL_TO_USUAL = 0.3
_LEAK = 1e-9  # lets traffic out of a loop that has no exit


SIGNAL, EXTERNAL, BEND, UNSIGNALISED, ROUNDABOUT = range(5)
_CONTROLS = {UNSIGNALISED: "priority", ROUNDABOUT: "roundabout"}


class TurningChain:
    """Traffic as a Markov chain over streets. Counts that disagree between two junctions start or end trips there."""

    def __init__(
        self, streets: list[Street], movements: list[UtdfMovement], plain: set[str], external: set[str]
    ) -> None:
        """`plain` nodes have no movements listed."""
        self.streets, self.external = streets, external
        row = {street: i for i, street in enumerate(streets)}
        counted = counted_nodes(movements)
        self.counted = np.zeros(len(streets), dtype=bool)
        self.volume = np.zeros(len(streets))
        weights = _round_bends(streets, plain - external)
        lanes = np.zeros(len(streets))
        for movement in (movement for movement in movements if movement.group):
            approach, was_counted = movement.nodes[:2], movement.entry.node in counted
            self.counted[row[approach]] = was_counted
            self.volume[row[approach]] += movement.volume
            lanes[row[approach]] += movement.entry.number("lanes")
            guess = movement.lanes * (_AHEAD_WEIGHT if movement.turn == "T" else 1)
            weights[approach, movement.nodes[1:]] = movement.volume if was_counted else guess
        ends = np.array([[row[a], row[b]] for a, b in weights], dtype=int).reshape(-1, 2).T
        shares = sparse.csr_array((list(weights.values()), tuple(ends)), shape=(len(streets),) * 2, dtype=float)
        self.onward = (sparse.diags_array((1 - _LEAK) / np.maximum(shares.sum(axis=1), 1e-12)) @ shares).T
        self.arriving = self._spread(1.0 - self.counted, self.onward @ self.volume)
        self._fit_entries(lanes)

    def _fit_entries(self, lanes: Array) -> None:
        """Traffic that enters at an uncounted junction is what best explains the counts further on."""
        entry = np.array([a in self.external for a, _ in self.streets]) & (lanes > 0)
        unknown = np.flatnonzero(entry & ~self.counted)
        if not len(unknown) or not self.counted.any():
            return
        usual = lanes[unknown] * np.quantile((self.volume / np.maximum(lanes, 1))[self.counted], 0.25)
        reach = self._spread(1.0 - self.counted, self.onward[:, unknown].toarray())
        floor = _LEAST_ENTRY * usual
        missing = (self.volume - self.arriving - reach @ floor)[self.counted]
        system = np.vstack([reach[self.counted], _PULL_TO_USUAL * np.eye(len(unknown))])
        self.volume[unknown] = floor + nnls(system, np.append(missing, _PULL_TO_USUAL * (usual - floor)))[0]
        self.arriving += reach @ self.volume[unknown]

    def unbalanced(self) -> list[Street]:
        """The streets on which the traffic counted at the end is not what enters them."""
        wrong = self.counted & (np.abs(self.volume - self.arriving) >= _SMALLEST_IMBALANCE)
        return [street for street, differs in zip(self.streets, wrong, strict=True) if differs]

    def trips(self, midblock: Mapping[Street, str]) -> pd.DataFrame:
        """Trips between the external nodes and the zones that `midblock` places on streets."""
        external = self.external
        origin = np.array([a if a in external else midblock.get((a, b), "") for a, b in self.streets], dtype=object)
        target = np.array([b if b in external else midblock.get((a, b), "") for a, b in self.streets], dtype=object)
        surplus = np.where(self.counted, self.volume - self.arriving, self.volume)
        starting = np.where(origin != "", np.maximum(surplus, 0), 0)
        stopping = np.where(target != "", np.maximum(-surplus, 0) / np.maximum(self.arriving, 1e-12), 0)
        stopping[[b in external for _, b in self.streets]] = 1
        sources, sinks = np.flatnonzero(starting), np.flatnonzero(stopping)
        flows = self._spread(1 - stopping, self.onward[:, sources].toarray() * starting[sources])
        cells = (flows[sinks] * stopping[sinks, None]).T
        # Most cells are crumbs. They are dropped, and each origin's other trips make up for them.
        kept = np.where((cells >= _FEWEST_TRIPS) & (origin[sources, None] != target[sinks]), cells, 0)
        kept *= (cells.sum(axis=1) / np.maximum(kept.sum(axis=1), 1e-12))[:, None]
        down, across = np.nonzero(kept)
        pairs = {"origin": origin[sources][down], "destination": target[sinks][across], "trips": kept[down, across]}
        return pd.DataFrame(pairs).groupby(["origin", "destination"], as_index=False, sort=False).sum().round(3)

    def _spread(self, going_on: Array, entering: Array) -> Array:
        """All that enters each street, when the share `going_on` of it drives on into the next ones."""
        if not entering.size:
            return entering
        system = sparse.eye_array(len(self.streets)) - self.onward @ sparse.diags_array(going_on)
        return np.asarray(splu(sparse.csc_array(system)).solve(entering))


def counted_nodes(movements: list[UtdfMovement]) -> set[str]:
    """A junction whose volumes are all 0 was not counted."""
    return {movement.entry.node for movement in movements if movement.volume > 0}


def _round_bends(streets: list[Street], bends: set[str]) -> dict[tuple[Street, Street], float]:
    exits: dict[str, list[Street]] = {}
    for street in streets:
        exits.setdefault(street[0], []).append(street)
    return {((a, b), out): 1.0 for a, b in streets if b in bends for out in exits.get(b, []) if out[1] != a}


@dataclass
class _UtdfStreets:
    """Each direction that can be driven, and the zone at the middle of some of them."""

    entries: dict[Street, Entry]
    midblock: dict[Street, str]

    def link_ids(self, street: Street) -> dict[str, Street]:
        """The one or two links that make a street."""
        stops = [street[0], *([self.midblock[street]] if street in self.midblock else []), street[1]]
        return {f"{a}_{b}": (a, b) for a, b in pairwise(stops)}


def read_utdf(source: Path, options: UtdfOptions) -> Model:
    """Read a combined UTDF file. Its turning volumes are in the `count` column of the model's turns.

    External nodes become zones. With `midblock_zones`, so does the middle of each street whose counts do not balance.
    """
    folder, crs = source_folder(source), options["crs"]
    path = source if source.is_file() else find_file(folder, "*utdf*.csv", "*.csv")
    if path is None:
        raise InputError(Fault("There is no CSV file here", "Name the combined UTDF file.", str(folder)))
    sections, guesses = read_sections(path)
    notes, places = Notes(guesses), _places(sections["nodes"])
    of_type = {kind: {node for node, place in places.items() if place.number("type") == kind} for kind in range(5)}
    streets = _UtdfStreets(_drivable(sections["links"], places, notes), {})
    movements = read_movements(sections["lanes"], streets.entries, notes)
    timings = read_timings(sections["timeplans"], sections["phases"], of_type[SIGNAL], movements, notes)
    junctions = {movement.entry.node for movement in movements}
    chain = TurningChain(list(streets.entries), movements, places.keys() - junctions, of_type[EXTERNAL])
    if options["midblock_zones"]:
        streets.midblock = _midblock_zones(chain.unbalanced(), places, of_type[EXTERNAL])
    demand = chain.trips(streets.midblock)
    _note_traffic(streets, of_type, movements, demand, notes)
    metric = any(entry.number("metric") for entry in sections["network"].get("", {}).values())
    stages = pd.concat(timings.stages, ignore_index=True) if timings.stages else None
    model = checked_model(
        links=from_file(_links(streets, movements, metric=metric), path.name, rows=False),
        nodes=from_file(_nodes(places, streets, timings, crs and parse_crs(crs, "--crs")), path.name, rows=False),
        demand=demand if len(demand) else None,
        stages=None if stages is None else from_file(stages, path.name, rows=False),
        turns=from_file(_turns(streets, movements, timings), path.name, rows=False) if movements else None,
        settings=Settings(
            name=path.resolve().parent.name if path.stem.lower() == "utdf" else path.stem,
            u_turns="dead-ends",
            synthetic_demand=bool(len(demand)),
            notes=tuple(notes),
        ),
    )
    untimed = sorted(of_type[SIGNAL] - timings.controllers.keys())
    return with_guessed_signals(model, pd.Series(untimed, untimed, dtype=object))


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
            "zone_id": node if place.number("type") == EXTERNAL else None,
            "through": place.number("type") != EXTERNAL,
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


def _turns(streets: _UtdfStreets, movements: list[UtdfMovement], timings: UtdfTimings) -> pd.DataFrame:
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
    notes.counting(len(of_type[UNSIGNALISED]), "unsignalised junction", text)
    counted = counted_nodes(movements)
    uncounted = {movement.entry.node: None for movement in movements if movement.entry.node not in counted}
    notes.listing(uncounted, "junction", "No counts are taken from {} whose volumes are all 0.")
    impossible = [m.name for m in movements if 0 < m.sat_flow < m.volume]
    notes.listing(impossible, "movement", "Check the volumes of {}: they exceed what an unbroken green could carry.")
    notes.counting(len(of_type[EXTERNAL]), "external node", "Zones are the {}.")
    text = "Added {}, each halfway along a street whose counts do not balance, where trips start and end."
    notes.counting(len(set(streets.midblock.values())), "mid-block zone", text)
    if len(demand):
        notes.append(
            "The file has no trip matrix. The demand is synthetic: traffic enters as counted and turns in the counted "
            "shares. `combsig estimate` fits it to counts.csv."
        )
