"""The vehicles of a scenario's trips, flows and routes, as rates over one period."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from combsig.io.sumo.config import Config
from combsig.io.sumo.elements import Element, Gathering
from combsig.io.sumo.network import Network
from combsig.io.sumo.vehicles import BUILT_IN_TYPES, NOT_ROAD_TRAFFIC, VehicleType, read_type
from combsig.model.faults import Fault, InputError

HOUR_S, DAY_S, STEP_S = 3600.0, 86400.0, 300.0
LONGEST_PERIOD_S = 2 * HOUR_S
_MOST_HOURS_TRIED, _MOST_STEPS = 2000, 48
_SIGNAL_TAGS = ("tlLogic", "WAUT", "wautJunction")
_STOPPING_PLACES = ("busStop", "trainStop", "containerStop", "chargingStation", "parkingArea")

T = TypeVar("T")
Mix = list[tuple[T, float]]


class Zone(NamedTuple):
    """Trips start at the beginning of one of `sources`, and finish at the end of one of `sinks`."""

    id: str
    sources: tuple[str, ...]
    sinks: tuple[str, ...]


class Journey(NamedTuple):
    """`route` is empty where SUMO is left to choose it."""

    origin: Zone
    destination: Zone
    route: tuple[str, ...] = ()


class Departures(NamedTuple):
    """Vehicles that leave evenly from `begin` to `end`, which are equal for a single one."""

    journey: Journey
    type: VehicleType
    begin: float
    end: float
    vehicles: float


@dataclass
class Traffic:
    """Vehicles per hour from `begin` to `end`. `signal_elements` are the programs and schedules met on the way.

    `profiles` has each journey's rate in each five minutes or so of the period.
    """

    begin: float
    end: float
    rates: dict[tuple[Journey, VehicleType], float] = field(default_factory=dict)
    profiles: dict[Journey, np.ndarray] = field(default_factory=dict)
    signal_elements: list[Element] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_traffic(config: Config, network: Network, *, begin: float | None, end: float | None) -> Traffic:
    """Read the route and additional files. `begin` and `end` choose the period; otherwise see `_period`."""
    reader, gathering = _Reader(config, network), Gathering()
    for element in config.elements():
        with gathering:
            reader.take(element)
    gathering.check()
    times = np.array([(each.begin, each.end, each.vehicles) for each in reader.departures]).reshape(-1, 3)
    traffic = Traffic(*_period(times, config, begin, end), signal_elements=reader.signal_elements)
    inside = _vehicles_within(times, traffic.begin, traffic.end)
    per_hour = config.scale * HOUR_S / (traffic.end - traffic.begin)
    steps = int(np.clip((traffic.end - traffic.begin) // STEP_S, 1, _MOST_STEPS))
    bounds = np.linspace(traffic.begin, traffic.end, steps + 1)
    profiles = np.column_stack([_vehicles_within(times, *step) for step in pairwise(bounds)]) * per_hour * steps
    for each, vehicles, profile in zip(reader.departures, inside.tolist(), profiles, strict=True):
        if vehicles * per_hour > 0:
            key = each.journey, each.type
            traffic.rates[key] = traffic.rates.get(key, 0) + vehicles * per_hour
            traffic.profiles[each.journey] = traffic.profiles.get(each.journey, 0) + profile
    if len(times):
        traffic.notes.append(_period_note(traffic, inside.sum(), times[:, 2].sum(), config.scale))
    traffic.notes += [f"{what}: {count:,}." for what, count in reader.remarks.items()]
    return traffic


def _period_note(traffic: Traffic, inside: float, total: float, scale: float) -> str:
    note = f"Demand is the hourly rate of the {inside:,.0f} vehicles that leave from {traffic.begin:.0f} s"
    note += f" to {traffic.end:.0f} s" + (f", times the scenario's scale of {scale:g}." if scale != 1 else ".")
    if total - inside >= 0.5:
        note += f" {total - inside:,.0f} leave at other times; --begin and --end choose another period."
    return note


def _vehicles_within(times: np.ndarray, begin: float, end: float) -> np.ndarray:
    """A single vehicle counts if it leaves in [begin, end), or at `end` when no other leaves later."""
    first, last, vehicles = times.T
    overlap = np.clip(np.minimum(last, end) - np.maximum(first, begin), 0, None)
    single = (first >= begin) & ((first < end) | (last.max(initial=0) <= end))
    return np.asarray(vehicles * np.divide(overlap, last - first, out=single.astype(float), where=last > first))


def _period(times: np.ndarray, config: Config, begin: float | None, end: float | None) -> tuple[float, float]:
    """The time over which vehicles leave, to whole five minutes; if that is over two hours, its busiest hour."""
    if begin is not None or end is not None:
        begin = max((end or 0) - HOUR_S, 0) if begin is None else begin
        end = begin + HOUR_S if end is None else end
        if not 0 < end - begin < math.inf:
            raise InputError(Fault(f"the period from {begin:g} s to {end:g} s is empty", "Put --end after --begin."))
        return begin, end
    running = times[(times[:, 1] >= config.begin) & (times[:, 0] < config.end)]
    if 0 < config.end - config.begin <= HOUR_S:
        return config.begin, config.end
    if not len(running) or config.end <= config.begin:
        return config.begin, config.begin + HOUR_S
    begin = max(config.begin, math.floor(running[:, 0].min() / STEP_S) * STEP_S)
    end = min(config.end, max(math.ceil(running[:, 1].max() / STEP_S) * STEP_S, begin + STEP_S))
    if end - begin <= LONGEST_PERIOD_S:
        return begin, end
    starts = np.arange(begin, end - HOUR_S + 1, max(STEP_S, (end - begin) / _MOST_HOURS_TRIED))
    busiest = float(starts[np.argmax([_vehicles_within(running, at, at + HOUR_S).sum().round(6) for at in starts])])
    return busiest, busiest + HOUR_S


class _Reader:
    """Takes elements in loading order, as types, routes and districts must be defined before they are used."""

    def __init__(self, config: Config, network: Network) -> None:
        self.config, self.network = config, network
        self.types: dict[str, Mix[VehicleType]] = {name: [(kind, 1)] for name, kind in BUILT_IN_TYPES.items()}
        self.routes: dict[str, Mix[tuple[str, ...]]] = {}
        self.districts: dict[str, Zone] = {}
        self.junction_zones: dict[str, Zone] = {}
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
            self._type_mix(element)
        elif element.tag in ("route", "routeDistribution"):
            self._route_mix(element)
        elif element.tag == "taz":
            self._district(element)
        elif element.tag in _STOPPING_PLACES:
            self.stop_lanes[f"{element.tag} {element.get('id')}"] = element.get("lane")
        elif element.tag in _SIGNAL_TAGS:
            self.signal_elements.append(element)
        elif element.tag in ("person", "personFlow", "container", "containerFlow"):
            self.remarks["Persons, containers and flows of them left out"] += 1
        elif element.tag in ("rerouter", "calibrator", "variableSpeedSign"):
            self.remarks["Rerouters, calibrators and variable speed signs left out"] += 1

    def _type_mix(self, element: Element) -> Mix[VehicleType]:
        if element.tag == "vType":
            mix = [(read_type(element), 1.0)]
        else:
            parts = [(self._type_mix(kind), kind.number("probability", 1, least=0)) for kind in element.find("vType")]
            mix = _blend(element, parts + _listed(element, "vTypes", self.types))
        self.types[element.text("id")] = mix
        return mix

    def _route_mix(self, element: Element) -> Mix[tuple[str, ...]]:
        if element.tag == "routeDistribution":
            parts = [(self._route_mix(one), one.number("probability", 1, least=0)) for one in element.find("route")]
            mix = _blend(element, parts + _listed(element, "routes", self.routes))
        elif "refId" in element:
            mix = _known(element, "refId", element.text("refId"), self.routes)
        else:
            mix = [(self._edges(element, "edges", element.text("edges").split()), 1.0)]
        if "id" in element:
            self.routes[element.get("id")] = mix
        return mix

    def _edges(self, element: Element, attribute: str, names: list[str]) -> tuple[str, ...]:
        return tuple(_known(element, attribute, name, self.network.edges).id for name in names)

    def _district(self, element: Element) -> None:
        both = element.get("edges").split()
        sources, sinks = (
            self._edges(element, "edges", [*dict.fromkeys(both + [end.text("id") for end in element.find(tag)])])
            for tag in ("tazSource", "tazSink")
        )
        self.districts[element.text("id")] = Zone(f"taz {element.get('id')}", sources, sinks)

    def _zone(self, element: Element, side: str) -> Zone:
        if side in element:
            return _edge_zone(*self._edges(element, side, [element.text(side)]))
        if (name := element.get(f"{side}Taz")) and (name in self.districts or name not in self.network.junctions):
            return _known(element, f"{side}Taz", name, self.districts)
        if name := name or element.get(f"{side}Junction"):
            _known(element, f"{side}Junction", name, self.network.junctions)
            if name not in self.junction_zones:
                sources = tuple(edge.id for edge in self.network.edges.values() if edge.start == name)
                sinks = tuple(edge.id for edge in self.network.edges.values() if edge.end == name)
                self.junction_zones[name] = Zone(f"junction {name}", sources, sinks)
            return self.junction_zones[name]
        if stops := element.find("stop"):
            stop = stops[0 if side == "from" else -1]
            place = next((f"{tag} {stop.get(tag)}" for tag in _STOPPING_PLACES if tag in stop), "")
            lane = _known(stop, "stop", place, self.stop_lanes) if place else stop.get("lane")
            return _edge_zone(*self._edges(stop, "edge", [lane.rpartition("_")[0] or stop.text("edge")]))
        fix = f"Give it a route, {side}, {side}Taz or {side}Junction; SUMO's duarouter turns other trips into routes."
        raise element.fault(f"has no route and no {side} edge", fix, side)

    def _journeys(self, element: Element) -> Mix[Journey]:
        inner = element.find("route") + element.find("routeDistribution")
        if "route" in element or inner:
            routes = self._route_mix(inner[0]) if inner else _known(element, "route", element.get("route"), self.routes)
            return [(Journey(_edge_zone(route[0]), _edge_zone(route[-1]), route), share) for route, share in routes]
        if "via" in element or "viaJunctions" in element:
            self.remarks["Trips and flows whose via points are left out"] += 1
        return [(Journey(self._zone(element, "from"), self._zone(element, "to")), 1.0)]

    def _depart(self, element: Element) -> None:
        types = _known(element, "type", element.get("type") or "DEFAULT_VEHTYPE", self.types)
        on_road = [(kind, share) for kind, share in types if kind.vehicle_class not in NOT_ROAD_TRAFFIC]
        if len(on_road) < len(types):
            self.remarks["Bicycles, trams, trains, ships and flows of them left out"] += 1
        if not on_road:
            return
        begin, end, vehicles = self._flow_times(element) if element.tag == "flow" else self._single_time(element)
        for journey, of_route in self._journeys(element):
            for kind, of_type in on_road:
                self.departures.append(Departures(journey, kind, begin, end, vehicles * of_route * of_type))

    def _time(self, element: Element, name: str) -> float:
        if element.get(name) in ("triggered", "containerTriggered", "split", "now", "begin"):
            return self.config.begin
        return element.seconds(name, self.config.begin if name == "begin" else None)

    def _single_time(self, element: Element) -> tuple[float, float, float]:
        return (time := self._time(element, "depart")), time, 1

    def _flow_times(self, element: Element) -> tuple[float, float, float]:
        begin, rate = self._time(element, "begin"), _rate(element)
        default_end = self.config.end if self.config.end < math.inf else begin + DAY_S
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
    stated = (("vehsPerHour", HOUR_S), ("perHour", HOUR_S), ("probability", 1))
    return next((flow.number(name, least=0) / seconds for name, seconds in stated if name in flow), None)


def _edge_zone(edge: str) -> Zone:
    return Zone(edge, (edge,), (edge,))


def _known(element: Element, attribute: str, name: str, defined: dict[str, T]) -> T:
    if name not in defined:
        fix = "Check the name, and that the .sumocfg loads the file which defines it first."
        raise element.fault(f"names {name}, which is not defined", fix, attribute)
    return defined[name]


def _listed(element: Element, attribute: str, defined: dict[str, Mix[T]]) -> Mix[Mix[T]]:
    """The members that a distribution lists by name."""
    names = element.get(attribute).split()
    weights = [element.as_number(text, "probabilities", least=0) for text in element.get("probabilities").split()]
    weights += [1.0] * len(names)
    return [(_known(element, attribute, name, defined), weight) for name, weight in zip(names, weights, strict=False)]


def _blend(element: Element, parts: Mix[Mix[T]]) -> Mix[T]:
    total = sum(weight for _, weight in parts)
    if not total:
        raise element.fault("has no member with a probability above 0", "Give it at least one.")
    shares: dict[T, float] = {}
    for mix, weight in parts:
        for member, share in mix:
            shares[member] = shares.get(member, 0) + share * weight / total
    return list(shares.items())
