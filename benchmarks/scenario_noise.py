"""How much noise three ways of solving a closure put into its difference map.

    COMBSIG_DATA=... python benchmarks/scenario_noise.py [CASE] [--gap G] [--links N]

Each of N minor links (10 to 100 veh/h) is closed in turn. `cold` solves the changed model from nothing, `warm` from the
base's routes, and `scenario` as `combsig run --scenario` does. Distant links are the half farthest from the closure.
The error is against the change found with the base and the closure both taken to a gap of 1e-9.
"""

import argparse
from itertools import islice

import numpy as np
import pandas as pd
import shapely
from common import outside

import combsig
from combsig.options import solve_options
from combsig.solver.solve import solve


def closures(model: combsig.Model, base: combsig.Result, gap: float):
    """Figures for one minor link after another, in a random order."""
    links, exact = base.links, combsig.solve(model, start_from=base, gap=1e-9, paths="compiled")
    minor = links[links["flow"].between(10, 100) & (links["kind"] != "connector")]
    for link in minor.sample(frac=1, random_state=0).itertuples():
        scenario = {"close_link": {"link_id": link.link_id, "from_node": link.from_node}}
        closed = combsig.apply_scenario(model, scenario)
        try:
            runs = {"cold": combsig.solve(closed, gap=gap, paths="compiled")}
        except combsig.InputError:  # it was the only way somewhere
            continue
        runs["warm"] = solve(closed, solve_options(gap=gap, paths="compiled"), start_from=base)
        runs["scenario"] = combsig.solve(model, scenario=scenario, start_from=base, gap=gap, paths="compiled")
        truth = combsig.compare(exact, combsig.solve(closed, start_from=exact, gap=1e-9, paths="compiled")).links
        rows = []
        for way, result in runs.items():
            changes = combsig.compare(base, result).links
            distance = shapely.distance(changes.geometry.to_numpy(), link.geometry)
            distant = changes["flow_change"][distance > np.median(distance)].abs()
            figures = {"largest distant change": distant.max(), "distant links over 1 veh/h": (distant > 1).sum()}
            figures["error summed over links"] = (changes["flow_change"] - truth["flow_change"]).abs().sum()
            rows.append({"way": way, "link": link.link_id, "iterations": result.summary["iterations"]} | figures)
        yield pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", default="berlin-mitte")
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--links", type=int, default=20)
    arguments = parser.parse_args()
    model = combsig.read_model(outside("cases", arguments.case))
    base = combsig.solve(model, gap=arguments.gap, paths="compiled")
    table = pd.concat(islice(closures(model, base, arguments.gap), arguments.links))
    print(table.drop(columns="link").groupby("way", sort=False).agg(["median", "mean", "max"]).round(2).to_string())
    iterations = table.pivot_table("iterations", "link", "way")
    fewer = (iterations["scenario"] < iterations["cold"]).sum()
    print(f"The scenario took fewer iterations than a cold start for {fewer} of {len(iterations)} links.")


if __name__ == "__main__":
    main()
