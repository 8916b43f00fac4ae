"""Time and memory on generated cities of up to about 280,000 links, beside links x origins."""

import argparse
import json
import sys

import numpy as np
import pandas as pd
from common import measured, print_machine, print_table

import combsig

LINKS_A_ZONE = 100
DESTINATIONS = 60  # of each origin, about as in Berlin-Center
ARTERIAL_EVERY = 8
TRIPS_A_LINK = 2.0


def generated_city(links, seed=0):
    """A street grid with gaps, signals where arterials cross, and trips that thin out with distance."""
    rng = np.random.default_rng(seed)
    side = round((links / 3.4) ** 0.5)
    node = np.arange(side * side).reshape(side, side)
    parts = []
    for stage, grid in (("1", node), ("2", node.T)):
        arterial = np.repeat(np.arange(side) % ARTERIAL_EVERY == 0, side - 1)
        part = pd.DataFrame({"from_node": grid[:, :-1].ravel(), "to_node": grid[:, 1:].ravel(), "arterial": arterial})
        parts.append(part.assign(stage=stage)[arterial | (rng.random(len(part)) < 0.83)])
    streets = pd.concat(parts)
    streets["fftime"] = rng.uniform(0.8, 1.2, len(streets)) * np.where(streets["arterial"], 0.15, 0.3)
    streets["capacity"] = np.where(streets["arterial"], 3000, 600)
    streets = pd.concat([streets, streets.rename(columns={"from_node": "to_node", "to_node": "from_node"})])
    on_arterial = np.arange(side) % ARTERIAL_EVERY == 0
    streets["stage"] = streets["stage"].where(np.outer(on_arterial, on_arterial).ravel()[streets["to_node"]], "")
    streets["sat_flow"] = 1.8 * streets["capacity"]

    zones = rng.choice(node[(on_arterial[:, None] ^ on_arterial)], links // LINKS_A_ZONE, replace=False)
    place, pairs = np.column_stack(np.divmod(zones, side)), []
    for origin, here in zip(zones, place, strict=True):
        pull = np.exp(-np.abs(place - here).sum(axis=1) / 25) * (zones != origin)
        pairs += [(origin, to) for to in rng.choice(zones, DESTINATIONS, replace=False, p=pull / pull.sum())]
    demand = pd.DataFrame(pairs, columns=["origin", "destination"]).assign(trips=TRIPS_A_LINK * links / len(pairs))
    streets = streets.drop(columns="arterial").reset_index(drop=True)
    return combsig.Model(streets, pd.DataFrame({"node_id": node.ravel()}), demand)


def solve_one(links):
    model = generated_city(links)
    result = combsig.solve(model, gap=1e-4, threads=2)
    sizes = {"links": len(model.links), "origins": model.demand["origin"].nunique()}
    print(json.dumps(result.summary | sizes))


def main():
    rows, first = [], None
    for links in (28_000, 70_000, 140_000, 280_000):
        output, _, memory = measured(sys.executable, __file__, "--links", links)
        run = json.loads(output)
        now = np.array([run["links"] * run["origins"], run["solve_seconds"], memory])
        first = now if first is None else first
        rows.append(
            {"links": f"{run['links']:,}", "origins": f"{run['origins']:,}", "iterations": run["iterations"]}
            | {"gap": f"{run['relative_gap']:.0e}", "seconds": f"{now[1]:.1f}", "peak MB": f"{memory:.0f}"}
            | {
                f"growth of {name}": f"{x:.1f}"
                for name, x in zip(("links x origins", "time", "memory"), now / first, strict=True)
            }
        )
    print_machine()
    print_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, help="solve only a city of this size, and print its summary")
    links = parser.parse_args().links
    solve_one(links) if links else main()
