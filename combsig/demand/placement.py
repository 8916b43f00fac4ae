"""Where zones go on the roads, and which nodes their connectors join."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import fclusterdata
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from combsig.arrays import Flags, Floats, Ints
from combsig.model.geometry import in_metres, on_earth
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.schema import MAIN_ROADS, MINOR_ROADS
from combsig.network.layout import LINK, build_network
from combsig.network.reach import Reach

MOTORWAYS = ("motorway", "freeway", "interstate", "expressway", "ramp")  # words in a link's kind
MOTORWAY_SPEED = 95.0  # km/h: tells a motorway where the kinds are another tool's codes

# How fit a node is to take a connector.
FREE, GIVE_WAY, SIGNAL, UNFIT = range(4)


MAX_ZONES = 120
ZONES_PER_ROOT_KM = 2.5  # of street, counting both directions
MAX_CONNECTORS = 4
GATEWAY_WIDTH = 120.0  # m within which the ends of roads, such as two carriageways, make one gateway
EDGE_MARGIN = 0.2  # of the network's width: main roads that end this near its outline were cut there
GATEWAY_SETBACK = 25.0  # m beyond the road's end at which its zone is drawn


class RoadMap:
    """Nodes and links are numbered by their rows in the model. `xy` is in metres."""

    def __init__(self, model: Model) -> None:
        self.model = model
        links, nodes = model.links, model.nodes
        self.tail, self.head = (match(links[end], nodes["node_id"]) for end in ("from_node", "to_node"))
        self.scale = _metres_per_unit(model)
        self.xy: Floats = np.column_stack([nodes.geometry.x, nodes.geometry.y]) * self.scale
        drawn = np.hypot(*(self.xy[self.head] - self.xy[self.tail]).T)
        self.length: Floats = np.nan_to_num(np.where(links["length"].notna(), links["length"], drawn))
        self.capacity: Floats = links["capacity"].to_numpy(float)
        kind = links["kind"].str.casefold()
        is_known = kind.str.startswith(MAIN_ROADS + MINOR_ROADS).to_numpy(bool)
        is_fast = self.length > MOTORWAY_SPEED * 1000 / 60 * links["fftime"].to_numpy(float)
        self.is_road: Flags = (kind != "connector").to_numpy(bool)
        is_motorway = kind.str.contains("|".join(MOTORWAYS)).to_numpy(bool) | (is_fast & ~is_known)
        self.is_street: Flags = self.is_road & ~is_motorway
        is_wide = self.capacity > np.median(self.capacity[self.is_road]) if self.is_road.any() else False
        self.is_main: Flags = self.is_street & np.where(is_known, kind.isin(MAIN_ROADS), is_wide)

    def touching(self, links: Flags) -> Flags:
        """The nodes at either end of these links."""
        return np.bincount(np.r_[self.tail[links], self.head[links]], minlength=len(self.xy)) > 0

    def fitness(self) -> Ints:
        nodes = self.model.nodes
        is_clear = self.touching(self.is_street) & ~self.touching(self.is_road & ~self.is_street)
        is_clear &= nodes["through"].to_numpy() & ~self.touching((self.model.links["kind"] == "roundabout").to_numpy())
        return np.select([~is_clear, nodes["control"] == "signal", nodes["control"] != ""], [UNFIT, SIGNAL, GIVE_WAY])

    def reach(self) -> tuple[Flags, Flags]:
        """The nodes from which traffic can get to the main network, and those that it can get to from there."""
        network = build_network(self.model)
        graph, reach = network.graph, Reach(network)
        edges = np.flatnonzero(graph.legs[:, LINK] >= 0)
        rows = network.streets.link_row[graph.legs[edges, LINK]]
        sends, receives = np.zeros((2, len(self.xy)), bool)
        sends[self.tail[rows[reach.to_main[graph.head[edges]]]]] = True
        receives[self.head[rows[reach.from_main[graph.tail[edges]]]]] = True
        return sends, receives

    def street_points(self, among: Flags) -> tuple[Floats, Floats]:
        """The places of some nodes, and the metres of street at each, counting both directions."""
        ends, half = np.r_[self.tail, self.head], np.tile(self.length * self.is_street / 2, 2)
        return self.xy[among], np.bincount(ends, half, len(self.xy))[among].astype(float)

    def in_id_order(self, flags: Flags) -> Ints:
        """The flagged nodes, in an order that does not depend on that of the rows."""
        order = np.argsort(pd.factorize(self.model.nodes["node_id"], sort=True)[0])
        return np.asarray(order[flags[order]])


def _metres_per_unit(model: Model) -> Floats:
    """The ground length of a unit of x and of y, at the middle of the network."""
    if not model.has_geometry:
        return np.ones(2)
    if not on_earth(model.crs):
        ratios = (model.links["length"] / shapely.length(model.links.geometry.to_numpy())).to_numpy(float)
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        return np.full(2, np.median(ratios) if len(ratios) else 1.0)
    step = 0.001
    middle = model.nodes.total_bounds.reshape(2, 2).mean(axis=0)
    here, east, north = in_metres(middle + step * np.array([[0, 0], [1, 0], [0, 1]]), model.crs)
    return np.asarray(np.linalg.norm([east - here, north - here], axis=1) / step)


@dataclass(frozen=True)
class Zone:
    """A place in metres, the nodes at which its trips join and leave the roads, and its size by their measure."""

    xy: Floats
    entries: Ints
    exits: Ints
    street_length: float = 0.0
    is_gateway: bool = False


class Zoning:
    """Places zones only on the network's main part, so that each can reach every other."""

    def __init__(self, roads: RoadMap) -> None:
        self.roads, self.fitness = roads, roads.fitness()
        self.sends, self.receives = roads.reach()
        self.connected = self.sends & self.receives & (self.fitness <= SIGNAL)
        away_from_signals = self.connected & (self.fitness <= GIVE_WAY)
        self.usable = roads.in_id_order(away_from_signals if away_from_signals.sum() > 1 else self.connected)

    def automatic(self, count: int | None) -> list[Zone]:
        """Compact zones of nearby streets."""
        if len(self.usable) < 2:
            return []
        places, lengths = self.roads.street_points(self.connected)
        count = count or int(np.clip(ZONES_PER_ROOT_KM * np.sqrt(lengths.sum() / 1000), 4, MAX_ZONES))
        centres, members = _clusters(self.roads.xy[self.usable], count)
        sizes = np.bincount(KDTree(centres).query(places)[1], lengths, len(centres))
        return [self._zone(xy, self.usable[own], size) for xy, own, size in zip(centres, members, sizes, strict=True)]

    def from_shapes(self, shapes: list[BaseGeometry]) -> list[Zone | None]:
        """A zone for each polygon or point, in metres; None for a shape that lies away from the roads."""
        if not len(self.usable):
            return [None] * len(shapes)
        usable, (places, lengths) = self.roads.xy[self.usable], self.roads.street_points(self.connected)
        centres = shapely.get_coordinates(shapely.point_on_surface(shapes))
        nearest_shape = KDTree(centres).query(places)[1]
        outline = _outline(self.roads)
        zones: list[Zone | None] = []
        for i, (shape, centre) in enumerate(zip(shapes, centres, strict=True)):
            inside = shapely.intersects_xy(shape, *usable.T)
            size = lengths[shapely.intersects_xy(shape, *places.T) if shape.area else nearest_shape == i].sum()
            if inside.any() and shape.area:
                middle = usable[inside].mean(axis=0)
                zones.append(
                    self._zone(middle if shapely.contains_xy(shape, *middle) else centre, self.usable[inside], size)
                )
            elif outline.distance(shape) <= EDGE_MARGIN * np.sqrt(outline.area):
                zones.append(self._zone(centre, self._nearest(self.usable, centre), size))
            else:
                zones.append(None)
        return zones

    def gateways(self) -> list[Zone]:
        """Zones for the world outside, where main roads other than motorways run off the edge."""
        outline = _outline(self.roads)
        ends = self.roads.in_id_order(_road_ends(self.roads) & self.roads.touching(self.roads.is_main))
        ends = ends[(self.sends | self.receives)[ends] & (self.fitness[ends] <= GIVE_WAY)]
        ends = ends[
            outline.boundary.distance(shapely.points(self.roads.xy[ends])) <= EDGE_MARGIN * np.sqrt(outline.area)
        ]
        if not len(self.usable):
            return []
        return [
            self._gateway(nodes, self._or_nearest(nodes, self.sends), self._or_nearest(nodes, self.receives))
            for nodes in self._side_by_side(ends)
        ]

    def all_road_ends(self) -> list[Zone]:
        """Zones at the end of every road, for a network too small to drive round, such as one junction."""
        ends = self.roads.in_id_order(_road_ends(self.roads) & (self.fitness <= GIVE_WAY))
        return [
            self._gateway(nodes, nodes[np.isin(nodes, self.roads.tail)], nodes[np.isin(nodes, self.roads.head)])
            for nodes in self._side_by_side(ends)
        ]

    def _zone(self, xy: Floats, nodes: Ints, size: float) -> Zone:
        """Spread the connectors over the fittest of the nodes."""
        nodes = nodes[self.fitness[nodes] == self.fitness[nodes].min()]
        places = self.roads.xy[nodes]
        spots = _clusters(places, min(MAX_CONNECTORS, (len(nodes) + 1) // 2))[0]
        chosen = nodes[np.unique(KDTree(places).query(spots)[1])]
        return Zone(xy, chosen, chosen, size)

    def _gateway(self, nodes: Ints, entries: Ints, exits: Ints) -> Zone:
        xy = self.roads.xy[nodes].mean(axis=0)
        outwards = xy - np.nanmean(self.roads.xy, axis=0)
        return Zone(xy + GATEWAY_SETBACK * outwards / (np.hypot(*outwards) or 1), entries, exits, is_gateway=True)

    def _or_nearest(self, nodes: Ints, able: Flags) -> Ints:
        """A one-way street gives a gateway only one direction, so the other joins the nearest node that will do."""
        if able[nodes].any():
            return nodes[able[nodes]]
        others = np.r_[self.usable, self.roads.in_id_order(able & (self.fitness <= GIVE_WAY))]
        return self._nearest(others, self.roads.xy[nodes[0]])

    def _nearest(self, nodes: Ints, xy: Floats) -> Ints:
        return nodes[np.hypot(*(self.roads.xy[nodes] - xy).T).argmin(keepdims=True)]  # type: ignore[no-any-return]

    def _side_by_side(self, ends: Ints) -> list[Ints]:
        if len(ends) < 2:
            return [ends] * len(ends)
        width = min(GATEWAY_WIDTH, EDGE_MARGIN * np.sqrt(_outline(self.roads).area))
        group = fclusterdata(self.roads.xy[ends], width, "distance", method="complete")
        return [ends[group == label] for label in pd.unique(group)]


def _clusters(places: Floats, count: int) -> tuple[Floats, list[Flags]]:
    """The centres of up to `count` compact groups of places, from north to south, and the members of each."""
    count = min(count, len(np.unique(places, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # of a group that ends empty, which is dropped
        centres, group = kmeans2(places, count, iter=20, minit="++", seed=0)
    labels = sorted(set(group), key=lambda label: -centres[label, 1])
    return centres[labels], [group == label for label in labels]


def _outline(roads: RoadMap) -> BaseGeometry:
    return shapely.MultiPoint(roads.xy[roads.touching(roads.is_road)]).convex_hull.buffer(1)


def _road_ends(roads: RoadMap) -> Flags:
    """Nodes whose links all lie to one side: a dead end, or the point at which two carriageways meet."""
    here, there = np.r_[roads.tail, roads.head], np.r_[roads.head, roads.tail]
    use = np.tile(roads.is_road & (roads.tail != roads.head), 2)
    here, there = here[use], there[use]
    step = roads.xy[there] - roads.xy[here]
    unit = step / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
    pull = np.hypot(*(np.bincount(here, axis, len(roads.xy)) for axis in unit.T))
    return np.asarray(pull > 0.95 * np.bincount(here, minlength=len(roads.xy)))
