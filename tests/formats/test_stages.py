import numpy as np
import pytest

from combsig.formats._stages import arrival_heading, infer_stages, turn_angle


@pytest.mark.parametrize(
    ("headings", "stages"),
    [
        ([0, 90, 180, 270], [1, 2, 1, 2]),
        ([90, 270, 0], [2, 2, 1]),  # a T
        ([10, 130, 250], [1, 2, 3]),  # a Y: nobody faces anybody
        ([0, 45, 90, 180, 270], [1, 2, 3, 1, 3]),  # a fifth arm runs alone
        ([0, 20, 90, 180, 270], [1, 1, 2, 1, 2]),  # a slip lane runs with its road
        ([0, 20], [1, 2]),  # a signalled merge
        ([0, 180], [1, 1]),
        ([], []),
    ],
)
def test_stages_follow_the_arms(headings, stages):
    assert infer_stages(headings) == stages


def test_the_order_of_approaches_does_not_matter():
    rng = np.random.default_rng(0)
    for _ in range(200):
        headings = rng.uniform(0, 360, rng.integers(1, 7))
        order = rng.permutation(len(headings))
        assert infer_stages(headings[order]) == [infer_stages(headings)[i] for i in order]


def test_a_kink_at_the_stop_line_barely_moves_the_heading():
    assert arrival_heading([(-100, 0), (0, 0), (0, 1)]) == pytest.approx(90, abs=3)
    assert turn_angle(350, 80) == 90
