"""No export sends conflicting protected greens, a green with no amber, or a red that never ends."""

import pandas as pd
import pytest

import combsig
from combsig.formats import gmns
from combsig.timing.safety import SignalTurns, check_plan
from tests.network.sketches import CROSS, TWO_STAGES, sketch

TRIPS = {"WE": 500, "EW": 400, "WN": 60, "NS": 300, "SN": 200}
EXPORTS = {"gmns": combsig.export_gmns, "t.pdf": combsig.export_timings, "sumo": combsig.export_sumo_scenario}


def solved(stage=TWO_STAGES, **given):
    return combsig.solve(sketch(CROSS, TRIPS, links={"stage": stage}, **given), policy="fixed")


def checked(result):
    turns = SignalTurns(result)
    return check_plan(turns, turns.plans) + turns.assumptions(turns.plans)


def lights(result, **options):
    """Each turn's letters through the cycle, by a name such as WCE."""
    turns = SignalTurns(result)
    own, letters = turns.lights("C", turns.plans["C"].new, **options)
    table = result.turns.iloc[turns.rows[own]]
    return dict(zip(table["from_link"] + table["to_link"].str[1], map("".join, letters), strict=True))


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_turn_across_oncoming_traffic_is_never_sent_as_protected(side):
    result = solved(driving_side=side)
    assert lights(result)["WCE"] == "G" * 41 + "yyy" + "r" * 46
    assert lights(result)["WCN"] == "g" * 41 + "yyy" + "r" * 46
    assert ["rated them as unopposed" in note for note in checked(result)] == [True]
    assert checked(solved(driving_side=side, opposed_turns=True)) == []


def test_gmns_does_not_call_such_a_turn_protected(tmp_path):
    combsig.export_gmns(solved(), tmp_path / "out")
    uses, moves = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("signal_phase_mvmt", "movement"))
    protection = uses.merge(moves, on="mvmt_id").fillna({"protection": ""}).groupby("type")["protection"].unique()
    assert (list(protection["left"]), list(protection["thru"])) == ([""], ["protected"])


def test_the_users_own_conflict_is_a_warning_that_names_the_signal(tmp_path):
    result = solved({"WC": 1, "EC": 2, "NC": 1, "SC": 3})
    for notes in (gmns.write(result, tmp_path / "gmns"), combsig.export_timings(result, tmp_path / "t.pdf")):
        [warning] = (note for note in notes if note.startswith("Warning"))
        assert "protected green to movements that cross or merge at 1 signal (C)" in warning


def test_at_a_guessed_signal_the_quieter_of_two_crossing_turns_gives_way():
    result = solved({"WC": 1, "EC": 2, "NC": 1, "SC": 3}, nodes={"C": {"inferred": 1}})
    assert (lights(result)["WCE"][0], lights(result)["NCS"][0]) == ("G", "g")
    assert ["Check these stages" in note for note in checked(result)] == [True]


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize(
    ("change", "problem"),
    [({"amber_s": 0.0}, "ends with no amber"), ({"green_s": [82.0, 0.0]}, "has traffic, but never has green")],
)
def test_a_plan_that_is_less_safe_than_the_models_own_is_refused(tmp_path, name, change, problem):
    if name == "sumo":
        pytest.importorskip("sumo", reason="needs eclipse-sumo")
    result = solved()
    for column, values in change.items():
        result.stages[column] = values
    result.write(tmp_path / "out", maps=False)
    with pytest.raises(combsig.InputError, match=f"the plan of signal C is unsafe: .*{problem}"):
        EXPORTS[name](combsig.read_results(tmp_path / "out"), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_stage_that_nobody_uses_may_have_no_green():
    result = combsig.solve(sketch(CROSS, {"WE": 500}, links={"stage": TWO_STAGES}, nodes={"C": {"min_green": 0}}))
    result.stages["green_s"] = [82.0, 0.0]
    assert "G" not in lights(result)["NCS"]
    assert checked(result) == []


def test_a_staggered_green_has_its_amber_while_the_other_runs_on():
    stages = {"stage": ["1", "1b", "2"], "green_s": [20, 6, 20], "lost_time": [0, 4, 4], "phases": ["2+6", "6", "4+8"]}
    result = solved(TWO_STAGES | {"EC": "1;1b"}, stages={"C": stages}, opposed_turns=True)
    assert lights(result)["WCE"].startswith("G" * 20 + "yyyr")
    assert lights(result, own_ambers=False)["WCE"].startswith("G" * 20 + "r")
    assert checked(result) == []


def test_conflicts_that_cannot_be_looked_for_are_said_to_be():
    assert checked(solved(places=False)) == [
        "Conflicting greens cannot be looked for at 1 signal (C), with no coordinates."
    ]


@pytest.mark.parametrize("phases", ["", "2"])
def test_an_amber_that_a_plan_takes_away_is_not_the_models_own_fault(tmp_path, phases):
    stages = {"C": {"stage": ["1", "2"], "phases": phases}}
    model = sketch(CROSS, TRIPS, links={"stage": TWO_STAGES}, stages=stages, opposed_turns=True)
    unsafe = model.with_plan(model.stages[["node_id", "stage"]].assign(amber_s=0))
    combsig.solve(unsafe, policy="fixed").write(tmp_path / "out", maps=False)
    with pytest.raises(combsig.InputError, match=r"signal C is unsafe: .*ends with no amber"):
        checked(combsig.read_results(tmp_path / "out"))
    mended = unsafe.with_plan(model.stages[["node_id", "stage"]].assign(amber_s=3))
    assert checked(combsig.solve(mended, policy="fixed")) == []
    assert not [note for note in mended.notes if "today_amber_s" in note]


def test_a_conflict_that_was_edited_into_a_result_is_refused():
    result = solved()
    result.turns.loc[result.turns["from_link"] == "NC", "stage"] = "1;2"
    with pytest.raises(combsig.InputError, match=r"signal C is unsafe: .*protected green together"):
        checked(result)
