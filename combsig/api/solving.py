"""Solving a model."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from combsig.api.result import Result, read_results
from combsig.errors import Fault, InputError
from combsig.io.atomic import read_manifest
from combsig.io.model_folder import read_model
from combsig.io.study_inputs import ScenarioSource, read_plan, read_scenario
from combsig.model.model import Model
from combsig.network.reach import check_routes
from combsig.solver.multistart import prefixed, solve_from_starts
from combsig.solver.options import Options
from combsig.study.scenario import solve_variant
from combsig.timing import optimise as optimiser
from combsig.timing.options import MIN_CYCLE_S, SearchOptions

_ONLY_FOR_SOLVE = ("method", "policy", "starts", "step_factor", "step_concentration")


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


def optimise(model: Model | str | Path, *, progress: Callable[[str], None] | None = None, **options: Any) -> Result:
    """Find the greens that give the least total travel time once drivers have rerouted.

    The result is that of a fixed plan, never one that takes longer than today's. `result.extras["plans"]` sets it
    beside today's plan and the local policies. At the time limit, or on Ctrl-C, the best plan so far is returned.

    Args:
        model: a model, or its folder.
        progress: called with a line of text about once a second.
        options: named as the flags of `combsig optimise`: `cycles`, `min_cycle`, `max_cycle`, `time_limit`,
            `restarts`, `safeguards`, `headroom`, `queue_limit` and `habit`, and those of `solve` that say how an
            equilibrium is found, such as `gap`, `delay` and `seed`.
    """
    model = as_model(model)
    given = {name: value for name, value in options.items() if value is not None}
    if unused := [name for name in _ONLY_FOR_SOLVE if name in given]:
        raise InputError(Fault(f"optimise has no option {name!r}", "It belongs to `solve`.") for name in unused)
    wishes = SearchOptions(
        **{field.name: given.pop(field.name) for field in fields(SearchOptions) if field.name in given}
    )
    stored = {name.replace("-", "_"): value for name, value in model.settings.run.items()}
    stored = {name: value for name, value in stored.items() if name not in (*_ONLY_FOR_SOLVE, "cycles")}
    longest = (stored | given).get("max_cycle")
    shortest = min(MIN_CYCLE_S, longest) if isinstance(longest, int | float) else MIN_CYCLE_S
    chosen = Options.from_settings({"min_cycle": shortest} | stored, **given)
    return Result._of(optimiser.optimise(model, chosen, wishes, progress))


def check_model(path: str | Path) -> Model:
    """Read a model folder and see that every trip has a route. Only a fresh import may have no demand."""
    model = read_model(path)
    if len(model.demand):
        check_routes(model)
    elif "demand.csv" in (read_manifest(Path(path)) or ["demand.csv"]):
        fix = f"Add one, with the columns origin, destination and trips, or run `combsig demand {path}`."
        raise InputError(Fault("There is no demand.csv", fix, str(path)))
    return model
