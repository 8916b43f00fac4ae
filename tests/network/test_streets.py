import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pytest import approx

import combsig
from combsig.network.streets import BEARING_OVER, BEARING_OVER_M, Streets, first_by


def test_bearings_point_to_where_shapely_finds_the_first_stretch_ends():
    rng, corners = np.random.default_rng(0), [2, 3, 4, 5, 8, 9, 40, 300]
    paths = [rng.normal(size=(count, 2)).cumsum(axis=0) * 20 for count in corners]
    paths[3][[1, -2]] = paths[3][[0, -1]]  # pieces of no length
    lines, ids = np.array([shapely.LineString(path) for path in paths]), np.arange(len(paths))
    columns = {
        "from_node": 2 * ids,
        "to_node": 2 * ids + 1,
        "fftime": 1,
        "capacity": 900,
        "length": shapely.length(lines),
    }
    model = combsig.Model(gpd.GeoDataFrame(columns, geometry=lines), pd.DataFrame({"node_id": range(2 * len(ids))}))
    reach = np.minimum(BEARING_OVER * shapely.length(lines), BEARING_OVER_M)
    for found, seen in zip(Streets(model).bearings, (lines, shapely.reverse(lines)), strict=True):
        here, there = (shapely.get_coordinates(shapely.line_interpolate_point(seen, at)) for at in (0, reach))
        assert found == approx(np.degrees(np.arctan2(*(there - here).T[::-1])))


def test_the_first_of_the_lowest_scores_wins_and_no_score_comes_last():
    owner, score = np.array([2, 0, 2, 2, 0, 3]), np.array([5, np.nan, 1, 1, 7, np.nan])
    assert first_by(owner, score, 4).tolist() == [4, -1, 2, 5]
