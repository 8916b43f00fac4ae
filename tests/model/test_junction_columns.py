"""All-way stops, turns on red, channels, shared lanes and peak-hour factors, as input."""

import pandas as pd
import pytest

import combsig

NODES = pd.DataFrame({"node_id": [1, 2, 3, 4], "control": ["", "", "Allway_Stop", ""]})
LINKS = pd.DataFrame({"link_id": ["in", "ahead", "right"], "from_node": [1, 2, 2], "to_node": [2, 3, 4]}).assign(
    fftime=1, lanes=2, stage=["1", "", ""], peak_hour_factor=[0.9, None, None]
)


def model(**right):
    turns = [{"to_link": "ahead", "lane_group": "T", "lanes": 1}, {"to_link": "right", **right}]
    return combsig.Model(LINKS, NODES, turns=pd.DataFrame(turns).assign(from_link="in"))


@pytest.mark.parametrize("right", [{"lanes": 1, "shared_with": "T", "on_red": True}, {"channel": "yield"}])
def test_the_columns_are_stored_and_read_back(right, tmp_path):
    given = model(**right, peak_hour_factor=0.8)
    combsig.write_model(given, tmp_path / "m")
    read = combsig.read_model(tmp_path / "m")
    assert read.turns.iloc[1][[*right, "peak_hour_factor"]].tolist() == [*right.values(), 0.8]
    assert read.turns["stage"].tolist() == given.turns["stage"].tolist()
    assert (read.links["peak_hour_factor"][0], read.nodes["control"][2]) == (0.9, "all_way_stop")


def test_a_channel_overrules_stage_and_lane_group_and_says_so():
    given = model(channel="free", stage="1", lane_group="T")
    assert given.turns.iloc[1][["stage", "lane_group"]].tolist() == ["", ""]
    assert any("a channel takes 1 turn" in note for note in given.notes)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ({"lanes": 1, "shared_with": "X"}, "link in has no lane group X"),
        ({"lane_group": "T", "shared_with": "T"}, "its own lane group"),
        ({"shared_with": "T"}, "no lanes of its own"),
        ({"peak_hour_factor": 92}, "from 0.25 to 1"),
    ],
)
def test_slips_are_refused(right, message):
    with pytest.raises(combsig.InputError, match=message):
        model(**right)
