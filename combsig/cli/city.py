"""`combsig city`, which takes every step from an extract to a report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.cli.flags import Output, flags_of
from combsig.cli.output import SHORT_OF_THE_GAP, finish, progress, say, say_caveats, say_table
from combsig.options import CityOptions
from combsig.wording import counted

_FATES = {"made": "made", "reused": "reused", "edited": "kept, with your edits"}


@flags_of(CityOptions)
def city(
    extract: Annotated[Path, typer.Argument(metavar="EXTRACT", help="An .osm.pbf or .osm file, or one from OSMnx.")],
    output: Output,
    no_maps: Annotated[
        bool, typer.Option("--no-maps", help="Leave out every picture, and the steps' reports.")
    ] = False,
    *,
    options: dict[str, Any],
) -> None:
    """From OpenStreetMap to a coordinated plan and a report.

    A rerun does only what has changed, and keeps any step that you have edited.
    """
    from combsig.api.city import study_city

    with progress() as show:
        study = study_city(extract, output, options, show, maps=not no_maps)
    rows = [(output / name, study.holds(name), _FATES[fate]) for name, fate in study.steps.items()]
    say_table(["Folder", "Holds", "This time"], rows, words=3)
    say("\n".join(study.answer()))
    say_caveats(*study.results, appraised=True)
    if imported := study.import_warnings:
        say(f"Note: The import gave {counted(imported, 'warning')}, which the report lists.")
    finish({"warnings": study.all_warnings()}, output)
    if not all(result.summary["converged"] for result in study.results):
        raise typer.Exit(SHORT_OF_THE_GAP)
