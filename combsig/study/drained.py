"""Main roads that a policy has drained: it cut their green, so traffic left, so it cut their green again.

The evidence is an experiment. The model's own plan is put back, and the result's traffic takes a few iterations to
answer it. A road counts only if its traffic returns.
"""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.model.frames import column_values
from combsig.model.own_plan import unplanned
from combsig.model.schema import ROAD_CLASSES
from combsig.network.streets import first_by
from combsig.results.result import Result
from combsig.results.run_notes import own_plan_name, responding_policy
from combsig.solver.annealing import anneal_routes
from combsig.solver.problem import Problem, State
from combsig.solver.recall import let_go_if_large, recall
from combsig.solver.restart import price
from combsig.wording import counted, some

GREEN_LEFT = 2 / 3  # of its share of the cycle under the model's own plan, at most
FLOW_LEFT = 1 / 3  # of its flow under that plan, at most
MAIN_FLOW = 400.0  # veh/h under that plan, at least
ITERATIONS = 4
PLATOON_ITERATIONS = 30  # queues that block back take longer to find their place
SETTLED = 3e-3  # the relative gap at which the experiment ends...
ROUGH = 3e-2  # ...or this, from the second iteration on
FAR_SHORT = 0.5  # of the flow that would count: if no road gets more back, none is drained
MOST_STEPS = 60_000_000  # along all routes; the experiment would add gigabytes to the memory of a larger run
# Any other kind may be a main road, as many models have no classes, or their own.
_MINOR = {"connector", *(kind for kind, road in ROAD_CLASSES.items() if road.rank < ROAD_CLASSES["secondary"].rank)}


class Drained(NamedTuple):
    """An approach that a policy has drained, with its green and flow under the policy and under the plan."""

    road: str
    row: int  # in the links
    green_s: float
    held_green_s: float
    flow: float
    held_flow: float


def with_drained_roads(result: Result) -> Result:
    """The result, with a warning if its policy has drained main roads. Its tables stay as they are."""
    if not _may_have_drained(result):
        return result
    if len(result.routes.links) > MOST_STEPS:
        warning = (
            f"{responding_policy(result).capitalize()} has cut the green of some main roads, and this run is too large "
            "to test whether that has drained them. To see, run with --policy fixed and compare the two."
        )
        return replace(result, summary=result.summary | {"warnings": [*result.summary["warnings"], warning]})
    experiment = Experiment(result)
    let_go_if_large(result)
    if not (found := experiment.drained(experiment.held_briefly())):
        return result
    roads, worst = list(dict.fromkeys(each.road for each in found)), found[0]
    warning = (
        f"{responding_policy(result).capitalize()} has drained {counted(len(roads), 'main road')} ({some(roads)}). "
        f"On link {result.links['link_id'].iloc[worst.row]} the green falls from {worst.held_green_s:.0f} s to "
        f"{worst.green_s:.0f} s, and it carries {worst.flow:,.0f} veh/h, against about "
        f"{round(worst.held_flow, -1):,.0f} under {own_plan_name(result)}. "
        "If the real signals would not do that, run with --policy fixed, or set `locked` "
        "or a longer min_green there."
    )
    found_here = {"drained_roads": roads, "warnings": [*result.summary["warnings"], warning]}
    return replace(result, summary=result.summary | found_here)


def _may_have_drained(result: Result) -> bool:
    """Whether a main road meets a signal at which a given green was cut. If not, the experiment is saved."""
    if not (responding_policy(result) and result.summary["converged"]):
        return False
    node, *times = column_values(result.stages, "node_id", "green_s", "cycle_s", "today_green_s", "today_cycle_s")
    signals = pd.Series(node[times[0] / times[1] <= GREEN_LEFT * times[2] / times[3]])
    if not len(signals := signals[~unplanned(result.model, signals)]):
        return False
    end, kind = column_values(result.links, "to_node", "kind")
    return bool(set(kind[pd.Index(end).isin(signals)]) - _MINOR)


class Experiment:
    """A result's traffic under the model's own plan. It shares the result's layout and routes, and makes no tables."""

    def __init__(self, result: Result) -> None:
        solved = recall(result)
        problem, state = (solved.problem, solved.state) if solved else price(result)
        streets, used = problem.network.streets, state.flow > 0
        self._start = [(state.routes.only(used), state.flow[used])]
        self._held = problem.with_options(policy="fixed", cycles="keep", method="sa", gap=SETTLED)
        self._greens, self._cycles = _timings(problem)
        self._flow = column_values(result.links, "flow")[0][streets.link_row]
        links = np.flatnonzero((problem.network.signals.at_node >= 0)[streets.head])
        links = links[~pd.Index(streets.links("kind")[links], dtype=object).isin(_MINOR)]
        given = ~unplanned(result.model, pd.Series(streets.node_ids[streets.head[links]])).to_numpy()
        self._links = links[given & streets.nodes("through")[streets.head[links]]]

    def held_briefly(self) -> State:
        """The traffic after as few iterations as make the answer clear. Call it once: no spare routes are kept."""
        problem = self._held
        best = problem.state(*self._start.pop())
        platoons, rng = problem.options["delay"] == "platoon", np.random.default_rng(problem.options["seed"])
        most = 0 if best.relative_gap <= SETTLED else PLATOON_ITERATIONS if platoons else ITERATIONS
        first_gap = best.relative_gap
        for number, iteration in enumerate(islice(anneal_routes(problem, best, rng), most), start=1):
            best = min(best, iteration.state, key=lambda each: each.relative_gap)
            if best.relative_gap <= (SETTLED if platoons or number == 1 else ROUGH):
                break
            if not platoons and best.relative_gap < first_gap and not self.drained(best, FAR_SHORT):
                break
        return best

    def drained(self, held: State, share: float = 1.0) -> list[Drained]:
        """The approaches that get back this `share` of the flow that counts. The road that loses most comes first.

        An approach's green is that of its busiest turn in `held`.
        """
        network, vehicles = self._held.network, self._held.vehicles(held)
        streets, links = network.streets, self._links
        links = links[vehicles[links] >= share * np.maximum(MAIN_FLOW, self._flow[links] / FLOW_LEFT)]
        if not len(links):
            return []
        self._held.costs.at(held.load)
        greens, cycles = _timings(self._held)
        turns = slice(len(streets.tail), len(streets.tail) + len(network.turns))
        busiest = first_by(network.element_link[turns], -vehicles[turns], len(streets.tail))[links]
        element, signal = (
            np.where(busiest >= 0, turns.start + busiest, links),
            network.signals.at_node[streets.head[links]],
        )
        cut = self._greens[element] / self._cycles[signal] <= GREEN_LEFT * greens[element] / cycles[signal]
        links, element = links[cut], element[cut]
        labels = zip(streets.links("name")[links], streets.links("link_id")[links], strict=True)
        roads = [name or f"link {link}" for name, link in labels]
        figures = streets.link_row[links], self._greens[element], greens[element], self._flow[links], vehicles[links]
        found = list(map(Drained, roads, *(column.tolist() for column in figures)))
        lost = dict.fromkeys(roads, 0.0)
        for each in found:
            lost[each.road] += each.held_flow - each.flow
        return sorted(found, key=lambda each: (-lost[each.road], each.flow - each.held_flow, each.row))


def _timings(problem: Problem) -> tuple[Floats, Floats]:
    """As the problem's prices stand: each element's green, or NaN without a signal, and each signal's cycle."""
    movements = problem.costs.junctions.movements
    greens = np.append(np.where(movements["stages"] != 0, movements["green"], np.nan), np.nan)
    return greens[problem.network.movement_of()], problem.costs.junctions.signals["cycle"].copy()
