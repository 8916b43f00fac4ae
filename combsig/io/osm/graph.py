"""Ways as a graph: cut where they meet, and joined again where only a mapper's split parts them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from scipy.cluster.hierarchy import DisjointSet

from combsig.io.osm.extract import Way
from combsig.io.osm.selection import Places
from combsig.io.osm.tags import directions, is_ring, lane_count, speed_limit, turn_lanes
from combsig.io.signal_stages import arrival_heading, turn_angle
from combsig.model.road_classes import road_class

SHORTEST_LINK = 30.0  # m: a change of name, class or speed that lasts less than this makes no link of its own
LONGEST_FLARE = 150.0  # m: likewise a change in lanes, which is mostly a turn lane
HAIRPIN = 120.0  # degrees
SMALLEST_ISLAND = 0.1  # of the largest connected part's length


@dataclass(frozen=True, eq=False)
class Piece:
    """Part of one way, in a direction of travel."""

    way: Way
    nodes: list[int]
    forward: bool
    length: float

    @cached_property
    def two_way(self) -> bool:
        return all(directions(self.way.tags))

    @cached_property
    def speed(self) -> float:
        return speed_limit(self.way.tags, self.forward) or road_class(self.way.kind).speed

    @cached_property
    def lanes(self) -> int:
        return lane_count(self.way.tags, self.forward) or road_class(self.way.kind).lanes

    @property
    def name(self) -> str:
        return self.way.tags.get("name", self.way.tags.get("ref", ""))

    def turned(self) -> "Piece":
        return Piece(self.way, self.nodes[::-1], not self.forward, self.length)


class Arc:
    """One direction of a road between two nodes of the graph. `twin` is the other direction, if there is one."""

    def __init__(self, pieces: list[Piece], places: Places) -> None:
        self.pieces = pieces
        self.nodes = [pieces[0].nodes[0], *(node for piece in pieces for node in piece.nodes[1:])]
        self.start, self.end = self.nodes[0], self.nodes[-1]
        self.points = [places[node] for node in self.nodes]
        self.along = [0.0, *accumulate(math.dist(*step) for step in pairwise(self.points))]
        self.length = self.along[-1]
        self.main = max(pieces, key=lambda piece: piece.length)
        self.twin: Arc | None = None

    @cached_property
    def arriving(self) -> float:
        return arrival_heading(self.points)

    @cached_property
    def leaving(self) -> float:
        return (arrival_heading(self.points[::-1]) + 180) % 360

    @cached_property
    def at_stop_line(self) -> Piece:
        """The last piece, or the one just before it if only that has its lanes mapped."""
        last, before = self.pieces[-1], self.pieces[-2:][0]
        is_bare_stub = last.length < SHORTEST_LINK and not turn_lanes(last.way.tags, last.forward)
        return before if is_bare_stub and turn_lanes(before.way.tags, before.forward) else last

    @property
    def kind(self) -> str:
        return "roundabout" if is_ring(self.main.way.tags) else self.main.way.kind


class Graph:
    """`roads` holds one arc of each road, and `arcs` every direction."""

    def __init__(self, roads: list[Arc], places: Places) -> None:
        self.roads, self.places = roads, places
        self.arcs = [arc for road in roads for arc in (road, road.twin) if arc]
        self.nodes = sorted({node for road in roads for node in (road.start, road.end)})
        self.into: dict[int, list[Arc]] = {node: [] for node in self.nodes}
        self.out_of: dict[int, list[Arc]] = {node: [] for node in self.nodes}
        for arc in self.arcs:
            self.into[arc.end].append(arc)
            self.out_of[arc.start].append(arc)

    def exits(self, arc: Arc) -> list[Arc]:
        """The arcs that can follow one, turning back aside."""
        return [onward for onward in self.out_of[arc.end] if onward is not arc.twin]


def build_graph(ways: list[Way], places: Places, pinned: Collection[int], tally: Counter[str]) -> Graph:
    """Make the graph. It has a node wherever roads meet or change, and at every `pinned` node."""
    roads = []
    for pieces in _chains(list(_cut(ways, places)), pinned, places):
        road = Arc(pieces, places)
        if pieces[0].two_way:
            road.twin = Arc([piece.turned() for piece in reversed(pieces)], places)
            road.twin.twin = road
        roads.append(road)
    kept = _without_islands(roads)
    tally["Links left out as small islands, joined to nothing else"] += len(roads) - len(kept)
    return Graph(kept, places)


def _cut(ways: list[Way], places: Places) -> Iterator[Piece]:
    uses = Counter(node for way in ways for node in way.nodes)
    for way in ways:
        last = len(way.nodes) - 1
        cuts = [i for i, node in enumerate(way.nodes) if uses[node] > 1 or i in (0, last)]
        for i, j in pairwise(cuts):
            nodes = way.nodes[i : j + 1]
            piece = Piece(way, nodes, True, sum(math.dist(places[a], places[b]) for a, b in pairwise(nodes)))
            yield piece if directions(way.tags)[0] else piece.turned()


def _chains(pieces: list[Piece], pinned: Collection[int], places: Places) -> Iterator[list[Piece]]:
    touching = defaultdict(list)
    for piece in pieces:
        touching[piece.nodes[0]].append(piece)
        touching[piece.nodes[-1]].append(piece)
    used: set[Piece] = set()

    def beyond(piece: Piece, *, upstream: bool) -> list[Piece]:
        """The pieces that continue one, each turned to lead away from it."""
        found = []
        while (node := piece.nodes[-1]) not in pinned and len(touching[node]) == 2:
            if (other := next((other for other in touching[node] if other not in used), None)) is None:
                break
            leads_away = other.nodes[0] == node
            onward = other if leads_away else other.turned()
            if not (other.two_way or leads_away != upstream) or not _is_same_road(piece, onward):
                break
            if not other.two_way and _doubles_back(piece, onward, places):
                break
            used.add(other)
            found.append(piece := onward)
        return found

    for piece in pieces:
        if piece not in used:
            used.add(piece)
            behind = [other.turned() for other in reversed(beyond(piece.turned(), upstream=True))]
            yield [*behind, piece, *beyond(piece, upstream=False)]


def _doubles_back(a: Piece, b: Piece, places: Places) -> bool:
    """Whether two carriageways meet at a point, as where the extract ends before the road that they join."""
    headings = (arrival_heading([places[node] for node in nodes]) for nodes in (a.nodes, b.nodes[::-1]))
    return abs(turn_angle(*headings)) < 180 - HAIRPIN


def _is_same_road(a: Piece, b: Piece) -> bool:
    def nature(piece: Piece) -> tuple[bool, ...]:
        return piece.two_way, is_ring(piece.way.tags), piece.way.kind == "motorway"

    def differ(attribute: str) -> bool:
        return any(getattr(x, attribute) != getattr(y, attribute) for x, y in ((a, b), (a.turned(), b.turned())))

    shorter = min(a.length, b.length)
    if nature(a) != nature(b) or (shorter >= LONGEST_FLARE and differ("lanes")):
        return False
    return shorter < SHORTEST_LINK or (a.way.kind == b.way.kind and a.name == b.name and not differ("speed"))


def _without_islands(roads: list[Arc]) -> list[Arc]:
    part = DisjointSet(node for road in roads for node in (road.start, road.end))
    for road in roads:
        part.merge(road.start, road.end)
    lengths: defaultdict[int, float] = defaultdict(float)
    for road in roads:
        lengths[part[road.start]] += road.length
    least = SMALLEST_ISLAND * max(lengths.values(), default=0)
    return [road for road in roads if lengths[part[road.start]] >= least]
