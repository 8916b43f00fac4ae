import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely
from typer.testing import CliRunner

import combsig
from combsig.cli.main import app

SAMPLES = Path(__file__).parent.parent / "formats" / "samples"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_an_import_writes_its_model_and_counts_and_says_what_it_assumed(tmp_path):
    done = run("import", "utdf", SAMPLES / "utdf", "-o", tmp_path / "my model")
    assert done.exit_code == 0
    assert "Note: " in done.output and "15 counts" in done.output
    counts = pd.read_csv(tmp_path / "my model" / "counts.csv")
    assert list(counts.columns) == ["node_id", "from_link", "to_link", "count"] and counts["count"].sum() == 2545
    assert all(note in done.output for note in combsig.read_model(tmp_path / "my model").settings.notes)


def test_the_source_is_never_replaced(tmp_path):
    source = shutil.copytree(SAMPLES / "gmns", tmp_path / "source")
    assert isinstance(run("import", "gmns", source, "-o", source).exception, combsig.InputError)
    assert sorted(path.name for path in source.iterdir()) == sorted(p.name for p in (SAMPLES / "gmns").iterdir())


def test_a_proposed_mapping_is_printed_or_saved_with_the_model(tmp_path):
    line = shapely.LineString([(0, 50), (0, 50.01)])
    gpd.GeoDataFrame({"StreetName": ["High"]}, geometry=[line], crs=4326).to_file(tmp_path / "roads.geojson")
    proposal = run("import", "gis", tmp_path / "roads.geojson", "--propose").stdout
    assert 'name = "StreetName"' in proposal
    assert "combsig demand" in run("import", "gis", tmp_path / "roads.geojson", "-o", tmp_path / "model").output
    assert (tmp_path / "model" / "mapping.toml").read_text().strip() == proposal.strip()


def test_results_are_exported_and_imported_again(tmp_path):
    result = combsig.solve(combsig.import_model("gmns", SAMPLES / "gmns"))
    result.write(tmp_path / "out", maps=False)
    assert run("export", "gmns", tmp_path / "out", "-o", tmp_path / "gmns").exit_code == 0
    greens = combsig.import_model("gmns", tmp_path / "gmns").stages["green_s"]
    assert (greens - result.stages["green_s"]).abs().max() < 1  # whole seconds
