"""What the search minimises: total travel time and, unless they are switched off, the safeguards for the street."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats, find
from combsig.network.layout import Network
from combsig.network.streets import turn_keys
from combsig.options import PlanSearchOptions
from combsig.solver.group_figures import GroupFigures, group_figures
from combsig.solver.problem import Costs, Problem, State
from combsig.timing.plans import PlanArrays

MAX_LINKS_BEHIND = 20
HIGHEST_PEAK = 5.0


# A queue varies from cycle to cycle, so the charge sets in before its mean fills the link. It then grows ever more
# slowly, or one link too short for any queue would decide its whole signal's plan.
NEARLY_FULL, ONSET, BLOCKING_S = 0.8, 0.1, 20.0


def storage_m(network: Network) -> Floats:
    """How far back from each link's end a queue can reach before it blocks a junction. Infinite where unknown."""
    streets = network.streets
    road = streets.links("kind") != "connector"
    length = np.where(road, np.nan_to_num(streets.links("length"), nan=np.inf), np.inf)
    ends = pd.DataFrame({"tail": streets.tail, "head": streets.head, "link": np.arange(len(road))})[road]
    pairs = ends.merge(ends, left_on="tail", right_on="head", suffixes=("", "_behind"))
    pairs = pairs[pairs["tail_behind"] != pairs["head"]]
    link, behind = pairs["link"].to_numpy(), pairs["link_behind"].to_numpy()
    signalled = network.signals.at_node[streets.tail] >= 0
    # A queue may run on past a bend or a change of lanes: one road in, one road out, and no signal.
    alone = (np.bincount(link)[link] == 1) & (np.bincount(behind)[behind] == 1) & ~signalled[link]
    length[np.setdiff1d(np.arange(len(road)), link)] = np.inf  # nothing is behind the edge of the model
    storage = length.copy()
    for _ in range(MAX_LINKS_BEHIND):
        storage[link[alone]] = length[link[alone]] + storage[behind[alone]]
    return np.maximum(storage, 1.0)


def peak_factors(network: Network) -> Floats:
    """For each element, the `peak_factor` of its link: its flow in a busy spell over its mean. 1 where not given."""
    stated = np.nan_to_num(network.model.links["peak_factor"].to_numpy(float))[network.streets.link_row]
    return np.asarray(np.clip(stated, 1, HIGHEST_PEAK)[network.element_link])


def count_corrections(network: Network, vehicles: Floats) -> Floats:
    """What must be added to each element's `vehicles` for every turn with a `count` to carry just that."""
    given, turns, streets = network.model.turns, network.turns, network.streets
    count, change = given["count"].to_numpy(float), np.zeros(len(vehicles) + 1)
    ends = (streets.link_at[given[column].to_numpy(np.int64)] for column in ("from_row", "to_row"))
    known = turn_keys(streets, turns["approach"].to_numpy(), turns["exit"].to_numpy())
    turn = find(turn_keys(streets, *ends), known)
    counted = (turn >= 0) & np.isfinite(count)
    # A turn's shortfall is also its lane group's and its approach's. The spare last entry stands for no group.
    element = len(streets.tail) + turn[counted]
    queue = np.append(network.junctions.groups["element"], -1)[turns["group"].to_numpy()[turn[counted]]]
    for affected in (element, queue, network.element_link[element]):
        np.add.at(change, affected, count[counted] - vehicles[element])
    return change[:-1]


class ElementFlows(NamedTuple):
    """Assigned vehicles, and all car equivalents, per hour on each element."""

    vehicles: Floats
    load: Floats

    @classmethod
    def of(cls, problem: Problem, state: State) -> "ElementFlows":
        return cls(problem.vehicles(state), state.load)


class Objective:
    """Rates the plan last given to `set_plan`. `today` is the traffic under today's plan, but for any `counts`."""

    def __init__(self, problem: Problem, options: PlanSearchOptions, today: ElementFlows, *, counts: bool) -> None:
        self._network, self._safeguards = problem.network, options["safeguards"]
        self.costs = Costs(problem.network, problem.options | {"gamma": None})
        self._storage = options["queue_limit"] * storage_m(problem.network)
        self._busy = np.maximum(peak_factors(problem.network), 1 + options["headroom"])
        self.habit = options["habit"] if options["safeguards"] else 0.0
        corrections = count_corrections(problem.network, today.vehicles) if counts else 0.0
        self._habitual = ElementFlows(*(np.maximum(part + corrections, 0) for part in today))

    def set_plan(self, plan: PlanArrays) -> None:
        plan.put(self.costs.junctions)

    def time(self, load: Floats) -> Floats:
        """The seconds that a vehicle really spends on each element."""
        return self.costs.at(load).copy()

    def seconds(self, load: Floats, weight: float, price: float = 0.0) -> Floats:
        """The seconds that it is rated at: the mean of an ordinary and a busy hour, and a charge for long queues.

        They count `weight` times, and its real seconds `price` times more.
        """
        if not self._safeguards:
            return (weight + price) * self.time(load)
        ordinary, groups = self._groups(load)
        excess = np.maximum(self._fill(groups) - NEARLY_FULL, 0)
        charge = np.bincount(groups.approach[:-1], BLOCKING_S * np.log1p(excess**2 / (excess + ONSET)), len(load))
        return np.asarray(weight * ((ordinary + self.time(load * self._busy)) / 2 + charge) + price * ordinary)

    def by_element(self, traffic: ElementFlows, price: float = 0.0) -> Floats:
        """The rating in vehicle-seconds per hour, element by element, if those who reroute do so as `traffic` has."""
        rated = traffic.vehicles * self.seconds(traffic.load, 1 - self.habit, price)
        if self.habit:
            rated += self._habitual.vehicles * self.seconds(self._habitual.load, self.habit)
        return rated

    def strained(self, traffic: ElementFlows) -> Floats:
        """The vehicle-seconds that `traffic` takes at a busy spell's speeds, and that today's routes would take."""
        busy = traffic.vehicles @ self.time(traffic.load * self._busy)
        return np.array([busy, self._habitual.vehicles @ self.time(self._habitual.load)])

    def overloads(self, load: Floats) -> dict[str, int]:
        """How many lane groups at signals are over capacity, are so in a busy hour, and have too long a queue."""
        ordinary, busy = self._groups(load)[1], self._groups(load * self._busy)[1]
        return {
            "over_capacity": int(((ordinary.saturation > 1) & ordinary.signalled).sum()),
            "without_headroom": int(((busy.saturation > 1) & busy.signalled).sum()),
            "blocking_queues": int((self._fill(ordinary) > 1).sum()),
        }

    def _groups(self, load: Floats) -> tuple[Floats, GroupFigures]:
        time = self.time(load)
        return time, group_figures(self._network, self.costs.junctions, load, time)

    def _fill(self, groups: GroupFigures) -> Floats:
        return np.where(groups.signalled, groups.queue_m / self._storage[groups.approach], 0.0)[:-1]
