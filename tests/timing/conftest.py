import pandas as pd
import pytest

import combsig


@pytest.fixture(scope="session")
def two_signals():
    """Trips from A to B choose between two signals, each of which also serves a cross street."""

    def make(*, cross=(600, 250), length=400, **signal):
        rows = [("A", "S1", 1.0, 1), ("A", "S2", 1.3, 1), ("S1", "B", 1, None), ("S2", "B", 1, None)]
        rows += [("C", "S1", 1, 2), ("D", "S2", 1, 2), ("S1", "E", 1, None), ("S2", "F", 1, None), ("Z", "C", 1, None)]
        rows += [("Y", "C", 1, None)]
        links = pd.DataFrame(rows, columns=["from_node", "to_node", "fftime", "stage"])
        links = links.assign(capacity=1500, sat_flow=1800, length=[400] * 4 + [length] + [400] * 5)
        nodes = pd.DataFrame({"node_id": ["S1", "S2", *"ABCDEFYZ"]})
        nodes = nodes.assign(**{name: pd.Series(values) for name, values in ({"cycle": [60, 60]} | signal).items()})
        demand = pd.DataFrame({"origin": [*"ACD"], "destination": [*"BEF"], "trips": [1300, *cross]})
        return combsig.Model(links, nodes, demand)

    return make
