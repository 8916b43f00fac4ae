"""The demand that the map suggests: trips by land use within the area, and by size of road across its edge."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from combsig.arrays import Floats, Ints
from combsig.demand.gateways import Gateways
from combsig.demand.gravity import Gravity, deterrence
from combsig.demand.placement import RoadMap
from combsig.options import TimeOfDay

LEAST_PASSING = 0.5  # of the trips between two motorways that either end alone would give them, whichever is less


class Factors(NamedTuple):
    """The demand model's few parameters, each as a multiple of what it is without counts."""

    homes: float = 1.0  # their trips
    other_uses: float = 1.0
    streets: float = 1.0  # the traffic at gateways other than motorways'
    motorways: float = 1.0
    through: float = 1.0  # the odds that a trip from a gateway leaves by another
    decay: float = 1.0
    # The peak's tide: trips that run this way are multiplied, and those that run against it divided.
    eastward: float = 1.0
    northward: float = 1.0
    inward: float = 1.0

    @classmethod
    def at_level(cls, level: float) -> "Factors":
        """Where the streets cannot carry the rates' trips, fewer people drive, but the main roads are still busy."""
        return cls(level, level, level**0.25)


class MappedDemand:
    """A node's land goes to the zone whose connector is nearest."""

    def __init__(self, roads: RoadMap, zone_nodes: Ints, gravity: Gravity, hour: TimeOfDay) -> None:
        self.gateways, self.land_use = (gateways := Gateways(roads, zone_nodes)), roads.land_use
        self.gravity, self._hour, self._directness = gravity, hour, gateways.directness()
        self.is_motorway = roads.is_motorway  # by link
        self.in_hour = partial(MappedDemand, roads, zone_nodes, gravity)
        self._places = np.nan_to_num(roads.xy[zone_nodes]) @ np.array([1, 1j])
        zone = np.full(len(roads.xy), -1)
        zone[zone_nodes[~gateways.is_gateway]] = np.flatnonzero(~gateways.is_gateway)
        joins = ~roads.is_road & (zone[roads.tail] >= 0)
        zone[roads.head[joins]] = zone[roads.tail[joins]]
        served, used = roads.in_id_order(zone >= 0), np.flatnonzero(self.land_use.weekday() > 0)
        self._ends = np.zeros((2, 2, len(zone_nodes)))  # [homes or others, leaving or arriving, zone]
        if len(served):
            nearest = zone[served[KDTree(roads.xy[served]).query(roads.xy[used])[1]]]
            for kind, homes in enumerate((True, False)):
                trips = self.land_use.trips(hour, homes=homes)[:, used]
                self._ends[kind] = [np.bincount(nearest, each, len(zone_nodes)) for each in trips]

    def matrix(self, factors: Factors) -> Floats:
        gravity, gateways = self.gravity, self.gateways
        leaving, arriving = factors.homes * self._ends[0] + factors.other_uses * self._ends[1]
        scale = np.where(gateways.is_motorway, factors.motorways, factors.streets)
        entering, exiting = gateways.flows(self._hour, leaving, arriving, scale)
        # To a driver who is passing through on the motorway, the minutes across this area are nothing.
        passing = np.outer(gateways.is_motorway, gateways.is_motorway) & np.isfinite(gravity.minutes)
        seed = deterrence(gravity.minutes, decay=gravity.decay * factors.decay, power=gravity.power)
        seed = np.where(passing, deterrence(gravity.minutes, decay=0, power=gravity.power), seed) * self._directness
        seed[np.outer(gateways.is_gateway, gateways.is_gateway)] *= factors.through
        origins, destinations = leaving + entering, arriving + exiting
        # Neither end is surer than the other.
        origins = origins * np.sqrt(destinations.sum() / max(origins.sum(), 1e-9))
        trips = gravity.matrix(origins, destinations, seed)
        # A road that meets no other has its own two ends, which need not agree.
        trips *= np.minimum(1, origins / np.maximum(trips.sum(axis=1), 1e-9))[:, None]
        # An entry that leads only to one exit may fill it, and so leave nothing for another road that leads there.
        drawn = origins[:, None] * seed * destinations
        by_origin, by_destination = drawn.sum(axis=1) / origins.clip(1e-9), drawn.sum(axis=0) / destinations.clip(1e-9)
        least = LEAST_PASSING * drawn / np.maximum.outer(by_origin, by_destination).clip(1e-200)
        trips = np.maximum(trips, least * passing)
        return np.asarray(trips * self._tide(factors))

    def _tide(self, factors: Factors) -> Floats:
        way, outside = self._places - self._places[:, None], self.gateways.is_gateway.astype(float)
        way /= np.maximum(np.abs(way), 1e-9)
        inward = outside[:, None] - outside
        return np.asarray(factors.eastward**way.real * factors.northward**way.imag * factors.inward**inward)
