"""The layouts behind the latest results, kept while those results live, so that a run from one need not start afresh.

Nothing here may change an answer: a result that was read from disk has no entry, and must lead to the same.
"""

import weakref
from dataclasses import dataclass, field
from typing import Any

from combsig.results.result import Result
from combsig.solver.problem import Problem, State

MOST_KEPT = 3  # a batch that holds many results must not hold as many layouts
MOST_ELEMENTS = 500_000  # a larger layout is let go when its run ends, as its memory is needed for writing


@dataclass
class Solved:
    """A result's problem, whose prices stand at its state. `worked_out` is for what others derive from the two."""

    problem: Problem
    state: State
    worked_out: dict[object, Any] = field(default_factory=dict)


# By the identity of a result's routes, which the copies that add a warning or a table share. The latest used is last.
_kept: dict[int, Solved] = {}


def remember(result: Result, problem: Problem, state: State) -> None:
    """Call it once the result is tabulated."""
    _kept[key := id(result.routes.flow)] = Solved(problem, state)
    weakref.finalize(result.routes.flow, _kept.pop, key, None)
    for oldest in list(_kept)[:-MOST_KEPT]:
        _kept.pop(oldest, None)


def let_go_if_large(result: Result) -> Result:
    if (solved := recall(result)) and len(solved.problem.network.elements) > MOST_ELEMENTS:
        _kept.pop(id(result.routes.flow), None)
    return result


def recall(result: Result) -> Solved | None:
    """What this process solved for the result, if that is still kept."""
    if solved := _kept.pop(key := id(result.routes.flow), None):
        _kept[key] = solved
    return solved if solved and solved.problem.network.model is result.model else None
