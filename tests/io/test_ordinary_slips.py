"""Small models, in faults/, that are easily misread or blamed for the wrong thing, and others of their kinds."""

import shutil
from pathlib import Path
from unicodedata import normalize

import pytest

import combsig
from combsig.api.solving import check_model
from combsig.io.text import decode
from combsig.study import scenario
from combsig.wording import WARNING
from tests.model.crossroads import build, noted


@pytest.fixture
def model_in(tmp_path):
    """A copy of one of the models. Keywords are files to write into it, as model_toml."""

    def copy(name, **files):
        folder = shutil.copytree(Path(__file__).parent / "faults" / name, tmp_path / name, dirs_exist_ok=True)
        for file, text in files.items():
            (folder / ".".join(file.rsplit("_", 1))).write_bytes(text if isinstance(text, bytes) else text.encode())
        return folder

    return copy


def test_node_columns_cut_by_a_shapefile_win_over_the_drawing(model_in):
    model = check_model(model_in("cut-from-node-id"))
    assert model.links[["from_node", "to_node"]].to_numpy().tolist() == [[1, 2]]
    assert noted(model, "from_node_ is read as from_node")


def test_green_time_is_read_unless_release_1_stored_the_model(model_in):
    assert combsig.read_model(model_in("green-time-column-dropped")).stages["green_s"].tolist() == [66, 16]
    stored = combsig.read_model(model_in("green-time-column-dropped", model_toml="format_version = 1"))
    assert stored.stages["green_s"].tolist() == [41, 41]
    assert noted(stored, WARNING, "green_time is not used (2 rows)")


def test_green_times_that_cannot_be_ours_do_not_shut_the_model(model_in):
    stages = "node_id,stage,green_time,cycle_s\n3,1,70,90\n3,2,20,90\n"
    model = combsig.read_model(model_in("green-time-column-dropped", stages_csv=stages))
    assert noted(model, WARNING, "green_time is not used", "does not add up")


@pytest.mark.parametrize(("toml", "warned"), [("format_version = 1", True), ("format_version = 2", False)])
def test_a_later_column_never_changes_a_stored_model_in_silence(model_in, toml, warned):
    folder = model_in("green-time-column-dropped", model_toml=toml, turns_csv="from_link,to_link,bay_length\n1,3,30\n")
    assert noted(combsig.read_model(folder), WARNING, "read bay_length") == warned


def test_one_classs_column_is_not_unused_in_anothers(street):
    toml = '[classes.car]\nmatrix = "car"\n[classes.van]\nmatrix = "van"'
    model = combsig.read_model(street(model_toml=toml, demand_csv="origin,destination,car,van,bus\n1,3,6,2,1\n"))
    [warning] = [note for note in model.notes if note.startswith(WARNING)]
    assert "'bus'" in warning and "'van'" not in warning


def test_an_accent_is_one_letter_however_it_is_stored(model_in):
    assert check_model(model_in("decomposed-accent-zone")).demand.iloc[0, :3].tolist() == ["Café", "B", 100]
    toml = normalize("NFD", '[files]\nlinks = "réseau.csv"\n[columns.links]\ncapacity = "débit"')
    roads = {"réseau_csv": "name,from_node,to_node,fftime,débit\nAllée,1,2,1,700\n"}
    square = normalize("NFD", "from,Café,B\nCafé,0,5\n")
    folder = model_in("decomposed-accent-zone", model_toml=toml, demand_csv=square, **roads)
    change = {"change_link": {"name": normalize("NFD", "Allée"), "scale": {"capacity": 2}}}
    assert combsig.apply_scenario(folder, change).links["capacity"].tolist() == [1400]


@pytest.mark.parametrize(("name", "encoding"), [("Národní třída", "cp1250"), ("长安", "gbk"), ("表参ソ", "shift_jis")])
def test_the_models_encoding_holds_for_all_its_files(model_in, tmp_path, name, encoding):
    folder = model_in("encoding-key-ignored")
    for file in folder.iterdir():
        text = file.read_bytes().decode("cp1250").replace("Národní třída", name).replace("cp1250", encoding)
        file.write_bytes(text.encode(encoding))
    changed = combsig.apply_scenario(folder, folder / "scenario.toml")
    assert (changed.settings.name, set(changed.links["capacity"])) == (f"{name} (scenario)", {500})
    results = combsig.solve(folder).write(tmp_path / "results", maps=False)
    assert combsig.validate(results, folder / "counts.csv").screenlines["screenline"].tolist() == [name]


def test_chinese_is_not_taken_for_korean(model_in):
    assert combsig.read_model(model_in("gbk-read-as-korean")).links["name"][0] == "长安街"


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("中山路 南京东路", "gbk"),
        ("忠孝東路 迪化街", "big5"),
        ("세종대로 인사동길", "cp949"),
        ("靖国通り 国道246号線", "cp932"),
        ("Václavské_náměstí Žitná", "cp1250"),
        ("Οδός_Ερμού Σταδίου", "cp1253"),
        ("Atatürk_Bulvarı İstiklal", "cp1254"),
        ("Rue_de_l’Église Große_Straße", "cp1252"),
    ],
)
def test_nor_are_other_streets_misread(names, encoding):
    text = names.replace(" ", "\n")
    assert decode(text.encode(encoding), "links.csv").text == text


def test_a_refusal_gives_the_limit_that_was_passed(model_in, faults_of):
    [fault] = faults_of(combsig.read_model, model_in("hidden-upper-limit"))
    assert "to 1,000,000,000,000" in fault.fix
    model = build()
    assert "from 0.000001" in faults_of(model.replace, links=model.links.assign(speed=1e-9))[0].fix
    assert "to 1,000,000,000,000" in faults_of(combsig.Settings, defaults={"toll": 1e18})[0].fix
    assert (
        "1e12" in faults_of(combsig.read_model, model_in("hidden-upper-limit", model_toml="demand.scale=1e18"))[0].fix
    )
    [fault] = faults_of(combsig.apply_scenario, model, {"add_trips": {"origin": 1, "destination": 2, "trips": 1e18}})
    assert fault.fix == "Give a number from 0 to 1,000,000,000,000."


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        (None, "x is 50050000, which is outside the CRS"),
        ("node_id,lon,lat\n1,15,36.1\n2,15,361.1\n", "y is 361.1, which is outside the CRS"),
        ("node_id,x,y\n1,500000,4000000\n2,5OO5OO,4000000\n", "node 2 has no place"),
    ],
)
def test_a_mistyped_coordinate_is_named(model_in, faults_of, nodes, words):
    [fault] = faults_of(combsig.read_model, model_in("mistyped-coordinate", **({"nodes_csv": nodes} if nodes else {})))
    assert (fault.file, fault.row) == ("nodes.csv", 3) and words in fault.problem


def test_one_that_stays_within_the_crs_is_warned_of(model_in):
    folder = model_in("mistyped-coordinate", nodes_csv="node_id,x,y\n1,500000,4000000\n2,500500,400000\n")
    assert noted(combsig.read_model(folder), WARNING, "1 link (1) measured at over 200 km")


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("500100,4000000", "Node 3 lies at the same point as node 2, but is not joined"),
        ("500102,4000000", "Node 3 lies 2 m from node 2"),
        ("500050,4000000", "Node 3 lies on link 1"),
        ("500200,4000000", "nodes 1, 2. Look there"),
    ],
)
def test_a_node_that_only_looks_joined_is_named(model_in, faults_of, place, words):
    nodes = model_in("unjoined-node-not-named") / "nodes.csv"
    nodes.write_text(nodes.read_text().replace("3,,500100,4000000", f"3,,{place}"))
    assert words in str(faults_of(check_model, nodes.parent)[0])


def test_too_many_changes_are_refused_before_any_is_made(monkeypatch, faults_of):
    monkeypatch.setitem(scenario.CHANGES, "scale_demand", lambda *_: pytest.fail("a change was made"))
    [fault] = faults_of(combsig.apply_scenario, build(), {"scale_demand": [{"factor": 1}] * 1001})
    assert "over 1,000" in fault.problem


def test_full_width_digits_and_no_break_spaces(street, faults_of):
    demand = "origin,destination,trips\n1,3,６００．５\n"
    model = combsig.read_model(street({"name": ["A Road"] * 4}, demand_csv=demand, model_toml="period\xa0=\xa0900"))
    assert (model.demand["trips"].tolist(), model.settings.period) == ([600.5], 900)
    assert "spaces" in faults_of(combsig.apply_scenario, model, {"close_link": {"name": "A\xa0Road"}})[0].fix
