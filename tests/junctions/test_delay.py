"""Worked examples of the Highway Capacity Manual (7th edition) and of textbooks, to one unit in the last digit."""

from typing import get_args

import numpy as np
import pytest
from pytest import approx

from combsig.junctions import delay, performance
from combsig.junctions.delay import GIVE_WAY, HCM_SIGNAL, ROUNDABOUT, SIGNAL_FORMULAS, DelayFormula
from combsig.junctions.records import GROUP
from tests import reference
from tests.network.sketches import CROSS, TWO_STAGES, by_link, solved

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


@pytest.mark.parametrize("most", [0.5, 10.0, 800.0])
def test_websters_delay_on_both_sides_of_the_knee(most):
    flows = np.linspace(0, 3 * most, 61)
    found = [delay.webster_delay(flow, most, 0.4, 60.0, 3600.0)[0] for flow in flows]
    assert found == approx(reference.webster(flows, most, 0.4, 60))


@pytest.mark.parametrize("formula", [*range(len(SIGNAL_FORMULAS)), GIVE_WAY, ROUNDABOUT])
def test_delay_rises_at_the_slope_that_it_reports(formula):
    for flow in (1, 200, 590, 610, 5000):
        below, above = (group_delay(formula, flow + nudge, 600, lanes=2)[0] for nudge in (-1e-3, 1e-3))
        assert above > below
        assert group_delay(formula, flow, 600, lanes=2)[1] == approx((above - below) / 2e-3, rel=1e-5)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0, 4.0, 16.83])
def test_congestion_is_finite_from_zero_flow(power):
    assert np.isfinite(delay.congestion(0.0, 1000.0, power)).all()
    assert delay.congestion(1500.0, 1000.0, power) == approx((1.5**power, power * 1.5**power / 1500))


LOCAL_FORMULAS = [name for name in get_args(DelayFormula) if name != "platoon"]  # that has its own verification


@pytest.mark.parametrize("formula", LOCAL_FORMULAS)
def test_each_named_formula_gives_its_own_delay(formula):
    """A new formula needs its plain twin, under the same name, in tests/reference.py."""
    result = solved(CROSS, {"WE": 700}, links={"stage": TWO_STAGES}, options={"policy": "fixed", "delay": formula})
    expected = {name: getattr(reference, name)(700, 820, 41 / 90, 90) for name in LOCAL_FORMULAS}
    assert [name for name, seconds in expected.items() if by_link(result, "delay_s")["WC"] == approx(seconds)] == [
        formula
    ]
