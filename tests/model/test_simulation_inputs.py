"""The inputs that only a simulation reads: a turn's lanes and the constants."""

import pytest

import combsig
from combsig.model.settings import default_of
from tests.model.crossroads import assert_same, build, fault, table

CONSTANTS = {"queue_spacing": 6.5, "start_loss": 1, "dawdling": 0.1}


def lanes(*cells):
    return table("from_link,to_link", "1,2", "1,3", "1,4")[: len(cells)].assign(from_lanes=cells)


def full():
    settings = combsig.Settings(defaults=CONSTANTS)
    return build(turns=lanes("2", "1;2", ""), settings=settings)


def test_they_are_text_and_empty_unless_given():
    assert build(turns=lanes("3 1 3", 2.0, None)).turns["from_lanes"].tolist() == ["1;3", "2", ""]
    assert [default_of(build().settings, name) for name in CONSTANTS] == [7.6, 0, 0]


@pytest.mark.parametrize("cell", ["0", "1;101", "1.5", "-1", "1;left", "1;nan"])
def test_lanes_are_whole_numbers_from_1_to_100(cell):
    fault(("turns", 2, "from_lanes"), cell, "1;2", turns=lanes("100", cell))


@pytest.mark.parametrize("name", CONSTANTS)
def test_the_constants_are_checked(name):
    with pytest.raises(combsig.InputError, match=name):
        combsig.Settings(defaults={name: -1})


def test_they_change_no_static_result_and_files_carry_them(tmp_path):
    model = full()
    result = combsig.solve(model)
    assert result.links.equals(combsig.solve(build(turns=lanes("", "", ""))).links)
    combsig.write_model(model, tmp_path / "model")
    combsig.export_gmns(result, tmp_path / "gmns")
    stored = combsig.read_results(result.write(tmp_path / "out", maps=False)).model
    assert_same(stored, combsig.read_model(tmp_path / "model"))
    for again in (stored, combsig.import_model("gmns", tmp_path / "gmns")):
        assert [cell for cell in again.turns["from_lanes"] if cell] == ["2", "1;2"]
        assert again.settings.defaults == CONSTANTS


def test_scenarios_keep_and_set_them():
    turns = [{"from_link": 1, "to_link": 4, "from_lanes": [2, 1]}, {"from_link": 2, "to_link": 3, "penalty": 5}]
    changes = {"change_turn": turns}
    changed = combsig.apply_scenario(full(), changes)
    assert changed.turns["from_lanes"].tolist() == ["2", "1;2", "1;2", ""]
    assert changed.settings.defaults == CONSTANTS


def test_a_simulation_takes_the_lane_use_factor_out_of_the_saturation_flow():
    def run(sat_flow, factor):
        turns = table("from_link,to_link,lanes", "1,3,2").assign(sat_flow=sat_flow, lane_use_factor=factor)
        return combsig.solve(build(turns=turns), policy="fixed")

    full, uneven, slow = run(3600, None), run(1800, 0.5), run(1800, None)
    assert uneven.links.equals(slow.links)
    lost = [combsig.simulate(each, runs=1).summary["lost_s"] for each in (full, uneven, slow)]
    assert lost[0] == pytest.approx(lost[1]) and lost[1] < lost[2] - 0.5
    fault(("turns", 1, "lane_use_factor"), "to 1", turns=lanes("").assign(lane_use_factor=95))
