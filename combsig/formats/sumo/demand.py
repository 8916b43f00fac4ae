"""The vehicles of a scenario's trips, flows and routes: their rates over one period, their turns and their zones."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple, TypeVar

import igraph
import numpy as np
import shapely

from combsig.arrays import Floats
from combsig.errors import Fault, InputError, collecting_faults
from combsig.formats._common import CONNECTOR_CAPACITY, Notes, stop_on
from combsig.formats.sumo.files import Element, SumoConfig
from combsig.formats.sumo.network import (
    BUILT_IN_TYPES,
    NOT_ROAD_TRAFFIC,
    Edge,
    SumoMovement,
    SumoNetwork,
    VehicleType,
    read_type,
)
from combsig.formats.sumo.places import BY_COORDINATES, NearestEdges
from combsig.wording import WARNING

_HOUR_S, _DAY_S, _STEP_S = 3600.0, 86400.0, 300.0
_MAX_PERIOD_S = 2 * _HOUR_S
_MAX_HOURS_TRIED, _MAX_STEPS = 2000, 48
_SIGNAL_TAGS = ("tlLogic", "WAUT", "wautJunction")
_STOPPING_PLACES = ("busStop", "trainStop", "containerStop", "chargingStation", "parkingArea")

T = TypeVar("T")
Mix = list[tuple[T, float]]

_UNTIMED = ("triggered", "containerTriggered", "split", "now", "begin")
_MAX_REPEATS = 100
_WHOLE_WAY = f"{WARNING}Vehicles and flows that drive the whole way, as their departEdge or arrivalEdge is not known"

_NEARLY_ALL = 0.95
_SMALL_FLOW = 50.0  # veh/h; a flow much smaller than this has no peak to speak of


class Taz(NamedTuple):
    """Trips start at the beginning of one of `sources`, and finish at the end of one of `sinks`."""

    id: str
    sources: tuple[str, ...]
    sinks: tuple[str, ...]


class Journey(NamedTuple):
    """`route` is empty where SUMO is left to choose it."""

    origin: Taz
    destination: Taz
    route: tuple[str, ...] = ()


class Departures(NamedTuple):
    """Vehicles that leave evenly from `begin` to `end`, which are equal for a single one.

    `source` numbers the vehicle or flow, which a distribution of routes or types splits into several of these.
    """

    source: int
    journey: Journey
    type: VehicleType
    begin: float
    end: float
    vehicles: float


@dataclass
class SumoTraffic:
    """Vehicles per hour from `begin` to `end`. `signal_elements` are the programs and schedules met on the way.

    `profiles` has each journey's rate in each five minutes or so of the period. `departures` has how many of each
    vehicle or flow leave in the period, by its number, origin, destination, begin and end.
    """

    begin: float
    end: float
    rates: dict[tuple[Journey, VehicleType], float] = field(default_factory=dict)
    profiles: dict[Journey, Floats] = field(default_factory=dict)
    departures: dict[tuple[int, str, str, float, float], float] = field(default_factory=dict)
    signal_elements: list[Element] = field(default_factory=list)


def read_traffic(
    config: SumoConfig, network: SumoNetwork, notes: Notes, *, begin: float | None, end: float | None
) -> SumoTraffic:
    """Read the route and additional files. `begin` and `end` choose the period; otherwise see `_period`."""
    reader, faults = _Reader(config, network), list[Fault]()
    for element in network.districts:
        with collecting_faults(faults):
            reader.take(element)
    for file in config.files:
        reader.latest = -math.inf if config.needs_sorting and file in config.route_files else None
        for element in config.elements(file):
            with collecting_faults(faults):
                reader.take(element)
            network.census.count(element)
    stop_on(faults)
    times = np.array([(each.begin, each.end, each.vehicles) for each in reader.departures]).reshape(-1, 3)
    traffic = SumoTraffic(*_period(times, config, begin, end), signal_elements=reader.signal_elements)
    if end is None and traffic.end == config.end:  # SUMO stops before those that leave at its very end
        times[times[:, 0] == config.end, :2] += 1
    inside = _vehicles_within(times, traffic.begin, traffic.end)
    per_hour = config.scale * _HOUR_S / (traffic.end - traffic.begin)
    steps = int(np.clip((traffic.end - traffic.begin) // _STEP_S, 1, _MAX_STEPS))
    bounds = np.linspace(traffic.begin, traffic.end, steps + 1)
    profiles = np.column_stack([_vehicles_within(times, *step) for step in pairwise(bounds)]) * per_hour * steps
    for each, vehicles, profile in zip(reader.departures, inside.tolist(), profiles, strict=True):
        if vehicles * per_hour > 0:
            key = each.journey, each.type
            traffic.rates[key] = traffic.rates.get(key, 0) + vehicles * per_hour
            traffic.profiles[each.journey] = traffic.profiles.get(each.journey, 0) + profile
            row = each.source, each.journey.origin.id, each.journey.destination.id, each.begin, each.end
            traffic.departures[row] = traffic.departures.get(row, 0) + vehicles
    if len(times):
        left_out = (_vehicles_within(times, config.begin, config.end) - inside).sum()  # of those that SUMO would run
        is_guess = begin is None and end is None and bool(left_out >= 1)
        notes.append(WARNING * is_guess + _period_note(traffic, inside.sum(), times[:, 2].sum(), config.scale))
    notes += [f"{what}: {count:,}." for what, count in reader.remarks.items()]
    return traffic


def _period_note(traffic: SumoTraffic, inside: float, total: float, scale: float) -> str:
    note = f"Demand is the hourly rate of the {inside:,.0f} vehicles that leave from {traffic.begin:.0f} s"
    note += f" to {traffic.end:.0f} s" + (f", times the scenario's scale of {scale:g}." if scale != 1 else ".")
    if total - inside >= 0.5:
        note += f" {total - inside:,.0f} leave at other times; --begin and --end choose another period."
    return note


def _vehicles_within(times: Floats, begin: float, end: float) -> Floats:
    """A single vehicle counts if it leaves in [begin, end), or at `end` when no other leaves later."""
    first, last, vehicles = times.T
    overlap = np.clip(np.minimum(last, end) - np.maximum(first, begin), 0, None)
    single = (first >= begin) & ((first < end) | (last.max(initial=0) <= end))
    return np.asarray(vehicles * np.divide(overlap, last - first, out=single.astype(float), where=last > first))


def _period(times: Floats, config: SumoConfig, begin: float | None, end: float | None) -> tuple[float, float]:
    """The time over which vehicles leave, to whole five minutes; if that is over two hours, its busiest hour."""
    if begin is not None or end is not None:
        begin = max((end or 0) - _HOUR_S, 0) if begin is None else begin
        end = begin + _HOUR_S if end is None else end
        if not 0 < end - begin < math.inf:
            raise InputError(Fault(f"the period from {begin:g} s to {end:g} s is empty", "Put --end after --begin."))
        return begin, end
    running = times[(times[:, 1] >= config.begin) & (times[:, 0] < config.end)]
    if 0 < config.end - config.begin <= _HOUR_S:
        return config.begin, config.end
    if not len(running) or config.end <= config.begin:
        return config.begin, config.begin + _HOUR_S
    begin = max(config.begin, math.floor(running[:, 0].min() / _STEP_S) * _STEP_S)
    end = min(config.end, max(math.ceil(running[:, 1].max() / _STEP_S) * _STEP_S, begin + _STEP_S))
    if end - begin <= _MAX_PERIOD_S:
        return begin, end
    starts = np.arange(begin, end - _HOUR_S + 1, max(_STEP_S, (end - begin) / _MAX_HOURS_TRIED))
    busiest = float(starts[np.argmax([_vehicles_within(running, at, at + _HOUR_S).sum().round(6) for at in starts])])
    return busiest, busiest + _HOUR_S


class TypeChoice(NamedTuple):
    """A vType or a distribution of them. `scale` multiplies its traffic, and `weight` is its own probability."""

    mix: Mix[VehicleType]
    scale: float = 1.0
    weight: float = 1.0


class _Reader:
    """Takes elements in loading order, as types, routes and districts must be defined before they are used.

    `latest` is the last departure so far in a file that must be sorted by time.
    """

    def __init__(self, config: SumoConfig, network: SumoNetwork) -> None:
        self.config, self.network = config, network
        self.types = {name: TypeChoice([(kind, 1)]) for name, kind in BUILT_IN_TYPES.items()}
        self.type_elements: dict[str, Element] = {}
        self.top_speed = max((lane.speed for edge in network.edges.values() for lane in edge.lanes), default=0)
        self.nearest = NearestEdges(network)
        self.latest: float | None = None
        self.routes: dict[str, Mix[tuple[str, ...]]] = {}
        self.districts: dict[str, Taz] = {}
        self.junction_zones: dict[str, Taz] = {}
        self.stop_lanes: dict[str, str] = {}
        self.departures: list[Departures] = []
        self.signal_elements: list[Element] = []
        self.remarks: Counter[str] = Counter()

    def take(self, element: Element) -> None:
        if element.tag in ("vehicle", "trip", "flow"):
            self._depart(element)
        elif element.tag == "interval":
            for flow in element.find("flow"):
                flow.attributes = {name: element.get(name) for name in ("begin", "end")} | flow.attributes
                self._depart(flow)
        elif element.tag in ("vType", "vTypeDistribution"):
            self._type(element)
        elif element.tag in ("route", "routeDistribution"):
            self._route_mix(element)
        elif element.tag == "taz":
            self._district(element)
        elif element.tag in _STOPPING_PLACES:
            self.stop_lanes[f"{element.tag} {element.get('id')}"] = element.get("lane")
        elif element.tag in _SIGNAL_TAGS:
            self.signal_elements.append(element)
        elif element.tag in ("person", "personFlow", "container", "containerFlow"):
            self._is_in_order(element)

    def _type(self, element: Element) -> TypeChoice:
        if element.tag == "vType":
            choice = self._single_type(element)
        else:
            parts = [(choice := self._type(kind), choice.weight) for kind in element.find("vType")]
            parts += _listed(element, "vTypes", self.types, lambda choice: choice.weight)
            mix = _blend(element, [(part.mix, weight) for part, weight in parts])
            scales = _blend(element, [([(part.scale, 1.0)], weight) for part, weight in parts])
            if len(scales) > 1:
                self.remarks[f"{WARNING}Mixes of vTypes with different scales, taken at their mean"] += 1
            choice = TypeChoice(mix, sum(scale * share for scale, share in scales) if scales[1:] else scales[0][0])
        if "id" in element or "refId" not in element:
            self.types[element.text("id")] = choice
        return choice

    def _single_type(self, element: Element) -> TypeChoice:
        if element.number("maxSpeed", math.inf) >= self.top_speed:
            element.attributes.pop("maxSpeed", None)  # it never binds, so it earns no warning
        if name := element.get("refId"):
            weight = element.number("probability", element.known("refId", name, self.types).weight, least=0)
            if name not in self.type_elements:
                return self.types[name]._replace(scale=element.number("scale", self.types[name].scale), weight=weight)
            base = self.type_elements[name]
            inherited = base.attributes | element.attributes
            whole = replace(element, attributes=inherited, children=base.children + element.children)
        else:
            whole = element
        self.type_elements[element.get("id")] = whole
        scale, weight = (whole.number(name, 1, least=0) for name in ("scale", "probability"))
        return TypeChoice([(read_type(whole), 1.0)], scale, weight)

    def _route_mix(self, element: Element) -> Mix[tuple[str, ...]]:
        if element.tag == "routeDistribution":
            parts = [(self._route_mix(one), one.number("probability", 1, least=0)) for one in element.find("route")]
            mix = _blend(element, parts + _listed(element, "routes", self.routes, lambda _: 1.0))
        elif "refId" in element:
            mix = element.known("refId", element.text("refId"), self.routes)
        else:
            if repeats := int(element.number("repeat", 0, least=0)):
                self.remarks[f"{WARNING}Routes that repeat, whose vehicles drive once from end to end"] += 1
            edges = self._edges(element, "edges", element.text("edges").split())
            mix = [(edges * (min(repeats, _MAX_REPEATS) + 1), 1.0)]
        if "id" in element:
            self.routes[element.get("id")] = mix
        return mix

    def _edges(self, element: Element, attribute: str, names: list[str]) -> tuple[str, ...]:
        return tuple(element.known(attribute, name, self.network.edges).id for name in names)

    def _district(self, element: Element) -> None:
        both = element.get("edges").split()
        sources, sinks = (
            self._edges(element, "edges", [*dict.fromkeys(both + [end.text("id") for end in element.find(tag)])])
            for tag in ("tazSource", "tazSink")
        )
        self.districts[element.text("id")] = Taz(f"taz {element.get('id')}", sources, sinks)

    def _zone(self, element: Element, side: str, vehicle_class: str) -> Taz:
        if side in element and not (self.config.districts_first and f"{side}Taz" in element):
            return _edge_zone(*self._edges(element, side, [element.text(side)]))
        if (name := element.get(f"{side}Taz")) and (name in self.districts or name not in self.network.junctions):
            return element.known(f"{side}Taz", name, self.districts)
        if name := name or element.get(f"{side}Junction"):
            element.known(f"{side}Junction", name, self.network.junctions)
            if name not in self.junction_zones:
                sources = tuple(edge.id for edge in self.network.edges.values() if edge.start == name)
                sinks = tuple(edge.id for edge in self.network.edges.values() if edge.end == name)
                self.junction_zones[name] = Taz(f"junction {name}", sources, sinks)
            return self.junction_zones[name]
        if place := next((side + ending for ending in BY_COORDINATES if side + ending in element), ""):
            return _edge_zone(self.nearest.find(element, place, vehicle_class))
        if via := element.get("via").split():
            return _edge_zone(*self._edges(element, "via", [via[0 if side == "from" else -1]]))
        if stops := element.find("stop"):
            stop = stops[0 if side == "from" else -1]
            place = next((f"{tag} {stop.get(tag)}" for tag in _STOPPING_PLACES if tag in stop), "")
            lane = stop.known("stop", place, self.stop_lanes) if place else stop.get("lane")
            return _edge_zone(*self._edges(stop, "edge", [lane.rpartition("_")[0] or stop.text("edge")]))
        if side == "to" and "from" in element:
            return self._zone(element, "from", vehicle_class)
        fix = f"Give it a route, {side}, {side}Taz or {side}Junction; SUMO's duarouter turns other trips into routes."
        raise element.fault(f"has no route and no {side} edge", fix, side)

    def _journeys(self, element: Element, vehicle_class: str) -> Mix[Journey]:
        inner = element.find("route") + element.find("routeDistribution")
        if "route" in element or inner:
            routes = self._route_mix(inner[0]) if inner else element.known("route", element.get("route"), self.routes)
            driven = [(self._driven(element, route), share) for route, share in routes]
            return [(Journey(_edge_zone(route[0]), _edge_zone(route[-1]), route), share) for route, share in driven]
        if any(f"via{ending}" in element for ending in ("", "Junctions", *BY_COORDINATES)):
            self.remarks[f"{WARNING}Trips and flows whose via points are left out"] += 1
        if element.get("departEdge") not in ("", "0") or element.get("arrivalEdge"):
            self.remarks[_WHOLE_WAY] += 1
        origin, destination = (self._zone(element, side, vehicle_class) for side in ("from", "to"))
        return [(Journey(origin, destination), 1.0)]

    def _driven(self, element: Element, route: tuple[str, ...]) -> tuple[str, ...]:
        """The part of a route from departEdge to arrivalEdge. SUMO ignores either if it lies beyond the route."""
        if "random" in (element.get("departEdge"), element.get("arrivalEdge")):
            self.remarks[_WHOLE_WAY] += 1
            return route
        first, last = int(element.number("departEdge", 0, least=0)), int(element.number("arrivalEdge", -1))
        first = first if first < len(route) else 0
        return route[first : last + 1 if last >= first else None]

    def _is_in_order(self, element: Element) -> bool:
        """SUMO drops whatever leaves before the last that it has read. Public transport does not move that time on."""
        name = "begin" if element.tag.lower().endswith("flow") else "depart"
        if self.latest is None or element.get(name) in _UNTIMED:
            return True
        time = self._time(element, name)
        if name == "depart" and time < self.config.begin:
            return True
        if time < self.latest:
            return False
        self.latest = self.latest if element.get("line") else time
        return True

    def _depart(self, element: Element) -> None:
        types = element.known("type", element.get("type") or "DEFAULT_VEHTYPE", self.types)
        is_in_order = self._is_in_order(element)
        on_road = [(kind, share) for kind, share in types.mix if kind.vehicle_class not in NOT_ROAD_TRAFFIC]
        if len(on_road) < len(types.mix):
            self.remarks[f"{WARNING}Bicycles, trams, trains, ships and flows of them left out"] += 1
        if not on_road:
            return
        begin, end, vehicles = self._flow_times(element) if element.tag == "flow" else self._single_time(element)
        source, journeys = len(self.departures), self._journeys(element, on_road[0][0].vehicle_class)
        if not is_in_order:
            self.remarks[f"{WARNING}Vehicles and flows that SUMO drops too, as their file is not sorted"] += 1
            return
        if begin < self.config.begin < end and types.scale * self.config.scale != 1:
            self.remarks[f"{WARNING}Scaled flows that start before `begin`, which SUMO miscounts"] += 1
        for journey, of_route in journeys:
            for kind, of_type in on_road:
                number = vehicles * of_route * of_type * types.scale
                self.departures.append(Departures(source, journey, kind, begin, end, number))

    def _time(self, element: Element, name: str) -> float:
        if element.get(name) in _UNTIMED:
            return self.config.begin
        return element.seconds(name, self.config.begin if name == "begin" else None)

    def _single_time(self, element: Element) -> tuple[float, float, float]:
        return (time := self._time(element, "depart")), time, 1

    def _flow_times(self, element: Element) -> tuple[float, float, float]:
        begin, rate = self._time(element, "begin"), _rate(element)
        default_end = self.config.end if self.config.end < math.inf else begin + _DAY_S
        end = element.seconds("end", max(default_end, begin), least=begin)
        if rate is None:
            return begin, end, element.number("number", least=0)
        if rate and "number" in element:
            end = begin + element.number("number", least=0) / rate
        return begin, end, rate * (end - begin)


def _rate(flow: Element) -> float | None:
    """Vehicles per second, if the flow states a rate."""
    if (period := flow.get("period")).startswith("exp("):
        return flow.as_number(period.removeprefix("exp(").removesuffix(")"), "period", least=0)
    if period:
        return 1 / flow.seconds("period", least=0.001)
    stated = (("vehsPerHour", _HOUR_S), ("perHour", _HOUR_S), ("probability", 1))
    return next((flow.number(name, least=0) / seconds for name, seconds in stated if name in flow), None)


def _edge_zone(edge: str) -> Taz:
    return Taz(edge, (edge,), (edge,))


def _listed(element: Element, attribute: str, defined: dict[str, T], own_weight: Callable[[T], float]) -> Mix[T]:
    """The members that a distribution lists by name. Those beyond its `probabilities` have their own weight."""
    members = [element.known(attribute, name, defined) for name in element.get(attribute).split()]
    weights = [element.as_number(text, "probabilities", least=0) for text in element.get("probabilities").split()]
    return list(zip(members, weights + [own_weight(member) for member in members[len(weights) :]], strict=False))


def _blend(element: Element, parts: Mix[Mix[T]]) -> Mix[T]:
    total = sum(weight for _, weight in parts)
    if not total:
        raise element.fault("has no member with a probability above 0", "Give it at least one.")
    shares: dict[T, float] = {}
    for mix, weight in parts:
        for member, share in mix:
            shares[member] = shares.get(member, 0) + share * weight / total
    return list(shares.items())


class RoadUse:
    """Vehicles follow their own routes, or else the quickest. `is_exact` if nearly all have their own."""

    def __init__(self, traffic: SumoTraffic, roads: dict[str, Edge], movements: list[SumoMovement]) -> None:
        self._movements = movements
        self._flows: dict[tuple[str, str], float] = defaultdict(float)
        self._profiles: dict[str, Floats] = {}
        quickest = _quickest_routes([journey for journey in traffic.profiles if not journey.route], roads, movements)
        for journey, profile in traffic.profiles.items():
            route, rate = journey.route or quickest.get(journey, []), float(profile.mean())
            for turn in pairwise(route):
                self._flows[turn] += rate
            for edge in route:
                self._profiles[edge] = self._profiles.get(edge, 0) + profile
        routed = sum(rate for (journey, _), rate in traffic.rates.items() if journey.route)
        self.is_exact = routed > _NEARLY_ALL * sum(traffic.rates.values())

    def flow(self, movement: SumoMovement) -> float:
        return self._flows[movement.from_edge, movement.to_edge]

    def peak_factor(self, edge: str) -> float:
        """The flow that sets out for an edge in its busiest two steps of five minutes, over its mean flow."""
        if len(rates := self._profiles.get(edge, np.empty(0))) < 2:
            return np.nan
        return round(float(((rates[1:] + rates[:-1]).max() / 2 + _SMALL_FLOW) / (rates.mean() + _SMALL_FLOW)), 2)

    def saturation_flows(self, car: VehicleType) -> dict[SumoMovement, float]:
        """Each movement's rate over all the lanes of its group, less what is lost where they cannot fill evenly."""
        groups = defaultdict(list)
        rates: dict[SumoMovement, float] = {}
        for each in self._movements:
            groups[each.from_edge, each.lane_group].append(each)
        for group in groups.values():
            lanes = _lanes_in_use({each: (self.flow(each) + 1) / each.lane_saturation_flow(car) for each in group})
            rates |= {each: lanes * each.lane_saturation_flow(car) for each in group}
        return rates


def _lanes_in_use(work: dict[SumoMovement, float]) -> float:
    """All the work over the busiest lane's. That lane is in the run of lanes whose captive traffic is the densest."""
    lanes = sorted({lane for each in work for lane in each.lanes}, key=lambda lane: (len(lane), lane))
    runs = (set(lanes[first : last + 1]) for first, last in combinations_with_replacement(range(len(lanes)), 2))
    busiest = max(sum(share for each, share in work.items() if each.lanes <= run) / len(run) for run in runs)
    return sum(work.values()) / busiest


def _quickest_routes(
    journeys: Iterable[Journey], roads: dict[str, Edge], movements: Collection[SumoMovement]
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


class SumoZones:
    """A node for each zone, a connector to each of its edges, the `turns` that those allow, and the demand."""

    def __init__(self, network: SumoNetwork, roads: Collection[str], traffic: SumoTraffic) -> None:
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
        stop_on(fault for zone in origins | destinations for fault in self._add(zone, origins, destinations))
        self.notes = _notes(traffic)

    def _add(self, zone: Taz, origins: Collection[Taz], destinations: Collection[Taz]) -> list[Fault]:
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


def _notes(traffic: SumoTraffic) -> list[str]:
    if not traffic.rates:
        return [f"{WARNING}The scenario has no road vehicles in this period, so the model has no demand."]
    notes = ["Each edge, district or junction at which trips start or end is a zone."]
    if routed := sum(rate for (journey, _), rate in traffic.rates.items() if journey.route):
        notes.append(
            f"{routed:,.0f} vehicles an hour have fixed routes in SUMO. The model keeps their ends and lets them "
            "reroute."
        )
    return notes
