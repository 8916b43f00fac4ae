"""Signals that are not one plain static program: actuated, NEMA, scheduled and switched off."""

import math
from xml.etree import ElementTree

import pytest

import combsig

FLOWS = (
    '<flow id="a" from="NC" to="CS" end="3600" number="400"/><flow id="b" from="WC" to="CE" end="3600" number="90"/>'
)


def columns(model, *names):
    return model.stages[list(names)].to_numpy().tolist()


def warnings(model):
    return " ".join(note for note in model.settings.notes if note.startswith("Warning"))


def turn(model, start, end):
    return model.turns.set_index(["from_link", "to_link"]).loc[start, end]


def program(*phases, kind="actuated"):
    listed = "".join(f'<phase duration="{seconds}" state="{state}" {more}/>' for seconds, state, more in phases)
    return f'<tlLogic id="C" type="{kind}" programID="p">{listed}</tlLogic>'


def exported(config, **options):
    result = combsig.solve(combsig.import_model("sumo", config), **options)
    return (plan := config.with_name("plan.add.xml")), combsig.export_sumo(result, plan)


def phases(plan):
    return [(int(phase.get("duration")), phase.get("state")) for phase in ElementTree.parse(plan).iter("phase")]


def test_an_actuated_phase_keeps_its_limits(cases):
    assert columns(combsig.import_model("sumo", cases / "md.sumocfg"), "min_green", "max_green") == [[10, 60], [25, 45]]
    assert [seconds for seconds, _ in phases(exported(cases / "md.sumocfg")[0])] == [55, 3, 25, 3]


@pytest.mark.parametrize(
    ("kind", "limits", "expected"),
    [
        ("delay_based", 'minDur="12"', [30, 12, math.inf]),
        ("actuated", 'maxDur="50"', [30, 30, 50]),
        ("actuated", 'minDur="6" maxDur="20"', [20, 6, 20]),
        ("static", 'minDur="6" maxDur="20"', [30, 5, math.inf]),
    ],
)
def test_limits_mean_what_they_do_in_sumo(junction, kind, limits, expected):
    logic = program((30, "GGgrrrGGgrrr", limits), (30, "rrrGGgrrrGGg", ""), kind=kind)
    model = combsig.import_model("sumo", junction(FLOWS, logic))
    assert columns(model, "green_s", "min_green", "max_green")[0] == expected


def test_two_rings_run_together(cases, run_in_sumo):
    model = combsig.import_model("sumo", cases / "nema.sumocfg")
    greens = model.stages.query("not fixed")[["green_s", "amber_s", "min_green", "cycle_s"]]
    assert greens.to_numpy().tolist() == [[50, 3, 5, 220]] * 4 and model.stages["all_red_s"].sum() == 4 * 2
    assert (turn(model, "NC", "CS").stage, turn(model, "SC", "CN").stage, turn(model, "WC", "CE").stage) == (*"224",)
    assert turn(model, "NC", "CE").yields == "2"
    assert "every phase at its maxDur: C" in warnings(model)
    plan, _ = exported(cases / "nema.sumocfg", cycles="each")
    assert [seconds for seconds, state in phases(plan) if "y" in state] == [3] * 4
    trips = run_in_sumo(cases / "nema.sumocfg", plan, flags=["-e", "600"])[1]
    assert sum(float(trip.get("timeLoss")) for trip in trips) / len(trips) < 35  # the controller itself loses 25 s


def test_one_ring_given_twice(cases):
    model = combsig.import_model("sumo", cases / "two.sumocfg")
    assert columns(model, "green_s", "lost_time", "cycle_s") == [[35, 5, 60], [15, 5, 60]]
    assert (turn(model, "WC", "CE").stage, turn(model, "SC", "CN").stage, warnings(model)) == ("1", "2", "")
    plan, _ = exported(cases / "two.sumocfg", policy="fixed")
    assert phases(plan) == [(35, "rG"), (3, "ry"), (2, "rr"), (15, "Gr"), (3, "yr"), (2, "rr")]


def test_retiming_rings_that_overlap_keeps_each_minimum_and_clearance(cases):
    network = cases / "nema.net.xml"
    tree = ElementTree.parse(network)
    for phase in tree.iter("phase"):
        phase.set("maxDur", {"1": "10", "2": "30", "5": "14", "6": "26"}.get(phase.get("name"), "20"))
        phase.set("minDur", "8")
    tree.write(network)
    new = phases(exported(cases / "nema.sumocfg", cycles="each")[0])
    assert sum(seconds for seconds, _ in new) < 100
    for protected in (8, 2, 5, 11):
        lights = "".join(state[protected] * seconds for seconds, state in new)
        assert "G" * 8 + "yyyrr" in lights * 2


def test_a_nema_controller_without_its_rings_is_refused(cases):
    add = cases / "two.add.xml"
    add.write_text(add.read_text().replace('"0,2,0,4"', '"0,2,0,7"', 1))
    with pytest.raises(combsig.InputError, match="'0,2,0,7' for ring1"):
        combsig.import_model("sumo", cases / "two.sumocfg")


def test_every_branch_of_an_actuated_program_is_in_the_cycle(cases):
    model = combsig.import_model("sumo", cases / "n.sumocfg")
    assert columns(model, "green_s", "lost_time") == [[20, 3], [15, 3], [15, 3]]
    assert [turn(model, *way).stage for way in (("NC", "CS"), ("EC", "CW"), ("WC", "CE"))] == ["1", "2", "3"]


def test_side_roads_that_each_return_to_the_main_road_are_both_served(junction):
    main = [(30, "GGgrrrGGgrrr", ""), (3, "yyyrrryyyrrr", 'next="2 4"')]
    east = [(9, "rrrGGGrrrrrr", ""), (3, "rrryyyrrrrrr", 'next="0"')]
    logic = program(*main, *east, (8, "rrrrrrrrrGGG", ""), (3, "rrrrrrrrryyy", ""))
    assert combsig.import_model("sumo", junction(FLOWS, logic)).stages["green_s"].tolist() == [30, 9, 30, 8]
    static = combsig.import_model("sumo", junction(FLOWS, logic.replace("actuated", "static")))
    assert static.stages["green_s"].tolist() == [30, 9] and "never have green" in warnings(static)


@pytest.mark.parametrize("name", ["off", "alloff"])
def test_a_signal_that_is_off_is_a_priority_junction(cases, name):
    model = combsig.import_model("sumo", cases / f"{name}.sumocfg")
    assert model.stages.empty and model.nodes.set_index("node_id")["control"]["C"] == "priority"
    giving_way = set(model.conflicts.query("weight > 0")[["from_link", "to_link"]].itertuples(index=False, name=None))
    assert ("WC", "CE") in giving_way and ("NC", "CS") not in giving_way


def test_all_way_stops(junction):
    model = combsig.import_model("sumo", junction(FLOWS, options='<tls.all-off v="true"/>', network="nema.net.xml"))
    assert model.nodes.set_index("node_id")["control"]["C"] == "all_way_stop" and model.conflicts.empty
    assert 5 < combsig.solve(model).links.set_index("link_id")["delay_s"]["NC"] < 30  # even the main road stops


def test_a_turn_on_red_has_only_its_own_green(junction):
    states = [(30, "GGgsrrGGgrrr"), (3, "yyysrryyyrrr"), (30, "srrGGgrrrGGg"), (3, "srryyyrrryyy")]
    flows = FLOWS + '<flow id="c" from="EC" to="CN" end="3600" number="200"/>'
    model = combsig.import_model("sumo", junction(flows, program(*((*each, "") for each in states), kind="static")))
    assert turn(model, "EC", "CN")[["stage", "yields", "on_red"]].tolist() == ["2", "", True]
    assert not turn(model, "WC", "CS").on_red and columns(model, "green_s", "lost_time") == [[30, 3]] * 2
    without = model.replace(turns=model.turns.assign(on_red=False))
    assert combsig.solve(model).summary["total_delay_h"] < combsig.solve(without).summary["total_delay_h"]


def test_a_second_export_takes_a_new_name(cases, run_in_sumo):
    for _ in range(2):  # and may replace itself
        plan, _ = exported(cases / "re.sumocfg")
    assert run_in_sumo(cases / "re.sumocfg", plan, flags=["-e", "5"])[0][0][1] == "combsig2"


@pytest.mark.parametrize("schedule", ['refTime="0"', 'refTime="20" period="500"'])
def test_the_plan_runs_in_spite_of_a_schedule(cases, run_in_sumo, schedule):
    add, config = cases / "w.add.xml", cases / "w.sumocfg"
    add.write_text(add.read_text().replace('refTime="0"', schedule))
    if "period" in schedule:
        config.write_text(config.read_text().replace("6:45:00", "0"))
    combsig.write_model(combsig.import_model("sumo", config), cases / "model")
    notes = combsig.export_sumo(combsig.solve(cases / "model"), plan := cases / "plan.add.xml")
    seen, _ = run_in_sumo(config, plan, flags=["-e", "1300" if "period" in schedule else "25400"])
    assert {name for _, name in seen.values()} == {"combsig"}
    assert [seconds for seconds, _ in phases(plan)] == [56, 3, 28, 3]
    assert "A WAUT governs 1 signal (C)" in " ".join(notes)
    config.write_text(config.read_text().replace("w.add.xml", "w.add.xml,plan.add.xml"))
    again = combsig.import_model("sumo", config)
    assert (again.stages["green_s"].tolist(), warnings(again)) == ([56, 28], "")


def test_ids_that_differ_by_a_point_and_zeros_stay_apart(cases):
    model = combsig.import_model("sumo", cases / "i.sumocfg")
    assert {"5", "5.0'"} <= set(model.links["link_id"]) and model.demand["trips"].sum() == 1200
    assert ElementTree.parse(exported(cases / "i.sumocfg")[0]).find("tlLogic").get("id") == "1.0"
