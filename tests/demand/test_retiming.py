"""Guessed signals that are close together, and the last check of a matrix."""

import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.demand.gravity import Gravity
from combsig.demand.proving import proved, without_long_waits
from combsig.demand.retiming import retimed
from combsig.demand.trials import Trials
from tests.formats.osm.sketch import SIGNAL, Sketch


def street(folder, apart):
    """A one-way street at 10 m/s, which two others cross at signals. The first crossing is the busier."""
    sketch = Sketch(folder)
    ends = [(-300, 0), (apart + 300, 0)]
    sketch.way(ends[0], (0, 0), (apart, 0), ends[1], oneway="yes", maxspeed=36, highway="primary")
    for x in (0, apart):
        sketch.way((x, -300), (x, 0), (x, 300), oneway="yes", highway="primary", name=str(x))
        sketch.node((x, 0), **SIGNAL)
        ends += [(x, -300), (x, 300)]
    trips = np.zeros((6, 6))
    trips[[0, 2, 4], [1, 3, 5]] = 700, 700, 450
    return sketch.read(), pd.Series([sketch.node(end) for end in ends]), trips


def plans(model, zones, trips):
    trials = Trials(Gravity(model, zones, decay=0, power=0), trips)
    trials.assign(trips)
    return retimed(model, trials.problem, trials.state).replace()


def test_close_signals_share_a_cycle_and_the_second_is_green_when_the_first_ones_traffic_comes(tmp_path):
    model = plans(*street(tmp_path, 150))
    assert not any("guessed_offset_s" in note for note in model.notes)
    stages = model.stages
    (cycle,) = set(stages["cycle_s"])
    splits = stages["green_s"] + stages["lost_time"]
    stages["opens"] = stages["offset_s"] + splits.groupby(stages["node_id"]).cumsum() - splits
    first, second = stages[stages["stage"] == "2"].itertuples()
    early = (first.opens + 15 - second.opens + 2) % cycle - 2
    assert early <= second.green_s - first.green_s + 2


def test_far_signals_keep_their_own_cycles_and_have_no_offsets(tmp_path):
    stages = plans(*street(tmp_path, 700)).stages
    assert stages["cycle_s"].nunique() == 2
    assert stages["offset_s"].isna().all()


def test_an_offset_that_was_given_stays_and_our_own_is_set_again(tmp_path):
    model, zones, trips = street(tmp_path, 150)
    ours = plans(model, zones, trips)
    assert plans(ours, zones, trips * 0.01).stages["offset_s"].isna().all()
    assert set(plans(ours.replace(stages=ours.stages.assign(offset_s=7)), zones, trips).stages["offset_s"]) == {7}


def test_the_last_check_eases_only_the_trips_that_wait_for_minutes(tmp_path):
    model, zones, trips = street(tmp_path, 700)
    trips[2, 3] = 1100  # its 41 s of 90 s serve 820
    gravity = Gravity(model, zones, decay=0, power=0)
    kept, notes = proved(model, gravity, trips, lambda _: None)
    assert combsig.solve(model.replace(demand=gravity.demand(kept)), policy="fixed").turns["delay_s"].max() < 300
    assert (kept[0, 1], kept[4, 5]) == (700, 450)
    assert "a last check took out" in notes[0]


def test_a_city_that_is_too_large_to_simulate_is_checked_under_its_own_plan_and_told_what_was_not(tmp_path):
    model, zones, trips = street(tmp_path, 700)
    trips[[0, 2], [1, 3]] = 300, 1100  # greens that followed this traffic would serve it
    gravity = Gravity(model, zones, decay=0, power=0)
    kept, notes = without_long_waits(model, Trials(gravity, trips), trips, lambda _: None)
    assert combsig.solve(model.replace(demand=gravity.demand(kept)), policy="fixed").turns["delay_s"].max() < 300
    assert (kept[0, 1], kept[4, 5]) == (300, 450)
    assert "too large to be checked for gridlock" in notes[-1]


def test_the_last_check_eases_a_ring_that_locks(tmp_path):
    """Round a small one-way block, each entry's traffic passes the next two corners, and nobody gives way."""
    sketch, corners = Sketch(tmp_path), [(-25, -25), (25, -25), (25, 25), (-25, 25)]
    for corner, onward in zip(corners, corners[1:] + corners[:1], strict=True):
        sketch.way(corner, onward, oneway="yes", name=str(corner))
        sketch.way((8 * corner[0], 8 * corner[1]), corner, name=f"to {corner}")
    model, zones = sketch.read(), pd.Series([sketch.node((8 * x, 8 * y)) for x, y in corners])
    gravity, trips = Gravity(model, zones, decay=0, power=0), 650 * np.roll(np.eye(4), 3, axis=1)

    def locks(matrix):
        return combsig.simulate(combsig.solve(model.replace(demand=gravity.demand(matrix))), runs=2).summary["gridlock"]

    kept, _ = proved(model, gravity, trips, lambda _: None)
    assert locks(trips)
    assert not locks(kept)
    assert kept.sum() == pytest.approx(0.7 * trips.sum(), rel=0.4)
