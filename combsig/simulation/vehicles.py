"""Routes as steps from lane to lane, and the vehicles that are drawn to drive them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from combsig.arrays import Floats, Ints, Records, record, spans, starts
from combsig.kernels import kernel
from combsig.network.layout import Network
from combsig.options import DISPERSION
from combsig.results.result import RouteFlows
from combsig.simulation.departures import STEADY, schedules_of
from combsig.simulation.roads import Layout
from combsig.simulation.ways import Ways

LOOK_AHEAD_M = 150.0  # drivers are in the lane for their turn from this far back
_TIE_S = 1e-9

STEP = np.dtype([(name, np.int32) for name in ("move", "low", "high")])  # the move, and the lanes to make it from
# It drives `steps[first:last]`. `pace` is the share by which its driver is slower than the mean, and `promptness`, from
# 0 to 1, the part of a headway that passes before it leaves the front of a queue. Background traffic is not a `trip`.
VEHICLE = record(whole="route first last trip", real="depart pace promptness pce")


class Journeys(NamedTuple):
    """Journey j takes the `ways[start[j]:start[j + 1]]`, at `flow[j]` vehicles per hour of `pce[j]` cars each.

    Its trips are some of those in `demand_row[j]` of the model's demand.
    """

    start: Ints
    ways: Ints
    flow: Floats
    pce: Floats
    demand_row: Ints

    @classmethod
    def of(cls, ways: Ways, routes: RouteFlows) -> "Journeys":
        """From routes as a result holds them."""
        network = ways.network
        pce = np.zeros(len(network.model.demand))
        pce[network.pairs.demand_row] = network.pce[network.pairs.vehicle_class]
        taken = ways.along(routes.start, network.streets.link_at[routes.links])
        return cls(routes.start, taken, routes.flow, pce[routes.demand_row], routes.demand_row)

    def way_flows(self, ways: Ways) -> Floats:
        """Car equivalents per hour on each way."""
        return np.bincount(self.ways, np.repeat(self.flow * self.pce, np.diff(self.start)), len(ways)).astype(float)


class Traffic:
    """Journeys laid on the lanes. Route r drives `steps[start[r]:start[r + 1]]`.

    The routes are the journeys, and after them the background flows, each along its one link.
    """

    def __init__(self, layout: Layout, journeys: Journeys) -> None:
        ways, network = layout.ways, layout.ways.network
        background = np.flatnonzero(network.streets.links("background") > 0)
        start = np.r_[journeys.start, journeys.start[-1] + 1 + np.arange(len(background))]
        taken = np.r_[journeys.ways, ways.turns + background]
        self.layout, self.journeys, self.duration = layout, journeys, duration(network)
        self._flow = np.r_[journeys.flow, network.streets.links("background")[background]]
        self._pce = np.r_[journeys.pce, np.ones(len(background))]
        first_link = ways.link[taken[start[:-1]]]
        self._schedules = known = schedules_of(network)
        # Each background flow is an origin and a pair of its own.
        own = -1 - np.arange(len(background))
        origin, pair = (np.r_[of_row[journeys.demand_row], own] for of_row in (known.origin, known.pair))
        self._schedule = np.r_[known.schedule[journeys.demand_row], np.full(len(own), STEADY)]
        self._order = np.lexsort([pair, self._schedule, origin])
        self._wanted = np.cumsum(self._flow[self._order]) * self.duration / 3600
        # A stream is an origin's pairs that share a schedule. All three are numbered in that order.
        self._origin, self._pair = _numbered(self._order, origin), _numbered(self._order, pair)
        self._stream = _numbered(self._order, origin, self._schedule)

        # Nothing can hold a vehicle up on a last connector, so it is not driven.
        moves_of = np.column_stack([np.full(len(ways), -1), layout.moves_of]).astype(np.int32)
        moves_of[ways.on_connector & (ways.exit < 0) & ~ways.signalled] = -1
        moves = moves_of[taken]
        needs_gate = ~ways.on_connector[taken[start[:-1]]] | (moves[start[:-1]] < 0).all(axis=1)
        moves[start[:-1], 0] = np.where(needs_gate, layout.gate[first_link], -1)
        self.start = starts((moves >= 0).sum(axis=1))[start]
        self.steps = np.zeros(self.start[-1], STEP)
        self.steps["move"] = moves[moves >= 0]
        _choose_lanes(self.steps, self.start, layout.roads.moves, layout.roads.lanes)
        link = ways.link[taken]
        # Seconds that a route loses whatever the queues: in running among other traffic, and in slowing for its turns.
        self.always_lost = np.add.reduceat(
            (layout.running - layout.free_time)[link] + layout.slowing[taken], start[:-1]
        )

    @cached_property
    def free_time(self) -> float:
        """The mean seconds that a trip takes through empty streets."""
        layout, journeys = self.layout, self.journeys
        by_route = np.add.reduceat(layout.free_time[layout.ways.link[journeys.ways]], journeys.start[:-1])
        return float(np.average(by_route, weights=journeys.flow))

    def draw(
        self,
        rng: np.random.Generator,
        *,
        even: bool = False,
        dispersion: float = DISPERSION,
        scale: float = 1.0,
        slip: float = 0,
    ) -> Records:
        """Whole vehicles in order of departure, as many for each pair as its flows add up to, give or take one.

        Each of a pair's departure times gets its share of them, give or take one. All of an origin's times move by one
        random amount of up to `slip` seconds either way, round the period.
        """
        count = np.diff(np.floor(self._wanted * scale + (0.5 if even else rng.random())), prepend=0).astype(np.int64)
        route = np.repeat(self._order, count)
        pair = self._pair[route]
        route = route[np.argsort(pair + (_evenly(count, rng) if even else rng.random(len(route))))]
        share = _evenly(np.bincount(pair), rng)
        if even:  # pairs that are each even would still bunch where they share a road
            stream = self._stream[route]
            route, share = route[np.argsort(stream + share)], _evenly(np.bincount(stream), rng)
        depart = self._schedules.times(self._schedule[route], share, None if even else rng.random(len(route)))
        if slip:
            moved = rng.uniform(-slip, slip, self._origin.max(initial=0) + 1)
            depart = (depart + moved[self._origin[route]]) % self.duration
        # Vehicles of one moment are in no order: by route, the same turn would always come first.
        order = np.argsort(depart + _TIE_S * rng.random(len(route)))
        vehicles, route = np.zeros(len(route), VEHICLE), route[order]
        vehicles["route"], vehicles["first"], vehicles["last"] = route, self.start[route], self.start[route + 1]
        vehicles["trip"], vehicles["pce"] = route < len(self.journeys.flow), self._pce[route]
        vehicles["depart"] = np.sort(depart)
        vehicles["pace"] = dispersion * np.clip(rng.standard_normal(len(route)), -2, 2)
        vehicles["promptness"] = rng.random(len(route))
        return vehicles


def _numbered(order: Ints, *keys: Ints) -> Ints:
    """For each item a number, which goes up along `order` wherever a key changes."""
    number = np.zeros(len(order), np.int64)
    number[order[1:]] = np.cumsum(np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    return number


def _evenly(count: Ints, rng: np.random.Generator) -> Floats:
    """For each count, so many evenly spaced points from 0 to 1."""
    return (spans(np.zeros_like(count), count) + rng.random(len(count)).repeat(count)) / count.repeat(count)


def duration(network: Network) -> float:
    """The seconds over which trips leave."""
    return float(network.model.settings.period)


@kernel
def _choose_lanes(steps: Records, start: Ints, moves: Records, lanes: Records) -> None:
    """From each route's end back to its start, keep to the side of the road from which the next turns are made."""
    for route in range(len(start) - 1):
        wanted, side, distance = 0, 0.0, np.inf
        for at in range(start[route + 1] - 1, start[route] - 1, -1):
            move = moves[steps[at]["move"]]
            low, high = move["low"], move["high"]
            lane = lanes[low]
            if distance <= LOOK_AHEAD_M and wanted < high - low:
                low += int(side * (high - low - wanted) + 0.5)
                high = low + wanted
            steps[at]["low"], steps[at]["high"] = low, high
            if lane["length"] > 0 and high - low < lane["width"]:
                wanted, side = high - low, (low - lane["across"]) / (lane["width"] - high + low)
                distance = lane["length"] + (distance if high - low < move["high"] - move["low"] else 0.0)
            elif lane["length"] > 0:
                distance = np.inf
