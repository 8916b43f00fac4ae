"""A run says what it replaced, whose greens it shows, and what is overloaded or drained."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import combsig
from combsig.maps.frame import blank_axes
from combsig.report.run import report_page
from combsig.results.run_notes import replacement_notes

FAULTS = Path(__file__).parent / "faults"
TYPED = FAULTS / "typed-plan-ignored"


def said(result):
    return " ".join(result.summary["notes"] + result.summary["warnings"])


def test_replaced_greens_are_in_the_terminal_the_summary_and_the_report(command, tmp_path):
    _, printed = command("run", TYPED, "-o", tmp_path / "out", "--no-maps")
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    note = summary["notes"][0]
    assert summary["replaced_signals"] == 1
    assert all(words in note for words in ("1 signal (M), by up to 26.3 s", "--policy fixed", "`locked`"))
    page = report_page(combsig.read_results(tmp_path / "out"))
    assert note in printed and note.replace("`", "") in page.partition("<section")[0]
    assert "not a recommendation" in page and "New greens" not in page and "What should" not in page


def test_nothing_is_said_of_greens_that_are_held_or_were_never_given():
    model = combsig.read_model(TYPED)
    assert not replacement_notes(combsig.solve(model, policy="fixed"))
    assert not replacement_notes(combsig.solve(model.replace(nodes=model.nodes.assign(locked=True))))
    assert not replacement_notes(combsig.solve(model.replace(stages=None)))


@pytest.mark.parametrize("locked", [{}, {"locked": False}])
@pytest.mark.parametrize("kind", [{"change_signal": {}}, {"add_signal": {"stages": [[1, 2], [5]]}}])
def test_a_scenarios_greens_are_held_or_said_to_be_replaced(kind, locked):
    scenario = {name: keys | {"node_id": "M", "greens": [41, 41]} | locked for name, keys in kind.items()}
    result = combsig.solve(combsig.read_model(TYPED).replace(stages=None), scenario=scenario)
    assert result.summary["replaced_signals"] == bool(locked) == (result.stages["green_s"][0] != 41)
    assert ("replaces these greens" in result.extras["scenario"]["change"][0]) == bool(locked)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cycles": "each"}, "replaced the model's cycle at 1 signal"),
        ({"cycles": "each", "min_cycle": 10, "max_cycle": 15}, "outside the run's limits"),
        ({"method": "fw", "start": "shared"}, "began one-sided"),
    ],
)
def test_other_replaced_values_are_noted(options, words):
    assert words in said(combsig.solve(TYPED, **options))


def test_a_guessed_plan_is_not_called_todays():
    model = combsig.read_model(TYPED)
    result = combsig.solve(model.replace(nodes=model.nodes.assign(inferred=True)))
    page, sheet = report_page(result), combsig.maps.junction_sheet(result, "M", blank_axes())
    assert "The guessed plan, s" in page and "Today" not in page.partition("<script")[0]
    texts = {text.get_text() for text in sheet.texts}
    assert {"Guessed", "Policy"} <= texts and not {"Today", "New"} & texts


def test_a_full_road_shows_as_full_whatever_its_lane_groups_carry():
    result = combsig.solve(FAULTS / "full-road-shown-empty")
    used = result.links[result.links["flow"] > 0]
    assert used["saturation"].tolist() == approx([1.1] * 3)
    assert used["los"].tolist() == ["", "F", ""]
    assert result.summary["links_over_capacity"] == 3


def test_a_road_that_background_traffic_overloads_is_named_and_drawn():
    model = combsig.read_model(TYPED)
    result = combsig.solve(model.replace(links=model.links.assign(background=(model.links["link_id"] == 4) * 700)))
    assert "2 links (4)" in said(result)

    def bands(result):
        ax = combsig.maps.flow_map(result, blank_axes())
        return sum(len(drawn.get_linewidths()) for drawn in ax.collections if drawn.get_gid() == "bands")

    assert bands(result) == bands(replace(result, links=result.links.assign(saturation=0.0))) + 2


def test_an_overloaded_priority_junction_is_counted_named_and_ringed(command, tmp_path):
    _, printed = command("run", FAULTS / "over-capacity-not-reported", "-o", tmp_path / "out", "--no-maps")
    assert "1 junction; 1 over capacity" in printed and "over capacity at 1 junction (J), at up to 2.26" in printed
    ax = combsig.maps.delay_map(combsig.read_results(tmp_path / "out"), blank_axes())
    assert [len(drawn.get_offsets()) for drawn in ax.collections if drawn.get_gid() == "overloaded"] == [1]


def high_street(bypass_minutes):
    """A main road that a busier street crosses at a signal, and a bypass."""
    rows = [("w", "x", 1, 1, "High Street"), ("x", "e", 1, None, "High Street"), ("w", "e", bypass_minutes, None, "")]
    rows += [("s", "x", 1, 2, "Cross Street"), ("x", "n", 1, None, "Cross Street")]
    links = pd.DataFrame(rows, columns=["from_node", "to_node", "fftime", "stage", "name"])
    nodes = pd.DataFrame({"node_id": list("wxesn"), "greens": [None, "45;37", None, None, None]})
    demand = pd.DataFrame({"origin": ["w", "s"], "destination": ["e", "n"], "trips": [500, 1400]})
    return combsig.Model(links.assign(capacity=3600, kind="primary"), nodes, demand)


def test_a_drained_main_road_is_named_and_the_flows_are_left_alone(monkeypatch):
    result = combsig.solve(high_street(2.35))
    assert result.summary["drained_roads"] == ["High Street"]
    assert "falls from 45 s to 7 s, and it carries 0 veh/h, against about 500 under today's plan" in said(result)
    monkeypatch.setattr("combsig.study.drained._may_have_drained", lambda _: False)
    assert combsig.solve(high_street(2.35)).links.equals(result.links)


@pytest.mark.parametrize("bypass_minutes", [1.5, 9], ids=["empty under any plan", "keeps its traffic"])
def test_a_cut_green_alone_is_no_alarm(bypass_minutes):
    result = combsig.solve(high_street(bypass_minutes))
    assert result.stages["green_s"][0] < 30 and not result.summary["drained_roads"]


def test_a_run_that_is_too_large_to_check_for_drained_roads_says_so(monkeypatch):
    monkeypatch.setattr("combsig.study.drained.MOST_STEPS", 0)
    result = combsig.solve(high_street(2.35))
    assert "too large to test" in said(result) and not result.summary["drained_roads"]


def test_the_check_for_drained_roads_uses_the_runs_own_layout(monkeypatch):
    monkeypatch.setattr("combsig.study.drained.price", None)
    assert combsig.solve(high_street(2.35)).summary["drained_roads"]
