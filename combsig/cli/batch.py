"""`combsig batch`: many scenarios, with one table of results."""

from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.cli.closing import SHORT_OF_THE_GAP
from combsig.cli.console import progress, warn
from combsig.cli.findings import figure, finish, say_caveats, say_table
from combsig.cli.flags import ModelFolder, NoMaps, Output, solve_flags


@solve_flags()
def batch(
    model: ModelFolder,
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO_TOML...", help="Files, or folders of them.")],
    output: Output,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    start_from: Annotated[Path | None, typer.Option(metavar="OUT", help="The base's earlier results.")] = None,
    no_maps: NoMaps = False,
    *,
    options: dict[str, Any],
) -> None:
    """Run many scenarios against one base. A rerun does only what is missing or changed."""
    from combsig.api import batching
    from combsig.api.result import read_results
    from combsig.model.faults import Fault, InputError

    with progress() as show:
        table = batching.batch(
            model,
            scenarios,
            output,
            scheduler=scheduler,
            start_from=start_from,
            maps=not no_maps,
            progress=show,
            **options,
        )
    rows = [
        (
            row.scenario,
            row.status + " earlier" * row.reused,
            figure(row.total_time_h, 1),
            figure(row.total_time_h_change, 1, signed=True),
            figure(row.total_distance_km_change, signed=True),
            figure(row.benefit_h, 1, signed=True),
        )
        for row in table.itertuples()
    ]
    say_table(["Scenario", "Status", "Vehicle hours", "Change", "km change", "Benefit, h"], rows, words=2)
    say_caveats(read_results(output / "base"))
    finish({}, output)
    failed = table[table["status"] == "failed"]
    for row in failed.itertuples():
        warn(f"{row.scenario} failed: {row.message}")
    if len(failed):
        problem = f"{len(failed)} of {len(table) - 1} scenarios failed"
        raise InputError(Fault(problem, "Mend them and run the batch again: the others are kept."))
    if (table["status"] != "done").any():
        raise typer.Exit(SHORT_OF_THE_GAP)
