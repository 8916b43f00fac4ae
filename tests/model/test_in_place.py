"""A table that is edited in place is acted on or refused, and never ignored."""

import pickle
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import combsig
from combsig import InputError
from combsig.model.own_plan import plan_name


@pytest.fixture
def model():
    return combsig.read_example("town")


def hours(model, **options):
    return combsig.solve(model, **options).summary["total_time_h"]


@pytest.mark.parametrize(
    ("table", "edit"),
    [
        ("links", lambda t: t.__setitem__("speed", 10.0)),
        ("links", lambda t: t.__setitem__("lanes", t["lanes"] + 1)),
        ("links", lambda t: t.__setitem__("capacity", t["capacity"] / 2)),
        ("nodes", lambda t: t.__setitem__("control", t["control"].replace("signal", "none"))),
        ("demand", lambda t: t.loc.__setitem__((t.index[::2], "trips"), 0)),
        ("classes", lambda t: t.__setitem__("pce", 1.5)),
    ],
)
def test_an_edit_gives_what_replace_gives(model, table, edit, tmp_path):
    before, copy = hours(model), getattr(model, table).copy()
    edit(copy)
    wanted = hours(model.replace(**{table: copy}))
    edit(getattr(model, table))
    combsig.write_model(model, tmp_path / "model")
    assert wanted != approx(before)
    assert [hours(model), hours(model.replace()), hours(tmp_path / "model")] == approx([wanted] * 3)


def test_new_settings_are_checked_with_the_tables(model):
    model.settings = replace(model.settings, defaults={"lane_capacity": 700})
    assert model._up_to_date() is not model and model._up_to_date()._checked_settings is model.settings


def test_a_new_cycle_stretches_the_greens(model):
    wanted = combsig.apply_scenario(model, {"change_signal": {"node_id": "*", "cycle": 100}})
    model.stages["cycle_s"] = 100
    assert hours(model, policy="fixed") == approx(hours(wanted, policy="fixed"))


def test_a_bad_edit_is_refused(model):
    model.stages["green_s"] += 10
    with pytest.raises(InputError, match=r"(?s)does not add up.*model\.replace"):
        combsig.solve(model, policy="fixed")


@pytest.mark.parametrize(
    ("table", "column", "value"), [("nodes", "cycle", 120), ("nodes", "control", ""), ("links", "speed", 9)]
)
def test_an_edit_that_could_change_nothing_is_refused(table, column, value):
    model = combsig.read_example("paper")
    getattr(model, table)[column] = value
    with pytest.raises(InputError, match=r"model\.replace"):
        combsig.solve(model)


def test_columns_of_ones_own_and_pickling_are_no_edits(model):
    model.links["surveyed"] = True
    assert not pickle.loads(pickle.dumps(model))._edits()
    assert combsig.solve(model).model.links["surveyed"].all()


def test_a_result_keeps_the_model_that_it_solved(model):
    result, speeds = combsig.solve(model), model.links["speed"].tolist()
    model.links.loc[:, "speed"] = 10.0
    assert result.model.links["speed"].tolist() == speeds


def test_an_edited_result_gets_a_warning_where_its_routes_would_be_used(model, tmp_path):
    result = combsig.solve(model)
    result.links["name"], result.links["mine"] = "A street", 1
    combsig.skim(result)
    result.links["flow"] *= 2
    with pytest.warns(UserWarning, match=r"(?s)links \(flow\).*replace"):
        combsig.compare(result, result)
    written = combsig.read_results(result.write(tmp_path / "out", maps=False))
    assert "edited after the run: links (flow)" in written.summary["warnings"][-1]
    result.model.links["speed"] = 10.0
    with pytest.raises(InputError, match=r"model\.links \(speed\)"):
        result.write(tmp_path / "out", maps=False)


def test_an_equal_split_stays_a_guess_until_greens_are_given(tmp_path):
    frames = combsig.read_example("paper").to_frames()
    model = combsig.Model(**frames | {"stages": frames["stages"].drop(columns="green_s")})
    longer = combsig.apply_scenario(model, {"change_signal": {"node_id": 3, "cycle": 70}})
    combsig.write_model(longer, tmp_path / "model")
    assert plan_name(combsig.read_model(tmp_path / "model")) == "the guessed plan"
    plan = pd.DataFrame({"node_id": 3, "stage": [1, 2], "green_s": 26})
    assert plan_name(model.with_plan(plan)) == "the partly guessed plan"
    assert plan_name(model.with_plan(model.stages)) == "today's plan"


def test_a_nodes_value_that_the_stages_overrule_is_noted(model):
    notes = model.replace(nodes=model.nodes.assign(cycle=133)).notes
    assert any("cycle column is overruled by the stages table" in note for note in notes)
