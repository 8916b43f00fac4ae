"""Lane groups and opposed turns at signals."""

import numpy as np
import pytest
from pytest import approx

from tests import reference
from tests.network.sketches import CROSS, TWO_STAGES, by_link, by_turn, greens, solved
from tests.reference import gaps

FIXED = {"policy": "fixed"}
SIGNAL = {"stage": TWO_STAGES}


def test_turns_that_share_a_lane_share_a_delay():
    """The HCM's shared through and right lane, with its factors for parking and pedestrians."""
    through = 1643 * 0.875
    turns = {"WCE": {"sat_flow": through}, "WCS": {"sat_flow": through / (1.18 / 0.88)}}
    turns = {turn: values | {"lane_group": "kerb"} for turn, values in turns.items()}
    result = solved(CROSS, {"WE": 263, "WS": 24}, links=SIGNAL, turns=turns, options=FIXED)
    capacity, delay = by_turn(result, "capacity"), by_turn(result, "delay_s")
    assert capacity["WCE"] * 90 / 41 == approx(1398, abs=1)
    assert delay["WCE"] == delay["WCS"] == approx(reference.webster(287, capacity["WCE"], 41 / 90, 90))


def test_a_turn_with_its_own_lane_and_stage_has_its_own_queue():
    turns = {"WCN": {"stage": 3, "sat_flow": 1500}}
    result = solved(CROSS, {"WE": 540, "WN": 300, "SN": 180}, links=SIGNAL, turns=turns)
    assert greens(result) == approx([39, 13, 26])
    own, rest = reference.webster(300, 1500 * 26 / 90, 26 / 90, 90), reference.webster(540, 780, 39 / 90, 90)
    assert by_turn(result, "delay_s")["WCN"] == approx(own)
    assert by_link(result, "delay_s")["WC"] == approx((300 * own + 540 * rest) / 840)


def test_an_unlisted_u_turn_is_no_way_round_a_signal():
    turns = {"WCE": {"stage": 1}, "WCN": {"stage": 2}, "SCN": {"stage": 3}}
    result = solved(CROSS, {"WE": 100}, turns=turns)
    assert (by_turn(result, "stage")["WCW"], by_turn(result, "stage")["WCS"]) == ("2", "")
    assert by_turn(result, "delay_s")["WCS"] == 0


def opposed(opposing, green, cycle=90, *, lead=0):
    """The capacity of a turn in its own lane, against one lane that discharges 1800 an hour."""
    clearing = opposing * (cycle - green - lead) / (1800 - opposing)
    return (max(0, green - max(0, clearing - lead)) * gaps(opposing, 4.5, 2.5) + 7200) / cycle


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("oncoming", [0, 400, 1000])
def test_the_offside_turn_waits_for_the_oncoming_queue_and_then_for_gaps(side, oncoming):
    given = {"turns": {"WCN": {"sat_flow": 1700}}, "opposed_turns": True, "driving_side": side, "options": FIXED}
    result = solved(CROSS, {"WN": 50, "EW": 0.75 * oncoming, "EN": 0.25 * oncoming, "SN": 300}, links=SIGNAL, **given)
    assert by_turn(result, "capacity")["WCN"] == approx(opposed(oncoming, 41))
    yielding = {turn for turn, stages in by_turn(result, "yields").items() if stages and turn[0] != turn[2]}
    assert yielding == {"WCN", "ECS", "SCW", "NCE"}


def test_turns_are_not_opposed_unless_the_model_says():
    result = solved(CROSS, {"WN": 50, "EW": 400}, links=SIGNAL, turns={"WCN": {"sat_flow": 1700}}, options=FIXED)
    assert by_turn(result, "capacity")["WCN"] == approx(1700 * 41 / 90)


def test_a_shallow_fork_across_oncoming_traffic_is_opposed():
    given = {"places": {"N": (400, 250)}, "turns": {"WCN": {"sat_flow": 1700}}, "options": FIXED}
    result = solved("W-C E-C N-C", {"WN": 50, "EW": 400}, links=SIGNAL, opposed_turns=True, **given)
    assert by_turn(result, "capacity")["WCN"] == approx(opposed(400, 41))


def test_a_protected_stage_adds_its_capacity():
    turns = {"WCN": {"stage": "1;3", "yields": 1, "sat_flow": 1700}}
    stages = {"C": {"stage": [1, 2, 3, 4], "green_s": [34, 20, 10, 10], "cycle_s": 90}}
    result = solved(CROSS, {"WN": 50, "EW": 400}, links=SIGNAL, turns=turns, stages=stages, options=FIXED)
    assert by_turn(result, "capacity")["WCN"] == approx(opposed(400, 34) + 1700 * 10 / 90)


def test_a_head_start_clears_the_oncoming_queue():
    links, turns = {"stage": {"EC": "1;2", "WC": 2, "SC": 3}}, {"WCN": {"yields": 2, "sat_flow": 1700}}
    stages = {"C": {"stage": [1, 2, 3], "green_s": [8, 30, 40], "cycle_s": 90}}
    result = solved(CROSS, {"WN": 50, "EW": 500}, links=links, turns=turns, stages=stages, options=FIXED)
    assert by_turn(result, "capacity")["WCN"] == approx(opposed(500, 30, lead=12))


def test_only_the_sneakers_get_through_a_stream_that_never_clears():
    turns = {"WCN": {"yields": 1, "sat_flow": 1700, "sneakers": 3}}
    result = solved(CROSS, {"WN": 50, "EW": 1900}, links=SIGNAL, turns=turns, options=FIXED)
    assert by_turn(result, "capacity")["WCN"] == approx(3 * 3600 / 90)


def test_opposed_turners_hold_up_a_shared_lane():
    result = solved(CROSS, {"WE": 240, "WN": 60, "EW": 400}, links=SIGNAL, opposed_turns=True, options=FIXED)
    assert by_turn(result, "capacity")["WCE"] == approx(1 / (0.8 / 820 + 0.2 / opposed(400, 41)))


@pytest.mark.parametrize("policy", ["webster", "min-delay"])
def test_policies_come_close_to_the_best_split_for_an_opposed_turn(policy):
    trips = {"WN": 220, "EW": 500, "SN": 500}
    result = solved(
        CROSS, trips, links=SIGNAL, turns={"WCN": {"sat_flow": 1700}}, opposed_turns=True, options={"policy": policy}
    )

    def measure(green):
        flows, shares = np.array(list(trips.values())), np.array([green, green, 82 - green]) / 90
        capacities = np.r_[opposed(500, green), 1800 * shares[1:]]
        delay = flows @ reference.webster(flows, capacities, shares, 90)
        return max(flows / capacities) if policy == "webster" else delay

    assert measure(greens(result)[0]) <= 1.01 * min(map(measure, np.linspace(7, 75, 700)))


def test_opposed_turns_without_coordinates_get_a_warning():
    result = solved(CROSS, {"WN": 50}, links=SIGNAL, opposed_turns=True, places=False)
    assert "opposed_turns has no effect" in result.summary["warnings"][0]


def test_a_queue_longer_than_its_link_gets_a_warning():
    links = SIGNAL | {"length": {"WC": 30, "SC": 400}}
    [warning] = solved(CROSS, {"WE": 600, "SN": 600}, links=links).summary["warnings"]
    assert "longer than the link on 1 link (WC)" in warning
