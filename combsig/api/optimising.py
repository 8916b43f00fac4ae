"""Finding the best signal plan."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from combsig.api.result import Result
from combsig.api.solving import as_model
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model
from combsig.planning.optimise import optimise as optimiser
from combsig.planning.optimise.options import MIN_CYCLE_S, SearchOptions
from combsig.solver.options import Options

_ONLY_FOR_SOLVE = ("method", "policy", "starts", "step_factor", "step_concentration")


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
