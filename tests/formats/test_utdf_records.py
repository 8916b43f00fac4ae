"""Each of Synchro's records that changes the answer, on small files whose answers are worked by hand."""

import random
import re
from pathlib import Path

import pandas as pd
import pytest

import combsig
from benchmarks import synchro_flows
from combsig.formats._fields import split
from combsig.formats.utdf import FIELDS
from combsig.wording import WARNING
from tests.formats import synchro_check as check
from tests.formats.test_import_fuzz import SEEDS, damaged, imports
from tests.formats.test_utdf import turns_of

SAMPLES = Path(__file__).parent / "samples" / "synchro"
CROSSROADS, TWO_WAY_STOP = "lost-time-adjust", "turn-lanes-as-through"


def text_of(sample, **sections):
    """A sample with these lines put into its sections, in place of any for the same record. `-Record` drops one."""
    text = (SAMPLES / f"{sample}.csv").read_text(encoding="utf-8")
    parts = {re.match(r"\[(\w+)", part)[1].lower(): part.split("\n") for part in text.strip().split("\n\n")}
    for name, lines in sections.items():
        for line in lines.split("|"):
            key = ",".join(line.removeprefix("-").split(",")[: 1 if name in ("network", "nodes") else 2]) + ","
            parts[name] = [old for old in parts[name] if not old.startswith(key)] + [line] * (line[0] != "-")
    return "\n\n".join("\n".join(lines) for lines in parts.values()) + "\n"


@pytest.fixture
def read(tmp_path):
    def imported(sample, after="", **sections):
        (tmp_path / "UTDF.csv").write_text(text_of(sample, **sections) + after, encoding="utf-8")
        return combsig.import_model("utdf", tmp_path / "UTDF.csv")

    return imported


def warnings(model):
    return " ".join(note for note in model.settings.notes if note.startswith(WARNING))


def solved(model):
    return turns_of(model, combsig.solve(model, policy="fixed", delay="hcm")).loc[1]


def given(model, column):
    return turns_of(model).loc[1][column]


@pytest.mark.parametrize("sample", sorted({path.stem for path in SAMPLES.iterdir()} - {"right-channeled"}))
def test_an_ordinary_file_gives_no_warning(read, sample):
    assert warnings(read(sample)) == ""


def test_growth_is_in_the_counts_and_the_demand_and_the_peak_hour_in_the_saturation(read):
    model = read("growth-phf")
    assert model.demand["trips"].sum() == pytest.approx(1800)
    north = solved(model).loc["NBT"]
    assert (north["count"], north["flow"]) == pytest.approx((600, 600))
    assert north["saturation"] == pytest.approx(750 / (1800 * 26 / 60))


def test_the_network_section_stands_in_for_blank_records(read):
    network = "growth,1.2|PHF,0.9|yellowTime,3|allRedTime,1|LostTimeAdjust,1|vehLength,20|criticalgap,5.5"
    model = read(CROSSROADS, network=network, lanes="-Growth|-PHF|-Lost Time Adjust", phases="-Yellow|-AllRed")
    assert turns_of(model).loc[(1, "NBT"), ["count", "peak_hour_factor"]].tolist() == pytest.approx([480, 0.9])
    assert model.stages[["amber_s", "all_red_s", "lost_time"]].to_numpy().tolist() == [[3, 1, 5]] * 2
    assert given(model, "critical_gap").dropna().to_dict() == dict.fromkeys(["NBL", "SBL", "EBL", "WBL"], 5.5)
    assert model.settings.defaults["queue_spacing"] == 6.1


@pytest.mark.parametrize(("row", "warned"), [("-LostTime", False), ("LostTime,1" + ",6" * 12, True)])
def test_lost_time_is_the_clearance_and_its_adjustment(read, row, warned):
    model = read(CROSSROADS, lanes=row)
    assert model.stages[["lost_time", "green_s"]].to_numpy().tolist() == [[4, 26]] * 2
    assert ("Lost Time Adjust overrules" in warnings(model)) == warned


def test_a_free_channel_with_an_added_lane_passes_the_signal(read):
    model = read("right-channeled")
    assert turns_of(model).loc[(1, "NBR"), ["channel", "stage"]].tolist() == ["free", ""]
    assert solved(model)["delay_s"]["NBR"] == 0 and "1 NBR) past the signal" in warnings(model)


@pytest.mark.parametrize(
    ("rows", "channel", "on_red"),
    [
        ("Right Channeled,1,,,1|-PermPhase1", "yield", False),
        ("Right Channeled,1,,,3|PermPhase1,1,,,-1", "yield", False),
        ("Right Channeled,1,,,0|PermPhase1,1,,,-1", "free", False),
        ("Right Channeled,1,,,1", "", True),
        ("Add Lanes,1,,,0", "", True),
        ("Lanes,1,0,1,0,0,1,0,0,1,0,0,1,0|Shared,1,,3,,,3,,,3,,,3,", "", True),
        ("Right Channeled,1,,,4", "", False),
        ("Right Channeled,1,,,0|Allow RTOR,1,1,1,1", "", True),
        ("Right Channeled,1,,,0|Allow RTOR,1,1,1,1|SatFlowRTOR,1,0,0,*0", "", False),
    ],
)
def test_channels_and_turns_on_red(read, rows, channel, on_red):
    turns = turns_of(read("right-channeled", lanes=rows)).loc[1]
    assert (turns["channel"]["NBR"], bool(turns["stage"]["NBR"])) == (channel, not channel)
    assert turns.index[turns["on_red"]].tolist() == ["NBR"] * on_red


def test_a_turn_uses_its_own_lane_and_the_one_that_it_shares(read):
    model = read("shared-lane")
    assert given(model, "shared_with")["NBR"] == "NBT"
    assert solved(model)["saturation"][["NBT", "NBR"]].tolist() == pytest.approx([0.8, 0.8], abs=0.03)


def test_a_shared_lane_that_leads_nowhere_else_is_the_turns_own(read):
    assert given(read("shared-lane", links="Lanes,3,0"), "sat_flow")["NBR"] == 3000


def test_a_turn_with_no_column_is_banned(read):
    turns = read("shared-lane").turns
    assert set(turns["to_link"][turns["banned"]]) == {"1_3"}


def test_a_full_length_turning_lane_is_no_through_lane(read):
    assert solved(read(TWO_WAY_STOP))["capacity"]["NBR"] == pytest.approx(768.6, abs=0.05)


def test_nobody_gives_way_at_a_merge_with_no_signs(read):
    result = combsig.solve(read("unsigned-merge"))
    assert result.turns["flow"].tolist() == pytest.approx([2000, 900]) and not result.turns["delay_s"].any()


@pytest.mark.parametrize(
    ("signs", "control", "major", "warning"),
    [
        ("1,1,1,1", "all_way_stop", "", ""),
        ("2,2,2,2", "all_way_stop", "", "give-way sign"),
        ("0,0,2,1", "priority", "2_1 3_1", ""),
        ("2,2,1,1", "priority", "2_1 3_1", ""),
        (",,1,1", "priority", "2_1 3_1", "is blank"),
        (",,0,0", "priority", "4_1 5_1", "is blank"),
        ("0,0,0,0", "priority", "", "Paths cross"),
        (",,,", "priority", "", "No SignControl"),
    ],
)
def test_signs_decide_who_gives_way(read, signs, control, major, warning):
    model = read(TWO_WAY_STOP, lanes="SignControl,1,," + signs.replace(",", ",,,"))
    assert model.nodes.set_index("node_id")["control"][1] == control
    assert model.links["link_id"][model.links["priority"] == 2].tolist() == major.split()
    assert warning in warnings(model) and bool(warning) == bool(warnings(model))


def test_heavy_vehicles_at_a_stop_sign_need_longer_gaps(read):
    assert read(TWO_WAY_STOP, lanes="HeavyVehicles,1" + ",10" * 12).settings.heavy_share == 0.1


@pytest.mark.parametrize(
    ("changes", "flow"),
    [
        ({}, 1900),
        ({"network": "DefFlow,1750|HV,0.25"}, 1400),
        ({"lanes": "IdealFlow,1,,1800|Width,1,,9"}, 1620),
        ({"network": "Metric,1", "lanes": "Width,1,,2.7432"}, 1710),
        ({"links": "Grade,1,6"}, 1843),
        ({"lanes": "Parking,1,,20|BusStops,1,,25"}, 1900 * 0.8 * 0.9),
        ({"lanes": "CBD,1,,,,,1"}, 1710),
        ({"lanes": "Lanes,1,0,2,0,0,1,0,0,1,0,0,1,0"}, 3610),
        ({"lanes": "Volume,1,0,300,100"}, 1900 * (1 - 0.135 / 4)),
        ({"lanes": "Volume,1,0,300,100|Lanes,1,1,1,0,0,1,0,0,1,0,0,1,0|Shared,1,0,2"}, 1900 * (1 - 0.15 / 4)),
    ],
)
def test_a_missing_saturation_flow_follows_the_factors_of_the_hcm(read, changes, flow):
    model = read(CROSSROADS, **changes | {"lanes": "|".join(filter(None, ["-SatFlow", changes.get("lanes")]))})
    assert given(model, "sat_flow")["NBT"] == round(flow)


def test_a_plan_with_no_start_times_runs_its_longest_greens(read):
    timing = "Referenced To,1,1|Reference Phase,1,2|Offset,1,40"
    stages = read(CROSSROADS, timeplans=timing, phases="-Start|-End|MaxGreen,1,34,14").stages.set_index("phases")
    assert stages["green_s"].to_dict() == {"2": 36, "4": 16}
    assert (stages["offset_s"].iloc[0] + 20 * (stages.index[0] == "4")) % 60 == 6  # phase 2's yellow is at 40 s


def test_a_second_timeplans_section_overrules_the_offset(read):
    again = "\n[Timeplans]\nTiming Plan Settings\nRECORDNAME,INTID,DATA\nOffset,1,17\n"
    model = read(CROSSROADS, again, timeplans="Referenced To,1,0|Reference Phase,1,2|Offset,1,0")
    assert set(model.stages["offset_s"]) == {17}


def test_movements_find_their_nodes_by_their_names(read):
    ends, used = ["from_link", "to_link"], ["NBT", "SBT", "EBT", "WBT"]
    bare = read(CROSSROADS, lanes="-Up Node|-Dest Node")
    assert turns_of(bare).loc[1].loc[used, ends].equals(turns_of(read(CROSSROADS)).loc[1].loc[used, ends])


@pytest.mark.parametrize(("time", "seconds"), [("22.7", 22.73), ("60", 60), ("*23", 23), ("33.3", 22.73)])
def test_a_travel_time_that_the_user_set_is_kept(read, time, seconds):
    links = read(CROSSROADS, links=f"Time,1,{time}").links.set_index("link_id")
    assert 60 * links["fftime"]["2_1"] == pytest.approx(seconds, abs=0.01)


def test_a_curved_link_leaves_and_arrives_towards_its_curve_points(read):
    model = read(CROSSROADS, links="Curve Pt X,1,400|Curve Pt Y,1,-250|Curve Pt X,2,,400|Curve Pt Y,2,,-750")
    lines = model.links.set_index("link_id").geometry
    assert lines["2_1"].interpolate(0.5, normalized=True).coords[0] == pytest.approx((300, -500))
    assert lines["2_1"].hausdorff_distance(lines["1_2"]) < 1e-6


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"lanes": "Midblock,1,,20"}, "'Midblock' (1 movement)"),
        ({"lanes": "Volumes,1,,20"}, "Unknown, and so not read"),
        ({"lanes": "-SatFlow|Volume,1,0,400,50|Peds,1,0,0,200"}, "'Peds' (1 movement)"),
        ({"lanes": "Volume,1,50,400|SatFlowPerm,1,*300"}, "starred SatFlowPerm of 1 movement (1 NBL)"),
        ({"lanes": "Phase1,1,,2,,,2,,,4"}, "never holds up 3 movements (1 WBL"),
        ({"lanes": "Shared,1,,7"}, "no code from 0 to 3"),
        ({"lanes": "Growth,1,,1.5"}, "their Growth, 1.5%"),
        ({"phases": "MaxGreen,1,40,24"}, "MaxGreen of 1 signal (1) does not fit"),
        ({"phases": "StartTime,1,12"}, "'StartTime'"),
        ({"network": "-Metric"}, "taken in feet"),
        ({"network": "UTDFVERSION,6"}, "version 6"),
        ({"after": "[Volumes]\nINTID,NBT\n1,900"}, "[Volumes]"),
    ],
)
def test_what_is_left_out_is_a_warning(read, changes, warning):
    assert warning in warnings(read(CROSSROADS, **changes))


def test_a_peak_hour_factor_in_per_cent_is_refused_by_its_cell(read):
    with pytest.raises(combsig.InputError, match=r"column NBT.*PHF of 92"):
        read(CROSSROADS, lanes="PHF,1,,92")


def in_full():
    """A crossroads in which every record of the lanes, and all but the rings' times of the phases, has an effect."""
    lanes = "-SatFlow|Lanes,1,0,2,1,0,1,0,0,1,0,0,1,0|Storage,1,,,90|Volume,1,50,400,80,0,400,0,0,200,0,0,200,0"
    return {"lanes": f"{lanes}|Shared,1,,1|PermPhase1,1,,,2|Right Channeled,1,,,2|-PHF", "phases": "MinSplit,1,6,6"}


def tables(model):
    return [pd.DataFrame(getattr(model, name)).astype(str) for name in ("links", "nodes", "turns", "stages", "demand")]


def same(one, other):
    return all(a.equals(b) for a, b in zip(tables(one), tables(other), strict=True))


READ = {
    "lanes": "Lanes,1,0,1,1|Shared,1,,2|Storage,1,,,50|StLanes,1,,,2|Phase2,1,,4|PermPhase3,1,,4|LostTime,1,,5|"
    "SatFlow,1,,1500|IdealFlow,1,,1500|Width,1,,10|HeavyVehicles,1,,9|BusStops,1,,9|Parking,1,,0|CBD,1,,1|"
    "Growth,1,,110|PHF,1,,0.9|Allow RTOR,1" + ",1" * 12 + "|Right Channeled,1,,,0|Add Lanes,1,,,0",
    "links": "Lanes,1,5|Name,1,High Street|Distance,1,9,9,9,9|Speed,1,9,9,9,9|Time,1,99|Grade,1,4",
    "phases": "MinGreen,1,20|MinSplit,1,20|Yellow,1,3,3|AllRed,1,1,1|DontWalk,1,15",
    "network": "Metric,1|HV,0.1|PHF,0.9|DefWidth,10|DefFlow,1500|criticalgap,5|followuptime,3",
}


def test_records_that_are_read_change_the_model_and_harmless_ones_do_not(read):
    base = {**in_full(), "lanes": in_full()["lanes"] + "|Shared,1,,1,,,3,,,3,,,3"}
    model, listed = read(CROSSROADS, **base), {fields.record.strip("[]").lower(): fields for fields in FIELDS}

    def changed(section, lines):
        return read(CROSSROADS, **base | {section: "|".join(filter(None, [base.get(section), lines]))})

    for section, line in ((section, line) for section, lines in READ.items() for line in lines.split("|")):
        assert line.split(",")[0] in split(listed[section].read)
        assert not same(model, changed(section, line)), line
    for section in (*READ, "timeplans"):
        cells = {"network": ",7", "timeplans": ",1,7"}.get(section, ",1,7,7")
        names = split(",".join(listed[section].harmless.values()).replace("*", "2"))
        other = changed(section, "|".join(name + cells for name in names))
        assert same(model, other) and warnings(other) == warnings(model), section


def test_any_damage_to_these_records_gives_a_model_or_a_refusal(tmp_path):
    actuated = {"timeplans": "Control Type,1,3", "phases": "MaxGreen,1,24,24|ActGreen,1,40,8|BRP,1,112,212"}
    texts = [
        *(text_of(path.stem) for path in sorted(SAMPLES.iterdir())),
        text_of(CROSSROADS, **in_full() | actuated),
        text_of(CROSSROADS, timeplans="Control Type,1,1", phases=actuated["phases"] + "|-Start|-End"),
    ]
    outcomes = set()
    for seed in SEEDS[::2]:
        draw, folder = random.Random(seed), tmp_path / str(seed)
        text = draw.choice(texts + texts[-2:])
        for _ in range(draw.randint(1, 4)):
            text = damaged(text, draw) or " "
        folder.mkdir()
        (folder / "UTDF.csv").write_text(text, encoding="utf-8")
        outcomes.add(imports("utdf", folder / "UTDF.csv", folder, actuated_greens=draw.random() < 0.7))
    assert outcomes == {True, False}


def test_lane_groups_are_analysed_for_the_flows_that_synchro_wrote(outside):
    groups = synchro_flows.compare(outside / "data/utdf/Bullhead_UTDF/UTDF.csv")
    assert len(groups) == 46 and groups["ours"].to_numpy() == pytest.approx(groups["synchro"].to_numpy(), abs=1.5)


def test_what_is_worked_out_for_missing_records_is_what_synchro_wrote(outside, tmp_path):
    path = outside / "data/utdf/Bullhead_UTDF/UTDF.csv"
    lines = path.read_text(encoding="utf-8").splitlines()
    kept = [line for line in lines if line.split(",")[0] not in ("SatFlow", "SatFlowPerm", "LostTime")]
    (tmp_path / "UTDF.csv").write_text("\n".join(kept), encoding="utf-8")
    whole, bare = (combsig.import_model("utdf", source) for source in (path, tmp_path))
    assert bare.turns["sat_flow"].to_numpy() == pytest.approx(
        whole.turns["sat_flow"].to_numpy(), rel=0.002, nan_ok=True
    )
    greens = (check.movement_greens(model, model.stages) for model in (whole, bare))
    assert max(check.distances(*greens).values()) < 0.01
