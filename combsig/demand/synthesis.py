"""Synthetic demand for a model that has zones."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.demand.gravity import Gravity
from combsig.demand.placement import RoadMap
from combsig.demand.trip_ends import TripEnds, ends_of_own_zones, given_ends
from combsig.errors import Fault, InputError
from combsig.model.labels import as_labels, match
from combsig.model.model import Model
from combsig.options import MAX_GRAVITY_ZONES, solve_options
from combsig.results.result import Result
from combsig.solver.solve import solve
from combsig.wording import counted, some

FIRST_LOAD = 0.12  # of the roads' capacity, averaged over their travel time
RESHAPING_ROUNDS, MAX_ROUNDS = 3, 7
CLOSE_ENOUGH = 0.04
MAX_RESHAPING = 3.0  # a guessed trip end moves by at most this factor, beside the others
# The level is the highest at which no quantile of saturation passes its limit.
SIGNAL_LIMITS = {0.6: 0.8, 0.9: 0.92, 0.97: 1.05}
LINK_LIMITS = {0.7: 0.85, 0.97: 1.1, 0.995: 1.4}  # weighted by flow
LINK_LIMITS_WITH_SIGNALS = {0.8: 1.1, 0.97: 1.6, 0.995: 2.0}  # looser, as a town's link capacities are mostly guesses
ROUGH = solve_options(gap=5e-3, max_iterations=5)


NOTE = "Demand: "  # begins each note, so that making demand again can take the old ones away


def busy_matrix(gravity: Gravity, ends: TripEnds, total: float | None, progress: Callable[[str], None]) -> Floats:
    """A matrix with these trip ends that fills the network, or has the given total.

    Guessed trip ends also move away from zones whose routes jam first, or one narrow street would set the level.
    """
    factors = np.ones((2, len(gravity.zones)))
    trips = gravity.matrix(ends.origins, ends.destinations)
    trips *= _first_total(gravity, trips) / trips.sum()
    result = None
    for turn in range(MAX_ROUNDS if total is None else RESHAPING_ROUNDS * ends.is_guess):
        progress(f"Finding a busy level of traffic: trying {trips.sum():,.0f} trips per hour")
        result = solve(gravity.model.replace(demand=gravity.demand(trips)), ROUGH, start_from=result)
        fullness, is_reshaping = _fullness(result), ends.is_guess and turn < RESHAPING_ROUNDS
        level = trips.sum() * np.clip(fullness**-0.8, 0.3, 2.5)
        if is_reshaping:
            factors = np.clip(factors * _trip_end_factors(result, gravity), 1 / MAX_RESHAPING, MAX_RESHAPING)
            trips = gravity.matrix(factors[0] * ends.origins, factors[1] * ends.destinations)
        trips *= level / trips.sum()
        if abs(fullness - 1) < CLOSE_ENOUGH and not is_reshaping:
            break
    return np.asarray(trips * (total or float(f"{trips.sum():.3g}")) / trips.sum())


def _first_total(gravity: Gravity, trips: Floats) -> float:
    roads = gravity.model.links.query("kind != 'connector'")
    room = (np.minimum(roads["capacity"], 10_000) * roads["fftime"]).sum()
    minutes = np.average(gravity.minutes[trips > 0], weights=trips[trips > 0])
    return float(FIRST_LOAD * room / minutes) if room and minutes else 1000.0


def _saturation(result: Result) -> Floats:
    """Each link's worst lane group, where it has any. The limits are set for these, and link capacities are guesses."""
    groups = result.turns.groupby(["from_link", "from_node"])["saturation"].max().rename("group")
    links = result.links.join(groups, on=["link_id", "from_node"]) if len(groups) else result.links.assign(group=np.nan)
    return np.asarray(links["group"].fillna(links["saturation"]).fillna(0))


def _fullness(result: Result) -> float:
    """How full the network is, as a multiple of what is wanted."""
    junctions, links = result.junctions, result.links.assign(saturation=_saturation(result))
    signals = junctions["saturation"][(junctions["control"] == "signal") & (junctions["flow"] > 0)].dropna()
    used = links[(links["flow"] > 0) & ((links["kind"] != "connector") | bool((links["kind"] == "connector").all()))]
    fullnesss = [np.quantile(signals, share) / limit for share, limit in SIGNAL_LIMITS.items() if len(signals)]
    fullnesss += [
        np.quantile(used["saturation"], share, weights=used["flow"], method="inverted_cdf") / limit
        for share, limit in (LINK_LIMITS_WITH_SIGNALS if len(signals) else LINK_LIMITS).items()
        if len(used)
    ]
    return float(max(fullnesss, default=0) or 1)


def _trip_end_factors(result: Result, gravity: Gravity) -> Floats:
    """Factors for each zone's origins and destinations, under 1 where its routes meet worse jams than most."""
    routes, demand = result.routes, result.model.demand
    saturation = np.clip(_saturation(result), 0.05, 3)
    worst = np.maximum.reduceat(saturation[routes.links], routes.start[:-1])
    usual = np.average(worst, weights=routes.flow)
    factors = []
    for end in ("origin", "destination"):
        zone = match(demand[end], gravity.zones)[routes.demand_row]
        flow, felt = (np.bincount(zone, weights, len(gravity.zones)) for weights in (routes.flow, routes.flow * worst))
        factors.append(np.divide(usual * flow, felt, out=np.ones(len(flow)), where=felt > 0) ** 1.5)
    return np.array(factors)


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
    roads = RoadMap(model)
    zone_nodes = roads.in_id_order(model.nodes["zone_id"].notna().to_numpy())
    if len(zone_nodes) > MAX_GRAVITY_ZONES:
        raise InputError(Fault(f"The model has over {MAX_GRAVITY_ZONES:,} zones", "Make fewer, with --zone-count."))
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
