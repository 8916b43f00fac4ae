import numpy as np
import pandas as pd
import pytest
import shapely

from combsig import Settings
from tests.model.crossroads import assert_same, build, fault, faults, inbound, links, nodes, noted, outbound


def test_headings_in_any_case_and_numbers_as_text():
    shouted = links(capacity=[" 1000", "1e3", "1000.0", 1000]).rename(columns={"capacity": "CAPACITY "})
    assert_same(build(links=shouted.rename(columns={"from_node": "From Node"})), build())


def test_names_cut_to_ten_characters():
    model = build(links=links(CAPACITY_B=700, sat_flow_b=900), nodes=nodes(circulatin=2))
    assert (outbound(model, "capacity"), outbound(model, "sat_flow")) == ([700] * 4, [900] * 4)
    assert model.nodes["circulating_lanes"].tolist() == [2] * 5


def test_two_headings_for_one_column():
    fault(("links", None, None), "LANES and Lanes", links=links(LANES=1, Lanes=2))
    assert noted(build(links=links(CAPACITY=5)), "CAPACITY is left out")


@pytest.mark.parametrize(
    ("heading", "meant"), [("capcity", "capacity"), ("satflow", "sat_flow"), ("oneway", "direction")]
)
def test_a_near_miss_is_never_a_silent_default(heading, meant):
    model = build(links=links(lanes=1, **{meant: None, heading: 1}))
    assert noted(model, f"column {heading} is not used", f"means {meant}")


def test_extra_columns_are_kept():
    model = build(links=links(surface=list("abcd"), count=[1, 2, 3, 4], count_ba=[5, 6, 7, 8]))
    assert outbound(model, "surface") == list("abcd")
    assert model.links["count"].tolist() == [1, 5, 2, 6, 3, 7, 4, 8]
    assert not noted(model, "not used")


def test_defaults_row_by_row():
    model = build(
        links=links(
            capacity=[500, None, 700, None],
            lanes=[None, 2, 3, 1],
            sat_flow=[None, None, None, 1500],
            fftime=[2, "NULL", "", 0],
            speed=[None, 60, 30, None],
            length=[1000, 500, 300, 200],
            alpha=[0.5, None, 0, 1],
        )
    )
    assert inbound(model, "capacity") == [500, 3600, 700, 1800]
    assert inbound(model, "sat_flow") == [500, 3600, 5400, 1500]
    assert inbound(model, "fftime") == pytest.approx([2, 0.5, 0.6, 0])
    assert inbound(model, "alpha") == [0.5, 0.15, 0, 1]
    assert noted(model, "alpha is empty in 1 row")
    assert noted(model, "capacity is lanes x 1800 for 4 links")
    assert noted(model, "sat_flow is the capacity for 1 signal approach")


def test_defaults_from_the_settings():
    settings = Settings(defaults={"lanes": 2, "lane_capacity": 800, "speed": 60, "beta": 2, "cycle": 60})
    model = build(links=links(capacity=None, fftime=None, length=500), settings=settings)
    assert model.links[["capacity", "sat_flow", "fftime", "beta"]].iloc[0].tolist() == [1600, 3600, 0.5, 2]
    assert model.stages["green_s"].tolist() == [26, 26]


def test_no_default_stops():
    fault(("links", 2, "capacity"), "neither capacity nor lanes", links=links(capacity=[1, None, 1, 1]))
    fault(("links", None, "fftime"), "every link", "[defaults]", links=links(fftime=None))


def test_edge_values_are_valid():
    model = build(links=links(fftime=0, alpha=0, beta=[0, 0.5, 4, 16.83], capacity=99999))
    assert inbound(model, "beta") == [0, 0.5, 4, 16.83]


@pytest.mark.parametrize(
    ("column", "others"),
    [("capacity", {}), ("sat_flow", {}), ("speed", {"fftime": None}), ("lanes", {"capacity": None}), ("lanes", {})],
)
def test_a_zero_that_is_needed_stops(column, others):
    fault(("links", 3, column), "closed", "unlimited", "unknown", links=links(**others, **{column: [9, 9, 0, 9]}))


def test_a_zero_that_nothing_needs_is_a_null():
    unused = links(speed=0, lanes=0, sat_flow=1000, sat_flow_ba=0)
    assert_same(build(links=unused, nodes=nodes(cycle=[0, 0, 0, 0, 90], circulating_lanes=0)), build())
    assert len(build(links=links(direction=1, capacity_ba=0)).links) == 4


@pytest.mark.parametrize("column", ["capacity", "fftime", "alpha", "beta", "length", "toll", "capacity_ba"])
@pytest.mark.parametrize("value", [-1, np.inf, "ten"])
def test_impossible_numbers(column, value):
    fault(("links", 2, column), str(value), links=links(**{column: [1, value, 1, 1]}))


def test_signs_of_wrong_units_are_noted():
    assert noted(build(links=links(length=[0.5, 0.4, 0.3, 0.2])), "length far from", "8 links")
    assert noted(build(links=links(fftime=60)), "speed under 2", "8 links")
    assert not noted(build(), "units")


def test_connectors():
    model = build(
        links=links(fftime=[1, 0, 1, 0], kind=[None, None, None, "primary"]), nodes=nodes(through=[0, 1, 1, 1, 1])
    )
    assert inbound(model, "kind") == outbound(model, "kind") == ["connector", "connector", "", "primary"]


@pytest.mark.parametrize("codes", [[0, 1, -1, None], ["B", "FT", "tf", ""], [0.0, 1.0, -1.0, np.nan]])
def test_directions(codes):
    model = build(links=links(direction=codes, stage=[1, 2, None, 2]))
    ends = model.links[["link_id", "from_node", "to_node"]].to_numpy().tolist()
    assert ends == [[1, 1, 5], [1, 5, 1], [2, 2, 5], [3, 5, 3], [4, 4, 5]]
    starts = model.nodes.set_index("node_id").geometry[model.links["from_node"]]
    assert shapely.get_point(model.links.geometry.array, 0).tolist() == starts.tolist()
    assert noted(model, "direction is empty in 1 row")


@pytest.mark.parametrize("code", [2, "yes"])
def test_unknown_direction(code):
    fault(("links", 2, "direction"), "1, -1 or 0", "model.toml", links=links(direction=[0, code, 0, 0]))


def test_two_way_rows_and_their_twins():
    model = build(links=links(capacity=None, AB_CAPACITY=1000, BA_CAPACITY=[400, None, 600, 700], barred="hgv"))
    assert inbound(model, "capacity") == [1000] * 4
    assert outbound(model, "capacity") == [400, 1000, 600, 700]
    assert (inbound(model, "stage"), outbound(model, "stage")) == (["1", "2", "1", "2"], [""] * 4)
    assert outbound(model, "barred") == ["hgv"] * 4


def test_stage_ba_holds_at_from_node():
    turned = links(from_node=5, to_node=[1, 2, 3, 4], stage=None, stage_ba=[1, 2, 1, 2], direction=[0, 0, -1, -1])
    assert inbound(build(links=turned), "stage") == ["1", "2", "1", "2"]


def both_ways_listed():
    back = links(link_id=[5, 6, 7, 8], from_node=5, to_node=[1, 2, 3, 4], stage=None)
    return pd.concat([links(), back.set_geometry(back.reverse())], ignore_index=True)


def test_roads_listed_from_both_ends_are_two_links_not_four():
    model = build(links=both_ways_listed())
    assert model.links["link_id"].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert noted(model, "4 two-way roads")


def test_a_crescent_drawn_the_other_way_is_its_own_road():
    roads = both_ways_listed().head(5).copy()
    start, end = roads.geometry[4].coords
    roads.geometry.array[4] = shapely.LineString([start, (end[0] + 200, end[1] + 90), end])
    assert len(build(links=roads).links) == 10


def test_parallel_links_and_loops_keep_their_rows():
    model = build(links=links(from_node=[1, 1, 1, 5], capacity=[100, 200, 300, 400]))
    assert model.links["link_id"].tolist() == [1, 1, 2, 2, 3, 3, 4]
    assert inbound(model, "capacity") == [100, 200, 300, 400]


def test_faults_use_the_files_own_rows_and_headings():
    layer = links(capacity=None, Capacity=[1, 1, -5, 1]).set_axis([3, 4, 7, 8])
    layer.attrs = {"file": "roads.csv", "rows": "index"}
    [found] = faults(links=layer)
    assert str(found) == "roads.csv, row 7, column Capacity: capacity is -5. Give a number above 0 (veh/h)."
