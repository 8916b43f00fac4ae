"""Counts by point and by street name, on a grid with a dual carriageway along its north side."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import combsig
from combsig import InputError, Model
from combsig.demand.counts import locate_counts
from combsig.demand.street_names import street_name
from combsig.io.study_inputs import read_counts
from tests.demand.grid import CRS, SOUTH, WEST, frames

AVENUES = ["North First Avenue", "Oak Avenue", "Oak Place", "Saint Paul Avenue"]
STREETS = ["Mill Road", "West Main Street", "Elm Street", "Park Drive"]


@pytest.fixture(scope="module")
def model():
    links, nodes = frames(size=4, signals=())
    names = [
        AVENUES[a // 10] if b - a == 1 else STREETS[a % 10]
        for a, b in zip(links["from_node"], links["to_node"], strict=True)
    ]
    ends = [(WEST, SOUTH + 700), (WEST + 600, SOUTH + 700), (WEST + 600, SOUTH + 725), (WEST, SOUTH + 725)]
    dual = gpd.GeoDataFrame(
        {
            "from_node": [90, 92],
            "to_node": [91, 93],
            "name": "Bypass",
            "kind": "trunk",
            "direction": 1,
            "speed": 80,
            "capacity": 3000,
        },
        geometry=[shapely.LineString(ends[:2]), shapely.LineString(ends[2:])],
        crs=CRS,
    )
    more = gpd.GeoDataFrame({"node_id": range(90, 94)}, geometry=shapely.points(ends), crs=CRS)
    trips = pd.DataFrame({"origin": [0, 90, 92], "destination": [33, 91, 93], "trips": [100, 700, 400]})
    return Model(
        pd.concat([links.assign(name=names), dual], ignore_index=True),
        pd.concat([nodes, more], ignore_index=True),
        trips,
    )


def matched(model, table):
    """The nodes of the links of the first count."""
    counts = locate_counts(table, model)
    return sorted(
        map(tuple, model.links.iloc[counts.first[counts.at == 0]][["from_node", "to_node"]].to_numpy().tolist())
    )


def site(east=None, north=None, **cells):
    return {"count": 100} | ({} if east is None else {"x": WEST + east, "y": SOUTH + north}) | cells


@pytest.mark.parametrize(
    ("row", "links"),
    [
        (site(100, 204), [(1, 11), (11, 1)]),
        (site(100, 204, direction="WB"), [(11, 1)]),
        (site(205, 300, Dir="north"), [(11, 12)]),
        (site(205, 300, bearing=172), [(12, 11)]),
        (site(300, 702, direction="both ways"), [(90, 91), (92, 93)]),
        (site(300, 702, direction="Westbound"), [(92, 93)]),
        (site(170, 212, street="Main St", direction="EB"), [(1, 11)]),
        (site(200, 200, street="Main St", at="Oak Ave", direction="EB"), [(1, 11)]),
        (site(street="W Main St", cross_street="Oak Ave.", direction="WB"), [(21, 11)]),
        (site(street="N 1st Ave", at="Elm", direction="S"), [(3, 2)]),
        (site(street="Main", at="e/o Oak Pl"), [(21, 31), (31, 21)]),
        (site(street="Main", at="west of Oak Pl", direction="W"), [(21, 11)]),
        (site(street="Elm St", to="1st Ave", direction="EB", **{"from": "St Paul Ave"}), [(12, 22)]),
    ],
)
def test_matches(model, row, links):
    assert matched(model, pd.DataFrame([row])) == links


def test_doubtful_counts_are_listed_and_left_out(model):
    doubtful = {
        "at a junction": site(201, 201),
        "no road is within": site(100, 100),
        "does not run in that direction": site(100, 204, direction="NB"),
        "has another name": site(100, 204, street="Elm St"),
        "its direction is not": site(100, 204, direction="inbound"),
        "which arm": site(street="Main St", at="Oak Ave"),
        "more than one place": site(street="Main St", at="Oak", direction="EB"),
        "do not meet": site(street="Main St", at="Elm St", direction="EB"),
        "name of its street": site(street="E Main St", at="Oak Ave", direction="EB"),
    }
    found = combsig.validate(combsig.solve(model), pd.DataFrame([*doubtful.values(), site(300, 712)]))
    assert found.counts[["row", "modelled"]].to_numpy().tolist() == [[10, 1100]]
    assert "from node 90" in found.counts["match"][0]
    assert "from node 92" in found.counts["match"][0]
    for row, (reason, listed) in enumerate(zip(doubtful, found.summary["unmatched"], strict=True), 1):
        assert listed["row"] == row
        assert reason in listed["reason"]
        assert any(note.startswith("Warning") and reason in note for note in found.summary["notes"])


def test_counts_of_another_place_are_refused(model):
    with pytest.raises(InputError, match="No count could be matched"):
        locate_counts(pd.DataFrame({"lat": [-33.9], "lon": [151.2], "count": [5]}), model)


def test_degrees_layers_and_columns_by_direction(model, tmp_path):
    layer = gpd.GeoDataFrame({"Volume": [90], "DIR": "EB"}, geometry=[shapely.Point(WEST + 100, SOUTH + 204)], crs=CRS)
    layer.to_crs(3857).to_file(tmp_path / "sites.gpkg")
    assert matched(model, read_counts(tmp_path / "sites.gpkg")) == [(1, 11)]
    point = layer.to_crs(4326).geometry[0]
    (tmp_path / "wide.csv").write_text(f"Lat,Long,EB,WB,NB\n{point.y},{point.x},10,20,\n")
    table = locate_counts(read_counts(tmp_path / "wide.csv"), model).table
    assert table[["from_node", "count"]].to_numpy().tolist() == [[1, 10], [11, 20]]
    (tmp_path / "bins.csv").write_text(
        f"lat,lon,dir,07:00,07:30\n{point.y},{point.x},E,1,2\n{point.y},{point.x},W,3,4\n"
    )
    assert locate_counts(read_counts(tmp_path / "bins.csv"), model).table["count"].tolist() == [3, 7]


def test_ids_overrule_places_row_by_row(model):
    table = pd.DataFrame([site(100, 100, link_id=1, from_node=0), site(100, 204, direction="EB")])
    assert locate_counts(table, model).table["to_node"].tolist() == [1, 11]


def test_a_day_never_passes_for_an_hour(model, tmp_path):
    (tmp_path / "daily.csv").write_text(f'x,y,AADT_2023\n{WEST + 100},{SOUTH + 204},"12,000.0"\n')
    counts = locate_counts(read_counts(tmp_path / "daily.csv"), model, time_of_day="evening")
    assert counts.table["count"].tolist() == [1080]
    assert any(note.startswith("Warning") and "daily totals" in note for note in counts.notes)
    with pytest.raises(InputError, match="far above what the road can carry"):
        locate_counts(pd.DataFrame([site(100, 204, count=12_000)]), model)
    assert "far above" in locate_counts(pd.DataFrame({"link_id": [1], "count": [12_000]}), model).notes[0]


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [("E North Ave", "North Avenue", True), ("K St NW", "K Street Northwest", True), ("K St NE", "K St NW", False),
     ("Mc Clintock Dr", "South McClintock Drive", True), ("North Ave", "South Ave", False), ("", "", False)],
)  # fmt: skip
def test_street_names(one, other, same):
    assert street_name(one).fits(street_name(other)) == same


def test_a_bare_point_within_a_junction_is_on_no_one_arm(model):
    with pytest.raises(InputError, match="at a junction"):
        matched(model, pd.DataFrame([site(201, 188)]))
    assert matched(model, pd.DataFrame([site(201, 188, street="Oak Ave")])) == [(10, 11), (11, 10)]
    assert matched(model, pd.DataFrame([site(201, 175)])) == [(10, 11), (11, 10)]
