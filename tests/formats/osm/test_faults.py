"""Small files that were once misread, each with its right value, and others of the same kinds."""

from pathlib import Path

import numpy as np
import pytest

import combsig
from combsig.network.streets import Streets, list_turns, movement_names
from tests.formats.osm.sketch import LEEDS, SIGNAL, Sketch, bans, noted, turns_by, warned
from tests.formats.osm.test_control import standing


def read(name):
    return combsig.import_model("osm", Path(__file__).parent / "faults" / f"{name}.osm")


def control(model, node):
    return model.nodes.set_index("node_id")["control"][node]


def test_a_stop_for_all_is_an_all_way_stop():
    model = read("all-way-stop")
    assert (control(model, 1), standing(model)) == ("all_way_stop", {})


STOP, GIVE_WAY = {"highway": "stop"}, {"highway": "give_way"}
ARMS = [(0, 15), (15, 0), (0, -15), (-15, 0)]


@pytest.mark.parametrize(
    ("signs", "expected"),
    [
        (dict.fromkeys(ARMS, STOP), "all_way_stop"),
        ({arm: {"traffic_sign": "US:R1-1"} for arm in ARMS}, "all_way_stop"),
        ({ARMS[0]: STOP | {"stop": "all"}}, "all_way_stop"),
        ({(0, 0): STOP}, "all_way_stop"),
        ({(0, 0): STOP | {"stop": "minor"}}, "priority"),
        ({(0, 0): STOP, ARMS[0]: STOP}, "priority"),
        (dict.fromkeys(ARMS[:3], STOP), "priority"),
        (dict.fromkeys(ARMS, GIVE_WAY), "priority"),
        (dict.fromkeys(ARMS, STOP) | {ARMS[1]: STOP | {"stop__direction": "backward"}}, "priority"),
    ],
)
def test_which_signs_stop_every_arm(sketch, signs, expected):
    sketch.crossroads(N={"highway": "residential"}, S={"highway": "residential"})
    for point, tags in signs.items():
        sketch.node(point, **tags)
    assert control(sketch.read(), sketch.node((0, 0))) == expected


def test_signs_that_settle_nothing_are_warned_of(sketch):
    sketch.crossroads()
    sketch.node((0, 0), **GIVE_WAY)
    sketch.way((200, 0), (300, 0), (400, 0), name="E")
    sketch.node((300, 0), **STOP)
    model = sketch.read()
    assert warned(model, "do not show who gives way") and warned(model, "signs left out")


def test_a_priority_road_has_right_of_way_round_a_bend(sketch):
    sketch.crossroads(N={"priority_road": "designated"}, E={"priority_road": "designated"})
    assert standing(sketch.read()) == {"N": 2, "E": 2, "S": 1, "W": 1}


def test_a_ring_with_signs_gives_way_to_its_entries():
    model = read("circular")
    assert [control(model, node) for node in (1, 2, 3, 4)] == ["priority"] * 4
    ranks = model.links.dropna(subset="priority").groupby("kind")["priority"].agg(list).to_dict()
    assert ranks == {"roundabout": [1] * 4, "primary": [2] * 4}


@pytest.mark.parametrize(
    ("junction", "sign", "expected"),
    [("roundabout", (28, 10), "priority"), ("circular", (45, 0), "roundabout"), ("circular", None, "")],
)
def test_the_signs_decide_on_any_ring(sketch, junction, sign, expected):
    sketch.way((30, 0), (0, -30), (-30, 0), (0, 30), (28, 10), (30, 0), junction=junction)
    sketch.way((200, 0), (45, 0), (30, 0))
    sketch.way((-200, 0), (-30, 0))
    if sign:
        sketch.node(sign, **GIVE_WAY)
    model = sketch.read()
    assert control(model, sketch.node((30, 0))) == expected
    assert bool(warned(model, "circular")) == (junction == "circular")


def test_a_contraflow_bus_lane_is_not_for_cars():
    model = read("bus-contraflow")
    assert model.links.query("osm_way == '10'")[["from_node", "to_node", "lanes"]].to_numpy().tolist() == [[1, 2, 1]]
    assert warned(model, "for buses")


@pytest.mark.parametrize(("side", "lanes"), [("right", [1, 2]), ("left", [2, 1])])
def test_a_bus_lane_at_one_kerb_is_taken_from_the_traffic_on_that_side(sketch, side, lanes):
    sketch.way((0, 0), (500, 0), lanes=4, busway__right="lane")
    assert sketch.read(driving_side=side).links["lanes"].tolist() == lanes


def test_barriers_cut_roads_and_part_time_rules_are_warned_of():
    model = read("conditional-and-barriers")
    assert set(model.links.query("kind == 'primary'")["osm_way"]) == {"1", "2"}
    assert noted(model, "locked gate") == 6
    assert "'motor_vehicle:conditional' (1 way), 'oneway:conditional' (1 way)" in warned(model, "part-time")


def test_a_road_that_opens_part_time_is_warned_of_too(sketch):
    sketch.crossroads(N={"access": "no", "access__conditional": "yes @ (07:00-10:00)"})
    assert "'access:conditional' (1 way)" in warned(sketch.read(), "part-time")


def test_implied_limits_are_the_countrys_own():
    links = read("implied-speeds").links.query("kind == 'primary'")
    speeds = links.groupby(links["osm_way"].astype(int))["speed"].max().tolist()
    assert speeds == pytest.approx([70, 30, 70, 100, 32.19, 130, 50, 96.56, 70, 30], abs=0.01)


def test_an_unknown_countrys_code_is_counted_and_warned_of(sketch):
    sketch.way((0, 0), (500, 0), maxspeed="XY:rural")
    model = sketch.read()
    assert (model.links["speed"][0], noted(model, "default speed")) == (50, 1)
    assert warned(model, "maxspeed=XY:rural")


def test_one_lane_is_shared_by_both_directions():
    model = read("single-track")
    assert model.links.groupby("osm_way")["capacity"].sum()[["10", "11"]].tolist() == [1600, 3200]
    assert noted(model, "one lane for both") == 1


def test_a_short_bridge_with_alternating_traffic_limits_its_link(sketch):
    sketch.way((0, 0), (200, 0))
    sketch.way((200, 0), (220, 0), oneway="alternating")
    assert sketch.read().links["capacity"].tolist() == [700, 700]


def test_a_way_drawn_twice_is_one_road_with_the_bans_of_both(sketch):
    ways = sketch.crossroads()
    copy = sketch.way((0, 0), (0, -15), (0, -200), highway="residential")
    sketch.restrict("no_left_turn", copy, (0, 0), ways["W"])
    model = sketch.read()
    assert (len(model.links), bans(model), noted(model, "drawn over")) == (8, {("S", "W")}, 1)


def test_opposite_one_way_roads_over_the_same_nodes_are_both_kept(sketch):
    sketch.way((0, 0), (200, 0), oneway="yes")
    sketch.way((200, 0), (0, 0), oneway="yes")
    assert len(sketch.read().links) == 2


def test_a_two_way_loop_at_a_signal_has_turns_for_each_direction(sketch):
    sketch.way((-200, 0), (0, 0), name="stem")
    sketch.way((0, 0), (100, 80), (100, -80), (0, 0), name="loop")
    sketch.node((0, 0), **SIGNAL)
    assert turns_by(sketch.read(), "name").loc["stem"].index.tolist() == ["loop", "loop"]


def test_straight_on_through_a_wide_joined_junction_is_no_turn(sketch):
    for x, y in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        points = [(along * x + 17 * y, along * y - 17 * x) for along in (-50, -17, 17, 50)]
        sketch.way(*points, oneway="yes", name="Long Road" if y else "Wide Road")
        sketch.node(points[1], **SIGNAL)
    model = sketch.read()
    streets = Streets(model)
    turns = list_turns(streets, np.ones(len(model.nodes), bool))
    ways = streets.links("osm_way")
    along_one_way = ways[turns["approach"]] == ways[turns["exit"]]
    assert (movement_names(turns, "right") == "ahead").tolist() == along_one_way.tolist()
    assert along_one_way.sum() == 4


def test_a_restriction_on_an_unsplit_way_goes_by_its_arrow(sketch):
    main = sketch.way((-200, 0), (0, 0), (200, 0))
    sketch.restrict("no_left_turn", sketch.way((0, -200), (0, 0)), (0, 0), main)
    model = sketch.read()
    assert model.links["to_node"][model.turns["to_row"]].tolist() == [sketch.node((-200, 0))]


def test_an_only_turn_into_a_road_that_is_left_out_bans_the_others(sketch):
    ways = sketch.crossroads(N={"highway": "service"})
    sketch.restrict("only_straight_on", ways["S"], (0, 0), ways["N"])
    assert bans(sketch.read()) == {("S", "E"), ("S", "W")}


def test_only_the_restrictions_that_could_matter_are_warned_of(sketch):
    ways = sketch.crossroads(N={"oneway": "yes"}, E={"access": "no"})
    sketch.restrict("no_straight_on", ways["S"], (0, 0), ways["N"])
    sketch.restrict("no_right_turn", ways["S"], (0, 0), ways["E"])
    sketch.restrict("no_left_turn", ways["S"], (0, 0), ways["W"], type="restriction:hgv")
    assert not warned(sketch.read(), "")
    sketch.restrict("no_left_turn", ways["S"], (0, 15), ways["W"])
    sketch.restrict("left_forbidden", ways["S"], (0, 0), ways["W"])
    sketch.restrict("no_left_turn", ways["S"], (0, 0), ways["W"], hour_on="7")
    sketch.restrict("no_right_turn", ways["W"], (0, 0), ways["S"], restriction__conditional="none @ (Su)")
    sketch.restrict("no_entry", ways["N"], (0, 0), ways["S"], restriction__conditional="no_entry @ (Su 12:00-18:00)")
    model = sketch.read()
    assert bans(model) == {("W", "S")}
    assert "(4, 5)" in warned(model, "broken") and "(6, 8)" in warned(model, "part-time")
    assert "(7)" in warned(model, "whole day")


def test_a_turn_on_red_is_allowed_only_where_it_is_tagged(tmp_path, sketch):
    left = Sketch(tmp_path, LEEDS)
    for drawing, allowed in ((sketch, ("S", "E")), (left, ("N", "E"))):
        drawing.crossroads("NESW", N={"red_turn__left": "yes"})
        drawing.node((0, -15), red_turn__right="yes")
        turns = turns_by(drawing.read(), "name")
        assert list(turns.index[turns["on_red"]]) == [allowed]
