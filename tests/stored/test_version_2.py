"""Format version 2 added offsets, ambers, all-reds and bays."""

from pathlib import Path

import pytest

import combsig
from combsig.results.signal_plan import signal_plans

STORED = Path(__file__).parent / "2"


@pytest.mark.parametrize("folder", ["model", "results/model"])
def test_the_model_opens_whole(folder):
    model = combsig.read_model(STORED / folder)
    shown = model.stages[["offset_s", "amber_s", "all_red_s"]].fillna(-1)
    assert shown.to_numpy().tolist() == [[12, 3.5, 2], [12, -1, -1]]
    assert model.turns["bay_length"].fillna(-1).tolist() == [35, -1, -1]


def test_the_results_give_their_plan():
    timing = signal_plans(combsig.read_results(STORED / "results"))[5].new
    assert (timing.offset, timing.displayed, timing.amber, timing.all_red) == (12, [43, 26], [4, 3], [2, 2])
