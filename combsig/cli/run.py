"""The commands that solve a model: `run`, `demo` and `optimise`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from combsig.cli.flags import ModelFolder, NoMaps, Output, flags_of
from combsig.cli.output import close, progress, say
from combsig.options import OptimiseOptions, SolveOptions

if TYPE_CHECKING:
    from combsig.results.result import Result

DEMO = "helsinki"


@flags_of(SolveOptions)
def run(
    model: ModelFolder,
    output: Output,
    plan: Annotated[
        Path | None, typer.Option(metavar="STAGES_CSV", help="Run these greens and cycles; implies --policy fixed.")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Make these changes, starting from the base's result.")
    ] = None,
    start_from: Annotated[Path | None, typer.Option(metavar="OUT", help="Start from these results.")] = None,
    no_maps: NoMaps = False,
    *,
    options: dict[str, Any],
) -> None:
    """Solve a model, and write its tables, maps and report."""
    from combsig.api.solving import solve
    from combsig.io.atomic import check_output
    from combsig.io.model_folder import model_inputs

    inputs = [*model_inputs(model), plan, scenario, start_from if scenario else None]
    check_output(output, inputs=inputs)
    with progress() as show:
        result = solve(model, plan=plan, scenario=scenario, start_from=start_from, progress=show, **options)
        show("Writing the results.")
        result.write(output, maps=not no_maps)
    for change in result.extras["scenario"]["change"] if scenario else ():
        say(change)
    close(result, output)


def demo(output: Output = Path("demo-results"), no_maps: NoMaps = False) -> None:
    """Solve the bundled city, and write its maps and report."""
    from combsig.io.examples import example_folder

    run(model=example_folder(DEMO), output=output, no_maps=no_maps)


@flags_of(OptimiseOptions, without=("start", "annealing", "temperature_factor"))
def optimise(
    model: ModelFolder,
    output: Output,
    no_maps: NoMaps = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find the best signal plan, given that drivers reroute. Ctrl-C keeps the best so far."""
    from combsig.api import solving
    from combsig.io.atomic import check_output
    from combsig.io.model_folder import model_inputs

    check_output(output, inputs=model_inputs(model))
    with progress() as show:
        result = solving.optimise(model, progress=show, **options)
        show("Writing the results.")
        result.write(output, maps=not no_maps)
    say(_comparison(result))
    close(result, output)


def _comparison(result: Result) -> str:
    plans, search = result.extras["plans"], result.summary["optimisation"]
    today, guarded = plans["total_time_h"].iloc[0], search["safeguards"]
    heading = f"{search['plans_tried']:,} plans tried"
    lines = [f"{heading:<18}{'vehicle hours':>14}{'change':>9}" + (f"{'with safeguards':>18}" if guarded else "")]
    for name, hours, rating in zip(plans["plan"], plans["total_time_h"], plans["rating_h"], strict=True):
        change = f"{hours / today - 1:+.1%}" if name != "today" and today else ""
        lines.append(f"  {name:<16}{hours:>14,.1f}{change:>9}" + (f"{rating:>18,.1f}" if guarded else ""))
    if not search["improved"]:
        lines.append("No better plan than today's was found, so the results are today's.")
    elif search["cycles"] != "keep":
        kept = (result.stages["cycle_s"] == result.stages["today_cycle_s"]).all()
        low, high = result.stages["cycle_s"].agg(["min", "max"])
        span = f"{low:g} s" if low == high else f"{low:g} to {high:g} s"
        lines.append("Today's cycles stay." if kept else f"Cycles are now {span}.")
    return "\n".join(lines)
