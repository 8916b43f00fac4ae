"""Gather the nodes that a driver sees as one junction, such as the four where two dual carriageways cross."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import product

from scipy.spatial import KDTree

from combsig.io.osm.graph import Arc, Graph
from combsig.io.osm.tags import is_off_the_ground, is_ring
from combsig.io.signal_stages import arrival_heading, is_oncoming, turn_angle

WIDEST_MEDIAN = 35.0  # m
BETWEEN_SIGNALS = 45.0  # m: signals closer than this cannot hold a queue between them
WIDEST_JUNCTION = 80.0  # m between any two of its nodes
MOST_NODES = 16


@dataclass(eq=False)
class Junction:
    """One node of the model: one or more of the graph's, with the arcs that enter, cross and leave them."""

    nodes: list[int]
    place: tuple[float, float]
    approaches: list[Arc] = field(default_factory=list)
    inner: list[Arc] = field(default_factory=list)
    exits: list[Arc] = field(default_factory=list)

    @property
    def id(self) -> int:
        return self.nodes[0]


def find_sites(graph: Graph, signalled: set[int], via_arcs: Collection[Arc]) -> list[list[int]]:
    """Sort all nodes into sites, joining the closest first. Most sites are a single node."""
    site = {node: [node] for node in graph.nodes}

    def join(a: int, b: int) -> None:
        both = site[a] + site[b]
        if site[a] is not site[b] and len(both) <= MOST_NODES and _width(graph, site[a], site[b]) <= WIDEST_JUNCTION:
            site.update(dict.fromkeys(both, both))

    short = sorted(
        (road for road in graph.roads if _may_be_inside(graph, road, signalled)), key=lambda road: road.length
    )
    for road in short:
        is_via = road.length <= WIDEST_MEDIAN and (road in via_arcs or road.twin in via_arcs)
        by_neighbours = {road.start, road.end} <= signalled or is_via
        if _is_tagged_inside(road) or _crosses_median(graph, road) or (by_neighbours and road.kind != "motorway_link"):
            join(road.start, road.end)
    for a, b in _signals_across_median(graph, signalled):
        join(a, b)
    # A node on a short way from a site back into it is a corner of that site.
    neighbours: dict[int, set[int]] = {node: set() for node in graph.nodes}
    for road in short:
        if road.length <= WIDEST_MEDIAN:
            neighbours[road.start].add(road.end)
            neighbours[road.end].add(road.start)
    for node, others in neighbours.items():
        for other in sorted(others):
            if len(others.intersection(site[other])) > 1:
                join(node, other)
    return [sorted(nodes) for node, nodes in site.items() if node == min(nodes)]


def make_junctions(graph: Graph, sites: list[list[int]]) -> dict[int, Junction]:
    """The junction of each of the graph's nodes."""
    junction_at = {}
    for nodes in sites:
        xs, ys = zip(*(graph.places[node] for node in nodes), strict=True)
        junction_at.update(dict.fromkeys(nodes, Junction(nodes, (sum(xs) / len(xs), sum(ys) / len(ys)))))
    for arc in graph.arcs:
        start, end = junction_at[arc.start], junction_at[arc.end]
        if start is end and arc.start != arc.end and arc.length <= WIDEST_JUNCTION:
            start.inner.append(arc)
        else:
            start.exits.append(arc)
            end.approaches.append(arc)
    return junction_at


def _width(graph: Graph, some: list[int], others: list[int]) -> float:
    return max(math.dist(graph.places[a], graph.places[b]) for a, b in product(some, others))


def _is_tagged_inside(road: Arc) -> bool:
    return all(piece.way.tags.get("junction") in ("intersection", "spui") for piece in road.pieces)


def _may_be_inside(graph: Graph, road: Arc, signalled: set[int]) -> bool:
    """Only a short road on the level, clear of motorways and roundabouts, can lie inside a junction."""
    if road.length > BETWEEN_SIGNALS or road.start == road.end:
        return False
    kinds = {arc.kind for node in (road.start, road.end) for arc in graph.into[node] + graph.out_of[node]}
    ends_at_signals = {road.start, road.end} <= signalled and road.kind != "motorway"
    if "roundabout" in kinds or ("motorway" in kinds and not ends_at_signals):
        return False
    return _is_tagged_inside(road) or not any(is_off_the_ground(piece.way.tags) for piece in road.pieces)


def _crosses_median(graph: Graph, road: Arc) -> bool:
    """Whether a road runs from one carriageway of a street to the other."""
    return road.length <= WIDEST_MEDIAN and _face_across_median(graph, road.start, road.end)


def _signals_across_median(graph: Graph, signalled: set[int]) -> Iterator[tuple[int, int]]:
    """Signals that face each other with no road between them, as over a tramway, and all on the ground."""

    def is_plain(node: int) -> bool:
        pieces = [arc.pieces[-1] for arc in graph.into[node]] + [arc.pieces[0] for arc in graph.out_of[node]]
        return not any(is_off_the_ground(piece.way.tags) or is_ring(piece.way.tags) for piece in pieces)

    if nodes := sorted(filter(is_plain, signalled)):
        for i, j in sorted(KDTree([graph.places[node] for node in nodes]).query_pairs(WIDEST_MEDIAN)):
            if _face_across_median(graph, nodes[i], nodes[j]):
                yield nodes[i], nodes[j]


def _face_across_median(graph: Graph, one: int, other: int) -> bool:
    """Whether two nodes lie side by side on the opposite carriageways of one street."""
    across = arrival_heading([graph.places[one], graph.places[other]])

    def carriageways(node: int) -> list[tuple[str, float]]:
        arriving = [(arc, arc.pieces[-1], arc.arriving) for arc in graph.into[node]]
        leaving = [(arc, arc.pieces[0], arc.leaving) for arc in graph.out_of[node]]
        return [
            (piece.name or piece.way.kind, heading)
            for arc, piece, heading in arriving + leaving
            if not arc.twin and {arc.start, arc.end} != {one, other} and 25 < abs(turn_angle(across, heading)) < 155
        ]

    return any(a[0] == b[0] and is_oncoming(a[1], b[1]) for a, b in product(carriageways(one), carriageways(other)))
