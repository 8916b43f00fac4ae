"""Buildings, plots, shops and car parks become columns of the nearest nodes."""

import pytest

import combsig
from tests.formats.osm.sketch import Sketch


def square(sketch, x, y, side, **tags):
    corners = [(x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y)]
    sketch.way(*corners, **tags)
    sketch.ways[-1] = sketch.ways[-1].replace('<tag k="highway" v="secondary"/>', "")


@pytest.fixture
def street(tmp_path):
    sketch = Sketch(tmp_path)
    sketch.way((0, 0), (1000, 0), highway="residential")
    return sketch


def totals(sketch, **options):
    return sketch.read(**options).nodes.filter(regex="houses|flats|_m2|parking").sum().to_dict()


@pytest.mark.parametrize(
    ("side", "tags", "expected"),
    [
        (10, {"building": "yes"}, {"houses": 1}),
        (5, {"building": "yes"}, {}),
        (30, {"building": "garages"}, {}),
        (30, {"building": "apartments", "building__levels": 5}, {"flats": 50}),
        (30, {"building": "apartments", "building__flats": 12}, {"flats": 12}),
        (30, {"building": "office", "height": "32 m"}, {"business_m2": 9000}),
        (30, {"building": "office", "building__levels": "lots"}, {"business_m2": 1350}),
        (50, {"building": "yes", "shop": "supermarket"}, {"shops_m2": 2500}),
        (60, {"amenity": "parking"}, {"parking_spaces": 120}),
        (60, {"amenity": "parking", "capacity": 80}, {"parking_spaces": 80}),
        (200, {"landuse": "industrial"}, {"industry_m2": 10_000}),
        (200, {"landuse": "forest"}, {}),
    ],
)
def test_a_site_is_sized_by_its_outline_and_tags(street, side, tags, expected):
    square(street, 100, 20, side, **tags)
    assert totals(street) == pytest.approx(expected, rel=0.02)


def test_a_plain_building_takes_its_use_from_a_point_in_it_or_the_plot_round_it(street):
    square(street, 90, 10, 150, amenity="school")
    square(street, 100, 20, 50, building="yes")
    square(street, 400, 20, 20, building="yes")
    street.node((410, 30), shop="bakery")
    square(street, 600, 20, 30, building="apartments", building__levels=3)
    street.node((610, 30), amenity="cafe")
    assert totals(street) == pytest.approx({"school_m2": 2500, "shops_m2": 400 + 150, "flats": 30}, rel=0.02)


def test_a_site_goes_to_the_nearer_end_of_its_street_and_never_to_a_motorway(street):
    street.way((0, 100), (1000, 100), highway="motorway", oneway="yes")
    square(street, 900, 80, 10, building="house")
    nodes = street.read().nodes.set_index("node_id")
    assert nodes["houses"].dropna().to_dict() == {street.node((1000, 0)): 1}


def test_sites_outside_the_area_are_left_out(street):
    street.way((0, 0), (0, 200), highway="residential")
    square(street, 20, 20, 10, building="house")
    square(street, 900, 20, 10, building="house")
    assert totals(street, bbox=[*street.degrees((-50, -50)), *street.degrees((300, 300))]) == {"houses": 1}


def test_a_file_with_its_nodes_last_still_imports(street):
    square(street, 100, 20, 10, building="house")
    assert len(combsig.import_model("osm", street.write(nodes_last=True)).links) == 2
