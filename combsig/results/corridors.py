"""A corridor's links in each direction, the turns that it makes at signals, and a result's main corridors."""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from combsig.arrays import Floats, Ints, find, join
from combsig.errors import Fault, InputError
from combsig.model.editing import find_rows
from combsig.model.labels import match
from combsig.results.places import find_junctions
from combsig.results.result import Result

# A corridor keeps to its street, where the quickest route might cut a corner.
TURNING_S = 30.0
OFF_THE_STREET = 3.0  # times as long, on another street than one that both ends are on
DETOUR = 1.5  # a way so many times longer than the way back has gone round the block
BESIDE_M, BESIDE_NAMESAKE_M = 30.0, 80.0  # how far off the other carriageway may lie
MOST_OF_IT = 0.95  # another carriageway may end a little short
MOST_CORRIDORS, MOST_SIGNALS = 3, 10
PLATOON_LASTS_S = 90.0  # signals farther apart are not one run
MINOR = 0.15  # of the first main corridor's traffic


class StopLine(NamedTuple):
    """Where a signal holds the corridor's traffic: at the end of link number `after` of its direction."""

    after: int
    node: Any
    signal: int  # the same for the nodes of one controller
    stage: str
    yields: str
    movement: str


class Direction(NamedTuple):
    """Rows of the links table in driving order, with any that lead into the first signal and out of the last.

    `places` and `seconds` have a value for the start of each link, and last for the end of the final one.
    """

    links: Ints
    places: Floats  # along the corridor, from its start
    seconds: Floats  # at the links' running times, with the turns' penalties
    stops: list[StopLine]
    covers: float  # so much of the corridor's length

    @property
    def signals(self) -> int:
        return len({stop.signal for stop in self.stops})

    def at_stops(self, values: Floats) -> Floats:
        """`places` or `seconds` at each stop line."""
        return values[[stop.after + 1 for stop in self.stops]]


class Corridor(NamedTuple):
    """Places are in metres if `measured`, and otherwise in seconds of free-flow time."""

    out: Direction
    back: Direction | None
    ends: tuple[Any, Any]
    streets: list[str]  # the longest stretch first
    length: float
    measured: bool

    @property
    def directions(self) -> list[Direction]:
        return [self.out] if self.back is None else [self.out, self.back]

    def remark(self) -> str:
        """A sentence if the way back is missing, or some of it."""
        if self.back is None:
            return "No road was found beside it for the way back."
        short = self.back.covers < MOST_OF_IT * self.length
        return "The way back keeps beside it only in part. Its longest such part is shown." * bool(short)


class CorridorFinder:
    """A result's links and turns by position. A node is its row of the model's nodes."""

    def __init__(self, result: Result) -> None:
        links, nodes = result.model.links, result.model.nodes
        self._result, self._ids = result, nodes["node_id"].tolist()
        self._tail, self._head = (match(links[end], nodes["node_id"]) for end in ("from_node", "to_node"))
        self._name, self._road = links["name"].to_numpy(object), (links["kind"] != "connector").to_numpy()
        self._free = 60 * links["fftime"].to_numpy(float)
        shared = (nodes["controller"] != "").to_numpy()
        self._junction = np.where(shared, len(nodes) + pd.factorize(nodes["controller"])[0], np.arange(len(nodes)))
        self._is_signal = (nodes["control"] == "signal").to_numpy()
        self._turns = self._allowed_turns()
        self._before, self._after = (self._turns[name].to_numpy() for name in ("before", "after"))

    def _key(self, before: Any, after: Any) -> Ints:
        return np.asarray(before, np.int64) * len(self._tail) + np.asarray(after, np.int64)

    def _allowed_turns(self) -> pd.DataFrame:
        """All but U-turns and banned ones."""
        model, known = self._result.model, self._result.turns
        before, after = join(self._head, self._tail)
        onward = (self._head[after] != self._tail[before]) & model.nodes["through"].to_numpy(bool)[self._head[before]]
        before, after = before[onward], after[onward]
        links, keys = [model.links["link_id"], model.links["to_node"]], self._key(before, after)
        rows = (find_rows([known[a], known[b]], links) for a, b in (("from_link", "node_id"), ("to_link", "to_node")))
        at = match(keys, self._key(*rows))
        blank: dict[str, Any] = {"movement": "", "stage": "", "yields": "", "banned": 0, "flow": 0.0}
        turns = pd.DataFrame({name: np.append(known[name].to_numpy(), blank[name])[at] for name in blank})
        listed = match(keys, self._key(model.turns["from_row"], model.turns["to_row"]))
        penalty = np.append(model.turns["penalty"].to_numpy(float), 0)[listed]
        renamed, bends = self._name[before] != self._name[after], turns["movement"].isin(["left", "right"]).to_numpy()
        turns = turns.assign(before=before, after=after, penalty=penalty, renamed=renamed, bends=bends)
        return turns[(turns["banned"] != 1) & (turns["movement"] != "u-turn")].reset_index(drop=True)

    @cached_property
    def _keys(self) -> Ints:
        return self._key(self._before, self._after)

    def _turns_along(self, links: Sequence[int]) -> pd.DataFrame:
        return self._turns.iloc[match(self._key(links[:-1], links[1:]), self._keys)]

    def between(self, from_node: object, to_node: object) -> Corridor:
        """The corridor between two junctions. That of a one-way street runs with its traffic, whichever comes first."""
        found = find_junctions(self._result.model, from_node, to_node, signal=True)
        start, end = (match(nodes, self._ids) for nodes in found)
        if self._junction[start[0]] != self._junction[end[0]]:
            start, end = (np.flatnonzero(self._junction == self._junction[nodes[0]]) for nodes in (start, end))
        elif np.isin(start, end).any():
            raise InputError(Fault(f"The corridor would start and end at node {found[0][0]}", "Give two junctions."))
        (out, out_s), (back, back_s) = self._way(start, end), self._way(end, start)
        which = f"node {found[0][0]} and node {found[1][0]}"
        if not out and not back:
            raise InputError(Fault(f"No road runs between {which}", "Look for banned turns, or `through` 0."))
        corridor = self.along(back if out_s > DETOUR * back_s else out)
        if (most := max(len(direction.stops) for direction in corridor.directions)) < 2:
            problem = f"The road between {which} passes {'only one' if most else 'no'} signal"
            raise InputError(Fault(problem, "Give the ends of a road with two or more."))
        return corridor

    def _way(self, start: Ints, end: Ints) -> tuple[list[int], float]:
        """The links from any of some nodes to any of others, and what they cost."""
        first, last = (np.flatnonzero(self._road & np.isin(*at)) for at in ((self._tail, start), (self._head, end)))
        if not len(first) or not len(last):
            return [], np.inf
        shared = (set(self._name[first]) & set(self._name[last])) - {""}
        cost = (self._free + 1e-3) * np.where(np.isin(self._name, list(shared)) | (not shared), 1, OFF_THE_STREET)
        turns, source = self._turns[self._road[self._before] & self._road[self._after]], len(cost)
        seconds = np.r_[cost[turns["after"]] + TURNING_S * (turns["renamed"] | turns["bends"]), cost[first]]
        edges = np.r_[turns["before"], np.full(len(first), source)], np.r_[turns["after"], first]
        graph = sparse.csr_array((seconds, edges), (source + 1, source + 1))
        (total,), (previous,) = dijkstra(graph, indices=[source], return_predecessors=True)
        way = [int(last[total[last].argmin()])]
        if np.isinf(total[way[0]]):
            return [], np.inf
        while previous[way[-1]] != source:
            way.append(int(previous[way[-1]]))
        return way[::-1], float(total[way[0]])

    def along(self, links: list[int]) -> Corridor:
        """The corridor of these links, with whatever runs the other way beside them."""
        metres = self._result.links["length_m"].to_numpy(float)
        measured = bool(np.isfinite(metres[links]).all() and metres[links].sum() > 0)
        length = np.nan_to_num(metres) if measured else self._free
        nodes, places = np.r_[self._tail[links[0]], self._head[links]], np.r_[0, np.cumsum(length[links])]
        place, aside = self._beside(links, places) if measured else np.full((2, len(self._ids)), np.nan)
        place[nodes], aside[nodes] = places, 0
        back = self._way_back(links, place, aside, length)
        streets = pd.Series(length[links]).groupby(self._name[links]).sum().sort_values(ascending=False, kind="stable")
        return Corridor(
            self._direction(links, place, length),
            self._direction(back, place, -length) if back else None,
            (self._ids[nodes[0]], self._ids[nodes[-1]]),
            [name for name in streets.index if name],
            float(places[-1]),
            measured,
        )

    def _beside(self, links: list[int], places: Floats) -> Floats:
        """How far along these links each node lies, and how far off them, in metres. NaN without coordinates."""
        model, found = self._result.model, np.full((2, len(self._ids)), np.nan)
        lines, points = np.asarray(model.links.geometry)[links], np.asarray(model.nodes.geometry)
        if not (shapely.get_num_coordinates(lines) > 1).all():
            return found
        if model.crs is not None and model.crs.is_geographic:
            squeeze = [np.cos(np.radians(lines[0].coords[0][1])), 1]
            lines, points = (shapely.transform(shapes, lambda xy: xy * squeeze) for shapes in (lines, points))
        xy = shapely.get_coordinates(lines)
        drawn = np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))]
        if not drawn[-1]:
            return found
        at_nodes, line = drawn[np.r_[0, np.cumsum(shapely.get_num_coordinates(lines)) - 1]], shapely.LineString(xy)
        aside = shapely.distance(line, points) * places[-1] / drawn[-1]
        near = aside <= BESIDE_NAMESAKE_M
        found[:, near] = np.interp(shapely.line_locate_point(line, points[near]), at_nodes, places), aside[near]
        return found

    def _way_back(self, links: list[int], place: Floats, aside: Floats, length: Floats) -> list[int]:
        """The unbroken run of links that goes farthest the other way, on the same road or another carriageway."""
        namesake = np.isin(self._name, self._name[links]) & (self._name != "")
        near = np.maximum(aside[self._tail], aside[self._head]) <= np.where(namesake, BESIDE_NAMESAKE_M, BESIDE_M)
        gain = place[self._tail] - place[self._head]
        usable = self._road & near & (gain >= np.where(namesake, 0, length / 2))
        turns = usable[self._before] & usable[self._after]
        before, after = self._before[turns], self._after[turns]
        runs: dict[int, tuple[float, list[int]]] = {}  # the best that ends with each link
        for link in sorted(np.flatnonzero(usable).tolist(), key=lambda link: (-place[self._tail[link]], gain[link])):
            score, run = max([(0.0, []), *(runs[other] for other in before[after == link] if other in runs)])
            # Of two runs as long, the one that keeps to the street and wanders least.
            score += gain[link] * (1 if namesake[link] else 0.9) - 0.01 * length[link]
            runs[link] = score, [*run, link]
        return max([(0.0, []), *runs.values()])[1]

    def _direction(self, links: list[int], place: Floats, step: Floats) -> Direction:
        """`step` is how far each link goes along the corridor: less than nothing, on the way back."""
        lead_in, lead_out = self._through(links, onward=False)[::-1], self._through(links, onward=True)
        places = place[np.r_[self._tail[links[0]], self._head[links]]]
        covers = float(np.ptp(places))
        earlier, later = np.cumsum(step[lead_in][::-1])[::-1], np.cumsum(step[lead_out])
        places, links = np.r_[places[0] - earlier, places, places[-1] + later], [*lead_in, *links, *lead_out]
        turns = self._turns_along(links)
        # A road that ends at its last signal makes no turn there, and has its link's stages.
        ending = "" if lead_out else self._result.model.links["stage"].iloc[links[-1]]
        made = [*turns[["stage", "yields", "movement"]].itertuples(index=False), (ending, "", "")]
        stops = [
            StopLine(at, self._ids[node], int(self._junction[node]), *turn)
            for at, (node, turn) in enumerate(zip(self._head[links], made, strict=True))
            if turn[0] and self._is_signal[node]
        ]
        seconds = self._result.links["time_s"].to_numpy(float)[links] + np.r_[0, turns["penalty"]]
        return Direction(np.array(links), places, np.r_[0, np.cumsum(seconds)], stops, covers)

    def _through(self, links: list[int], *, onward: bool) -> list[int]:
        """The links that go on through the signal at one end: straight on, or else by its busiest turn."""
        near, far = ("before", "after") if onward else ("after", "before")
        ends, link, found = self._head if onward else self._tail, links[-1 if onward else 0], list[int]()
        junction = self._junction[ends[link]]
        while self._is_signal[ends[link]] and self._junction[ends[link]] == junction:
            turns = self._turns[self._turns[near] == link]
            turns = turns[~turns[far].isin([*links, *found])]
            if turns.empty:
                break
            turns = turns.assign(off_road=~self._road[turns[far]] & (turns["stage"] == ""), fewer=-turns["flow"])
            found.append(link := int(turns.sort_values(["off_road", "bends", "renamed", "fewer"])[far].iloc[0]))
        return found

    def main(self) -> list[Corridor]:
        """The runs of signals in which most traffic goes straight from one signal through the next."""
        found: list[Corridor] = []
        taken: list[Collection[int]] = []
        runs = sorted(self._runs(), reverse=True)
        for traffic, links in runs:
            if len(found) == MOST_CORRIDORS or traffic < MINOR * runs[0][0]:
                break
            own = {*self._junction[[self._tail[links[0]], *self._head[links]]].tolist()}
            if all(len(own.intersection(signals)) < 2 for signals in taken):  # they may cross
                corridor = self.along(links)
                taken.append({stop.signal for direction in corridor.directions for stop in direction.stops})
                found += [corridor] * (corridor.out.signals > 1)
        return found

    def _runs(self) -> list[tuple[float, list[int]]]:
        """Stretches of up to `MOST_SIGNALS`, each with the sum of the flows from each signal through the next."""
        flow, held = self._turn_flows(), (self._turns["stage"] != "").to_numpy()
        turns = self._turns.assign(flow=flow, turn=self._turns.index)
        straight = ~(turns["bends"] & (turns["renamed"] | (self._name[self._before] == "")))
        turns = turns[straight & (flow > 0) & self._road[self._before] & self._road[self._after]]
        turns = turns.sort_values("flow", ascending=False, kind="stable")
        turns = turns[~turns["before"].duplicated() & ~turns["after"].duplicated()]
        onward = dict(zip(turns["before"].tolist(), turns["turn"].tolist(), strict=True))
        runs = []
        for link in [*(onward.keys() - set(turns["after"])), *onward]:  # any that are left are rings
            chain = []
            while link in onward:
                chain.append(onward.pop(link))
                link = int(self._after[chain[-1]])
            if held[chain].sum() > 1:
                runs += self._stretches(np.array(chain), flow[chain], np.flatnonzero(held[chain]))
        return runs

    def _stretches(self, chain: Ints, flow: Floats, stops: Ints) -> list[tuple[float, list[int]]]:
        """`chain` holds turns, one after another, and `stops` the positions of those that a signal holds."""
        junction = self._junction[self._head[self._before[chain[stops]]]]
        stops, links = stops[np.diff(junction, prepend=-1) != 0], self._after[chain]
        gaps = [(flow[a : b + 1].min(), self._free[links[a:b]].sum()) for a, b in pairwise(stops)]
        found = []
        for first in range(len(gaps)):
            last = first
            while last < min(len(gaps), first + MOST_SIGNALS - 1) and gaps[last][1] <= PLATOON_LASTS_S:
                last += 1
            if last > first:
                found.append((sum(gap[0] for gap in gaps[first:last]), links[stops[first] : stops[last]].tolist()))
        return found

    def _turn_flows(self) -> Floats:
        """From the routes, as the turns table leaves out junctions with no control."""
        routes, order = self._result.routes, np.argsort(self._keys)
        flow = np.repeat(routes.flow, np.diff(routes.start))
        flow[routes.start[1:] - 1] = 0  # one route's last link does not lead to the next one's first
        turn = np.append(order, -1)[find(self._key(routes.links[:-1], routes.links[1:]), self._keys[order])]
        return np.bincount(turn + 1, flow[:-1], len(order) + 1)[1:].astype(float)
