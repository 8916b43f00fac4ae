"""Where a scheme is, and drawing a comparison's folder again."""

import shutil

import pandas as pd
import pytest

import combsig
from combsig.io.comparison_folder import read_comparison
from combsig.maps.scheme import scheme_places

BRIDGE = {"close_link": {"link_id": 16}}


def compared(base, scenario):
    return combsig.compare(base, combsig.solve(base.model, scenario=scenario, start_from=base))


@pytest.mark.parametrize(
    ("scenario", "links", "junctions"),
    [
        (BRIDGE, {16}, set()),
        ({"change_link": {"link_id": 3, "scale": {"capacity": 0.5}}}, {3}, set()),
        ({"change_signal": {"node_id": 8, "cycle": 100}}, set(), {8}),
        ({"scale_demand": {"factor": 1.1}}, set(), set()),
    ],
)
def test_the_scheme_is_where_the_models_differ(town_result, scenario, links, junctions):
    found = compared(town_result, scenario)
    places = scheme_places(found)
    assert set(found.links["link_id"].iloc[places["links"]]) == links
    assert set(found.junctions["node_id"].iloc[places["junctions"]]) == junctions


@pytest.fixture
def folder(town_result, tmp_path):
    return compared(town_result, BRIDGE).write(tmp_path / "change", maps=False)


def test_report_redraws_a_part_of_a_comparison(command, folder, town_result):
    x, y = town_result.junctions.set_index("node_id").geometry[8].coords[0]
    status, _ = command("report", folder, "--extent", f"{x - 200},{y - 200},{x + 400},{y + 200}", "--format", "svg")
    picture = (folder / "flow-change.svg").read_text()
    assert status == 0 and "London Road" in picture and "Ferry Road" not in picture
    assert 'data-state="before"' in (folder / "report.html").read_text(encoding="utf-8")


def test_an_appraisal_is_read_back_with_its_means_and_not_its_typical_pair(paper, tmp_path):
    found = combsig.appraise(paper, {"scale_demand": {"factor": 1.2}}, starts=4, threads=1)
    again = read_comparison(found.write(tmp_path / "out", maps=False))
    assert again.describe() == found.describe()
    for name in ("totals", "links", "junctions", "stages", "zones", "pairs"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(found, name), check_like=True, check_exact=True)


def test_a_comparison_without_its_own_runs_is_refused(command, folder, town_result):
    assert "only to the results of one run" in command("report", folder, "--junction", 8)[1]
    shutil.rmtree(folder / "base")
    combsig.solve(town_result.model, policy="fixed").write(folder / "base", maps=False)
    assert "not that of the two runs" in command("report", folder)[1]
    shutil.rmtree(folder / "base")  # as release 1 wrote it
    status, message = command("report", folder)
    assert status == 2 and "Run `combsig compare" in message
    assert not (folder / "report.html").exists()


def test_a_batch_keeps_each_run_once_and_its_comparisons_can_still_be_read(paper, saved, tmp_path):
    combsig.batch(paper, [saved("scale_demand = { factor = 1.1 }", "more.toml")], tmp_path / "all", maps=False)
    assert not (tmp_path / "all/more/comparison/base").exists()
    assert read_comparison(tmp_path / "all/more/comparison").summary["other"] == "more"


def test_a_bad_extent_is_refused_before_an_appraisal_is_solved(command, saved, tmp_path, monkeypatch):
    monkeypatch.delattr("combsig.api.study.appraise")
    command("example", "town", "-o", tmp_path / "town")
    scheme = saved("close_link = { link_id = 16 }", "scheme.toml")
    status, message = command("appraise", tmp_path / "town", scheme, "-o", tmp_path / "out", "--extent", "0,0,1,1")
    assert status == 2 and "the whole network is" in message
