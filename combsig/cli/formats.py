"""`combsig import` and `combsig export`."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from combsig.cli.flags import Output, ResultsFolder, output_flag
from combsig.cli.output import note, say

if TYPE_CHECKING:
    from combsig.model.model import Model

import_app = typer.Typer(no_args_is_help=True, help="Make a model folder from another program's files.")
export_app = typer.Typer(no_args_is_help=True, help="Write a result's model and plan for another program.")

NewModel = Annotated[Path, output_flag("MODEL", "The model folder to write.")]
Crs = Annotated[str | None, typer.Option(help="The CRS of the coordinates, such as EPSG:27700, if the files lack it.")]
LengthUnit = Annotated[str | None, typer.Option(help="The unit of the links' lengths: m, km, ft or mi.")]
SpeedUnit = Annotated[str | None, typer.Option(help="The unit of the links' speeds: km/h or mph.")]
Matrix = Annotated[Path | None, typer.Option(metavar="FILE", help="Trips, long or square, as CSV, Excel or OMX.")]


def run_import(
    format: str, source: Path, output: Path, beside: Mapping[str, str] | None = None, /, **options: Any
) -> None:
    """Import a model, write its folder with any texts `beside` it, and say what was assumed and what to do next."""
    from combsig.api.formats import import_model
    from combsig.formats._common import write_counts
    from combsig.io.atomic import check_output, replacing
    from combsig.io.model_folder import write_model

    inputs = [source, *(value for value in options.values() if isinstance(value, Path))]
    check_output(output, inputs=inputs, model=True)
    model = import_model(format, source, **options)
    with replacing(output, inputs=inputs) as scratch:
        write_model(model, scratch)
        counts = write_counts(model, scratch / "counts.csv")
        for name, text in (beside or {}).items():
            (scratch / name).write_text(text, encoding="utf-8")
    note(dict.fromkeys([*model.settings.notes, *model.notes]))
    say(f"Wrote {output}: {_sizes(model)}.")
    if counts:
        say(f"Wrote {output / 'counts.csv'}: {counts:,} counts, for `combsig validate` and `combsig estimate`.")
    folder = shlex.quote(str(output))
    say(
        f"Next: combsig run {folder} -o results"
        if len(model.demand)
        else f"It has no demand. Next: combsig demand {folder}"
    )


def _sizes(model: "Model") -> str:
    from combsig.wording import counted

    nodes = model.nodes
    zones = nodes["zone_id"].notna().sum()
    sizes = {"link": len(model.links), "node": len(nodes), "signal": (nodes["control"] == "signal").sum()}
    if len(model.demand) or zones < len(nodes):  # with no zones of its own, every node stands in as one
        sizes["zone"] = zones
    trips = f", {model.demand['trips'].sum():,.0f} trips per hour" if len(model.demand) else ""
    return ", ".join(counted(size, noun) for noun, size in sizes.items()) + trips


@import_app.command()
def tntp(
    source: Annotated[Path, typer.Argument(help="The folder with *_net.tntp, *_trips.tntp and any *_node.tntp.")],
    output: NewModel,
    length_unit: LengthUnit = None,
    time_unit: Annotated[str, typer.Option(help="The unit of the free-flow times: min, s or h.")] = "min",
    toll_weight: Annotated[float | None, typer.Option(help="Time that one unit of toll is worth.")] = None,
    distance_weight: Annotated[float | None, typer.Option(help="Time that one unit of length is worth.")] = None,
    crs: Crs = None,
) -> None:
    """A test network from Transportation Networks for Research."""
    units = {"length_unit": length_unit, "time_unit": time_unit}
    run_import("tntp", source, output, **units, toll_weight=toll_weight, distance_weight=distance_weight, crs=crs)


@import_app.command()
def osm(
    source: Annotated[Path, typer.Argument(help="An .osm.pbf or .osm file.")],
    output: NewModel,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Import only this box, in degrees.")] = None,
    polygon: Annotated[Path | None, typer.Option(metavar="FILE", help="Import only this layer's polygons.")] = None,
    driving_side: Annotated[str | None, typer.Option(help="left or right.  [default: the country's]")] = None,
    main_roads: Annotated[bool, typer.Option("--main-roads", help="Leave out streets below tertiary.")] = False,
    merge: Annotated[bool, typer.Option(help="Make each dual-carriageway crossing one node.")] = True,
) -> None:
    """An OpenStreetMap extract: roads, turn bans and guessed signals."""
    area = {"bbox": bbox, "polygon": polygon}
    run_import("osm", source, output, **area, driving_side=driving_side, main_roads=main_roads, merge=merge)


@import_app.command()
def gmns(
    source: Annotated[Path, typer.Argument(help="The folder with node.csv and link.csv.")],
    output: NewModel,
    matrix: Matrix = None,
    timing_plan: Annotated[str | None, typer.Option(help="The timing_plan_id or time_day of the plans to use.")] = None,
    length_unit: LengthUnit = None,
    speed_unit: SpeedUnit = None,
    crs: Crs = None,
) -> None:
    """GMNS tables, with movements, signal plans and any demand.csv."""
    units = {"length_unit": length_unit, "speed_unit": speed_unit}
    run_import("gmns", source, output, matrix=matrix, timing_plan=timing_plan, **units, crs=crs)


@import_app.command()
def utdf(
    source: Annotated[Path, typer.Argument(help="Synchro's combined UTDF file, or its folder.")],
    output: NewModel,
    midblock_zones: Annotated[bool, typer.Option(help="Let trips start and end where counts do not balance.")] = True,
    crs: Crs = None,
) -> None:
    """A Synchro network, with lane groups, timing plans and counts."""
    run_import("utdf", source, output, midblock_zones=midblock_zones, crs=crs)


@import_app.command()
def gis(
    source: Annotated[Path, typer.Argument(help="A layer of road lines, or a folder or GeoPackage that holds one.")],
    output: Annotated[Path | None, output_flag("MODEL", "The model folder to write.")] = None,
    mapping: Annotated[Path | None, typer.Option(help="cube, transcad, aequilibrae, or your own TOML file.")] = None,
    propose: Annotated[bool, typer.Option("--propose", help="Only print the mapping, to save and edit.")] = False,
    layer: Annotated[str | None, typer.Option(help="Which layer of the source holds the roads.")] = None,
    nodes: Annotated[Path | None, typer.Option(help="A layer of nodes, or a table of them with X and Y.")] = None,
    signals: Annotated[Path | None, typer.Option(help="A layer of points at or near signalled junctions.")] = None,
    matrix: Matrix = None,
    last_zone: Annotated[int | None, typer.Option(help="Nodes up to this number are zone centroids.")] = None,
    length_unit: LengthUnit = None,
    driving_side: Annotated[str | None, typer.Option(help="right (the default) or left.")] = None,
    crs: Crs = None,
) -> None:
    """Any layer of road lines.

    It may be a city's centrelines, or an export from Cube, TransCAD or AequilibraE.
    """
    from combsig.formats.gis.read import propose_mapping

    if output is None and not propose:
        raise typer.BadParameter("Give the model folder to write, or ask only to --propose.", param_hint="-o")
    reading: dict[str, Any] = {"mapping": mapping, "layer": layer, "nodes": nodes, "crs": crs}
    text = propose_mapping(source, **reading)
    if output is None or propose:
        say(text.rstrip())
        return
    options = {"last_zone": last_zone, "length_unit": length_unit, "driving_side": driving_side, **reading}
    run_import("gis", source, output, {"mapping.toml": text}, signals=signals, matrix=matrix, **options)
    if mapping is None:
        say(f"To read the layer another way, edit a copy of {output / 'mapping.toml'} and give it as --mapping.")


@export_app.command("gmns")
def export_gmns(results: ResultsFolder, output: Output) -> None:
    """GMNS tables: the network, the demand and the signal plan."""
    from combsig.formats.gmns.write import write_gmns
    from combsig.io.results_folder import read_results

    result = read_results(results)
    write_gmns(result, output, inputs=[results])
    say(f"Wrote {output}: {_sizes(result.model)}.")


@import_app.command()
def sumo(
    source: Annotated[Path, typer.Argument(help="A .sumocfg, or a .net.xml by itself.")],
    output: NewModel,
    begin: Annotated[float | None, typer.Option(metavar="S", help="Take the demand from this time on.")] = None,
    end: Annotated[float | None, typer.Option(metavar="S", help="And up to this time.")] = None,
) -> None:
    """A SUMO scenario: its network, signal programs and vehicles."""
    run_import("sumo", source, output, begin=begin, end=end)


@export_app.command("sumo")
def export_sumo(
    results: ResultsFolder,
    output: Annotated[Path, output_flag("PLAN.add.xml", "The file to write.")],
) -> None:
    """The signal plan, as an additional file for the SUMO network."""
    from combsig.formats.sumo.write import write_programs
    from combsig.io.results_folder import read_results

    note(write_programs(read_results(results), output, inputs=[results]))
    say(f"Wrote {output}. Load it after the scenario's other additional files.")
