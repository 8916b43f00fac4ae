"""Commands about a model by itself: `check` and `example`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from combsig.cli.console import say
from combsig.cli.flags import ModelFolder, output_flag

if TYPE_CHECKING:
    from combsig.model.model import Model


def check(model: ModelFolder) -> None:
    """List a model's faults, or describe it and what was assumed."""
    from combsig.api.checking import check_model

    checked = check_model(model)
    say("\n".join(_describe(checked)))
    if notes := [*checked.settings.notes, *checked.notes]:
        say("\nNotes:\n" + "\n".join(f"- {note}" for note in notes))
    say("\nNo faults." if len(checked.demand) else f"\nNo faults, but no demand yet: run `combsig demand {model}`.")


def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="paper, town or helsinki.")],
    output: Annotated[Path | None, output_flag("DIR", "The folder to write.  [default: NAME]")] = None,
) -> None:
    """Copy an example model, to run or to edit."""
    from combsig.io.examples import copy_example

    folder = output or Path(name)
    copy_example(name, folder)
    say(f"Copied the {name} example to {folder}. Solve it with `combsig run {folder} -o out`.")


def _describe(model: Model) -> list[str]:
    from combsig.model.wording import counted

    links, nodes, demand, settings = model.links, model.nodes, model.demand, model.settings
    roads = links["length"][links["kind"] != "connector"]
    length = f", {roads.sum() / 1000:,.1f} km of road by direction" if len(roads) and roads.notna().all() else ""
    kinds = {"signal": "signal", "priority": "priority junction", "roundabout": "roundabout node"}
    junctions = [counted(count, noun) for kind, noun in kinds.items() if (count := (nodes["control"] == kind).sum())]
    if guessed := nodes["inferred"][nodes["control"] == "signal"].sum():
        junctions[0] += f" ({guessed:,} with guessed stages)"
    if len(model.turns):
        junctions.append(f"{counted(len(model.turns), 'listed turn')} ({model.turns['banned'].sum():,} banned)")
    trips = f"{demand['trips'].sum():,.0f} {'synthetic ' if settings.synthetic_demand else ''}trips per hour"
    classes = f" ({', '.join(model.classes['vehicle_class'])})" if len(model.classes) > 1 else ""
    place = (model.crs.name if model.crs else "plain coordinates") if model.has_geometry else "no coordinates"
    rows = {
        "Network": f"{counted(len(links), 'one-way link')}, {counted(len(nodes), 'node')}{length}",
        "Junctions": ", ".join(junctions) or "none with a control",
        "Demand": f"{trips}{classes}, {counted(nodes['zone_id'].notna().sum(), 'zone')}" if len(demand) else "none",
        "Place": f"{place}; driving on the {settings.driving_side}",
    }
    return [settings.name or "Model", *(f"  {label:<10} {text}" for label, text in rows.items())]
