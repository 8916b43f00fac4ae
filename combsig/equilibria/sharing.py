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

Found = TypeVar("Found", Result, Comparison)

# A generous guess at a solve's memory. A route is taken to have as many links as the root of their number.
BYTES_A_LINK, BYTES_A_ROUTE_LINK = 4000, 30
SOLVING_THREADS = 3  # between its kernels, a solve holds the GIL for about a third of its time


def workers_for(
    model: Model, options: SolveOptions, scheduler: str | None, progress: Callable[[str], None] | None
) -> Workers:
    links = len(model.links)
    task_bytes = BYTES_A_LINK * links + BYTES_A_ROUTE_LINK * math.sqrt(links) * len(model.demand)
    return Workers(options["threads"], scheduler, progress, task_bytes)


def useful_threads(*problems: Problem) -> int:
    """igraph holds the GIL throughout."""
    return 1 if any(problem.engine.name == "igraph" for problem in problems) else SOLVING_THREADS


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
