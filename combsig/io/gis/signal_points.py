"""Which junctions a layer of signal points means. Cities map each pole or head, some way from the junction's node."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from combsig.io.gis.topology import linked
from combsig.io.sources import Notes
from combsig.model.faults import Fault, InputError
from combsig.model.ground import in_metres
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.shapes import coordinates

if TYPE_CHECKING:
    import geopandas as gpd

REACH = 40.0  # m from a point to its junction
ONE_JUNCTION = 30.0  # m of road between two nodes of one signal


def signal_nodes(model: Model, points: "gpd.GeoDataFrame", notes: Notes) -> pd.Series:
    """For each signalled node's id, the id of its signal's first node."""
    if model.crs is None:
        problem = "Signal points cannot be matched to junctions without a CRS"
        raise InputError(Fault(problem, "Give the links' CRS with --crs.", points.attrs["file"]))
    roads, ids = model.links[model.links["kind"] != "connector"], model.nodes["node_id"]
    ends = np.column_stack([match(roads[end], ids) for end in ("from_node", "to_node")])
    arms = np.bincount(np.unique(np.sort(ends, axis=1), axis=0).ravel(), minlength=len(ids))
    junctions = np.flatnonzero((arms >= 3) & model.nodes.geometry.notna().to_numpy())
    shapes = (points.to_crs(model.crs) if points.crs else points).geometry.array
    xy = in_metres(coordinates(shapely.centroid(shapes)), model.crs)
    places = in_metres(coordinates(model.nodes.geometry.to_numpy()[junctions]), model.crs)
    away, nearest = KDTree(places).query(xy[np.isfinite(xy).all(axis=1)])
    signalled = np.unique(junctions[nearest[away <= REACH]])
    short = np.isin(ends, signalled).all(axis=1) & (roads["length"] <= ONE_JUNCTION).to_numpy()
    group = linked(len(ids), ends[short])[signalled]
    labels = ids.iloc[signalled].groupby(group).transform("first").set_axis(ids.iloc[signalled])
    used = int((away <= REACH).sum())
    notes.counting(used, "signal point", f"Matched {{}} to {labels.nunique():,} junctions ({len(labels):,} nodes).")
    notes.counting(len(points) - used, "signal point", f"Left out {{}} over {REACH:g} m from any junction.")
    return labels
