"""How far estimation has moved a matrix: its cells, its trip ends and the length of its trips."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.model.results import Solution
from combsig.planning.lookup import by_zone, route_links, zone_points
from combsig.planning.validation import regression, rmse_percent


def matrix_change(prior: Solution, fitted: Solution) -> tuple[pd.DataFrame, gpd.GeoDataFrame, dict[str, Any]]:
    """The cells and the zones before and after, and figures that sum the change up. The two have the same pairs."""
    old, new = (solution.model.demand["trips"].to_numpy() for solution in (prior, fitted))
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
