import numpy as np
import pytest

from combsig.kernels import Clock
from combsig.keywords import completed
from combsig.options import PlanSearchOptions, solve_options
from combsig.solver.solve import equilibrate, set_up
from combsig.solver.start import cold_start
from combsig.timing.gradient import Sensitivity
from combsig.timing.plans import PlanArrays, PlanSpace, cycle_range
from combsig.timing.search import PlanSearch


def searching(model, safeguards, **options):
    problem, rng = set_up(model, solve_options(policy="fixed", gap=1e-13, **options)), np.random.default_rng(0)
    today = equilibrate(problem, cold_start(problem, "shared", rng), rng)
    search = PlanSearch(
        problem,
        completed(PlanSearchOptions, {"safeguards": safeguards, "time_limit": np.inf}),
        today,
        Clock(),
        lambda _: None,
    )
    search.problem = problem
    junctions = problem.network.junctions
    return search, PlanSpace(junctions, search.today.plan, cycle_range(junctions, "each", 50, 130))


@pytest.mark.parametrize(
    ("name", "safeguards", "options"),
    [("two", False, {}), ("two", False, {"gamma": 0.3}), ("town", False, {}), ("town", True, {"delay": "hcm"})],
)
def test_the_gradient_agrees_with_finite_differences(two_signals, town, name, safeguards, options):
    price = 3.0 if safeguards else 0.0

    def merit(rated):
        return rated.rating + price * rated.total_time

    search, space = searching(town if name == "town" else two_signals(), safeguards, **options)
    rng = np.random.default_rng(1)
    point = np.clip(space.point(search.today.plan) + rng.normal(0, 0.02, space.free.shape), 0.05, 0.95)
    here = search.attempt(space.plan(point), search.today.state)
    gradient = Sensitivity(search.problem, search.rating).gradient(space, point, here.state, here.traffic, price) / 3600

    def with_traffic_held(nudged):
        return merit(search.rate(space.plan(nudged), here.state, here.log))

    rerouting_matters = False
    for _ in range(3):
        step = 1e-5 * rng.normal(size=point.shape) * space.free
        above, below = (merit(search.attempt(space.plan(point + sign * step), here.state)) for sign in (1, -1))
        assert (gradient * step).sum() == pytest.approx((above - below) / 2, rel=2e-3)
        held = with_traffic_held(point + step) - with_traffic_held(point - step)
        rerouting_matters |= held != pytest.approx(above - below, rel=0.02)
    assert rerouting_matters


@pytest.mark.parametrize("seed", range(5))
def test_every_point_is_a_plan_within_the_limits_and_back_again(town, seed):
    rng = np.random.default_rng(seed)
    stages = town.stages.assign(max_green=town.stages["green_s"] + rng.uniform(1, 30, len(town.stages)))
    junctions = set_up(town.replace(stages=stages), solve_options()).network.junctions
    space = PlanSpace(junctions, PlanArrays.of(junctions), cycle_range(junctions, "each", 10, 300))
    plan, limits = space.plan(rng.choice([0, 1, 0.3, 0.8], space.free.shape)), junctions.stages
    assert (plan.greens >= limits["min_green"] - 1e-9).all()
    assert (plan.greens <= limits["max_green"] + 1e-9).all()
    assert np.bincount(limits["signal"], plan.greens + limits["lost_time"]) == pytest.approx(plan.cycles)
    assert space.plan(space.point(plan)).greens == pytest.approx(plan.greens)
