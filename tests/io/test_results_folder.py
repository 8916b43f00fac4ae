import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pyogrio
import pytest

from combsig import Model, read_example, read_model
from combsig.io.results_folder import read_results, write_results
from combsig.io.study_inputs import read_plan
from combsig.options import solve_options
from combsig.results.result import RESULT_COLUMNS
from combsig.solver.solve import solve


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    solution = solve(read_example("town"), solve_options())
    extra = pd.DataFrame(
        {"seed": [1, 2], "label": ["007", "=x"], "best": [True, False], "zone": pd.array([None, 2**62 + 1])}
    )
    solution = dataclasses.replace(solution, extras={"starts": extra})
    write_results(solution, folder := tmp_path_factory.mktemp("results"))
    return solution, folder


@pytest.fixture
def copy(town, tmp_path):
    return shutil.copytree(town[1], tmp_path / "moved")


def assert_same(one, other):
    for name in RESULT_COLUMNS:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    for array, expected in zip(one.routes, other.routes, strict=True):
        np.testing.assert_array_equal(array, expected, strict=True)
    assert (one.summary, one.links.crs, one.junctions.crs) == (other.summary, other.links.crs, other.junctions.crs)


def test_results_stand_alone_and_read_back_equal(town, copy):
    read = read_results(copy)
    assert_same(read, town[0])
    pd.testing.assert_frame_equal(read.extras["starts"], town[0].extras["starts"])
    pd.testing.assert_frame_equal(read.model.demand, town[0].model.demand, check_exact=True)


def test_results_with_text_ids_and_no_geometry_or_junctions_read_back(tmp_path):
    links = pd.DataFrame({"link_id": ["-5", "=a"], "from_node": "007", "to_node": "NA", "capacity": 900, "fftime": 1})
    demand = pd.DataFrame({"origin": ["007", "NA"], "destination": ["NA", "007"], "trips": 100})
    solution = solve(Model(links, pd.DataFrame({"node_id": ["007", "NA"]}), demand), solve_options(unreachable="skip"))
    write_results(solution, tmp_path)
    assert_same(read_results(tmp_path), solution)
    assert [line[:4] for line in (tmp_path / "links.csv").read_text().splitlines()[1:]] == ["-5,0", "'=a,"]


def test_the_geopackage_has_both_layers_with_their_crs(town):
    solution, folder = town
    for name in ("links", "junctions"):
        layer = pyogrio.read_dataframe(folder / "results.gpkg", layer=name)
        assert layer.crs.to_epsg() == 27700
        assert layer["flow"].tolist() == getattr(solution, name)["flow"].tolist()
        assert layer.geometry.geom_equals(getattr(solution, name).geometry).all()


def test_the_stages_read_back_as_a_plan(town):
    solution, folder = town
    stages = solution.model.with_plan(read_plan(folder / "stages.csv")).stages
    assert not np.allclose(solution.stages["green_s"], solution.model.stages["green_s"])
    np.testing.assert_allclose(stages[["green_s", "cycle_s"]], solution.stages[["green_s", "cycle_s"]], rtol=1e-12)


def test_a_table_saved_again_with_semicolons_still_reads(town, copy):
    town[0].stages.to_csv(copy / "stages.csv", sep=";", decimal=",", index=False)
    assert_same(read_results(copy), town[0])


def test_a_newer_format_is_refused(town, copy, faults_of):
    (copy / "summary.json").write_text(json.dumps(town[0].summary | {"format_version": 99}))
    [fault] = faults_of(read_results, copy)
    assert "newer combsig" in fault.problem


def test_results_and_models_are_told_apart(copy, faults_of):
    assert "not results" in faults_of(read_results, copy / "model")[0].problem
    assert "not a model" in faults_of(read_model, copy)[0].problem


def test_sorted_links_are_refused_since_routes_point_at_rows(copy, faults_of):
    pd.read_csv(copy / "links.csv").sort_values("flow").to_csv(copy / "links.csv", index=False)
    assert "same order" in faults_of(read_results, copy)[0].problem


@pytest.mark.parametrize(
    "change", [lambda links: links + 10**6, lambda links: links.astype(object), lambda links: links[1:]]
)
def test_routes_that_are_pickled_or_out_of_range_are_refused(town, copy, faults_of, change):
    routes = town[0].routes
    np.savez(copy / "routes.npz", **routes._replace(links=change(routes.links))._asdict())
    assert faults_of(read_results, copy)[0].file == "routes.npz"
