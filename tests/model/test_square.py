import numpy as np
import pandas as pd
import pytest

import combsig

LINKS = pd.DataFrame({"from_node": [1], "to_node": [2], "direction": 0, "fftime": 2.0, "capacity": 900})
NODES = pd.DataFrame({"node_id": [1, 2]})
LONG = pd.DataFrame({"origin": [1, 2], "destination": [2, 1], "trips": [700, 30]})
SQUARE = pd.DataFrame([[0, 700], [30, 0]], index=[1, 2], columns=[1, 2])
FRAMES = {
    "labelled": SQUARE,
    "in another order, with text for headings": SQUARE.iloc[::-1].rename(columns=str),
    "with empty cells": SQUARE.astype("Int64").mask(SQUARE == 0),
    "as read_csv gives it": SQUARE.rename(columns=str).rename_axis("Unnamed: 0").reset_index(),
    "pivoted, with totals": LONG.pivot_table("trips", "origin", "destination", "sum", margins=True),
    "pivoted the other way": LONG.pivot_table("trips", "destination", "origin"),
}


@pytest.mark.parametrize("way", FRAMES)
def test_a_square_frame_is_the_same_demand(way):
    before = FRAMES[way].copy()
    for model in (combsig.Model(LINKS, NODES, FRAMES[way]), combsig.Model(LINKS, NODES).replace(demand=FRAMES[way])):
        assert sorted(model.demand[list(LONG)].to_numpy().tolist()) == LONG.to_numpy().tolist()
    assert FRAMES[way].equals(before)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(np.array([[0, 0, 0], [0, 0, 5], [0, 5, 0]])), "row numbers"),
        (SQUARE.reset_index(drop=True), "row numbers"),
        (SQUARE.rename(index={2: 9}), "row 2.*zone 9 is not in"),
        (SQUARE.replace(30, -30), "row 2.*-30"),
        (LONG.rename(columns={"trips": "n", "origin": "o"}), "origin"),
    ],
)
def test_a_frame_that_is_not_a_matrix_of_these_zones_is_refused(frame, message):
    with pytest.raises(combsig.InputError, match=message):
        combsig.Model(LINKS, NODES, frame)
