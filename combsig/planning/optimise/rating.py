"""What the search minimises: total travel time and, unless they are switched off, the safeguards for the street."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats
from combsig.planning.optimise.options import SearchOptions
from combsig.planning.optimise.plans import Plan
from combsig.planning.optimise.street import count_corrections, peak_factors, storage_m
from combsig.solver.costs import Costs
from combsig.solver.group_figures import GroupFigures, group_figures
from combsig.solver.problem import Problem, State

# A queue varies from cycle to cycle, so the charge sets in before its mean fills the link. It then grows ever more
# slowly, or one link too short for any queue would decide its whole signal's plan.
NEARLY_FULL, ONSET, BLOCKING_S = 0.8, 0.1, 20.0


class Traffic(NamedTuple):
    """Assigned vehicles, and all car equivalents, per hour on each element."""

    vehicles: Floats
    load: Floats

    @classmethod
    def of(cls, problem: Problem, state: State) -> "Traffic":
        return cls(problem.network.element_totals(problem.edge_flows(state.routes, state.flow).sum(axis=0)), state.load)


class Rating:
    """Rates the plan last given to `set_plan`. `today` is the traffic under today's plan."""

    def __init__(self, problem: Problem, options: SearchOptions, today: Traffic) -> None:
        self._network, self._safeguards = problem.network, options.safeguards
        self._costs = Costs(problem.network, replace(problem.options, gamma=None))
        self._storage = options.queue_limit * storage_m(problem.network)
        self._busy = np.maximum(peak_factors(problem.network), 1 + options.headroom)
        self.habit = options.habit if options.safeguards else 0.0
        corrections = count_corrections(problem.network, today.vehicles)
        self._habitual = Traffic(*(np.maximum(part + corrections, 0) for part in today))

    def set_plan(self, plan: Plan) -> None:
        plan.put(self._costs.junctions)

    def time(self, load: Floats) -> Floats:
        """The seconds that a vehicle really spends on each element."""
        return self._costs.at(load).copy()

    def seconds(self, load: Floats) -> Floats:
        """The seconds that it is rated at: the mean of an ordinary and a busy hour, and a charge for long queues."""
        if not self._safeguards:
            return self.time(load)
        ordinary, groups = self._groups(load)
        excess = np.maximum(self._fill(groups) - NEARLY_FULL, 0)
        charge = np.bincount(groups.approach[:-1], BLOCKING_S * np.log1p(excess**2 / (excess + ONSET)), len(load))
        return np.asarray((ordinary + self.time(load * self._busy)) / 2 + charge)

    def by_element(self, traffic: Traffic) -> Floats:
        """The rating in vehicle-seconds per hour, element by element, if those who reroute do so as `traffic` has."""
        rated = (1 - self.habit) * traffic.vehicles * self.seconds(traffic.load)
        if self.habit:
            rated += self.habit * self._habitual.vehicles * self.seconds(self._habitual.load)
        return rated

    def strain(self, load: Floats) -> dict[str, int]:
        """How many lane groups at signals are over capacity, are so in a busy hour, and have too long a queue."""
        ordinary, busy = self._groups(load)[1], self._groups(load * self._busy)[1]
        return {
            "over_capacity": int(((ordinary.saturation > 1) & ordinary.signalled).sum()),
            "without_headroom": int(((busy.saturation > 1) & busy.signalled).sum()),
            "blocking_queues": int((self._fill(ordinary) > 1).sum()),
        }

    def _groups(self, load: Floats) -> tuple[Floats, GroupFigures]:
        time = self.time(load)
        return time, group_figures(self._network, self._costs.junctions, load, time)

    def _fill(self, groups: GroupFigures) -> Floats:
        return np.where(groups.signalled, groups.queue_m / self._storage[groups.approach], 0.0)[:-1]
