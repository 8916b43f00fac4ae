import pytest

from combsig.formats.osm.tags import blocks_cars, directions, lane_count, speed_limit, turn_lanes, unclear_keys


def tags(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("maxspeed", "speed"),
    [
        ("50", 50),
        ("30 mph", 48.28),
        ("30mph", 48.28),
        ("50;80", 50),
        ("60; 30 mph", 48.28),
        ("DE:urban", 50),
        ("DE:rural", 100),
        ("DE:zone30", 30),
        ("DE:zone:30", 30),
        ("GB:zone20", 32.19),
        ("UK:nsl_single", 96.56),
        ("RU:urban", 60),
        ("walk", 7),
        ("AU-NT:rural", 110),
        ("AU-VIC:rural", 100),
        ("GB-SCT:nsl_dual", 112.65),
        ("GB-WLS:zone20", 32.19),
        ("PL:motorway", 140),
        ("RU:living_street", 20),
        ("ZA:urban", 60),
        *((unsure, None) for unsure in ("BE:rural", "DE:motorway", "XY:urban", "rural", "999", "50 furlongs")),
        *((unusable, None) for unusable in ("none", "signals", "0", "-30", "", "US:urban", "nan", "inf", "²")),
    ],
)
def test_speed_limits(maxspeed, speed):
    assert speed_limit({"maxspeed": maxspeed}, True) == (speed and pytest.approx(speed, abs=0.01))


def test_the_codes_agree_with_the_table_in_osmnx():
    theirs = pytest.importorskip("osmnx.routing", reason="needs the extra `dev`")._IMPLICIT_MAXSPEEDS
    ours = {code: speed_limit({"maxspeed": code}, True) for code in theirs}
    differ = {code: speed for code, speed in ours.items() if speed != pytest.approx(theirs[code], abs=0.01)}
    by_law = {"DE:rural": 100, "DE:living_street": 7, "FR:motorway": 130}  # as in osm-legal-default-speeds
    assert differ == by_law | dict.fromkeys(["CA-AB:rural", "CA-AB:urban", "CA-QC:rural", "DE:motorway", "TR:motorway"])


@pytest.mark.parametrize(
    ("text", "speed"),
    [
        ("source:maxspeed=DE:zone30", 30),
        ("zone:traffic=SE:rural", 70),
        ("maxspeed=60 source:maxspeed=DE:urban", 60),
        ("maxspeed=none zone:traffic=DE:rural", None),
        ("maxspeed:lanes=100|80", 80),
        ("maxspeed=100 maxspeed:advisory=40", 40),
    ],
)
def test_other_tags_that_give_a_speed(text, speed):
    assert speed_limit(tags(text), True) == speed


def test_each_direction_may_have_its_own_limit():
    assert [speed_limit(tags("maxspeed=50 maxspeed:backward=30"), forward) for forward in (True, False)] == [50, 30]


@pytest.mark.parametrize(
    ("text", "forward", "backward"),
    [
        ("lanes=4", 2, 2),
        ("lanes=1", 1, 1),
        ("lanes=4;6", 2, 2),
        ("lanes=1.5", None, None),
        ("lanes=0", None, None),
        ("lanes=3 lanes:forward=2", 2, 1),
        ("lanes=5 lanes:backward=2 lanes:both_ways=1", 2, 2),
        ("lanes=6 lanes:bus=2", 2, 2),
        ("lanes=4 lanes:psv:forward=1", 1, 2),
        ("lanes=4 busway=lane", 1, 1),
        ("lanes=6 lanes:hov=2", 2, 2),
        ("lanes=3 turn:lanes:backward=left|through", 1, 2),
        ("lanes=2 motor_vehicle:backward=no", 1, 1),
        ("lanes=5 lanes:forward=3 bus:lanes:forward=||designated", 2, 2),
    ],
)
def test_lanes_of_two_way_roads(text, forward, backward):
    assert (lane_count(tags(text), True), lane_count(tags(text), False)) == (forward, backward)


@pytest.mark.parametrize(
    ("text", "lanes"),
    [
        ("lanes=2;3", 2),
        ("lanes=3 lanes:bus=1", 2),
        ("lanes=3 lanes:bus=1 lanes:psv=1", 2),
        ("lanes=3 busway:right=lane", 2),
        ("lanes=2 lanes:psv:backward=1", 1),
        ("lanes=1 lanes:psv=1", 1),
        ("lanes=4 hov:lanes=designated|||", 3),
        ("lanes=2 vehicle:lanes=yes|no|yes bicycle:lanes=no|designated|yes", 2),
        ("turn:lanes=left||", 3),
        ("lanes=2 bus:lanes=||designated bicycle:lanes=designated||", 1),
        ("lanes=2 access:lanes=no|no motorcar:lanes=yes|yes", 2),
        ("lanes=3 motor_vehicle:lanes=yes|yes|delivery", 2),
        ("lanes=2 bus:lanes=|designated motor_vehicle:lanes=yes|yes", 2),
    ],
)
def test_lanes_of_one_way_roads(text, lanes):
    assert lane_count(tags(f"oneway=yes {text}"), True) == lanes


@pytest.mark.parametrize(
    ("text", "arrows", "unclear"),
    [
        ("oneway=yes lanes=3 turn:lanes=left", 0, {"turn:lanes"}),
        ("lanes:forward=2 turn:lanes:forward=through", 0, {"turn:lanes:forward"}),
        ("oneway=yes lanes=3 lanes:bus=1 turn:lanes=left|through", 2, set()),
        ("lanes=4 turn:lanes:forward=through", 1, set()),
    ],
)
def test_too_few_arrows_take_no_lanes_from_a_stop_line(text, arrows, unclear):
    assert (len(turn_lanes(tags(text), True)), set(unclear_keys(tags(text)))) == (arrows, unclear)


def test_a_bus_lane_has_no_arrow_for_cars():
    road = "oneway=yes lanes=3 turn:lanes=left|through|through"
    for reserved in ("lanes:psv=1", "psv:lanes=||designated"):
        assert turn_lanes(tags(f"{road} {reserved}"), True) == [["left"], ["through"]]


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("highway=primary", (True, True)),
        ("oneway=yes", (True, False)),
        ("oneway=-1", (False, True)),
        ("oneway=alternating", (True, True)),
        ("junction=roundabout", (True, False)),
        ("highway=motorway", (True, False)),
        ("highway=motorway oneway=no", (True, True)),
        ("access=private", (False, False)),
        ("access=no motor_vehicle=yes", (True, True)),
        ("access=yes motorcar=no", (False, False)),
        ("access=destination", (True, True)),
        ("motor_vehicle:backward=no", (True, False)),
        ("oneway=Yes", (True, False)),
        ("oneway:vehicle=yes", (True, False)),
        ("lanes=2 lanes:bus:forward=1", (False, True)),
        ("lanes=3 lanes:bus:forward=1", (True, True)),
        ("lanes:forward=2 lanes:backward=0", (True, False)),
        ("bus:lanes:backward=designated", (True, False)),
        ("access:lanes:backward=no|no", (True, False)),
        ("oneway=yes lanes=1 lanes:psv=1", (False, False)),
        ("oneway=yes lanes=1 lanes:psv=1 motorcar=yes", (True, False)),
        ("oneway=yes hov=designated", (False, False)),
        ("oneway=yes hov=designated hov:lanes=designated|yes", (True, False)),
        ("smoothness=impassable", (False, False)),
        ("maxwidth=1.5", (False, False)),
        ("maxwidth=2.2", (True, True)),
    ],
)
def test_directions_and_access(text, allowed):
    assert directions(tags(text)) == allowed


def test_barriers():
    shut = ["barrier=bollard", "barrier=gate access=private"]
    passable = ["barrier=gate", "barrier=bollard motor_vehicle=yes", "barrier=toll_booth", "highway=crossing access=no"]
    shut += ["barrier=sump_buster", "barrier=turnstile", "barrier=lift_gate locked=yes access=yes", "motorcar=no"]
    shut += ["barrier=gate;bollard", "barrier=kerb kerb=raised", "barrier=height_restrictor maxheight=1.2"]
    passable += ["barrier=cattle_grid", "barrier=gate locked=no", "barrier=kerb", "barrier=no"]
    assert [text for text in shut + passable if blocks_cars(tags(text))] == shut
