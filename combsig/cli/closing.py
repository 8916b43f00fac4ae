"""What a command says once it has written a results folder, and the status that it ends with."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from combsig.cli.console import note, say

if TYPE_CHECKING:
    from combsig.model.results import Solution

SHORT_OF_THE_GAP = 3


def close(solution: Solution, folder: Path) -> None:
    """Print the notes, the summary and the warnings. Exits with status 3 if the gap was missed."""
    summary = solution.summary
    note(solution.model.notes)
    say("\n".join(_summary_lines(solution)))
    for warning in summary["warnings"]:
        say(f"Warning: {warning}")
    shown = [name for name in ("report.html", "flow.png", "green.png") if (folder / name).exists()]
    say(f"Results are in {folder}" + (f": open {', '.join(shown)}." if shown else "."))
    if not solution.model.has_geometry:
        say("There are no maps, as the model has no coordinates.")
    if not summary["converged"]:
        say("To go on from here, run again with --start-from, or allow more --max-iterations.")
        raise typer.Exit(SHORT_OF_THE_GAP)


def _summary_lines(solution: Solution) -> list[str]:
    from combsig.model.wording import counted

    summary, junctions = solution.summary, solution.junctions
    state = "Converged" if summary["converged"] else "Stopped short of the gap"
    trips, hours = summary["trips_assigned"], summary["total_time_h"]
    others = {"within a zone": summary["trips_within_zone"], "with no route": summary["trips_unassigned"]}
    rows = {
        "Trips": f"{trips:,.0f} an hour assigned{' (synthetic demand)' if summary['synthetic_demand'] else ''}"
        + "".join(f"; {count:,.6g} {why}" for why, count in others.items() if count),
        "Time": f"{hours:,.1f} vehicle hours, {summary['total_delay_h']:,.1f} of them at junctions; "
        f"{60 * hours / trips:,.1f} min a trip",
    }
    if summary["total_distance_km"] is not None:
        rows["Distance"] = f"{summary['total_distance_km']:,.0f} vehicle km"
    if len(signals := junctions[junctions["control"] == "signal"]):
        guessed = f" ({summary['inferred_signals']:,} with inferred stages)" if summary["inferred_signals"] else ""
        over = (signals["saturation"] > 1).sum()
        timed = "optimised" if "optimisation" in summary else f"policy {summary['options']['policy']}"
        rows["Signals"] = f"{len(signals):,}{guessed}, {timed}; {over:,} over capacity"
    if len(junctions):
        worst = junctions.loc[[junctions["delay_s"].idxmax()]].to_dict("records")[0]
        place = f"{worst['name']} (node {worst['node_id']})" if worst["name"] else f"node {worst['node_id']}"
        rows["Worst"] = f"{place}: {worst['delay_s']:,.0f} s a vehicle, level of service {worst['los']}"
    name = f"{summary['name']}: " if summary["name"] else ""
    title = (
        f"{name}{state} after {counted(summary['iterations'], 'iteration')}"
        f" and {summary['solve_seconds']:.2f} s, at a relative gap of {summary['relative_gap']:.1e}."
    )
    return [title, *(f"  {label:<9} {text}" for label, text in rows.items())]
