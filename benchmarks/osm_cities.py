"""From an OpenStreetMap extract to converged maps with no options: how long it takes, and how busy the signals are.

COMBSIG_DATA=folder python benchmarks/osm_cities.py
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import CITIES, outside


def seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "combsig", *map(str, arguments)], check=True, capture_output=True)
    return round(time.perf_counter() - start, 1)


def measure(extract, folder):
    model, out = folder / "model", folder / "out"
    times = {
        "import_s": seconds("import", "osm", extract, "-o", model),
        "demand_s": seconds("demand", model),
        "run_s": seconds("run", model, "-o", out),
    }
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    saturation = pd.read_csv(out / "junctions.csv").query("control == 'signal'")["saturation"]
    return times | {
        "total_s": round(sum(times.values()), 1),
        "links": len(pd.read_csv(out / "links.csv")),
        "trips": round(summary["trips_assigned"]),
        "iterations": summary["iterations"],
        "signals": len(saturation),
        "over_0.7": f"{(saturation > 0.7).mean():.0%}",
        "over_1.1": f"{(saturation > 1.1).mean():.0%}",
    }


if __name__ == "__main__":
    rows = {}
    for city in CITIES:
        with tempfile.TemporaryDirectory() as scratch:
            rows[city] = measure(outside("data/osm", city, f"{city}.osm.pbf"), Path(scratch))
    print(pd.DataFrame(rows).T.to_string())
