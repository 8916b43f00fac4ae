"""Where a run begins: from an empty network, or from an earlier result."""

import math
from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, starts
from combsig.kernels import kernel
from combsig.model.editing import find_again
from combsig.model.model import Model
from combsig.network.layout import LINK, Network, Pairs
from combsig.results.result import Result, RouteFlows
from combsig.solver.problem import Problem, State
from combsig.solver.routes import Routes

TIE = 1e-6  # routes whose costs differ by less than this share count as equal
MAX_TIE_ROUNDS = 12
FEW_TIES = 0.02  # the share of pairs with a newly found tie below which the search for more ends
RANDOM_SPREAD = 0.5  # of the logarithm of the costs that a random start routes by


def cold_start(problem: Problem, kind: str, rng: np.random.Generator) -> State:
    """Load the trips at the costs of an empty network.

    `one-sided` is the paper's all-or-nothing start. `shared` divides each pair's trips equally among routes of equal
    cost, so that a symmetric model starts symmetric. `random` routes by randomly distorted costs.
    """
    costs, routes = problem.edge_costs(problem.network.background), Routes.none(len(problem.pairs.trips))
    if kind == "random":
        costs = costs * rng.lognormal(0, RANDOM_SPREAD, costs.shape[1])
    routes = _equal_routes(problem, costs, rng) if kind == "shared" else _extended(problem, routes, costs)[0]
    return problem.state(routes, _shared_flow(problem, routes))


def _extended(problem: Problem, routes: Routes, costs: Floats) -> tuple[Routes, Ints]:
    found = problem.cheaper_routes(costs, problem.route_costs(routes, costs)[1])
    return routes.revised(np.ones(len(routes.start) - 1, bool), found)


def _shared_flow(problem: Problem, routes: Routes) -> Floats:
    return (problem.pairs.trips / np.diff(routes.first))[routes.pairs()]


def _equal_routes(problem: Problem, costs: Floats, rng: np.random.Generator) -> Routes:
    """Break the ties one way, then the opposite way, then against the edges already in use until few new ones show."""
    nudge = rng.uniform(-1, 1, costs.shape[1])
    routes = _extended(problem, Routes.none(len(problem.pairs.trips)), costs * (1 + TIE * nudge))[0]
    nudge = -nudge
    for _ in range(MAX_TIE_ROUNDS):
        routes, source = _extended(problem, routes, costs * (1 + TIE * nudge))
        if np.count_nonzero(source < 0) <= FEW_TIES * len(problem.pairs.trips):
            break
        in_use = problem.edge_flows(routes, np.ones(len(source))).sum(axis=0)
        nudge = in_use / (in_use + 1)
    return routes


def warm_start(problem: Problem, earlier: Result) -> State:
    """Keep the earlier routes that still exist, scaled to today's trips. Other trips take their cheapest route."""
    return start_from_routes(problem, earlier.model, earlier.routes)


def start_from_routes(problem: Problem, model: Model, earlier: RouteFlows) -> State:
    """`warm_start`, from the routes of another `model`."""
    routes, flow = _carry_over(problem.network, model, earlier)
    trips, pair = problem.pairs.trips, routes.pairs()
    carried = np.bincount(pair, flow, len(trips))
    scale = trips[pair] / carried[pair]
    flow = flow * np.where(np.abs(scale - 1) < 1e-12, 1.0, scale)  # an unchanged model restarts bit for bit
    if not carried.all():
        costs = problem.edge_costs(problem.load(routes, flow))
        found = problem.cheaper_routes(costs, np.where(carried > 0, -np.inf, np.inf))
        routes, source = routes.revised(np.ones(len(flow), bool), found)
        flow = np.where(source >= 0, np.append(flow, 0.0)[source], trips[routes.pairs()])
    return problem.state(routes, flow)


def _carry_over(network: Network, earlier: Model, old: RouteFlows) -> tuple[Routes, Floats]:
    model, pairs, graph = network.model, network.pairs, network.graph
    link_row = find_again(earlier.links, model.links, ["link_id", "from_node", "to_node"])
    pair_of_row = np.full(len(model.demand) + 1, -1)
    pair_of_row[pairs.demand_row] = np.arange(len(pairs.trips))
    demand_row = find_again(earlier.demand, model.demand, ["origin", "destination", "vehicle_class"])
    pair = pair_of_row[demand_row[old.demand_row]]
    chosen = np.flatnonzero((pair >= 0) & (old.flow > 0))
    chosen = chosen[np.argsort(pair[chosen], kind="stable")]

    # The edges from a vertex take links that follow one another, so a table without keys finds each.
    link, size = graph.legs[:, LINK].astype(np.int64), graph.vertices
    taking, lowest, highest = np.flatnonzero(link >= 0), np.full(size, len(model.links)), np.full(size, -1)
    np.minimum.at(lowest, graph.tail[taking], link[taking])
    np.maximum.at(highest, graph.tail[taking], link[taking])
    first = starts(np.maximum(highest - lowest + 1, 0))
    end, closing = np.full(len(model.links), -1), np.full(size, -1)
    exits = _Exits(lowest, highest, first[:-1] - lowest, np.full(first[-1], -1), closing, graph.head, end)
    exits.edge[exits.shift[graph.tail[taking]] + link[taking]] = taking
    exits.end[link[taking]] = graph.head[taking]
    exits.closing[graph.tail[link < 0]] = np.flatnonzero(link < 0)

    room = np.empty(len(old.links) + len(chosen), np.int32)
    routes = Routes(np.zeros(len(pairs.trips) + 1, np.int64), np.zeros(len(chosen) + 1, np.int64), room)
    link_at, stands = np.append(network.streets.link_at, -1)[link_row], np.zeros(len(pair), bool)
    _follow(old.start, old.links, link_at, chosen, pair, pairs, exits, network.charges, routes, stands)
    chosen = chosen[stands[chosen]]
    first, start = starts(np.bincount(pair[chosen], minlength=len(pairs.trips))), routes.start[: len(chosen) + 1]
    return Routes(first, start, room[: start[-1]]), old.flow[chosen]


class _Exits(NamedTuple):
    """By vertex: a link from `lowest` to `highest` is taken by `edge[shift + link]`. -1 stands for no edge."""

    lowest: Ints
    highest: Ints
    shift: Ints
    edge: Ints
    closing: Ints  # the step from an approach into its node's zone, which has no link
    head: Ints  # by edge
    end: Ints  # by link: the head of its edges, which is thus known before the edge has been looked up


@kernel
def _follow(
    start: Ints,
    rows: Ints,
    link_at: Ints,
    chosen: Ints,
    pair: Ints,
    pairs: Pairs,
    exits: _Exits,
    charges: Floats,
    routes: Routes,
    stands: Flags,
) -> None:
    """List the edges of each `chosen` route that is unbroken, open to its class, and still joins its pair's zones."""
    count = 0
    for route in chosen:
        vertex, end, own = pairs.origin[pair[route]], routes.start[count], charges[pairs.vehicle_class[pair[route]]]
        for row in rows[start[route] : start[route + 1]]:
            link, edge, at = link_at[np.uint32(row)], -1, np.uint64(vertex)
            if exits.lowest[at] <= link and link <= exits.highest[at]:
                edge = exits.edge[np.uint64(exits.shift[at] + link)]
            if edge < 0 or own[np.uint64(edge)] == math.inf:
                vertex = -1
                break
            routes.edges[np.uint64(end)] = edge
            vertex, end = exits.end[np.uint64(link)], end + 1
        if vertex >= 0 and exits.closing[vertex] >= 0:
            routes.edges[end] = exits.closing[vertex]
            vertex, end = exits.head[exits.closing[vertex]], end + 1
        if vertex == pairs.destination[pair[route]]:
            count += 1
            stands[route], routes.start[count] = True, end
