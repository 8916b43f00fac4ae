import dataclasses

import pytest

import combsig
from combsig import maps
from combsig.maps import style
from combsig.maps.frame import blank_axes
from tests.maps.looking import X, Y, colour_at, drawn, rendered, svg_text


@pytest.mark.parametrize(("side", "up"), [("right", -1), ("left", 1)])
def test_queues_are_to_scale_back_from_the_stop_line_on_the_driving_side(crossroads, side, up):
    found = combsig.simulate(crossroads(side=side), runs=1)
    west = found.links.set_index("from_node").loc["W"]
    ax = maps.queue_map(found, blank_axes(), labels="none")
    pixels = rendered(ax, 288)
    mean, longest = west["mean_queue_m"], west["max_queue_m"]
    colours = [colour_at(ax, pixels, X - back, Y, up=3 * up) for back in (mean - 4, mean + 4, longest - 4, longest + 4)]
    assert colours == [style.WARNING, style.AMBER, style.AMBER, style.PAPER]


def test_blocking_shows_its_cause_and_any_gridlock(town_result):
    found = combsig.simulate(town_result, runs=1)
    cause = found.junctions.set_index("node_id")["name"][found.blocking["cause_node"][0]]
    ax = maps.blocking_map(found, blank_axes())
    assert f"{cause}, " in " ".join(svg_text(ax))
    assert not drawn(ax, "locks")
    locked = dataclasses.replace(found, summary=found.summary | {"gridlock": True, "gridlock_nodes": [8]})
    (marks,) = drawn(maps.blocking_map(locked, blank_axes()), "locks")
    assert tuple(marks.get_xydata()[0]) == pytest.approx(found.junctions.set_index("node_id").geometry[8].coords[0])


def test_the_page_keeps_names_as_text_and_says_that_the_run_had_not_converged(awkward_result, tmp_path):
    folder = combsig.simulate(awkward_result, runs=1).write(tmp_path / "out")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "</script><b>" not in page
    assert "&lt;/script&gt;&lt;b&gt;" in page
    assert "had not converged" in page
    assert {path.name for path in folder.glob("*.png")} == {"queues.png", "blocking.png"}
