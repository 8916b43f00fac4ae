import gc
import weakref
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import shapely

import combsig
from combsig.network.layout import build_network
from combsig.options import solve_options
from combsig.solver.recall import MOST_KEPT, recall
from combsig.solver.solve import solve


@pytest.mark.parametrize("scenario", [{}, {"scale_demand": {"factor": 1}}])
@pytest.mark.parametrize("example", ["town", "helsinki"])
def test_a_scenario_that_changes_nothing_shows_no_difference(example, scenario):
    model = combsig.read_example(example)
    base, result = combsig.solve(model, gap=1e-3), combsig.solve(model, scenario=scenario, gap=1e-3)
    assert base.summary["relative_gap"] > 0
    assert result.summary["iterations"] == 0
    assert result.links["flow"].tolist() == base.links["flow"].tolist()
    assert result.stages["green_s"].tolist() == base.stages["green_s"].tolist()
    assert not combsig.compare(base, result).zones["benefit_h"].any()


def test_a_trifling_change_has_a_trifling_effect_where_a_plain_restart_shows_noise():
    model, scenario = combsig.read_example("helsinki"), {"scale_demand": {"factor": 1.00001}}
    base = combsig.solve(model, gap=1e-2)
    held = combsig.solve(model, scenario=scenario, start_from=base, gap=1e-2)
    plain = solve(held.model, solve_options(gap=0, max_iterations=1), start_from=base)
    assert held.summary["iterations"] == 1
    assert np.abs(held.links["flow"] - base.links["flow"]).max() < 0.5
    assert np.abs(plain.links["flow"] - base.links["flow"]).max() > 5


def test_a_change_too_small_to_break_the_gap_is_still_answered():
    model = combsig.read_example("paper")
    slower = {"change_link": {"from_node": 3, "scale": {"fftime": 1.001}}}
    base = combsig.solve(model, policy="fixed", gap=1e-3)
    result = combsig.solve(model, scenario=slower, policy="fixed", gap=1e-3)
    assert result.convergence["relative_gap"][0] < 1e-3
    assert (result.links["flow"] < base.links["flow"] - 0.1)[result.links["from_node"] == 3].all()


def test_the_reported_gap_is_the_true_one():
    model = combsig.read_example("helsinki")
    result = combsig.solve(model, scenario={"scale_demand": {"factor": 1.05}}, gap=1e-3)
    measured = solve(result.model, solve_options(max_iterations=0), start_from=result)
    assert result.summary["relative_gap"] == pytest.approx(measured.summary["relative_gap"], rel=1e-6)
    assert result.summary["relative_gap"] == pytest.approx(result.convergence["relative_gap"].iloc[-1])
    assert result.summary["converged"]


def test_a_base_short_of_the_gap_is_taken_further_and_the_comparison_says_so():
    model = combsig.read_example("town")
    base = combsig.solve(model, gap=1e-2)
    result = combsig.solve(model, scenario={}, start_from=base, gap=1e-9)
    assert result.summary["relative_gap"] <= 1e-9
    assert "tighter gap" in combsig.compare(base, result).summary["warnings"][0]


@pytest.mark.parametrize("gap", [1e-4, 1e-6])
def test_closing_a_minor_link_in_berlin_is_quick_and_leaves_distant_flows_alone(outside, gap):
    model = combsig.read_model(outside / "cases/berlin-mitte")
    options = {"gap": gap, "paths": "compiled", "unreachable": "skip"}
    base = combsig.solve(model, **options)
    roads = base.links[(base.links["kind"] != "connector") & (base.links["flow"] > 10)]
    minor = roads.loc[roads["flow"].idxmin()]
    result = combsig.solve(model, scenario={"close_link": {"link_id": minor["link_id"]}}, start_from=base, **options)
    assert result.summary["converged"]
    assert result.summary["iterations"] < combsig.solve(result.model, **options).summary["iterations"]

    def far_away(other):
        links = combsig.compare(base, other).links
        distance = shapely.distance(links.geometry.to_numpy(), minor.geometry)
        return links["flow_change"][distance > np.median(distance)].abs()

    distant = far_away(result)
    assert distant.max() < 1.2 * minor["flow"]  # its own traffic may go far round, and draw some green after it
    if gap > 1e-6:  # how far a real effect spreads depends on which routes such a base has left tied
        plain = solve(result.model, solve_options(**options | {"gap": 0, "max_iterations": 1}), start_from=base)
        assert distant.sum() < far_away(plain).sum() / 2
    else:
        assert (distant < 1).mean() > 0.95


def _changes(model):
    links = model.links
    at_priority = links["to_node"].isin(model.nodes["node_id"][model.nodes["control"] == "priority"])
    yield "signals", combsig.apply_scenario(model, {"change_signal": {"node_id": "*", "cycle": 100}}), True
    yield (
        "times",
        model.replace(links=links.assign(fftime=links["fftime"] * (1 + 0.01 * (links["kind"] == "primary")))),
        True,
    )
    yield "trips", model.replace(demand=model.demand[1:]), True
    factor = np.where(
        at_priority & (links["kind"] != "connector"), np.random.default_rng(0).uniform(1, 2, len(links)), 1
    )
    yield "who gives way", model.replace(links=links.assign(capacity=links["capacity"] * factor)), False
    yield "saturation flows", model.replace(turns=model.turns.assign(sat_flow=model.turns["sat_flow"] / 2)), False
    yield "driving side", model.replace(settings=replace(model.settings, driving_side="left")), False


def test_a_layout_is_shared_only_where_it_would_be_the_same():
    model = combsig.read_example("helsinki")
    base = build_network(model)
    for name, changed, is_shared in _changes(model):
        shared, fresh = build_network(changed, like=base), build_network(changed)
        assert (shared.turns is base.turns) == is_shared, name
        for ours, theirs in zip((*shared.junctions, shared.elements), (*fresh.junctions, fresh.elements), strict=True):
            assert ours.tobytes() == theirs.tobytes(), name


def test_a_base_in_memory_and_one_on_disk_lead_to_the_same_answer(tmp_path):
    model, options = combsig.read_example("helsinki"), {"gap": 1e-3, "paths": "compiled"}
    base = combsig.solve(model, **options)
    stored = combsig.read_results(base.write(tmp_path / "base", maps=False))
    assert recall(base) and not recall(stored)
    for _, changed, _ in islice(_changes(model), 2):
        one, other = (combsig.solve(changed, start_from=each, **options) for each in (base, stored))
        assert one.summary["iterations"] > 0
        assert one.turns.equals(other.turns)


def test_a_layout_goes_with_its_result_and_few_are_kept():
    model = combsig.read_example("paper")
    result = combsig.solve(model)
    network = weakref.ref(recall(result).problem.network)
    del result
    gc.collect()
    assert network() is None
    results = [combsig.solve(model) for _ in range(MOST_KEPT + 1)]
    assert not recall(results[0]) and recall(results[1])
