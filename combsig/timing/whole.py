"""The last step of a search: a plan in whole seconds, as it will be sent, rated at its own equilibrium."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from combsig.network.layout import Network
from combsig.simulation.runs import as_sent
from combsig.timing.plans import PlanArrays
from combsig.timing.search import PlanSearch, RatedPlan

STEPS_BACK = (1, 2, 3, 5, 8, 13, 21, 34)  # among the plans that were once the best


class WholePlan(NamedTuple):
    rated: RatedPlan
    source: PlanArrays  # the plan that was rounded


def in_whole_seconds(network: Network, plan: PlanArrays) -> PlanArrays:
    """The plan as the report and the exports round it."""
    at = network.signals.stage_at
    cycles = plan.cycles[network.junctions.stages["signal"][at]]
    whole = as_sent(network, network.model.stages.assign(green_s=plan.greens[at], cycle_s=cycles))
    return PlanArrays(whole.greens, whole.cycles)


def whole_plans(search: PlanSearch) -> Iterator[WholePlan]:
    """Ever better choices, from the best plan rounded to one that is still quick enough and no worse than today's.

    The best plan often lies just under the ceiling, and rounding may lift it over. If it does so to them all, the last
    choice is the quickest.
    """
    today, chosen, seen = search.today, None, set[bytes]()
    for source, near in _candidates(search):
        plan = in_whole_seconds(search.problem.network, source)
        if (key := plan.greens.tobytes()) in seen:
            continue
        seen.add(key)
        if np.allclose(plan.greens, near.plan.greens, rtol=0, atol=1e-9):
            rated = near._replace(plan=plan)
        else:
            rated = search.settle(plan, search.routes_of(near.state), timed=False)
        gains = rated.rating <= today.rating or today.total_time > search.ceiling or source is today.plan
        if search.trusted(rated) and rated.total_time <= search.ceiling and gains:
            yield WholePlan(rated, source)
            return
        if (rank := (not search.trusted(rated), rated.total_time)) < (chosen or (True, np.inf)):
            chosen = rank
            yield WholePlan(rated, source)


def _candidates(search: PlanSearch) -> Iterator[tuple[PlanArrays, RatedPlan]]:
    """Each plan, with a rated one whose routes it may start from."""
    yield search.best.plan, search.best
    yield from ((search.trail[-1 - back], search.best) for back in STEPS_BACK if back < len(search.trail))
    for rated in (search.quickest, *sorted(search.rivals, key=lambda rival: rival.total_time)):
        yield rated.plan, rated
