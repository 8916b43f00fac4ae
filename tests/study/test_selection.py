import pandas as pd
import pytest

import combsig


@pytest.fixture(scope="module")
def town():
    return combsig.solve(combsig.read_example("town"))


def test_the_trips_add_up_to_the_links_flow(town):
    for link in town.links.sample(8, random_state=0).itertuples():
        one_way, both = (combsig.select_link(town, link.link_id, from_node=end) for end in (link.from_node, None))
        assert one_way.demand["trips"].sum() == pytest.approx(link.flow)
        assert one_way.links["flow"][link.Index] == pytest.approx(link.flow)
        assert both.demand["trips"].sum() == pytest.approx(
            town.links["flow"][town.links["link_id"] == link.link_id].sum()
        )
        assert (both.links["flow"] <= town.links["flow"] + 1e-9).all()


def test_a_trip_that_doubles_back_counts_each_time():
    links = pd.DataFrame(
        {"link_id": ["in", "spur", "out"], "from_node": [1, 2, 2], "to_node": [2, 3, 4], "direction": [1, 0, 1]}
    ).assign(fftime=1, capacity=1000)
    demand = pd.DataFrame({"origin": [1], "destination": [4], "trips": [100]})
    ban = pd.DataFrame({"from_link": ["in"], "to_link": ["out"], "banned": [1]})
    result = combsig.solve(combsig.Model(links, pd.DataFrame({"node_id": [1, 2, 3, 4]}), demand, turns=ban))
    found = combsig.select_link(result, "spur")
    assert found.demand["trips"].tolist() == [200]
    assert found.links["flow"].tolist() == [100] * 4


def test_a_wrong_link_or_direction_is_explained(town):
    with pytest.raises(combsig.InputError, match="no link 999"):
        combsig.select_link(town, 999)
    with pytest.raises(combsig.InputError, match="It leaves node 5 or 13"):
        combsig.select_link(town, 15, from_node=4)
