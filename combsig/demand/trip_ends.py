"""How many trips start and end in each zone: as given, by population and jobs, or by the roads round it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from combsig.arrays import Floats, Ints
from combsig.demand.placement import RoadMap

FROM_HOME = 0.75  # the share of the peak hour's trips that start where people live and end where they work
WEIGHTS = ["origin_weight", "destination_weight"]  # columns of the zones' nodes


@dataclass(frozen=True)
class TripEnds:
    """Trips per hour if `are_trips`, else only proportions. A guess may be reshaped to suit the network."""

    origins: Floats
    destinations: Floats
    source: str
    are_trips: bool = False
    is_guess: bool = False


def given_ends(table: pd.DataFrame) -> TripEnds | None:
    """The trip ends in a table with a row for each zone, if it has any."""

    def column(name: str) -> Floats | None:
        values = np.nan_to_num(pd.to_numeric(table[name], errors="coerce").to_numpy(float)) if name in table else None
        return values if values is not None and values.min() >= 0 and values.sum() > 0 else None

    def pair(first: str, second: str) -> tuple[Floats, Floats] | None:
        found = [values for name in (first, second) if (values := column(name)) is not None]
        return (found[0], found[-1]) if found else None

    if trips := pair("origins", "destinations"):
        return TripEnds(*trips, "the given trip ends", are_trips=True)
    if people := pair("population", "jobs"):
        homes, jobs = (values / values.sum() for values in people)
        source = " and ".join(name for name in ("population", "jobs") if column(name) is not None)
        return TripEnds(FROM_HOME * homes + (1 - FROM_HOME) * jobs, FROM_HOME * jobs + (1 - FROM_HOME) * homes, source)
    if weights := pair(*WEIGHTS):
        return TripEnds(*weights, "road density", is_guess=True)
    return None


def ends_of_own_zones(roads: RoadMap, zone_nodes: Ints) -> TripEnds:
    """For a zone that the model already has: the streets nearest to it, or the capacity of the roads that it is on."""
    ends, half = np.r_[roads.tail, roads.head], np.tile(roads.is_road * _finite(roads.capacity), 2)
    capacity = np.bincount(ends, half, len(roads.xy))[zone_nodes]
    length = np.zeros(len(zone_nodes))
    if roads.model.has_geometry and np.isfinite(roads.xy[zone_nodes]).all():
        places, lengths = roads.street_points(roads.touching(roads.is_street))
        length += np.bincount(KDTree(roads.xy[zone_nodes]).query(places)[1], lengths, len(zone_nodes))
    weights = np.ones(len(zone_nodes))
    for group, size in ((capacity > 0, capacity), (capacity == 0, length)):
        if size[group].any():
            weights[group] = np.clip(size[group] / size[group].mean(), 0.2, 5)
    return TripEnds(weights, weights, "road density", is_guess=True)


def _finite(capacity: Floats) -> Floats:
    return np.minimum(capacity, 10_000)
