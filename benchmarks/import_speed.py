"""`combsig import osm` and then `combsig demand`, as whole commands, against another checkout of combsig.

COMBSIG_DATA=folder python benchmarks/import_speed.py OTHER_CHECKOUT
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from common import REPEATS, measured, outside, print_machine, print_table


def timed(checkout, city):
    """The seconds of each command, and the MB of the import's largest process."""
    command, env = [sys.executable, "-P", "-m", "combsig"], os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as scratch:
        extract, model = outside("data/osm", city, f"{city}.osm.pbf"), Path(scratch, "model")
        _, importing, megabytes = measured(*command, "import", "osm", extract, "-o", model, env=env)
        _, making = measured(*command, "demand", model, env=env)[:2]
    return {"import, s": importing, "demand, s": making, "both, s": importing + making, "import, MB": megabytes}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the folder that holds the other checkout's combsig/")
    parser.add_argument("--city", default="tempe", help="a folder of data/osm; tempe by default")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="the runs of each, whose median counts")
    arguments = parser.parse_args()
    if not (arguments.other / "combsig" / "__main__.py").exists():
        parser.error(f"{arguments.other} is no checkout of combsig")
    checkouts = {"other": arguments.other, "this": Path(__file__).parents[1]}
    print_machine()
    for checkout in checkouts.values():
        timed(checkout, "melborne")  # so that compiling is not counted
    runs = [{name: timed(path, arguments.city) for name, path in checkouts.items()} for _ in range(arguments.repeats)]
    other, this = ({key: median(run[name][key] for run in runs) for key in runs[0][name]} for name in checkouts)
    print_table(
        [
            {"": key, "other": f"{other[key]:.1f}", "this": f"{ours:.1f}", "other / this": f"{other[key] / ours:.2f}"}
            for key, ours in this.items()
        ]
    )


if __name__ == "__main__":
    main()
