"""What differs between two results, and who gains and loses by it."""

from collections.abc import Sequence
from typing import TypeVar, cast

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.errors import Fault, InputError
from combsig.model.editing import find_rows
from combsig.results.findings import TOTALS, Comparison
from combsig.results.result import Result, by_zone, flows_digest, zone_points
from combsig.results.run_notes import greens_respond
from combsig.study.routes import least_costs

ROUNDING = 1e-9  # a change below this share of a figure is no change
CLEAR_OF_THE_GAP = 10  # how many times the gap a change in total cost should be
EQUILIBRIA_APART = 0.1  # in the mean time of a trip; on the paper's example, two are 9% apart
COULD_BE_THE_START = (
    "Greens respond to traffic, so there are many equilibria, and this difference may be due to the start and not to "
    "the scheme: even its sign may be wrong. Run `combsig appraise` for a verdict."
)
Frame = TypeVar("Frame", bound=pd.DataFrame)
PAIR_KEY = ["origin", "destination", "vehicle_class"]
COST_OPTIONS = ("delay", "gamma")


def compare(base: Result, other: Result) -> Comparison:
    """Set two results side by side. Links, junctions, stages and zones are matched by their ids."""
    figures = ["flow", "time_s", "delay_s", "green_s", "saturation"]
    links = _side_by_side(base.links, other.links, ["link_id", "from_node", "to_node"], ["name", "kind"], figures)
    if not (links["status"] == "both").any():
        fix = "Compare results of one model, or of its scenarios."
        raise InputError(Fault("The two results have no link in common", fix))
    figures = ["flow", "delay_s", "cycle_s", "saturation"]
    junctions = _side_by_side(base.junctions, other.junctions, ["node_id"], ["name", "control"], figures)
    stages = _side_by_side(base.stages, other.stages, ["node_id", "stage"], [], ["green_s", "cycle_s"])
    pairs = _pairs(base, other)
    left_out = pairs[pairs["benefit_h"].isna()]
    summary = {
        "base": base.summary["name"],
        "other": other.summary.get("scenario") or other.summary["name"],
        "links_added": int((links["status"] == "added").sum()),
        "links_removed": int((links["status"] == "removed").sum()),
        "largest_flow_change": float(links["flow_change"].abs().max()),
        "benefit_h": float(pairs["benefit_h"].sum()),
        "trips_not_compared": float(np.maximum(left_out["trips"], left_out["base_trips"]).sum()),
    }
    totals = _totals(base, other)
    summary |= {f"{figure}_change": change for figure, change in zip(totals["figure"], totals["change"], strict=True)}
    summary["warnings"] = _warnings(base, other, summary["trips_not_compared"])
    return Comparison(base, other, totals, links, junctions, stages, _zones(base, other, pairs), summary)


def change(before: Floats, after: Floats) -> Floats:
    """After less before, with what rounding explains set to nothing."""
    difference = np.asarray(after - before)
    return np.where(np.abs(difference) <= ROUNDING * np.maximum(np.abs(before), 1), 0.0, difference)


def _side_by_side(
    base: pd.DataFrame, other: Frame, keys: list[str], words: Sequence[str], figures: Sequence[str]
) -> Frame:
    """The other's rows, then those that only the base has. What is not there has no flow, and no other figure."""
    at = find_rows([other[key] for key in keys], [base[key] for key in keys])
    removed = np.setdiff1d(np.arange(len(base)), at)
    if isinstance(base, gpd.GeoDataFrame) and isinstance(other, gpd.GeoDataFrame):
        words = [*words, "geometry"]
        base = (
            base.to_crs(other.crs)
            if base.crs and other.crs
            else base.set_crs(cast(str, other.crs), allow_override=True)
        )
    parts: list[pd.DataFrame] = [other[[*keys, *words]], base[[*keys, *words]].iloc[removed]]
    table = pd.concat(parts[: 1 + bool(len(removed))], ignore_index=True)
    table["status"] = pd.Series([*np.where(at >= 0, "both", "added"), *["removed"] * len(removed)], dtype=str)
    for name in figures:
        absent = 0.0 if name in ("flow", "trips") else np.nan
        before = np.append(base[name].to_numpy(float), absent)[np.r_[at, removed]]
        after = np.append(other[name].to_numpy(float), np.full(len(removed), absent))
        stem, unit = (name[:-2], "_s") if name.endswith("_s") else (name, "")
        table[f"base_{name}"], table[name], table[f"{stem}_change{unit}"] = before, after, change(before, after)
    return cast(Frame, table)


def _totals(base: Result, other: Result) -> pd.DataFrame:
    def figures(result: Result) -> Floats:
        summary = result.summary
        minutes = 60 * summary["total_time_h"] / summary["trips_assigned"]
        return np.array([(summary | {"mean_trip_min": minutes})[name] for name in TOTALS], float)

    before, after = figures(base), figures(other)
    table = pd.DataFrame({"figure": list(TOTALS), "base": before, "other": after})
    table["change"] = change(before, after)
    return table.assign(change_percent=100 * table["change"] / table["base"].where(before > 0))


def _pairs(base: Result, other: Result) -> pd.DataFrame:
    """Each pair's benefit by the rule of a half: the mean of its trips before and after, times its fall in cost."""
    pairs = _side_by_side(base.model.demand, other.model.demand, PAIR_KEY, [], ["trips"])
    pairs = pairs[pairs["origin"] != pairs["destination"]].reset_index(drop=True)
    saving = 0.0 - change(least_costs(base, pairs), least_costs(other, pairs))
    travellers = (pairs["base_trips"] + pairs["trips"]) / 2
    return pairs.assign(travellers=travellers.where(~np.isnan(saving)), benefit_h=travellers * saving / 3600)


def _zones(base: Result, other: Result, pairs: pd.DataFrame) -> gpd.GeoDataFrame:
    zones = _side_by_side(zone_points(base.model), zone_points(other.model), ["zone_id"], ["name"], [])

    def at_ends(name: str) -> tuple[pd.Series, pd.Series]:
        return by_zone(zones, pairs["origin"], pairs[name]), by_zone(zones, pairs["destination"], pairs[name])

    for prefix in ("base_", ""):
        zones[f"{prefix}trips_from"], zones[f"{prefix}trips_to"] = at_ends(f"{prefix}trips")
    zones["benefit_from_h"], zones["benefit_to_h"] = at_ends("benefit_h")
    # Half of a trip's benefit goes to each of its ends, so that the zones add up to the whole.
    both_ends, travellers = zones["benefit_from_h"] + zones["benefit_to_h"], sum(at_ends("travellers"))
    zones["benefit_h"], zones["saving_s"] = both_ends / 2, 3600 * both_ends / travellers
    return zones[zones.filter(like="trips_").sum(axis=1) > 0].reset_index(drop=True)


def start_warnings(base: Result, other: Result) -> list[str]:
    """A warning if greens respond, and the two results differ by no more than two equilibria of one model may."""
    before, after = (each.summary["total_time_h"] / each.summary["trips_assigned"] for each in (base, other))
    responding = any(map(greens_respond, (base, other)))
    alike = flows_digest(base) == flows_digest(other) and not change(before, after)
    return [COULD_BE_THE_START] * (responding and not alike and abs(after - before) <= EQUILIBRIA_APART * before)


def unfelt_warnings(base: Result, other: Result) -> list[str]:
    """A warning if offsets or bays differ, and the delay formula knows nothing of them."""
    if "platoon" in (delay := other.summary["options"]["delay"], base.summary["options"]["delay"]):
        return []
    before, after = (each.stages.groupby("node_id")["offset_s"].first().fillna(0) for each in (base, other))
    offsets = any(before.get(node, offset) != offset for node, offset in after.to_dict().items())
    old, new = (each.model.turns[["from_link", "to_link", "bay_length"]].dropna() for each in (base, other))
    bays = set(new.itertuples(index=False)) - set(old.itertuples(index=False))
    if changed := " and ".join(["offsets"] * offsets + ["bay lengths"] * bool(bays)):
        return [
            f"The {changed} differ from the base's, but --delay {delay} does not feel them, so these figures leave "
            "their effect out. Use --delay platoon, or `combsig simulate`."
        ]
    return []


def cost_warnings(base: Result, other: Result, not_compared: float) -> list[str]:
    """What keeps the two results' costs from being compared in full."""
    before, after, warnings = base.summary["options"], other.summary["options"], []
    if differing := [
        f"{name} {before[name]} and {after[name]}" for name in COST_OPTIONS if before[name] != after[name]
    ]:
        warnings.append(f"The runs count cost differently ({'; '.join(differing)}), so their costs do not compare.")
    if not_compared:
        warnings.append(
            f"{not_compared:,.6g} trips have a zone, a class or a route in only one of the runs. "
            "They are in the totals, but not in the benefit."
        )
    return warnings + unfelt_warnings(base, other)


def _warnings(base: Result, other: Result, not_compared: float) -> list[str]:
    warnings = []
    for role, result in (("base", base), ("other run", other)):
        if not result.summary["converged"]:
            warnings.append(f"The {role} did not converge, so some differences may be noise.")
    warnings += cost_warnings(base, other, not_compared)
    if flows_digest(base) not in (other.summary.get("started_from"), flows_digest(other)):
        warnings.append(
            "The other run did not start from this base. Equilibria are not unique, so some differences may be noise. "
            "Run it again with --start-from."
        )
    elif base.summary["relative_gap"] > other.summary["options"]["gap"]:
        warnings.append("The other run has a tighter gap than the base, and some differences are only due to that.")
    effect = abs(change(base.summary["total_cost_h"], other.summary["total_cost_h"]))
    unsettled = max(each.summary["relative_gap"] * each.summary["total_cost_h"] for each in (base, other))
    if 0 < effect < CLEAR_OF_THE_GAP * unsettled:
        warnings.append(
            f"The change in total cost ({effect:.2g} h) is small beside the gap ({unsettled:.2g} h). "
            "To be sure of it, solve both runs to a tighter --gap."
        )
    return warnings + start_warnings(base, other)
