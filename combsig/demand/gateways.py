"""The traffic that crosses the edge of the area: how much, and where it is bound."""

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Floats, Ints
from combsig.demand.placement import RoadMap
from combsig.demand.trip_rates import DAILY_PER_LANE, SHARE_OF_DAY
from combsig.model.schema import LANE_FLOW
from combsig.options import TimeOfDay

GATEWAY = "gateway"  # a column of the zones' nodes: 1 for a gateway, and 0 for a zone that was made within the area
BEYOND_M = 2_000.0, 8_000.0  # how far out its trips start or end, along a street and along a motorway
DETOUR = 4.0  # a trip that goes out of its way by the whole of that distance is exp(-DETOUR) times as likely
LOCAL_M = 1_000.0  # a change of land use over less than this is no trend
MOST_ONE_WAY = 0.7  # of a road's traffic, at the height of the peak
FULLEST = 0.85  # of its capacity


class Gateways:
    """Arrays by zone. A gateway's trips are taken to start and end some way out, in the line of its road."""

    def __init__(self, roads: RoadMap, zone_nodes: Ints) -> None:
        self.is_gateway: Flags = gateway_flags(roads)[zone_nodes]
        zone = np.full(len(roads.xy), -1)
        zone[zone_nodes[self.is_gateway]] = np.flatnonzero(self.is_gateway)
        links, size = roads.model.links, len(zone_nodes)
        lanes = links["lanes"].fillna((links["capacity"] / LANE_FLOW).round().clip(1, 6)).to_numpy(float)
        kinds = links["kind"].mask(roads.is_motorway, "motorway")
        daily = lanes * kinds.map(DAILY_PER_LANE).fillna(DAILY_PER_LANE["secondary"]).to_numpy(float)
        self._daily, self._capacity = np.zeros((2, 2, size))
        motorways, pull = np.zeros(size), np.zeros((size, 2))
        for way, (near, far) in enumerate(((roads.tail, roads.head), (roads.head, roads.tail))):
            joined = np.full(len(roads.xy), -1)
            joined[far[zone[near] >= 0]] = zone[near][zone[near] >= 0]
            own = np.flatnonzero(roads.is_road & (joined[near] >= 0))
            at = joined[near[own]]
            self._daily[way], self._capacity[way] = (np.bincount(at, v[own], size) for v in (daily, roads.capacity))
            motorways += np.bincount(at, roads.is_motorway[own], size)
            np.add.at(pull, at, np.nan_to_num(roads.xy[near[own]] - roads.xy[far[own]]))
        self.is_motorway: Flags = motorways > 0
        self._xy = np.nan_to_num(roads.xy[zone_nodes])
        self._beyond = np.where(self.is_motorway, BEYOND_M[1], BEYOND_M[0]) * self.is_gateway
        self._outside = self._xy + pull * (self._beyond / np.maximum(np.hypot(*pull.T), 1e-9))[:, None]

    def flows(self, hour: TimeOfDay, leaving: Floats, arriving: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The trips that enter and exit by each, given those that leave and arrive at the zones within.

        Homes and work are taken to go on changing beyond the edge as they do across the area, so the morning's tide
        runs from the side with the homes to the side with the work. A further tide, the same at every gateway, evens up
        the area's own trip ends.
        """
        entering, exiting = self._daily * SHARE_OF_DAY[hour] * scale
        most, weight = 2 * MOST_ONE_WAY - 1, (leaving + arriving) / max((leaving + arriving).sum(), 1e-9)
        surplus = (leaving - arriving) / max((leaving + arriving).sum(), 1e-9)
        place = self._xy - (middle := weight @ self._xy)
        trend = np.linalg.solve((weight * place.T) @ place + LOCAL_M**2 * np.eye(2), surplus @ place)
        local = np.clip((self._outside - middle) @ trend, -most, most)
        short = (arriving + exiting * (1 - local) - leaving - entering * (1 + local)).sum()
        tide = np.clip(local + short / max((entering + exiting).sum(), 1e-9), -most, most)
        entering, exiting = np.minimum([entering * (1 + tide), exiting * (1 - tide)], FULLEST * self._capacity)
        return entering, exiting

    def directness(self) -> Floats:
        """A factor for each pair of zones, which is small where a trip would not have come this way."""
        within, direct = (np.hypot(*(xy[:, None] - xy).T) for xy in (self._xy, self._outside))
        both = self._beyond[:, None] + self._beyond
        return np.asarray(np.exp(-DETOUR * (within + both - direct) / np.maximum(both, 1.0)))


def gateway_flags(roads: RoadMap) -> Flags:
    """By node."""
    nodes = roads.model.nodes
    return np.asarray(pd.to_numeric(nodes.get(GATEWAY, pd.Series(0, nodes.index)), errors="coerce").fillna(0) == 1)
