"""The best signal plan given that drivers reroute, beside today's plan and the local policies."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.junctions.policies import Policy
from combsig.kernels import Clock, running_clock
from combsig.model.model import Model
from combsig.options import PlanSearchOptions, SolveOptions
from combsig.results.result import Result
from combsig.solver.problem import Problem, State
from combsig.solver.solve import Progress, equilibrate, set_up
from combsig.solver.start import cold_start
from combsig.solver.tables import tabulate
from combsig.timing.descent import Descent
from combsig.timing.plans import PlanArrays, adjustable
from combsig.timing.search import SEARCH_GAP, OutOfTime, PlanSearch, RatedPlan
from combsig.wording import counted

POLICIES: tuple[Policy, ...] = ("min-delay", "webster", "p0")
POLICY_ITERATIONS = 60
MAX_FRUITLESS, FRUITFUL = 5, 1e-4  # restarts in a row, and the share that one must gain to count
TIME_FOR_POLICIES, TIME_FOR_TODAYS_CYCLES = 0.25, 0.45  # shares of the time limit


def optimise_plan(
    model: Model, options: SolveOptions, search_options: PlanSearchOptions, progress: Progress | None = None
) -> Result:
    """Search for the plan of the lowest rating. The time limit and Ctrl-C both end with the best plan so far."""
    show = progress or (lambda _: None)
    with running_clock(progress) as clock:
        problem = set_up(model, options | {"method": "sa", "policy": "fixed", "cycles": "keep", "starts": 1})
        if not adjustable(problem.network.junctions).any():
            fix = "Give a signal's approaches their stages, or unlock a signal."
            raise InputError(Fault("the model has no signal whose greens may change", fix))
        show("finding the traffic under today's plan")
        search = PlanSearch(problem, search_options, _todays_traffic(problem, clock), clock, show)
        plans, descents, stopped = {"today": search.today}, 0, "finished"
        try:
            for policy, rated in _local_policies(problem, search, clock, show):
                plans[policy] = rated
            for _ in _descents(search, sorted(plans.values(), key=lambda rated: rated.rating)):
                descents += 1
        except OutOfTime:
            stopped = "time limit"
        except KeyboardInterrupt:
            stopped = "interrupted"
        search.best.plan.put(problem.costs.junctions)
        result = tabulate(problem, search.best.state, search.best.log)
        result.extras["plans"] = _side_by_side(search, plans | {"optimised": search.best})
        outcome = {"stopped": stopped, "plans_tried": search.tried, "descents": descents}
        result.summary["optimisation"] = (
            outcome | {"improved": search.best is not search.today} | _plain(search_options)
        )
        result.summary["warnings"] += _warnings(result)
        result.summary["solve_seconds"] = clock.seconds()
    return result


def _plain(options: PlanSearchOptions) -> dict[str, object]:
    """JSON has no infinity."""
    return {name: None if value == np.inf else value for name, value in options.items()}


def _solve(problem: Problem, clock: Clock, each_iteration: Progress | None = None) -> tuple[State, pd.DataFrame]:
    rng = np.random.default_rng(problem.options["seed"])
    return equilibrate(problem, cold_start(problem, problem.options["start"], rng), rng, clock, each_iteration)


def _todays_traffic(problem: Problem, clock: Clock) -> tuple[State, pd.DataFrame]:
    """To the gap asked for, and then towards the search's own, so that today's plan is judged as the others are."""
    state, log = _solve(problem, clock)
    if not SEARCH_GAP < state.relative_gap <= problem.options["gap"]:
        return state, log
    tight = problem.with_options(gap=SEARCH_GAP, max_iterations=POLICY_ITERATIONS)
    return equilibrate(tight, state, np.random.default_rng(problem.options["seed"]), clock)


def _local_policies(
    problem: Problem, search: PlanSearch, clock: Clock, show: Progress
) -> Iterator[tuple[str, RatedPlan]]:
    """Each policy's plan at today's cycles. Short of time, only the first is found."""
    iterations = min(problem.options["max_iterations"], POLICY_ITERATIONS)
    for policy in POLICIES:
        search.check_time()
        show(f"finding the plan of the {policy} policy")
        local = problem.with_options(policy=policy, max_iterations=iterations)
        state, log = _solve(local, clock, search.check_time)
        local.costs.at(state.load)
        rated = search.rate(PlanArrays.of(local.costs.junctions), state, log)
        search.consider(rated)
        yield policy, rated
        if search.has_used(TIME_FOR_POLICIES):
            return


def _descents(search: PlanSearch, starts: list[RatedPlan]) -> Iterator[RatedPlan]:
    """From the best plan known, then with the cycles free, then again and again from a shaken copy of the best."""
    descent, options = Descent(search), search.options
    if options["cycles"] == "keep":
        yield descent.greens(starts[0])
    else:
        kept = descent.greens(starts[0], until=TIME_FOR_TODAYS_CYCLES)
        yield descent.cycles(kept, options["cycles"], options["min_cycle"], options["max_cycle"])
    fruitless = 0
    for number in range(search.options["restarts"]):
        before = search.best.rating
        yield descent.greens(descent.shaken(search.best, number))
        fruitless = fruitless + 1 if search.best.rating > (1 - FRUITFUL) * before else 0
        if fruitless == MAX_FRUITLESS:
            return


def _side_by_side(search: PlanSearch, plans: dict[str, RatedPlan]) -> pd.DataFrame:
    rows = []
    for name, rated in plans.items():
        search.rating.set_plan(rated.plan)
        figures = {"plan": name, "total_time_h": rated.total_time, "rating_h": rated.rating}
        rows.append(figures | search.rating.overloads(rated.state.load) | {"relative_gap": rated.state.relative_gap})
    return pd.DataFrame(rows)


def _warnings(result: Result) -> list[str]:
    search, best, warnings = result.summary["optimisation"], result.extras["plans"].iloc[-1], []
    if search["stopped"] == "interrupted":
        warnings.append("The search was interrupted. This is the best plan that it had found.")
    elif search["stopped"] == "time limit" and not search["descents"]:
        warnings.append("The search ran out of time while still improving. A longer --time-limit should do better.")
    if search["safeguards"] and best["without_headroom"]:
        groups = counted(best["without_headroom"], "lane group")
        warnings.append(f"Even under this plan, a busy spell would take {groups} at signals over capacity.")
    return warnings
