"""Let SUMO judge signal plans: each scenario's own, combsig's, and those of SUMO's own tools.

The public scenarios are folders under data/sumo in COMBSIG_DATA. Needs the eclipse-sumo package. The columns are:

  own          the scenario's own plan
  optimised    optimise --cycles common, on one thread
  coordinated  optimise --cycles common --coordinate, for --time-limit seconds
  actuated     the own plan's stages under SUMO's actuated control
  coordinator  the own plan with the offsets of SUMO's tlsCoordinator.py, given the routes driven under it
  unguarded    as optimised, with --no-safeguards; measured only if --columns names it
"""

import argparse
import json
import time
from itertools import groupby
from pathlib import Path
from statistics import mean

from common import print_table
from sumo_runs import (
    actuated_plan,
    add_scenario_arguments,
    chosen_scenarios,
    coordinator_plan,
    driven_routes,
    run,
    working_copy,
)

import combsig

SUMOS_PLANS = {
    "own": lambda config: None,
    "actuated": actuated_plan,
    "coordinator": lambda config: coordinator_plan(config, driven_routes(config)),
}
COLUMNS = ("own", "optimised", "coordinated", "actuated", "coordinator", "unguarded")


def options_of(column, arguments):
    """What `optimise` is given; nothing for a column that is not combsig's."""
    plain = {"cycles": "common", "threads": 1}
    timed = {"cycles": "common", "coordinate": True, "time_limit": arguments.time_limit, "threads": arguments.threads}
    return {"optimised": plain, "unguarded": plain | {"safeguards": False}, "coordinated": timed}.get(column, {})


def optimised_plan(config, options):
    """The exported plan, and what combsig says of it."""
    model, began = combsig.import_model("sumo", config), time.perf_counter()
    result = combsig.optimise(model, **options)
    seconds, plans = time.perf_counter() - began, result.extras["plans"]
    if (stopped := result.summary["optimisation"]["stopped"]) == "interrupted":
        raise KeyboardInterrupt  # the plan so far is no figure to keep
    per_trip = (
        plans["lost_s"] if "coordinate" in options else 3600 * plans["total_time_h"] / result.summary["trips_read"]
    )
    combsig.export_sumo(result, plan := config.with_name("plan.add.xml"))
    cycles = sorted(set(result.stages["cycle_s"].tolist()))
    predicted = float(per_trip.iloc[0] - per_trip.iloc[-1])
    return plan, {"predicted_s": predicted, "cycles": cycles, "search_s": seconds, "stopped": stopped}


def measure(config, column, options, seeds):
    with working_copy(config) as copy:
        plan, said = optimised_plan(copy, options) if options else (SUMOS_PLANS[column](copy), {})
        runs = [run(copy, plan, seed)._asdict() for seed in range(1, seeds + 1)]
    return {name: [each[name] for each in runs] for name in runs[0]} | said | {"options": options}


def read_figures(file):
    return json.loads(file.read_text()) if file and file.exists() else {}


def keep(file, scenario, column, figure):
    """Read again first, as another run may be measuring other columns."""
    figures = read_figures(file)
    figures.setdefault(scenario, {})[column] = figure
    (draft := file.with_name(f"{file.name}.{scenario}.{column}")).write_text(json.dumps(figures, indent=1))
    draft.replace(file)


def saving(figures, column):
    """The share of the own plan's lost time that a column saves, if both were measured."""
    if {"own", column} <= figures.keys():
        return 1 - mean(figures[column]["lost_s"]) / mean(figures["own"]["lost_s"])
    return None


def cell(figures, column):
    if column not in figures:
        return ""
    lost, share = figures[column]["lost_s"], saving(figures, column)
    change = "" if share is None or column == "own" else f", {-share:+z.0%}"
    return f"{mean(lost):.1f} ({min(lost):.1f} to {max(lost):.1f}){change}"


def set_of(name):
    return name.partition("_")[0] if name.startswith(("dev_", "held_")) else "public"


def lost_time_rows(figures):
    """A row for each scenario, and the mean change over each set: the public ones, dev_* and held_*."""
    columns = [column for column in COLUMNS if any(column in each for each in figures.values())]
    for label, members in groupby(figures, set_of):
        names = list(members)
        for name in names:
            yield {"scenario": name} | {column: cell(figures[name], column) for column in columns}
        shares = {column: [saving(figures[name], column) for name in names] for column in columns}
        means = {c: "" if c == "own" or None in each else f"{-mean(each):+z.0%}" for c, each in shares.items()}
        yield {"scenario": f"mean, {label}"} | means


def prediction_rows(figures):
    for name, measured in figures.items():
        for column in COLUMNS:
            if "own" in measured and "predicted_s" in (figure := measured.get(column, {})):
                yield {
                    "scenario": name,
                    "plan": column,
                    "cycle, s": ", ".join(f"{cycle:g}" for cycle in figure["cycles"]),
                    "saving in SUMO, s": f"{mean(measured['own']['lost_s']) - mean(figure['lost_s']):.1f}",
                    "predicted, s": f"{figure['predicted_s']:.1f}",
                    "teleports, own plan": f"{mean(measured['own']['teleports']):.0f}",
                    "teleports": f"{mean(figure['teleports']):.0f}",
                    "search, s": f"{figure['search_s']:.0f} ({figure['stopped']})",
                }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_scenario_arguments(parser)
    parser.add_argument("--columns", nargs="*", choices=COLUMNS, default=COLUMNS[:-1], help="those to measure")
    parser.add_argument("--figures", type=Path, metavar="FILE", help="keep each figure here, and reuse those kept")
    parser.add_argument("--again", action="store_true", help="measure even the figures that are kept")
    parser.add_argument("--time-limit", type=float, default=180, metavar="S", help="of the coordinated search")
    parser.add_argument("--threads", type=int, help="of the coordinated search; every core by default")
    arguments, figures = parser.parse_args(), {}
    for config in chosen_scenarios(arguments):
        name = config.parent.name
        kept = read_figures(arguments.figures).get(name, {})
        figures[name] = {
            column: figure
            for column, figure in kept.items()
            if (len(figure["lost_s"]), figure["options"]) == (arguments.seeds, options_of(column, arguments))
        }
        for column in arguments.columns:
            if arguments.again or column not in figures[name]:
                figures[name][column] = measure(config, column, options_of(column, arguments), arguments.seeds)
                if arguments.figures:
                    keep(arguments.figures, name, column, figures[name][column])
                print(f"{name}, {column}: {cell(figures[name], column)}", flush=True)
    print(f"\nSeconds lost per trip on seeds 1 to {arguments.seeds}: mean (range), and change from the own plan.")
    print_table(list(lost_time_rows(figures)))
    if rows := list(prediction_rows(figures)):
        print_table(rows)


if __name__ == "__main__":
    main()
