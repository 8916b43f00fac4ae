"""Finding things in a solution: its zones, and its routes as a matrix."""

import hashlib

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.results import Solution


def route_links(solution: Solution) -> sparse.csr_array:
    """How often each route in use (a row) runs over each link (a column)."""
    routes = solution.routes
    shape = (len(routes.flow), len(solution.links))
    return sparse.csr_array((np.ones(len(routes.links)), routes.links.copy(), routes.start.copy()), shape=shape)


def flows_digest(solution: Solution) -> str:
    """A short name for a solution's flows, by which a later run can say where it started."""
    return hashlib.sha256(np.sort(solution.links["flow"].to_numpy(float)).tobytes()).hexdigest()[:16]


def zone_points(model: Model) -> gpd.GeoDataFrame:
    """Each zone's id, name and place."""
    zones = model.nodes[model.nodes["zone_id"].notna()]
    return zones[["zone_id", "name", "geometry"]].reset_index(drop=True)


def by_zone(zones: pd.DataFrame, ends: pd.Series, values: pd.Series) -> pd.Series:
    """Add up values of pairs at one of their ends. Missing values count for nothing."""
    totals = np.bincount(match(ends, zones["zone_id"]) + 1, values.fillna(0), len(zones) + 1)[1:]
    return pd.Series(totals, zones.index, dtype=float)
