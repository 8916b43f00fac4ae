import html
import io
import pickle
from dataclasses import replace

import numpy as np
import pytest

import combsig
from combsig.maps import save, time_space_diagram
from combsig.maps.frame import blank_axes
from combsig.report import corridors
from combsig.report.page import PageTable, Picture
from tests.maps.looking import drawn, words
from tests.results.arterial import arterial, solved


def segments(plot, gid):
    return [segment for artist in drawn(plot, gid) for segment in artist.get_segments()]


def test_simulated_vehicles_and_the_band_cross_each_stop_line_in_the_drawn_green():
    simulation = pickle.loads(pickle.dumps(combsig.simulate(solved([7, 47, 17]), runs=1)))
    for plot in time_space_diagram(simulation, "A", "C", blank_axes()).child_axes:
        greens, paths = np.array(segments(plot, "green")), np.array(segments(plot, "vehicles"))

        def on_green(time, place, late, greens=greens):
            here = greens[np.isclose(greens[:, 0, 1], place)]
            return ((here[:, 0, 0] - 1e-6 <= time) & (time <= here[:, 1, 0] + late)).any()

        crossings = [(t, y) for t, y in paths[:, -1] if t < 170 and np.isclose(greens[:, 0, 1], y).any()]
        assert len(crossings) > 20 and all(on_green(*crossing, late=3) for crossing in crossings)
        assert (np.diff(paths[:, :, 0]) > -1e-6).all()
        corners = [xy for path in drawn(plot, "band")[0].get_paths() for xy in path.vertices if 0 < xy[0] < 170]
        assert corners and all(on_green(*corner, late=1e-6) for corner in corners)


def test_a_result_alone_has_no_vehicles_and_assumed_offsets_are_marked():
    ax = time_space_diagram(solved([0, np.nan, 0]), "A", "C", blank_axes())
    assert {"Ash Lane", "Birch Road *", "Up, towards Cedar Street"} <= set(words(ax))
    assert any(text.startswith("* No offset is given") for text in words(ax))
    assert not any(drawn(plot, "vehicles") for plot in ax.child_axes)


def test_awkward_names_stay_text_and_guesses_are_marked(awkward_result, awkward_names):
    ax, picture = time_space_diagram(awkward_result, 2, 8, blank_axes()), io.BytesIO()
    save(ax, picture, format="svg")
    assert "Inferred stages:" in words(ax) and any(text.endswith("†") for text in words(ax))
    assert awkward_names[0] in html.unescape(picture.getvalue().decode()) and b"<b>" not in picture.getvalue()


def test_the_command_says_the_bands_and_refuses_other_files(command, tmp_path):
    out = solved([0, 30, 0], back="none", drawn=False).write(tmp_path / "out", maps=False)
    status, printed = command("time-space", out, "Main Ash", "C", "-o", tmp_path / "main.svg")
    assert status == 0 and "Towards Cedar Street: A band of 26 s in 60 s passes all 3 signals." in printed
    assert "No road was found beside it" in printed and "Simulated vehicles" in (tmp_path / "main.svg").read_text()
    status, printed = command("time-space", out, "A", "C", "-o", out / "links.csv")
    assert status == 2 and "End its name in .png, .svg or .pdf" in printed


@pytest.mark.parametrize("small", [True, False])
def test_an_optimised_plans_report_has_its_corridor_before_and_after(small, monkeypatch):
    monkeypatch.setattr(corridors, "MOST_VISITS", 1e6 * small)
    result = solved([0, 30, 0])
    assert not corridors.corridor_sections(result)
    optimised = replace(result, model=arterial([0, 40, 0]), summary=result.summary | {"optimisation": {}})
    (section,) = corridors.corridor_sections(optimised)
    (table,) = (block for block in section.blocks if isinstance(block, PageTable))
    assert [cell.text[:14] for cell in table.rows[0][1:]] == ["Cedar Street", "A band of 16 s", "A band of 26 s"]
    assert len({block.png for block in section.blocks if isinstance(block, Picture)}) == 2
    assert ("The model is too large to draw vehicles." in section.blocks) != small


def test_a_demand_of_less_than_one_vehicle_still_draws(tmp_path):
    model = arterial([0, 30, 0])
    result = combsig.solve(model.replace(demand=model.demand.assign(trips=1e-6)), policy="fixed")
    lines, _ = corridors.write_time_space(result, "A", "C", tmp_path / "empty.svg", [], vehicles=True)
    assert "26 s" in lines[1]


def test_an_end_is_named_whole_for_its_cross_street_and_not_for_the_road_beyond():
    model, name = arterial([0, 30, 0]), "North Patterson Park Avenue Extension"
    links = model.links.assign(name=model.links["name"].replace("Cedar Street", name))
    beyond = (links["name"] == links["name"].mode()[0]) & ~(links[["from_node", "to_node"]].isin([*"ABC"]).all(axis=1))
    links.loc[beyond, ["name", "capacity"]] = "Scottsdale Road", 9000
    found = words(time_space_diagram(combsig.solve(model.replace(links=links), policy="fixed"), "A", "C", blank_axes()))
    assert {name, f"Up, towards {name}"} <= set(found)


def test_a_plan_that_was_not_bettered_is_shown_once():
    result = solved([0, 30, 0])
    (section,) = corridors.corridor_sections(
        replace(result, summary=result.summary | {"optimisation": {"improved": False}})
    )
    (picture,) = (block for block in section.blocks if isinstance(block, Picture))
    assert picture.description.endswith("Unchanged: today's plan")
