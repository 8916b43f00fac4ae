import numpy as np
import pytest

import combsig
from combsig.maps import flow_map
from combsig.maps.frame import blank_axes
from tests.maps.looking import X, Y, drawn, part


def test_connectors_are_hidden_unless_asked_for(town_result):
    used = town_result.links[town_result.links["flow"] > 1e-3]
    plain, full = (flow_map(town_result, blank_axes(), labels=False, connectors=flag) for flag in (False, True))
    assert len(part(plain, "bands").shifts) == (used["kind"] != "connector").sum() < len(used)
    assert len(part(full, "bands").shifts) == len(used)


def test_an_extent_is_what_the_map_shows(crossroads):
    result = crossroads()
    ax = flow_map(result, blank_axes(), extent=(X - 100, Y - 100, X + 100, Y + 100))
    assert 200 <= np.ptp(ax.get_xlim()) < 230
    for extent in [(0, 0, 1, 1), (X + 1, Y, X - 1, Y + 1), (X, Y, X + 1), (X, Y, np.nan, Y + 1)]:
        with pytest.raises(combsig.InputError, match="the whole network is 499500,6649500,500500,6650500"):
            flow_map(result, blank_axes(), extent=extent)


def test_options_may_be_numpys_and_labels_may_be_a_switch(crossroads):
    result = crossroads()

    def labelled(labels):
        loose = {"extent": np.array([X - 600, Y - 600, X + 600, Y + 600]), "max_flow": np.int64(900), "connectors": 1}
        return len(drawn(flow_map(result, blank_axes(), labels=labels, **loose), "label"))

    assert labelled(True) == labelled("auto") > 0
    assert labelled(False) == labelled(None) == labelled("none") == 0
    with pytest.raises(combsig.InputError, match="Choose from auto, names"):
        labelled("some")
