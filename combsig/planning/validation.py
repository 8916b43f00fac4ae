"""How well a solution's flows fit counts, by the measures of UK TAG unit M3.1."""

from typing import Any

import numpy as np
import pandas as pd

from combsig.compiled import Flags, Floats
from combsig.model.results import Solution
from combsig.planning.counts import Counts
from combsig.planning.findings import GOOD_GEH, TAG_SHARE, Validation

SCREENLINE_WITHIN = 5.0  # per cent


def geh(modelled: Floats, count: Floats) -> Floats:
    """sqrt(2 (M - K)^2 / (M + K)) for hourly flows, and 0 where both are 0."""
    return np.asarray(np.abs(modelled - count) * np.sqrt(2 / np.maximum(modelled + count, 1e-12)))


def within_flow_limit(modelled: Floats, count: Floats) -> Flags:
    """Within 100 veh/h of a count under 700, 15% of one up to 2,700, and 400 veh/h of a larger one."""
    return np.asarray(np.abs(modelled - count) <= np.select([count < 700, count <= 2700], [100, 0.15 * count], 400))


def rmse_percent(modelled: Floats, count: Floats) -> float:
    """The root of the mean squared difference, as a percentage of the mean count."""
    return float(100 * np.sqrt(np.mean((modelled - count) ** 2)) / count.mean()) if count.any() else np.nan


def regression(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope of y on x through the origin, and the square of their correlation."""
    varied = np.ptp(x) > 0 and np.ptp(y) > 0
    return float(x @ y / (x @ x)) if x.any() else np.nan, float(np.corrcoef(x, y)[0, 1] ** 2) if varied else np.nan


def fit_figures(modelled: Floats, count: Floats) -> dict[str, Any]:
    """The figures for one set of counts. Shares are fractions."""
    errors, by_flow = geh(modelled, count), within_flow_limit(modelled, count)
    slope, r_squared = regression(count, modelled)
    return {
        "counts": len(count),
        "geh_under_5": float(np.mean(errors < GOOD_GEH)),
        "within_flow_limit": float(np.mean(by_flow)),
        "either": float(np.mean(by_flow | (errors < GOOD_GEH))),
        "meets_tag": bool(np.mean(by_flow | (errors < GOOD_GEH)) > TAG_SHARE),
        "mean_geh": float(errors.mean()),
        "rmse_percent": rmse_percent(modelled, count),
        "slope": slope,
        "r_squared": r_squared,
    }


def validate(solution: Solution, counts: Counts) -> Validation:
    """Set each count beside the model's flow, and sum up the fit."""
    modelled, count = counts.modelled(solution), counts.table["count"].to_numpy()
    table = counts.table.assign(
        modelled=modelled,
        difference=modelled - count,
        geh=geh(modelled, count),
        within_flow_limit=within_flow_limit(modelled, count),
    )
    sets = {"all": np.ones(len(table), bool)}
    for names, split in ((("links", "turns"), table["node_id"].notna()), (("fitted", "held out"), table["held_out"])):
        if split.any() and not split.all():
            sets |= dict(zip(names, (~split.to_numpy(), split.to_numpy()), strict=True))
    fit = pd.DataFrame([{"set": name} | fit_figures(modelled[rows], count[rows]) for name, rows in sets.items()])
    gap = solution.summary["relative_gap"]
    summary = fit_figures(modelled, count) | {"gap_percent": 100 * gap / (1 - gap), "notes": counts.notes}
    summary["warnings"] = (
        [] if solution.summary["converged"] else ["The run did not converge, so its flows may change."]
    )
    return Validation(solution, table, fit, _screenlines(table), summary)


def _screenlines(table: pd.DataFrame) -> pd.DataFrame:
    lines = table[table["screenline"] != ""].groupby("screenline", sort=False, as_index=False)
    totals = lines.agg(counts=("count", "size"), count=("count", "sum"), modelled=("modelled", "sum"))
    difference = totals["modelled"] - totals["count"]
    return totals.assign(
        difference_percent=100 * difference / totals["count"].where(totals["count"] > 0),
        within_5_percent=100 * difference.abs() <= SCREENLINE_WITHIN * totals["count"],
    )
