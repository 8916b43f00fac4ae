"""The commands that take counts: `validate` and `estimate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.cli.closing import SHORT_OF_THE_GAP
from combsig.cli.console import progress, say
from combsig.cli.findings import figure, finish, say_caveats, say_table
from combsig.cli.flags import ModelFolder, NoMaps, Output, ResultsFolder, output_flag, solve_flags

CountsFile = Annotated[Path, typer.Argument(metavar="COUNTS_CSV", help="link_id,count or from_link,to_link,count.")]


def validate(results: ResultsFolder, counts: CountsFile, output: Output, no_maps: NoMaps = False) -> None:
    """Check results against link and turn counts."""
    from combsig.api import calibrating
    from combsig.io.folders import check_output

    check_output(output, inputs=[results, counts])
    found = calibrating.validate(results, counts)
    found.write(output, maps=not no_maps)
    _say_fit({"": found.fit})
    say(f"UK TAG's criterion, that over 85% pass either test, is {'' if found.summary['meets_tag'] else 'not '}met.")
    if len(lines := found.screenlines):
        say(f"Screenlines within 5%: {lines['within_5_percent'].sum()} of {len(lines)}.")
    say_caveats(found.result)
    finish(found.summary, output)


@solve_flags(without=("starts",))
def estimate(
    model: ModelFolder,
    counts: CountsFile,
    output: Annotated[Path, output_flag("NEW_MODEL", "The model folder to write.")],
    rounds: Annotated[int, typer.Option(metavar="N", help="The most times to adjust and solve again.")] = 30,
    max_factor: Annotated[float, typer.Option(metavar="X", help="No pair's trips change by a larger factor.")] = 5.0,
    hold_out: Annotated[
        float, typer.Option(metavar="SHARE", help="Keep this share of the counted places out of the fit, to test it.")
    ] = 0.0,
    no_maps: NoMaps = False,
    *,
    options: dict[str, Any],
) -> None:
    """Fit a model's demand to counts, with the signals responding."""
    from combsig.api import calibrating
    from combsig.io.folders import check_output
    from combsig.io.model_folder import model_inputs

    inputs, limits = [*model_inputs(model), counts], {"max_factor": max_factor, "hold_out": hold_out}
    check_output(output, inputs=inputs, model=True)
    with progress() as show:
        found = calibrating.estimate(model, counts, rounds=rounds, progress=show, **limits, **options)
        show("Writing the model.")
        found.write(output, maps=not no_maps)
    _say_fit({", before": found.before.fit, ", after": found.after.fit})
    say(found.describe())
    say_caveats(found.after.result)
    say(f"The fitted model is in {output}.")
    finish(found.summary, output / calibrating.ESTIMATE)
    if not found.after.result.summary["converged"]:
        raise typer.Exit(SHORT_OF_THE_GAP)


def _say_fit(fits: dict[str, Any]) -> None:
    rows = [
        (
            row.set.capitalize() + when,
            figure(row.counts),
            *(f"{share:.1%}" for share in (row.geh_under_5, row.within_flow_limit, row.either)),
            figure(row.rmse_percent, 1),
        )
        for same_set in zip(*(fit.itertuples() for fit in fits.values()), strict=True)
        for when, row in zip(fits, same_set, strict=True)
    ]
    say_table(["Set", "Counts", "GEH < 5", "Flow limit", "Either", "%RMSE"], rows)
