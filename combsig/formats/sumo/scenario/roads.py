"""A model's streets as a SUMO network, with the lanes that combsig's own simulation uses. netconvert builds it.

A link is one edge, or several where bays open. A zone's connector is left out, so that its trips start or end on the
road, unless a signal or a give-way line holds them up: then it is a short *stub*. A roundabout of one node gets a ring.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from combsig.arrays import Flags, Floats, Ints, starts
from combsig.formats.sumo.files import NOT_IN_XML, Names
from combsig.formats.sumo.scenario import shapes
from combsig.formats.sumo.scenario.drivers import Drivers, vehicle_classes
from combsig.formats.sumo.scenario.plain import ON_RING, SHORTEST_M, Crossing, PlainNetwork
from combsig.formats.sumo.scenario.rings import Ring
from combsig.junctions.capacity import MINOR_NEARSIDE
from combsig.model.labels import split_list
from combsig.model.schema import road_class
from combsig.network.streets import AHEAD_WITHIN, U_TURN_FROM
from combsig.simulation.roads import TOWN_SPEED, lane_bays, link_lengths
from combsig.simulation.vehicles import Journeys
from combsig.simulation.ways import Ways, lanes_used

_STUB_M = 60.0
_BAYS_APART_M = 15.0  # bays that are nearer than this in length open together
_FLARE_M = 80.0  # an exit keeps the lanes of the widest turn into it for so far
_ROOM_TO_WEAVE_M = 60.0  # a turn into a shorter link may take any of its lanes
_JUNCTION_M = 50.0  # a link's time may take in this much more than its length
_SLOWEST, _FASTEST = 2.0, 45.0  # m/s
_AS_THE_MEAN = 0.05  # traffic that goes straight on is not slowed for a saturation flow this near the drivers' own
_NODE_TYPES = {"": "unregulated", "all_way_stop": "allway_stop"}
_MINOR, _MAJOR = 1, 20  # priorities of edges; a road's class ranks between them


class SumoRoads:
    """The network for some sets of journeys. `edges_of[link]` are a link's edges in order, if it is built.

    `signalled[signal]` are the ways that a signal controls, in the order of the letters of its states.
    """

    def __init__(self, ways: Ways, journeys: Sequence[Journeys]) -> None:
        self.ways, self._streets, streets = ways, ways.network.streets, ways.network.streets
        self.flow: Floats = np.mean([each.way_flows(ways) for each in journeys], axis=0)
        self._low, self._high, headway = lanes_used(ways, self.flow)
        self._points, self._lines, projection = shapes.drawn_in_metres(streets, link_lengths(ways))
        self._gives_way = ways.of_movement("last_conflict") > ways.of_movement("first_conflict")
        self._built, entries, exits = self._links_to_build(journeys)
        self._speed, self._length = self._speeds_and_lengths(entries | exits)
        self.drivers, self._turning_speed = self._fit_drivers(headway)
        self.sequel = self._sequels()
        wanted = (self.flow > 0) | ((np.abs(ways.angle) < U_TURN_FROM) & ~ways.on_connector & ~ways.leaves_road)
        wanted[self.sequel[self.sequel >= 0]] = True
        self._turns = np.flatnonzero(wanted & (ways.exit >= 0) & self._built[ways.link] & self._built[ways.exit])

        self._left_hand = streets.model.settings.driving_side == "left"
        self.plain = PlainNetwork(projection, left_hand=self._left_hand)
        self._node_of = [self.plain.node_names.new(name) for name in streets.node_ids]
        self._ends = {
            link: [self._node_of[streets.tail[link]], self._node_of[streets.head[link]]]
            for link in np.flatnonzero(self._built).tolist()
        }
        self.edges_of: dict[int, list[str]] = {}
        self.signalled: dict[str, list[int]] = {}
        self._draw_stubs(entries, exits)
        self._rings = self._draw_rings()
        self._add_links()
        self._add_junctions()
        self._add_turns()

    def _links_to_build(self, journeys: Sequence[Journeys]) -> tuple[Flags, Flags, Flags]:
        """Those, and the ones among them that are stubs into the roads and out of them."""
        ways, links = self.ways, len(self._streets.tail)
        road, held = self._streets.links("kind") != "connector", ways.signalled | self._gives_way
        entries, exits = np.zeros(links, bool), np.zeros(links, bool)
        for each in journeys:
            link, first, last = ways.link[each.ways], each.start[:-1], each.start[1:] - 1
            within = np.ones(len(link), bool)
            within[first] = within[last] = False
            road[link[within]] = road[link[first[first == last]]] = True
            first, last = first[first < last], last[first < last]
            roadless = (last - first == 1) & ways.on_connector[each.ways[first]] & ways.on_connector[each.ways[last]]
            entries[link[first[held[each.ways[first]] | roadless]]] = True
            exits[link[last[held[each.ways[last - 1]] | roadless]]] = True
        road |= (entries & exits) | (self._streets.links("background") > 0)
        return road | entries | exits, entries & ~road, exits & ~road

    def _speeds_and_lengths(self, stub: Flags) -> tuple[Floats, Floats]:
        """Each link's speed, and the distance that takes its free-flow time at that speed."""
        length, seconds = link_lengths(self.ways), 60 * self._streets.links("fftime")
        speed = np.divide(length, seconds, out=np.full(len(length), TOWN_SPEED), where=seconds > 0)
        limit = self._streets.links("speed") / 3.6
        speed = np.where(np.abs(limit * seconds - length) <= _JUNCTION_M, limit, speed)
        speed = np.where(stub, TOWN_SPEED, speed.clip(_SLOWEST, _FASTEST))
        return speed, np.where(stub, _STUB_M, np.where(seconds > 0, speed * seconds, length))

    def _fit_drivers(self, headway: Floats) -> tuple[Drivers, Floats]:
        """Those, and the speed across a junction that gives each turn its saturation flow."""
        ways = self.ways
        fastest, turning = np.minimum(self._speed[ways.link], self._speed[ways.exit]), np.abs(ways.angle) > AHEAD_WITHIN
        ahead = ways.signalled & ~turning & ~ways.leaves_road & (self.flow > 0)
        opposed = self.flow * (ways.signalled & self._gives_way)
        gap = np.average(ways.of_movement("critical_gap"), weights=opposed) if opposed.any() else np.inf
        drivers = Drivers(ways.network.model, headway[ahead], fastest[ahead], self.flow[ahead], float(gap))
        return drivers, np.minimum(drivers.speeds_for(headway * np.where(turning, 1, 1 - _AS_THE_MEAN)), fastest)

    def _sequels(self) -> Ints:
        """For each way that ends a trip at a signal, the turn that it waits with. SUMO ends a trip without waiting."""
        ways, sequel = self.ways, np.full(len(self.ways), -1)
        turns = np.flatnonzero(ways.signalled & (ways.exit >= 0) & self._built[ways.exit])
        turns = turns[np.argsort(-np.abs(ways.angle[turns]) - 360 * ways.leaves_road[turns], kind="stable")]
        straightest = dict(zip(ways.movement[turns].tolist(), turns.tolist(), strict=True))
        for way in np.flatnonzero(ways.signalled & (ways.exit < 0)):
            sequel[way] = straightest.get(int(ways.movement[way]), -1)
        ending = (self.flow > 0) | (self._streets.links("background") > 0)[ways.link]
        return np.where(ending, sequel, -1)

    def _bearings_at(self, links: Iterable[int]) -> dict[int, list[float]]:
        found = defaultdict(list)
        for link in links:
            for node, at_end in ((self._streets.tail[link], False), (self._streets.head[link], True)):
                if self._ends[link][at_end] == self._node_of[node]:
                    found[int(node)].append(shapes.bearing(self._lines[link], at_end=at_end))
        return found

    def _draw_stubs(self, entries: Flags, exits: Flags) -> None:
        """A connector's line may lie along a road, of which netconvert would make one huge junction."""
        streets, far = self._streets, {}
        taken = self._bearings_at(np.flatnonzero(self._built & ~entries & ~exits).tolist())
        for link in np.flatnonzero(entries | exits).tolist():
            inward = bool(entries[link])
            zone, node = (streets.tail[link], streets.head[link])[:: 1 if inward else -1]
            if (zone, node) not in far:
                angle = shapes.clear_bearing(shapes.bearing(self._lines[link], at_end=inward), taken[node])
                taken[node].append(angle)
                point = shapes.towards(self._points[node], angle, _STUB_M)
                far[zone, node] = self.plain.add_node(f"{self._node_of[zone]}_{self._node_of[node]}", point), point
            self._ends[link][not inward], point = far[zone, node]
            self._lines[link] = shapely.LineString([point, self._points[node]][:: 1 if inward else -1])

    def _draw_rings(self) -> dict[int, Ring]:
        streets, rings = self._streets, {}
        lone = streets.nodes("control") == "roundabout"
        lone[streets.head[streets.links("kind") == "roundabout"]] = False
        touching = np.flatnonzero(self._built & (lone[streets.tail] | lone[streets.head]))
        for node, bearings in self._bearings_at(touching.tolist()).items():
            if lone[node] and len(arms := shapes.arms_of(bearings)) > 1:
                name, lanes = f"{self._node_of[node]}_ring", round(streets.nodes("circulating_lanes")[node])
                rings[node] = Ring(self.plain, name, self._points[node], arms, lanes, clockwise=self._left_hand)
        return rings

    def _add_links(self) -> None:
        ways, streets = self.ways, self._streets
        width = np.zeros(len(streets.tail), np.int64)
        np.maximum.at(width, ways.link, self._high)
        first = starts(width)
        bay = lane_bays(ways, first[ways.link] + self._low, self._high - self._low, link_lengths(ways).repeat(width))
        # An approach is major if any of its traffic goes on without giving way.
        free = ~self._gives_way & (ways.of_movement("rank") < MINOR_NEARSIDE)
        major = np.isin(np.arange(len(width)), ways.link[self._turns[free[self._turns]]])
        fed = np.zeros(len(width), np.int64)
        busy = self._turns[(self.flow > 0)[self._turns] & ways.signalled[self._turns]]
        np.maximum.at(fed, ways.exit[busy], (self._high - self._low)[busy])
        classes = vehicle_classes(streets.model)
        pairs = {(start, end) for start, end in self._ends.values()}
        ids, seen = streets.model.links["link_id"].to_numpy()[streets.link_row], set()
        for link in sorted(self._ends, key=streets.link_row.__getitem__):
            kind, barred = streets.links("kind")[link], split_list(streets.links("barred")[link])
            rank = _MINOR if kind == "connector" else _MINOR + road_class(kind).rank
            if streets.nodes("control")[streets.head[link]] in ("priority", "roundabout"):
                rank = _MAJOR if major[link] else _MINOR
            keys = {
                "name": NOT_IN_XML.sub(" ", streets.links("name")[link]),
                "speed": self._speed[link],
                "priority": ON_RING if kind == "roundabout" else rank,
                "spreadType": "right" if tuple(self._ends[link][::-1]) in pairs else "center",
                "disallow": " ".join({classes[name]: 0 for name in barred if name in classes}),
            }
            self._add_link(
                link, "-" * (ids[link] in seen) + str(ids[link]), keys, bay[first[link] : first[link + 1]], fed[link]
            )
            seen.add(ids[link])

    def _add_link(self, link: int, name: str, keys: dict[str, Any], bay: Floats, fed: int) -> None:
        plain, line, ends = self.plain, self._lines[link], list(self._ends[link])
        for at_end, node in ((False, self._streets.tail[link]), (True, self._streets.head[link])):
            if node in self._rings and ends[at_end] == self._node_of[node]:
                line, ends[at_end] = self._rings[node].meets(line, at_end=at_end)
        length, start = max(self._length[link], SHORTEST_M), ends[0]
        parts = _stretches(length, bay, fed, is_loop=start == ends[1])
        edges, before, share = self.edges_of.setdefault(link, []), np.arange(0), 0.0
        for at, (metres, lanes) in enumerate(parts, 1):
            points = shapes.stretch(line, share, share := min(share + metres / length, 1))
            end = ends[1] if at == len(parts) else plain.add_node(f"{name}_{at}", points[-1])
            own = {"from": start, "to": end, "numLanes": len(lanes), "shape": points, "length": metres}
            edges.append(plain.add_edge(name if at == len(parts) else f"{name}_{at}", keys | own))
            if len(before) > len(lanes):
                plain.nodes[start]["type"] = "zipper"
                plain.fan(edges[-2], edges[-1])
            elif len(before):  # a bay opens from the lane beside it
                for to_lane, lane in enumerate(lanes):
                    plain.connect(edges[-2], edges[-1], int(np.abs(before - lane).argmin()), to_lane)
            start, before = end, lanes

    def _add_junctions(self) -> None:
        """Where the model has no control, nobody is held up. Made to give way there, its flows would jam."""
        streets, names, signals = self._streets, Names(), {}
        used = {keys[end] for keys in self.plain.edges.values() for end in ("from", "to")}
        for node, name in enumerate(self._node_of):
            if name in used:
                kind = _NODE_TYPES.get(streets.nodes("control")[node], "priority")
                x, y = self._points[node]
                self.plain.nodes[name] = {"x": x, "y": y, "type": kind, "rightOfWay": "edgePriority"}
        on_red = set(streets.head[self.ways.link[self.ways.of_movement("on_red") != 0]].tolist())
        for way in self._turns.tolist():
            node = streets.head[self.ways.link[way]]
            if (signal := self.ways.network.signals.at_node[node]) >= 0:
                if signal not in signals:
                    signals[signal] = names.new(streets.nodes("controller")[node] or streets.node_ids[node])
                self.plain.nodes[self._node_of[node]] |= {
                    "type": "traffic_light_right_on_red" if node in on_red else "traffic_light",
                    "tl": signals[signal],
                    "rightOfWay": "",
                }
                self.signalled.setdefault(signals[signal], []).append(way)

    def _add_turns(self) -> None:
        plain, ways = self.plain, self.ways
        letter = {way: (signal, at) for signal, own in self.signalled.items() for at, way in enumerate(own)}
        control = self._streets.nodes("control")[self._streets.head[ways.link]]
        # Where lanes merge or cross, netconvert gives one the right of way. All would queue in it, streets ahead.
        passes = np.isin(control, ("priority", "roundabout")) & ~self._gives_way & (self._high - self._low > 1)
        # Just before a stop line, a side road would find no room during the red, and no gap during the green.
        at_stop_line = np.isin(ways.exit, ways.link[ways.signalled]) & (self._length[ways.exit] < _ROOM_TO_WEAVE_M)
        noses_in = (control == "priority") & self._gives_way & at_stop_line & (ways.angle <= AHEAD_WITHIN)
        for way in self._turns.tolist():
            (start, end), lanes = self._joined_by(way), range(self._low[way], self._high[way])
            spare, angle = plain.edges[end]["numLanes"] - len(lanes), ways.angle[way]
            if ring := self.round_the_ring(way):
                plain.fan(start, ring[0], lanes)
                plain.fan(ring[-1], end)
                continue
            speed = float(self._turning_speed[way]) if ways.signalled[way] else None
            plain.crossings[start, end] = Crossing(
                self.flow[way], speed, *letter.get(way, ("", 0)), bool(passes[way]), bool(noses_in[way])
            )
            if spare <= 0 or abs(angle) <= AHEAD_WITHIN or plain.edges[end]["length"] < _ROOM_TO_WEAVE_M:
                plain.fan(start, end, lanes)
            else:  # it keeps to its own side of the exit
                for at, lane in enumerate(lanes):
                    plain.connect(start, end, lane, at + spare * (angle > 0))

    def _joined_by(self, way: int) -> tuple[str, str]:
        return self.edges_of[self.ways.link[way]][-1], self.edges_of[self.ways.exit[way]][0]

    def round_the_ring(self, way: int) -> list[str]:
        """The edges that a turn takes between its two links."""
        link, onward = int(self.ways.link[way]), int(self.ways.exit[way])
        ring = self._rings.get(int(self._streets.head[link]))
        is_driven = link in self.edges_of and onward in self.edges_of
        return ring.between(self._lines[link], self._lines[onward]) if ring and is_driven else []

    def twin_links(self) -> list[Any]:
        """The ids of the links that have the very line of another, and lead to a junction with a control."""
        streets, lines = self._streets, pd.Series(shapely.to_wkb(self._lines))
        twin = self._built & (streets.nodes("control")[streets.head] != "") & lines.duplicated().to_numpy()
        return list(streets.model.links["link_id"].iloc[streets.link_row[twin]].unique())


def _stretches(length: float, bay: Floats, fed: int, *, is_loop: bool) -> list[tuple[float, Ints]]:
    """A link's edges, as their lengths and the lanes that they have of those at the stop line.

    `bay` is the length of each lane that is one, and `fed` how many lanes may enter the link side by side.
    """
    lanes, opens = np.arange(len(bay)), [length]  # back from the stop line, the furthest first
    for metres in [] if np.isfinite(bay).all() else sorted(np.maximum(bay[np.isfinite(bay)], SHORTEST_M))[::-1]:
        if metres <= opens[-1] - _BAYS_APART_M:
            opens.append(metres)
    parts = [(far - near, lanes[~(bay <= near)] if near else lanes) for far, near in pairwise([*opens, 0])]
    (metres, first), flare = parts[0], min(_FLARE_M, parts[0][0] / 2)
    if is_loop or (fed > len(first) and flare >= _BAYS_APART_M):  # SUMO has no loops
        parts[:1] = [(flare, np.arange(fed) if fed > len(first) else first), (metres - flare, first)]
    return parts
