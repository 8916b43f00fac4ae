"""What the workers need to know of solves: their memory, their threads, and how a problem gets to them."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from combsig.model.model import Model
from combsig.options import SolveOptions
from combsig.results.findings import Comparison
from combsig.results.result import Result
from combsig.solver.problem import Problem
from combsig.solver.solve import set_up
from combsig.workers import Check, Recipe, Workers

Found = TypeVar("Found", bound=Result | Comparison)

# A generous guess at a solve's memory. A route is taken to have as many links as the root of their number.
BYTES_A_LINK, BYTES_A_ROUTE_LINK = 4000, 30
# Between its kernels a solve holds the GIL: for about half of its time from so many links, and below that for most.
THREADS_GAIN_FROM, THREAD_GAIN = 2000, 1.5


def workers_for(
    model: Model, options: SolveOptions, scheduler: str | None, progress: Callable[[str], None] | None
) -> Workers:
    links = len(model.links)
    task_bytes = BYTES_A_LINK * links + BYTES_A_ROUTE_LINK * math.sqrt(links) * len(model.demand)
    return Workers(options["threads"], scheduler, progress, task_bytes)


def thread_gain(*problems: Problem) -> float:
    """How many times quicker their solves are on threads. igraph holds the GIL throughout."""
    gains = all(
        each.engine.name != "igraph" and len(each.network.model.links) >= THREADS_GAIN_FROM for each in problems
    )
    return THREAD_GAIN if gains else 1.0


def shared_problem(problem: Problem, solves: int = 1) -> list[object]:
    """Each worker gets the model and lays it out for itself, for the same number of `solves` as `problem` was."""
    model = problem.network.model
    return [model, Recipe(problem, partial(set_up, model, problem.options, solves))]


def for_task(problem: Problem, check: Check) -> Problem:
    """A copy that shares no working room with a task beside it, and then keeps to one thread."""
    if check.alone:
        return problem.with_options()
    return Problem(problem.network, problem.options | {"threads": 1}, problem.engine.for_worker())


def as_asked(result: Found, options: SolveOptions) -> Found:
    """A task's result records the threads that were asked for, and not those that it happened to get."""
    result.summary["options"]["threads"] = options["threads"]
    return result
