"""Worked examples of the Highway Capacity Manual (7th edition) and of textbooks, to one unit in the last digit."""

import numpy as np
import pytest
from pytest import approx

from combsig.junctions import capacity, delay, performance
from combsig.junctions.policies import share_green, webster_cycle
from combsig.junctions.records import GIVE_WAY, GROUP, HCM_SIGNAL, ROUNDABOUT, STAGE, WEBSTER_SIGNAL
from tests import reference

CYCLE, QUARTER_HOUR = 101.8, 900.0


def group_delay(formula, flow, most, *, lanes=1, randomness=1, green=30.0):
    group = np.zeros(1, GROUP)
    for name, value in {"formula": formula, "lanes": lanes, "randomness": randomness}.items():
        group[name] = value
    group["cycle"], group["period"] = CYCLE, QUARTER_HOUR
    return delay.group_delay(group[0], float(flow), float(most), green)


@pytest.mark.parametrize(
    ("flow", "sat_flow", "green", "k", "most", "d1", "d2", "level"),
    [(870.0, 1683, 50, 0.5, 827, 25.9, 46.0, "F"), (239.0, 1643, 30, 0.04, 484, 29.6, 0.3, "C")],
)
def test_signal_delay_of_chapter_31(flow, sat_flow, green, k, most, d1, d2, level):
    c = sat_flow * green / CYCLE
    assert c == approx(most, abs=1)
    assert delay.uniform_delay(flow, c, green / CYCLE, CYCLE)[0] == approx(d1, abs=0.1)
    assert delay.overflow_delay(flow, c, QUARTER_HOUR, k)[0] == approx(d2, abs=0.1)
    total = group_delay(HCM_SIGNAL, flow, c, randomness=k, green=float(green))[0]
    assert total == approx(d1 + d2, abs=0.15)
    assert performance.level_of_service(total, True, flow > c) == level


@pytest.mark.parametrize(("signalled", "limits"), [(True, [10, 20, 35, 55, 80]), (False, [10, 15, 25, 35, 50])])
def test_a_level_of_service_includes_its_upper_limit(signalled, limits):
    assert "".join(performance.level_of_service(np.array(limits), signalled)) == "ABCDE"
    assert "".join(performance.level_of_service(np.array(limits) + 0.01, signalled)) == "BCDEF"


def test_websters_cycle():
    assert webster_cycle(16.0, 500 / 1600 + 300 / 1600) == approx(58)
    assert webster_cycle(12.0, 1000 / 2500 + 900 / 3000) == approx(77, abs=0.5)
    assert webster_cycle(12.0, 1.0) == np.inf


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


@pytest.mark.parametrize("lanes", [1, 2])
@pytest.mark.parametrize(
    ("formula", "flow", "most", "seconds"),
    [
        (GIVE_WAY, 160, 521, 14.9),
        (GIVE_WAY, 160, 1238, 8.3),
        (ROUNDABOUT, 420, 597, 22.6),
        (ROUNDABOUT, 242, 607, 11.8),
    ],
)
def test_delay_without_a_signal_is_that_of_one_lane(formula, flow, most, seconds, lanes):
    assert group_delay(formula, flow * lanes, most * lanes, lanes=lanes)[0] == approx(seconds, abs=0.1)


def test_published_queues():
    assert performance.signal_queue(337, 1643 * 30 / CYCLE, 30, CYCLE, 3.6) == approx(7.6, abs=0.1)
    assert performance.signal_queue(870, 1683 * 50 / CYCLE, 50, CYCLE, 46.0) == approx(28.9, abs=0.1)
    assert performance.give_way_queue(160, 521, QUARTER_HOUR) == approx(1.3, abs=0.1)
    assert performance.give_way_queue(420, 597, QUARTER_HOUR) == approx(5.7, abs=0.1)


@pytest.mark.parametrize("most", [0.5, 10.0, 800.0])
def test_websters_delay_on_both_sides_of_the_knee(most):
    flows = np.linspace(0, 3 * most, 61)
    found = [delay.webster_delay(flow, most, 0.4, 60.0, 3600.0)[0] for flow in flows]
    assert found == approx(reference.webster(flows, most, 0.4, 60))


@pytest.mark.parametrize("formula", [WEBSTER_SIGNAL, HCM_SIGNAL, GIVE_WAY, ROUNDABOUT])
def test_delay_rises_at_the_slope_that_it_reports(formula):
    for flow in (1, 200, 590, 610, 5000):
        below, above = (group_delay(formula, flow + nudge, 600, lanes=2)[0] for nudge in (-1e-3, 1e-3))
        assert above > below
        assert group_delay(formula, flow, 600, lanes=2)[1] == approx((above - below) / 2e-3, rel=1e-5)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0, 4.0, 16.83])
def test_congestion_is_finite_from_zero_flow(power):
    assert np.isfinite(delay.congestion(0.0, 1000.0, power)).all()
    assert delay.congestion(1500.0, 1000.0, power) == approx((1.5**power, power * 1.5**power / 1500))


def test_greens_are_clipped_multiples_of_the_ratios():
    rng = np.random.default_rng(0)
    for _ in range(300):
        stages = np.zeros(rng.integers(1, 7), STAGE)
        low = stages["min_green"] = rng.uniform(0, 12, len(stages))
        high = stages["max_green"] = low + rng.choice([0, 5, 30, 200], len(stages))
        stages["lost_time"] = 4
        ratios = np.maximum(rng.uniform(-0.1, 0.5, len(stages)), 1e-12)
        available = rng.uniform(low.sum(), high.sum())
        share_green(stages, available + 4 * len(stages), ratios)
        knots = np.sort(np.r_[low / ratios, high / ratios])
        scale = np.interp(available, np.clip(np.outer(knots, ratios), low, high).sum(axis=1), knots)
        assert stages["green"] == approx(np.clip(scale * ratios, low, high), abs=1e-6)
