"""Small models whose equilibria can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import combsig
from tests import reference
from tests.network.sketches import CROSS, TWO_STAGES, by_link, sketch, solved


@pytest.fixture(params=["igraph", "compiled"])
def flows(request):
    def solve(*drawing, options=None, **details):
        result = solved(*drawing, places=False, options={"paths": request.param} | (options or {}), **details)
        assert np.isfinite(result.links[["flow", "time_s", "delay_s", "cost_s", "saturation"]]).all(axis=None)
        return by_link(result, "flow")

    return solve


@pytest.mark.parametrize("beta", [0.3, 1, 4, 12])
def test_parallel_links_share_by_capacity(flows, beta):
    links = {"capacity": {"AB1": 500, "AB2": 1000, "AB3": 1500}, "beta": beta}
    assert flows("AB1 AB2 AB3", {"AB": 3600}, links=links) == approx({"AB1": 600, "AB2": 1200, "AB3": 1800}, abs=0.01)


@pytest.mark.parametrize("constant", [{"alpha": {"AB1": 1, "AB2": 0}}, {"alpha": 1, "fftime": {"AB2": 1}}])
def test_a_link_of_constant_cost_takes_the_rest(flows, constant):
    links = {"fftime": {"AB2": 2}, "beta": {"AB1": 1, "AB2": 0}} | constant
    assert flows("AB1 AB2", {"AB": 5000}, links=links) == approx({"AB1": 1800, "AB2": 3200})


def test_a_power_under_one_can_leave_a_link_nearly_empty(flows):
    links = {"alpha": {"AB1": 0, "AB2": 1}, "fftime": {"AB1": 1.01}, "beta": 0.5}
    assert flows("AB1 AB2", {"AB": 1000}, links=links)["AB2"] == approx(0.18, abs=1e-3)


def test_braess_paradox(flows):
    links = {
        "fftime": {"AB": 1e-6, "CD": 1e-6, "BD": 45, "AC": 45, "BC": 0},
        "alpha": {"AB": 1e6, "CD": 1e6, "BD": 0, "AC": 0},
        "capacity": 100,
        "beta": 1,
    }
    assert flows("AB BD AC CD", {"AD": 4000}, links=links)["AB"] == approx(2000)
    assert flows("AB BD AC CD BC", {"AD": 4000}, links=links)["BC"] == approx(4000)


@pytest.mark.parametrize("method", ["sa", "sa-classic", "fw"])
def test_a_network_that_costs_nothing_sends_nobody_round_its_cycles(flows, method):
    found = flows("A-B B-C C-D BB", {"AD": 100}, links={"fftime": 0}, options={"method": method})
    assert {link for link, flow in found.items() if flow} == {"AB", "BC", "CD"}


def test_trips_start_and_end_at_a_node_that_they_may_not_pass(flows):
    found = flows("AZ ZB AB", {"AB": 10, "AZ": 2, "ZB": 3}, links={"fftime": {"AB": 9}}, nodes={"Z": {"through": 0}})
    assert found == {"AZ": 2, "ZB": 3, "AB": 10}


@pytest.mark.parametrize("trips", [1e-9, 1e7])
def test_tiny_and_huge_demand(flows, trips):
    found = flows("AB AC CB", {"AB": trips}, links={"stage": {"AB": 1, "CB": 2}})
    assert found["AB"] + found["CB"] == approx(trips, rel=1e-12)


@pytest.mark.parametrize("gamma", [None, 0, 0.25, 1])
def test_gamma_weighs_the_cost_and_not_the_time(gamma):
    result = solved(CROSS, {"WC": 900}, links={"stage": TWO_STAGES}, options={"gamma": gamma, "policy": "fixed"})
    congestion, delay = 60 * 0.15 * 0.5**4, reference.webster(900, 820, 41 / 90, 90)
    cost = 60 + (congestion + delay if gamma is None else gamma * congestion + (1 - gamma) * delay)
    assert [by_link(result, name)["WC"] for name in ("time_s", "delay_s", "cost_s")] == approx(
        [60 + congestion, delay, cost]
    )
    assert result.summary["total_time_h"] == approx((60 + congestion + delay) / 4)
    assert result.summary["total_cost_h"] == approx(cost / 4)


def test_every_trip_is_accounted_for():
    result = solved("AB CD", {"AB": 10, "AA": 3, "AD": 5}, places=False, options={"unreachable": "skip"})
    counts = [result.summary[f"trips_{name}"] for name in ("read", "assigned", "within_zone", "unassigned")]
    assert counts == [18, 10, 3, 5]
    assert result.unassigned[["origin", "destination", "trips"]].to_numpy().tolist() == [["A", "D", 5]]


def test_classes_have_their_own_size_tolls_and_bars():
    links = {"toll": {"AB1": 2}, "barred": {"AB2": "truck"}, "fftime": {"AB2": 2, "AB3": 3}, "alpha": 0}
    model = sketch("AB1 AB2 AB3", {"AB": 1}, links=links, places=False)
    names = ["car", "thrifty", "truck"]
    classes = pd.DataFrame({"vehicle_class": names, "pce": [1, 1, 2.5], "toll_weight": [0.1, 1, 2]})
    demand = pd.DataFrame({"origin": "A", "destination": "B", "trips": [100, 50, 10], "vehicle_class": names})
    result = combsig.solve(model.replace(classes=classes, demand=demand))
    assert result.links["flow"].tolist() == [100, 50, 10]
    assert result.links["load_pcu"].tolist() == [100, 50, 25]
    assert result.links["cost_s"].tolist() == approx([72, 120, 180])
