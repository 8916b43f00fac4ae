"""Solving a model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from combsig.api.result import Result, read_results
from combsig.io.model_folder import read_model
from combsig.io.plans import read_plan
from combsig.model.model import Model
from combsig.solver import solve as solver
from combsig.solver.options import Options


def solve(
    model: Model | str | Path,
    *,
    plan: pd.DataFrame | str | Path | None = None,
    start_from: Result | str | Path | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Find the flows and green times that agree with each other.

    A run that misses its gap still returns; `result.summary["converged"]` tells. Bad input raises `InputError`.

    Args:
        model: a model, or its folder.
        plan: greens and cycles in the form of a `stages.csv`. It is run as it is, unless a `policy` is named too.
        start_from: earlier results, or their folder, whose routes are the starting point.
        progress: called with a line of text after each iteration.
        options: named as the flags of `combsig run`, and overruling the model's `[run]` table: `method`, `policy`,
            `delay`, `gamma`, `cycles`, `min_cycle`, `max_cycle`, `gap`, `max_iterations`, `seed`, `start`, `starts`,
            `annealing`, `step_factor`, `step_concentration`, `temperature_factor`, `paths`, `threads`, `unreachable`.
    """
    if not isinstance(model, Model):
        model = read_model(model)
    if plan is not None:
        model = model.with_plan(plan if isinstance(plan, pd.DataFrame) else read_plan(plan))
        options["policy"] = options.get("policy") or "fixed"
    if isinstance(start_from, str | Path):
        start_from = read_results(start_from)
    chosen = Options.from_settings(model.settings.run, **options)
    return Result._of(solver.solve(model, chosen, start_from=start_from, progress=progress))
