"""Who gives way at priority junctions and roundabouts, against capacities worked by hand."""

import math

import pytest
from pytest import approx

from combsig import InputError
from tests import reference
from tests.network.sketches import CROSS, TEE, by_link, by_turn, solved
from tests.reference import gaps

PRIORITY, ROUNDABOUT = {"C": {"control": "priority"}}, {"C": {"control": "roundabout"}}
HCM_TEE = {"WE": 240, "WS": 40, "ES": 160, "EW": 300, "SW": 40, "SE": 120}
EVERY_TURN = {"WE": 300, "WS": 50, "WN": 30, "EW": 250, "EN": 70, "ES": 60}
EVERY_TURN |= {"SE": 45, "SN": 35, "SW": 25, "NW": 55, "NS": 20, "NE": 15}
MAIN_ROAD = {"kind": dict.fromkeys(["WC", "CW", "EC", "CE"], "primary")}


def waiting(result):
    """The turns, other than U-turns, that give way."""
    return {turn for turn, delay in by_turn(result, "delay_s").items() if delay > 0 and turn[0] != turn[2]}


def own_lanes(*turns):
    return {turn: {"lane_group": turn} for turn in turns}


@pytest.mark.parametrize("side", ["right", "left"])
def test_each_movement_of_the_hcms_tee(side):
    result = solved(TEE, HCM_TEE, nodes=PRIORITY, turns=own_lanes("SCW", "SCE"), heavy_share=0.1, driving_side=side)
    capacity = by_turn(result, "capacity")
    assert [capacity[turn] for turn in ("ECS", "SCE", "SCW")] == approx([1238, 760, 268], abs=1)
    assert waiting(result) == {"ECS", "SCE", "SCW"}
    assert by_turn(result, "movement")["ECS"] == ("left" if side == "right" else "right")


def test_each_movement_of_a_crossroads():
    result = solved(CROSS, EVERY_TURN, links=MAIN_ROAD, nodes=PRIORITY, turns=own_lanes("SCE", "SCN", "SCW"))
    west_left, east_left = gaps(250 + 70, 4.1, 2.2), gaps(300 + 50, 4.1, 2.2)
    clear = (1 - 30 / west_left) * (1 - 60 / east_left)
    major = 2 * (30 + 60) + 300 + 250
    north_ahead, north_right = gaps(major + 35 + 50, 6.5, 4.0) * clear, gaps(250 + 35, 6.2, 3.3)
    expected = {
        "WCN": west_left,
        "ECS": east_left,
        "SCE": gaps(300 + 25, 6.2, 3.3),
        "SCN": gaps(major + 25 + 70, 6.5, 4.0) * clear,
        "SCW": gaps(major + 25 + 35, 7.1, 3.5) / (1 / clear + 1 / (1 - 20 / north_ahead) - 1) * (1 - 55 / north_right),
    }
    assert {turn: by_turn(result, "capacity")[turn] for turn in expected} == approx(expected)


@pytest.mark.parametrize(
    ("links", "free"),
    [
        (MAIN_ROAD, {"WCE", "ECW", "WCS", "ECN"}),
        ({"capacity": {"NC": 2000, "SC": 2000}}, {"NCS", "SCN", "NCW", "SCE"}),
        (MAIN_ROAD | {"priority": {"NC": 1, "SC": 1}}, {"NCS", "SCN", "NCW", "SCE"}),
        ({"kind": {"WC": "primary", "NC": "primary"}}, {"WCN", "NCW", "WCE", "WCS"}),
        ({"kind": {"WC": "primary", "NC": "primary", "SC": "motorway_link"}}, {"WCN", "NCW", "WCE", "WCS"}),
    ],
    ids=["class", "capacity", "priority", "bend", "slip road"],
)
def test_what_makes_the_major_road(links, free):
    result = solved(CROSS, EVERY_TURN, links=links, nodes=PRIORITY)
    assert {f"{a}C{b}" for a, b in EVERY_TURN} - waiting(result) == free


@pytest.mark.parametrize("stem", ["S", "Z", "A"])
def test_a_side_street_gives_way_to_an_equal_one_way_street_whatever_its_id(stem):
    result = solved(f"WC CE {stem}C", {"WE": 500, f"{stem}E": 100}, nodes=PRIORITY, places={stem: (0, -400)})
    assert waiting(result) == {f"{stem}CE"}
    assert by_turn(result, "capacity")[f"{stem}CE"] == approx(gaps(500, 6.2, 3.3))


def test_both_side_streets_give_way_to_a_one_way_main_road():
    kind = {"WC": "primary", "CE": "primary", "SC": "tertiary", "NC": "service"}
    result = solved("WC CE S-C N-C", {"WE": 500, "SN": 100}, links={"kind": kind}, nodes=PRIORITY)
    assert waiting(result) == {"SCN", "SCE", "NCS", "NCE"}


def test_a_connector_does_not_count_as_the_way_on():
    links = {"kind": {"WC": "primary", "CZ": "connector"}}
    places = {"E": (400, -100), "Z": (400, 0)}
    result = solved("WC CE CZ SC", {"WE": 500, "SE": 100}, links=links, nodes=PRIORITY, places=places)
    assert by_turn(result, "capacity")["SCE"] == approx(gaps(500, 6.2, 3.3))


def test_a_turn_joins_only_the_kerbside_lane_of_a_wide_road():
    result = solved(TEE, {"WE": 1000, "SE": 100}, links={"lanes": {"WC": 2, "EC": 2}}, nodes=PRIORITY)
    assert by_turn(result, "capacity")["SCE"] == approx(gaps(500, 6.9, 3.3))


def test_listed_conflicts_and_gaps_overrule_the_geometry():
    turns = {"SCE": {"critical_gap": 5, "follow_up": 3}}
    result = solved(TEE, {"WE": 400, "EW": 300, "SE": 99}, nodes=PRIORITY, turns=turns, conflicts={"SCE": {"EC": 0.5}})
    assert by_turn(result, "capacity")["SCE"] == approx(gaps(150, 5, 3))


def test_listed_conflicts_have_no_effect_without_a_control():
    assert solved(TEE, HCM_TEE, conflicts={"SCE": {"WC": 1}}).summary["total_delay_h"] == 0


def test_without_coordinates_the_conflicts_must_be_listed():
    with pytest.raises(InputError, match=r"node C has turns that give way, but no coordinates"):
        solved(TEE, HCM_TEE, nodes=PRIORITY, places=False)


def test_without_coordinates_only_the_listed_turns_give_way():
    conflicts = {"SCE": {"WCE": 1}, "SCW": {"WC": 1, "EC": 1}, "ECS": {"WC": 1}}
    result = solved(TEE, HCM_TEE, nodes=PRIORITY, places=False, conflicts=conflicts, turns=own_lanes("SCE"))
    assert waiting(result) == set(conflicts)
    assert by_turn(result, "capacity")["SCE"] == approx(gaps(240, 6.2, 3.3))
    assert by_turn(result, "capacity")["ECS"] == approx(gaps(280, 4.1, 2.2))


def test_a_swamped_side_road_keeps_a_finite_delay():
    result = solved(TEE, {"WE": 9000, "ES": 900, "SW": 100}, nodes=PRIORITY)
    assert by_turn(result, "capacity")["SCW"] == approx(10)
    assert by_link(result, "delay_s")["SC"] == approx(reference.give_way(100, 10))


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_roundabout_entry_gives_way_to_what_passes_it(side):
    capacity = by_turn(solved(CROSS, EVERY_TURN, nodes=ROUNDABOUT, driving_side=side), "capacity")
    passing = {"SCN": "WE WN NE", "ECW": "SN SW WN", "NCS": "EW ES SW", "WCE": "NS NE ES"}
    for turn, pairs in passing.items():
        assert capacity[turn] == approx(1380 * math.exp(-0.00102 * sum(EVERY_TURN[pair] for pair in pairs.split())))


def test_a_two_lane_roundabout_adds_its_lanes():
    nodes = {"C": {"control": "roundabout", "circulating_lanes": 2}}
    result = solved(CROSS, {"WE": 772, "SN": 900}, links={"lanes": 2}, nodes=nodes)
    assert by_turn(result, "capacity")["SCN"] == approx(737 + 664, abs=1)


@pytest.mark.parametrize("u_turns", ["allow", "dead-ends"])
def test_a_ring_of_links_is_the_same_roundabout(u_turns):
    ring, places = ["se", "en", "nw", "ws"], {"s": (0, -20), "e": (20, 0), "n": (0, 20), "w": (-20, 0)}
    result = solved(
        " ".join([*ring, "S-s E-e N-n W-w"]),
        EVERY_TURN,
        links={"kind": dict.fromkeys(ring, "roundabout")},
        nodes={node: {"control": "roundabout"} for node in places},
        places=places,
        u_turns=u_turns,
    )
    delay, as_one_node = by_link(result, "delay_s"), by_link(solved(CROSS, EVERY_TURN, nodes=ROUNDABOUT), "delay_s")
    assert [delay[arm + arm.lower()] for arm in "SENW"] == approx([as_one_node[f"{arm}C"] for arm in "SENW"])
    assert [delay[link] for link in ring] == [0] * 4
