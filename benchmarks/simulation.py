"""Set `combsig simulate` beside SUMO under each scenario's own plan: the time lost, the cost, and how the cost grows.

The public scenarios are folders under data/sumo in COMBSIG_DATA. Needs the eclipse-sumo package. Times are medians over
the seeds. SUMO's is the CPU time of its whole process, reading its files included. combsig's are the wall time to drive
the vehicles once, and the CPU time of a whole call of `simulate`, which sets up, makes several runs and measures them.
Neither includes compiling, importing the scenario or finding the routes.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from statistics import mean, median

import pandas as pd
from common import print_machine, print_table
from sumo_plans import measure, read_figures, set_of
from sumo_runs import add_scenario_arguments, chosen_scenarios

import combsig


def simulated(model, seeds):
    """The seconds lost per trip, as a plain call gives them, and the seconds that a run and a call take."""
    result, runs, calls = combsig.solve(model, policy="fixed"), [], []
    lost = combsig.simulate(result).summary["lost_s"]  # untimed, as it loads the compiled code
    for seed in range(1, seeds + 1):
        began = time.process_time()
        runs.append(combsig.simulate(result, seed=seed).summary["run_seconds"])
        calls.append(time.process_time() - began)
    return lost, median(runs), median(calls)


def compare(name, model, in_sumo):
    """A row of the table, the error, and how many times faster a run is."""
    lost, run, call = simulated(model, len(in_sumo["lost_s"]))
    sumo_lost, sumo_cpu = mean(in_sumo["lost_s"]), median(in_sumo["cpu_s"])
    row = {
        "scenario": name,
        "lost per trip in SUMO, s": f"{sumo_lost:.1f}",
        "in combsig, s": f"{lost:.1f}",
        "error": f"{lost / sumo_lost - 1:+.0%}",
        "SUMO's run, s": f"{sumo_cpu:.2f}",
        "combsig's run, ms": f"{1000 * run:.1f}",
        "times faster": f"{sumo_cpu / run:,.0f}",
        "whole call, ms": f"{1000 * call:.0f}",
        "times faster, whole call": f"{sumo_cpu / call:,.0f}",
    }
    return row, abs(lost / sumo_lost - 1), sumo_cpu / run


def repeated(model, copies):
    """The model with its period of demand run so many times over, peak and all."""
    period, times = model.settings.period, model.departure_times
    later = [times.assign(start_s=times.start_s + n * period, end_s=times.end_s + n * period) for n in range(copies)]
    return model.replace(departure_times=pd.concat(later), settings=replace(model.settings, period=copies * period))


def growth(model, copies, seeds):
    lost, run, call = simulated(model := repeated(model, copies), seeds)
    vehicles = model.demand["trips"].sum() * model.settings.period / 3600
    return {
        "copies": copies,
        "vehicles": f"{vehicles:,.0f}",
        "lost per trip, s": f"{lost:.1f}",
        "run, ms": f"{1000 * run:.1f}",
        "per vehicle, µs": f"{1e6 * run / vehicles:.2f}",
        "whole call, ms": f"{1000 * call:.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_scenario_arguments(parser)
    parser.add_argument("--figures", type=Path, metavar="FILE", help="reuse the runs that sumo_plans.py kept here")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 4, 12, 24], help="of the period, to show growth")
    arguments, models, rows, sets = parser.parse_args(), {}, [], {}
    print_machine()
    for config in chosen_scenarios(arguments):
        name = config.parent.name
        in_sumo = read_figures(arguments.figures).get(name, {}).get("own")
        if not in_sumo or len(in_sumo["lost_s"]) != arguments.seeds:
            in_sumo = measure(config, "own", {}, arguments.seeds)
        models[mean(in_sumo["lost_s"]), name] = model = combsig.import_model("sumo", config)
        row, *scores = compare(name, model, in_sumo)
        rows.append(row)
        sets.setdefault(set_of(name), []).append(scores)
    print_table(rows)
    print()
    for label, scores in sets.items():
        errors, speeds = zip(*scores, strict=True)
        print(f"{label}: the median error is {median(errors):.0%}; a run is at least {min(speeds):,.0f} times faster.")
    # In a busier scenario the queues would grow from one copy to the next.
    print(f"\nThe growth of the cost on {min(models)[1]}, which loses least time:")
    print_table([growth(models[min(models)], copies, arguments.seeds) for copies in arguments.copies])


if __name__ == "__main__":
    main()
