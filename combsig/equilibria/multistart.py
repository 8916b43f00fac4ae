"""Several runs from different starts: the best of them, and how far they disagree."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.equilibria.sharing import as_asked, for_task, shared_problem, thread_gain
from combsig.model.model import Model
from combsig.options import SolveOptions
from combsig.results.findings import UNSETTLED_S
from combsig.results.result import Result
from combsig.solver.problem import Problem
from combsig.solver.restart import restart
from combsig.solver.solve import Progress, set_up, solve
from combsig.wording import counted, some
from combsig.workers import Check, Workers

_FIGURES = ("converged", "relative_gap", "iterations", "solve_seconds", "total_time_h", "total_cost_h")


def solve_from_starts(
    model: Model,
    options: SolveOptions,
    workers: Workers,
    *,
    start_from: Result | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run from `options["starts"]` starts, and keep the one of least total time among those that converged.

    The first is the run that a single start gives. The others begin at random routes, with the seeds that follow.
    """
    if options["starts"] == 1:
        return restart(model, options, start_from, progress) if start_from else solve(model, options, progress=progress)
    problem, count = set_up(model, options), options["starts"]
    shared = [*shared_problem(problem), *([start_from] if start_from else [])]
    work, gain = partial(_from_one_start, problem, start_from), thread_gain(problem)
    rows, greens, flows, best = [], [], [], None
    results = workers.answers(work, range(count), shared, thread_gain=gain, progress=progress)
    for number, result in enumerate(results):
        own = result.summary["options"]
        how = "earlier results" if start_from and not number else own["start"]
        figures = {name: result.summary[name] for name in _FIGURES}
        rows.append({"run": number + 1, "start": how, "seed": own["seed"]} | figures)
        greens.append(result.stages["green_s"].to_numpy())
        flows.append(result.links["flow"].to_numpy())
        if best is None or _rank(result) < _rank(best):
            best, kept = result, number + 1
        if progress:
            progress(f"start {number + 1} of {count}: {figures['total_time_h']:,.1f} h")
    assert best is not None
    runs = pd.DataFrame(rows)
    return _with_spread(best, options, runs.assign(kept=runs["run"] == kept), np.array(greens), np.array(flows))


def prefixed(prefix: str, progress: Progress | None) -> Progress | None:
    """Progress that says which of several runs it is about."""
    return (lambda text: progress(f"{prefix}: {text}")) if progress else None


def _from_one_start(shared: Problem, earlier: Result | None, number: int, check: Check) -> Result:
    problem, model, options = for_task(shared, check), shared.network.model, shared.options
    told = prefixed(f"start {number + 1} of {options['starts']}", check)
    if number:
        problem = problem.with_options(start="random", seed=options["seed"] + number)
    elif earlier:
        return as_asked(restart(model, problem.options, earlier, told), options)
    return as_asked(solve(model, problem.options, progress=told, laid_out=problem), options)


def _rank(result: Result) -> tuple[bool, float]:
    summary = result.summary
    return (False, summary["total_time_h"]) if summary["converged"] else (True, summary["relative_gap"])


def _with_spread(best: Result, options: SolveOptions, runs: pd.DataFrame, greens: Floats, flows: Floats) -> Result:
    # A run that did not converge says nothing about where the equilibria lie.
    counts = (runs["converged"] | runs["kept"]).to_numpy()
    green_spread = _spread(best.stages[["node_id", "stage", "green_s"]], greens[counts], "green_s", "spread_s")
    flow_spread = _spread(best.links[["link_id", "from_node", "to_node", "flow"]], flows[counts], "flow", "spread")
    warnings = list(best.summary["warnings"])
    if not counts.all():
        warnings.append(
            f"{(~counts).sum()} of the {len(runs)} starts did not converge, and are left out of the spread."
        )
    widest = green_spread.sort_values("spread_s", ascending=False, kind="stable")
    if len(unsettled := widest["node_id"][widest["spread_s"] > UNSETTLED_S].unique()):
        warnings.append(
            f"The greens depend on the start, by more than {UNSETTLED_S:g} s, at {counted(len(unsettled), 'signal')} "
            f"({some(unsettled)}): see green_spread.csv."
        )
    summary = best.summary | {
        "options": best.summary["options"] | {"start": options["start"], "seed": int(options["seed"])},
        "solve_seconds": float(runs["solve_seconds"].sum()),
        "warnings": warnings,
    }
    extras = {"starts": runs, "green_spread": green_spread, "flow_spread": flow_spread}
    return replace(best, summary=summary, extras=best.extras | extras)


def _spread(table: pd.DataFrame, values: Floats, name: str, spread: str) -> pd.DataFrame:
    least, most = values.min(axis=0), values.max(axis=0)
    return pd.DataFrame(table).assign(**{f"least_{name}": least, f"most_{name}": most, spread: most - least})
