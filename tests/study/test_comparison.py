import pandas as pd
import pytest

import combsig
from combsig.study.comparison import COULD_BE_THE_START

TOWN = combsig.read_example("town")


@pytest.fixture(scope="module")
def base():
    return combsig.solve(TOWN)


def test_a_hand_worked_bypass_with_growth():
    links = pd.DataFrame({"link_id": [1], "from_node": [1], "to_node": [2], "fftime": 10, "capacity": 1e3, "alpha": 0})
    demand = pd.DataFrame({"origin": [1], "destination": [2], "trips": [600]})
    model = combsig.Model(links.assign(length=5000), pd.DataFrame({"node_id": [1, 2]}), demand)
    road = {"link_id": "new", "from_node": 1, "to_node": 2, "fftime": 6, "capacity": 1e3, "alpha": 0, "length": 8000}
    other = combsig.solve(model, scenario={"add_link": road, "scale_demand": {"factor": 1.5}})
    found = combsig.compare(combsig.solve(model), other)
    assert found.links[["status", "flow_change"]].to_numpy().tolist() == [["both", -600], ["added", 900]]
    assert found.summary["total_time_h_change"] == pytest.approx(90 - 100)
    assert found.summary["total_distance_km_change"] == pytest.approx(7200 - 3000)
    assert found.summary["benefit_h"] == pytest.approx((600 + 900) / 2 * 4 / 60)
    assert found.zones[["benefit_h", "saving_s"]].to_numpy().ravel().tolist() == pytest.approx([25, 240, 25, 240])


def test_a_closure_is_the_mirror_of_its_reopening_and_the_zones_add_up(base):
    closed = combsig.solve(TOWN, scenario={"close_link": {"link_id": 15}}, start_from=base)
    forth, back = combsig.compare(base, closed), combsig.compare(closed, base)
    removed = forth.links[forth.links["status"] == "removed"]
    assert removed["flow_change"].tolist() == (-base.links["flow"][base.links["link_id"] == 15]).tolist()
    assert removed.geometry.notna().all()
    assert (back.summary["links_added"], back.summary["benefit_h"]) == (2, pytest.approx(-forth.summary["benefit_h"]))
    within_the_gaps = 2e-4 * base.summary["total_cost_h"]
    assert forth.zones["benefit_h"].sum() == pytest.approx(-forth.summary["total_cost_h_change"], abs=within_the_gaps)
    assert forth.summary["warnings"] == [COULD_BE_THE_START]


def test_trips_of_a_new_zone_are_reported_and_left_out_of_the_benefit(base):
    estate = {"add_development": {"zone_id": "estate", "node_id": 24, "departures": 300}}
    found = combsig.compare(base, combsig.solve(TOWN, scenario=estate, start_from=base))
    assert (found.summary["trips_not_compared"], found.summary["trips_assigned_change"]) == pytest.approx((300, 300))
    assert found.zones.set_index("zone_id")["trips_from"]["estate"] == pytest.approx(300)
    assert found.summary["benefit_h"] < 0


def test_an_effect_that_the_gap_could_hide_is_warned_of():
    rough, scenario = combsig.solve(TOWN, gap=1e-2), {"scale_demand": {"factor": 1.00001}}
    found = combsig.compare(rough, combsig.solve(TOWN, scenario=scenario, start_from=rough, gap=1e-2))
    assert "small beside the gap" in found.summary["warnings"][0]


def test_a_cold_start_and_other_weights_are_warned_of(base):
    warnings = " ".join(combsig.compare(base, combsig.solve(TOWN, gamma=0.5)).summary["warnings"])
    assert "gamma None and 0.5" in warnings
    assert "did not start from this base" in warnings


@pytest.mark.parametrize("changed", ["offsets", "bay lengths"])
def test_a_change_that_the_delay_formula_cannot_feel_is_not_passed_off_as_no_effect(base, changed):
    turn = TOWN.turns[~TOWN.turns["banned"].astype(bool)][["node_id", "from_link", "to_link"]].to_dict("records")[0]
    scenario = {
        "offsets": {"change_signal": {"node_id": turn["node_id"], "offset_s": 17}},
        "bay lengths": {"change_turn": turn | {"bay_length": 17}},
    }[changed]

    def told(found):
        return sum(warning.startswith(f"The {changed} differ") for warning in found.summary["warnings"])

    other = combsig.solve(TOWN, scenario=scenario, start_from=base)
    assert (told(other), told(combsig.compare(base, other)), told(combsig.compare(other, other))) == (1, 1, 0)
    assert not told(combsig.solve(TOWN, scenario=scenario, delay="platoon", policy="fixed"))
