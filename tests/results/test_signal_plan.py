import numpy as np

from combsig.results.signal_plan import approach_stages, signal_plans, whole_seconds


def test_rounding_each_green_alone_would_miss_the_cycle():
    assert whole_seconds([25.6, 25.7, 26.7], [4, 4, 4]) == ([25, 26, 27], [4, 4, 4])


def test_whole_seconds_make_the_cycle_and_move_nothing_far():
    random = np.random.default_rng(0)
    for _ in range(500):
        count, cycle = random.integers(1, 9), random.integers(120, 360) / 2
        lost = random.integers(0, 50, count) / 10
        greens = random.dirichlet(np.ones(count)) * (cycle - lost.sum())
        timing = whole_seconds(greens, lost)
        assert timing.cycle == round(cycle)
        assert np.abs([*(timing.greens - greens), *(timing.lost - lost)]).max() <= 1


def test_a_green_on_its_minimum_stays_there():
    assert whole_seconds([7 - 1e-12, 35.5, 35.5], [4, 4, 4]).greens[0] == 7


def test_each_approach_knows_its_stages(crossroads):
    result = crossroads()
    stages = dict(zip(result.links["from_node"], approach_stages(result, signal_plans(result)), strict=True))
    assert stages == {"N": [0], "S": [0], "E": [1], "W": [1], "C": []}
