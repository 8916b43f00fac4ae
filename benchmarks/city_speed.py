"""A whole `combsig.solve` of some models, against that of another checkout of combsig, the two taking turns.

python benchmarks/city_speed.py OTHER_CHECKOUT MODEL ...
"""

import argparse
import os
import sys
from pathlib import Path
from statistics import median

from common import measured, print_machine, print_table

# The first solve loads the kernels. The second is of a model read afresh, so nothing of the first can be reused.
SOLVE = """
import sys, time, combsig
folder, seed, threads = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
combsig.solve(combsig.read_model(folder), threads=threads, gap=0.1)
model, began = combsig.read_model(folder), time.perf_counter()
summary = combsig.solve(model, seed=seed, threads=threads).summary
print(time.perf_counter() - began, summary["iterations"], int(summary["converged"]))
"""


def timed(checkout, *arguments):
    env = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return [float(word) for word in measured(sys.executable, "-P", "-c", SOLVE, *arguments, env=env)[0].split()]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the folder that holds the other checkout's combsig/")
    parser.add_argument("models", nargs="+", type=Path, help="model folders that both can read")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    given, rows = parser.parse_args(), []
    print_machine()
    for model in given.models:
        sides = given.other, Path(__file__).parents[1]
        runs = [[timed(side, model, seed, given.threads) for side in sides] for seed in range(given.seeds)]
        theirs, ours = ([median(figure) for figure in zip(*side, strict=True)] for side in zip(*runs, strict=True))
        rows.append(
            {
                "model": model.name,
                "seconds, there and here": f"{theirs[0]:.2f}, {ours[0]:.2f}",
                "iterations": f"{theirs[1]:.0f}, {ours[1]:.0f}",
                "converged here": f"{sum(run[1][2] for run in runs):.0f} of {len(runs)}",
                "times faster": f"{theirs[0] / ours[0]:.2f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
