"""A model's streets as a SUMO network, with the lanes that combsig's own simulation uses. netconvert builds it.

A link is one edge, or several where bays open. A zone's connector is left out, so that its trips start or end on the
road, unless a signal or a give-way line holds them up: then it is a short *stub*. A roundabout of one node gets a ring.
"""

import math
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import igraph
import numpy as np
import shapely

from combsig.arrays import Flags, Floats, Ints, starts
from combsig.formats.sumo import shapes
from combsig.formats.sumo.drivers import Drivers, vehicle_classes
from combsig.formats.sumo.files import NOT_IN_XML, Names
from combsig.formats.sumo.network import read_network
from combsig.formats.sumo.running import Watch, call, write_xml
from combsig.junctions.capacity import MINOR_NEARSIDE
from combsig.model.labels import split_list
from combsig.model.schema import road_class
from combsig.network.streets import AHEAD_WITHIN, U_TURN_FROM
from combsig.simulation.roads import TOWN_SPEED, lane_bays, link_lengths
from combsig.simulation.vehicles import Journeys
from combsig.simulation.ways import Ways, lanes_used

SHORTEST_M = 8.0  # of an edge: it holds one car
_STUB_M = 60.0
_BAYS_APART_M = 15.0  # bays that are nearer than this in length open together
_FLARE_M = 80.0  # an exit keeps the lanes of the widest turn into it for so far
_NO_ROOM_TO_WEAVE_M = 60.0
_AS_THE_MEAN = 0.05  # traffic that goes straight on is not slowed for a saturation flow this near the drivers' own
_SLOWEST, _FASTEST = 2.0, 45.0  # m/s
_JUNCTION_M = 50.0  # a link's time may take in this much more than its length
_RING_RADIUS_M, _RING_LANE_M, _RING_SPEED = 12.0, 5.0, 8.0
_MINOR, _MAJOR, _RING = 1, 20, 30  # priorities of edges; a road's class ranks between the first two


class Joint(NamedTuple):
    """A connection from lane to lane. `way` is -1 within a link or a ring."""

    start: str
    end: str
    from_lane: int
    to_lane: int
    way: int = -1


@dataclass
class _Ring:
    """A roundabout's arms in the order of travel, each with its node and the edge that leads on to the next."""

    radius: float
    lanes: int
    bearings: list[float]
    nodes: list[str] = field(default_factory=list)
    edges: list[str] = field(default_factory=list)

    def arm(self, bearing: float) -> int:
        return int(np.argmin([shapes.apart(bearing, arm) for arm in self.bearings]))


class SumoRoads:
    """The network for some sets of journeys. `edges_of[link]` are a link's edges in order, if it is built.

    `signalled[signal]` are the ways that a signal controls, in the order of the letters of its states.
    """

    def __init__(self, ways: Ways, journeys: Sequence[Journeys]) -> None:
        self.ways, self._streets, self._classes = ways, ways.network.streets, vehicle_classes(ways.network.model)
        streets = self._streets
        self.flow: Floats = np.mean([each.way_flows(ways) for each in journeys], axis=0)
        self._low, self._high, headway = lanes_used(ways, self.flow)
        self._points, self._lines, self._projection = shapes.drawn_in_metres(streets)
        self._gives_way = ways.of_movement("last_conflict") > ways.of_movement("first_conflict")
        self._built, entries, exits = self._links_to_build(journeys)
        self.speed, self._length = self._speeds_and_lengths(entries | exits)
        self.sequel, self.drivers, self._turning_speed = self._sequels(), *self._fit_drivers(headway)
        wanted = (self.flow > 0) | ((np.abs(ways.angle) < U_TURN_FROM) & ~ways.on_connector & ~ways.leaves_road)
        wanted[self.sequel[self.sequel >= 0]] = True
        self._turns = np.flatnonzero(wanted & (ways.exit >= 0) & self._built[ways.link] & self._built[ways.exit])

        self._node_names, self._edge_names = Names(), Names()
        self._nodes: dict[str, dict[str, Any]] = {}
        self._edges: dict[str, dict[str, Any]] = {}
        self._joints: list[Joint] = []
        self.edges_of: dict[int, list[str]] = {}
        self._node_of = [self._node_names.new(name) for name in streets.node_ids]
        self._ends = {
            link: [self._node_of[streets.tail[link]], self._node_of[streets.head[link]]]
            for link in np.flatnonzero(self._built).tolist()
        }
        self._name_signals()
        self._draw_stubs(entries, exits)
        self._rings = self._draw_rings()
        self._add_links()
        self._add_turns()
        self._set_controls()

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
        """Those, and the speed that gives each turn at a signal its saturation flow; NaN leaves it to the turn's radius."""
        ways = self.ways
        fastest, turning = np.minimum(self.speed[ways.link], self.speed[ways.exit]), np.abs(ways.angle) > AHEAD_WITHIN
        ahead = ways.signalled & ~turning & ~ways.leaves_road & (self.flow > 0)
        drivers = Drivers(ways.network.model, headway[ahead], fastest[ahead], self.flow[ahead])
        speed = np.minimum(drivers.speeds_for(headway * np.where(turning, 1, 1 - _AS_THE_MEAN)), fastest)
        return drivers, np.where(ways.signalled, speed, np.nan)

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

    def _name_signals(self) -> None:
        """A turn that no stage holds is always green, but SUMO must know of it."""
        streets, names = self._streets, Names()
        signal = self.ways.network.signals.at_node[streets.head[self.ways.link]]
        self.signalled: dict[str, list[int]] = {}
        self._signal_at: dict[int, str] = {}
        named: dict[int, str] = {}
        for way in self._turns[signal[self._turns] >= 0].tolist():
            node = int(streets.head[self.ways.link[way]])
            if signal[way] not in named:
                named[signal[way]] = names.new(streets.nodes("controller")[node] or streets.node_ids[node])
            self._signal_at[node] = named[signal[way]]
            self.signalled.setdefault(named[signal[way]], []).append(way)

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
                far[zone, node] = self._add_node(f"{self._node_of[zone]}_{self._node_of[node]}", point), point
            self._ends[link][not inward], point = far[zone, node]
            self._lines[link] = shapely.LineString([point, self._points[node]][:: 1 if inward else -1])

    def _draw_rings(self) -> dict[int, _Ring]:
        streets, rings = self._streets, {}
        lone = streets.nodes("control") == "roundabout"
        lone[streets.head[streets.links("kind") == "roundabout"]] = False
        onward = -1 if streets.model.settings.driving_side == "left" else 1
        for node, bearings in self._bearings_at(k for k in self._ends if lone[[streets.tail[k], streets.head[k]]].any()).items():
            if not lone[node] or len(arms := shapes.arms_of(bearings)[::onward]) < 2:
                continue
            lanes, centre = round(streets.nodes("circulating_lanes")[node]), self._points[node]
            ring = rings[node] = _Ring(_RING_RADIUS_M + _RING_LANE_M * lanes, lanes, arms)
            name = f"{self._node_of[node]}_ring"
            ring.nodes = [self._add_node(name, shapes.towards(centre, arm, ring.radius)) for arm in arms]
            for at, arm in enumerate(arms):
                after = (at + 1) % len(arms)
                line = shapes.arc(centre, ring.radius, arm, onward * (onward * (arms[after] - arm) % math.tau))
                keys = {"numLanes": lanes, "speed": _RING_SPEED, "priority": _RING, "spreadType": "center"}
                keys |= {"from": ring.nodes[at], "to": ring.nodes[after], "shape": shapes.stretch(line, 0, 1)}
                ring.edges.append(self._add_edge(name, keys))
            for one, other in pairwise([*ring.edges, ring.edges[0]]):
                self._joints += [Joint(one, other, lane, lane) for lane in range(lanes)]
        return rings

    def _add_node(self, name: str, point: Floats) -> str:
        self._nodes[name := self._node_names.new(name)] = {"x": point[0], "y": point[1], "type": "priority"}
        return name

    def _add_edge(self, name: str, keys: dict[str, Any]) -> str:
        self._edges[name := self._edge_names.new(name)] = keys
        return name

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
        pairs = {(start, end) for start, end in self._ends.values()}
        ids, seen = streets.model.links["link_id"].to_numpy()[streets.link_row], set()
        for link in sorted(self._ends, key=streets.link_row.__getitem__):
            kind, barred = streets.links("kind")[link], split_list(streets.links("barred")[link])
            rank = _MINOR if kind == "connector" else _MINOR + road_class(kind).rank
            if streets.nodes("control")[streets.head[link]] in ("priority", "roundabout"):
                rank = _MAJOR if major[link] else _MINOR
            keys = {
                "name": NOT_IN_XML.sub(" ", streets.links("name")[link]),
                "speed": self.speed[link],
                "priority": _RING if kind == "roundabout" else rank,
                "spreadType": "right" if tuple(self._ends[link][::-1]) in pairs else "center",
                "disallow": " ".join({self._classes[name]: 0 for name in barred if name in self._classes}),
            }
            self._add_link(link, "-" * (ids[link] in seen) + str(ids[link]), keys, bay[first[link] : first[link + 1]], fed[link])
            seen.add(ids[link])

    def _add_link(self, link: int, name: str, keys: dict[str, Any], bay: Floats, fed: int) -> None:
        length, (line, (start, head)) = max(self._length[link], SHORTEST_M), self._between_rings(link)
        parts = _stretches(length, bay, fed, is_loop=start == head)
        self.edges_of[link], before, share = [], np.empty(0), 0.0
        for at, (metres, lanes) in enumerate(parts, 1):
            points = shapes.stretch(line, share, share := min(share + metres / length, 1))
            end = head if at == len(parts) else self._add_node(f"{name}_{at}", points[-1])
            own = {"from": start, "to": end, "numLanes": len(lanes), "shape": points, "length": metres}
            edge = self._add_edge(name if at == len(parts) else f"{name}.{at}", keys | own)
            if len(before) > len(lanes):
                self._nodes[start]["type"] = "zipper"
                self._fan(self.edges_of[link][-1], edge, range(len(before)), -1)
            for to_lane, lane in enumerate(lanes if 0 < len(before) <= len(lanes) else ()):
                self._joints.append(Joint(self.edges_of[link][-1], edge, int(np.abs(before - lane).argmin()), to_lane))
            self.edges_of[link].append(edge)
            start, before = end, lanes

    def _between_rings(self, link: int) -> tuple[shapely.LineString, list[str]]:
        """A link's line and its ends, which stop at the rings of roundabouts."""
        line, ends = self._lines[link], list(self._ends[link])
        for at_end, node in enumerate((self._streets.tail[link], self._streets.head[link])):
            if node in self._rings and ends[at_end] == self._node_of[node]:
                ring, arm = self._rings[node], self._arm(link, node, at_end=bool(at_end))
                ends[at_end], inward = ring.nodes[arm], line if at_end else line.reverse()
                kept = shapes.stretch(inward, 0, max(1 - 2 * ring.radius / max(line.length, 1e-9), 0.01))
                points = [*kept, shapes.towards(self._points[node], ring.bearings[arm], ring.radius)]
                line = shapely.LineString(points if at_end else points[::-1])
        return line, ends

    def _arm(self, link: int, node: int, *, at_end: bool) -> int:
        return self._rings[node].arm(shapes.bearing(self._lines[link], at_end=at_end))

    def round_the_ring(self, way: int) -> list[str]:
        """The edges that a turn takes between its two links."""
        link, onward = int(self.ways.link[way]), int(self.ways.exit[way])
        if (node := int(self._streets.head[link])) not in self._rings or not {link, onward} <= self.edges_of.keys():
            return []
        edges, on, off = self._rings[node].edges, self._arm(link, node, at_end=True), self._arm(onward, node, at_end=False)
        return [edges[(on + step) % len(edges)] for step in range((off - on - 1) % len(edges) + 1)]

    def _add_turns(self) -> None:
        for way in self._turns.tolist():
            start, end = self.edges_of[self.ways.link[way]][-1], self.edges_of[self.ways.exit[way]][0]
            lanes, angle = range(self._low[way], self._high[way]), self.ways.angle[way]
            width = self._edges[end]["numLanes"]
            if ring := self.round_the_ring(way):
                self._fan(start, ring[0], lanes, -1)
                self._fan(ring[-1], end, range(self._edges[ring[-1]]["numLanes"]), -1)
            elif width <= len(lanes) or abs(angle) <= AHEAD_WITHIN or self._edges[end]["length"] < _NO_ROOM_TO_WEAVE_M:
                self._fan(start, end, lanes, way)
            else:  # it keeps to its own side of the exit
                side = width - len(lanes) if angle > 0 else 0
                self._joints += [Joint(start, end, lane, side + at, way) for at, lane in enumerate(lanes)]
        self._joints = list(dict.fromkeys(self._joints))

    def _fan(self, start: str, end: str, lanes: range, way: int) -> None:
        """Join some lanes to all those of the next edge."""
        width = self._edges[end]["numLanes"]
        count = max(width, len(lanes))
        self._joints += [Joint(start, end, lanes[at * len(lanes) // count], at * width // count, way) for at in range(count)]

    def _set_controls(self) -> None:
        import os

        control, used = self._streets.nodes("control"), {keys[end] for keys in self._edges.values() for end in ("from", "to")}
        for node, name in enumerate(self._node_of):
            if name not in used:
                continue
            keys = {"type": "priority" if control[node] else "unregulated", "rightOfWay": "edgePriority"}
            if node in self._signal_at:
                keys = {"type": "traffic_light", "tl": self._signal_at[node]}
            self._nodes[name] = {"x": self._points[node, 0], "y": self._points[node, 1], **keys}

    def build(self, programs: Element, path: Path, watch: Watch | None = None) -> None:
        """Write the .net.xml. Who waits where in a junction follows from the `programs`.

        It is built twice. A link is measured from node to node, and the first network tells how much of it the junction
        at its end takes up, so that the time from stop line to stop line stays the model's.
        """
        with tempfile.TemporaryDirectory(prefix="combsig-sumo-") as scratch:
            folder = Path(scratch)
            built = self._convert(programs, folder, {}, watch)
            self._convert(programs, folder, self._crossings(built), watch)
            shutil.copyfile(built, path)

    def _crossings(self, built: Path) -> dict[str, float]:
        """For each edge, the metres across the junction at its end, by the way that most of its traffic goes."""
        flow = {(joint.start, joint.end): self.flow[joint.way] for joint in self._joints if joint.way >= 0}
        connections = sorted(read_network(built).connections, key=lambda c: flow.get((c.from_edge, c.to_edge), 0))
        return {each.from_edge: sum(lane.length for lane in each.inside) for each in connections}

    def _convert(self, programs: Element, folder: Path, crossing: dict[str, float], watch: Watch | None) -> Path:
        nodes, edges, joints, signals = (Element(tag) for tag in ("nodes", "edges", "connections", "tlLogics"))
        if self._projection:
            box = ",".join(f"{edge:.2f}" for edge in shapely.total_bounds(self._lines))
            keys = {"netOffset": "0,0", "convBoundary": box, "origBoundary": box, "projParameter": self._projection}
            SubElement(nodes, "location", keys)
        nodes.extend(Element("node", _texts({"id": name} | keys)) for name, keys in self._nodes.items())
        for name, own in self._edges.items():
            cut = {"length": max(own["length"] - crossing.get(name, 0), SHORTEST_M)} if "length" in own else {}
            SubElement(edges, "edge", _texts({"id": name} | own | cut))
        edges.extend(Element("roundabout", edges=" ".join(ring)) for ring in self._roundabouts())
        index = {way: (signal, at) for signal, ways in self.signalled.items() for at, way in enumerate(ways)}
        signals.extend(programs)
        for joint in self._joints:
            keys = _texts({"from": joint.start, "to": joint.end, "fromLane": joint.from_lane, "toLane": joint.to_lane})
            speed = self._turning_speed[joint.way] if joint.way >= 0 else math.nan
            SubElement(joints, "connection", keys | ({} if math.isnan(speed) else {"speed": f"{speed:.2f}"}))
            if joint.way in index:
                SubElement(signals, "connection", keys, tl=index[joint.way][0], linkIndex=str(index[joint.way][1]))
        joined = {joint.start for joint in self._joints}  # netconvert would guess the turns of the others
        joints.extend(Element("connection", {"from": name}) for name in self._edges if name not in joined)
        flags: list[object] = ["--no-turnarounds", "--roundabouts.guess", "false", "-o", "built.net.xml"]
        flags += ["--lefthand", self._streets.model.settings.driving_side == "left", "--output.street-names"]
        for option, root in {"node": nodes, "edge": edges, "connection": joints, "tllogic": signals}.items():
            write_xml(root, folder / f"{option}s.xml")
            flags += [f"--{option}-files", f"{option}s.xml"]
        import os
        flags += os.environ.get("NC", "").split()
        call("netconvert", flags, folder, watch=watch)
        return folder / "built.net.xml"

    def _roundabouts(self) -> list[list[str]]:
        """The edges of each ring that is closed."""
        names = [name for name, keys in self._edges.items() if keys["priority"] == _RING]
        graph = igraph.Graph.TupleList([(self._edges[n]["from"], self._edges[n]["to"]) for n in names], directed=True)
        part, rings = graph.connected_components("strong").membership, defaultdict(list)
        for name, (start, end) in zip(names, graph.get_edgelist(), strict=True):
            if part[start] == part[end]:
                rings[part[start]].append(name)
        return list(rings.values())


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


def _texts(keys: dict[str, Any]) -> dict[str, str]:
    def text(value: Any) -> str:
        return shapes.as_text(value) if isinstance(value, list) else f"{value:.2f}" if isinstance(value, float) else str(value)

    return {name: written for name, value in keys.items() if (written := text(value))}
