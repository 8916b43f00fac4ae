"""Seeded property tests: damaged files give faults and never crashes, and whatever is written reads back."""

import contextlib
import csv
import json
import os
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from combsig import InputError, apply_scenario, read_model, write_model
from combsig.io.layers import read_layer
from combsig.io.matrices import read_matrix
from combsig.io.model_toml import read_model_toml
from combsig.io.study_inputs import read_plan
from combsig.io.tables import plain_numbers, read_table, write_table
from combsig.network.reach import check_routes

EFFORT = int(os.environ.get("COMBSIG_FUZZ", "1"))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60 * EFFORT)

PIECES = [
    *',;\t|"\n\r\0 -.#[]{}=\\',
    "",
    "1,200",
    "1e999",
    "nan",
    "9" * 5000,
    "\ufeff",
    "é",
    "²",
    "Total",
    "sep=",
    "null",
]
VALUES = [None, True, -1, 0, 10**400, 1e308, float("nan"), "", "x", "\ud800", [], [[]], [1, [2]], {}, {"type": 1}]
TOML = """name = "x"
crs = 27700
decimal = ","
[files]
links = "links.geojson"
[columns.links]
capacity = "capacity"
[units]
fftime = "s"
capacity = "veh/h/lane"
[defaults]
lanes = 2
[direction]
forward = [1, "FT"]
[classes.van]
demand = "demand.csv"
scale = 2
[run]
gap = 1e-6
"""
TOML_VALUES = ["1", "-1", "inf", "nan", "true", '""', '"."', '"\\u0000"', "[]", "[[1]]", "{}", "{a = 1}", "1979-05-27"]
TOML_VALUES += ["9" * 400, f'"{"x" * 300}"', '"/"', '"utf-16"', '"idna"', '"fid"', '"geometry"']


def damaged(text, chance):
    data = text.encode(chance.choice(["utf-8", "utf-8", "utf-8", "utf-16", "cp1252"]))
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        piece = chance.choice(PIECES).encode() if chance.random() < 0.9 else chance.randbytes(2)
        data = data[:start] + piece + data[start + chance.choice([0, 0, 1, 3, 20, 999]) :]
    return data


def with_odd_value(item, chance):
    if not isinstance(item, dict | list) or not item or chance.random() < 0.08:
        return chance.choice(VALUES)
    key = chance.choice(list(item) if isinstance(item, dict) else range(len(item)))
    item[key] = with_odd_value(item[key], chance)
    return item


def outcomes(read, path, files):
    """How many of the files were read. Any failure but an InputError fails the test."""
    count = 0
    for data in files:
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            read(path)
            count += 1
    return count


@pytest.mark.parametrize("read", [read_table, read_matrix])
@pytest.mark.parametrize(
    "text", ["Trips\norigin,destination,trips\n1,2,3.5\n2,1,4\n", ";1;2;Total\n1;0;1,5;1,5\n2;3;0;3\n"]
)
def test_damaged_tables(tmp_path, read, text):
    chance, tries = random.Random(1), 150 * EFFORT
    assert 0 < outcomes(read, tmp_path / "t.csv", (damaged(text, chance) for _ in range(tries))) < tries


def test_damaged_geojson(street):
    path, chance, tries = street() / "links.geojson", random.Random(2), 100 * EFFORT
    text = path.read_text()
    files = [damaged(text, chance) for _ in range(tries)]
    files += [json.dumps(with_odd_value(json.loads(text), chance)).encode() for _ in range(tries)]
    assert 0 < outcomes(read_layer, path, files) < len(files)


def test_damaged_toml(tmp_path):
    chance, tries = random.Random(3), 300 * EFFORT
    files = (damaged(TOML, chance) for _ in range(tries))
    assert 0 < outcomes(lambda path: read_model_toml(path, []), tmp_path / "model.toml", files) < tries


PLAN = "node_id,stage,Green time,cycle_s,offset_s,lost_tme\n2,1,50.5,90,10,4\n2,2,31.5,90,10,4\n"
SCENARIO = """name = "x"
[[change_link]]
link_id = [1, 2]
capacity = 700
scale = {fftime = 2}
[[change_signal]]
node_id = 2
greens = [40, 30]
offset_s = 5
[[add_trips]]
origin = 1
destination = 3
trips = 10
"""
TABLES = {
    "stages.csv": PLAN,
    "turns.csv": "from_link,to_link,bay_length,on_red,penalty (s),fid\n1,2,30,1,2,1\n3,4,,0,,2\n",
    "links.csv": "from_node_id,to_node_id,direction,speed,capcity,lanes,note\n1,2,0,50,9,1,a\n2,3,0,50,9,1,b\n",
    "nodes.csv": "node_id,lon,lat,cycle_time\n1,-2,52.6,\n2,-1.99,52.6,90\n3,-1.98,52.6,\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_damaged_tables_of_a_model(street, name):
    files = {"links_csv": TABLES["links.csv"], "nodes_csv": TABLES["nodes.csv"]}
    folder = street(links_geojson=None, nodes_geojson=None, **files) if name[:5] + "_csv" in files else street()
    chance, tries = random.Random(7), 4 * EFFORT
    files = [TABLES[name].encode(), *(damaged(TABLES[name], chance) for _ in range(tries))]
    assert 0 < outcomes(lambda path: check_routes(read_model(path.parent)), folder / name, files) <= tries


def test_damaged_plans_and_scenarios(street, tmp_path):
    model, chance, tries = read_model(street()), random.Random(8), 5 * EFFORT
    plans = [PLAN.encode(), *(damaged(PLAN, chance) for _ in range(tries))]
    assert 0 < outcomes(lambda path: model.with_plan(read_plan(path)), tmp_path / "plan.csv", plans) <= tries
    lines = [line for line in SCENARIO.splitlines() if "=" in line]
    changes = ((chance.choice(lines), chance.choice(TOML_VALUES)) for _ in range(tries))
    texts = [SCENARIO, *(SCENARIO.replace(line, f"{line.split('=')[0]}= {value}") for line, value in changes)]
    assert 0 < outcomes(lambda path: apply_scenario(model, path), tmp_path / "s.toml", map(str.encode, texts)) <= tries


def test_odd_values_in_model_toml(street):
    folder, chance, tries = street(), random.Random(4), 25 * EFFORT
    lines = [line for line in TOML.splitlines() if "=" in line]
    changes = ((chance.choice(lines), chance.choice(TOML_VALUES)) for _ in range(tries))
    files = [TOML.replace(line, f"{line.split('=')[0]}= {value}").encode() for line, value in changes]
    assert 0 < outcomes(read_model, folder / "model.toml", [TOML.encode(), *files]) < tries


def test_odd_values_in_a_layer_are_refused_or_survive_writing(street, tmp_path):
    path, chance, tries = street({"extra": [1, 2, 3, 4]}) / "links.geojson", random.Random(5), 12 * EFFORT
    files = [json.dumps(with_odd_value(json.loads(path.read_text()), chance)).encode() for _ in range(tries)]

    def round_trip(path):
        model = read_model(path.parent)
        try:
            write_model(model, tmp_path / "copy")
            assert read_model(tmp_path / "copy").links["capacity"].equals(model.links["capacity"])
        except InputError as error:
            pytest.fail(str(error))

    assert 0 < outcomes(round_trip, path, files) < tries


texts = st.text(st.sampled_from([*"=+-@'\",;|\n\t #1a(é"]), max_size=6).map(str.strip)


@seeded
@given(st.lists(texts, min_size=1, max_size=5))
def test_any_text_reads_back_and_none_is_a_formula(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_table(pd.DataFrame({"name": names, "flow": 1.5}), path)
    assert read_table(path, expect=["name", "flow"], numbers=())["name"].tolist() == names
    with path.open(encoding="utf-8", newline="") as file:
        for cell, _ in csv.reader(file):
            assert not cell.startswith(("=", "@"))
            assert not (cell.startswith(("+", "-")) and set(cell[1:]) & set("(|=+"))


@seeded
@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from(["., ", ".,,", ",..", ",. "]),
)
def test_a_local_number_is_read_rightly_or_not_at_all(numbers, places, marks):
    values = [number / 10**places for number in numbers]
    spelling = str.maketrans({".": marks[0], ",": marks[2]})
    table = pd.DataFrame({"trips": [f"{value:,.{places}f}".translate(spelling) for value in values]})
    table.attrs["separator"] = ";"
    assert plain_numbers(table, ["trips"], decimal=marks[0])["trips"].astype(float).tolist() == values
    with contextlib.suppress(InputError):
        assert plain_numbers(table, ["trips"])["trips"].astype(float).tolist() == values


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio")
@pytest.mark.parametrize("part", ["dbf", "cpg", "prj", "shp"])
def test_damaged_shapefiles(street, part):
    folder = street({"name": ["Töölö"] * 4, "link_id": [2**62 + n for n in range(4)]})
    read_layer(folder / "links.geojson").to_file(folder / "a.shp")
    path, chance = folder / f"a.{part}", random.Random(6)
    files = [bytearray(path.read_bytes()) for _ in range(12 * EFFORT)]
    for data in files:
        for _ in range(chance.randint(1, 4)):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 32, 255, chance.randrange(256)])
    assert outcomes(lambda path: read_layer(folder / "a.shp"), path, files) > 0
