"""How much sooner a model is solved again after one small change than from an empty network. Give it a model folder.

Each change is made at a place that the seed draws, and is the first run from its base. Figures are medians over seeds.
"""

import argparse
import time
from collections import defaultdict
from statistics import median

from common import print_machine, print_table

import combsig

SIDE_STREET = (50, 500)  # veh/h


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def changes(base, seed):
    streets = base.links[base.links["flow"].between(*SIDE_STREET) & (base.links["kind"] != "connector")]
    link, stage = streets.sample(random_state=seed).iloc[0], base.stages.sample(random_state=seed).iloc[0]
    return {
        "halve a capacity": {"change_link": {"link_id": link["link_id"], "scale": {"capacity": 0.5}}},
        "lengthen a cycle": {"change_signal": {"node_id": stage["node_id"], "cycle": stage["cycle_s"] + 10}},
        "close a link": {"close_link": {"link_id": link["link_id"]}},
    }


def measure(model, seeds, threads):
    runs = defaultdict(list)
    for seed in range(seeds):
        options = {"seed": seed, "threads": threads, "unreachable": "skip"}
        for name, scenario in changes(combsig.solve(model, **options), seed).items():
            base, cold = timed(combsig.solve, model, **options)
            changed, editing = timed(combsig.apply_scenario, model, scenario)
            result, again = timed(combsig.solve, changed, start_from=base, **options)
            runs[name].append((cold, editing, again, result.summary["iterations"], cold / again))
    headings = "cold, s", "making the change, s", "again, s", "iterations", "times sooner"
    return [
        {"change": name} | {h: f"{median(v):.3g}" for h, v in zip(headings, zip(*rows, strict=True), strict=True)}
        for name, rows in runs.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    print_machine()
    print_table(measure(combsig.read_model(given.model), given.seeds, given.threads))
