"""A model's trips as SUMO's vehicles: the same departures on the routes of each plan."""

from itertools import count
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from combsig.arrays import Floats, Ints, Records
from combsig.formats.sumo.scenario.roads import SumoRoads
from combsig.results.result import RouteFlows
from combsig.simulation.vehicles import Journeys


def rerouted(routes: RouteFlows, demand_row: Ints, luck: Floats) -> Ints:
    """A route for each trip, by its `luck` from 0 to 1. Like routes come in like order under each plan."""
    likeness = np.add.reduceat(np.sqrt(routes.links + 2.0), routes.start[:-1])
    order = np.lexsort([likeness, routes.demand_row])
    order = order[routes.flow[order] > 0]
    passed = np.r_[0, np.cumsum(routes.flow[order])]
    first, last = (np.searchsorted(routes.demand_row[order], demand_row, side) for side in ("left", "right"))
    chosen = np.searchsorted(passed, passed[first] + luck * (passed[last] - passed[first]), "right") - 1
    return np.asarray(order[np.clip(chosen, first, last - 1)])


def route_file(roads: SumoRoads, journeys: Journeys, routes: RouteFlows, vehicles: Records) -> Element:
    """The root of a route file. A vehicle's `route` is one of the journeys, or else a link's background flow."""
    ways, root, types = roads.ways, Element("routes"), roads.drivers.types()
    network, numbers = ways.network, count()
    root.extend(types)
    kind = np.zeros(len(network.model.demand), np.int64)
    kind[network.pairs.demand_row] = network.pairs.vehicle_class
    background = ways.turns + np.flatnonzero(network.streets.links("background") > 0)
    keys: dict[int, dict[str, str]] = {}
    for route in np.unique(vehicles["route"]).tolist():
        is_trip = route < len(journeys.flow)
        taken = (
            journeys.ways[slice(*journeys.start[route : route + 2])]
            if is_trip
            else background[[route - len(journeys.flow)]]
        )
        edges = [edge for way in taken.tolist() for edge in _edges(roads, way)]
        own = types[kind[routes.demand_row[route]] if is_trip else -1].attrib["id"]
        keys[route] = {"type": own, "route": f"r{next(numbers)}", "departLane": "best", "departSpeed": "max"}
        if (sequel := int(roads.sequel[taken[-1]])) >= 0 and ways.link[sequel] in roads.edges_of:
            edges.append(roads.edges_of[ways.exit[sequel]][0])
            keys[route]["arrivalPos"] = "0"
        SubElement(root, "route", id=keys[route]["route"], edges=" ".join(edges))
    # SUMO lets vehicles in on whole seconds, and would count the rest of a second as a wait.
    for number, (route, time) in enumerate(zip(vehicles["route"].tolist(), vehicles["depart"].tolist(), strict=True)):
        SubElement(root, "vehicle", {"id": str(number), "depart": str(int(time))} | keys[route])
    return root


def _edges(roads: SumoRoads, way: int) -> list[str]:
    return [*roads.edges_of.get(int(roads.ways.link[way]), ()), *roads.round_the_ring(way)]
