"""Synthetic demand for a model that has zones."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from combsig.compiled import Floats
from combsig.model.faults import Fault, InputError
from combsig.model.labels import as_labels, match
from combsig.model.model import Model
from combsig.model.wording import counted, some
from combsig.planning.demand.level import busy_matrix
from combsig.planning.demand.matrix import Gravity
from combsig.planning.demand.roads import Roads
from combsig.planning.demand.trip_ends import TripEnds, ends_of_own_zones, given_ends

NOTE = "Demand: "  # begins each note, so that making demand again can take the old ones away
MOST_ZONES = 5_000


def synthesise(
    model: Model,
    table: pd.DataFrame | None,
    *,
    trips: float | None,
    decay: float,
    power: float,
    progress: Callable[[str], None],
) -> tuple[pd.DataFrame, list[str]]:
    """A gravity matrix and notes on it. `table` has a `zone_id` and trip ends, population or jobs for some zones."""
    roads = Roads(model)
    zone_nodes = roads.in_id_order(model.nodes["zone_id"].notna().to_numpy())
    if len(zone_nodes) > MOST_ZONES:
        raise InputError(Fault(f"The model has over {MOST_ZONES:,} zones", "Make fewer, with --zone-count."))
    nodes = model.nodes.iloc[zone_nodes]
    notes: list[str] = []
    ends = None if table is None else given_ends(_by_zone(table, nodes["zone_id"], notes))
    ends = ends or given_ends(nodes.rename(columns=str.lower)) or ends_of_own_zones(roads, zone_nodes)
    gravity = Gravity(model, nodes["zone_id"], decay=decay, power=power)
    if not (matrix := gravity.matrix(ends.origins, ends.destinations)).any():
        fix = "Look for missing or one-way links, or make new zones with --zone-count."
        raise InputError(Fault("No zone with trips can reach another", fix, model.sources["links"]))
    notes += _shortfalls(gravity, ends, matrix)
    if ends.are_trips:
        matrix *= (trips or matrix.sum()) / matrix.sum()
    else:
        matrix = busy_matrix(gravity, ends, trips, progress)
    level = "" if trips or ends.are_trips else ", at a level chosen to make the network busy"
    note = f"synthetic, not observed: a gravity matrix of {matrix.sum():,.0f} trips per hour from {ends.source}{level}."
    return gravity.demand(matrix.round(6)), [note, *notes]


def with_demand(model: Model, demand: pd.DataFrame, notes: list[str], *, synthetic: bool) -> Model:
    """The model with this demand, and these notes in place of those on its earlier demand."""
    kept = [note for note in model.settings.notes if not note.startswith(NOTE)]
    all_notes = (*kept, *(NOTE + note for note in notes))
    return model.replace(
        demand=demand, settings=dataclasses.replace(model.settings, synthetic_demand=synthetic, notes=all_notes)
    )


def _by_zone(table: pd.DataFrame, zones: pd.Series, notes: list[str]) -> pd.DataFrame:
    """The table's row for each zone. A row for an unknown zone would lose its trips, so it is a fault."""
    file = table.attrs.get("file")
    if (unknown := match(table["zone_id"], zones) < 0).any():
        problem = f"The model lacks {counted(unknown.sum(), 'zone')} listed here: {some(table['zone_id'][unknown])}"
        fix = f"Its zones are {some(zones)}. Correct or remove those rows, or give the zones' shapes with --zones."
        raise InputError(Fault(problem, fix, file, int(table.index[unknown][0]) if file else None))
    rows = match(zones, table["zone_id"])
    found = table.reset_index(drop=True).reindex(rows)
    if (rows < 0).any() and given_ends(found):
        missing = some(as_labels(zones[rows < 0]))
        notes.append(f"no trips for {counted((rows < 0).sum(), 'zone')} that {file or 'the table'} omits ({missing}).")
    return found


def _shortfalls(gravity: Gravity, ends: TripEnds, matrix: Floats) -> list[str]:
    """Notes on trip ends that the matrix does not meet."""
    notes = []
    for wanted, found, verb in ((ends.origins, matrix.sum(1), "leave"), (ends.destinations, matrix.sum(0), "reach")):
        if (lost := (wanted > 0) & (found == 0)).any():
            stake = f"; {wanted[lost].sum():,.0f} trip ends are left out" if ends.are_trips else ""
            notes.append(f"no trips can {verb} {counted(lost.sum(), 'zone')} ({some(gravity.zones[lost])}){stake}.")
    if ends.are_trips:
        starting, ending = ends.origins.sum(), ends.destinations.sum()
        if not np.isclose(starting, ending, rtol=1e-3):
            notes.append(f"destinations ({ending:,.0f}) were scaled to the origins' total ({starting:,.0f}).")
        if (astray := np.maximum(matrix.sum(1) - ends.origins, 0).sum()) > 1e-3 * starting:
            notes.append(f"no matrix between different zones meets all trip ends; {astray:,.0f} trips start elsewhere.")
    return notes
