"""A small model to vary: signal 5, with two-way arms 1 to 4 from zones 1 to 4 (west, north, east, south)."""

import geopandas as gpd
import pandas as pd
import pytest
from shapely import LineString, Point

from combsig import InputError, Model
from combsig.model.schema import TABLES

CRS = "EPSG:32631"
X, Y = 500_000, 5_500_000  # on the central meridian, where the grid is 0.9996 of the ground
PLACES = {1: (X - 500, Y), 2: (X, Y + 400), 3: (X + 300, Y), 4: (X, Y - 200), 5: (X, Y)}
LENGTHS = [metres / 0.9996 for metres in (500, 400, 300, 200)]


def _changed(frame, changes):
    """None drops a column."""
    dropped = [name for name, value in changes.items() if value is None]
    return frame.assign(**changes).drop(columns=dropped)


def links(**changes):
    columns = {"link_id": [1, 2, 3, 4], "from_node": [1, 2, 3, 4], "to_node": 5, "direction": 0}
    columns |= {"capacity": 1000, "fftime": 1.0, "stage": [1, 2, 1, 2]}
    lines = [LineString([PLACES[arm], PLACES[5]]) for arm in (1, 2, 3, 4)]
    return _changed(gpd.GeoDataFrame(columns, geometry=lines, crs=CRS), changes)


def nodes(**changes):
    columns = {"node_id": list(PLACES), "zone_id": [1, 2, 3, 4, None]}
    return _changed(gpd.GeoDataFrame(columns, geometry=[Point(xy) for xy in PLACES.values()], crs=CRS), changes)


def signal(**values):
    """The nodes, with these values at the signal only."""
    return nodes(**{name: [None] * 4 + [value] for name, value in values.items()})


def table(*lines):
    """A frame of text cells, from lines such as "from_link,to_link" and "1,2"."""
    heading, *rows = (line.split(",") for line in lines)
    return pd.DataFrame(rows, columns=heading)


def demand(*rows):
    return table("origin,destination,trips", *(rows or ("1,3,300", "2,4,200")))


def build(**tables):
    return Model(**({"links": links(), "nodes": nodes(), "demand": demand()} | tables))


def faults(**tables):
    with pytest.raises(InputError) as caught:
        build(**tables)
    return caught.value.faults


def fault(place, *words, **tables):
    """Assert that there is just one fault, at this (file, row, column) and with these words."""
    [found] = faults(**tables)
    assert (found.file, found.row, found.column) == place
    assert all(word in str(found) for word in words), str(found)


def noted(model, *words):
    return sum(all(word in note for word in words) for note in model.notes) == 1


def inbound(model, column):
    return model.links[column][model.links["to_node"] == 5].tolist()


def outbound(model, column):
    return model.links[column][model.links["from_node"] == 5].tolist()


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), obj=name)
