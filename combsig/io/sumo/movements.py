"""Turning movements: the connections between two edges taken together, and the lanes that they share."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import igraph

from combsig.io.sumo.network import CAR, Connection, Network
from combsig.io.sumo.vehicles import MERGING_WEIGHT, VehicleType


@dataclass(eq=False)
class Movement:
    """`connections` are those open to cars, if any is: a bus lane adds nothing to the capacity for general traffic."""

    from_edge: str
    to_edge: str
    node: str
    connections: list[Connection]
    gives_way_to: dict["Movement", float] = field(default_factory=dict)
    lane_group: str = ""
    group_lanes: int = 1
    stages: list[str] = field(default_factory=list)
    yields: list[str] = field(default_factory=list)

    @property
    def lanes(self) -> set[str]:
        return {connection.from_lane.id for connection in self.connections}

    @property
    def signal(self) -> str:
        return self.connections[0].signal if all(connection.signal for connection in self.connections) else ""

    @property
    def indices(self) -> list[int]:
        return [connection.index for connection in self.connections]

    @property
    def crossing_time(self) -> float:
        return min(sum(lane.length / lane.speed for lane in each.inside) for each in self.connections)

    def lane_saturation_flow(self, vehicle: VehicleType) -> float:
        """What one of its lanes discharges, at the lowest speed on its way across the junction."""
        speeds = {
            each.from_lane.id: min(lane.speed for lane in (each.from_lane, *each.inside, each.to_lane))
            for each in self.connections
        }
        return sum(vehicle.saturation_flow(speed) for speed in speeds.values()) / len(speeds)


def find_movements(network: Network, roads: Collection[str], classes: Collection[str]) -> list[Movement]:
    """Every movement between two of `roads` that one of the vehicle classes may make."""
    between = defaultdict(list)
    for connection in network.connections:
        ends = connection.from_edge, connection.to_edge
        if all(edge in roads for edge in ends) and any(connection.admits(name) for name in classes):
            between[ends].append(connection)
    movements = [
        Movement(start, end, network.edges[start].end, [each for each in found if each.admits(CAR)] or found)
        for (start, end), found in between.items()
        if network.edges[start].end == network.edges[end].start
    ]
    _find_conflicts(movements)
    _share_lanes(movements)
    return movements


def _find_conflicts(movements: list[Movement]) -> None:
    """A movement gives way to the share of another's lanes that its own connections give way to."""
    owner = {connection: movement for movement in movements for connection in movement.connections}
    for movement in movements:
        for connection in movement.connections:
            for other in connection.gives_way_to if connection.is_minor or connection.signal else ():
                if other in owner and other.from_edge != movement.from_edge:
                    weight = MERGING_WEIGHT if other.to_lane is connection.to_lane else 1
                    share = weight / len(owner[other].connections) / len(movement.connections)
                    movement.gives_way_to[owner[other]] = movement.gives_way_to.get(owner[other], 0) + share


def _share_lanes(movements: list[Movement]) -> None:
    """Movements that are joined by shared lanes form one lane group, named by its lanes' numbers."""
    graph = igraph.Graph.TupleList((min(each.lanes), lane) for each in movements for lane in sorted(each.lanes))
    groups = [graph.vs[members]["name"] for members in graph.connected_components()]
    group_of = {lane: group for group in groups for lane in group}
    for movement in movements:
        group = group_of[min(movement.lanes)]
        numbers = "+".join(sorted(lane.rpartition("_")[2] for lane in group))
        movement.lane_group, movement.group_lanes = f"lane {numbers}", len(group)
