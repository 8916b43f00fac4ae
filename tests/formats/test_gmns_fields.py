"""GMNS and its dialects are read as their own programs read them, and what is not read is said."""

import random
import shutil
from pathlib import Path

import pandas as pd
import pytest

import combsig
from combsig.formats._fields import split
from combsig.formats.gmns.fields import TABLES

CASES = Path(__file__).parent / "samples" / "gmns_cases"
CROSSROADS = "capacity-not-sat-flow"


@pytest.fixture
def load(tmp_path):
    """Import a case. Each keyword names a file, and gives its lines, an (old, new) pair, or None to remove it."""

    def imported(case, options=None, **files):
        folder = shutil.copytree(CASES / case, tmp_path / str(len(list(tmp_path.iterdir()))))
        for name, change in files.items():
            path = folder / ("settings.yml" if name == "yml" else f"{name}.csv")
            if change is None:
                path.unlink()
            elif isinstance(change, tuple):
                assert change[0] in path.read_text(encoding="utf-8")
                path.write_text(path.read_text(encoding="utf-8").replace(*change), encoding="utf-8")
            else:
                path.write_text("\n".join(change), encoding="utf-8")
        return combsig.import_model("gmns", folder, **options or {})

    return imported


def warnings(model):
    return " ".join(note for note in model.settings.notes if note.startswith("Warning"))


def links_of(model):
    return model.links.set_index("link_id")


def turn(model, arriving, leaving):
    return model.turns.set_index(["from_link", "to_link"]).loc[arriving, leaving]


def solved(model):
    return combsig.solve(model, policy="fixed", delay="hcm", gap=1e-6)


def test_an_hov_lane_takes_only_its_own_classes(load):
    model = load("allowed-uses")
    assert solved(model).links.set_index("link_id")["flow"].to_dict() == pytest.approx(
        {"hov": 200, "a": 1100, "b": 1100}
    )
    assert warnings(model) == ""


@pytest.mark.parametrize(
    ("uses", "barred"),
    [("p", ""), ("car", "truck"), ("truck", "hov2;sov")],
)
def test_uses_that_no_group_defines(load, uses, barred):
    others = ["o,1,2,true,9,60,1,1800,hov2", "t,1,2,true,9,60,1,1800,truck"]
    link = ('"hov2,hov3+,bus"', "\n".join([uses, *others]))
    model = load("allowed-uses", link=link, use_group=None, use_definition=None)
    assert links_of(model)["barred"]["hov"] == barred


def test_trips_of_no_class_keep_out_of_an_hov_lane_and_buses_keep_their_road(load):
    flows = solved(load("allowed-uses", demand=["o_zone_id,d_zone_id,volume", "1,2,5"])).links["flow"]
    assert flows.tolist() == [0, 5, 5]
    demand = ["o_zone_id,d_zone_id,volume,mode_type", "1,2,5,Bus", "1,2,50,sov", "1,2,9,walk"]
    model = load("allowed-uses", demand=demand, link=("hov2,hov3+,", ""))
    assert links_of(model)["barred"]["hov"] == "sov"
    assert model.classes.set_index("vehicle_class")["pce"].to_dict() == {"Bus": 2, "sov": 1}
    assert "1 mode (walk)" in warnings(model)


def test_a_turn_that_only_some_classes_may_make_is_warned_of(load):
    movement = ["mvmt_id,node_id,ib_link_id,ob_link_id,type,allowed_uses", "7,3,a,b,thru,sov"]
    assert "some classes from 1 movement (7)" in warnings(load("allowed-uses", movement=movement))


def test_a_links_capacity_is_its_saturation_flow(load):
    approach = solved(load(CROSSROADS)).turns.set_index(["from_link", "to_link"]).loc[21, 13]
    assert (approach["capacity"], approach["los"]) == (pytest.approx(1300 * 26 / 60), "F")
    assert "under 1,200 a lane on 2 approaches" in warnings(load(CROSSROADS, link=("1300", "600")))


LANES = "mvmt_id,node_id,ib_link_id,ob_link_id,type,start_ib_lane,end_ib_lane,capacity"
ALL_GREEN = ["timing_phase_id,mvmt_id", "1,1", "2,2", "1,3"]


def test_a_lane_groups_saturation_flow_is_that_of_all_its_lanes(load):
    movement = [LANES, "1,1,21,13,thru,1,2,", "2,1,41,15,thru,1,,", "3,1,21,15,left,1,,1100"]
    model = load(CROSSROADS, link=(",1,1300", ",2,1300"), movement=movement, signal_phase_mvmt=ALL_GREEN)
    assert [turn(model, *key)["sat_flow"] for key in ((21, 13), (21, 15), (41, 15))] == [2600, 2200, 1300]


def test_a_turn_with_a_lane_of_its_own_may_share_the_next(load):
    movement = [LANES, "1,1,21,13,thru,1,2,", "2,1,41,15,thru,1,,", "3,1,21,15,left,-1,1,"]
    model = load(CROSSROADS, link=(",1,1300", ",2,1300"), movement=movement, signal_phase_mvmt=ALL_GREEN)
    left, ahead = turn(model, 21, 15), turn(model, 21, 13)
    assert (left["lanes"], ahead["lanes"], left["shared_with"]) == (1, 2, ahead["lane_group"])


def test_routes_do_not_cut_through_centroids(load):
    assert solved(load("centroid-through")).links["flow"].tolist() == pytest.approx([1000, 1000, 1000, 0, 0])


@pytest.mark.parametrize(
    ("files", "warned"),
    [
        ({"node": ("4,,10.014,50.0\n5,,", "4,4,10.014,50.0\n5,5,")}, False),  # every node is a zone
        ({"link": ("3,4,5,1,2,40,1800\n", "")}, True),  # the only way
        ({"node": ("3,3,", "3,30,")}, True),
        ({"settings": ["first_through_node_id,log_file", "1,0"]}, False),
    ],
)
def test_zones_that_may_be_junctions_stay_open(load, files, warned):
    model = load("centroid-through", **files)
    assert (model.nodes["through"].all(), "may pass through 1 zone" in warnings(model)) == (True, warned)


def test_a_phase_for_people_is_timed_by_their_crossing(load):
    stages = load("pedestrian-phase").stages
    assert ((stages["green_s"] + stages["lost_time"]).tolist(), set(stages["cycle_s"])) == ([30, 30, 23], {83})
    stages = load("walk-phase-in-ring").stages
    assert (stages["green_s"].tolist(), set(stages["cycle_s"])) == ([30, 22], {60})


def test_a_phase_with_only_a_longest_green_and_one_with_no_times(load):
    phases = ("2,1,4,22,22,4,,,1,2,1\n3,1,8,,,,7,19", "2,1,4,,22,4,,,1,2,1\n3,1,8,,,,,")
    assert load("walk-phase-in-ring", signal_timing_phase=phases).stages["green_s"].tolist() == [30, 22]


def test_a_turn_on_red_still_waits_at_the_signal(load):
    model = load("rtor-only")
    assert (turn(model, 41, 13)["stage"], turn(model, 41, 13)["on_red"]) == ("2", True)
    assert solved(model).turns.set_index(["from_link", "to_link"])["delay_s"][41, 13] > 5


@pytest.mark.parametrize(("control", "channel"), [("yield", "yield"), ("no_control", "free"), ("", "")])
def test_a_turn_with_no_phase_follows_its_sign(load, control, channel):
    model = load("yield-at-signal", movement=("yield", control))
    if channel:
        assert (turn(model, 41, 13)["channel"], turn(model, 41, 13)["stage"]) == (channel, "")
    else:
        assert links_of(model)["stage"][41] == "2"
    assert ("No phase gives green to 1 movement (3)" in warnings(model)) == (not channel)


def test_a_turn_that_yields_beside_a_signal_has_a_capacity_and_a_delay(load):
    right = solved(load("yield-at-signal")).turns.set_index(["from_link", "to_link"]).loc[41, 13]
    assert right["capacity"] < 1200 and right["delay_s"] > 30


def test_an_empty_table_is_no_fault_but_a_damaged_one_is(load):
    assert len(load("vdf-plain", movement=[""], zone=["zone_id"]).links) == 1
    with pytest.raises(combsig.InputError, match=r"mode_type\.csv, row 3"):
        load("dtalite", mode_type=(",2.5,1,0.5,trucks.csv\n", ""))


NO_PLAN = dict.fromkeys(("signal_phase_mvmt", "signal_timing_phase", "signal_timing_plan"))


@pytest.mark.parametrize(
    ("node", "movement", "control"),
    [
        ("4_stop", "", "all_way_stop"),
        ("", "stop_4_way", "all_way_stop"),
        ("stop", "stop", "all_way_stop"),
        ("", "signal", "signal"),
    ],
)
def test_a_junctions_kind_comes_from_its_node_or_its_movements(load, node, movement, control):
    model = load(CROSSROADS, node=("signal", node), movement=("signal", movement), **NO_PLAN)
    assert model.nodes["control"][0] == control


@pytest.mark.parametrize(
    ("case", "files", "control"),
    [
        ("rtor-only", {}, "signal_with_RTOR"),
        ("yield-at-signal", {}, "yield"),
        ("yield-at-signal", {"node": ("signal", "4_stop"), "movement": ("signal", ""), **NO_PLAN}, "stop_4_way"),
    ],
)
def test_junctions_are_exported_in_gmns_words_and_come_back(load, tmp_path, case, files, control):
    model = load(case, **files)
    model = model.replace(links=model.links.assign(peak_hour_factor=0.9), turns=model.turns.assign(sneakers=1.5))
    result = solved(model)
    combsig.export_gmns(result, tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/movement.csv")["ctrl_type"].iloc[-2:].tolist().count(control) > 0
    again = combsig.import_model("gmns", tmp_path / "out")
    columns = ["on_red", "channel", "sneakers"]
    key = ["from_link", "to_link"]
    allowed = model.turns[~model.turns["banned"]].set_index(key)[columns]
    assert again.turns.set_index(key)[columns].loc[allowed.index].equals(allowed)
    assert (set(again.links["peak_hour_factor"]), warnings(again)) == ({0.9}, "")
    assert solved(again).links["cost_s"].tolist() == pytest.approx(result.links["cost_s"].tolist())


def test_an_export_names_the_classes_that_a_link_admits(load, tmp_path):
    combsig.export_gmns(solved(load("allowed-uses")), tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/link.csv")["allowed_uses"].fillna("").tolist() == ["hov2", "", ""]
    assert combsig.import_model("gmns", tmp_path / "out").links["barred"].tolist() == ["sov;truck", "", ""]


@pytest.mark.parametrize("case", ["vdf-numbered", "vdf-plain"])
def test_vdf_columns_give_the_delay_curve(load, case):
    assert solved(load(case)).links["time_s"][0] == pytest.approx(360)


def test_dtalites_modes_period_and_restrictions(load):
    model = load("dtalite")
    link = links_of(model).loc[2]
    assert link[["fftime", "capacity", "alpha", "toll", "count"]].tolist() == pytest.approx([1, 1800, 0.5, 2, 1500])
    assert (link["barred"], links_of(model)["kind"][1], model.settings.period) == ("trk", "connector", 7200)
    assert model.demand.set_index("vehicle_class")["trips"].to_dict() == {"sov": 1000, "trk": 150}
    assert model.classes.iloc[1, 1:].tolist() == pytest.approx([2.5, 2, 1 / 1.609344])
    assert model.turns[model.turns["banned"]][["from_link", "to_link"]].to_numpy().tolist() == [[2, 6], [5, 6]]
    assert warnings(model) == ""


SECTIONS = [
    "[agent_type],agent_type,name,vot,pce",
    ",p,passenger,20,1",
    "[demand_period],demand_period_id,demand_period,,time_period",
    ",1,AM,,0700_0800",
    ",2,PM,,1600_1800",
    "[demand_file_list],file_name,,format_type,demand_period,agent_type,scale_factor",
    ",demand.csv,,column,AM,p,0.1",
    ",demand.csv,,column,PM,p,1",
    "[capacity_scenario],from_node_id",
    ",1",
]
YAML = [
    "agents: [{type: p, name: passenger, vot: 20, pce: 1}]",
    "demand_periods: [{period: AM, time_period: 0700_0800}, {period: PM, time_period: 1600-1800}]",
    "demand_files:",
    "  - {file_name: demand.csv, period: AM, agent_type: p, scale_factor: 0.1}",
    "  - {file_name: demand.csv, period: PM, agent_type: passenger}",
    "capacity_scenario: [{from_node_id: 1}]",
]


@pytest.mark.parametrize(
    ("settings", "time", "values"),
    [({"settings": SECTIONS}, None, (100, 2, 700)), ({"yml": YAML}, "17:00", (500, 3, 600))],
)
def test_settings_choose_the_trips_and_the_vdf_columns(load, settings, time, values):
    link = ["link_id,from_node_id,to_node_id,length,VDF_fftt1,VDF_cap1,VDF_fftt2,VDF_cap2", "1,1,2,1,2,700,3,1200"]
    model = load("vdf-numbered", {"time_of_day": time}, link=link, **settings)
    assert (model.demand["trips"].sum(), *model.links.loc[0, ["fftime", "capacity"]]) == values
    assert model.classes["toll_weight"].tolist() == [3]
    assert "1 section (capacity_scenario)" in warnings(model)
    assert ("2 demand periods (AM, PM)" in warnings(model)) == (time is None)


def test_segments_and_lanes_narrow_their_links(load):
    links = links_of(load("every-table"))
    assert (links["capacity"][12], links["capacity"][22]) == (900, 800)
    assert links["fftime"][22] == pytest.approx(60 * (0.125 / 30 + 0.125 / 15))


def test_a_segment_may_close_its_link_or_bar_a_class(load):
    segment = ["link_id,ref_node_id,start_lr,end_lr,allowed_uses,lanes", "a,1,0,100,sov,", "hov,1,50,60,,0"]
    model = load("allowed-uses", segment=segment)
    assert links_of(model)["barred"].to_dict() == {"a": "hov2;truck", "b": ""}
    assert "1 link (hov) that a segment closes" in warnings(model)


def test_the_time_of_day_sets_plans_links_lanes_segments_and_movements(load):
    model = load("every-table", {"timing_plan": 2})
    assert links_of(model)["capacity"][[21, 12, 22]].tolist() == [1400, 1800, 1600]
    assert (turn(model, 21, 30)["banned"], set(model.stages["cycle_s"]), warnings(model).count("_tod")) == (
        True,
        {60},
        0,
    )


@pytest.mark.parametrize(("time", "lanes"), [("sat 0400", 1), (None, 2)])
def test_a_set_of_times_may_run_overnight(load, time, lanes):
    model = load("every-table", {"time_of_day": time})
    assert links_of(model)["lanes"][21] == lanes
    assert ("link_tod.csv is not applied in 2 rows" in warnings(model)) == (time is None)


def test_what_is_not_read_is_named_with_a_count(load):
    link = ["link_id,from_node_id,to_node_id,length,free_sped,grade,vdf_type,dir_flag,toll", "1,1,2,1,60,4,1,0,3"]
    node = ["node_id,zone_id,x_coord,y_coord,ctrl_type", "1,1,10,50,flasher", "2,2,10.014,50,"]
    said = warnings(load("vdf-plain", link=link, node=node, demand_pm=["o,d,v", "1,2,3"], odd=["a", "1", "2"]))
    expected = ["'grade' (1 link)", "'vdf_type'", "Did you mean free_speed", "flasher", "'demand_pm.csv' (1 row)"]
    assert [words for words in [*expected, "'odd.csv' (2 rows)", "two-way", "Tolls on 1"] if words not in said] == []


def test_units_in_headings_and_lines_as_geojson(load):
    line = '"{""type"": ""LineString"", ""coordinates"": [[10, 50], [10.007, 50.001], [10.014, 50]]}"'
    link = ["link_id,from_node_id,to_node_id,length (mi),free_speed (mph),geometry", f"1,1,2,0.7,42,{line}"]
    link = load("vdf-plain", link=link).links.iloc[0]
    assert (link["length"], link["fftime"], len(link.geometry.coords)) == pytest.approx((0.7 * 1609.344, 1, 3))


def fingerprint(folder):
    try:
        model = combsig.import_model("gmns", folder, time_of_day="17:00")
    except combsig.InputError:
        return None
    return [getattr(model, name).to_csv() for name in ("links", "nodes", "turns", "stages", "demand", "classes")]


def test_a_field_that_is_read_changes_the_model_and_a_harmless_one_does_not(tmp_path):
    folder, draw = shutil.copytree(CASES / "every-table", tmp_path / "source"), random.Random(0)
    before, tables = fingerprint(folder), {path.stem: pd.read_csv(path, dtype=str) for path in folder.iterdir()}

    def changed(name, columns):
        tables[name].assign(**{column: "bus" if "uses" in column else "3" for column in columns}).to_csv(
            folder / f"{name}.csv", index=False
        )

    read = [(name, column) for name in ("link", "link_tod", "segment", "movement") for column in tables[name]]
    for name, column in draw.sample([pair for pair in read if pair[1] in split(TABLES[pair[0]].read)], 2):
        changed(name, [column])
        assert fingerprint(folder) != before, (name, column)
        changed(name, [])
    for name in tables:
        changed(name, [column.replace("*", "x") for column in split(",".join(TABLES[name].harmless.values()))])
    assert before is not None and fingerprint(folder) == before
