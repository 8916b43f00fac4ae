"""What two workers gain over one, for each command that runs solves side by side.

    python benchmarks/cores.py [--case baltimore] [--seeds 3] [--scheduler ADDRESS] [COMMAND ...]

`search` and `coordinate` run for a fixed time, so their gain is in moves or plans a second. The others do fixed work.
"""

import argparse
import math
import statistics
import tempfile
import time
from pathlib import Path

from common import outside, print_machine, print_table

import combsig

SECONDS, SCENARIOS = 30, 8
SMALL = "sioux-falls"  # for `optimise`, which takes many minutes to end by itself on a city


def batch(model, **options):
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(SCENARIOS):
            Path(scratch, f"{number}.toml").write_text(f"[[scale_demand]]\nfactor = {1.01 + number / 100}")
        return len(combsig.batch(model, scratch, Path(scratch, "out"), maps=False, **options))


def starts(model, **options):
    return len(combsig.solve(model, starts=8, **options).extras["starts"])


def search(model, **options):
    return combsig.solve(model, search=True, time_limit=SECONDS, **options).summary["search"]["moves"]


def appraise(model, **options):
    return len(combsig.appraise(model, {"scale_demand": {"factor": 1.02}}, **options).pairs)


def optimise(model, **options):
    return combsig.optimise(model, time_limit=math.inf, **options).summary["optimisation"]["plans_tried"]


def coordinate(model, **options):
    found = combsig.optimise(model, coordinate=True, time_limit=SECONDS, **options)
    return found.summary["optimisation"]["plans_tried"]


COMMANDS = {command.__name__: command for command in (batch, starts, search, appraise, optimise, coordinate)}


def timed(command, model, **options):
    """The work done, if any was, and the seconds that it took."""
    began = time.perf_counter()
    return command(model, **options) or math.nan, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", default=list(COMMANDS))
    parser.add_argument("--case", default="baltimore")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--scheduler", help="a cluster, in place of two cores of this machine")
    given, rows = parser.parse_args(), []
    print_machine()
    for name in given.commands:
        case = SMALL if name in ("optimise", "coordinate") else given.case
        model, seeds = combsig.read_model(outside("cases", case)), range(given.seeds)
        combsig.solve(model, max_iterations=2)  # so that loading kernels is not timed
        one = [timed(COMMANDS[name], model, seed=seed, threads=1) for seed in seeds]
        two = [timed(COMMANDS[name], model, seed=seed, threads=2, scheduler=given.scheduler) for seed in seeds]
        gains = [(work / seconds) / (own / own_s) for (own, own_s), (work, seconds) in zip(one, two, strict=True)]
        alone, together = (f"{statistics.median(seconds for _, seconds in runs):.1f}" for runs in (one, two))
        gain = f"{statistics.median(gains):.2f}"
        rows.append({"command": name, "case": case, "one worker, s": alone, "two, s": together, "gain": gain})
    print_table(rows)


if __name__ == "__main__":
    main()
