"""The commands that question results: `compare`, `select-link`, `route` and `skim`."""

from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from combsig.cli.console import say
from combsig.cli.findings import figure, finish, say_caveats, say_table
from combsig.cli.flags import NoMaps, Output, ResultsFolder, output_flag

# An id such as -5 is no option.
IDS_AS_ARGUMENTS = {"ignore_unknown_options": True}
VehicleClass = Annotated[str | None, typer.Option(metavar="NAME", help="For this vehicle class.")]
_MOST_PAIRS = 5


def compare(
    base: Annotated[Path, typer.Argument(metavar="BASE_OUT", help="The base's results.")],
    other: Annotated[Path, typer.Argument(metavar="OTHER_OUT", help="A scenario's results.")],
    output: Output,
    no_maps: NoMaps = False,
) -> None:
    """Map how two results differ, and who gains and loses."""
    from combsig.api import questions
    from combsig.io.folders import check_output
    from combsig.planning.findings import TOTALS

    check_output(output, inputs=[base, other])
    found = questions.compare(base, other)
    found.write(output, maps=not no_maps)
    rows = [
        (TOTALS[name], figure(old, 1), figure(new, 1), figure(change, 1, signed=True), figure(percent, 1, signed=True))
        for name, old, new, change, percent in found.totals.itertuples(index=False)
        if old > 0 or new > 0
    ]
    say_table(["In the hour", "Base", "Other", "Change", "%"], rows)
    say(found.describe())
    say_caveats(found.base, found.other)
    finish(found.summary, output)


def select_link(
    results: ResultsFolder,
    link_id: Annotated[str, typer.Argument(metavar="LINK_ID", help="The link.")],
    output: Output,
    from_node: Annotated[str | None, typer.Option(metavar="NODE", help="Only the direction that leaves it.")] = None,
    no_maps: NoMaps = False,
) -> None:
    """Find the trips that use a link, and map their routes."""
    from combsig.api import questions
    from combsig.io.folders import check_output

    check_output(output, inputs=[results])
    found = questions.select_link(results, link_id, from_node=from_node)
    found.write(output, maps=not no_maps)
    say(found.describe())
    if len(largest := found.demand.groupby(["origin", "destination"])["trips"].sum().nlargest(_MOST_PAIRS)):
        say_table(["From zone", "To zone", "Trips"], [(*pair, figure(n, 1)) for pair, n in largest.items()], words=2)
    say_caveats(found.result)
    finish(found.summary, output)


def route(
    results: ResultsFolder,
    from_node: Annotated[str, typer.Argument(metavar="FROM_NODE", help="Where it starts.")],
    to_node: Annotated[str, typer.Argument(metavar="TO_NODE", help="Where it ends.")],
    output: Annotated[Path | None, output_flag("DIR", "For its table and map.")] = None,
    vehicle_class: VehicleClass = None,
    no_maps: NoMaps = False,
) -> None:
    """Find the cheapest route between two nodes."""
    from combsig.api import questions
    from combsig.io.folders import check_output

    if output:
        check_output(output, inputs=[results])
    found = questions.route(results, from_node, to_node, vehicle_class=vehicle_class)
    say(found.describe())
    rows = []
    for street, run in groupby(found.links.itertuples(), lambda link: link.name or f"Link {link.link_id}"):
        links = list(run)
        km, time, delay = (sum(getattr(link, n) for link in links) for n in ("distance_km", "time_s", "delay_s"))
        rows.append((street, links[-1].to_node, figure(km, 2), figure(time), figure(delay)))
    say_table(["Along", "To node", "km", "Running, s", "Delay, s"], rows, words=2)
    say_caveats(found.result)
    if output:
        finish(found.summary, found.write(output, maps=not no_maps))


def skim(
    results: ResultsFolder,
    output: Annotated[Path, output_flag("FILE", "A .csv or .omx file to write.")],
    vehicle_class: VehicleClass = None,
    picture: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="Also map each zone's mean time: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Write the cost, time, delay and distance between zones."""
    from combsig.api import questions
    from combsig.io.folders import replacing_file
    from combsig.model.wording import counted

    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("end its name in .png, .svg or .pdf", param_hint="--map")
    result = questions.as_results(results)
    table = questions.skim_to_file(result, output, vehicle_class, [results])
    say(f"The skim of {counted(table['origin'].nunique(), 'zone')} is in {output}.")
    if lost := table["cost_s"].isna().sum():
        say(f"It is empty where there is no route: {counted(lost, 'pair')} of zones.")
    say_caveats(result)
    if picture:
        from combsig import maps
        from combsig.maps.canvas import blank_axes

        with replacing_file(picture, inputs=[results]) as scratch:
            maps.save(maps.skim_map(result, table, blank_axes()), scratch)
        say(f"Its map is {picture}.")
