"""From a model to its result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from itertools import chain, islice

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.kernels import Clock, running_clock
from combsig.model.model import Model
from combsig.network.layout import Network, build_network
from combsig.network.paths import choose_engine
from combsig.network.reach import no_route_fault, routable_pairs
from combsig.options import SolveOptions
from combsig.results.result import RESULT_COLUMNS, Result
from combsig.solver.annealing import Iteration, anneal_links, anneal_routes
from combsig.solver.frank_wolfe import frank_wolfe
from combsig.solver.problem import Problem, State
from combsig.solver.recall import recall, remember
from combsig.solver.start import cold_start, warm_start
from combsig.solver.tables import tabulate

Progress = Callable[[str], None]
Method = Callable[[Problem, State, np.random.Generator], Iterator[Iteration]]

METHODS: dict[str, Method] = {"sa": anneal_routes, "sa-classic": anneal_links, "fw": frank_wolfe}


def solve(
    model: Model,
    options: SolveOptions,
    *,
    start_from: Result | None = None,
    progress: Progress | None = None,
    laid_out: Problem | None = None,
) -> Result:
    """Find flows and greens that agree, in one run from one start. The model may come `laid_out` already."""
    if options["method"] == "fw":
        import_module("scipy.optimize")  # only fw needs it, and loading it is not solving
    with running_clock(progress) as clock:
        problem, rng = laid_out or set_up(model, options, like=start_from), np.random.default_rng(options["seed"])
        state, log = equilibrate(problem, _first_state(problem, start_from, rng), rng, clock, progress)
        result = tabulate(problem, state, log)
        result.summary["solve_seconds"] = clock.seconds()
    if not laid_out:  # which others go on to reprice
        remember(result, problem, state)
    if start_from is None and _start_kind(options) != options["start"]:
        result.summary["notes"].insert(0, f"--method {options['method']} has no shared start, so it began one-sided.")
    return result


def _first_state(problem: Problem, start_from: Result | None, rng: np.random.Generator) -> State:
    if start_from is not None:
        return warm_start(problem, start_from)
    return cold_start(problem, _start_kind(problem.options), rng)


def _start_kind(options: SolveOptions) -> str:
    """The paper's two methods never share trips among equal routes."""
    return "one-sided" if options["start"] == "shared" and options["method"] != "sa" else options["start"]


def set_up(model: Model, options: SolveOptions, solves: int = 1, like: Result | None = None) -> Problem:
    """Lay the model out for about so many `solves`, and deal with the trips that have no route.

    What it has in common with a result that it is `like` is shared, if that result's layout is still kept.
    """
    earlier = solved.problem if like and (solved := recall(like)) else None
    network = build_network(model, options["delay"], earlier.network if earlier else None)
    if not len(network.pairs.trips):
        fix = "Add a demand.csv with origin, destination and trips, or make one with `combsig demand`."
        raise InputError(
            Fault("there are no trips between different zones to assign", fix, model.sources.get("demand"))
        )
    routable = routable_pairs(network)
    if not routable.all():
        if options["unreachable"] == "stop":
            raise InputError(no_route_fault(network, routable))
        if not routable.any():
            raise InputError(
                replace(no_route_fault(network, routable), fix="No trip is left to assign: mend the break.")
            )
        network = replace(network, pairs=network.pairs.take(routable))
    if earlier and solves == 1 and _searched_alike(network, options, earlier):
        return Problem(network, options, earlier.engine)
    return Problem(network, options, choose_engine(network, options["paths"], options["threads"], solves))


def _searched_alike(network: Network, options: SolveOptions, other: Problem) -> bool:
    """Whether `choose_engine` would build the other's engine again."""
    ours, theirs = ((each.graph.tail, each.graph.head, each.pairs.origin) for each in (network, other.network))
    return (
        (options["paths"], options["threads"]) == (other.options["paths"], other.options["threads"])
        and (network.graph.vertices, len(network.streets.tail))
        == (other.network.graph.vertices, len(other.network.streets.tail))
        and all(map(np.array_equal, ours, theirs))
    )


def equilibrate(
    problem: Problem,
    state: State,
    rng: np.random.Generator,
    clock: Clock | None = None,
    progress: Progress | None = None,
    method: Method | None = None,
) -> tuple[State, pd.DataFrame]:
    """Iterate until the gap is reached or the iterations run out. Gives the state to report, and the log.

    That is the last state, but for `sa`, which may have climbed away from a better one.
    """
    options, best, rows = problem.options, state, []
    later = (method or METHODS[options["method"]])(problem, state, rng)
    iterations = chain(iter([Iteration(state, 0.0, True, 0.0)]), later)  # a spent iterator lets the first state go
    for number, (state, step, accepted, temperature) in enumerate(islice(iterations, options["max_iterations"] + 1)):
        rows.append((number, clock.seconds() if clock else 0.0, state.relative_gap, step, int(accepted), temperature))
        if options["method"] != "sa" or state.relative_gap < best.relative_gap:
            best = state
        if progress:
            progress(f"iteration {number}: relative gap {state.relative_gap:.2e} (target {options['gap']:g})")
        if not state.relative_gap > options["gap"]:
            break
    return best, pd.DataFrame(rows, columns=list(RESULT_COLUMNS["convergence"]))
