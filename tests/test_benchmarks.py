"""The benchmarks keep up with the package. test_docs.py runs those that the docs give as `console` blocks."""

import runpy
from pathlib import Path

import appraisal
import numpy as np
import pytest
import search

from benchmarks import convergence, drained_roads, engines, model_checking, paper, scale

ROOT = Path(__file__).parent.parent
NEEDS = {"osm_signals": "osmium", "report_speed": "playwright", "sumo_junction": "sumo", "sumo_plans": "sumo"}


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda script: script.stem)
def test_every_script_imports(script):
    if script.stem in NEEDS:
        pytest.importorskip(NEEDS[script.stem])
    runpy.run_path(str(script))


def test_the_stress_test_finds_no_flaw_in_a_few_models():
    assert [row["flaws"] for row in convergence.stress(2)] == ["none", "none"]


def test_an_engine_is_timed():
    assert engines.time_combsig(ROOT / "data/town", 1e-3, 1, 1)["curve"][-1][1] <= 1e-3


def test_a_cell_of_the_papers_table_reads_as_in_the_docs():
    model = paper.combsig.read_example("paper")
    assert paper.cell(model, 200, 800, paper.RUNS["sa"]) == "10/10 (50/50)"


def test_frank_wolfe_from_one_side_finds_the_papers_answer_or_a_quicker_one(monkeypatch):
    monkeypatch.setattr(paper, "DEMANDS", (200, 800))
    cells = list(paper.outcomes(paper.combsig.read_example("paper"), paper.METHODS["`fw`"]))
    assert [cell["flows"] or cell["change"] < 0 for cell in cells] == [True] * 4


def test_the_demo_citys_drained_roads_are_borne_out():
    model = paper.combsig.read_example("helsinki")
    row = drained_roads.measure(model, "webster", paper.combsig.solve(model, policy="fixed"))
    assert row["roads named"] == row["borne out"] > 0


def test_the_generated_cities_are_models():
    assert len(scale.generated_city(7000).stages)
    assert len(model_checking.Model(*model_checking.grid_city(6)[:2]).stages)


def test_random_schemes_are_appraised_twice_and_tallied():
    town = paper.combsig.read_example("town")
    schemes = appraisal.random_schemes(town, 1, np.random.default_rng(0))
    row = appraisal.tally("town", [appraisal.twice(town, *scheme) for scheme in schemes])
    assert (row["schemes"], row["opposite verdicts"], row["ranges overlap"], row["next to nothing"]) == (
        1,
        0,
        1,
        "unclear",
    )


def test_the_search_is_set_against_several_starts():
    found = search.measure(paper.combsig.read_example("paper"), 0, 1)
    assert max(found["search"], found["downhill"], found["starts"]) <= found["one run"]
