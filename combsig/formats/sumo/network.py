"""A .net.xml as records, and the movements that its connections make, with what each vehicle type can discharge."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import igraph

from combsig.errors import Fault, collecting_faults
from combsig.formats._common import stop_on
from combsig.formats.sumo.census import Census
from combsig.formats.sumo.files import Element, read_elements

Point = tuple[float, float]

CAR = "passenger"
_ANYWHERE = "ignoring"
_MIN_SPEED = 0.01
_INSIDE_JUNCTIONS = ("internal", "crossing", "walkingarea")

NOT_ROAD_TRAFFIC = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair", "ship", "container", "aircraft", "drone", "cable_car"}
    | {"tram", "subway", "rail", "rail_urban", "rail_electric", "rail_fast"}
)
_CAR_LENGTH_M, _GAP_M = 5.0, 2.5
_LENGTHS_M = {"bus": 12, "coach": 14, "truck": 7.1, "trailer": 16.5, "delivery": 6.5, "emergency": 6.5}
_LENGTHS_M |= {"motorcycle": 2.2, "moped": 2.1}
_FORMER_CLASSES = {"public_transport": "bus", "transport": "truck", "lightrail": "tram", "cityrail": "rail_urban"}
_FORMER_CLASSES |= {"rail_slow": "rail"} | {f"public_{name}": name for name in ("emergency", "authority", "army")}
ALL_WAY_STOP, STOP_SIGN = "w", "s"  # states of a connection that no signal holds

# Fitted to one saturated junction in SUMO, by benchmarks/sumo_junction.py. Its drivers want a longer gap to join a
# stream than to cross it, so a vehicle in the stream joined counts for more than one.
CRITICAL_GAP_S, FOLLOW_UP_S, _MERGING_WEIGHT, SNEAKERS = 6.2, 2.5, 1.6, 0.5
_DAWDLING_S, _DAWDLING_SPEED, _CRAWL_SPEED = 0.3, 0.8, 2.0
# What SUMO's drivers lose in starting at a green, in s, and as a share of their running time.
START_LOSS_S, DAWDLING_SHARE = 0.9, 0.05


@dataclass(frozen=True)
class Lane:
    id: str
    speed: float
    length: float
    allow: frozenset[str]
    disallow: frozenset[str]
    shape: tuple[Point, ...] = ()

    def admits(self, vehicle_class: str) -> bool:
        names = {vehicle_class, "all"}
        return vehicle_class == _ANYWHERE or bool(names & self.allow if self.allow else not names & self.disallow)


@dataclass(frozen=True)
class Edge:
    id: str
    start: str
    end: str
    name: str
    type: str
    shape: list[Point]
    lanes: list[Lane]
    is_connector: bool

    def lanes_open_to(self, classes: Collection[str]) -> list[Lane]:
        """From the kerb outwards, on either side of the road."""
        return [lane for lane in self.lanes if any(lane.admits(name) for name in classes)]


@dataclass(frozen=True)
class SumoJunction:
    """`responses[i]` has a 1, counted from the right, for each connection that connection i gives way to."""

    type: str
    point: Point
    incoming_lanes: list[str]
    responses: dict[int, str]


@dataclass(eq=False)
class Connection:
    """From one lane to another. `inside` are the lanes that cross the junction; `index` is the signal's link index.

    `state` is its right of way when no signal holds it.
    """

    from_edge: str
    to_edge: str
    from_lane: Lane
    to_lane: Lane
    inside: list[Lane]
    signal: str
    index: int
    state: str
    gives_way_to: list["Connection"] = field(default_factory=list)

    @property
    def is_minor(self) -> bool:
        return self.state not in ("M", "O", "", ALL_WAY_STOP)

    def admits(self, vehicle_class: str) -> bool:
        return all(lane.admits(vehicle_class) for lane in (self.from_lane, *self.inside, self.to_lane))


@dataclass
class SumoNetwork:
    left_hand: bool
    offset: Point = (0.0, 0.0)
    projection: str = ""
    edges: dict[str, Edge] = field(default_factory=dict)
    junctions: dict[str, SumoJunction] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    roundabout_edges: set[str] = field(default_factory=set)
    programs: list[Element] = field(default_factory=list)
    districts: list[Element] = field(default_factory=list)
    census: Census = field(default_factory=Census)


def read_network(path: Path) -> SumoNetwork:
    """Read a network as netconvert writes it."""
    elements = read_elements(path)
    root = next(elements)
    if root.tag != "net":
        raise root.fault("is not the start of a SUMO network", "Give the .net.xml that netconvert writes.")
    network = SumoNetwork(left_hand=root.flag("lefthand"))
    network.census.count(root)
    lanes: dict[str, list[Lane]] = {}
    roads, connections = [], []
    faults: list[Fault] = []
    for element in elements:
        with collecting_faults(faults):
            if element.tag == "edge":
                is_road = element.get("function") not in _INSIDE_JUNCTIONS
                lanes[element.text("id")] = [_lane(lane, drawn=is_road) for lane in element.find("lane")]
                if is_road:
                    if any(lane.admits(name) for lane in lanes[element.get("id")] for name in (CAR, "bus")):
                        network.census.count(element)
                    element.children.clear()
                    roads.append(element)
                continue
            network.census.count(element)
            if element.tag == "connection":
                connections.append(element)
            else:
                _take(element, network)
    stop_on(faults)
    for element in roads:
        with collecting_faults(faults):
            network.edges[element.text("id")] = _edge(element, lanes[element.text("id")], network)
    stop_on(faults)
    _connect(network, connections, lanes, faults)
    stop_on(faults)
    return network


def _take(element: Element, network: SumoNetwork) -> None:
    if element.tag == "junction" and element.get("type") != "internal":
        responses = {int(request.number("index")): request.get("response") for request in element.find("request")}
        point = element.number("x"), element.number("y")
        junction = SumoJunction(element.get("type"), point, element.get("incLanes").split(), responses)
        network.junctions[element.text("id")] = junction
    elif element.tag == "tlLogic":
        network.programs.append(element)
    elif element.tag == "taz":
        network.districts.append(element)
    elif element.tag == "roundabout":
        network.roundabout_edges.update(element.get("edges").split())
    elif element.tag == "location":
        network.offset = next(iter(element.points("netOffset")), network.offset)
        network.projection = element.get("projParameter")


def _lane(element: Element, *, drawn: bool) -> Lane:
    speed = max(element.number("speed", least=0), _MIN_SPEED)
    allow, disallow = (frozenset(map(_class_name, element.get(name).split())) for name in ("allow", "disallow"))
    shape = tuple(element.points("shape")) if drawn else ()
    return Lane(element.text("id"), speed, element.number("length", least=0), allow, disallow, shape)


def _class_name(name: str) -> str:
    return _FORMER_CLASSES.get(name, name)


def _edge(element: Element, lanes: list[Lane], network: SumoNetwork) -> Edge:
    for name in ("from", "to"):
        if element.text(name) not in network.junctions:
            raise element.fault(f"names junction {element.get(name)}, which is missing", "Run netconvert again.", name)
    start, end = element.get("from"), element.get("to")
    shape = [network.junctions[start].point, *element.points("shape")[1:-1], network.junctions[end].point]
    is_connector = element.get("function") == "connector"
    return Edge(element.get("id"), start, end, element.get("name"), element.get("type"), shape, lanes, is_connector)


def _end_lane(element: Element, side: str, lanes: dict[str, list[Lane]]) -> Lane:
    edge, position = element.text(side), int(element.number(f"{side}Lane", least=0))
    if position >= len(lanes.get(edge, ())):
        raise element.fault(f"names lane {position} of edge {edge}, which is missing", "Run netconvert again.", side)
    return lanes[edge][position]


def _connect(network: SumoNetwork, elements: list[Element], lanes: dict[str, list[Lane]], faults: list[Fault]) -> None:
    by_id = {lane.id: lane for of_edge in lanes.values() for lane in of_edge}
    onward = {f"{element.get('from')}_{element.get('fromLane')}": element.get("via") for element in elements}
    leaving = defaultdict(list)
    for element in elements:
        from_edge, to_edge, via = element.get("from"), element.get("to"), element.get("via")
        if from_edge.startswith(":") or to_edge.startswith(":"):
            continue
        with collecting_faults(faults):
            from_lane, to_lane = _end_lane(element, "from", lanes), _end_lane(element, "to", lanes)
            inside = [by_id[lane] for lane in (via, onward.get(via)) if lane in by_id]
            index = int(element.number("linkIndex", -1))
            signal = element.get("tl") if index >= 0 else ""
            connection = Connection(from_edge, to_edge, from_lane, to_lane, inside, signal, index, element.get("state"))
            network.connections.append(connection)
            leaving[from_lane.id].append(connection)
    for junction in network.junctions.values():
        _rank(junction, [connection for lane in junction.incoming_lanes for connection in leaving[lane]])


def _rank(junction: SumoJunction, connections: list[Connection]) -> None:
    """A junction numbers its connections lane by lane; its pedestrian crossings come after them."""
    for position, connection in enumerate(connections):
        marks = reversed(junction.responses.get(position, ""))
        connection.gives_way_to = [other for other, mark in zip(connections, marks, strict=False) if mark == "1"]


class VehicleType(NamedTuple):
    """`spacing` is the metres that a vehicle takes in a queue, and `reaction` its time gap in seconds."""

    vehicle_class: str = CAR
    spacing: float = _CAR_LENGTH_M + _GAP_M
    reaction: float = 1.0

    def saturation_flow(self, speed: float) -> float:
        """Vehicles per hour of green from one lane, when they cross the junction at `speed` m/s.

        s = 3600 / (reaction + 0.3 + spacing / max(speed - 0.8, 2)). The constants allow for SUMO's dawdling, and are
        fitted by benchmarks/sumo_junction.py.
        """
        return 3600 / (self.reaction + _DAWDLING_S + self.spacing / max(speed - _DAWDLING_SPEED, _CRAWL_SPEED))


BUILT_IN_TYPES = {
    "DEFAULT_VEHTYPE": VehicleType(),
    "DEFAULT_TAXITYPE": VehicleType("taxi"),
    "DEFAULT_BIKETYPE": VehicleType("bicycle"),
    "DEFAULT_PEDTYPE": VehicleType("pedestrian"),
    "DEFAULT_RAILTYPE": VehicleType("rail"),
}


def read_type(element: Element) -> VehicleType:
    vehicle_class = _class_name(element.get("vClass") or CAR)
    length = element.number("length", _LENGTHS_M.get(vehicle_class, _CAR_LENGTH_M), least=0)
    gap = element.number("minGap", _GAP_M, least=0)
    following = [child for child in element.children if child.tag.startswith("carFollowing-") and "tau" in child]
    return VehicleType(vehicle_class, length + gap, [element, *following][-1].number("tau", 1, least=0))


def mean_type(counts: dict[VehicleType, float]) -> VehicleType:
    """The average of some types, weighted by their numbers of vehicles."""
    total = sum(counts.values())
    if not total:
        return VehicleType()
    return VehicleType(
        max(counts, key=counts.__getitem__).vehicle_class,
        sum(kind.spacing * count for kind, count in counts.items()) / total,
        sum(kind.reaction * count for kind, count in counts.items()) / total,
    )


@dataclass(eq=False)
class SumoMovement:
    """`connections` are those open to cars, if any is: a bus lane adds nothing to the capacity for general traffic."""

    from_edge: str
    to_edge: str
    node: str
    connections: list[Connection]
    gives_way_to: dict["SumoMovement", float] = field(default_factory=dict)
    lane_group: str = ""
    group_lanes: int = 1
    from_lanes: list[int] = field(default_factory=list)
    stages: list[str] = field(default_factory=list)
    yields: list[str] = field(default_factory=list)
    on_red: bool = False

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


def find_movements(network: SumoNetwork, roads: Collection[str], classes: Collection[str]) -> list[SumoMovement]:
    """Every movement between two of `roads` that one of the vehicle classes may make."""
    between = defaultdict(list)
    for connection in network.connections:
        ends = connection.from_edge, connection.to_edge
        if all(edge in roads for edge in ends) and any(connection.admits(name) for name in classes):
            between[ends].append(connection)
    movements = [
        SumoMovement(start, end, network.edges[start].end, [each for each in found if each.admits(CAR)] or found)
        for (start, end), found in between.items()
        if network.edges[start].end == network.edges[end].start
    ]
    for each in movements:
        lanes = network.edges[each.from_edge].lanes_open_to(classes)
        each.from_lanes = [number for number, lane in enumerate(lanes, 1) if lane.id in each.lanes]
    _find_conflicts(movements)
    _share_lanes(movements)
    return movements


def _find_conflicts(movements: list[SumoMovement]) -> None:
    """A movement gives way to the share of another's lanes that its own connections give way to."""
    owner = {connection: movement for movement in movements for connection in movement.connections}
    for movement in movements:
        for connection in movement.connections:
            for other in connection.gives_way_to if connection.is_minor or connection.signal else ():
                if other in owner and other.from_edge != movement.from_edge:
                    weight = _MERGING_WEIGHT if other.to_lane is connection.to_lane else 1
                    share = weight / len(owner[other].connections) / len(movement.connections)
                    movement.gives_way_to[owner[other]] = movement.gives_way_to.get(owner[other], 0) + share


def _share_lanes(movements: list[SumoMovement]) -> None:
    """Movements that are joined by shared lanes form one lane group, named by its lanes' numbers."""
    graph = igraph.Graph.TupleList((min(each.lanes), lane) for each in movements for lane in sorted(each.lanes))
    groups = [graph.vs[members]["name"] for members in graph.connected_components()]
    group_of = {lane: group for group in groups for lane in group}
    for movement in movements:
        group = group_of[min(movement.lanes)]
        numbers = "+".join(sorted(lane.rpartition("_")[2] for lane in group))
        movement.lane_group, movement.group_lanes = f"lane {numbers}", len(group)
