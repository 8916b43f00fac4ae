"""A solution laid out and priced again, so that new questions can be put to it."""

from dataclasses import replace

import numpy as np

from combsig.model.results import Solution
from combsig.solver.options import Options
from combsig.solver.problem import Problem, State
from combsig.solver.solve import set_up
from combsig.solver.start import warm_start


def price(solution: Solution) -> tuple[Problem, State]:
    """The solution's problem with its greens held, and its flows as a state. The prices stand at those flows."""
    stored = Options.from_settings({}, **solution.summary["options"])
    problem = set_up(solution.model, replace(stored, policy="fixed", cycles="keep", threads=None))
    junctions, at = problem.costs.junctions, problem.network.signals.stage_at
    junctions.stages["green"][at] = solution.stages["green_s"].to_numpy(np.float64)
    junctions.signals["cycle"][junctions.stages["signal"][at]] = solution.stages["cycle_s"].to_numpy(np.float64)
    return problem, warm_start(problem, solution)
