"""Fitting the demand to counts by Spiess's gradient method (1990), with routes and greens responding."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from combsig.arrays import Floats
from combsig.demand.counts import Counts, geh, regression, rmse_percent, validate_flows
from combsig.errors import Fault, InputError
from combsig.model.labels import as_labels
from combsig.model.model import Model
from combsig.options import FitOptions, SolveOptions
from combsig.results.findings import GOOD_GEH, Estimate
from combsig.results.result import Result, by_zone, route_links, zone_points
from combsig.solver.solve import Progress, solve
from combsig.wording import counted

SMALL_COUNT = 50.0  # veh/h; smaller counts weigh no more than this one
STEPS_A_ROUND = 5  # more would fit routes that are about to change
CLOSE_ENOUGH = 1.0  # the root mean square GEH that counting noise alone gives
CLEARLY_BETTER = 0.98
PATIENCE = 4  # rounds without a clearly better fit


def matrix_change(prior: Result, fitted: Result) -> tuple[pd.DataFrame, gpd.GeoDataFrame, dict[str, Any]]:
    """The cells and the zones before and after, and figures that sum the change up. The two have the same pairs."""
    old, new = (result.model.demand["trips"].to_numpy() for result in (prior, fitted))
    demand = prior.model.demand.drop(columns="trips").assign(prior_trips=old, trips=new, factor=new / old)
    zones = zone_points(prior.model)
    for end, way in (("origin", "from"), ("destination", "to")):
        for name in ("prior_trips", "trips"):
            zones[f"{name}_{way}"] = by_zone(zones, demand[end], demand[name])
    zones = zones[zones["trips_from"] + zones["trips_to"] > 0].reset_index(drop=True)
    ends = (np.r_[zones[f"{name}_from"], zones[f"{name}_to"]] for name in ("prior_trips", "trips"))
    summary = {
        "prior_trips": float(old.sum()),
        "trips": float(new.sum()),
        "trips_moved_percent": float(100 * np.abs(new - old).sum() / old.sum()),
        "cell_rmse_percent": rmse_percent(new, old),
        **dict(zip(("cell_slope", "cell_r_squared"), regression(old, new), strict=True)),
        **dict(zip(("trip_end_slope", "trip_end_r_squared"), regression(*ends), strict=True)),
    }
    # Both matrices go over the same routes, so that only the change in the trips shows.
    routes = prior.routes
    km = route_links(prior) @ prior.links["length_m"].to_numpy() / 1000
    for name, flow in (
        ("prior_mean_trip_km", routes.flow),
        ("mean_trip_km", routes.flow * (new / old)[routes.demand_row]),
    ):
        summary[name] = float(np.average(km, weights=flow))
    return demand, zones, summary


def spiess_step(
    trips: Floats, shares: sparse.csr_array, wanted: Floats, weights: Floats, bounds: tuple[Floats, Floats]
) -> Floats:
    """One step down Z = sum(w (P t - k)^2) / 2: t <- t (1 - step dZ/dt), with the step that minimises Z.

    t is each pair's trips and k the counts, per hour. P, `shares[count, pair]`, is the part of a pair's trips that a
    count sees. Source: Spiess (1990).
    """
    error = shares @ trips - wanted
    gradient = shares.T @ (weights * error)
    gradient[np.where(gradient > 0, trips <= bounds[0], trips >= bounds[1])] = 0.0
    response = -(shares @ (trips * gradient))
    if not response.any():
        return trips
    step = -(weights * response) @ error / ((weights * response) @ response)
    step = min(step, 1 / max(gradient.max(), 1e-300))
    return np.asarray(np.clip(trips * (1 - step * gradient), *bounds))


def estimate_matrix(
    model: Model, counts: Counts, options: SolveOptions, limits: FitOptions, progress: Progress | None = None
) -> Estimate:
    """Adjust the trips a little with the routes held, solve again, and repeat. The best fit found is kept.

    Each round starts cold. A warm start would fit an equilibrium that a plain run of the new model might not find.
    """
    options = options | {"starts": 1}
    counts = _holding_out(counts, limits["hold_out"], options["seed"])
    fitting = _Fitting(model, counts, limits)
    best = first = current = solve(model, options, progress=progress)
    rows, waited = [fitting.row(0, first)], 0
    least = rows[0]["rms_geh"]
    while len(rows) <= limits["rounds"] and waited < PATIENCE and least > CLOSE_ENOUGH:
        trips = fitting.scaled(current) if len(rows) == 1 else fitting.adjusted(current)
        adjusted = model.replace(demand=model.demand.assign(trips=trips))
        current = solve(adjusted, options)
        rows.append(row := fitting.row(len(rows), current))
        waited = 0 if row["rms_geh"] < CLEARLY_BETTER * least else waited + 1
        if not waited:
            best, least = current, row["rms_geh"]
        if progress:
            progress(f"round {row['round']}: {row['geh_under_5']:.0%} of the counts are under GEH 5")
    rounds = pd.DataFrame(rows)
    return _conclude(first, best, counts, rounds.assign(kept=rounds["round"] == len(rows) - 1 - waited), limits)


class _Fitting:
    """The fitted counts. Each weighs inversely to its size, so that the sum of squares is about that of GEH."""

    def __init__(self, model: Model, counts: Counts, limits: FitOptions) -> None:
        self._counts, self._used = counts, np.flatnonzero(~counts.table["held_out"])
        self._count = counts.table["count"].to_numpy()[self._used]
        self._wanted = self._count - counts.background(model)[self._used]
        self._weights = 1 / np.maximum(self._count, SMALL_COUNT)
        prior, within = (
            model.demand["trips"].to_numpy(),
            (model.demand["origin"] == model.demand["destination"]).to_numpy(),
        )
        factor = np.where(within, 1.0, limits["max_factor"])
        self._bounds = prior / factor, prior * factor

    def scaled(self, result: Result) -> Floats:
        """One factor for all trips. Only so does a matrix that is too low everywhere rise where nothing is counted."""
        trips = result.model.demand["trips"].to_numpy()
        seen = self._shares(result) @ trips
        factor = self._wanted[seen > 0].sum() / seen.sum() if seen.any() else 1.0
        return np.asarray(np.clip(trips * factor, *self._bounds))

    def adjusted(self, result: Result) -> Floats:
        trips, shares = result.model.demand["trips"].to_numpy(), self._shares(result)
        for _ in range(STEPS_A_ROUND):
            trips = spiess_step(trips, shares, self._wanted, self._weights, self._bounds)
        return np.asarray(trips)

    def row(self, number: int, result: Result) -> dict[str, Any]:
        errors = geh(self._counts.modelled(result)[self._used], self._count)
        return {
            "round": number,
            "trips": result.summary["trips_read"],
            "geh_under_5": float(np.mean(errors < GOOD_GEH)),
            "rms_geh": float(np.sqrt(np.mean(errors**2))),
            "relative_gap": result.summary["relative_gap"],
        }

    def _shares(self, result: Result) -> sparse.csr_array:
        routes, trips = result.routes, result.model.demand["trips"].to_numpy()
        cells = routes.flow / trips[routes.demand_row], (np.arange(len(routes.flow)), routes.demand_row)
        shares = sparse.csr_array(cells, (len(routes.flow), len(trips)))
        return sparse.csr_array(self._counts.passes(result.model, routes)[self._used] @ shares)


def _holding_out(counts: Counts, share: float, seed: int) -> Counts:
    """Whole links and junctions are held out, since a junction's other turns would give a lone turn away."""
    table = counts.table
    if share:
        place, places = pd.factorize(as_labels(table["link_id"]) + " at " + as_labels(table["node_id"]), sort=True)
        drawn = np.random.default_rng(seed).permutation(len(places)) < max(round(share * len(places)), 1)
        table = table.assign(held_out=table["held_out"] | drawn[place])
    if table["held_out"].all():
        raise InputError(Fault("Every count is held out, so there is nothing to fit", "Hold out fewer."))
    return replace(counts, table=table)


def _conclude(first: Result, best: Result, counts: Counts, rounds: pd.DataFrame, limits: FitOptions) -> Estimate:
    before, after = validate_flows(first, counts), validate_flows(best, counts)
    demand, zones, summary = matrix_change(first, best)
    fitted = after.counts[~after.counts["held_out"]]
    note = f"The demand is fitted to {counted(len(fitted), 'count')}; it had {summary['prior_trips']:,.0f} trips."
    model = best.model.replace(settings=replace(best.model.settings, notes=(*best.model.settings.notes, note)))
    warnings = list(after.summary["warnings"])
    if unused := ((fitted["modelled"] == 0) & (fitted["geh"] >= GOOD_GEH)).sum():
        warnings.append(
            f"No route passes {counted(unused, 'count')}, which no demand can then meet. "
            "Look there for a missing zone, a wrong ban, or a link that is too slow."
        )
    at_limit = np.isclose(np.abs(np.log(demand["factor"])), np.log(limits["max_factor"]))
    if at_limit.any() and limits["max_factor"] > 1:
        pairs = counted(at_limit.sum(), "pair")
        warnings.append(f"The trips of {pairs} of zones moved by the whole factor of {limits['max_factor']:g} allowed.")
    summary |= {
        "rounds": len(rounds) - 1,
        "max_factor": limits["max_factor"],
        "notes": counts.notes,
        "warnings": warnings,
    }
    summary |= {"unmatched": counts.unmatched} if counts.unmatched else {}
    return Estimate(model, before, after, demand, zones, rounds, summary)
