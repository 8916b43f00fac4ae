"""How much traffic makes a network plausibly busy, found by a few rough assignments."""

from collections.abc import Callable

import numpy as np

from combsig.compiled import Floats
from combsig.model.labels import match
from combsig.model.results import Solution
from combsig.planning.demand.matrix import Gravity
from combsig.planning.demand.trip_ends import TripEnds
from combsig.solver.options import Options
from combsig.solver.solve import solve

FIRST_LOAD = 0.12  # of the roads' capacity, averaged over their travel time
RESHAPING_ROUNDS, MOST_ROUNDS = 3, 7
CLOSE_ENOUGH = 0.04
MOST_RESHAPING = 3.0  # a guessed trip end moves by at most this factor, beside the others
# The level is the highest at which no quantile of saturation passes its limit.
SIGNAL_LIMITS = {0.6: 0.8, 0.9: 0.92, 0.97: 1.05}
LINK_LIMITS = {0.7: 0.85, 0.97: 1.1, 0.995: 1.4}  # weighted by flow
LINK_LIMITS_WITH_SIGNALS = {0.8: 1.1, 0.97: 1.6, 0.995: 2.0}  # looser, as a town's link capacities are mostly guesses
ROUGH = Options(gap=5e-3, max_iterations=5)


def busy_matrix(gravity: Gravity, ends: TripEnds, total: float | None, progress: Callable[[str], None]) -> Floats:
    """A matrix with these trip ends that fills the network, or has the given total.

    Guessed trip ends also move away from zones whose routes jam first, or one narrow street would set the level.
    """
    factors = np.ones((2, len(gravity.zones)))
    trips = gravity.matrix(ends.origins, ends.destinations)
    trips *= _first_total(gravity, trips) / trips.sum()
    solution = None
    for turn in range(MOST_ROUNDS if total is None else RESHAPING_ROUNDS * ends.is_guess):
        progress(f"Finding a busy level of traffic: trying {trips.sum():,.0f} trips per hour")
        solution = solve(gravity.model.replace(demand=gravity.demand(trips)), ROUGH, start_from=solution)
        strain, is_reshaping = _strain(solution), ends.is_guess and turn < RESHAPING_ROUNDS
        level = trips.sum() * np.clip(strain**-0.8, 0.3, 2.5)
        if is_reshaping:
            factors = np.clip(factors * _relief(solution, gravity), 1 / MOST_RESHAPING, MOST_RESHAPING)
            trips = gravity.matrix(factors[0] * ends.origins, factors[1] * ends.destinations)
        trips *= level / trips.sum()
        if abs(strain - 1) < CLOSE_ENOUGH and not is_reshaping:
            break
    return np.asarray(trips * (total or float(f"{trips.sum():.3g}")) / trips.sum())


def _first_total(gravity: Gravity, trips: Floats) -> float:
    roads = gravity.model.links.query("kind != 'connector'")
    room = (np.minimum(roads["capacity"], 10_000) * roads["fftime"]).sum()
    minutes = np.average(gravity.minutes[trips > 0], weights=trips[trips > 0])
    return float(FIRST_LOAD * room / minutes) if room and minutes else 1000.0


def _strain(solution: Solution) -> float:
    """How full the network is, as a multiple of what is wanted."""
    junctions, links = solution.junctions, solution.links
    signals = junctions["saturation"][(junctions["control"] == "signal") & (junctions["flow"] > 0)].dropna()
    used = links[(links["flow"] > 0) & ((links["kind"] != "connector") | (links["kind"] == "connector").all())]
    strains = [np.quantile(signals, share) / limit for share, limit in SIGNAL_LIMITS.items() if len(signals)]
    strains += [
        np.quantile(used["saturation"].fillna(0), share, weights=used["flow"], method="inverted_cdf") / limit
        for share, limit in (LINK_LIMITS_WITH_SIGNALS if len(signals) else LINK_LIMITS).items()
        if len(used)
    ]
    return float(max(strains, default=0) or 1)


def _relief(solution: Solution, gravity: Gravity) -> Floats:
    """Factors for each zone's origins and destinations, under 1 where its routes meet worse jams than most."""
    routes, demand = solution.routes, solution.model.demand
    saturation = np.clip(solution.links["saturation"].fillna(0).to_numpy(), 0.05, 3)
    worst = np.maximum.reduceat(saturation[routes.links], routes.start[:-1])
    usual = np.average(worst, weights=routes.flow)
    factors = []
    for end in ("origin", "destination"):
        zone = match(demand[end], gravity.zones)[routes.demand_row]
        flow, felt = (np.bincount(zone, weights, len(gravity.zones)) for weights in (routes.flow, routes.flow * worst))
        factors.append(np.divide(usual * flow, felt, out=np.ones(len(flow)), where=felt > 0) ** 1.5)
    return np.array(factors)
