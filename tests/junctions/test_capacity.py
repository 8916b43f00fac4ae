"""Worked examples of the Highway Capacity Manual (7th edition), to one unit in the last digit."""

import numpy as np
import pytest
from pytest import approx

from combsig.junctions import capacity

CYCLE = 101.8


def test_opposed_turn_of_chapter_31():
    assert capacity.gap_capacity(624.0, 4.5, 2.5) == approx(813, abs=1)
    unblocked = 30 - capacity.clearing_time(287.0, 1398.0, CYCLE - 30)
    assert unblocked == approx(11.4, abs=0.1)
    assert capacity.opposed_capacity(unblocked, 702.0, capacity.SNEAKERS, CYCLE) == approx(149, abs=1)
    assert capacity.turning_sat_flow(1683, "offside") == approx(1603, abs=1)
    assert capacity.turning_sat_flow(1000, "nearside") == approx(847, abs=1)


def test_gap_acceptance_of_chapter_32():
    ranks = np.array([capacity.MAJOR_OFFSIDE, capacity.MINOR_NEARSIDE, capacity.MINOR_OFFSIDE])
    critical, follow_up = capacity.standard_gaps(ranks, np.ones(3), np.ones(3), 0.1)
    assert critical == approx([4.2, 6.3, 6.5])
    assert follow_up == approx([2.29, 3.39, 3.59])
    found = map(capacity.gap_capacity, [280.0, 260.0, 880.0], critical, follow_up)
    assert list(found) == approx([1238, 760, 308], abs=1)
    assert capacity.gap_capacity(0.0, 4.5, 2.5) == approx(1440)


@pytest.mark.parametrize(
    ("lanes", "critical", "follow_up"),
    [(2, [4.1, 6.9, 6.5, 7.5], [2.2, 3.3, 4.0, 3.5]), (3, [5.3, 7.1, 6.5, 6.4], [3.1, 3.9, 4.0, 3.8])],
)
def test_gaps_on_wide_roads(lanes, critical, follow_up):
    found = capacity.standard_gaps(np.arange(1, 5), np.full(4, lanes), np.zeros(4), 0.1)
    assert found[0] == approx(np.add(critical, 0.2))
    assert found[1] == approx(np.add(follow_up, 0.1))


@pytest.mark.parametrize(
    ("circulating", "entry", "ring", "inner", "most"),
    [
        (796, 1, 1, False, 613),
        (764, 2, 1, True, 709),
        (976, 1, 2, False, 619),
        (772, 2, 2, False, 737),
        (772, 2, 2, True, 664),
    ],
)
def test_roundabout_lanes_of_chapter_33(circulating, entry, ring, inner, most):
    assert capacity.roundabout_lane_capacity(*map(float, (circulating, entry, ring)), inner) == approx(most, abs=1)
