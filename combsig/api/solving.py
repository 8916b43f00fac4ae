"""Solving a model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from combsig.api.result import Result, read_results
from combsig.io.model_folder import read_model
from combsig.io.plans import read_plan
from combsig.io.scenarios import ScenarioSource, read_scenario
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model
from combsig.planning.scenarios.scenario import solve_variant
from combsig.planning.starts import prefixed, solve_from_starts
from combsig.solver.options import Options


def solve(
    model: Model | str | Path,
    *,
    plan: pd.DataFrame | str | Path | None = None,
    scenario: ScenarioSource | None = None,
    start_from: Result | str | Path | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Find the flows and green times that agree with each other.

    A run that misses its gap still returns; `result.summary["converged"]` tells. Bad input raises `InputError`.

    Args:
        model: a model, or its folder.
        plan: greens and cycles in the form of a `stages.csv`. It is run as it is, unless a `policy` is named too.
        scenario: a TOML file of changes to the model, or a dictionary with its contents. It starts from `start_from`,
            or else from the unchanged model, which is solved first.
        start_from: earlier results, or their folder, whose routes are the starting point.
        progress: called with a line of text after each iteration.
        options: named as the flags of `combsig run`, and overruling the model's `[run]` table: `method`, `policy`,
            `delay`, `gamma`, `cycles`, `min_cycle`, `max_cycle`, `gap`, `max_iterations`, `seed`, `start`, `starts`,
            `annealing`, `step_factor`, `step_concentration`, `temperature_factor`, `paths`, `threads`, `unreachable`.
    """
    model = as_model(model)
    if plan is not None:
        model = model.with_plan(plan if isinstance(plan, pd.DataFrame) else read_plan(plan))
        options["policy"] = options.get("policy") or "fixed"
    if isinstance(start_from, str | Path):
        start_from = read_results(start_from)
    chosen = Options.from_settings(model.settings.run, **options)
    if scenario is None:
        return Result._of(solve_from_starts(model, chosen, start_from=start_from, progress=progress))
    variant = read_scenario(scenario).apply(model)
    if start_from and (options.get("starts") or 1) > 1:
        raise InputError(Fault("A scenario has one start, which is its base", "Give starts to the base's run."))
    base = start_from or solve_from_starts(model, chosen, progress=prefixed("base", progress))
    return Result._of(solve_variant(variant, chosen, base, prefixed("scenario", progress)))


def apply_scenario(model: Model | str | Path, scenario: ScenarioSource) -> Model:
    """The model with a scenario's changes made: to be optimised, say, or written as a model of its own."""
    return read_scenario(scenario).apply(as_model(model)).model


def as_model(model: Model | str | Path) -> Model:
    return model if isinstance(model, Model) else read_model(model)
