"""Run combsig and its peers in turn on the same networks and threads. Prints ratios and memory, and draws the gaps.

The peers set no greens, so they run without signals. They need `pip install ".[peers]"`.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from common import measured, outside, print_machine, print_table
from matplotlib.figure import Figure

NETWORKS = {"Chicago-Sketch": "chicago-sketch", "Berlin-Center": "berlin-center"}
COLOURS = {"combsig": "#0072b2", "combsig, with signals": "#009e73", "pytraf": "#d55e00", "aequilibrae": "#666666"}


def run_engine(label, network, arguments):
    engine = label.split(",")[0]
    folder = outside("cases", NETWORKS[network]) if "signals" in label else outside("data", "tntp", network)
    python = sys.executable if engine == "combsig" else arguments.peer_python
    options = arguments.gap, arguments.threads, arguments.repeats
    output, _, memory = measured(python, Path(__file__).with_name("engines.py"), engine, folder, *options)
    return json.loads(output.splitlines()[-1]) | {"memory": memory}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gap", type=float, default=1e-6)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5, help="the median counts; combsig takes a new seed each time")
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--no-aequilibrae", action="store_true")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has the peers")
    parser.add_argument("--chart", default="speed.png")
    arguments = parser.parse_args()
    labels = [label for label in COLOURS if not (arguments.no_aequilibrae and label == "aequilibrae")]
    figure, rows = Figure(figsize=(10, 4), layout="constrained"), []
    print_machine()
    for ax, network in zip(
        figure.subplots(1, len(arguments.networks), squeeze=False)[0], arguments.networks, strict=True
    ):
        runs = {label: run_engine(label, network, arguments) for label in labels}
        for label, run in runs.items():
            ax.loglog(
                *np.array(run["curve"]).T, ".-" if len(run["curve"]) < 50 else "-", color=COLOURS[label], label=label
            )
            rows.append(
                {
                    "network": network,
                    "engine": label,
                    "seconds": f"{run['seconds']:.3g}",
                    "speed, pytraf = 1": f"{runs['pytraf']['seconds'] / run['seconds']:.3g}",
                    "iterations": run["iterations"],
                    "gap": f"{run['curve'][-1][1]:.1e}",
                    "peak MB": f"{run['memory']:.0f}",
                }
            )
        ax.set(title=network, xlabel="seconds", ylabel="relative gap")
        ax.grid(color="#eeeeee")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"Gap against time on {arguments.threads} threads (signals are synthetic; the peers have none)")
    figure.savefig(arguments.chart, dpi=110)
    print_table(rows)


if __name__ == "__main__":
    main()
