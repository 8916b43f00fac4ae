import subprocess
import sys
import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

from combsig import InputError
from combsig.maps import flow_map, junction_sheet
from combsig.maps.frame import blank_axes
from tests.maps.looking import MAPS, part, rendered, svg_text, words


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


@pytest.mark.parametrize("draw", [*MAPS, lambda result, ax: junction_sheet(result, 8, ax)])
def test_caveats_show_and_awkward_names_stay_text(awkward_result, awkward_names, draw):
    with warnings.catch_warnings(action="error"):
        found = svg_text(draw(awkward_result, blank_axes()))
    assert {"Not converged:", "Synthetic demand:", "Inferred stages:"} <= set(found)
    assert any(awkward_names[0] in line for line in found)


def test_a_sound_run_is_not_marked(crossroads):
    assert not [line for line in words(flow_map(crossroads(), blank_axes())) if line.endswith(":")]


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


def test_drawing_maps_does_not_load_bokeh():
    code = "import sys, combsig.maps as maps; maps.flow_map, maps.junction_sheet; sys.exit('bokeh' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_an_extent_may_be_in_degrees(crossroads):
    result, box = crossroads(), (2.999, 59.985, 3.003, 59.99)
    in_metres = gpd.GeoSeries([shapely.box(*box)], crs=4326).to_crs(result.model.crs).total_bounds
    one, other = (flow_map(result, blank_axes(), extent=extent, labels=False) for extent in (box, in_metres))
    assert one.axis() == pytest.approx(other.axis(), abs=1)
    with pytest.raises(InputError, match="the whole network is"):
        flow_map(result, blank_axes(), extent=(4, 50, 5, 51))
