import json
import shutil

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely

from combsig.io import layers
from combsig.io.layers import list_layers, read_layer, write_layer
from combsig.io.tables import read_table
from combsig.model.labels import as_labels

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio", "ignore:'crs' was not provided")

LONG_ID = 9007199254740993123
NAMES = ["Töölönkatu", "Rue de l’Église"]


def points(crs=3067, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points([[385e3, 667e4, 5], [386e3, 668e4, 5]]), crs=crs)


def collection(*properties, coordinates=(24.9, 60.2), **members):
    geometry = {"type": "Point", "coordinates": coordinates}
    features = [{"type": "Feature", "properties": row, "geometry": geometry} for row in properties]
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, ensure_ascii=False)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_long_ids_stay_exact_beside_a_null(tmp_path, suffix):
    frame = points(name=NAMES, zone=pd.array([LONG_ID, None]), node=[LONG_ID + 1, -LONG_ID], small=pd.array([7, None]))
    pyogrio.write_dataframe(frame, tmp_path / f"nodes.{suffix}")
    layer = read_layer(tmp_path / f"nodes.{suffix}")
    assert as_labels(layer["zone"]).tolist() == [str(LONG_ID), ""]
    assert as_labels(layer["node"]).tolist() == [str(LONG_ID + 1), str(-LONG_ID)]
    assert as_labels(layer["small"]).tolist() == ["7", ""]
    assert (layer["name"].tolist(), layer.crs.to_epsg(), layer.index.tolist()) == (NAMES, 3067, [1, 2])
    assert not layer.has_z.any()


def test_geojson_keeps_mixed_and_oversized_ids_and_text_that_looks_like_dates(saved):
    rows = [{"id": 10**19 + 1, "stage": "2031-02-01"}, {"id": 2.0, "stage": [1, 2]}, {"id": "007"}]
    layer = read_layer(saved(collection(*rows), "nodes.geojson"))
    assert as_labels(layer["id"]).tolist() == [str(10**19 + 1), "2", "007"]
    assert as_labels(layer["stage"]).tolist() == ["2031-02-01", "1;2", ""]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_other_encodings(saved, encoding):
    assert read_layer(saved(collection({"name": NAMES[1]}).encode(encoding), "n.geojson"))["name"][1] == NAMES[1]


@pytest.mark.parametrize(
    ("coordinates", "members", "given", "epsg"),
    [
        ((24.9, 60.2, 3, 4), {}, None, 4326),
        ((24.9, 60.2), {}, 3067, 4326),
        ((24.9, 60.2), {"crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}}, None, 4326),
        ((385e3, 667e4), {}, None, None),
        ((385e3, 667e4), {}, 3067, 3067),
        ((385e3, 667e4), {"crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}}, 3067, 3067),
        ((385e3, 667e4), {"crs": {"properties": {"name": "EPSG:3067"}}}, 27700, 3067),
    ],
)
def test_geojson_is_in_degrees_only_if_it_can_be(saved, coordinates, members, given, epsg):
    layer = read_layer(saved(collection({}, coordinates=coordinates, **members), "n.geojson"), crs=given)
    assert (layer.crs and layer.crs.to_epsg()) == epsg
    assert bool(layer.attrs["notes"]) == (given not in (None, epsg))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (collection({})[:-9], "cut off"),
        ("[1, 2]", "not a GeoJSON"),
        ("[" * 100_000, "nested"),
        (collection({}, coordinates=["a", None]), "geometry"),
        (collection({}, coordinates=[float("nan"), 1]), "coordinate"),
    ],
    ids=lambda text: text[:12],
)
def test_bad_geojson_is_refused(saved, faults_of, text, words):
    assert words in faults_of(read_layer, saved(text, "n.geojson"))[0].problem


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("declared", [None, "UTF-8", "1252", "ANSI 1252", "nonsense", ""])
def test_a_missing_or_wrong_cpg_changes_nothing(tmp_path, encoding, declared):
    pyogrio.write_dataframe(points(väylä=NAMES), tmp_path / "n.shp", encoding=encoding)
    (tmp_path / "n.cpg").unlink()
    if declared is not None:
        (tmp_path / "n.cpg").write_text(declared)
    assert read_layer(tmp_path / "n.shp")["väylä"].tolist() == NAMES


def test_a_right_cpg_is_followed(tmp_path):
    pyogrio.write_dataframe(points(name=["Łódź", "Národní třída"]), tmp_path / "n.shp", encoding="cp1250")
    assert read_layer(tmp_path / "n.shp")["name"].tolist() == ["Łódź", "Národní třída"]


def test_a_prj_in_a_windows_code_page(tmp_path):
    pyogrio.write_dataframe(points(31467, name=NAMES), tmp_path / "n.shp")
    text = (tmp_path / "n.prj").read_text()
    (tmp_path / "n.prj").write_bytes(text.replace("DHDN_3_Degree_Gauss_Zone_3", "Gauß-Krüger").encode("cp1252"))
    assert read_layer(tmp_path / "n.shp").crs.name == "Gauß-Krüger"


@pytest.mark.parametrize("part", ["dbf", "shx"])
def test_a_missing_part_of_a_shapefile_is_named(tmp_path, faults_of, part):
    pyogrio.write_dataframe(points(name=NAMES), tmp_path / "n.shp")
    (tmp_path / f"n.{part}").unlink()
    assert faults_of(read_layer, tmp_path / "n.shp")[0].problem == f"n.{part} is missing"


@pytest.mark.parametrize("name", ["n.shp", "n.dbf", "n.gpkg"])
def test_a_cut_off_layer_is_refused(tmp_path, faults_of, name):
    path = tmp_path / name.replace("dbf", "shp")
    pyogrio.write_dataframe(points(name=NAMES), path)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 3 // 4])
    assert "cut off" in faults_of(read_layer, path)[0].problem


def test_upper_case_endings_and_a_dbf_alone(tmp_path):
    pyogrio.write_dataframe(points(name=NAMES, n=[1, 2]), tmp_path / "n.shp")
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_name(part.name.upper()))
    assert read_layer(tmp_path / "N.SHP").crs.to_epsg() == 3067
    assert read_table(tmp_path / "N.DBF").to_numpy().tolist() == [[NAMES[0], "1"], [NAMES[1], "2"]]


def test_among_several_layers_the_named_one_is_used(tmp_path, faults_of):
    path = tmp_path / "city.gpkg"
    for number, name in enumerate(["old", "Nodes", "layer_styles"]):
        write_layer(points(n=[number, number]), path, name)
    assert list_layers(path) == ["old", "Nodes"]
    assert read_layer(path, prefer="nodes")["n"][1] == 1
    assert read_layer(path, "old", prefer="nodes")["n"][1] == 0
    assert "old, Nodes" in faults_of(read_layer, path, prefer="links")[0].fix
    assert "old, Nodes" in faults_of(read_layer, path, "new")[0].fix


@pytest.mark.parametrize("name", ["n.gpkg", "n.shp", "n.geojson", "n.vrt"])
def test_no_other_driver_is_reached_whatever_the_name(tmp_path, saved, faults_of, name):
    pyogrio.write_dataframe(points(n=[1, 2]), tmp_path / "other.gpkg")
    source = f"<SrcDataSource>{tmp_path / 'other.gpkg'}</SrcDataSource>"
    path = saved(f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>', name)
    assert faults_of(read_layer, path)[0].file == name


@pytest.mark.parametrize("folder", ["Åre 2031", "final!", "run #2; draft", "old.zip"])
def test_odd_paths_just_work(tmp_path, folder):
    (tmp_path / folder).mkdir()
    for name in ("a", "b"):
        write_layer(points(name=NAMES), tmp_path / folder / "n.gpkg", name)
    assert read_layer(tmp_path / folder / "n.gpkg", "a")["name"].tolist() == NAMES
    pyogrio.write_dataframe(points(name=NAMES), tmp_path / "s.shp")
    for part in tmp_path.glob("s.*"):
        shutil.copy(part, tmp_path / folder)
    assert read_layer(tmp_path / folder / "s.shp")["name"].tolist() == NAMES


def test_columns_that_a_geopackage_reserves_survive(tmp_path):
    write_layer(points(None, fid=[5, 5], geom=["a", "b"], Note=[1, 2], NOTE=[3, 4]), tmp_path / "n.gpkg")
    layer = read_layer(tmp_path / "n.gpkg")
    assert layer.drop(columns="geometry").to_numpy().tolist() == [[5, "a", 1, 3], [5, "b", 2, 4]]
    assert layer.crs is None


def test_too_many_features_are_refused(tmp_path, faults_of, monkeypatch):
    write_layer(points(n=[1, 2]), tmp_path / "n.gpkg")
    monkeypatch.setattr(layers, "MAX_FEATURES", 1)
    assert "limit" in faults_of(read_layer, tmp_path / "n.gpkg")[0].problem
