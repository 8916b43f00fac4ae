"""What the benchmarks share: where the outside data is, how a child process is measured, and how results print."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

SMALLER_CASES = ("sioux-falls", "anaheim", "berlin-mitte", "chicago-sketch")
REPEATS = 3  # of a timed step, whose median counts
GAMMAS = (0, 0.25, 0.5, 0.75, 1)


def outside(*parts):
    """A path under COMBSIG_DATA. benchmarks/README.md says how to fill that folder."""
    if "COMBSIG_DATA" not in os.environ:
        sys.exit("Set COMBSIG_DATA to the folder of outside data: see benchmarks/README.md.")
    return Path(os.environ["COMBSIG_DATA"], *parts)


def measured(*command, env=None):
    """Run a command. Gives its standard output, wall seconds and peak memory in MB."""
    began = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env)
    output = child.stdout.read().decode()
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"This failed with status {child.returncode}: {' '.join(map(str, command))}")
    return output, time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def print_table(rows):
    """Print dictionaries as a Markdown table."""
    print(f"\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


def print_machine():
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
