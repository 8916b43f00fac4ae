import math

import pytest

from tests.formats.osm.sketch import LEEDS, SIGNAL, Sketch, bans, noted, signals, turns_by


@pytest.mark.parametrize("arms", ["NESW", "NS", "E"])
def test_signals_at_stop_lines_move_to_their_junction(sketch, arms):
    sketch.crossroads(arms)
    model = sketch.read()
    staged = model.links[model.links["stage"] != ""].set_index("name")
    assert signals(model) == staged["to_node"].unique().tolist() == [sketch.node((0, 0))]
    assert staged["stage"]["N"] == staged["stage"]["S"] != staged["stage"]["E"] == staged["stage"]["W"]
    assert model.nodes["inferred"].sum() == 1
    assert noted(model, "moved from a stop line") == len(arms)


def test_a_lone_crossing_is_no_junction(sketch):
    sketch.crossroads()
    sketch.way((200, 0), (300, 0), (400, 0), name="E")
    sketch.node((300, 0), **SIGNAL, crossing="traffic_signals")
    model = sketch.read()
    assert (signals(model), noted(model, "as crossings")) == ([], 1)


def test_a_signal_that_faces_away_from_a_junction_is_not_its_own(sketch):
    sketch.crossroads()
    sketch.node((15, 0), **SIGNAL, traffic_signals__direction="backward")
    sketch.node((0, 15), **SIGNAL, traffic_signals="ramp_meter")
    assert signals(sketch.read()) == []


def test_signalled_crossings_on_two_arms_make_a_signal(sketch):
    sketch.crossroads()
    sketch.node((15, 0), highway="crossing", crossing="traffic_signals")
    assert signals(sketch.read()) == []
    sketch.node((0, 15), highway="crossing", crossing="traffic_signals")
    assert signals(sketch.read()) == [sketch.node((0, 0))]


def test_a_driveway_is_kept_as_the_arm_of_a_signal(sketch):
    sketch.way((-200, 0), (0, 0), (200, 0))
    sketch.way((0, 0), (0, 40), (0, 400), highway="service")
    sketch.node((0, 0), **SIGNAL)
    arm = sketch.read().links.query("kind == 'service' and stage != ''")
    assert arm["length"].round().tolist() == [40]


def test_a_signal_with_no_rival_traffic_stops_it_for_pedestrians(sketch):
    sketch.way((-200, 0), (0, 0), (200, 0))
    sketch.way((0, 0), (0, 200), oneway="yes")
    sketch.node((0, 0), **SIGNAL)
    assert sketch.read().stages[["green_s", "fixed"]].to_numpy().tolist() == [[67, False], [15, True]]


@pytest.mark.parametrize("has_signals", [True, False])
def test_a_dual_carriageway_crossing_is_one_junction_that_keeps_its_bans(sketch, has_signals):
    ways = sketch.dual_crossing(has_signals)
    sketch.restrict("no_left_turn", ways["north", "mid"], (10, 10), ways["west", "mid"])
    sketch.restrict(
        "no_u_turn",
        ways["east", "in"],
        [ways["east", "mid"], ways["north", "mid"], ways["west", "mid"]],
        ways["west", "out"],
    )
    sketch.restrict("no_right_turn", ways["south", "in"], (-10, 10), ways["west", "out"])
    model = sketch.read()
    assert (len(model.nodes), len(model.links), len(signals(model))) == (9, 8, has_signals)
    banned = [("north", "west"), ("north", "south"), ("east", "west"), ("south", "west")]
    assert bans(model, "osm_way") == {(str(ways[a, "in"]), str(ways[b, "out"])) for a, b in banned}
    assert model.links["length"].tolist() == pytest.approx([200] * 8, abs=3)


def test_unmerged_it_is_one_controller_that_charges_once(sketch):
    sketch.dual_crossing()
    model = sketch.read(merge=False)
    assert len(signals(model)) == 4
    assert model.nodes.query("control == 'signal'")["controller"].nunique() == 1
    assert sorted(model.links.query("stage != ''")["length"].round(-1)) == [190] * 4


@pytest.mark.parametrize("between", [{"bridge": "yes"}, {"tunnel": "yes"}, {"highway": "motorway_link"}])
def test_signals_never_merge_across_a_bridge_or_a_ramp(sketch, between):
    for x in (0, 30):
        sketch.way((x, -200), (x, 0), (x, 200))
        sketch.node((x, 0), **SIGNAL)
    sketch.way((0, 0), (30, 0), **between)
    assert len(signals(sketch.read())) == 2


def test_roads_that_only_cross_do_not_join(sketch):
    sketch.way((-200, 0), (200, 0), bridge="yes")
    sketch.way((0, -200), (0, 200))
    assert len(sketch.read().nodes) == 4


def test_no_turns_and_only_turns(sketch):
    ways = sketch.crossroads()
    sketch.restrict("no_left_turn", ways["S"], (0, 0), ways["W"])
    sketch.restrict("only_straight_on", ways["E"], (0, 0), ways["W"])
    sketch.restrict("no_u_turn", ways["N"], (0, 0), ways["N"])
    sketch.restrict(None, ways["W"], (0, 0), ways["S"], restriction__motorcar="no_right_turn")
    assert bans(sketch.read()) == {("S", "W"), ("E", "N"), ("E", "S"), ("N", "N"), ("W", "S")}


def test_restrictions_that_do_not_bind_cars_are_counted(sketch):
    ways = sketch.crossroads()
    turn = ways["S"], (0, 0), ways["W"]
    sketch.restrict("no_left_turn", *turn, **{"except": "bicycle;motorcar"})
    sketch.restrict(None, *turn, restriction__hgv="no_left_turn")
    sketch.restrict(None, *turn, restriction__conditional="no_left_turn @ (07:00-09:00)")
    sketch.restrict("no_right_turn_on_red", *turn)
    sketch.restrict("only_left_turn", ways["S"], (0, 0), 999)
    model = sketch.read()
    assert (bans(model), noted(model, "not for cars"), noted(model, "broken")) == (set(), 4, 1)


@pytest.mark.parametrize(("other_way_in", "banned"), [(False, {("via", "to")}), (True, set())])
def test_a_ban_via_a_long_way_holds_if_it_catches_nobody_else(sketch, other_way_in, banned):
    first = sketch.way((0, -200), (0, 0), name="from", oneway="yes")
    via = sketch.way((0, 0), (300, 0), name="via", oneway="yes")
    last = sketch.way((300, 0), (300, -200), name="to")
    sketch.way((300, 0), (500, 0))
    sketch.way((0, 0), (0, 200), oneway="no" if other_way_in else "yes")
    sketch.restrict("no_u_turn", first, [via], last)
    model = sketch.read()
    assert (bans(model), noted(model, "too far apart")) == (banned, other_way_in)


def test_nobody_turns_back_where_a_road_parts_into_carriageways(sketch):
    sketch.way((-200, 0), (0, 0), name="stem")
    sketch.way((0, 0), (30, -6), (200, -6), oneway="yes", name="out")
    sketch.way((200, 6), (30, 6), (0, 0), oneway="yes", name="back")
    model = sketch.read()
    assert (bans(model), set(model.nodes["control"])) == ({("back", "out")}, {""})


def test_painted_arrows_make_lane_groups(sketch):
    sketch.crossroads("S", S={"lanes__forward": 3, "turn__lanes__forward": "left|through|through;right"})
    turns = turns_by(sketch.read(), "name").loc["S"].loc[["W", "N", "E"]]
    assert turns["lane_group"].tolist() == ["offside", "ahead+nearside", "ahead+nearside"]
    assert turns["sat_flow"].tolist() == [round(1800 / 1.05), 3600, round(3600 / 1.18)]
    assert (turns["yields"] != "").tolist() == [True, False, False]


def test_two_turn_lanes_get_a_protected_stage(sketch):
    one, two = ({"turn__lanes__forward": arrows} for arrows in ("left|", "left|left|"))
    sketch.crossroads("S", S=two, N=one)
    model = sketch.read()
    turns = turns_by(model, "name")[["stage", "yields"]]
    filter_stage, main = turns.loc[("S", "W"), "stage"], turns.loc[("S", "N"), "stage"]
    assert (int(main) - int(filter_stage), turns.loc[("S", "W"), "yields"]) == (1, "")
    assert turns.loc[("N", "E")].tolist() == [f"{filter_stage};{main}", main]
    assert (model.stages["green_s"] + model.stages["lost_time"]).sum() == 90


def test_on_the_left_it_is_the_right_turn_that_gives_way(tmp_path):
    sketch = Sketch(tmp_path, LEEDS)
    sketch.crossroads("S", S={"turn__lanes__forward": "left;through|right"})
    turns = turns_by(sketch.read(), "name").loc["S"]
    assert turns.query("yields != ''")["lane_group"].to_dict() == {"E": "offside"}


def standing(model):
    return model.links.dropna(subset="priority").set_index("name")["priority"].to_dict()


def test_the_lower_class_gives_way_and_equals_do_not(sketch, tmp_path):
    sketch.crossroads(N={"highway": "residential"}, S={"highway": "residential"})
    assert standing(sketch.read()) == {"N": 1, "S": 1, "E": 2, "W": 2}
    equal = Sketch(tmp_path)
    equal.crossroads()
    assert set(equal.read().nodes["control"]) == {""}


def test_a_sign_overrules_the_class(sketch):
    sketch.crossroads(N={"highway": "residential"}, S={"highway": "residential"})
    sketch.node((15, 0), highway="stop", direction="forward")
    sketch.node((-15, 0), highway="give_way")
    assert standing(sketch.read()) == {"N": 2, "S": 2, "E": 1, "W": 1}


def test_a_roundabout_is_a_one_way_ring_with_controlled_entries(sketch):
    ring = [(round(20 * math.cos(i * math.pi / 4)), round(20 * math.sin(i * math.pi / 4))) for i in range(8)]
    sketch.way(*ring, ring[0], junction="roundabout", lanes=2)
    for x, y in ring[::2]:
        sketch.way((x, y), (10 * x, 10 * y))
    model = sketch.read()
    assert (model.links["kind"] == "roundabout").sum() == 4
    assert model.nodes.query("control == 'roundabout'")["circulating_lanes"].tolist() == [2] * 4


def test_a_mini_roundabout(sketch):
    sketch.crossroads()
    sketch.node((0, 0), highway="mini_roundabout")
    assert sketch.read().nodes.query("control == 'roundabout'")["node_id"].tolist() == [sketch.node((0, 0))]


def test_approaches_that_arrive_side_by_side_run_apart_if_their_paths_cross(sketch):
    sketch.way((-30, -200), (0, 0), (30, 200), oneway="yes", name="A")
    sketch.way((30, -200), (0, 0), (-30, 200), oneway="yes", name="B")
    sketch.way((-200, 0), (0, 0), (200, 0), oneway="yes", name="C")
    sketch.node((0, 0), **SIGNAL)
    assert set(sketch.read().links["stage"]) == {"", "1", "2", "3"}


def test_of_two_approaches_that_run_together_into_one_lane_the_lesser_gives_way(sketch):
    sketch.way((0, -200), (0, 0), (0, 200), oneway="yes", name="A")
    sketch.way((60, -200), (0, 0), oneway="yes", name="B", highway="tertiary")
    sketch.way((-200, 0), (0, 0), oneway="yes", name="C")
    sketch.node((0, 0), **SIGNAL)
    turns = turns_by(sketch.read(), "name").droplevel(1)
    assert (turns["yields"]["A"], turns["yields"]["B"]) == ("", turns["stage"]["A"])


@pytest.mark.parametrize(
    ("kind", "lanes", "sign", "control"),
    [
        ("trunk", 2, "", ""),
        ("primary", 3, "", ""),
        ("primary", 2, "", "priority"),
        ("trunk", 3, "give_way", "priority"),
    ],
)
def test_an_unsigned_slip_road_merges_freely_at_speed_or_into_its_own_lane(sketch, kind, lanes, sign, control):
    sketch.way((-200, 0), (0, 0), oneway="yes", highway=kind, lanes=2)
    sketch.way((0, 0), (200, 0), oneway="yes", highway=kind, lanes=lanes)
    sketch.way((-200, -40), (-20, -4), (0, 0), oneway="yes", highway=f"{kind}_link")
    sketch.node((-20, -4), highway=sign)
    assert sketch.read().nodes.set_index("node_id")["control"][sketch.node((0, 0))] == control
