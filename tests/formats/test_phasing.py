import random

import numpy as np
import pytest

from combsig.formats._phasing import Phase, Service, stage_plan


def green_of(staging, service):
    """As the model counts it: a movement that runs in consecutive stages keeps the lost time between them."""
    stages = staging.stages
    lit = stages["stage"].isin(staging.green[service].split(";")).to_numpy()
    return stages["green_s"][lit].sum() + stages["lost_time"][lit & np.roll(lit, -1) & (len(stages) > 1)].sum()


def test_rings_that_change_at_different_moments_give_an_overlap_stage():
    phases = {"1": Phase(0, 14, 9, 4), "2": Phase(14, 46, 14, 4), "5": Phase(0, 24, 9, 4), "6": Phase(24, 36, 14, 4)}
    phases["4"] = Phase(60, 30, 14, 4)
    staging = stage_plan(90, phases, [Service((name,)) for name in phases])
    assert staging.stages["phases"].tolist() == ["1+5", "2+5", "2+6", "4"]
    assert staging.stages["green_s"].tolist() == [10, 6, 32, 26]
    assert staging.stages["lost_time"].tolist() == [4, 4, 4, 4]
    assert staging.green[Service(("2",))] == "2;3"


def test_a_protected_then_permitted_turn_gives_way_only_in_the_permitted_stage():
    phases = {"1": Phase(0, 15, 9, 4), "2": Phase(15, 45, 14, 4), "4": Phase(60, 30, 14, 4)}
    left = Service(("1",), ("2",))
    staging = stage_plan(90, phases, [left, Service(("2",)), Service(("4",))])
    assert (staging.green[left], staging.yields[left]) == ("1;2", "2")
    assert green_of(staging, left) == 56


def test_a_phase_for_people_on_foot_is_a_fixed_stage():
    staging = stage_plan(60, {"2": Phase(0, 40, 14, 4), "9": Phase(40, 20, 20, 3)}, [Service(("2",))])
    assert staging.stages[["green_s", "lost_time", "fixed"]].to_numpy().tolist() == [[36, 4, False], [17, 3, True]]


@pytest.mark.parametrize("seed", range(40))
def test_any_two_rings_keep_the_cycle_every_green_and_every_minimum(seed):
    draw = random.Random(seed)
    cycle, offset, phases = draw.randint(600, 1500) / 10, draw.randint(0, 599) / 10, {}
    barrier = round(cycle * draw.uniform(0.4, 0.6), 1)
    for ring in "ab":
        for side, (start, length) in enumerate([(0, barrier), (barrier, cycle - barrier)]):
            first = round(draw.uniform(9, length - 9), 1)
            for place, (begins, split) in enumerate([(start, first), (start + first, length - first)]):
                phases[f"{ring}{side}{place}"] = Phase((offset + begins) % cycle, split, 9, draw.choice([3, 4, 5.5]))
    staging = stage_plan(cycle, phases, [Service((name,)) for name in phases])
    stages = staging.stages
    assert stages["green_s"].sum() + stages["lost_time"].sum() == pytest.approx(cycle)
    for name, phase in phases.items():
        assert green_of(staging, Service((name,))) == pytest.approx(phase.split - phase.lost_time)
    stages["green_s"] = stages["min_green"]
    for name, phase in phases.items():
        assert green_of(staging, Service((name,))) >= phase.min_split - phase.lost_time - 1e-9


def test_a_phase_that_serves_no_traffic_keeps_its_minimum_wherever_it_lies_in_a_stage():
    phases = {"2": Phase(0, 60, 14, 4), "5": Phase(0, 20, 20, 4), "6": Phase(20, 40, 10, 4), "4": Phase(60, 30, 14, 4)}
    stages = stage_plan(90, phases, [Service(("2",)), Service(("4",))]).stages
    assert stages["min_green"].tolist() == [56, 10]  # phase 5 has nothing to spare, and shrinks with stage 1
