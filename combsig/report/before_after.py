"""What the live map of a comparison works on: both runs, and the changes between them."""

from typing import Any

import numpy as np
import pandas as pd

from combsig.maps import changes
from combsig.maps.scheme import link_rows, scheme_places
from combsig.model.labels import match
from combsig.report.interactive import junction_labels, link_labels, live_map, rounded, run_state
from combsig.results.findings import Appraisal, Comparison, delay_hours_change
from combsig.results.result import Result, vehicle_hours
from combsig.results.signal_plan import signal_plans


def comparison_map(comparison: Comparison, background: str | None = None) -> dict[str, Any]:
    """What live.html needs to show a comparison or an appraisal."""
    appraised = isinstance(comparison, Appraisal)
    states = {"before": _side(comparison, comparison.base), "after": _side(comparison, comparison.other)}
    states["change"] = {"links": _link_changes(comparison), "junctions": _junction_changes(comparison)}
    if appraised:
        states["before"]["note"] = states["after"]["note"] = "This is the most typical pair of equilibria."
        states["change"]["note"] = "Means over the pairs of equilibria. Only what stands clear of the noise is drawn."
    scheme = scheme_places(comparison) | {"appraised": appraised, "least": changes.LEAST_TOP}
    return live_map(comparison.other, states, background, drawn=comparison, scheme=scheme)


def _side(comparison: Comparison, result: Result) -> dict[str, Any]:
    """A run, and the comparison's row for each of its links and junctions."""
    links, junctions = link_rows(result.links, comparison.links), comparison.junctions["node_id"]
    places = {"link": links.tolist(), "junction": match(result.junctions["node_id"], junctions).tolist()}
    return run_state(result, signal_plans(result)) | {"places": places}


def _before_and_after(table: pd.DataFrame, *columns: str) -> dict[str, Any]:
    before = pd.DataFrame({name: table[f"base_{name}"] for name in columns})
    return {
        **rounded(table, *columns),
        "base": rounded(before, *columns),
        "change": rounded(table[list(columns)] - before, *columns),
        "status": table["status"].tolist(),
        "clear": table["clear"].astype(int).tolist() if "clear" in table else None,
    }


def _drawn(table: pd.DataFrame, change: pd.Series, smallest: float) -> list[float]:
    return [float(f"{value:.4g}") for value in change.where(changes.is_shown(table, change, smallest), 0.0)]


def _link_changes(comparison: Comparison) -> dict[str, Any]:
    links = comparison.links
    road = links["kind"] != "connector"
    return {
        **link_labels(links),
        **_before_and_after(links, "flow", "saturation", "time_s", "delay_s", "green_s"),
        "road": (road | (not road.any())).astype(int).tolist(),
        "drawn": {"flow": _drawn(links, links["flow_change"], changes.SMALLEST_FLOW)},
    }


def _junction_changes(comparison: Comparison) -> dict[str, Any]:
    junctions, stages = comparison.junctions, changes.largest_green_changes(comparison)
    hours, change = vehicle_hours(junctions), delay_hours_change(junctions)
    greens = np.append(stages["green_change_s"].abs().round(2), 0.0)[match(junctions["node_id"], stages["node_id"])]
    table = junctions.assign(hours=hours, base_hours=hours - change)
    return {
        **junction_labels(junctions),
        **_before_and_after(table, "flow", "delay_s", "hours", "saturation"),
        "drawn": {"hours": _drawn(junctions, change, changes.SMALLEST_HOURS), "green_s": greens.tolist()},
    }
