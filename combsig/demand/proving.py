"""The last check of a made-up matrix: run as a user would run it, under the model's own plan and in the simulation."""

import numpy as np

from combsig.arrays import Flags, Floats
from combsig.demand.gravity import Gravity
from combsig.demand.trials import Trials
from combsig.keywords import completed
from combsig.model.model import Model
from combsig.options import SimulateOptions, solve_options
from combsig.results.result import Result
from combsig.simulation.measures import CAUSES, Gauge
from combsig.simulation.runs import Simulator
from combsig.solver.solve import Progress, solve
from combsig.wording import WARNING, listing, percentage

KEPT = 0.85  # of the trips through a place that fails, in each round
LONGEST_WAIT_S, IN_USE = 240.0, 0.1  # at a turn with more veh/h than that
MOST_BLOCKED = 2.0  # lanes that one link's queue keeps standing, on average over the period
MARGIN = 1.1  # times the trips are simulated, so that a few runs speak for many
MOST_ROUNDS, MOST_RUNS = 5, 6
# Passages of a link by a vehicle, which bound the work in a large city. A ring that locks is worth every round.
IN_ALL_ROUNDS, IN_ONE_ROUND = 5e6, 1.5e6
MOST_SIMULATED = 2 * IN_ONE_ROUND  # beyond this, one run takes longer than making the demand
_AS_RUN = solve_options(policy="fixed", gap=2e-3, max_iterations=8)


def proved(model: Model, gravity: Gravity, trips: Floats, progress: Progress) -> tuple[Floats, list[str]]:
    """The matrix with fewer trips wherever drivers would wait for minutes, or block or lock the roads, and notes."""
    first, trips, notes = trips.sum(), trips.copy(), []
    for turn in range(1, MOST_ROUNDS + 1):
        progress(f"Checking for long waits and gridlock, round {turn}")
        result = solve(model.replace(demand=gravity.demand(trips)), _AS_RUN)
        routes, demand = result.routes, result.model.demand
        passages = max(float(routes.flow @ np.diff(routes.start)), 1.0)
        locked, blocking = _hold_ups(result, int(np.clip(IN_ONE_ROUND / passages, 1, MOST_RUNS)))
        fails = locked | blocking | _long_waits(result)
        passing = routes.flow * np.logical_or.reduceat(fails[routes.links], routes.start[:-1])
        np.subtract.at(trips, gravity.cells(demand, routes.demand_row), (1 - KEPT) * passing)
        if not (locked.any() or (passing.any() and (turn + 1) * passages <= IN_ALL_ROUNDS)):
            break
    if locked.any():
        links = listing(result.links["link_id"][locked].unique(), "link")
        notes.append(f"{WARNING}{links} still locked in the last check, and may do so in `combsig simulate`.")
    return trips, notes + _taken_out(first, trips)


def is_too_large(trials: Trials) -> bool:
    """Whether one run of the simulation would take too long."""
    routes = trials.state.routes
    by_edge = trials.problem.edge_flows(routes, trials.state.flow).sum(axis=0)
    return bool(by_edge.sum() > MOST_SIMULATED)


def without_long_waits(model: Model, trials: Trials, trips: Floats, progress: Progress) -> tuple[Floats, list[str]]:
    """As `proved`, for a city that is too large to simulate. The trials are of the model, but for its plan."""
    first = trips.sum()
    trials.hold(model.stages)
    for turn in range(1, MOST_ROUNDS + 1):
        progress(f"Checking for long waits, round {turn}")
        trials.assign(trips)
        is_slow = (trials.problem.costs.parts()[1] > LONGEST_WAIT_S) & (trials.state.load > IN_USE)
        if not is_slow.any():
            break
        trips = trips * trials.least_on_routes(np.where(is_slow, KEPT, 1.0))
    unseen = "the city is too large to be checked for gridlock here; `combsig simulate` does that."
    return trips, [*_taken_out(first, trips), unseen]


def _taken_out(first: float, trips: Floats) -> list[str]:
    share = float(1 - trips.sum() / first)
    return [f"a last check took out {percentage(share)} of the trips, where they queued long or locked."] * (share != 0)


def _long_waits(result: Result) -> Flags:
    """By link: those with a turn in use that waits too long."""
    turns, links = result.turns, result.links
    slow = turns[(turns["delay_s"] > LONGEST_WAIT_S) & (turns["flow"] > IN_USE)]
    ends = set(zip(slow["from_link"], slow["node_id"], strict=True))
    return np.array([end in ends for end in zip(links["link_id"], links["to_node"], strict=True)])


def _hold_ups(result: Result, runs: int) -> tuple[Flags, Flags]:
    """By link: those that are in a gridlock in any run, and those at the head of a lasting jam in the first."""
    simulator = Simulator(result, completed(SimulateOptions, {}), MARGIN)
    link_at, lanes = simulator.layout.ways.network.streets.link_at, simulator.layout.roads.lanes
    first = simulator.drive(simulator.draw(0))
    gridlocks = first.gridlocks + sum(simulator.drive(simulator.draw(number)).gridlocks for number in range(1, runs))
    blocked = Gauge(simulator.traffic, simulator.timings).measure(first).blocked.sum(axis=0)
    standing = blocked.reshape(len(CAUSES), -1).sum(axis=0) / simulator.traffic.duration
    return np.isin(link_at, lanes["link"][gridlocks > 0]), standing[link_at] > MOST_BLOCKED
