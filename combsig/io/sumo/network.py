"""A .net.xml as plain records: edges with their lanes, junctions, and the connections across them."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from combsig.io.sumo.elements import Element, Gathering, read_elements

Point = tuple[float, float]

CAR = "passenger"
ANYWHERE = "ignoring"
SLOWEST_SPEED = 0.01
_INSIDE_JUNCTIONS = ("internal", "crossing", "walkingarea")


@dataclass(frozen=True)
class Lane:
    id: str
    speed: float
    length: float
    allow: frozenset[str]
    disallow: frozenset[str]

    def admits(self, vehicle_class: str) -> bool:
        names = {vehicle_class, "all"}
        return vehicle_class == ANYWHERE or bool(names & self.allow if self.allow else not names & self.disallow)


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


@dataclass(frozen=True)
class Junction:
    """`responses[i]` has a 1, counted from the right, for each connection that connection i gives way to."""

    type: str
    point: Point
    incoming_lanes: list[str]
    responses: dict[int, str]


@dataclass(eq=False)
class Connection:
    """From one lane to another. `inside` are the lanes that cross the junction; `index` is the signal's link index."""

    from_edge: str
    to_edge: str
    from_lane: Lane
    to_lane: Lane
    inside: list[Lane]
    signal: str
    index: int
    is_minor: bool
    gives_way_to: list["Connection"] = field(default_factory=list)

    def admits(self, vehicle_class: str) -> bool:
        return all(lane.admits(vehicle_class) for lane in (self.from_lane, *self.inside, self.to_lane))


@dataclass
class Network:
    left_hand: bool
    offset: Point = (0.0, 0.0)
    projection: str = ""
    edges: dict[str, Edge] = field(default_factory=dict)
    junctions: dict[str, Junction] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    roundabout_edges: set[str] = field(default_factory=set)
    programs: list[Element] = field(default_factory=list)


def read_network(path: Path) -> Network:
    """Read a network as netconvert writes it."""
    elements = read_elements(path)
    root = next(elements)
    if root.tag != "net":
        raise root.fault("is not the start of a SUMO network", "Give the .net.xml that netconvert writes.")
    network = Network(left_hand=root.get("lefthand").lower() in ("true", "1"))
    lanes: dict[str, list[Lane]] = {}
    roads, connections = [], []
    gathering = Gathering()
    for element in elements:
        with gathering:
            if element.tag == "edge":
                lanes[element.text("id")] = [_lane(lane) for lane in element.find("lane")]
                if element.get("function") not in _INSIDE_JUNCTIONS:
                    element.children.clear()
                    roads.append(element)
            elif element.tag == "connection":
                connections.append(element)
            else:
                _take(element, network)
    gathering.check()
    for element in roads:
        with gathering:
            network.edges[element.text("id")] = _edge(element, lanes[element.text("id")], network)
    gathering.check()
    _connect(network, connections, lanes, gathering)
    gathering.check()
    return network


def _take(element: Element, network: Network) -> None:
    if element.tag == "junction" and element.get("type") != "internal":
        responses = {int(request.number("index")): request.get("response") for request in element.find("request")}
        point = element.number("x"), element.number("y")
        junction = Junction(element.get("type"), point, element.get("incLanes").split(), responses)
        network.junctions[element.text("id")] = junction
    elif element.tag == "tlLogic":
        network.programs.append(element)
    elif element.tag == "roundabout":
        network.roundabout_edges.update(element.get("edges").split())
    elif element.tag == "location":
        network.offset = next(iter(_points(element, "netOffset")), network.offset)
        network.projection = element.get("projParameter")


def _points(element: Element, name: str) -> list[Point]:
    parts = [[*point.split(","), ""] for point in element.get(name).split()]
    return [(element.as_number(part[0], name), element.as_number(part[1], name)) for part in parts]


def _lane(element: Element) -> Lane:
    speed = max(element.number("speed", least=0), SLOWEST_SPEED)
    allow, disallow = (frozenset(element.get(name).split()) for name in ("allow", "disallow"))
    return Lane(element.text("id"), speed, element.number("length", least=0), allow, disallow)


def _edge(element: Element, lanes: list[Lane], network: Network) -> Edge:
    for name in ("from", "to"):
        if element.text(name) not in network.junctions:
            raise element.fault(f"names junction {element.get(name)}, which is missing", "Run netconvert again.", name)
    start, end = element.get("from"), element.get("to")
    shape = [network.junctions[start].point, *_points(element, "shape")[1:-1], network.junctions[end].point]
    is_connector = element.get("function") == "connector"
    return Edge(element.get("id"), start, end, element.get("name"), element.get("type"), shape, lanes, is_connector)


def _end_lane(element: Element, side: str, lanes: dict[str, list[Lane]]) -> Lane:
    edge, position = element.text(side), int(element.number(f"{side}Lane", least=0))
    if position >= len(lanes.get(edge, ())):
        raise element.fault(f"names lane {position} of edge {edge}, which is missing", "Run netconvert again.", side)
    return lanes[edge][position]


def _connect(network: Network, elements: list[Element], lanes: dict[str, list[Lane]], gathering: Gathering) -> None:
    by_id = {lane.id: lane for of_edge in lanes.values() for lane in of_edge}
    onward = {f"{element.get('from')}_{element.get('fromLane')}": element.get("via") for element in elements}
    leaving = defaultdict(list)
    for element in elements:
        from_edge, to_edge, via = element.get("from"), element.get("to"), element.get("via")
        if from_edge.startswith(":") or to_edge.startswith(":"):
            continue
        with gathering:
            from_lane, to_lane = _end_lane(element, "from", lanes), _end_lane(element, "to", lanes)
            inside = [by_id[lane] for lane in (via, onward.get(via)) if lane in by_id]
            index = int(element.number("linkIndex", -1))
            signal = element.get("tl") if index >= 0 else ""
            is_minor = element.get("state") not in ("M", "O", "")
            connection = Connection(from_edge, to_edge, from_lane, to_lane, inside, signal, index, is_minor)
            network.connections.append(connection)
            leaving[from_lane.id].append(connection)
    for junction in network.junctions.values():
        _rank(junction, [connection for lane in junction.incoming_lanes for connection in leaving[lane]])


def _rank(junction: Junction, connections: list[Connection]) -> None:
    """A junction numbers its connections lane by lane; its pedestrian crossings come after them."""
    for position, connection in enumerate(connections):
        marks = reversed(junction.responses.get(position, ""))
        connection.gives_way_to = [other for other, mark in zip(connections, marks, strict=False) if mark == "1"]
