"""A run's headline figures, and what its reader must be warned of."""

from typing import Any

import numpy as np

from combsig.arrays import Flags, Floats, Ints
from combsig.model.frames import column_values
from combsig.results.result import FORMAT_VERSION, Result
from combsig.results.run_notes import replacements
from combsig.solver.problem import Problem, State
from combsig.solver.unsettled import unsettled_junctions
from combsig.version import __version__
from combsig.wording import counted, listing, some

WIDESPREAD = 0.25  # the share of used links over capacity that suggests demand for more than an hour
NOTICED_S = 5.0  # a wait to enter a full link that is worth a warning
_TO_ALLOW_FOR_IT = "To allow for that, use --delay platoon or `combsig simulate`."


def summarise(result: Result, problem: Problem, state: State) -> dict[str, Any]:
    """The contents of summary.json. `solve_seconds` is left for the caller, who holds the clock.

    The result's own summary need only have the options.
    """
    model, options = result.model, problem.options
    streets = problem.network.streets
    order = streets.link_row
    flow, time, delay, length = (c[order] for c in column_values(result.links, "flow", "time_s", "delay_s", "length_m"))
    distance = float((flow * length)[flow > 0].sum()) / 1000
    assigned, lost = float(problem.pairs.trips.sum()), float(result.unassigned["trips"].sum())
    origin, destination, trips = column_values(model.demand, "origin", "destination", "trips")
    links, _, junctions = _overloaded(result, problem)
    replaced, notes = replacements(result)
    summary = {
        "name": model.settings.name,
        "converged": bool(state.relative_gap <= options["gap"]),
        "relative_gap": state.relative_gap,
        "iterations": len(result.convergence) - 1,
        "solve_seconds": 0.0,
        "total_time_h": float((flow * (time + delay)).sum()) / 3600,
        "total_delay_h": float((flow * delay).sum()) / 3600,
        "total_cost_h": state.total_cost / 3600,
        "total_distance_km": None if np.isnan(distance) else distance,
        "trips_read": float(trips.sum()),
        "trips_assigned": assigned,
        "trips_within_zone": float(trips[origin == destination].sum()),
        "trips_unassigned": lost,
        "synthetic_demand": model.settings.synthetic_demand,
        "inferred_signals": int((streets.nodes("control")[streets.nodes("inferred")] == "signal").sum()),
        "replaced_signals": replaced,
        "drained_roads": [],
        "links_over_capacity": len(links),
        "junctions_over_capacity": len(junctions),
        "warnings": [],
        "notes": [*notes, *model.settings.notes, *model.notes],
        "credits": list(model.settings.credits),
        "options": dict(options),
        "path_engine": problem.engine.name,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }
    return summary | {"warnings": _warnings(result, summary, problem, state)}


def _connectors(problem: Problem) -> Flags:
    return problem.network.streets.is_connector[problem.network.streets.link_at]


def _overloaded(result: Result, problem: Problem) -> tuple[Ints, Ints, Ints]:
    """The rows of the roads, the connectors and the junctions that are over capacity, the fullest first."""

    def fullest(saturation: Floats) -> Ints:
        rows = np.flatnonzero(saturation > 1)
        return rows[np.argsort(-saturation[rows], kind="stable")]

    links, junctions = (fullest(*column_values(table, "saturation")) for table in (result.links, result.junctions))
    connector = _connectors(problem)[links]
    return links[~connector], links[connector], junctions


def _overload_warnings(result: Result, problem: Problem, *, metered: bool) -> list[str]:
    links, connectors, junctions = _overloaded(result, problem)
    of_link = column_values(result.links, "link_id", "saturation")
    places = {
        "junction": (junctions, *column_values(result.junctions, "node_id", "saturation")),
        "link": (links, *of_link),
        "connector": (connectors, *of_link),
    }
    found = [
        f"{listing(ids[rows].tolist(), noun)}, at up to {saturation[rows[0]]:.2f} times capacity"
        for noun, (rows, ids, saturation) in places.items()
        if len(rows)
    ]
    effect = (
        "Junctions hold the excess back, so the metered flow is less. A link's own capacity only slows its traffic."
        if metered
        else f"The model still lets it all through. {_TO_ALLOW_FOR_IT}"
    )
    return [f"Traffic is over capacity at {'; '.join(found)}. {effect}"] * bool(found)


def _queue_warnings(result: Result, problem: Problem) -> list[str]:
    progression, warnings = problem.costs.progression, []
    ids, flow, queue, length = column_values(result.links, "link_id", "flow", "queue_m", "length_m")
    worst = np.flatnonzero((queue > length) & ~_connectors(problem))
    worst = worst[np.argsort((length - queue)[worst], kind="stable")]
    if progression:
        spill = progression.traffic.links["spill"][problem.network.streets.link_at]
        full = np.flatnonzero(spill > NOTICED_S)
        full = full[np.argsort(-(spill * flow)[full], kind="stable")]
        if len(full):
            warnings.append(
                f"Queues block back from {counted(len(full), 'link')} ({some(ids[full].tolist())}). Drivers "
                f"wait up to {spill.max():,.0f} s to enter one, which counts as delay on the links behind it."
            )
    elif len(worst):
        warnings.append(
            f"The queue is longer than the link on {counted(len(worst), 'link')} ({some(ids[worst].tolist())}). "
            f"The model does not block back, so it understates the delay upstream. {_TO_ALLOW_FOR_IT}"
        )
    return warnings


def _platoon_warnings(result: Result, problem: Problem) -> list[str]:
    """What the `platoon` delay needed and the model did not give."""
    stages, links, warnings = result.stages, result.links, []
    if len(problem.network.junctions.signals) > 1 and len(blank := stages["node_id"][stages["offset_s"].isna()]):
        warnings.append(
            f"Offsets of 0 were assumed at {listing(blank.unique(), 'signal')}, and the delays depend on them. "
            "Give offset_s in stages.csv."
        )
    unknown = links["link_id"][~(links["length_m"] >= 0) & links["queue_m"].notna() & (links["kind"] != "connector")]
    if len(unknown):
        warnings.append(f"Queues cannot block back from {listing(unknown, 'link')}, for want of a length.")
    return warnings


def _warnings(result: Result, summary: dict[str, Any], problem: Problem, state: State) -> list[str]:
    warnings = []
    if not summary["converged"]:
        gap, target = summary["relative_gap"], summary["options"]["gap"]
        warnings.append(f"Not converged: the relative gap is {gap:.1e}, and the target was {target:g}.")
        warnings[-1] += unsettled_junctions(result, problem, state)
    elif state.steadied:
        warnings.append(
            "Flows were slow to settle, and met the gap only by special moves. They may not be stable. Before relying "
            "on one road's flow, see how much it differs with another --seed."
        )
    if summary["trips_unassigned"]:
        warnings.append(f"{summary['trips_unassigned']:,.6g} trips have no route and are left out: see unassigned.csv.")
    model = result.model
    if model.settings.opposed_turns and not model.has_geometry and len(model.stages):
        warnings.append("opposed_turns has no effect, as there are no coordinates to tell which turns are opposed.")
    if metered := problem.costs.progression is not None:
        warnings += _platoon_warnings(result, problem)
    warnings += _overload_warnings(result, problem, metered=metered) + _queue_warnings(result, problem)
    load, saturation = column_values(result.links, "load_pcu", "saturation")
    overloaded = saturation[(load > 0) & ~_connectors(problem)] > 1
    if overloaded.sum() > WIDESPREAD * len(overloaded):
        warnings.append(
            f"{overloaded.mean():.0%} of the used links are over capacity. Check that the demand is for one hour."
        )
    return warnings
