"""The commands that solve a model: `run` and `demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.cli.closing import close
from combsig.cli.console import progress, say
from combsig.cli.flags import ModelFolder, NoMaps, Output, solve_flags

DEMO = "helsinki"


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
    from combsig.io.folders import check_output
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
