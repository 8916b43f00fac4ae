import pytest

from tests.model.crossroads import build, fault, links, noted, signal, table

CONFLICT = "from_link,to_link,other_from_link,other_to_link"


def test_turns_find_their_directions_and_stages():
    model = build(turns=table("from_link,to_link,stage,yields,banned", "1,2,,,", "1,4,2,1,", "3,2,,2,", "4,1,,,yes"))
    assert model.turns[["node_id", "from_row", "to_row", "stage", "yields", "banned"]].to_numpy().tolist() == [
        [5, 0, 3, "1", "", False],
        [5, 0, 7, "1;2", "1", False],
        [5, 4, 3, "1;2", "2", False],
        [5, 6, 1, "2", "", True],
    ]


def test_a_u_turn_on_a_two_way_row_needs_its_node():
    fault(("turns", 1, "node_id"), "either end (5, 1)", turns=table("from_link,to_link", "1,1"))
    model = build(turns=table("node_id,from_link,to_link", "1,1,1", "5,1,1"))
    assert model.turns[["from_row", "to_row"]].to_numpy().tolist() == [[1, 0], [0, 1]]


def test_links_that_do_not_meet():
    words = "turn from link 1 to link 2", "do not meet", "link 2 runs from 2 to 5"
    fault(("turns", 1, "to_link"), *words, links=links(direction=[0, 1, 0, 0]), turns=table("from_link,to_link", "1,2"))


@pytest.mark.parametrize(
    ("lines", "place", "words"),
    [
        (("from_link,to_link", "1,9"), (1, "to_link"), "link 9 is not in links"),
        (("from_link,to_link", "1,"), (1, "to_link"), "empty"),
        (("node_id,from_link,to_link", "3,1,2"), (1, "node_id"), "meet at node 5"),
        (("node_id,from_link,to_link", "5,1,2", ",1,2"), (2, "to_link"), "link 1 to link 2 is repeated (see row 1)"),
        (("from_link,to_link,penalty", "1,2,-4"), (1, "penalty"), "penalty is -4"),
        (("from_link,to_link,banned", "1,2,maybe"), (1, "banned"), "1 or 0"),
        (("from_link,to_link,yields", "1,2,7"), (1, "yields"), "link 1 to link 2 never has green in stage 7"),
        (("from_link,to_link,lane_group,lanes", "1,2,a,1", "1,3,a,2"), (2, "lanes"), "lane group a of link 1 has both"),
    ],
)
def test_turns_that_make_no_sense(lines, place, words):
    fault(("turns", *place), words, turns=table(*lines))


def test_a_stage_that_only_a_turn_names():
    turns = table("from_link,to_link,stage", "1,2,3")
    model = build(turns=turns)
    assert model.stages["stage"].tolist() == ["1", "2", "3"]
    assert noted(model, "only turns name", "3 for the turn from link 1 to link 2")
    listed = table("node_id,stage", "5,1", "5,2")
    fault(("turns", 1, "stage"), "link 1 to link 2 never has green in stage 3", turns=turns, stages=listed)


def test_turns_left_without_a_stage():
    unstaged = links(stage=[None, 2, 1, 2])
    model = build(links=unstaged, turns=table("from_link,to_link,stage,banned", "1,3,1,", "1,2,,1"))
    assert noted(model, "1 turn at signals (link 1 to 4)")
    shared = table("from_link,to_link,stage,lane_group", "1,3,1,a", "1,2,,a")
    fault(("turns", 2, "stage"), "link 1 to link 2 never has green", "lane group a", links=unstaged, turns=shared)


def test_the_saturation_flow_of_lane_groups():
    model = build(turns=table("from_link,to_link,lane_group,lanes", "1,2,a,2", "1,3,b,"))
    assert model.turns["sat_flow"].fillna(0).tolist() == [3600, 0]
    assert noted(model, "no sat_flow or lanes for 1 lane group (on link 1)")


def test_conflicts():
    model = build(nodes=signal(control="priority"), conflicts=table(f"{CONFLICT},weight", "2,4,1,3,0.5", "2,4,3,,"))
    columns = ["node_id", "from_row", "to_row", "other_from_row", "other_to_row", "weight"]
    assert model.conflicts[columns].to_numpy().tolist() == [[5, 2, 7, 0, 5, 0.5], [5, 2, 7, 4, -1, 1]]


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("2,4,2,", "other_from_link", "its own approach"),
        ("2,4,9,", "other_from_link", "link 9 is not in"),
        ("2,4,3,1", "other_to_link", "link 1 does not leave node 5"),
    ],
)
def test_conflicts_that_make_no_sense(row, column, words):
    fault(("conflicts", 1, column), words, links=links(direction=[1, 0, 0, 0]), conflicts=table(CONFLICT, row))
