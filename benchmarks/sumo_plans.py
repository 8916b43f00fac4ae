"""Import each SUMO scenario, optimise its signals, export the plan, and let SUMO judge it against the scenario's own.

usage: python benchmarks/sumo_plans.py [--seeds 3] [SCENARIO...]

The scenarios are folders under data/sumo in COMBSIG_DATA. Needs the eclipse-sumo package.
"""

import argparse
import math
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import sumo
from common import outside, print_table
from defusedxml import ElementTree

import combsig


def lost_seconds(config, plan, seed):
    """Mean seconds lost per trip, waiting to enter included, in a run that goes on until the network is empty."""
    own = ElementTree.parse(config).find(".//additional-files")
    additional = [*([own.get("value")] if own is not None else []), *([str(plan)] if plan else [])]
    command = [Path(sumo.SUMO_HOME, "bin/sumo"), "-c", config.name, "--end", "-1", "--seed", str(seed), "-X", "never"]
    command += ["--no-step-log", "--no-warnings", "--duration-log.statistics", "--statistic-output", "score.xml"]
    command += ["-a", ",".join(additional)] if additional else []
    subprocess.run(command, cwd=config.parent, check=True, stdout=subprocess.DEVNULL)
    trips = ElementTree.parse(config.with_name("score.xml")).find("vehicleTripStatistics")
    return float(trips.get("timeLoss")) + float(trips.get("departDelay"))


def spread(runs):
    return f"{statistics.mean(runs):.1f} ({min(runs):.1f} to {max(runs):.1f})"


def simulated(model, config, seeds, *, safeguards):
    """The optimiser's result, and what its plan loses in each run. With no time limit, any machine finds the same."""
    result = combsig.optimise(model, cycles="common", time_limit=math.inf, safeguards=safeguards)
    combsig.export_sumo(result, plan := config.with_name("plan.add.xml"))
    return result, [lost_seconds(config, plan, seed) for seed in seeds]


def judge(folder, seeds, scratch):
    for file in filter(Path.is_file, folder.iterdir()):
        shutil.copyfile(file, scratch / file.name)
    config = next(scratch.glob("*.sumocfg"))
    model = combsig.import_model("sumo", config)
    result, new = simulated(model, config, seeds, safeguards=True)
    unguarded, own = (
        simulated(model, config, seeds, safeguards=False)[1],
        [lost_seconds(config, None, s) for s in seeds],
    )
    today, best = result.extras["plans"]["total_time_h"].iloc[[0, -1]]
    saving = statistics.mean(own) - statistics.mean(new)
    row = {
        "scenario": folder.name,
        "cycle, s": ", ".join(f"{cycle:g}" for cycle in sorted(set(result.stages["cycle_s"]))),
        "lost per trip, own plan, s": spread(own),
        "optimised, s": spread(new),
        "without safeguards, s": spread(unguarded),
        "less by": f"{saving / statistics.mean(own):.0%}",
        "saving in SUMO, s": f"{saving:.1f}",
        "predicted, s": f"{3600 * (today - best) / result.summary['trips_read']:.1f}",
    }
    return row, saving / statistics.mean(own)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    arguments, judged = parser.parse_args(), []
    for name in arguments.scenarios or sorted(
        config.parent.name for config in outside("data/sumo").glob("*/*.sumocfg")
    ):
        with tempfile.TemporaryDirectory() as scratch:
            judged.append(judge(outside("data/sumo", name), range(1, arguments.seeds + 1), Path(scratch)))
        print(*judged[-1][0].values(), sep="; ", flush=True)
    print_table([row for row, _ in judged])
    print(f"\nOn average {statistics.mean(share for _, share in judged):.0%} less, on seeds 1 to {arguments.seeds}.")


if __name__ == "__main__":
    main()
