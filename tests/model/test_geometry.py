import geopandas as gpd
import pandas as pd
import pytest
import shapely
from shapely import LineString, MultiLineString, MultiPoint, Point

from combsig import Settings
from tests.model.crossroads import (
    LENGTHS,
    PLACES,
    X,
    Y,
    assert_same,
    build,
    fault,
    faults,
    inbound,
    links,
    nodes,
    noted,
    outbound,
)

UNNAMED = {"from_node": None, "to_node": None}
UNTIMED = {"fftime": None, "speed": 30}


def redrawn(frame, shape, row=0):
    frame.geometry.array[row] = shape
    return frame


def without_crs(frame):
    return frame.set_crs(None, allow_override=True)


def test_multi_parts_z_and_m_are_the_same_as_plain():
    odd = links()
    odd["geometry"] = [
        MultiLineString([odd.geometry[0]]),
        shapely.force_3d(odd.geometry[1], 900),
        shapely.from_wkt(f"LINESTRING ZM ({X + 300} {Y} 1 2, {X} {Y} 3 4)"),
        shapely.from_wkt(f"MULTILINESTRING M (({X} {Y - 200} 1, {X} {Y} 2))"),
    ]
    points = nodes(geometry=lambda n: gpd.GeoSeries([MultiPoint([(*xy, 5)]) for xy in PLACES.values()], crs=n.crs))
    model = build(links=odd.set_crs(points.crs, allow_override=True), nodes=points)
    assert_same(model, build())
    assert set(shapely.get_coordinate_dimension([*model.links.geometry, *model.nodes.geometry])) == {2}


def test_parts_that_touch_are_joined_in_their_own_direction():
    parts = MultiLineString([[(X - 250, Y), PLACES[5]], [PLACES[1], (X - 250, Y)]])
    first = build(links=redrawn(links(**UNNAMED), parts)).links.iloc[0]
    assert (first["from_node"], first["to_node"], first["length"]) == (1, 5, pytest.approx(LENGTHS[0]))


def test_parts_with_a_gap_stop_only_when_they_are_needed():
    parts = MultiLineString([[PLACES[1], (X - 300, Y)], [(X - 250, Y), PLACES[5]]])
    assert build(links=redrawn(links(), parts)).links.geom_type.unique().tolist() == ["LineString"]
    for needs in (UNNAMED, UNTIMED):
        fault(("links", 1, "geometry"), "do not touch", links=redrawn(links(**needs), parts))


@pytest.mark.parametrize(
    "crs", ["EPSG:32631", "EPSG:4326", "EPSG:3857", "EPSG:4807", "+proj=utm +zone=31 +units=us-ft"]
)
def test_lengths_are_on_the_ground(crs):
    model = build(links=links(**UNTIMED, **UNNAMED).to_crs(crs), nodes=nodes().to_crs(crs))
    assert inbound(model, "length") == outbound(model, "length") == pytest.approx(LENGTHS, rel=1e-4)
    assert inbound(model, "fftime") == pytest.approx([length / 500 for length in LENGTHS], rel=1e-4)
    assert model.crs == crs


def test_nodes_are_reprojected_to_the_links():
    model = build(links=links(**UNNAMED), nodes=nodes().to_crs(4326))
    assert model.nodes.crs == model.crs == links().crs
    assert model.nodes.distance(nodes()).max() < 1e-6
    assert noted(model, "reprojected")


def test_one_layer_without_a_crs_borrows_the_other():
    model = build(links=without_crs(links()))
    assert inbound(model, "length") == pytest.approx(LENGTHS)
    assert noted(model, "no CRS")


@pytest.mark.parametrize("crs", [None, "EPSG:4326", 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'])
def test_plain_coordinates(crs):
    def plain(**changes):
        layers = {"links": links(**changes), "nodes": nodes()}
        return {name: layer.set_crs(crs, allow_override=True) for name, layer in layers.items()}

    model = build(**plain(**UNNAMED))
    assert model.crs is None
    assert model.has_geometry
    assert model.links["length"].isna().all()
    assert inbound(build(**plain(**UNTIMED, length=250)), "fftime") == [0.5] * 4
    fault(("links", None, "length"), "CRS in model.toml", **plain(**UNTIMED))


def test_no_geometry_at_all():
    bare = {"links": pd.DataFrame(links(geometry=None)), "nodes": pd.DataFrame(nodes(geometry=None))}
    model = build(**bare)
    assert not model.has_geometry
    assert noted(model, "maps cannot be drawn")
    assert_same(model.replace(), model)
    bare["links"] = bare["links"].drop(columns="to_node")
    fault(("links", None, "to_node"), "no column to_node", **bare)


def test_each_layer_stands_in_for_the_other():
    assert_same(build(links=pd.DataFrame(links(geometry=None))), build())
    assert_same(build(nodes=pd.DataFrame(nodes(geometry=None))), build())


def test_well_known_text():
    text = links().to_wkt()
    assert_same(build(links=text), build())
    text.loc[1, "geometry"] = "LINE 0 0"
    fault(("links", 2, "geometry"), "cannot be read", links=text)


@pytest.mark.parametrize(
    ("line", "note"), [(LineString([PLACES[5], PLACES[1]]), "drawn from"), (LineString(), "no line"), (None, "no line")]
)
def test_named_ends_win_over_the_drawing(line, note):
    model = build(links=redrawn(links(), line))
    assert_same(model, build())
    assert noted(model, note)


def test_near_ends_snap():
    model = build(links=redrawn(links(**UNNAMED), LineString([(X - 501.5, Y), PLACES[5]])))
    assert inbound(model, "from_node") == [1, 2, 3, 4]
    assert noted(model, "within 5 m", "1 snapped, by up to 1.5 m")


def test_a_miss_stops_unless_the_tolerance_is_raised():
    short = redrawn(links(**UNNAMED), LineString([(X - 480, Y), PLACES[5]]))
    fault(("links", 1, "from_node"), "20.008 m from the nearest node, 1", "snap_tolerance", links=short)
    assert len(build(links=short, settings=Settings(defaults={"snap_tolerance": 25})).links) == 8


def test_two_nodes_at_one_point_tie_unless_the_ends_are_named():
    doubled = pd.concat([nodes(), nodes(node_id=9, zone_id=None).head(1)])
    fault(("links", 1, "from_node"), "node 1 or 9", links=links(**UNNAMED), nodes=doubled)
    assert inbound(build(nodes=doubled), "from_node") == [1, 2, 3, 4]


def test_a_close_neighbour_is_no_tie_for_an_exact_end():
    neighbour = redrawn(nodes(node_id=9, zone_id=None).head(1), Point(X + 1, Y))
    assert inbound(build(links=links(**UNNAMED), nodes=pd.concat([nodes(), neighbour])), "from_node") == [1, 2, 3, 4]


def test_lines_that_only_cross_do_not_join():
    crossing = links(**UNNAMED, stage=None, direction=1).head(2).copy()
    for row, (start, end) in enumerate([(1, 3), (2, 4)]):
        redrawn(crossing, LineString([PLACES[start], PLACES[5], PLACES[end]]), row)
    assert build(links=crossing).links[["from_node", "to_node"]].to_numpy().tolist() == [[1, 3], [2, 4]]


def test_wrong_shapes():
    found = faults(
        links=redrawn(redrawn(links(), Point(X, Y)), LineString([(X, Y), (X, float("inf"))]), 2),
        nodes=redrawn(nodes(), MultiPoint([PLACES[1], PLACES[2]]), 1),
    )
    assert [(f.file, f.row, f.column) for f in found] == [
        ("links", 1, "geometry"),
        ("links", 3, "geometry"),
        ("nodes", 2, "geometry"),
    ]


def test_signs_of_a_wrong_crs():
    fault(("nodes", None, None), "nowhere near", "Set the CRS", links=links().to_crs(4326), nodes=without_crs(nodes()))
    assert noted(build(links=links().set_crs(27700, allow_override=True)), "4 lines", "far from the nodes")
    degrees = {name: make().to_crs(4326) for name, make in (("links", links), ("nodes", nodes))}
    as_metres = {name: layer.set_crs(32631, allow_override=True) for name, layer in degrees.items()}
    assert noted(build(**as_metres), "Check the layer's CRS")
