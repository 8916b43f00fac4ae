"""The simulated hours on which plans are tried. No two are alike, so that no plan can be fitted to the model's luck."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records, starts
from combsig.kernels import kernel
from combsig.network.layout import Network
from combsig.options import SolveOptions
from combsig.results.result import RouteFlows
from combsig.simulation.engine import Engine, Run, Timings
from combsig.simulation.roads import Roads, lay_out
from combsig.simulation.vehicles import VEHICLE, Journeys, Traffic, duration
from combsig.simulation.ways import Ways
from combsig.solver.problem import Problem, State
from combsig.solver.solve import equilibrate
from combsig.solver.tables import route_flows
from combsig.timing.plans import PlanArrays

# How far the street may be from the model. These four are spreads, as shares: of each link's headways, of each turn's
# gaps, of all running times together, and of each link's time as drivers judge it.
HEADWAY_DOUBT, GAP_DOUBT, SPEED_DOUBT, ROUTE_DOUBT = 0.06, 0.15, 0.04, 0.12
RESTART_DOUBT = 2.0  # a blocked junction may cost up to so many times what the model says
UNHEEDED = (0.6, 1.0)  # the share of an ordinary wait at a junction that misjudging drivers overlook
SLIP_S = 15.0  # each zone's departures move by up to this, so that a plan may suit a burst but not a vehicle
ROUGHLY: SolveOptions = {"gap": 1e-3, "max_iterations": 6}  # enough for routes that are only to be sampled
WALKERS = 4  # routes for each vehicle that follows the counts
LONGEST_WALK = 3  # times the longest modelled route


class Sample(NamedTuple):
    """Vehicles, and the roads as they are that day. `moves` are all those that the vehicles meet."""

    roads: Roads
    steps: Records
    vehicles: Records
    moves: Ints
    always_lost: Floats  # by route, with the detour of the traffic as a whole

    def per_trip(self, waited: float) -> float:
        """The seconds that a trip loses, if all together wait so long."""
        routes = self.vehicles["route"][self.vehicles["trip"] == 1]
        return float(waited + self.always_lost[routes].sum()) / max(len(routes), 1)

    def waited(self, engine: Engine, plan: Timings) -> float:
        return engine.waited(self.roads, plan, self.steps, self.vehicles, self.moves)

    def run(self, engine: Engine, plan: Timings) -> Run:
        return engine.run(self.roads, plan, self.steps, self.vehicles)

    def within(self, run: Run, links: Flags, moves: Ints) -> "Sample":
        """The parts of the trips that are on some links, each starting when it did in `run`."""
        inside = links[self.roads.lanes["link"]]
        parts = np.empty(_cut(run.vehicles, run.start, run.passages, inside, np.empty(0, VEHICLE)), VEHICLE)
        _cut(run.vehicles, run.start, run.passages, inside, parts)
        return self._replace(vehicles=parts[np.argsort(parts["depart"], kind="stable")], moves=moves)


@kernel
def _cut(vehicles: Records, start: Ints, passages: Records, inside: Flags, parts: Records) -> int:
    """Count the parts, and fill them in if there is room."""
    count = 0
    for v in range(len(vehicles)):
        was_inside = False
        for at in range(start[v], start[v + 1]):
            is_inside = passages[at]["lane"] >= 0 and inside[passages[at]["lane"]]
            count += is_inside and not was_inside
            if is_inside and len(parts):
                step = vehicles[v]["first"] + at - start[v]
                if not was_inside:
                    parts[count - 1] = vehicles[v]
                    parts[count - 1]["first"] = step
                    if at > start[v]:
                        parts[count - 1]["depart"] = passages[at - 1]["left"]
                parts[count - 1]["last"] = step + 1
            was_inside = is_inside
    return count


class Sampler:
    """The lanes are laid out once, for `today`'s routes. `habit` is the traffic of drivers who keep to their routes.

    Where the model `is_counted`, all traffic follows the turns' counts, and rerouting only adds to or takes from them.
    Otherwise the routes are themselves in doubt, and `misjudged` holds some others that drivers may well take.
    """

    def __init__(self, network: Network, today: RouteFlows, rng: np.random.Generator, *, counts: bool) -> None:
        self.ways, self._rng = (ways := Ways(network)), rng
        journeys, counted = Journeys.of(ways, today), ways.as_listed("count", np.nan)
        self.is_counted = counts and bool(np.isfinite(counted).any())
        self._today, self._uncounted = journeys, np.nan_to_num(counted - _vehicles(ways, journeys))
        journeys = self._corrected(journeys)
        self.layout = lay_out(ways, journeys.way_flows(ways))
        self.habit = Traffic(self.layout, journeys)
        self.misjudged: list[Traffic] = []

    def traffic(self, routes: RouteFlows, share: float = 1.0) -> Traffic:
        """Today's traffic, but for a share of the drivers who take these routes."""
        one, two = self._today, Journeys.of(self.ways, routes)
        if share < 1:
            both = Journeys._make(np.concatenate(parts) for parts in zip(one, two, strict=True))
            flow = np.r_[(1 - share) * one.flow, share * two.flow]
            start = np.r_[one.start, one.start[-1] + two.start[1:]]
            two = both._replace(start=start, flow=flow)
        return Traffic(self.layout, self._corrected(two))

    def detour(self, traffic: Traffic) -> float:
        """How much longer than today's its routes are, in free-flow seconds per trip."""
        return traffic.free_time - self.habit.free_time

    def _corrected(self, journeys: Journeys) -> Journeys:
        if not self.is_counted:
            return journeys
        flow = np.maximum(_vehicles(self.ways, journeys) + self._uncounted, 0)
        return _turning_as(self.ways, journeys, flow, self._rng)

    def engine(self) -> Engine:
        return Engine(self.layout.roads, self.habit.duration)

    def sample(self, traffic: Traffic, seed: int, scale: float = 1.0, *, doubt: bool = False) -> Sample:
        """With `doubt`, capacities and speeds are not quite the model's."""
        roads, rng = self.layout.roads, np.random.default_rng(seed)
        if doubt:
            lanes, moves, foes = roads.lanes.copy(), roads.moves.copy(), roads.foes.copy()
            slower = rng.lognormal(0, HEADWAY_DOUBT, len(self.layout.running))[lanes["link"][moves["low"]]]
            moves["headway"] *= slower
            moves["follow_up"] *= slower
            moves["restart"] *= rng.uniform(1, RESTART_DOUBT, len(moves))
            foes["gap"] *= rng.lognormal(0, GAP_DOUBT, len(moves)).repeat(moves["last_foe"] - moves["first_foe"])
            extra = lanes["run"] * (rng.lognormal(0, SPEED_DOUBT) - 1)
            lanes["run"], lanes["wave"] = lanes["run"] + extra, np.maximum(lanes["wave"] - extra, 0)
            roads = roads._replace(lanes=lanes, moves=moves, foes=foes)
        return Sample(
            roads,
            traffic.steps,
            traffic.draw(rng, scale=scale, slip=SLIP_S * doubt),
            np.arange(len(roads.moves)),
            traffic.always_lost + self.detour(traffic),
        )


class _Misjudged(Problem):
    def edge_costs(self, load: Floats) -> Floats:
        return np.maximum(super().edge_costs(load), 0.0)


def misjudged_routes(problem: Problem, near: State, rng: np.random.Generator) -> RouteFlows:
    """The routes of drivers who misjudge running times, and think little of an ordinary wait at a junction.

    They do heed the queues of a busy one, so they overload nothing.
    """
    network = problem.network
    problem.costs.at(np.zeros(len(network.elements)))
    ordinary = problem.costs.prices.junction_weight * problem.costs.parts()[1]
    elements = network.elements.copy()
    elements["free"] *= rng.lognormal(0, ROUTE_DOUBT, len(elements))
    elements["free"] -= rng.uniform(*UNHEEDED) * ordinary
    theirs = _Misjudged(replace(network, elements=elements), problem.options | ROUGHLY, problem.engine)
    PlanArrays.of(problem.costs.junctions).put(theirs.costs.junctions)
    return route_flows(theirs, equilibrate(theirs, theirs.state(near.routes, near.flow), rng)[0])


def _vehicles(ways: Ways, journeys: Journeys) -> Floats:
    return journeys._replace(pce=np.ones(len(journeys.flow))).way_flows(ways)


def _turning_as(ways: Ways, modelled: Journeys, flow: Floats, rng: np.random.Generator) -> Journeys:
    """Trips that start as the model's do, and at each junction turn in the proportions of the ways' `flow`."""
    # Traffic that the counts send along a link which the model leaves empty ends there.
    links = len(ways) - ways.turns
    flow[ways.turns :] += np.bincount(ways.link, flow, links) == 0
    order = np.argsort(ways.link, kind="stable")
    share = np.cumsum((flow / np.bincount(ways.link, flow, links)[ways.link])[order])  # reaches n + 1 after link n

    walkers = max(round(modelled.flow.sum() * max(duration(ways.network) / 3600, 1) * WALKERS), 1000)
    like = np.searchsorted(np.cumsum(modelled.flow), (np.arange(walkers) + 0.5) * modelled.flow.sum() / walkers)
    link, walking, taken = ways.link[modelled.ways[modelled.start[like]]], np.arange(walkers), []
    for left in range(LONGEST_WALK * np.diff(modelled.start).max(), -1, -1):
        way = (
            order[np.searchsorted(share, link + rng.uniform(1e-6, 1 - 1e-6, len(link)))] if left else ways.turns + link
        )
        taken.append((walking, way))
        link, walking = ways.exit[way][ways.exit[way] >= 0], walking[ways.exit[way] >= 0]
    walker, way = (np.concatenate(column) for column in zip(*taken, strict=True))
    each = np.full(walkers, modelled.flow.sum() / walkers)
    return Journeys(
        starts(np.bincount(walker)),
        way[np.argsort(walker, kind="stable")],
        each,
        modelled.pce[like],
        modelled.demand_row[like],
    )
