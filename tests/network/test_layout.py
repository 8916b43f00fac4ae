"""The graph of a model: which nodes are expanded into turns, and bans, penalties and U-turns."""

import pytest
from pytest import approx

from combsig import InputError
from combsig.network.layout import build_network
from tests.network.sketches import CROSS, TEE, TWO_STAGES, by_link, by_turn, sketch, solved

BANNED, SIGNAL = {"banned": 1}, {"stage": TWO_STAGES}


def test_only_nodes_where_turns_matter_are_expanded():
    assert build_network(sketch(CROSS, {"WE": 1}, links=SIGNAL, u_turns="dead-ends")).turns.empty
    assert set(build_network(sketch(CROSS, {"WE": 1}, turns={"WCN": BANNED})).turns["node"]) == {0}


def test_a_banned_turn_is_driven_round_by_a_u_turn():
    result = solved(TEE, {"WS": 100}, turns={"WCS": BANNED})
    assert {turn for turn, flow in by_turn(result, "flow").items() if flow} == {"WCE", "ECS"}
    assert by_turn(result, "banned")["WCS"] == 1


def test_the_dead_ends_rule_allows_u_turns_only_where_there_is_no_way_on():
    drawing = {"places": {"F": (800, 0)}, "u_turns": "dead-ends"}
    assert by_link(solved(f"{TEE} E-F", {"WS": 100}, turns={"WCS": BANNED}, **drawing), "flow")["EF"] == 100
    listed = {"WCS": BANNED, "CEC": {"penalty": 5}}
    assert by_link(solved(f"{TEE} E-F", {"WS": 100}, turns=listed, **drawing), "flow")["EF"] == 0


def test_a_ban_that_cuts_the_only_route_stops_the_run():
    with pytest.raises(InputError, match="100 trips in 1 pair of zones have no route"):
        solved("WC CE CS", {"WS": 100, "WE": 5}, turns={"WCS": BANNED})


def test_a_model_whose_only_turn_is_banned():
    result = solved("WC CE WE", {"WC": 5, "CE": 7, "WE": 100}, turns={"WCE": BANNED})
    assert by_link(result, "flow") == {"WC": 5, "CE": 7, "WE": 100}
    assert sorted(result.routes.links) == [0, 1, 2]


def test_a_loop_carries_nothing_unless_a_ban_makes_it_useful():
    assert by_link(solved("WC CC CE", {"WE": 100}), "flow")["CC"] == 0
    assert by_link(solved("WC CC CE", {"WE": 100}, turns={"WCE": BANNED}), "flow")["CC"] == 100


@pytest.mark.parametrize(("penalty", "flow"), [(29, 100), (31, 0)])
def test_a_penalty_is_seconds_of_delay(penalty, flow):
    links = {"alpha": 0, "fftime": {"WS": 2.5}}
    result = solved("WC CS WS", {"WS": 100}, links=links, turns={"WCS": {"penalty": penalty}})
    assert by_turn(result, "flow")["WCS"] == flow
    assert by_link(result, "delay_s")["WC"] == penalty


@pytest.mark.parametrize("policy", ["webster", "min-delay", "p0"])
def test_expanding_a_signal_changes_nothing_even_with_a_zone_on_it(policy):
    given = {"links": SIGNAL | {"background": {"WC": 80}}, "options": {"policy": policy}}
    trips = {"WE": 500, "WC": 150, "CN": 90, "SW": 300, "NC": 20}
    plain, expanded = solved(CROSS, trips, **given), solved(CROSS, trips, turns={"ECS": BANNED}, **given)
    for column in ("flow", "delay_s", "cost_s", "saturation", "green_s", "queue_m"):
        assert by_link(expanded, column) == approx(by_link(plain, column), nan_ok=True)
