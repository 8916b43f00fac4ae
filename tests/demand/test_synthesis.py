import geopandas as gpd
import pandas as pd
import pytest
import shapely

import combsig
from combsig import InputError, Model, make_demand
from combsig.network.reach import check_routes
from tests.demand.grid import CRS, frames, grid, joined_nodes, place, quarters

ENDS = {"zone_id": ["A", "B", "007", "NA"], "origins": [100, 200, 300, 400], "destinations": [250, 250, 250, 250]}


def totals(model, end):
    return model.demand.groupby(end)["trips"].sum().to_dict()


def notes(model):
    return " ".join(model.settings.notes)


def test_with_no_options_the_signals_are_busy_but_not_jammed():
    result = combsig.solve(
        make_demand(grid(signals=[10 * x + y for x in range(6) for y in range(1, 5) if (x + y) % 2]))
    )
    assert result.summary["synthetic_demand"]
    assert result.junctions["saturation"].median() > 0.4
    assert 0.8 < result.links["saturation"].max() < 1


def test_connectors_avoid_signals_motorways_and_places_that_cannot_be_left():
    more = [(50, 60, 0, "motorway"), (60, 61, 0, "residential"), (55, 56, 1, "residential"), (88, 89, 0, "residential")]
    model = make_demand(grid(more=more), zone_count=20, trips=1000)
    assert len(joined_nodes(model)) >= 20
    assert not joined_nodes(model) & {22, 23, 32, 33, 50, 60, 56, 88, 89}
    zones = model.nodes["zone_id"].count()
    assert (len(model.demand), model.demand["trips"].sum()) == (zones * (zones - 1), pytest.approx(1000))
    check_routes(model)


def test_no_zone_lies_behind_a_banned_turn():
    links, nodes = frames(more=[(55, 56, 0, "residential"), (56, 57, 0, "residential")])
    links["link_id"] = links["from_node"] * 100 + links["to_node"]
    turns = pd.DataFrame({"node_id": 55, "from_link": [5455, 4555, 5556], "to_link": 5556, "banned": 1})
    assert not joined_nodes(make_demand(Model(links, nodes, turns=turns), zone_count=40, trips=100)) & {56, 57}


def test_a_main_road_that_leaves_the_area_gets_a_gateway():
    model = make_demand(grid(more=[(52, 62, 0, "primary"), (25, 26, 0, "residential")]), trips=1000)
    gateways = model.nodes[model.nodes["name"].str.startswith("Gateway")]
    assert model.links[model.links["from_node"].isin(gateways["node_id"])]["to_node"].tolist() == [62]


def test_one_junction_of_one_way_streets_gets_a_zone_on_each_arm():
    arms = [(2, 22, 1, "primary"), (22, 42, 1, "primary"), (20, 22, 1, "primary"), (22, 24, 1, "primary")]
    model = make_demand(grid(size=0, more=arms, signals=()), trips=400)
    assert (
        list(totals(model, "origin").values())
        == list(totals(model, "destination").values())
        == pytest.approx([200] * 2)
    )


def test_row_order_and_the_crs_make_no_difference():
    links, nodes = frames(more=[(52, 62, 0, "primary")])
    nodes["geometry"] = [shapely.Point(p.x + i * 7 % 30, p.y + i * 11 % 30) for i, p in enumerate(nodes.geometry)]
    links["link_id"] = range(len(links))
    plain = make_demand(Model(links, nodes), trips=1000)
    shuffled = make_demand(Model(links.sample(frac=1, random_state=0), nodes[::-1]), trips=1000)
    pd.testing.assert_frame_equal(shuffled.demand, plain.demand, atol=1e-4)
    in_degrees = make_demand(Model(links.to_crs(4326), nodes.to_crs(4326)), trips=1000)
    lengths = [model.links.query("kind == 'connector'")["length"].mean() for model in (plain, in_degrees)]
    assert lengths[1] == pytest.approx(lengths[0], rel=0.2)


@pytest.mark.parametrize("label", [lambda n: f"zone-{n}", lambda n: 2**63 - 56 + n])
def test_new_ids_never_clash_and_other_columns_survive(label):
    links, nodes = frames()
    nodes["node_id"], nodes["asset"] = nodes["node_id"].map(label), 2**60 + 1
    links["from_node"], links["to_node"] = links["from_node"].map(label), links["to_node"].map(label)
    model = make_demand(Model(links, nodes), zones=quarters(**ENDS))
    assert model.nodes["node_id"].astype(str).tolist()[:36] == nodes["node_id"].astype(str).tolist()
    assert model.nodes["asset"].dropna().tolist() == [2**60 + 1] * 36


def test_polygons_in_another_crs_keep_their_ids_and_trip_ends():
    model = make_demand(grid(), zones=quarters(**ENDS).to_crs(4326))
    assert totals(model, "origin") == pytest.approx({"A": 100, "B": 200, "007": 300, "NA": 400})
    assert list(totals(model, "destination").values()) == pytest.approx([250] * 4)


def test_trips_follow_population():
    model = make_demand(grid(), zones=quarters(TAZ=[1, 2, 3, 4], POP=[0, 1000, 1000, 1500]), trips=700)
    assert totals(model, "origin") == pytest.approx({2: 200, 3: 200, 4: 300})


def test_a_zone_far_from_the_roads_is_noted_but_never_loses_given_trips():
    zones = quarters(**ENDS)
    zones.loc[3, "geometry"] = shapely.box(0, 0, 10, 10)
    assert "1 zone left out" in notes(make_demand(grid(), zones=zones[["zone_id", "geometry"]], trips=100))
    with pytest.raises(InputError, match="lacks 1 zone listed here: NA"):
        make_demand(grid(), zones=zones)


def test_a_model_keeps_its_own_zones_and_says_which_are_cut_off():
    links, nodes = frames(more=[(88, 89, 0, "residential")])
    nodes["zone_id"] = nodes["node_id"].map({0: "a", 5: "b", 50: "c", 88: "island"})
    model = make_demand(Model(links, nodes), trips=300)
    assert (len(model.nodes), set(model.demand["origin"])) == (len(nodes), {"a", "b", "c"})
    assert "no trips can leave 1 zone (island)" in notes(model)


def test_a_model_with_no_coordinates_needs_zones_of_its_own():
    links, nodes = (pd.DataFrame(frame.drop(columns="geometry")) for frame in frames())
    links["fftime"] = 1
    with pytest.raises(InputError, match="no coordinates"):
        make_demand(Model(links, nodes))
    ends = pd.DataFrame({"zone_id": [0, 55], "origins": [10, 30], "destinations": [30, 10]})
    assert totals(make_demand(Model(links, nodes), trip_ends=ends), "origin") == {0: 10, 55: 30}


def test_making_demand_again_keeps_the_zones_unless_told_otherwise():
    first = make_demand(grid(), zone_count=8, trips=500)
    again = make_demand(first, trips=900, replace=True)
    assert again.links["link_id"].tolist() == first.links["link_id"].tolist()
    assert notes(again).count("gravity") == 1
    points = gpd.GeoDataFrame(geometry=shapely.points([place(0), place(55), place(5)]), crs=CRS)
    rezoned = make_demand(first, zones=points, trips=500, replace=True)
    assert (len(rezoned.nodes), joined_nodes(rezoned)) == (39, {0, 55, 5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trips": -5}, "trips cannot be -5"),
        ({"trips": float("nan")}, "trips cannot be nan"),
        ({"zone_count": 1}, "zone_count cannot be 1"),
        ({"zones": quarters(zone_id=[1, 1, 2, 3])}, "empty or repeated"),
        ({"zones": quarters(population=["1", "many", "-1", ""])}, "2 faults"),
        ({"zones": quarters(HOMES=[1, 2, 3, 4]), "population": "home"}, "Did you mean HOMES"),
        ({"zones": quarters().set_crs(3857, allow_override=True)}, "right CRS"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        make_demand(grid(), **options)
