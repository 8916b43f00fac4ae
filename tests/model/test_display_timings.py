"""Offsets, ambers, all-reds and bays: in a model, its plans, its scenarios and its files."""

import numpy as np
import pytest

import combsig
from combsig.network.layout import build_network
from tests.model.crossroads import assert_same, build, fault, links, nodes, noted, table

SHOWN = ["offset_s", "amber_s", "all_red_s"]
HEAD = "node_id,stage,green_s,cycle_s,offset_s,amber_s,all_red_s"


def timed(first="70,4,2", second=",,", **tables):
    return {"stages": table(HEAD, f"5,1,50,90,{first}", f"5,2,32,90,{second}"), **tables}


def shown(stages):
    return stages[SHOWN].fillna(-1).to_numpy().tolist()


def bay(length, heading="bay_length"):
    return table(f"from_link,to_link,{heading}", f"1,2,{length}")


def test_one_row_gives_the_offset_and_what_is_not_given_stays_empty():
    assert shown(build(**timed()).stages) == [[70, 4, 2], [70, -1, -1]]
    assert shown(build().stages) == [[-1, -1, -1]] * 2


@pytest.mark.parametrize(("given", "kept"), [(90, 0), (200.5, 20.5), (-10, 80), (-1e-12, 0)])
def test_an_offset_is_kept_within_its_cycle(given, kept):
    assert set(build(**timed(f"{given},,")).stages["offset_s"]) == {kept}


def test_a_signal_and_its_controller_have_one_offset():
    fault(("stages", 2, "offset_s"), "offset_s is 54 at node 5, but 0", **timed("0,,", "54,,"))
    shared = {"nodes": nodes(controller=["a", None, None, None, "a"]), "links": links(stage_ba=[1, None, None, None])}
    fault(("stages", 2, "offset_s"), "same signal", stages=table("node_id,stage,offset_s", "5,1,3", "1,1,4"), **shared)
    model = build(stages=table("node_id,stage,offset_s", "5,2,3"), **shared)
    assert model.stages["offset_s"].tolist() == [3] * 4
    assert model.with_plan(table("node_id,stage,offset_s", "1,1,8")).stages["offset_s"].tolist() == [8] * 4


def test_intergreens_must_fit():
    fault(("stages", 1, "amber_s"), "amber_s is -3", **timed(",-3,"))
    fault(("stages", 1, "amber_s"), "104 s of amber and all-red in a cycle of 90 s", **timed(",40,60"))
    rows = table("node_id,stage,green_s,fixed,all_red_s", "5,1,2,1,9", "5,2,80,,")
    fault(("stages", 1, "all_red_s"), "12 s of amber and all-red in stage 1", "6 s at most", stages=rows)
    assert noted(build(**timed(second=",35,2")), "shorter than its amber and all-red at", "5")


def test_a_bay_is_a_length_or_none():
    assert build(turns=bay(45)).turns["bay_length"][0] == 45
    assert np.isnan(build(turns=bay(0)).turns["bay_length"][0])
    assert noted(build(turns=bay(600)), "bay_length is longer than the approach")
    fault(("turns", 1, "bay_length"), "bay_length is -5", turns=bay(-5))


@pytest.mark.parametrize(
    ("heading", "units", "metres"),
    [("bay_length (ft)", "", 30.48), ("bay_length", 'bay_length = "ft"', 30.48), ("bay_length", 'length = "mi"', 100)],
)
def test_a_bay_has_a_unit_of_its_own(tmp_path, heading, units, metres):
    combsig.write_model(build(), folder := tmp_path / "model")
    bay(100, heading).to_csv(folder / "turns.csv", index=False)
    (folder / "model.toml").write_text(f"[units]\n{units}")
    model = combsig.read_model(folder)
    assert model.turns["bay_length"][0] == pytest.approx(metres)
    assert noted(model, "bay_length is taken as metres") == (metres == 100)


def test_they_change_no_static_result_and_results_carry_them(tmp_path):
    model = build(**timed(turns=bay(45)))
    result, bare = combsig.solve(model), combsig.solve(build(**timed(",,", turns=bay(""))))
    assert result.links.equals(bare.links) and result.stages["green_s"].equals(bare.stages["green_s"])
    again = combsig.read_results(result.write(tmp_path / "out", maps=False))
    assert_same(again.model, combsig.read_model(tmp_path / "out/model"))
    assert (shown(again.stages), again.model.turns["bay_length"][0]) == (shown(model.stages), 45)
    assert shown(combsig.solve(bare.model, plan=tmp_path / "out/stages.csv").stages) == shown(model.stages)
    assert shown(model.with_plan(bare.stages).stages) == shown(model.stages)


def test_an_offset_outlives_a_change_of_cycle():
    model = build(**timed())
    planned = model.with_plan(table("node_id,stage,cycle_s", "5,1,60"))
    changed = combsig.apply_scenario(model, {"change_signal": {"node_id": 5, "cycle": 60}})
    run = combsig.solve(model, cycles="each", min_cycle=60, max_cycle=60)
    assert [set(each.stages["offset_s"]) for each in (planned, changed, run)] == [{10}] * 3


def test_scenarios_set_them():
    model, keys = build(**timed()), {"node_id": 5, "offset_s": -5, "amber_s": [3, 5], "all_red_s": 1}
    changed = combsig.apply_scenario(model, {"change_signal": keys})
    assert shown(changed.stages) == [[85, 3, 1], [85, 5, 1]]
    assert changed.stages["green_s"].tolist() == [50, 32] and not changed.nodes["locked"].any()
    added = combsig.apply_scenario(model, {"add_signal": keys | {"stages": [[1, 2], [3, 4]]}})
    assert shown(added.stages) == shown(changed.stages)
    turn = {"from_link": 1, "to_link": 2, "bay_length": 30}
    assert combsig.apply_scenario(model, {"change_turn": turn}).turns["bay_length"].tolist() == [30]
    with pytest.raises(combsig.InputError, match="one number of seconds for the signal"):
        combsig.apply_scenario(model, {"change_signal": keys | {"offset_s": [0, 54]}})


def test_the_solver_holds_the_offsets_of_the_model():
    assert build_network(build(**timed())).junctions.signals["offset"].tolist() == [70]
    assert build_network(build()).junctions.signals["offset"].tolist() == [0]
