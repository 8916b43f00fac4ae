"""The example of Lee's paper: its flows and greens in all 25 cells of its table.

The table's even split is an equilibrium that the usual start is already at. In most cells it is unstable, so a run from
anywhere else ends at a lopsided one.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import combsig
from tests import reference

DEMANDS = (200, 800, 1400, 2000, 2600)
FIRST_GREEN = [
    [26, 10, 7, 7, 7],
    [42, 26, 19, 15, 12],
    [45, 33, 26, 21, 18],
    [45, 37, 31, 26, 23],
    [45, 40, 34, 29, 26],
]
CELLS = list(zip(itertools.product(DEMANDS, DEMANDS), np.ravel(FIRST_GREEN), strict=True))


def assert_as_in_the_table(result, trips, green):
    links, stages = result.links, result.stages
    first_stream = (links["from_node"] == 1) | (links["to_node"] == 5)
    assert result.summary["converged"]
    assert links["flow"].to_numpy() == approx(np.where(first_stream, *trips) / 2, abs=1)
    assert stages["green_s"][stages["stage"] == "1"].round().tolist() == [green, green]


@pytest.fixture
def model(paper, trips):
    return paper.replace(demand=paper.demand.assign(trips=trips))


@pytest.mark.parametrize(("trips", "green"), CELLS)
def test_the_shared_start_is_each_cell_of_the_table_on_any_seed(model, trips, green):
    for seed in (0, 1, 12345):
        assert_as_in_the_table(combsig.solve(model, seed=seed), trips, green)


@pytest.mark.parametrize(("trips", "green"), CELLS)
def test_under_each_cells_greens_the_annealing_finds_its_flows_which_give_those_greens(model, trips, green):
    plan = model.stages[["node_id", "stage"]].assign(green_s=[green, 52 - green] * 2)
    found = combsig.solve(model, plan=plan, start="one-sided", gap=1e-9, seed=trips[0] + green)
    assert found.summary["iterations"] > 0
    assert_as_in_the_table(combsig.solve(model, start_from=found, max_iterations=0), trips, green)


@pytest.mark.parametrize("trips", [trips for trips, _ in CELLS])
def test_from_one_side_the_annealing_ends_where_routes_and_websters_greens_agree(model, trips):
    result = combsig.solve(model, start="one-sided", gap=1e-9, seed=sum(trips))
    flow = result.links["flow"].to_numpy()[:4].reshape(2, 2)  # a row for each stream, and a column for each signal
    green = result.stages["green_s"].to_numpy().reshape(2, 2).T
    assert flow.sum(axis=1) == approx(trips)
    assert green[0] == approx(np.clip(52 * flow[0] / flow.sum(axis=0), 7, 45))
    delay = reference.webster(flow, 2000 * green / 60, green / 60, 60)
    assert (flow * delay).sum() == approx(delay.min(axis=1) @ trips, rel=1e-6)


@pytest.mark.parametrize("signals", [2, 3, 5])
@pytest.mark.parametrize("paths", ["igraph", "compiled"])
def test_the_same_holds_under_other_names_and_with_more_signals(signals, paths):
    middle = [f"signal {k}" for k in range(signals)]
    rows = [(origin, node, stage) for origin, stage in (("quay", "A"), ("mill", "B")) for node in middle]
    rows += [(node, destination, None) for node in middle for destination in ("park", "abbey")]
    links = pd.DataFrame(rows, columns=["from_node", "to_node", "stage"]).sample(frac=1, random_state=signals)
    nodes = pd.DataFrame({"node_id": ["park", *middle, "quay", "abbey", "mill"], "cycle": 60, "max_green": 45})
    for seed, (trips, green) in enumerate(CELLS[1::4]):
        demand = {
            "origin": ["quay", "mill"],
            "destination": ["park", "abbey"],
            "trips": np.multiply(trips, signals / 2),
        }
        model = combsig.Model(links.assign(capacity=2000, fftime=2.5), nodes, pd.DataFrame(demand))
        result = combsig.solve(model, gamma=0, seed=seed, paths=paths)
        for origin, sent in zip(demand["origin"], trips, strict=True):
            assert result.links["flow"][result.links["from_node"] == origin].to_numpy() == approx(sent / 2, abs=1)
        assert set(result.stages["green_s"][result.stages["stage"] == "A"].round()) == {green}
