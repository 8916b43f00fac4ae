"""Zones for SUMO's trips, which run from the start of one edge to the end of another."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import shapely

from combsig.io.road_defaults import CONNECTOR_CAPACITY
from combsig.io.sumo.network import Network
from combsig.io.sumo.traffic import Traffic, Zone
from combsig.model.faults import Fault, InputError


class Zones:
    """A node for each zone, a connector to each of its edges, the `turns` that those allow, and the demand."""

    def __init__(self, network: Network, roads: Collection[str], traffic: Traffic) -> None:
        self._network, self._roads = network, roads
        self.nodes: list[dict[str, Any]] = []
        self.connectors: list[dict[str, Any]] = []
        self.turns: set[tuple[str, str]] = set()
        trips: dict[tuple[str, str, str], float] = defaultdict(float)
        for (journey, kind), rate in traffic.rates.items():
            trips[journey.origin.id, journey.destination.id, kind.vehicle_class] += rate
        self.demand = [
            {"origin": origin, "destination": destination, "trips": round(rate, 9), "vehicle_class": vehicle_class}
            for (origin, destination, vehicle_class), rate in trips.items()
        ]
        origins = {journey.origin: None for journey, _ in traffic.rates}
        destinations = {journey.destination: None for journey, _ in traffic.rates}
        faults = [fault for zone in origins | destinations for fault in self._add(zone, origins, destinations)]
        if faults:
            raise InputError(faults)
        self.notes = _notes(traffic)

    def _add(self, zone: Zone, origins: Collection[Zone], destinations: Collection[Zone]) -> list[Fault]:
        edges = self._network.edges
        sources = [edges[name] for name in zone.sources if name in self._roads and zone in origins]
        sinks = [edges[name] for name in zone.sinks if name in self._roads and zone in destinations]
        if (zone in origins and not sources) or (zone in destinations and not sinks):
            problem = f"trips start or end at {zone.id}, which has no lane open to them"
            return [Fault(problem, "Move those trips to a road, or change its lanes' allow lists.")]
        ends = [edge.shape[0] for edge in sources] + [edge.shape[-1] for edge in sinks]
        node, point = f"zone {zone.id}", np.mean(ends, axis=0)
        self.nodes.append({"node_id": node, "zone_id": zone.id, "through": 0, "geometry": shapely.Point(point)})
        for edge in sources:
            name = f"enter {edge.id}" + (f" from {zone.id}" if zone.id != edge.id else "")
            self._connect(name, node, edge.start, [point, edge.shape[0]])
            self.turns.add((name, edge.id))
        for edge in sinks:
            name = f"leave {edge.id}" + (f" for {zone.id}" if zone.id != edge.id else "")
            self._connect(name, edge.end, node, [edge.shape[-1], point])
            self.turns.add((edge.id, name))
        return []

    def _connect(self, name: str, start: str, end: str, points: list[Any]) -> None:
        link = {"link_id": name, "from_node": start, "to_node": end, "kind": "connector", "length": 0, "fftime": 0}
        self.connectors.append(link | {"capacity": CONNECTOR_CAPACITY, "geometry": shapely.LineString(points)})


def _notes(traffic: Traffic) -> list[str]:
    if not traffic.rates:
        return ["The scenario has no road vehicles in this period, so the model has no demand."]
    notes = ["Each edge, district or junction at which trips start or end is a zone."]
    if routed := sum(rate for (journey, _), rate in traffic.rates.items() if journey.route):
        notes.append(
            f"{routed:,.0f} vehicles an hour have fixed routes in SUMO. The model keeps their ends and lets them "
            "reroute."
        )
    return notes
