import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.demand.estimation import spiess_step


def spoilt(model, counted_share):
    """The model with a matrix that is a quarter too low and noisy, and its true flows as counts."""
    rng, truth = np.random.default_rng(7), combsig.solve(model, paths="compiled").links
    counts = truth[["link_id", "from_node"]].assign(count=truth["flow"])
    counts["held_out"] = rng.permutation(len(counts)) >= counted_share * len(counts)
    trips = model.demand["trips"] * 0.75 * rng.lognormal(-0.045, 0.3, len(model.demand))
    return model.replace(demand=model.demand.assign(trips=trips)), counts


@pytest.fixture(scope="module")
def town():
    return spoilt(combsig.read_example("town"), 0.5)


def test_one_step_of_a_worked_example():
    shares, bounds = np.array([[1.0, 1], [0, 1]]), (np.zeros(2), np.full(2, np.inf))
    trips = spiess_step(np.array([100.0, 200]), shares, np.array([360.0, 220]), np.ones(2), bounds)
    assert trips == pytest.approx([113.30, 235.46], abs=0.005)


def test_the_written_model_gives_the_fit_that_was_reported(town, tmp_path):
    model, counts = town
    found = combsig.estimate(model, counts)
    before, after = (each.fit.set_index("set")["mean_geh"] for each in (found.before, found.after))
    assert (after < before / 2).all()
    again = combsig.validate(combsig.solve(found.write(tmp_path / "fitted", maps=False)), counts)
    assert again.counts["modelled"].tolist() == pytest.approx(found.after.counts["modelled"].tolist())
    moved = (found.model.demand["trips"] - model.demand["trips"]).abs().sum() / model.demand["trips"].sum()
    assert found.summary["trips_moved_percent"] == pytest.approx(100 * moved)
    assert found.rounds["rms_geh"][found.rounds["kept"]].item() <= 1.03 * found.rounds["rms_geh"].min()


def test_held_out_counts_have_no_say_and_no_cell_passes_its_limit(town):
    model, counts = town
    wild = counts.assign(count=counts["count"].mask(counts["held_out"], 9999))
    one, other = (combsig.estimate(model, each, rounds=2, max_factor=1.2) for each in (counts, wild))
    assert one.demand["trips"].tolist() == other.demand["trips"].tolist()
    assert one.demand["factor"].max() == pytest.approx(1.2)


def test_whole_junctions_are_held_out(town):
    turns = combsig.solve(town[0]).turns.rename(columns={"flow": "count"})[["node_id", "from_link", "to_link", "count"]]
    held = combsig.estimate(town[0], turns, hold_out=0.2).after.counts.groupby("node_id")["held_out"].mean()
    assert set(held) == {0, 1}
    assert held.sum() == round(0.2 * len(held))


def test_a_count_that_no_route_passes_is_warned_of(town):
    banned = pd.DataFrame({"from_link": [3], "to_link": [49], "count": [300]})
    found = combsig.estimate(town[0], banned, rounds=2)
    assert found.summary["trips_moved_percent"] == 0
    assert "No route passes 1 count" in found.summary["warnings"][0]


def test_anaheim_is_brought_under_geh_5(outside):
    found = combsig.estimate(*spoilt(combsig.read_model(outside / "cases/anaheim"), 0.4), rounds=5, paths="compiled")
    before, after = (each.fit.set_index("set")["geh_under_5"] for each in (found.before, found.after))
    assert before["fitted"] < 0.5 < 0.85 <= after["fitted"]
    assert after["held out"] > 2 * before["held out"]
