"""Pedestrian crossing times: no policy, search, rounding, plan or scenario shows a shorter green."""

import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.results.signal_plan import signal_plans, whole_timings
from tests.network.sketches import CROSS, TWO_STAGES, sketch


def model(greens=(None, None), crossing=21, **more):
    """Stage 2 has next to no traffic. Its 21 s of crossing, 4 of amber and 2 of all-red, less 4 lost, need 23 s."""
    stages = {"node_id": "C", "stage": [1, 2], "green_s": greens, "cycle_s": 60, "amber_s": 4, "all_red_s": 2}
    stages = pd.DataFrame(stages | {"ped_crossing_s": [None, crossing]} | more)
    return sketch(CROSS, {"WE": 700, "NS": 20}, links={"stage": TWO_STAGES}).replace(stages=stages)


@pytest.mark.parametrize("policy", ["webster", "min-delay", "p0"])
@pytest.mark.parametrize("cycles", ["keep", "common"])
def test_policies_stop_at_the_crossing_time(policy, cycles):
    result = combsig.solve(model(), policy=policy, cycles=cycles)
    assert result.stages["green_s"][1] == pytest.approx(23)
    assert signal_plans(result)["C"].new.displayed[1] == 21
    assert result.model.stages["min_green"].tolist() == [7, 7]


def test_the_optimiser_stops_there_too_and_its_plan_runs_again():
    result = combsig.optimise(model(crossing=20.2), restarts=0)
    assert signal_plans(result)["C"].new.displayed == [27, 21]
    assert model(crossing=20.2).with_plan(result.stages).stages["green_s"].tolist() == [29, 23]


def test_rounding_never_cuts_a_crossing():
    rng = np.random.default_rng(0)
    size = 600
    amber, all_red, lost, crossing = rng.uniform([3, 0, 2, 5], [5, 3, 6, 30], (size, 4)).round(1).T
    green = crossing + amber + all_red - lost + rng.choice([0, 0.3, 9], size)
    stages = pd.DataFrame({"node_id": np.arange(size) // 3, "green_s": green, "lost_time": lost, "amber_s": amber})
    stages = stages.assign(all_red_s=all_red, ped_crossing_s=crossing, min_green=0, max_green=np.inf, offset_s=0)
    stages = stages.assign(cycle_s=(green + lost).reshape(-1, 3).sum(axis=1).repeat(3), fixed=rng.random(size) < 0.2)
    assert all((timing.displayed >= crossing[rows]).all() for _, rows, timing in whole_timings(stages))


def test_an_equal_split_and_a_plan_scaled_to_its_cycle_make_room():
    assert model(crossing=30).stages["green_s"].tolist() == pytest.approx([20, 32])
    assert model((29.8, 23)).stages["green_s"].tolist() == pytest.approx([29, 23])


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"greens": (30, 22)}, "signal C cuts the pedestrian crossing time of stage 2: it shows 20 s of green"),
        ({"greens": (30.5, 22)}, "cuts the pedestrian crossing time"),
        ({"greens": (30, 22), "fixed": [0, 1]}, "cuts the pedestrian crossing time"),
        ({"greens": (30, None)}, "cuts the pedestrian crossing time"),
        ({"crossing": 44}, "too long for its cycle: 7 + 46 s of green + 8 s lost = 61 s"),
        ({"max_green": [None, 22]}, "needs 23 s of effective green for pedestrians in stage 2"),
        ({"crossing": -1}, "ped_crossing_s"),
    ],
)
def test_a_model_that_cannot_keep_it_is_refused(faults_of, given, problem):
    (fault,) = faults_of(model, **given)
    assert problem in str(fault)


def test_a_plan_that_cuts_it_is_refused_and_one_that_restates_it_is_noted(faults_of):
    plan = pd.DataFrame({"node_id": "C", "stage": [1, 2], "green_s": [40, 12]})
    assert "stage 2: it shows 10 s of green" in faults_of(combsig.solve, model(), plan=plan)[0].problem
    assert any("ped_crossing_s is shortened" in note for note in model().with_plan(plan.assign(ped_crossing_s=9)).notes)


def test_scenarios_keep_it_or_are_refused(saved, faults_of):
    def greens(keys):
        scenario = saved(f'[[change_signal]]\nnode_id = "C"\n{keys}', "scenario.toml")
        return combsig.apply_scenario(model(), scenario).stages["green_s"].tolist()

    assert greens("cycle = 44") == pytest.approx([13, 23])
    assert greens("ped_crossing_s = [0, 30]") == pytest.approx([20, 32])
    for keys in ("greens = [40, 12]", "cycle = 30", "all_red_s = 9"):  # given greens lock the signal
        assert "pedestrian crossing time" in str(faults_of(greens, keys)[0])


def test_it_outlives_files_and_gmns(tmp_path):
    result = combsig.read_results(combsig.solve(model()).write(tmp_path / "out", maps=False))
    combsig.export_gmns(result, tmp_path / "gmns")
    assert combsig.import_model("gmns", tmp_path / "gmns").stages["ped_crossing_s"].fillna(0).tolist() == [0, 21]
