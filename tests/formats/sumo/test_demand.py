"""Each expected count is what SUMO 1.29 sends."""

import pytest

import combsig

WAY = 'from="NC" to="CS"'
HOUR = 'end="3600" number="60"'
ROUTE = '<route id="r" edges="NC CS"/>'
DISTRICTS = '<taz id="north" edges="NC"/><taz id="south" edges="CS"/>'


def trips(config, *by):
    return combsig.import_model("sumo", config).demand.groupby(list(by))["trips"].sum().to_dict()


@pytest.mark.parametrize(("name", "expected"), [("p", {"passenger": 570, "trailer": 30}), ("sc", {"passenger": 600})])
def test_a_type_has_its_own_probability_and_scale(cases, name, expected):
    assert trips(cases / f"{name}.sumocfg", "vehicle_class") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ('<vType id="a" vClass="bus" scale="2"/><vType id="t" refId="a"/>', {"bus": 120}),
        ('<vType id="t" vClass="transport"/>', {"truck": 60}),
        (
            '<vType id="a" vClass="bus" probability="5"/><vType id="b"/>'
            '<vTypeDistribution id="t"><vType refId="a"/><vType refId="b"/></vTypeDistribution>',
            {"bus": 50, "passenger": 10},
        ),
    ],
)
def test_types_that_borrow_from_others(junction, types, expected):
    config = junction(f'{types}<flow id="f" type="t" {WAY} {HOUR}/>')
    assert trips(config, "vehicle_class") == pytest.approx(expected)


def test_tau_may_stand_in_a_car_following_element(junction):
    def capacity(kind):
        model = combsig.import_model("sumo", junction(f'{kind}<flow id="f" type="t" {WAY} {HOUR}/>'))
        return model.links["capacity"][0]

    inner = capacity('<vType id="t"><carFollowing-Krauss tau="2"/></vType>')
    assert inner == capacity('<vType id="t" tau="2"/>') < capacity('<vType id="t"/>')


@pytest.mark.parametrize(
    ("way", "options", "ends"),
    [
        ('route="r" departEdge="1"', "", ("CS", "CS")),
        ('route="r" arrivalEdge="0"', "", ("NC", "NC")),
        ('from="WC"', "", ("WC", "WC")),
        ('fromXY="100,298" toXY="302,500"', "", ("WC", "CN")),
        ('from="WC" via="CE"', "", ("WC", "CE")),
        ('from="WC" to="CE" fromTaz="north" toTaz="south"', "", ("WC", "CE")),
        ('from="WC" to="CE" fromTaz="north" toTaz="south"', '<with-taz value="true"/>', ("taz north", "taz south")),
    ],
)
def test_where_a_trip_starts_and_ends(junction, way, options, ends):
    other = f'<flow id="g" from="SC" to="CN" {HOUR}/>'
    config = junction(f'{ROUTE}<flow id="f" {way} {HOUR}/>{other}', DISTRICTS, options)
    assert trips(config, "origin", "destination") == {ends: 60, ("SC", "CN"): 60}


def test_a_trip_may_give_longitudes_and_latitudes(junction, cases):
    """In this zone, 9 degrees east on the equator is (500000, 0), and 0.001 degrees are 111 m."""
    network, zone = cases / "x.net.xml", '"+proj=utm +zone=32 +ellps=WGS84"'
    network.write_text(network.read_text().replace('"!"', zone).replace('"300.00,300.00"', '"-499700,300"', 1))
    flow = f'<flow id="f" fromLonLat="9.001,0.00002" toLonLat="8.99998,-0.001" {HOUR}/>'
    assert trips(junction(flow), "origin", "destination") == {("EC", "CS"): 60}
    with pytest.raises(combsig.InputError, match="over 100 m from any lane"):
        trips(junction(flow.replace("9.001,0.00002", "0.00002,9.001")), "origin")


def test_districts_may_stand_in_the_network(junction, cases):
    network = cases / "x.net.xml"
    network.write_text(network.read_text().replace("</net>", f"{DISTRICTS}</net>"))
    assert trips(junction(f'<flow id="f" fromTaz="north" toTaz="south" {HOUR}/>'), "origin") == {"taz north": 60}


def test_what_is_out_of_order_in_a_route_file_is_dropped_with_a_warning(junction):
    flows = f'<flow id="late" {WAY} begin="1800" {HOUR}/><flow id="early" from="WC" to="CE" begin="0" {HOUR}/>'
    hour = '<end value="3600"/>'
    assert trips(config := junction(flows, options=hour), "origin") == {"NC": 60}
    assert combsig.import_model("sumo", config).settings.notes[0].endswith("their file is not sorted: 1.")
    assert trips(junction(flows, options=hour + '<route-steps value="0"/>'), "origin") == {"NC": 60, "WC": 60}
    assert trips(junction(additional=flows, options=hour), "origin") == {"NC": 60, "WC": 60}


def test_nobody_leaves_at_the_very_end(junction):
    routes = f'<trip id="a" depart="0" {WAY}/><trip id="b" depart="3600" {WAY}/>'
    assert trips(junction(routes, options='<end value="3600"/>'), "origin") == {"NC": 1}


def test_a_configuration_may_use_the_environment(cases, monkeypatch):
    monkeypatch.setenv("RF", "d.rou.xml")
    assert trips(cases / "e.sumocfg", "vehicle_class") == {"passenger": 1200}
    monkeypatch.delenv("RF")
    assert "variable (RF) with no value" in combsig.import_model("sumo", cases / "e.sumocfg").settings.notes[0]


def test_every_spelling_of_an_option(cases, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(cases))
    options = '<net-file v="x.net.xml"/><route-files>~/d.rou.xml</route-files><a><b><scale value="0.5"/></b></a>'
    (config := cases / "e.sumocfg").write_text(f"<configuration>{options}</configuration>")
    assert trips(config, "vehicle_class") == {"passenger": 600}
