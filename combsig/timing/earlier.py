"""The plan of earlier results, made to fit the model and the options of a new search."""

import numpy as np

from combsig.model.editing import find_rows
from combsig.network.layout import Network
from combsig.options import PlanSearchOptions
from combsig.results.result import Result
from combsig.timing.plans import PlanArrays, PlanSpace, adjustable, cycle_range

NOTHING_SHARED = "The results to start from share no signal with this model, so they were not used."


def earlier_plan(network: Network, earlier: Result, options: PlanSearchOptions) -> PlanArrays | None:
    """The nearest plan that the search may choose. A signal that `earlier` lacks keeps today's; None if all do."""
    junctions, key = network.junctions, ["node_id", "stage"]
    row = find_rows([network.model.stages[name] for name in key], [earlier.stages[name] for name in key])
    if not (known := row >= 0).any():
        return None
    today, wanted, at = PlanArrays.of(junctions), PlanArrays.of(junctions), network.signals.stage_at[known]
    wanted.greens[at] = earlier.stages["green_s"].to_numpy(np.float64)[row[known]]
    wanted.cycles[junctions.stages["signal"][at]] = earlier.stages["cycle_s"].to_numpy(np.float64)[row[known]]
    cycles, free = today.cycles, adjustable(junctions)
    if options["cycles"] != "keep" and (changed := ~np.isclose(wanted.cycles, cycles) & free).any():
        limits = cycle_range(junctions, options["cycles"], options["min_cycle"], options["max_cycle"])
        if options["cycles"] == "common":
            cycles = np.clip(np.full_like(cycles, np.median(wanted.cycles[free]).round()), *limits)
        else:
            cycles = np.where(changed, np.clip(wanted.cycles.round(), *limits), cycles)
    space = PlanSpace(junctions, today, (cycles, cycles))
    return space.plan(space.point(wanted))
