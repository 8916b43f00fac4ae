"""How well `estimate` fits counts, and how well the fitted model predicts counts that it never saw.

    COMBSIG_DATA=... python benchmarks/count_fitting.py anaheim|tempe|tempe-strict [--seeds N] [-o DIR]

anaheim: the model's own flows on 40% of its links are the counts, and its matrix is made a quarter too low and noisy.
tempe: the city's Synchro file, with a fifth of the counted junctions held out of the fit. The import has made its first
matrix from all the volumes, so this flatters the model.
tempe-strict: those junctions' volumes are blanked before the import, so that they shape nothing at all.
"""

import argparse
import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import outside

import combsig

COUNTED_SHARE, TOO_LOW, NOISE = 0.4, 0.75, 0.3  # the noise is the spread of the logarithm of each cell's error
HELD_OUT_SHARE = 0.2


def anaheim(data: Path, rng: np.random.Generator):
    model = combsig.read_model(data / "cases/anaheim")
    truth = combsig.solve(model, gap=1e-6).links
    counts = truth[["link_id", "from_node"]].assign(count=truth["flow"])
    counts["held_out"] = rng.permutation(len(counts)) >= COUNTED_SHARE * len(counts)
    error = rng.lognormal(-(NOISE**2) / 2, NOISE, len(model.demand))
    return model.replace(demand=model.demand.assign(trips=model.demand["trips"] * TOO_LOW * error)), counts


def tempe(data: Path, rng: np.random.Generator, *, strict: bool = False):
    source = next((data / "data/utdf/Tempe_UTDF").glob("*.csv"))
    counts = turns_by_node(combsig.import_model("utdf", source)).dropna(subset="count")
    junctions = counts["node_id"].unique()
    held_out = set(rng.choice(junctions, round(HELD_OUT_SHARE * len(junctions)), replace=False))
    with tempfile.TemporaryDirectory() as folder:
        blank_volumes(source, Path(folder) / "Tempe.csv", {str(node) for node in held_out if strict})
        model = combsig.import_model("utdf", Path(folder) / "Tempe.csv")
    # Link ids depend on the mid-block zones, and so on the volumes.
    counts = counts[["node_id", "from", "to", "count"]].merge(turns_by_node(model).drop(columns="count"), how="left")
    assert counts["from_link"].notna().all(), "a counted turn is missing from the model without the volumes"
    return model, counts.assign(held_out=counts["node_id"].isin(held_out)).drop(columns=["from", "to"])


def turns_by_node(model: combsig.Model) -> pd.DataFrame:
    """The turns, each with the Synchro nodes that it comes from and goes to."""
    links, turns = model.links, model.turns
    midblock = set(model.nodes["node_id"][model.nodes["zone_id"].notna() & model.nodes["through"]])

    def beyond(here, neighbour, near, far):
        while neighbour in midblock:
            onward = links[far][(links[near] == neighbour) & (links[far] != here)]
            here, neighbour = neighbour, onward.iloc[0]
        return neighbour

    ends = {}
    for name, row, near, far in (
        ("from", "from_row", "to_node", "from_node"),
        ("to", "to_row", "from_node", "to_node"),
    ):
        neighbours = links[far].to_numpy()[turns[row]]
        ends[name] = [beyond(*pair, near, far) for pair in zip(turns["node_id"], neighbours, strict=True)]
    return turns[["node_id", "from_link", "to_link", "count"]].assign(**ends)


def blank_volumes(source: Path, target: Path, nodes: set[str]) -> None:
    rows = list(csv.reader(source.read_text(encoding="latin-1").splitlines()))
    for row in rows:
        if row[:1] == ["Volume"] and row[1] in nodes:
            row[2:] = ["0" if cell else "" for cell in row[2:]]
    with target.open("w", encoding="latin-1", newline="") as file:
        csv.writer(file).writerows(rows)


CASES = {"anaheim": anaheim, "tempe": tempe, "tempe-strict": partial(tempe, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--seeds", type=int, default=3, help="how many draws of the counts to try")
    parser.add_argument("-o", "--output", type=Path, help="write the last fitted model here, with its report")
    arguments, fits = parser.parse_args(), []
    for seed in range(arguments.seeds):
        prepare = CASES[arguments.case]
        found = combsig.estimate(*prepare(outside(), np.random.default_rng(seed)))
        print(
            f"seed {seed}, {found.summary['rounds']} rounds: {found.describe()}", *found.summary["warnings"], flush=True
        )
        fits += [found.before.fit.assign(when="before"), found.after.fit.assign(when="after")]
    figures = pd.concat(fits).query("set != 'all'").groupby(["set", "when"], sort=False)
    print(figures[["counts", "geh_under_5", "either", "rmse_percent"]].agg(["mean", "min", "max"]).round(3).to_string())
    if arguments.output:
        found.write(arguments.output)


if __name__ == "__main__":
    main()
