"""What the scenario's own vehicles say of each road: how evenly its lanes fill, and how its flow peaks."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import combinations_with_replacement, pairwise

import igraph
import numpy as np

from combsig.io.sumo.movements import Movement
from combsig.io.sumo.network import Edge
from combsig.io.sumo.traffic import Journey, Traffic
from combsig.io.sumo.vehicles import VehicleType

NEARLY_ALL = 0.95
TRICKLE = 50.0  # veh/h; a flow much smaller than this has no peak to speak of


class RoadUse:
    """Vehicles follow their own routes, or else the quickest. `is_exact` if nearly all have their own."""

    def __init__(self, traffic: Traffic, roads: dict[str, Edge], movements: list[Movement]) -> None:
        self._movements = movements
        self._flows: dict[tuple[str, str], float] = defaultdict(float)
        self._profiles: dict[str, np.ndarray] = {}
        quickest = _quickest_routes([journey for journey in traffic.profiles if not journey.route], roads, movements)
        for journey, profile in traffic.profiles.items():
            route, rate = journey.route or quickest.get(journey, []), float(profile.mean())
            for turn in pairwise(route):
                self._flows[turn] += rate
            for edge in route:
                self._profiles[edge] = self._profiles.get(edge, 0) + profile
        routed = sum(rate for (journey, _), rate in traffic.rates.items() if journey.route)
        self.is_exact = routed > NEARLY_ALL * sum(traffic.rates.values())

    def flow(self, movement: Movement) -> float:
        return self._flows[movement.from_edge, movement.to_edge]

    def peak_factor(self, edge: str) -> float:
        """The flow that sets out for an edge in its busiest two steps of five minutes, over its mean flow."""
        if len(rates := self._profiles.get(edge, np.empty(0))) < 2:
            return np.nan
        return round(float(((rates[1:] + rates[:-1]).max() / 2 + TRICKLE) / (rates.mean() + TRICKLE)), 2)

    def saturation_flows(self, car: VehicleType) -> dict[Movement, float]:
        """Each movement's rate over all the lanes of its group, less what is lost where they cannot fill evenly."""
        groups = defaultdict(list)
        rates: dict[Movement, float] = {}
        for each in self._movements:
            groups[each.from_edge, each.lane_group].append(each)
        for group in groups.values():
            lanes = _lanes_in_use({each: (self.flow(each) + 1) / each.lane_saturation_flow(car) for each in group})
            rates |= {each: lanes * each.lane_saturation_flow(car) for each in group}
        return rates


def _lanes_in_use(work: dict[Movement, float]) -> float:
    """All the work over the busiest lane's. That lane is in the run of lanes whose captive traffic is the densest."""
    lanes = sorted({lane for each in work for lane in each.lanes}, key=lambda lane: (len(lane), lane))
    runs = (set(lanes[first : last + 1]) for first, last in combinations_with_replacement(range(len(lanes)), 2))
    busiest = max(sum(share for each, share in work.items() if each.lanes <= run) / len(run) for run in runs)
    return sum(work.values()) / busiest


def _quickest_routes(
    journeys: Iterable[Journey], roads: dict[str, Edge], movements: Collection[Movement]
) -> dict[Journey, list[str]]:
    """Routes through empty streets, for those between single edges that have one."""
    names, vertex = list(roads), {name: at for at, name in enumerate(roads)}
    graph = igraph.Graph(len(names), [(vertex[each.from_edge], vertex[each.to_edge]) for each in movements], True)
    running = {name: min(lane.length / lane.speed for lane in edge.lanes) for name, edge in roads.items()}
    seconds = [each.crossing_time + running[each.to_edge] for each in movements]
    leaving: dict[int, dict[Journey, int]] = defaultdict(dict)
    for journey in journeys:
        sources, sinks = journey.origin.sources, journey.destination.sinks
        if len(sources) == len(sinks) == 1 and sources[0] in vertex and sinks[0] in vertex:
            leaving[vertex[sources[0]]][journey] = vertex[sinks[0]]
    routes: dict[Journey, list[str]] = {}
    for start, ends in leaving.items():
        reached = set(graph.subcomponent(start, "out"))
        wanted = {journey: end for journey, end in ends.items() if end in reached}
        paths = graph.get_shortest_paths(start, list(wanted.values()), seconds or None)
        routes |= {journey: [names[at] for at in path] for journey, path in zip(wanted, paths, strict=True)}
    return routes
