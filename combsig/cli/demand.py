"""`combsig demand`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from combsig.cli.console import note, progress, say
from combsig.cli.flags import ModelFolder, output_flag


def demand(
    model: ModelFolder,
    zones: Annotated[Path | None, typer.Option(metavar="FILE", help="A layer of zone polygons or points.")] = None,
    zone_count: Annotated[int | None, typer.Option(help="How many zones to make, gateways aside.")] = None,
    zone_column: Annotated[str | None, typer.Option(help="The column of zone ids.")] = None,
    trip_ends: Annotated[
        Path | None, typer.Option(metavar="FILE", help="zone_id with origins and destinations, or population and jobs.")
    ] = None,
    population: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that sizes the zones.")] = None,
    trips: Annotated[float | None, typer.Option(help="Trips per hour in all.  [default: enough to be busy]")] = None,
    decay: Annotated[float, typer.Option(help="Trips fall off as exp(-DECAY x minutes).")] = 0.1,
    power: Annotated[float, typer.Option(help="They also fall off as minutes to minus this power.")] = 0.0,
    matrix: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this matrix and make none.")] = None,
    matrix_name: Annotated[str | None, typer.Option(help="Which matrix, if the file has several.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Set aside demand that is not synthetic.")] = False,
    output: Annotated[Path | None, output_flag("NEW_MODEL", "Write here and leave MODEL as it is.")] = None,
) -> None:
    """Give a model zones, connectors and synthetic trips."""
    from combsig.api.demand import make_demand
    from combsig.io.folders import check_output
    from combsig.io.model_folder import model_inputs, read_model, write_model
    from combsig.io.model_update import check_changeable, update_model
    from combsig.model.wording import counted
    from combsig.planning.demand.synthesis import NOTE

    before, folder = read_model(model), model if model.is_dir() else model.parent
    inputs = [*model_inputs(model), zones, trip_ends, matrix]
    if output and output.resolve() != folder.resolve():
        check_output(output, inputs=inputs, model=True)
    else:
        output = None
        check_changeable(folder)
    with progress() as show:
        after = make_demand(
            before,
            zones=zones,
            zone_count=zone_count,
            zone_column=zone_column,
            trip_ends=trip_ends,
            population=population,
            trips=trips,
            decay=decay,
            power=power,
            matrix=matrix,
            matrix_name=matrix_name,
            replace=replace or output is not None,
            progress=show,
        )
    note(text for text in after.settings.notes if text.startswith(NOTE))
    rezoned = before.nodes["zone_id"].isna().any() and bool(zones or zone_count)
    if output:
        write_model(after, output)
    elif kept := update_model(after, folder, backup="before-demand", always=rezoned or len(before.demand) > 0):
        say(f"The earlier model is kept in {kept}.")
    kind = "synthetic " if after.settings.synthetic_demand else ""
    size = counted(after.nodes["zone_id"].notna().sum(), "zone")
    say(f"Wrote {output or folder}: {size}, {after.demand['trips'].sum():,.0f} {kind}trips per hour.")
    say(f"Next: combsig run {shlex.quote(str(output or folder))} -o results")
