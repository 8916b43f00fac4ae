"""`combsig report`: draw the maps and the report again."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from combsig.cli.flags import ResultsFolder, output_flag
from combsig.cli.output import say, warn


class Format(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


class Labels(StrEnum):
    auto = "auto"
    names = "names"
    values = "values"
    all = "all"
    none = "none"


def _edges(extent: str | None) -> list[float] | None:
    if extent is None:
        return None
    try:
        west, south, east, north = map(float, extent.split(","))
    except ValueError:
        raise typer.BadParameter("give four numbers, as west,south,east,north", param_hint="--extent") from None
    return [west, south, east, north]


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number above 0")
    return value


def report(
    results: ResultsFolder,
    output: Annotated[Path | None, output_flag("DIR", "Write here and leave OUT as it is.")] = None,
    formats: Annotated[
        list[Format] | None, typer.Option("--format", help="Of the maps; may be repeated. Default: png.")
    ] = None,
    extent: Annotated[
        str | None, typer.Option(metavar="W,S,E,N", help="The part to draw, in the model's coordinates.")
    ] = None,
    labels: Annotated[Labels, typer.Option(help="Street names, figures, both or neither.")] = Labels.auto,
    max_flow: Annotated[
        float | None, typer.Option(callback=_positive, help="The flow of the widest band, so that runs compare.")
    ] = None,
    max_delay: Annotated[
        float | None, typer.Option(callback=_positive, help="The vehicle hours per hour of the largest circle.")
    ] = None,
    connectors: Annotated[bool, typer.Option("--connectors", help="Draw zone connectors too.")] = False,
    junction: Annotated[
        list[str] | None, typer.Option(metavar="NODE_ID", help="Also draw this junction's sheet; may be repeated.")
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="URL", help="Tiles that readers may switch on. Default: OpenStreetMap's.")
    ] = None,
) -> None:
    """Draw the maps, report and workbook again, without solving."""
    edges = _edges(extent)

    from combsig.io import atomic
    from combsig.io.results_folder import read_results
    from combsig.maps.frame import can_be_mapped
    from combsig.maps.wording import caveats
    from combsig.report import files
    from combsig.report.files import write_report

    in_place = output is None or output.resolve() == results.resolve()
    target = output or results
    if not in_place:
        atomic.check_output(target, inputs=[results])
    result = read_results(results)
    with atomic.updating(target) if in_place else atomic.replacing(target, inputs=[results]) as scratch:
        written = files.write_maps(
            result,
            scratch,
            formats=[choice.value for choice in formats or [Format.png]],
            junctions=junction or (),
            extent=edges,
            labels=labels.value,
            max_flow=max_flow,
            max_delay=max_delay,
            connectors=connectors,
        )
        written += write_report(result, scratch, background=background)
    if not can_be_mapped(result):
        warn(files.NO_MAPS)
    for caveat in caveats(result):
        warn(f"{caveat.headline}: {caveat.detail}.")
    say(f"Wrote {', '.join(path.name for path in written)} in {target}.")
