"""Routes as steps from lane to lane, and the vehicles that are drawn to drive them."""

from typing import NamedTuple

import numpy as np

from combsig.arrays import Floats, Ints, Records, record, spans, starts
from combsig.kernels import kernel
from combsig.model.checking import split_numbers
from combsig.model.settings import default_of
from combsig.network.layout import Network
from combsig.options import DISPERSION
from combsig.results.result import RouteFlows
from combsig.simulation.roads import Layout
from combsig.simulation.ways import Ways

LOOK_AHEAD_M = 150.0  # drivers are in the lane for their turn from this far back

STEP = np.dtype([(name, np.int32) for name in ("move", "low", "high")])  # the move, and the lanes to make it from
# It drives `steps[first:last]`. `pace` is the share by which its driver is slower than the mean, and `promptness`, from
# 0 to 1, the part of a headway that passes before it leaves the front of a queue. Background traffic is not a `trip`.
VEHICLE = record(whole="route first last trip", real="depart pace promptness pce")


class Journeys(NamedTuple):
    """Journey j takes the `ways[start[j]:start[j + 1]]`, at `flow[j]` vehicles per hour of `pce[j]` cars each."""

    start: Ints
    ways: Ints
    flow: Floats
    pce: Floats

    @classmethod
    def of(cls, ways: Ways, routes: RouteFlows) -> "Journeys":
        """From routes as a result holds them."""
        network = ways.network
        pce = np.zeros(len(network.model.demand))
        pce[network.pairs.demand_row] = network.pce[network.pairs.vehicle_class]
        taken = ways.along(routes.start, network.streets.link_at[routes.links])
        return cls(routes.start, taken, routes.flow, pce[routes.demand_row])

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
        self._origin = np.where(
            np.arange(len(self._flow)) < len(journeys.flow), network.streets.tail[first_link], -1 - first_link
        )
        self._profiles = _profiles(network)
        self._order = np.argsort(self._origin, kind="stable")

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

    def draw(
        self, rng: np.random.Generator, *, even: bool = False, dispersion: float = DISPERSION, scale: float = 1.0
    ) -> Records:
        """Whole vehicles in order of departure, as many from each origin as its flows add up to, give or take one."""
        wanted = np.cumsum(self._flow[self._order]) * scale * self.duration / 3600
        count = np.diff(np.floor(wanted + (0.5 if even else rng.random())), prepend=0).astype(np.int64)
        route = np.repeat(self._order, count)
        share = rng.random(len(route))
        if even:
            route = route[np.lexsort([_evenly(count, rng), self._origin[route]])]
            share = _evenly(np.unique(self._origin[route], return_counts=True)[1], rng)
        origin = self._origin[route]
        for node, cumulative in self._profiles.items():
            own = slice(*np.searchsorted(origin, [node, node + 1]))
            share[own] = np.interp(share[own], cumulative, np.linspace(0, 1, len(cumulative)))
        order = np.argsort(share)
        vehicles, route = np.zeros(len(route), VEHICLE), route[order]
        vehicles["route"], vehicles["first"], vehicles["last"] = route, self.start[route], self.start[route + 1]
        vehicles["trip"], vehicles["pce"] = route < len(self.journeys.flow), self._pce[route]
        vehicles["depart"] = share[order] * self.duration
        vehicles["pace"] = dispersion * np.clip(rng.standard_normal(len(route)), -2, 2)
        vehicles["promptness"] = rng.random(len(route))
        return vehicles


def _evenly(count: Ints, rng: np.random.Generator) -> Floats:
    """For each count, so many evenly spaced points from 0 to 1."""
    return (spans(np.zeros_like(count), count) + rng.random(len(count)).repeat(count)) / count.repeat(count)


def duration(network: Network) -> float:
    """The seconds over which trips leave."""
    return float(default_of(network.model.settings, "duration") or 0)


def _profiles(network: Network) -> dict[int, Floats]:
    """For each node with a `profile`, the share of its trips that have left as each part of the period ends."""
    cells = network.streets.nodes("profile")
    parts = {int(node): np.cumsum([0, *(split_numbers(cells[node]) or [1])]) for node in np.flatnonzero(cells != "")}
    return {node: left / left[-1] for node, left in parts.items()}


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
