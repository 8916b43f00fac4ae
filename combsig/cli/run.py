"""The commands that solve a model: `run` and `demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from combsig.cli.flags import ModelFolder, NoMaps, Output, flag, solve_flags
from combsig.cli.output import close, progress, say

if TYPE_CHECKING:
    from combsig.results.result import Solution

DEMO = "helsinki"


_REWORDED = ("cycles", "min_cycle", "max_cycle")
_UNUSED = (
    "method",
    "policy",
    "start",
    "starts",
    "annealing",
    "step_factor",
    "step_concentration",
    "temperature_factor",
)


@solve_flags()
def run(
    model: ModelFolder,
    output: Output,
    plan: Annotated[
        Path | None, typer.Option(metavar="STAGES_CSV", help="Run these greens and cycles; implies --policy fixed.")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Make these changes, starting from the base's solution.")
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


@solve_flags(without=_REWORDED + _UNUSED)
def optimise(
    model: ModelFolder,
    output: Output,
    cycles: Annotated[str | None, flag("keep|common|each", "Today's cycles, one for all, or one each.", "keep")] = None,
    min_cycle: Annotated[float | None, flag("S", "The shortest cycle that --cycles may choose.", "60")] = None,
    max_cycle: Annotated[float | None, flag("S", "The longest.", "120")] = None,
    time_limit: Annotated[float | None, flag("S", "Stop searching after this long.", "40")] = None,
    restarts: Annotated[int | None, flag("N", "Shake the best plan and descend again, at most N times.", "8")] = None,
    safeguards: Annotated[bool, typer.Option(help="Without them, only total time counts.")] = True,
    headroom: Annotated[float | None, flag("SHARE", "Safeguard: also rate this much more traffic.", "0.2")] = None,
    queue_limit: Annotated[float | None, flag("SHARE", "Safeguard: how much of a link a queue may fill.", "1")] = None,
    habit: Annotated[float | None, flag("SHARE", "Safeguard: the weight of today's routes.", "0.5")] = None,
    no_maps: NoMaps = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find the best signal plan, given that drivers reroute. Ctrl-C keeps the best so far."""
    from combsig.api import solving
    from combsig.io.atomic import check_output
    from combsig.io.model_folder import model_inputs

    check_output(output, inputs=model_inputs(model))
    options |= {"cycles": cycles, "min_cycle": min_cycle, "max_cycle": max_cycle}
    options |= {"time_limit": time_limit, "restarts": restarts, "safeguards": safeguards}
    options |= {"headroom": headroom, "queue_limit": queue_limit, "habit": habit}
    with progress() as show:
        result = solving.optimise(model, progress=show, **options)
        show("Writing the results.")
        result.write(output, maps=not no_maps)
    say(_comparison(result))
    close(result, output)


def _comparison(solution: Solution) -> str:
    plans, search = solution.extras["plans"], solution.summary["optimisation"]
    today, guarded = plans["total_time_h"].iloc[0], search["safeguards"]
    heading = f"{search['plans_tried']:,} plans tried"
    lines = [f"{heading:<18}{'vehicle hours':>14}{'change':>9}" + (f"{'with safeguards':>18}" if guarded else "")]
    for name, hours, rating in zip(plans["plan"], plans["total_time_h"], plans["rating_h"], strict=True):
        change = f"{hours / today - 1:+.1%}" if name != "today" and today else ""
        lines.append(f"  {name:<16}{hours:>14,.1f}{change:>9}" + (f"{rating:>18,.1f}" if guarded else ""))
    if not search["improved"]:
        lines.append("No better plan than today's was found, so the results are today's.")
    elif search["cycles"] != "keep":
        kept = (solution.stages["cycle_s"] == solution.stages["today_cycle_s"]).all()
        low, high = solution.stages["cycle_s"].agg(["min", "max"])
        span = f"{low:g} s" if low == high else f"{low:g} to {high:g} s"
        lines.append("Today's cycles stay." if kept else f"Cycles are now {span}.")
    return "\n".join(lines)
