"""How long whole commands take, from the prompt to the prompt.

Given another checkout's folder, it sets two commands against that checkout's instead, taking turns.
"""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import measured, outside, print_machine, print_table

HERE = Path(__file__).resolve().parents[1]


def timed(checkout, arguments, scratch, cache):
    """Wall seconds and peak MB. Each checkout has its bytecode, as an installed package does."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    env |= {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    return measured(sys.executable, "-P", "-m", "combsig", *arguments, env=env | {"NUMBA_CACHE_DIR": str(cache)})[1:]


def alone(scratch):
    out = scratch / "out"
    anaheim = ("run", outside("cases", "anaheim"), "-o", out, "--no-maps")
    berlin = ("run", outside("cases", "berlin-center"), "-o", out, "--no-maps", "--gap", "1e-6")
    commands = [
        ("`--help`", ("--help",), "a", 5),
        ("anaheim, `--no-maps`, first run", anaheim, "a", 1),
        ("anaheim, `--no-maps`, later runs", anaheim, "a", 5),
        ("berlin-center to 1e-6, `--no-maps`, first run", berlin, "b", 1),
        ("berlin-center to 1e-6, `--no-maps`, later runs", berlin, "b", 3),
        ("`demo`, first run", ("demo", "-o", out), "c", 1),
        ("`demo`, later runs", ("demo", "-o", out), "c", 3),
    ]
    timed(HERE, ("demo", "-o", out), scratch, scratch / "unused")  # which writes the bytecode
    for title, arguments, cache, repeats in commands:
        seconds, memory = medians([timed(HERE, arguments, scratch, scratch / cache) for _ in range(repeats)])
        yield {"command": title, "seconds": f"{seconds:.2g}", "peak MB": f"{memory:.0f}"}


def against(other, scratch, repeats):
    commands = {
        "chicago-sketch, `--no-maps`, later runs": ("run", outside("cases", "chicago-sketch"), "--no-maps"),
        "`demo`, first run": ("demo",),
    }
    for title, arguments in commands.items():
        runs = {"theirs": [], "ours": []}
        for turn in range(repeats + 1):  # the first writes the bytecode and fills the cache
            for side, checkout in zip(runs, (other, HERE), strict=True):
                cache = scratch / f"{side}-{turn if 'first' in title else 'kept'}"
                seed = ("--seed", turn) if "run" in arguments else ()
                runs[side].append(timed(checkout, (*arguments, *seed, "-o", scratch / side), scratch, cache))
        (their_s, their_mb), (our_s, our_mb) = (medians(each[1:]) for each in runs.values())
        yield {
            "command": title,
            "seconds, there and here": f"{their_s:.2f}, {our_s:.2f}",
            "times faster": f"{their_s / our_s:.2f}",
            "peak MB, there and here": f"{their_mb:.0f}, {our_mb:.0f}",
            "share of the memory": f"{our_mb / their_mb:.2f}",
        }


def medians(runs):
    return [statistics.median(figures) for figures in zip(*runs, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", type=Path, help="the folder that holds the other combsig/")
    parser.add_argument("--repeats", type=int, default=5)
    asked = parser.parse_args()
    if asked.checkout and not (asked.checkout / "combsig").is_dir():
        parser.error(f"there is no combsig/ in {asked.checkout}")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        rows = list(against(asked.checkout.resolve(), scratch, asked.repeats) if asked.checkout else alone(scratch))
    print_machine()
    print_table(rows)
    print("\nPeak memory is that of the largest process. A second one runs while compiling, and to draw maps.")


if __name__ == "__main__":
    main()
