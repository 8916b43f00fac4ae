"""The search among equilibria."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import combsig
from combsig.equilibria import search
from combsig.equilibria.settling import equilibrium_at
from combsig.kernels import running_clock
from combsig.options import solve_options
from combsig.results.run_notes import search_outcome
from combsig.solver.solve import set_up
from combsig.solver.start import cold_start
from combsig.workers import Workers

COURSE = ["kind", "node_id", "total_time_h", "accepted"]


@pytest.fixture(scope="module")
def even(paper):
    return paper.replace(demand=paper.demand.assign(trips=[800, 800]))


def test_it_leaves_the_papers_even_split_for_the_quicker_lopsided_one(even):
    found = combsig.solve(even, search=True, gap=1e-8)
    assert found.summary["search"]["start_time_h"] == approx(58.9, abs=0.05)
    assert found.summary["total_time_h"] < 55.5 and found.summary["search"]["gain_h"] > 3.4
    assert combsig.solve(even, start_from=found, gap=1e-8).summary["iterations"] == 0


def test_from_a_one_sided_start_it_finds_the_even_split_where_that_is_quicker(paper):
    model = paper.replace(demand=paper.demand.assign(trips=[800, 1400]))
    shared, lopsided = (combsig.solve(model, start=start).summary["total_time_h"] for start in ("shared", "one-sided"))
    assert combsig.solve(model, start="one-sided", search=True).summary["total_time_h"] <= shared + 0.01 < lopsided


def test_what_it_returns_passes_the_independent_checker(outside, tmp_path):
    model, checker = outside / "cases/anaheim", outside / "tools/check_equilibrium.py"
    found = combsig.solve(model, search=True, time_limit=1.5)
    out = found.write(tmp_path / "out", maps=False)
    assert subprocess.run([sys.executable, checker, model, out], capture_output=True).returncode == 0


def test_a_seed_repeats_it_on_any_number_of_cores_and_only_annealing_climbs(town, monkeypatch):
    monkeypatch.setattr("combsig.equilibria.sharing.THREADS_GAIN_FROM", 0)
    monkeypatch.setattr(search, "MAX_FRUITLESS", 1)

    def moves(**options):
        return combsig.solve(town, search=True, paths="compiled", **options).extras["search"]

    annealed, downhill = moves(threads=1), moves(threads=1, annealing=False)
    assert annealed[COURSE].equals(moves(threads=3)[COURSE])
    assert not annealed[COURSE].equals(moves(threads=1, seed=1)[COURSE])

    def climbs(table):
        taken = (table["accepted"] == 1) & (table["kind"] == "district")
        return (table["total_time_h"] - table["current_time_h"].shift())[taken].max()

    assert climbs(annealed) > 0 >= climbs(downhill)


def test_ctrl_c_keeps_the_best_so_far(even, monkeypatch):
    def press(text):
        if text.startswith("move 6"):
            raise KeyboardInterrupt

    monkeypatch.setattr(search, "PROGRESS_EVERY_S", 0)
    monkeypatch.setattr("combsig.equilibria.sharing.THREADS_GAIN_FROM", 0)
    found = combsig.solve(even, search=True, paths="compiled", threads=2, progress=press)
    assert (found.summary["search"]["stopped"], found.summary["search"]["moves"]) == ("interrupted", 6)
    assert found.summary["converged"]
    assert found.summary["total_time_h"] == approx(found.extras["search"]["best_time_h"].iloc[-1])
    assert "interrupted" in found.summary["warnings"][-1]


def test_a_total_that_only_the_gap_flatters_does_not_win(town):
    """At a loose gap, a state may look quick on its way to a slow equilibrium."""
    problem = set_up(town, solve_options())
    first = equilibrium_at(problem, cold_start(problem, "shared", np.random.default_rng(0)), None)._replace(
        converged=True, hours=100.0
    )
    with running_clock() as clock:
        chain = search._Search(problem, first, Workers(1), clock, 1, None)
    for looks, rests in [(80, 99), (95, 95), (70, 97)]:
        chain._judge(search.Trial(first._replace(hours=looks), first._replace(hours=rests), 1), 0.0)
    assert (chain.best.hours, chain.gain) == (95, 5)


def test_with_no_time_it_gives_the_plain_run(town, town_result):
    found = combsig.solve(town, search=True, time_limit=0)
    assert found.summary["search"]["stopped"] == "time limit"
    assert found.links["flow"].equals(town_result.links["flow"])


def test_locked_signals_keep_their_greens_and_fixed_ones_leave_nothing_to_search(town):
    locked = combsig.apply_scenario(town, {"change_signal": {"node_id": 4, "locked": True}})
    stages = combsig.solve(locked, search=True, time_limit=1, cycles="each").stages.query("node_id == 4")
    assert stages["green_s"].tolist() == stages["today_green_s"].tolist()
    assert "nothing to search" in combsig.solve(town, search=True, policy="fixed").summary["warnings"][-1]


def test_the_command_charts_the_search(command, even, tmp_path):
    combsig.write_model(even, tmp_path / "model")
    status, printed = command("run", tmp_path / "model", "--search", "-o", tmp_path / "out")
    assert status == 0 and "less time than the first run's 58.9 h" in printed
    assert (tmp_path / "out/search.png").exists()
    assert "What did the search find?" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    status, printed = command("run", tmp_path / "model", "--time-limit", 5, "-o", tmp_path / "out")
    assert status == 2 and "--search" in printed


def test_a_slight_gain_is_not_called_nothing():
    result = combsig.solve(combsig.read_example("paper"), search=True, time_limit=0)
    result.summary["search"].update(gain_h=result.summary["total_time_h"] * 0.0002)
    assert "with under 0.1% less time" in search_outcome(result)
