"""What must hold for any model, tried on random ones with every kind of junction."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import combsig
from benchmarks.random_models import random_model

SEEDS = range(18)


def options_for(seed):
    return {
        "policy": ("webster", "min-delay", "p0")[seed % 3],
        "delay": ("webster", "hcm")[seed % 2],
        "cycles": ("keep", "each", "keep", "common", "keep")[seed % 5],
        "paths": ("igraph", "compiled")[seed // 3 % 2],
        "unreachable": "skip",
    }


@pytest.fixture(scope="module", params=SEEDS)
def result(request):
    return combsig.solve(random_model(request.param), **options_for(request.param))


def test_it_converges_to_finite_figures(result):
    assert result.summary["converged"]
    for table in (result.links, result.junctions):
        figures = table[["flow", "delay_s", "saturation"]].to_numpy()
        assert (np.isfinite(figures) & (figures >= 0)).all()
    held = result.turns[result.turns["capacity"].notna()]
    assert np.isfinite(held[["delay_s", "capacity", "saturation", "queue_m"]]).all(axis=None)
    assert result.links["flow"] @ result.links["cost_s"] / 3600 == approx(result.summary["total_cost_h"])


def test_trips_are_conserved_at_every_node(result):
    def balance(table, start, end, amount):
        size = len(result.model.nodes)
        return np.bincount(table[end], table[amount], size) - np.bincount(table[start], table[amount], size)

    wanted, lost = (balance(t, "origin", "destination", "trips") for t in (result.model.demand, result.unassigned))
    assert balance(result.links, "from_node", "to_node", "flow") == approx(wanted - lost, abs=1e-6)


def test_turns_add_up_to_links_and_banned_ones_carry_nothing(result):
    turns, routes = result.turns, result.routes
    assert not turns["flow"][turns["banned"] == 1].any()
    for side, ends in (("from_link", routes.start[1:] - 1), ("to_link", routes.start[:-1])):
        onward = result.links["flow"] - np.bincount(routes.links[ends], routes.flow, len(result.links))
        turning = turns.groupby(side)["flow"].sum()
        assert turning.to_numpy() == approx(onward[turning.index].to_numpy(), abs=1e-6)


def test_greens_fill_the_cycle_within_their_limits(result):
    stages, given = result.stages, result.model.stages
    used = (stages["green_s"] + stages["lost_time_s"]).groupby(stages["node_id"]).transform("sum")
    assert used.to_numpy() == approx(stages["cycle_s"].to_numpy())
    assert stages["green_s"].between(given["min_green"] - 1e-9, given["max_green"] + 1e-9).all()


def test_a_warm_start_has_nothing_left_to_do(result):
    again = combsig.solve(result.model, start_from=result, **result.summary["options"])
    assert again.summary["iterations"] == 0
    assert again.links["flow"].equals(result.links["flow"])
    assert again.stages["green_s"].equals(result.stages["green_s"])


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_row_order_changes_nothing(seed):
    model = random_model(seed, load=0.8)
    frames = {name: frame.sample(frac=1, random_state=seed) for name, frame in model.to_frames().items()}
    one, other = (
        combsig.solve(m, **options_for(seed)) for m in (model, combsig.Model(**frames, settings=model.settings))
    )
    for table, key in (("links", ["link_id"]), ("stages", ["node_id", "stage"]), ("turns", ["from_link", "to_link"])):
        ordered = (pd.DataFrame(getattr(r, table)).sort_values(key, ignore_index=True) for r in (one, other))
        pd.testing.assert_frame_equal(*ordered, check_exact=True)


@pytest.mark.parametrize("seed", SEEDS[8:16])
def test_a_mirror_image_with_the_other_driving_side_gives_the_same_numbers(seed):
    right, left = (combsig.solve(random_model(seed, load=0.8, mirrored=m), **options_for(seed)) for m in (False, True))
    swapped = left.turns["movement"].replace({"left": "right", "right": "left"})
    pd.testing.assert_frame_equal(right.turns, left.turns.assign(movement=swapped))
    assert left.links["cost_s"].to_numpy() == approx(right.links["cost_s"].to_numpy())


def test_a_warm_start_survives_a_closed_link_and_more_trips():
    model = random_model(0, load=0.5)
    base = combsig.solve(model, policy="fixed")
    more = model.demand.assign(trips=model.demand["trips"] * 1.1)
    changed = model.replace(links=model.links.drop(index=base.links["flow"].idxmax()), demand=more)
    warm, cold = (combsig.solve(changed, policy="fixed", gap=1e-8, start_from=start) for start in (base, None))
    assert warm.summary["converged"]
    assert warm.routes.flow.sum() == approx(1.1 * base.summary["trips_assigned"])
    assert warm.summary["total_time_h"] == approx(cold.summary["total_time_h"], rel=1e-3)
