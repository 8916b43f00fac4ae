import shutil
from pathlib import Path

import pytest

import combsig

SAMPLE = Path(__file__).parent / "samples" / "tntp"


def edited(tmp_path, name, old, new):
    folder = shutil.copytree(SAMPLE, tmp_path / "source")
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder


def test_numbers_pass_through_a_model_folder_exactly(tmp_path):
    combsig.write_model(combsig.import_model("tntp", SAMPLE), tmp_path / "model")
    model = combsig.read_model(tmp_path / "model")
    assert model.links["capacity"].tolist() == [99999, 1000.123456789012, 500, 99999, 800]
    assert model.links["beta"].tolist() == [0, 4, 4.5, 0, 4]
    assert model.links["length"][1] == 2 * 1609.344
    assert model.nodes["through"].tolist() == [False, False, True, True]
    assert model.demand["trips"].tolist() == [5, 900.5]
    assert model.has_geometry and model.crs is None


def test_weights_are_in_the_files_own_units():
    model = combsig.import_model("tntp", SAMPLE, toll_weight=0.1, distance_weight=0.5)
    links = combsig.solve(model, gap=1e-9).links
    assert (links["cost_s"] - links["time_s"])[1] == pytest.approx(60 * (0.1 * 50 + 0.5 * 2))


def test_a_network_without_coordinates_solves_and_says_why_it_has_no_maps(tmp_path):
    model = combsig.import_model(
        "tntp", shutil.copytree(SAMPLE, tmp_path / "s", ignore=shutil.ignore_patterns("*node*"))
    )
    assert any("no maps" in note for note in model.settings.notes)
    assert combsig.solve(model).links["flow"][0] == pytest.approx(900.5)


def test_a_total_that_disagrees_is_noted(tmp_path):
    model = combsig.import_model("tntp", edited(tmp_path, "Fork_trips.tntp", "905.5", "1000"))
    assert any("905.5" in note and "1,000" in note for note in model.settings.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("Fork_net.tntp", "4.1", "4,1", "row 10, column free_flow_time"),
        ("Fork_net.tntp", "LINKS> 5", "LINKS> 6", "cut off"),
        ("Fork_net.tntp", "\t500\t", "\t-500\t", "row 11, column capacity"),
        ("Fork_trips.tntp", "2 :  900.5", "2  900.5", "row 6"),
        ("Fork_trips.tntp", "2 :  900.5", "3 :  900.5", "zone 3"),
    ],
)
def test_faults_name_their_place(tmp_path, name, old, new, message):
    with pytest.raises(combsig.InputError, match=message):
        combsig.import_model("tntp", edited(tmp_path, name, old, new))


@pytest.mark.parametrize(
    ("name", "links", "trips", "degrees"),
    [("SiouxFalls", 76, 360600, True), ("Anaheim", 914, 104694.4, True), ("Winnipeg", 2836, 64784, False)],
)
def test_public_networks(outside, name, links, trips, degrees):
    model = combsig.import_model("tntp", outside / "data" / "tntp" / name)
    assert (len(model.links), model.crs is not None) == (links, degrees)
    assert model.demand["trips"].sum() == pytest.approx(trips)


def test_a_file_of_another_kind_is_one_fault(tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,trips\n1,2,3\n")
    with pytest.raises(combsig.InputError, match="not a TNTP network"):
        combsig.import_model("tntp", tmp_path / "demand.csv")
