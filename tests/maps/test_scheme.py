import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import combsig
from combsig import maps
from combsig.maps.frame import blank_axes
from combsig.maps.scheme import scheme_extent
from combsig.report.comparison import comparison_files
from combsig.report.page import IllustratedPage
from tests.maps.looking import closing, drawn, symbols


@pytest.fixture(scope="module")
def long_road():
    """Sixty blocks of 100 m."""
    nodes = gpd.GeoDataFrame({"node_id": range(61)}, geometry=shapely.points(100.0 * np.arange(61), 0))
    links = pd.DataFrame({"link_id": range(60), "from_node": range(60), "to_node": range(1, 61)})
    demand = pd.DataFrame({"origin": [0], "destination": 60, "trips": 500})
    return combsig.solve(combsig.Model(links.assign(capacity=1800, fftime=0.1), nodes, demand))


def narrowed(base, links):
    scenario = {"change_link": {"link_id": links, "capacity": 900}}
    return combsig.compare(base, combsig.solve(base.model, scenario=scenario, start_from=base))


def test_only_a_small_scheme_gets_a_close_up(long_road, monkeypatch):
    small = narrowed(long_road, [30])
    assert scheme_extent(small) == pytest.approx([2400, -650, 3700, 650])
    assert scheme_extent(narrowed(long_road, [5, 55])) is None
    asked = {}
    monkeypatch.setattr(IllustratedPage, "chart", lambda _, stem, *__, **view: asked.update({stem: view}) or [])
    comparison_files(small, extent=[0, -1, 500, 1])
    assert "scheme" not in asked
    comparison_files(small)
    assert asked["scheme"]["extent"] == scheme_extent(small) and "extent" not in asked["flow-change"]


@pytest.mark.parametrize("draw", [maps.flow_change_map, maps.delay_change_map, maps.green_change_map, maps.benefit_map])
def test_every_map_of_a_comparison_marks_the_scheme(base, draw):
    found = closing(base, {"from_node": 1, "to_node": 3})
    ax = draw(found, blank_axes(), connectors=True)
    closed = shapely.get_coordinates(found.links.geometry[found.links["status"] == "removed"])
    assert np.vstack(drawn(ax, "scheme")[0].get_segments()) == pytest.approx(closed)
    assert {"changed by the scheme", "closed"} <= symbols(ax)
