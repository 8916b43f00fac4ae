"""Where a run begins: from an empty network, or from an earlier result."""

import numpy as np
import pandas as pd

from combsig.arrays import Floats, Ints, find, spans, starts
from combsig.model.editing import find_rows
from combsig.model.model import Model
from combsig.network.layout import LINK, TURN, Network
from combsig.network.streets import turn_keys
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


def _positions(old: pd.DataFrame, new: pd.DataFrame, key: list[str]) -> Ints:
    """Where each old row is among the new ones, or -1. Ids may be numbers in one and text in the other."""
    return find_rows([old[name] for name in key], [new[name] for name in key])


def _carry_over(network: Network, earlier: Model, old: RouteFlows) -> tuple[Routes, Floats]:
    model, pairs = network.model, network.pairs
    link_row = _positions(earlier.links, model.links, ["link_id", "from_node", "to_node"])
    links = np.append(network.streets.link_at, -1)[link_row][old.links]
    pair_of_row = np.full(len(model.demand) + 1, -1)
    pair_of_row[pairs.demand_row] = np.arange(len(pairs.trips))
    demand_row = _positions(earlier.demand, model.demand, ["origin", "destination", "vehicle_class"])
    pair = pair_of_row[demand_row[old.demand_row]]
    chosen = np.flatnonzero((pair >= 0) & (old.flow > 0))
    chosen = chosen[np.argsort(pair[chosen], kind="stable")]
    lengths, pair = np.diff(old.start)[chosen], pair[chosen]
    edges, route = _edges_of(network, links[spans(old.start[chosen], lengths)], lengths)

    # A route stands if it is unbroken, open to its class, and still joins its pair's zones.
    graph, start = network.graph, starts(np.bincount(route, minlength=len(chosen)))
    expected = np.append(-1, graph.head[edges])[:-1]
    expected[start[:-1]] = pairs.origin[pair]
    broken = (
        (edges < 0)
        | (graph.tail[edges] != expected)
        | np.isinf(network.charges[pairs.vehicle_class[pair[route]], edges])
    )
    stands = np.bincount(route[broken], minlength=len(chosen)) == 0
    stands &= graph.head[edges[start[1:] - 1]] == pairs.destination[pair]
    routes = Routes(starts(np.bincount(pair, minlength=len(pairs.trips))), start, edges.astype(np.int32))
    return routes.only(stands), old.flow[chosen][stands]


def _edges_of(network: Network, links: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The edges along runs of links, -1 where there is none, and the route that each belongs to."""
    graph, streets, count = network.graph, network.streets, len(network.streets.tail)
    link, turning = graph.legs[:, LINK], graph.legs[:, TURN] >= 0
    # An edge is a link alone, a turn with the link after it, or the step from an approach into its node's zone.
    plain_edge, vertex_edge = np.full(count + 1, -1), np.full(graph.vertices, -1)
    plain_edge[link[(link >= 0) & ~turning]] = np.flatnonzero((link >= 0) & ~turning)
    vertex_edge[graph.tail[link < 0]] = np.flatnonzero(link < 0)
    edges, start, route = plain_edge[links], starts(lengths), np.repeat(np.arange(len(lengths)), lengths)
    # Where the link before leads through a turn, the edge is that turn's.
    before = np.append(-1, links)[:-1]
    before[start[:-1]] = -1
    known = turn_keys(streets, network.turns["approach"].to_numpy(), network.turns["exit"].to_numpy())
    turn = find(turn_keys(streets, before, links), known)
    by_turn = (turn >= 0) & (links >= 0)
    edges[by_turn] = np.flatnonzero(turning)[turn[by_turn]]
    # A route that ends at an expanded node needs one more edge, which has no link.
    closing = vertex_edge[graph.head[edges[start[1:] - 1]]]
    at = start[1:][closing >= 0]
    return np.insert(edges, at, closing[closing >= 0]), np.insert(route, at, np.flatnonzero(closing >= 0))
