import numpy as np
import pandas as pd

from combsig.model.schema import DISPLAY_TIMINGS
from combsig.results.signal_plan import approach_stages, signal_plans, whole_timings


def whole(greens, lost=4.0, **given):
    usual = {"min_green": 0.0, "max_green": np.inf, "fixed": False} | dict.fromkeys(DISPLAY_TIMINGS, np.nan)
    stages = pd.DataFrame({"node_id": 1, "green_s": greens, "lost_time": lost} | usual | given)
    return next(whole_timings(stages.assign(cycle_s=(stages["green_s"] + stages["lost_time"]).sum())))[2]


def test_rounding_each_green_alone_would_miss_the_cycle():
    assert whole([25.6, 25.7, 26.7])[:2] == ([25, 26, 27], [4, 4, 4])


def test_the_example_in_the_manual():
    timing = whole([50.4, 31.6], offset_s=70, amber_s=[3.5, np.nan], all_red_s=[2.5, np.nan])
    assert (timing.displayed, timing.amber, timing.all_red) == ([48, 32], [4, 3], [2, 1])
    assert (timing.offset, timing.starts, timing.assumed) == (70, [0, 54], [(), ("amber_s", "all_red_s")])


def test_any_plan_makes_its_cycle_keeps_its_minimums_and_is_rounded_once():
    random = np.random.default_rng(0)
    for _ in range(150):
        count, cycle = random.integers(1, 9), random.integers(200, 360) / 2
        lost, amber, all_red, least = random.integers(0, 50, (4, count)) / 10
        greens = least + random.dirichlet(np.full(count, 0.5)) * (cycle - lost.sum() - least.sum())
        given = {"amber_s": amber, "all_red_s": all_red, "min_green": least, "offset_s": cycle - 0.1}
        timing = whole(greens, lost, **given)
        assert timing.cycle == np.ceil(cycle) == sum(timing.displayed + timing.amber + timing.all_red)
        assert min(timing.displayed + timing.all_red + timing.greens) >= 0 <= timing.offset < timing.cycle
        assert (timing.splits - lost >= least - 1e-9).all() and (timing.amber >= amber).all()
        assert (np.add(timing.amber, timing.all_red) >= amber + all_red - 1e-9).all()
        assert whole(timing.splits - lost, lost, **given) == timing


def test_limits_and_fixed_stages_hold():
    assert whole([7 - 1e-12, 35.5, 35.5], min_green=7).greens[0] == 7
    assert whole([7.2, 35.4, 35.4], min_green=[7.2, 7, 7]).greens == [8, 35, 35]
    assert whole([7.2, 35.4, 35.4], fixed=[True, False, False]).greens == [8, 35, 35]
    assert whole([30.6, 20.2, 27.2], max_green=[30.6, 99, 99]).greens[0] == 30


def test_the_cycle_grows_only_if_the_minimums_leave_no_choice():
    assert whole([20.3, 19.7], min_green=[20.3, 19.7]).cycle == 49


def test_each_approach_knows_its_stages(crossroads):
    result = crossroads()
    stages = dict(zip(result.links["from_node"], approach_stages(result, signal_plans(result)), strict=True))
    assert stages == {"N": [0], "S": [0], "E": [1], "W": [1], "C": []}
