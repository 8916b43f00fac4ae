"""What the live map of a comparison works on: both runs, the changes between them, and where the scheme is."""

from typing import Any

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Ints
from combsig.maps import changes
from combsig.model.editing import find_rows
from combsig.model.labels import as_labels, match
from combsig.report.interactive import junction_labels, link_labels, live_map, rounded, run_state
from combsig.results.findings import Appraisal, Comparison, delay_hours_change
from combsig.results.result import Result, vehicle_hours
from combsig.results.signal_plan import signal_plans

_LINK = ["link_id", "from_node", "to_node"]
_KEYS = {
    "links": _LINK,
    "nodes": ["node_id"],
    "stages": ["node_id", "stage"],
    "turns": ["node_id", "from_link", "to_link"],
}
_NO_CHANGE = {"name", "geometry", "from_row", "to_row"}  # labels, and positions that any removal shifts
_EVERYWHERE = 0.5  # with a larger share of the links altered, marking them would say nothing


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


def _rows(wanted: pd.DataFrame, known: pd.DataFrame, keys: list[str]) -> Ints:
    return find_rows([wanted[key] for key in keys], [known[key] for key in keys])


def _side(comparison: Comparison, result: Result) -> dict[str, Any]:
    """A run, and the comparison's row for each of its links and junctions."""
    links, junctions = _rows(result.links, comparison.links, _LINK), comparison.junctions["node_id"]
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


def scheme_places(comparison: Comparison) -> dict[str, Any]:
    """The comparison's rows of the links and the junctions at which the two models differ."""
    links, junctions = comparison.links, comparison.junctions
    differing = {
        name: _differing(getattr(comparison.base.model, name), getattr(comparison.other.model, name), keys)
        for name, keys in _KEYS.items()
    }
    altered = _rows(links, differing.pop("links"), _LINK) >= 0
    if altered.mean() > _EVERYWHERE:
        altered = (links["status"] != "both").to_numpy()
    # A closed street takes its turns with it, which is no change to the junctions at its ends.
    turns, opened_or_closed = differing["turns"], links["link_id"][links["status"] != "both"]
    differing["turns"] = turns[
        (match(turns["from_link"], opened_or_closed) < 0) & (match(turns["to_link"], opened_or_closed) < 0)
    ]
    at_nodes = np.any([match(junctions["node_id"], table["node_id"]) >= 0 for table in differing.values()], axis=0)
    return {"links": np.flatnonzero(altered).tolist(), "junctions": np.flatnonzero(at_nodes).tolist()}


def _differing(before: pd.DataFrame, after: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The keys of the rows that only one table has, or whose values differ."""
    at = _rows(after, before, keys)
    both = at >= 0
    same = both.copy()
    for name in set(before.columns) & set(after.columns) - _NO_CHANGE:
        same[both] &= _alike(before[name].iloc[at[both]], after[name][both])
    gone = _rows(before, after, keys) < 0
    return pd.concat([after.loc[~same, keys].astype(object), before.loc[gone, keys].astype(object)])


def _alike(one: pd.Series, other: pd.Series) -> Flags:
    if all(map(pd.api.types.is_float_dtype, (one, other))):
        return np.asarray(np.isclose(one.to_numpy(float), other.to_numpy(float), rtol=1e-9, equal_nan=True))
    return np.asarray(as_labels(one).to_numpy() == as_labels(other).to_numpy())
