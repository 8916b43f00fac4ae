"""Levels of service and queues, as the Highway Capacity Manual (7th edition) gives them."""

import numpy as np
import pytest
from pytest import approx

from combsig.junctions import performance

CYCLE, QUARTER_HOUR = 101.8, 900.0


@pytest.mark.parametrize(("signalled", "limits"), [(True, [10, 20, 35, 55, 80]), (False, [10, 15, 25, 35, 50])])
def test_a_level_of_service_includes_its_upper_limit(signalled, limits):
    assert "".join(performance.level_of_service(np.array(limits), signalled)) == "ABCDE"
    assert "".join(performance.level_of_service(np.array(limits) + 0.01, signalled)) == "BCDEF"


def test_published_queues():
    assert performance.signal_queue(337, 1643 * 30 / CYCLE, 30, CYCLE, 3.6) == approx(7.6, abs=0.1)
    assert performance.signal_queue(870, 1683 * 50 / CYCLE, 50, CYCLE, 46.0) == approx(28.9, abs=0.1)
    assert performance.give_way_queue(160, 521, QUARTER_HOUR) == approx(1.3, abs=0.1)
    assert performance.give_way_queue(420, 597, QUARTER_HOUR) == approx(5.7, abs=0.1)
