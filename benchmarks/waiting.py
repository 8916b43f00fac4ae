"""How long whole commands take, from the prompt to the prompt."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import measured, outside, print_machine, print_table


def main():
    with tempfile.TemporaryDirectory() as scratch:
        out, rows = Path(scratch, "out"), []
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
        for title, arguments, cache, repeats in commands:
            env = os.environ | {"NUMBA_CACHE_DIR": str(Path(scratch, cache))}
            runs = [measured(sys.executable, "-m", "combsig", *arguments, env=env) for _ in range(repeats)]
            seconds, memory = statistics.median(run[1] for run in runs), max(run[2] for run in runs)
            rows.append({"command": title, "seconds": f"{seconds:.2g}", "peak MB": f"{memory:.0f}"})
    print_machine()
    print_table(rows)


if __name__ == "__main__":
    main()
