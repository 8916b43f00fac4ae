"""`combsig report`: draw the maps and the report again."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.cli.flags import ResultsFolder, flags_of, output_flag
from combsig.cli.output import say, warn
from combsig.keywords import checked, keywords_of
from combsig.maps.options import PictureFormat, RunMapOptions
from combsig.wording import NO_MAPS

_OPTIONS = keywords_of(RunMapOptions)
_EXTENT = _OPTIONS["extent"].option  # Its flag takes text, so it is spelled out below.


def _edges(extent: str | None) -> list[float] | None:
    if extent is None:
        return None
    try:
        west, south, east, north = map(float, extent.split(","))
    except ValueError:
        raise typer.BadParameter("give four numbers, as west,south,east,north", param_hint="--extent") from None
    return [west, south, east, north]


@flags_of(RunMapOptions, without=["extent", "title"])
def report(
    results: ResultsFolder,
    output: Annotated[Path | None, output_flag("DIR", "Write here and leave OUT as it is.")] = None,
    formats: Annotated[
        list[PictureFormat] | None,
        typer.Option("--format", metavar="|".join(PictureFormat), help="Of the maps; may be repeated. Default: png."),
    ] = None,
    junction: Annotated[
        list[str] | None, typer.Option(metavar="NODE_ID", help="Also draw this junction's sheet; may be repeated.")
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="URL", help="Tiles that readers may switch on. Default: OpenStreetMap's.")
    ] = None,
    extent: Annotated[str | None, typer.Option(metavar=_EXTENT.metavar, help=_EXTENT.help)] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Draw the maps, report and workbook again, without solving."""
    for name in ("max_flow", "max_delay"):
        if name in options and not 0 < options[name] < math.inf:
            raise typer.BadParameter("give a number above 0", param_hint=_OPTIONS[name].flag)
    options = checked(RunMapOptions, options | {"extent": _edges(extent)})

    from combsig.io import atomic
    from combsig.io.results_folder import read_results
    from combsig.maps.geography import can_be_mapped
    from combsig.maps.style import caveats
    from combsig.report.pictures import write_maps
    from combsig.report.run import write_report

    in_place = output is None or output.resolve() == results.resolve()
    target = output or results
    if not in_place:
        atomic.check_output(target, inputs=[results])
    result = read_results(results)
    with atomic.updating(target) if in_place else atomic.replacing(target, inputs=[results]) as scratch:
        written = write_maps(result, scratch, formats or [PictureFormat.png], junction or (), **options)
        written += write_report(result, scratch, background=background)
    if not can_be_mapped(result):
        warn(NO_MAPS)
    for caveat in caveats(result):
        warn(f"{caveat.headline}: {caveat.detail}.")
    say(f"Wrote {', '.join(path.name for path in written)} in {target}.")
