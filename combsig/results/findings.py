"""What the steps of a study find, as plain tables. Maps and files read these, and never solve."""

from dataclasses import dataclass
from math import isnan
from typing import Any

import geopandas as gpd
import pandas as pd

from combsig.model.model import Model
from combsig.results.result import Output, Result
from combsig.wording import counted

UNSETTLED_S = 5.0  # a green that differs by more than this between starts depends on the start
GOOD_GEH = 5.0
TAG_SHARE = 0.85  # of the counts, which must pass
TOTALS = {
    "trips_assigned": "Trips",
    "trips_unassigned": "Trips with no route",
    "total_time_h": "Vehicle hours",
    "total_delay_h": "Of them at junctions",
    "total_cost_h": "Cost, in hours",
    "total_distance_km": "Vehicle km",
    "mean_trip_min": "Minutes a trip",
}


class _Finding(Output):
    def describe(self) -> str:
        """The finding in a sentence or two."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.describe()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(_Finding):
    """Two results side by side. A figure `x` is the other's, `base_x` the base's, and `x_change` other less base."""

    base: Result
    other: Result
    totals: pd.DataFrame
    links: gpd.GeoDataFrame
    junctions: gpd.GeoDataFrame
    stages: pd.DataFrame
    zones: gpd.GeoDataFrame
    summary: dict[str, Any]

    def describe(self) -> str:
        largest, benefit = self.summary["largest_flow_change"], self.summary["benefit_h"]
        flows = f"Flows differ by up to {largest:,.1f} veh/h" if largest else "No flow differs"
        gain = f"{'gain' if benefit > 0 else 'lose'} {abs(benefit):,.1f} hours an hour"
        return f"{flows}, and travellers {gain if benefit else 'neither gain nor lose'}."


@dataclass(frozen=True, eq=False, repr=False)
class Selection(_Finding):
    """The trips that use one link: between which zones, and over which other links."""

    result: Result
    demand: pd.DataFrame
    links: gpd.GeoDataFrame
    zones: gpd.GeoDataFrame
    summary: dict[str, Any]

    def describe(self) -> str:
        link = "{name} (link {link_id})" if self.summary["name"] else "Link {link_id}"
        way = "both ways" if self.summary["from_node"] is None else "from node {from_node} to node {to_node}"
        pairs = counted(self.summary["pairs"], "pair")
        return f"{link}, {way}: {{trips:,.0f}} veh/h, between {pairs} of zones.".format(**self.summary)


@dataclass(frozen=True, eq=False, repr=False)
class Route(_Finding):
    """The cheapest way from one node to another: its links in order, and their totals."""

    result: Result
    links: gpd.GeoDataFrame
    summary: dict[str, Any]

    def describe(self) -> str:
        summary = self.summary
        ends = "From node {from_node} to node {to_node}".format(**summary)
        ends += f", by {summary['vehicle_class']}" if len(self.result.model.classes) > 1 else ""
        distance = "" if isnan(summary["distance_km"]) else f"{summary['distance_km']:,.2f} km in "
        minutes, waiting = summary["total_time_s"] / 60, summary["delay_s"] / 60
        return f"{ends}: {distance}{minutes:,.1f} min, {waiting:,.1f} of them at junctions."


@dataclass(frozen=True, eq=False, repr=False)
class Validation(_Finding):
    """Counts beside the model's flows. `fit` has a row of figures for each set of counts."""

    result: Result
    counts: gpd.GeoDataFrame
    fit: pd.DataFrame
    screenlines: pd.DataFrame
    summary: dict[str, Any]

    def describe(self) -> str:
        summary = self.summary
        error = "" if isnan(summary["rmse_percent"]) else f", and the RMSE is {summary['rmse_percent']:.0f}%"
        return f"GEH is under 5 at {summary['geh_under_5']:.0%} of {counted(summary['counts'], 'count')}{error}."


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(_Finding):
    """A model whose demand is fitted to counts, the fit before and after, and how far the matrix moved."""

    model: Model
    before: Validation
    after: Validation
    demand: pd.DataFrame
    zones: gpd.GeoDataFrame
    rounds: pd.DataFrame
    summary: dict[str, Any]

    def describe(self) -> str:
        return (
            "The matrix went from {prior_trips:,.0f} to {trips:,.0f} trips; "
            "cell by cell, {trips_moved_percent:.0f}% of them were added or taken away."
        ).format(**self.summary)
