import dataclasses
import io
import subprocess
import sys
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from defusedxml import ElementTree
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import combsig
from combsig.maps import delay_map, flow_map, green_map, junction_sheet, lettering, save, style
from combsig.maps.canvas import blank_axes

MAPS = [flow_map, green_map, delay_map]
X, Y = 500_000, 6_650_000


def rendered(ax, dpi=72):
    ax.figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def colour_at(ax, pixels, x, y, *, right=0.0, up=0.0):
    """The colour some points away from a place on the map."""
    column, row = ax.transData.transform((x, y)) + np.array([right, up]) * ax.figure.dpi / 72
    return to_hex(pixels[int(row), int(column)] / 255)


def part(ax, gid):
    return next(artist for artist in ax.get_children() if artist.get_gid() == gid)


def words(ax):
    return [label.get_text() for label in ax.texts]


def svg_text(ax):
    buffer = io.BytesIO()
    save(ax, buffer, format="svg")
    return [node.text for node in ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")]


@pytest.mark.parametrize(("side", "up"), [("right", -1), ("left", 1)])
def test_bands_lie_on_the_driving_side_with_width_by_flow_and_colour_by_saturation(crossroads, side, up):
    result = crossroads(side=side)
    ax = flow_map(result, blank_axes(), labels=False)
    pixels = rendered(ax, dpi=288)

    def width(colour, direction):
        steps = np.arange(1, 100) / 4 * direction
        return sum(colour_at(ax, pixels, X - 400, Y, up=step) == colour for step in steps) / 4

    # The west arm carries 800 veh/h eastwards, and 100 back on a link with no signal at its end.
    eastbound = result.links.set_index("from_node").loc["W"]
    assert 0.5 < eastbound["saturation"] < 0.85
    assert width(style.SATURATION.colour(eastbound["saturation"]), up) == pytest.approx(15, abs=0.5)
    assert width(style.SATURATION.colours[0], -up) == pytest.approx(15 / 8, abs=0.5)


def test_a_fixed_scale_makes_two_runs_compare(town_result):
    quieter = dataclasses.replace(town_result, links=town_result.links.assign(flow=town_result.links["flow"] / 2))
    full, half = (flow_map(result, blank_axes(), max_flow=2000, labels=False) for result in (town_result, quieter))
    widths = part(full, "bands").get_linewidths()
    assert max(part(half, "bands").get_linewidths()) == pytest.approx(max(widths) / 2)
    assert list(widths) == sorted(widths), "big flows are drawn last, on top"
    assert [label.get_text() for label in half.get_legend().get_texts()] == ["200", "500", "1,000", "2,000"]


def test_parallel_links_on_one_line_lie_side_by_side(crossroads):
    model = crossroads().model
    twin = model.links[model.links["from_node"] == "W"].assign(link_id="twin")
    result = combsig.solve(model.replace(links=pd.concat([model.links, twin], ignore_index=True)))
    bands = part(flow_map(result, blank_axes(), labels=False), "bands")
    from_west = bands.xy[np.flatnonzero(np.diff(bands.line, prepend=-1)), 0] < X - 400
    widths, shifts = np.asarray(bands.get_linewidths())[from_west], bands.shifts[from_west]
    assert len(shifts) == 2
    assert np.ptp(shifts) >= widths.mean()


def test_connectors_are_hidden_unless_asked_for(town_result):
    used = town_result.links[town_result.links["flow"] > 1e-3]
    plain, full = (flow_map(town_result, blank_axes(), labels=False, connectors=flag) for flag in (False, True))
    assert len(part(plain, "bands").shifts) == (used["kind"] != "connector").sum() < len(used)
    assert len(part(full, "bands").shifts) == len(used)


@pytest.mark.parametrize("crs", ["EPSG:32631", "EPSG:4326", "EPSG:3857", "+proj=utm +zone=31 +datum=WGS84 +units=ft"])
def test_proportions_and_scale_bar_are_true_in_any_crs(crossroads, crs):
    result = crossroads(crs=crs)
    ax = flow_map(result, blank_axes(), labels=False)
    rendered(ax)
    north, east, south, west, _ = ax.transData.transform(shapely.get_coordinates(result.model.nodes.geometry))
    kilometre = np.linalg.norm(east - west)
    assert np.linalg.norm(north - south) == pytest.approx(kilometre, rel=0.005)
    assert "200 m" in words(ax)
    assert np.ptp(part(ax, "scale-bar").get_xdata()) == pytest.approx(kilometre / 5, rel=0.005)


def test_without_a_crs_the_scale_bar_claims_no_metres(crossroads):
    assert "200 coordinate units" in words(flow_map(crossroads(crs=None), blank_axes()))


def test_a_ring_shares_the_cycle_and_approaches_take_their_stage_colour(crossroads):
    result = crossroads()
    ax = green_map(result, blank_axes(), labels=False)
    pixels = rendered(ax, dpi=144)
    angles = np.radians(np.arange(360) + 0.5)
    ring = [colour_at(ax, pixels, X, Y, right=20 * np.sin(angle), up=20 * np.cos(angle)) for angle in angles]
    for colour, green in zip(style.STAGES, result.stages["green_s"], strict=False):
        assert ring.count(colour) / 360 * 90 == pytest.approx(green, abs=1.2)
    assert ring[5] == style.STAGES[0], "the first stage starts at the top"
    assert colour_at(ax, pixels, X, Y, up=40) == style.STAGES[0]
    assert colour_at(ax, pixels, X, Y, right=-40) == style.STAGES[1]


def test_a_large_network_gets_an_overview_whose_rings_do_not_touch(outside):
    result = combsig.solve(combsig.read_model(outside / "cases" / "berlin-mitte"), gap=1e-2)
    ax = green_map(result, blank_axes())
    rendered(ax)
    centres = np.unique(ax.transData.transform(part(ax, "rings").get_offsets()), axis=0)
    assert 20 < len(centres) < 180
    assert min(np.linalg.norm(a - b) for a, b in combinations(centres, 2)) > 14
    assert any(line.startswith("Overview") for line in words(ax))


def test_a_circle_has_the_area_of_its_delay_and_the_colour_of_its_level(town_result):
    circles = part(delay_map(town_result, blank_axes(), labels=False), "junctions")
    junctions = town_result.junctions.assign(lost=lambda table: table["flow"] * table["delay_s"]).nlargest(5, "lost")
    areas = circles.get_sizes()[::-1][:5]
    assert areas / areas[0] == pytest.approx((junctions["lost"] / junctions["lost"].max()).to_numpy())
    assert [to_hex(colour) for colour in circles.get_facecolor()[::-1][:5]] == [
        style.LEVELS[x] for x in junctions["los"]
    ]


@pytest.mark.parametrize("draw", MAPS)
def test_no_labels_collide(town_result, draw):
    ax = draw(town_result, blank_axes(), labels="all")
    rendered(ax)
    boxes = []
    for label in (label for label in ax.texts if label.get_gid() == "label"):
        angle, centre = label.get_rotation(), ax.transData.transform(label.get_position())
        label.set_rotation(0)
        half = np.array([label.get_window_extent().width, label.get_fontsize()]) / 2
        boxes.append(shapely.affinity.rotate(shapely.box(*(centre - half), *(centre + half)), angle))
    assert len(boxes) > 10
    assert not any(a.intersects(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("draw", [*MAPS, lambda result, ax: junction_sheet(result, 8, ax)])
def test_caveats_show_and_awkward_names_stay_text(awkward_result, awkward_names, draw):
    with warnings.catch_warnings(action="error"):
        found = svg_text(draw(awkward_result, blank_axes()))
    assert {"Not converged:", "Synthetic demand:", "Inferred stages:"} <= set(found)
    assert any(awkward_names[0] in line for line in found)


def test_a_sound_run_is_not_marked(crossroads):
    assert not [line for line in words(flow_map(crossroads(), blank_axes())) if line.endswith(":")]


def test_other_scripts_are_drawn_if_a_font_has_them_and_else_left_out(awkward_result, monkeypatch):
    ax = flow_map(awkward_result, blank_axes())
    assert "شارع الملك" in words(ax), "matplotlib's own font has Arabic"
    assert ("세종대로" in words(ax)) == lettering.can_draw("세종대로")
    monkeypatch.setattr(lettering, "_family_with", lambda character: "DejaVu Sans" if ord(character) < 0x3000 else None)
    with warnings.catch_warnings(action="error"):
        ax = flow_map(awkward_result, blank_axes(), title="세종 plan")
        rendered(ax)
    assert ax.get_title() == "?? plan"
    assert "세종대로" not in words(ax)


def test_maps_keep_inside_the_axes_that_they_are_given(town_result):
    figure = Figure(figsize=(11, 8))
    drawings = [*MAPS, lambda result, ax: junction_sheet(result, 8, ax)]
    for ax, draw in zip(figure.subplots(2, 2).flat, drawings, strict=True):
        assert draw(town_result, ax) is ax
    rendered(ax)
    assert tuple(figure.get_size_inches()) == (11, 8)
    for ax in figure.axes:
        room = ax.bbox.padded(4)
        for artist in (ax.title, ax.get_legend(), *ax.texts):
            assert all(room.contains(*corner) for corner in artist.get_window_extent().corners()), artist


def test_an_extent_is_what_the_map_shows(crossroads):
    result = crossroads()
    ax = flow_map(result, blank_axes(), extent=(X - 100, Y - 100, X + 100, Y + 100))
    assert 200 <= np.ptp(ax.get_xlim()) < 230
    for extent in [(0, 0, 1, 1), (X + 1, Y, X - 1, Y + 1), (X, Y, X + 1), (X, Y, np.nan, Y + 1)]:
        with pytest.raises(combsig.InputError, match="the whole network is 499500,6649500,500500,6650500"):
            flow_map(result, blank_axes(), extent=extent)


def test_maps_say_when_there_is_nothing_to_show(crossroads):
    result = crossroads(signal=False)
    assert "There are no signals here." in words(green_map(result, blank_axes()))
    assert "No junction here holds traffic up." in words(delay_map(result, blank_axes()))
    with pytest.raises(combsig.InputError, match="no coordinates"):
        flow_map(crossroads(drawn=False), blank_axes())


@pytest.mark.parametrize("drawn", [True, False])
def test_the_sheet_gives_turning_flows_and_both_plans(crossroads, drawn):
    result = crossroads(drawn=drawn)
    found = words(junction_sheet(result, "C", blank_axes()))
    # Flow ratios of 400 and 800 share 82 s of green as 27.3 and 54.7.
    assert {"600", "200", "100", "400", "Stage A: 27 s", "Stage B: 55 s", "41", "cycle 90 s"} <= set(found)
    with pytest.raises(combsig.InputError, match="Node W is not a signal"):
        junction_sheet(result, "W")


def test_drawing_maps_does_not_load_bokeh():
    code = "import sys, combsig.maps as maps; maps.flow_map, maps.junction_sheet; sys.exit('bokeh' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
