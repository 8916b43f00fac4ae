"""The inputs that only a simulation reads: a turn's lanes, a zone's profile and the constants."""

import pytest

import combsig
from combsig.model.settings import default_of
from tests.model.crossroads import assert_same, build, demand, fault, nodes, noted, table

CONSTANTS = {"duration": 1800, "queue_spacing": 6.5, "start_loss": 1, "dawdling": 0.1}
PROFILES = ["80;120.5", "7", "", "", ""]


def lanes(*cells):
    return table("from_link,to_link", "1,2", "1,3", "1,4")[: len(cells)].assign(from_lanes=cells)


def full():
    settings = combsig.Settings(defaults=CONSTANTS)
    return build(turns=lanes("2", "1;2", ""), nodes=nodes(profile=PROFILES), settings=settings)


def test_they_are_text_and_empty_unless_given():
    assert build(turns=lanes("3 1 3", 2.0, None)).turns["from_lanes"].tolist() == ["1;3", "2", ""]
    assert build(nodes=nodes(profile=["0,5;1", 2.0, None, "", ""])).nodes["profile"].tolist()[:3] == ["0.5;1", "2", ""]
    assert [default_of(build().settings, name) for name in CONSTANTS] == [3600, 7.6, 0, 0]


@pytest.mark.parametrize("cell", ["0", "1;101", "1.5", "-1", "left", "1;nan"])
def test_lanes_are_whole_numbers_from_1_to_100(cell):
    fault(("turns", 2, "from_lanes"), cell, "1;2", turns=lanes("100", cell))


@pytest.mark.parametrize(
    ("cell", "words"), [("0;0", "all zeros"), ("5;-1", "from 0 up"), ("peak", "80;100"), ("1e308;1e308", "too large")]
)
def test_a_profile_has_some_departures_and_none_below_zero(cell, words):
    fault(("nodes", 2, "profile"), words, nodes=nodes(profile=["0;1", cell, "", "", ""]))


def test_a_profile_away_from_a_zone_is_pointed_out():
    assert noted(build(nodes=nodes(profile=["", "", "", "", "1;2"])), "profile has no effect", "(5)")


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
        assert (again.nodes["profile"].tolist(), again.settings.defaults) == (PROFILES, CONSTANTS)


def test_scenarios_keep_and_set_them():
    turns = [{"from_link": 1, "to_link": 4, "from_lanes": [2, 1]}, {"from_link": 2, "to_link": 3, "penalty": 5}]
    changes = {"change_turn": turns, "change_node": {"node_id": 1, "profile": [1, 3]}}
    changed = combsig.apply_scenario(full(), changes)
    assert changed.turns["from_lanes"].tolist() == ["2", "1;2", "1;2", ""]
    assert (changed.nodes["profile"].tolist(), changed.settings.defaults) == (["1;3", *PROFILES[1:]], CONSTANTS)


def test_new_zones_take_the_profile_of_all_the_old_ones():
    model = full().replace(nodes=nodes(profile=["1;0", "", "1;0;0;0", "", ""]), demand=demand("1,3,300", "2,4,100"))
    kept, remade = (combsig.make_demand(model, trips=500, replace=True, zone_count=count) for count in (None, 2))
    assert kept.nodes["profile"].equals(model.nodes["profile"])
    is_zone = remade.nodes["zone_id"].notna()
    assert set(remade.nodes["profile"][is_zone]) == {"175;175;25;25"} and set(remade.nodes["profile"][~is_zone]) == {""}
    assert (remade.turns["from_lanes"].tolist(), remade.settings.defaults) == (["2", "1;2", ""], CONSTANTS)
