import pandas as pd
import pytest

import combsig


@pytest.fixture(scope="module")
def lopsided():
    """The paper's example at 800 and 800, which has an equilibrium better than its symmetric one."""
    model = combsig.read_example("paper")
    return model.replace(demand=model.demand.assign(trips=800.0))


def test_the_best_start_is_kept_and_the_unsettled_signals_are_named(lopsided, tmp_path):
    single, best = combsig.solve(lopsided), combsig.solve(lopsided, starts=8)
    runs, spread = best.extras["starts"], best.extras["green_spread"]
    assert runs["total_time_h"][0] == single.summary["total_time_h"] == pytest.approx(58.9, abs=0.05)
    assert best.summary["total_time_h"] == runs["total_time_h"][runs["kept"]].item() == runs["total_time_h"].min() < 56
    assert spread["spread_s"].min() > 10
    assert "at 2 signals" in best.summary["warnings"][-1]
    assert (best.summary["options"]["starts"], best.summary["options"]["seed"]) == (8, 0)
    pd.testing.assert_frame_equal(combsig.read_results(best.write(tmp_path / "out", maps=False)).extras["starts"], runs)


def test_a_start_that_did_not_converge_is_neither_kept_nor_counted(lopsided):
    best = combsig.solve(lopsided.replace(demand=lopsided.demand.assign(trips=2600.0)), starts=3, max_iterations=0)
    assert best.extras["starts"]["converged"].tolist() == best.extras["starts"]["kept"].tolist() == [True, False, False]
    assert not best.extras["green_spread"]["spread_s"].any()
    assert "2 of the 3 starts did not converge" in " ".join(best.summary["warnings"])


def test_a_scenario_starts_from_the_best_of_its_bases_starts(lopsided):
    base = combsig.solve(lopsided, starts=8)
    assert combsig.solve(lopsided, scenario={}, starts=8).links["flow"].tolist() == base.links["flow"].tolist()
    with pytest.raises(combsig.InputError, match="one start"):
        combsig.solve(lopsided, scenario={}, starts=8, start_from=base)
