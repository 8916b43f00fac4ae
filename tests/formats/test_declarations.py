"""A format's commands, keywords, checks and documentation all come from its one declaration."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
from typer.testing import CliRunner

import combsig
from combsig import formats
from combsig.cli.main import app
from combsig.keywords import keywords_of

NEW_FORMAT = '''
"""The name of an example, in a text file."""

from dataclasses import replace
from typing import Annotated

from typing_extensions import TypedDict

import combsig
from combsig.formats import Export
from combsig.keywords import Option


class NamedOptions(TypedDict, total=False):
    repeat_name: Annotated[int, Option("Say the name this often.", 2, low=1)]


SOURCE = "A file with one word."
OPTIONS = NamedOptions
EXPORT = Export("The model's name.", "FILE", "The file to write.", "Read it aloud.")


def read(source, options):
    model = combsig.read_example(source.read_text())
    return model.replace(settings=replace(model.settings, name=source.read_text() * options["repeat_name"]))


def write(result, path, inputs):
    path.write_text(result.model.settings.name)
    return ["Only the name is kept."]
'''


def run(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def listed(group):
    return [line.split()[0] for line in run(group, "--help").split("Commands:\n")[1].splitlines()]


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A file in the format `named`, which exists only during the test."""
    (tmp_path / "named.py").write_text(NEW_FORMAT)
    (tmp_path / "_helper.py").write_text("")
    (tmp_path / "name.txt").write_text("paper")
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    yield tmp_path / "name.txt"
    sys.modules.pop("combsig.formats.named", None)
    vars(formats).pop("named", None)


def test_a_format_in_one_new_file_works_from_python(source):
    assert combsig.import_model("named", source).settings.name == "paperpaper"
    assert combsig.import_model("named", str(source), repeat_name=1).settings.name == "paper"
    with pytest.raises(combsig.InputError, match=r"repeat_name cannot be 0\. Give a whole number of 1 or more"):
        combsig.import_model("named", source, repeat_name=0)


def test_a_format_in_one_new_file_has_its_commands(source, tmp_path):
    assert listed("import") == ["tntp", "osm", "gmns", "utdf", "gis", "sumo", "named"]
    assert listed("export")[:4] == ["gmns", "utdf", "sumo", "named"]
    text = " ".join(run("import", "named", "--help").split())
    assert "The name of an example" in text and "A file with one word." in text
    assert "--repeat-name N Say the name this often. [default: 2]" in text
    run("import", "named", source, "-o", tmp_path / "model", "--repeat-name", 3)
    combsig.solve(tmp_path / "model").write(tmp_path / "out", maps=False)
    said = run("export", "named", tmp_path / "out", "-o", tmp_path / "back.txt")
    assert "Only the name is kept." in said and "Read it aloud." in said
    assert (tmp_path / "back.txt").read_text() == "paper" * 3


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("visum", {}, "There is no format 'visum'. Use tntp, osm"),
        ("_common", {}, "There is no format"),
        ("tntp", {"tol_weight": 1}, "has no option 'tol_weight'. Did you mean toll_weight"),
        ("sumo", {"crs": 4326}, "The options are begin, end"),
        ("sumo", {"begin": "noon"}, "begin cannot be 'noon'. Give a number"),
        ("osm", {"bbox": 5}, "bbox cannot be 5. Give west,south,east,north"),
        ("osm", {"merge": "no"}, "Give true or false"),
    ],
)
def test_a_bad_format_keyword_or_value_is_explained(format, options, message):
    with pytest.raises(combsig.InputError, match=message):
        combsig.import_model(format, "nowhere", **options)


@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("tntp", {"crs": 4326, "toll_weight": np.float32(1), "distance_weight": 1, "length_unit": "Miles"}),
        ("utdf", {"crs": pyproj.CRS(2223), "midblock_zones": 0}),
        ("gmns", {"crs": {"proj": "longlat"}, "timing_plan": 1, "matrix": "trips.csv", "speed_unit": None}),
        ("gis", {"last_zone": "auto", "mapping": "cube", "nodes": Path("nodes.dbf")}),
        ("osm", {"bbox": np.array([1.0, 2, 3, 4])}),
        ("osm", {"bbox": ["1", "2", "3", "4"], "main_roads": np.True_}),
        ("osm", {"bbox": map(float, "1234")}),
    ],
)
def test_values_of_every_usual_kind_reach_the_reader(monkeypatch, paper, format, options):
    given = {}
    monkeypatch.setattr(formats.load(format), "read", lambda source, options: given.update(options) or paper)
    combsig.import_model(format, "nowhere", **options)
    assert given.keys() == keywords_of(formats.import_options(format)).keys()
    assert all(given[name] is value or given[name] == value for name, value in options.items())
    assert len(list(given.get("bbox", "WSEN"))) == 4


@pytest.mark.parametrize("name", formats.names())
def test_the_docstring_gives_every_option(name):
    entry = combsig.import_model.__doc__.split(f'\n"{name}"\n')[1].split('\n"')[0]
    for keyword in keywords_of(formats.import_options(name)).values():
        assert f"`{keyword.name}`: {keyword.option.help}" in entry


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [([], "combsig.formats"), (["import", "osm"], "numpy pandas"), (["export"], "numpy pandas")],
)
def test_the_help_loads_nothing_that_it_does_not_need(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "combsig", *arguments, "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded and not loaded & set(unwanted.split())
