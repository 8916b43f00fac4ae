"""A model of release 1 opens, whatever its own columns and files are called."""

import shutil

import pandas as pd
import pytest

import combsig
from combsig.model.schema import TABLES
from tests.model.crossroads import build, noted, table

LATER = [(name, column.name) for name, schema in TABLES.items() for column in schema.columns if column.since > 1]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("namesakes") / "model"
    combsig.write_model(build(), folder)
    return folder


@pytest.fixture
def read(written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "model")

    def with_columns(name, columns, toml=""):
        keys = {"stages": table("node_id,stage", "5,1", "5,2"), "turns": table("from_link,to_link", "1,2", "1,3")}
        if name == "links":
            (folder / "links.gpkg").unlink(missing_ok=True)
            (folder / "demand.csv").unlink(missing_ok=True)
            (folder / "stages.csv").unlink(missing_ok=True)
            keys[name] = table("from_node,to_node,fftime,capacity", "1,5,1,900", "5,2,1,900")
        pd.DataFrame(keys.get(name)).assign(**columns).to_csv(folder / f"{name}.csv", index=False)
        (folder / "model.toml").write_text(toml)
        return combsig.read_model(folder)

    return with_columns


def test_the_later_columns_are_marked():
    """A column that is added must have `since`. These are the counts of release 1."""
    counts = [sum(c.since == 1 for c in schema.columns) for schema in TABLES.values() if schema.since == 1]
    assert counts == [20, 16, 4, 8, 14, 6, 4]


@pytest.mark.parametrize(("name", "column"), LATER)
def test_text_is_set_aside_in_format_1_and_a_fault_in_format_2(read, name, column):
    for toml in ("", "format_version = 1"):
        model = read(name, {column: ["kerb", "see plan"]}, toml)
        assert noted(model, f"{name}.csv: column {column} is not used", "row 2")
        assert getattr(model, name)[f"source_{column}"].tolist() == ["kerb", "see plan"]
    for toml in ("format_version = 2", f'[columns.{name}]\n{column} = "{column}"'):
        with pytest.raises(combsig.InputError, match="kerb"):
            read(name, {column: ["kerb", "see plan"]}, toml)


@pytest.mark.parametrize(
    ("name", "heading", "cells"),
    [
        ("stages", "offset_s", [10, 20]),
        ("stages", "amber_s", [80, 80]),
        ("stages", "All Red S", ["y", "n"]),
        ("turns", "Bay_Length (ft)", ["long", "short"]),
        ("turns", "bay_length", [-1, 30]),
        ("turns", "from_lanes", [0, 1]),
        ("turns", "lane_use_f", [95, 100]),
    ],
)
def test_so_are_other_spellings_and_numbers_that_cannot_be_ours(read, name, heading, cells):
    assert noted(read(name, {heading: cells}), f"column {heading} is not used")


def test_columns_that_make_sense_are_used_and_other_faults_stay(read):
    model = read("turns", {"from_lanes": ["L", "T"], "bay_length": [30, None], "lane_use": ["bus", "all"]})
    assert (model.turns["bay_length"][0], model.turns["lane_use"].tolist()) == (30, ["bus", "all"])
    with pytest.raises(combsig.InputError) as caught:
        read("turns", {"from_lanes": ["L", "T"], "penalty": ["high", 1]})
    assert [fault.column for fault in caught.value.faults] == ["penalty"]


def test_a_timetable_is_not_taken_for_departure_times(read):
    timetable = {"route": ["7a"], "leaves": ["08:15"]}
    assert noted(read("departure_times", timetable), "departure_times.csv is not used", "start_s")
    for columns, toml in ((timetable, "format_version = 2"), ({"start_s": ["08:15"]}, "")):
        with pytest.raises(combsig.InputError, match="start_s"):
            read("departure_times", columns, toml)
