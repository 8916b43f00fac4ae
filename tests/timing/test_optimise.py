import json
import subprocess
import sys
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import combsig
from combsig.junctions.policies import Policy
from combsig.results.optimised import safeguards_buy, safeguards_cost
from combsig.results.signal_plan import signal_plans
from combsig.timing.search import PlanSearch

ALONE = {"safeguards": False, "gap": 1e-8}


def approach_time(flow, green, minutes):
    """BPR and Webster for the two-signal model, written out again; `green` is None without a signal."""
    running = 60 * minutes * (1 + 0.15 * (flow / 1500) ** 4)
    if green is None:
        return running
    share, capacity = green / 60, green / 120
    x, knee = flow / 3600 / capacity, 1 - 1 / np.sqrt(capacity * 3600)
    below = min(x, knee)
    random = below / (2 * capacity * (1 - below)) + (x - below) / (2 * capacity * (1 - knee) ** 2)
    return running + 0.9 * (30 * (1 - share) ** 2 / (1 - share * min(x, 1)) + random)


def hours_at_equilibrium(first, second):
    def routes(flow):
        one = approach_time(flow, first, 1.0) + approach_time(flow, None, 1)
        return one, approach_time(1300 - flow, second, 1.3) + approach_time(1300 - flow, None, 1)

    def excess(flow):
        return np.subtract(*routes(flow))

    flow = 0 if excess(0) > 0 else 1300 if excess(1300) < 0 else brentq(excess, 0, 1300)
    cross = zip((600, 250), (52 - first, 52 - second), strict=True)
    side = sum(trips * (approach_time(trips, green, 1) + approach_time(trips, None, 1)) for trips, green in cross)
    return (np.dot(routes(flow), [flow, 1300 - flow]) + side) / 3600


def test_two_signals_match_an_exhaustive_search(two_signals):
    hours, first, second = min((hours_at_equilibrium(*pair), *pair) for pair in product(range(7, 46), repeat=2))
    result = combsig.optimise(two_signals(), **ALONE)
    assert hours - 1e-4 < result.summary["total_time_h"] < hours + 0.01
    assert result.stages["green_s"][[0, 2]].tolist() == pytest.approx([first, second], abs=1)
    plans = result.extras["plans"].set_index("plan")["total_time_h"]
    assert plans["today"] == pytest.approx(hours_at_equilibrium(26, 26))
    assert plans["optimised"] < plans[["webster", "min-delay", "p0"]].min()


def test_the_plan_that_is_rated_is_the_plan_that_is_sent(two_signals):
    model = two_signals()
    model = model.replace(stages=model.stages.assign(lost_time=[4.3, 3.7] * 2, amber_s=3.5, offset_s=55))
    result = combsig.optimise(model, cycles="common", min_cycle=40, max_cycle=50, restarts=0, gap=1e-8)
    splits = [split for plan in signal_plans(result).values() for split in plan.new.splits]
    assert (result.stages["green_s"] + result.stages["lost_time_s"]).tolist() == pytest.approx(splits, abs=1e-9)
    assert (result.stages["offset_s"] == 55 % result.stages["cycle_s"]).all()
    rerun = combsig.solve(model, plan=result.stages, gap=1e-8).summary["total_time_h"]
    assert rerun == pytest.approx(result.summary["total_time_h"], rel=1e-6)
    assert rerun == pytest.approx(result.extras["plans"]["total_time_h"].iloc[-1], rel=1e-6)


def test_a_plan_that_is_already_best_is_not_made_worse(two_signals):
    model = two_signals()
    best = combsig.optimise(model, **ALONE)
    for options in ({"safeguards": False}, {"headroom": 1}):
        again = combsig.optimise(model.with_plan(best.stages), gap=1e-8, restarts=1, **options)
        assert again.summary["total_time_h"] <= best.summary["total_time_h"] * (1 + 1e-6)


def test_limits_locks_and_fixed_stages_hold_and_the_plan_runs_again(town):
    first = town.stages["node_id"].iloc[0]
    model = town.replace(nodes=town.nodes.assign(locked=town.nodes["node_id"] == first))
    result = combsig.optimise(model, cycles="each", restarts=0, gap=1e-6, time_limit=1000)
    stages, given = result.stages, model.stages
    held = given["fixed"] | (given["node_id"] == first)
    assert stages["green_s"][held].tolist() == pytest.approx(given["green_s"][held].tolist())
    assert stages["green_s"][~held].between(given["min_green"][~held] - 1e-6, given["max_green"][~held] + 1e-6).all()
    filled = (stages["green_s"] + stages["lost_time_s"]).groupby(stages["node_id"]).transform("sum")
    assert filled.tolist() == pytest.approx(stages["cycle_s"].tolist())
    assert (stages["cycle_s"].isin(range(60, 121)) | (stages["cycle_s"] == stages["today_cycle_s"])).all()
    rerun = combsig.solve(model, plan=stages, gap=1e-6)
    assert rerun.summary["total_time_h"] == pytest.approx(result.summary["total_time_h"], rel=1e-3)
    assert result.summary["total_time_h"] < 0.9 * result.extras["plans"]["total_time_h"][0]


def test_cycles(two_signals):
    def cycles(model, mode, **limits):
        return combsig.optimise(model, cycles=mode, restarts=0, **ALONE, **limits).stages["cycle_s"][[0, 2]].tolist()

    quiet = two_signals(cross=(300, 20), cycle=[110, 100])
    assert cycles(quiet, "keep") == [110, 100]
    assert cycles(quiet, "common", min_cycle=70) == [70, 70]
    assert len(set(cycles(quiet, "each", min_cycle=20))) == 2
    assert cycles(two_signals(cross=(300, 20), cycle=[50, 45]), "common", min_cycle=110) == [50, 45]


def cross_street(model, **options):
    return combsig.optimise(model, restarts=0, **options).links.iloc[4]


def test_headroom_spares_a_street_near_capacity(two_signals, monkeypatch):
    monkeypatch.setattr("combsig.timing.whole.in_whole_seconds", lambda _, plan: plan)  # it is worth under a second
    model = two_signals(cross=(900, 800), greens=["15;37", "15;37"])
    plain, guarded = (combsig.optimise(model, headroom=share, habit=0, restarts=0) for share in (0, 0.15))
    assert guarded.links["saturation"].max() < plain.links["saturation"].max()
    peaky = two_signals().replace(links=two_signals().links.assign(peak_factor=[1] * 4 + [1.8] + [1] * 5))
    assert cross_street(peaky).green_s > cross_street(two_signals()).green_s + 1


def test_a_short_link_is_kept_clear(two_signals):
    free = cross_street(two_signals(), safeguards=False).queue_m
    model = two_signals(length=0.85 * free)
    assert cross_street(model, safeguards=False).queue_m == pytest.approx(free)
    assert cross_street(model, headroom=0, habit=0).queue_m <= 0.85 * free
    assert cross_street(model, headroom=0, habit=0, queue_limit=5).queue_m > 0.85 * free


def test_counted_turns_stand_for_todays_routes(two_signals):
    def with_count(count):
        turns = pd.DataFrame({"from_link": [model.links["link_id"][4]], "to_link": model.links["link_id"][6]})
        return model.replace(turns=turns.assign(count=count))

    model = two_signals()
    assert cross_street(with_count(900)).green_s > cross_street(with_count(600)).green_s + 1
    assert cross_street(with_count(900), habit=0).green_s == pytest.approx(
        cross_street(with_count(600), habit=0).green_s
    )


def test_ctrl_c_and_the_time_limit_keep_the_best_plan_so_far(two_signals, monkeypatch):
    none = combsig.optimise(two_signals(), time_limit=0)
    assert (none.summary["optimisation"]["stopped"], none.summary["optimisation"]["plans_tried"]) == ("time limit", 0)
    assert "time-limit" in " ".join(none.summary["warnings"])
    attempt = PlanSearch.attempt

    def interrupted(search, *arguments, **keywords):
        rated = attempt(search, *arguments, **keywords)
        if search.tried == 3:
            raise KeyboardInterrupt
        return rated

    monkeypatch.setattr(PlanSearch, "attempt", interrupted)
    result = combsig.optimise(two_signals(), **ALONE)
    assert (result.summary["optimisation"]["stopped"], result.summary["converged"]) == ("interrupted", True)
    assert result.summary["total_time_h"] == pytest.approx(hours_at_equilibrium(*result.stages["green_s"][[0, 2]]))
    assert result.summary["total_time_h"] < hours_at_equilibrium(26, 26)


def best_local_time(model):
    return min(combsig.solve(model, policy=policy).summary["total_time_h"] for policy in get_args(Policy))


def test_the_safeguards_keep_within_their_allowance_whatever_the_time(two_signals):
    model = two_signals()
    model = model.replace(links=model.links.assign(peak_factor=[1] * 5 + [4] + [1] * 4))
    ceiling = 1.005 * best_local_time(model)
    free, held, hurried = (
        combsig.optimise(model, restarts=0, **options) for options in ({"allowance": 1}, {}, {"time_limit": 0})
    )
    assert free.summary["total_time_h"] > ceiling == pytest.approx(held.summary["optimisation"]["ceiling_h"])
    assert max(held.summary["total_time_h"], hurried.summary["total_time_h"]) <= ceiling
    ratings = [result.extras["plans"]["rating_h"].iloc[-1] for result in (free, held, hurried)]
    assert ratings[0] < ratings[1] < ratings[2]
    assert "policy's own plan, with no safeguards" in " ".join(hurried.summary["warnings"])
    assert ("buy nothing" in safeguards_cost(hurried), safeguards_buy(hurried)[1]) == (True, [])
    assert "no safeguards" not in " ".join(held.summary["warnings"])


def test_the_changes_in_a_busy_spell_and_on_the_same_routes_are_real_times(two_signals):
    def hours(plan, more):
        """Today's flows, which are 26 s greens' at equilibrium, held."""
        greens = np.full(len(links), None)
        greens[[0, 4, 1, 5]] = plan
        times = map(approach_time, more * links["flow"], greens, model.links["fftime"])
        return links["flow"] @ list(times)

    model = two_signals()
    links, result = combsig.solve(model, policy="fixed", gap=1e-8).links, combsig.optimise(model, restarts=0, gap=1e-8)
    greens, row = result.stages["green_s"].tolist(), result.extras["plans"].iloc[-1]
    assert row["same_routes_change_pct"] == pytest.approx(100 * (hours(greens, 1) / hours([26] * 4, 1) - 1), abs=1e-3)
    today, links = hours([26] * 4, 1.2), result.links
    assert row["busy_change_pct"] == pytest.approx(100 * (hours(greens, 1.2) / today - 1), abs=1e-3)


def test_a_scenario_is_optimised_as_its_model_is(two_signals):
    model, busier = two_signals(), {"name": "busier", "scale_demand": {"factor": 1.1}}
    turns = pd.DataFrame({"from_link": [model.links["link_id"][4]], "to_link": model.links["link_id"][6]})
    counted, plain = (model.replace(turns=turns.assign(count=count)) for count in (900, np.nan))
    result = combsig.optimise(counted, scenario=busier | {"run": {"delay": "hcm", "policy": "p0"}}, restarts=0)
    assert result.stages.equals(combsig.optimise(combsig.apply_scenario(plain, busier), delay="hcm", restarts=0).stages)
    assert result.summary["scenario"] == "busier"
    said = result.extras["scenario"]["change"].tolist()
    assert said[1:] == ["The scenario's policy does not apply here.", "Solved with delay hcm."]
    assert "counts are not used" in result.summary["notes"][-1]


def test_a_search_goes_on_from_earlier_results_within_its_own_limits(two_signals):
    def greens(model, **options):
        return combsig.optimise(model, start_from=first, time_limit=0, **ALONE, **options)

    first = combsig.optimise(two_signals(), cycles="common", min_cycle=40, max_cycle=40, restarts=0, **ALONE)
    again = greens(two_signals(), cycles="common", min_cycle=40)
    assert set(again.stages["cycle_s"]) == {40}
    assert again.stages["green_s"].tolist() == pytest.approx(first.stages["green_s"].tolist())
    before, after = (result.extras["plans"].set_index("plan")["total_time_h"] for result in (first, again))
    assert (after["today"], after["earlier"]) == pytest.approx((before["today"], before["optimised"]))
    assert set(greens(two_signals()).stages["cycle_s"]) == {60}
    locked = greens(two_signals(locked=[1, 0]), cycles="each", min_cycle=40).stages
    assert locked["green_s"][:2].tolist() == [26, 26]
    first = combsig.solve(combsig.read_example("paper"))
    assert "share no signal" in " ".join(greens(two_signals()).summary["warnings"])


def test_a_seed_repeats_a_search(two_signals):
    first, second = (combsig.optimise(two_signals(), seed=3, restarts=2, time_limit=1000).stages for _ in range(2))
    assert first.equals(second)


def test_bad_requests(two_signals):
    with pytest.raises(combsig.InputError, match="no signal whose greens may change"):
        combsig.optimise(two_signals(locked=[1, 1]))
    for name, value in {"headroom": 20, "time_limit": -1, "restarts": 1.5, "policy": "p0", "cycle": 1}.items():
        with pytest.raises(combsig.InputError, match=name):
            combsig.optimise(two_signals(), **{name: value})


@pytest.fixture(scope="module")
def sioux_falls(outside):
    return combsig.optimise(outside / "cases/sioux-falls", safeguards=False, gap=1e-6, restarts=0, time_limit=1000)


def test_on_sioux_falls_the_plan_beats_todays_and_every_local_policys(outside, sioux_falls):
    model = combsig.read_model(outside / "cases/sioux-falls")
    rivals = [combsig.solve(model, policy=policy, gap=1e-6).summary["total_time_h"] for policy in get_args(Policy)]
    assert sioux_falls.summary["total_time_h"] < 0.99 * min(rivals)


def test_the_independent_checker_accepts_sioux_falls(outside, sioux_falls, tmp_path):
    checker, out = outside / "tools/check_equilibrium.py", sioux_falls.write(tmp_path / "out", maps=False)
    check = [sys.executable, checker, outside / "cases/sioux-falls", out, "--policy", "fixed", "--gap", "1e-6"]
    assert json.loads(subprocess.run(check, capture_output=True, check=False).stdout)["holds"]
