"""The lists of tags are true, and no value of a tag breaks the reader."""

import random

import pytest

import combsig
from combsig.formats._fields import split
from combsig.formats.osm import FIELDS
from combsig.formats.osm.fields import NODES, WAYS
from combsig.formats.osm.tags import blocks_cars, directions, lane_count, speed_limit, turn_lanes, unclear_keys
from tests.formats.osm.sketch import Sketch, warned

CROSSING = {"highway": "crossing"}
VALUES = [
    "no", "yes", "-1", "0", "1", "2", "99", "1.2", "20", "designated", "lane", "impassable", "DE:rural", "roundabout",
    "left|through", "no|yes", "designated|", "reversible", "alternating", "stop", "all", "traffic_signals", "gate",
    "forward", "backward", "", " ", "|", ";", "||;|", "²", "٣", "1e9", "nan", ":", "@", "GB:zone0", "0 mph", "<&>",
]  # fmt: skip


def tables(folder, way=(), node=()):
    sketch = Sketch(folder)
    sketch.crossroads("N", S=dict(way))
    sketch.node((0, -15), **dict(node))
    model = sketch.read()
    return [table.to_csv() for table in (model.links, model.nodes, model.turns)], warned(model, "")


def sample(names, rng, count):
    return [name.replace("*", "x") for name in rng.sample(split(",".join(names)), count)]


def test_harmless_tags_change_nothing_and_earn_no_warning(tmp_path):
    plain = tables(tmp_path)
    assert plain[1] == ""
    for value in ("no", "2", "designated"):
        way, node = (
            {name.replace("*", "x"): value for name in split(",".join(fields.harmless.values()))}
            for fields in (WAYS, NODES)
        )
        assert tables(tmp_path, way, node | CROSSING) == plain


def test_unread_tags_change_nothing_and_are_all_named(tmp_path):
    way, node = ([name.replace("*", "x") for name in split(",".join(f.unread.values()))] for f in (WAYS, NODES))
    found, warnings = tables(tmp_path, dict.fromkeys(way, "7"), dict.fromkeys(node, "7") | CROSSING)
    assert found == tables(tmp_path)[0]
    assert [name for name in way + node if repr(name) not in warnings] == []


def test_each_tag_of_access_speed_or_lanes_that_is_read_can_change_the_road():
    def road(tags):
        each_way = [(f(tags, True), f(tags, False)) for f in (speed_limit, lane_count, turn_lanes)]
        return directions(tags), each_way

    bases = [{"lanes": "4", "driving_side": "right"}, {"lanes": "1", "oneway": "yes"}]
    idle = [
        key
        for key in split(WAYS.read)
        if all(road(base | {key: value}) == road(base) for base in bases for value in [*VALUES, "designated|||"])
    ]
    elsewhere = {"highway", "area", "name", "ref", "bridge", "tunnel", "layer", "driving_side", "priority_road"}
    assert {key for key in idle if not key.startswith("red_turn")} == elsewhere


def test_unknown_tags_take_one_short_line(tmp_path):
    _, warnings = tables(tmp_path, {f"odd{n}": "1" for n in range(200)}, {"odd7": "1"} | CROSSING)
    assert warnings.startswith("Warning: Unknown, and so not read, in the tags: 'odd7' (2 times), 'odd0' (1 time)")
    assert warnings.endswith("and 192 more.")


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"lanes": "two"}, "lanes=two"),
        ({"oneway": "yes;no"}, "oneway=yes;no"),
        ({"lanes": "2", "lanes:forward": "2"}, "lanes=2"),
        ({"turn:lanes": "left|right"}, "turn:lanes=left|right"),
        ({"motor_vehicle": "maybe"}, "motor_vehicle=maybe"),
        ({"access": "destination"}, "through traffic"),
        ({"highway": "track", "motorcar": "yes"}, "no class of road"),
        ({"highway": "secundary"}, "no class of road"),
    ],
)
def test_what_is_not_understood_is_warned_of(tmp_path, tags, words):
    assert words in tables(tmp_path, tags)[1]


def random_tags(rng, fields, most):
    return {key: rng.choice(VALUES) for key in sample([fields.read], rng, rng.randint(0, most))}


def test_any_tags_give_a_usable_road():
    rng = random.Random(0)
    for _ in range(1000):
        tags = random_tags(rng, WAYS, 25)
        assert set(unclear_keys(tags)) <= tags.keys() and blocks_cars(tags) in (True, False)
        for forward in (True, False):
            assert 1 <= (speed_limit(tags, forward) or 1) <= 300 and 1 <= (lane_count(tags, forward) or 1) <= 100
            assert all(turn_lanes(tags, forward))


@pytest.mark.parametrize("seed", [*range(8), 26, 45])
def test_any_tags_and_relations_give_a_model_or_a_refusal(sketch, seed):
    rng = random.Random(seed)
    points = [(x, y) for x in (0, 20, 150) for y in (0, 25, 200)]
    ways = [sketch.way(*rng.choices(points, k=rng.randint(1, 4)), **random_tags(rng, WAYS, 4)) for _ in range(14)]
    for point in points:
        sketch.node(point, **random_tags(rng, NODES, 2) | {"highway": rng.choice(["stop", "traffic_signals", "x"])})
    for _ in range(12):
        via = rng.choice([rng.choice(points), rng.choices(ways, k=rng.randint(0, 3))])
        rule = rng.choice(["no_left_turn", "only_straight_on", "no_u_turn", "only_u_turn", "no_entry", None])
        tags = random_tags(rng, FIELDS[2], 1)
        sketch.restrict(rule, rng.choice(ways), via, rng.choice([*ways, 999]), **tags)
    try:
        assert len(sketch.read(merge=seed % 3 > 0).links)
    except combsig.InputError as error:
        assert "no public road" in str(error)
