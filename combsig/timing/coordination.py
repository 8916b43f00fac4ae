"""`optimise --coordinate`: from the best greens to a whole plan with offsets, which must then prove itself."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.errors import Fault, InputError
from combsig.kernels import Clock, running_clock
from combsig.model.editing import find_rows
from combsig.model.model import Model
from combsig.network.layout import build_network
from combsig.options import PlanSearchOptions, SolveOptions
from combsig.results.result import Result
from combsig.results.signal_plan import longer_cycles, run_stages
from combsig.simulation.engine import Timings
from combsig.simulation.runs import as_sent
from combsig.solver.problem import Problem, State
from combsig.solver.solve import Progress, equilibrate, set_up
from combsig.solver.start import cold_start, start_from_routes, warm_start
from combsig.solver.tables import route_flows, tabulate
from combsig.timing.annealing import PlanMoves, merged
from combsig.timing.earlier import NOTHING_SHARED, earlier_plan
from combsig.timing.neighbourhoods import Neighbourhoods
from combsig.timing.optimise import optimise_plan, plain_options
from combsig.timing.plans import PlanArrays, adjustable, cycle_range
from combsig.timing.race import Day, Race, Runner
from combsig.timing.samples import ROUGHLY, Sampler, misjudged_routes
from combsig.timing.search import PROGRESS_EVERY_S
from combsig.wording import counted, listing
from combsig.workers import OutOfTime, usable_cores

FEW_ROUNDS = 10
ROUNDS = 300  # in a search that has all the time that it needs
FOR_GREENS, FOR_JUDGING = 0.1, 0.25  # the most of the time limit that may go on each, before and after the annealing
CYCLE_RATIO = 1.15  # between the common cycles that are tried
REROUTINGS = (0.3, 0.55, 0.8)  # the shares of the search at which drivers answer the plans
REROUTING_SHARES, REROUTING_DAYS, WORSE_OFF = (1.0, 0.5, 0.2), 2, 0.05
MISJUDGED = 10  # sets of routes: half under the model's own plan, and half under the leader's
JUDGING_DAYS = 8  # of each kind
CLEARLY = 2.0  # standard errors


class Verdict(NamedTuple):
    """Seconds lost per trip on each new day: an ordinary hour with and without rerouting, and as the search has it."""

    runner: Runner
    log: pd.DataFrame
    rerouted: Floats
    same_routes: Floats
    guarded: Floats


def coordinate_plan(
    model: Model,
    options: SolveOptions,
    search_options: PlanSearchOptions,
    progress: Progress | None = None,
    *,
    start_from: Result | None = None,
    counts: bool = True,
) -> Result:
    """Anneal offsets, greens and cycles against the simulation. The model's own plan stays unless one clearly beats it.

    The time limit and Ctrl-C both end with the leading plan, which is judged as any other is.
    """
    with running_clock(progress) as clock:
        search = _Search(model, options, search_options, clock, progress or (lambda _: None), counts=counts)
        stopped = search.run(start_from)
        verdicts = search.judge()
        chosen = _choose(verdicts, habit=search_options["safeguards"] and search_options["habit"] > 0)
        result = search.result(verdicts[chosen], own=chosen == "today")
        rows = {name: verdict for name, verdict in verdicts.items() if name != "annealed" or name != chosen}
        result.extras["plans"] = pd.DataFrame(
            [{"plan": name} | search.figures(each) for name, each in (rows | {"optimised": verdicts[chosen]}).items()]
        )
        result.summary["optimisation"] = {
            "stopped": stopped,
            "plans_tried": search.race.tried,
            "rounds": search.race.rounds,
            "improved": chosen != "today",
            "chosen": chosen,
            "saving_error_s": _error(verdicts[chosen].rerouted - verdicts["today"].rerouted),
        } | plain_options(search_options)
        result.summary["warnings"] += search.warnings + _warnings(result)
        result.summary["solve_seconds"] = clock.seconds()
    return result


class _Search:
    def __init__(
        self,
        model: Model,
        options: SolveOptions,
        limits: PlanSearchOptions,
        clock: Clock,
        show: Progress,
        *,
        counts: bool,
    ) -> None:
        self._limits, self._clock, self._show, self._counts = limits, clock, show, counts
        self._rng, self._network = np.random.default_rng(options["seed"]), build_network(model)
        self._problem = set_up(model, options | {"method": "sa", "policy": "fixed", "cycles": "keep", "starts": 1})
        # Until the offsets are chosen, a formula that knows nothing of them is the better guide.
        self._blind = self._problem.options | {"delay": "hcm" if options["delay"] == "hcm" else "webster"}
        junctions = self._network.junctions
        self._free = np.flatnonzero(junctions.signals["locked"] == 0)
        self.warnings: list[str] = []
        if not len(self._free):
            raise InputError(Fault("the model has no signal that may change", "Give stages, or unlock a signal."))
        show("finding the traffic under the model's own plan")
        today, began = as_sent(self._network, model.stages), clock.seconds()
        state, self._log = self._settle(today, None)
        self._settling = clock.seconds() - began
        self._sampler = Sampler(self._network, route_flows(self._problem, state), self._rng, counts=counts)
        self._today = Runner(today, state, self._sampler.habit)
        self._uncoordinated: Runner | None = None
        self._near = Neighbourhoods(self._sampler.habit, junctions.signals["locked"] == 0)
        span = math.ceil(limits["min_cycle"]), math.floor(limits["max_cycle"])
        self._moves = PlanMoves(self._network, today, self._near, span if limits["cycles"] == "each" else None)
        self.race = Race(
            self._sampler, self._near, self._moves, limits, self._rng, options["threads"] or usable_cores()
        )

    def run(self, earlier: Result | None) -> str:
        """Search, and say why the search ended."""
        try:
            greens = self._best_greens(earlier)
            if greens and greens.summary["optimisation"]["stopped"] == "interrupted":
                return "interrupted"
            if not len(self._near.signals):
                return "finished"
            self._misjudge(self._today, MISJUDGED)
            self.race.runners = [replace(near, plan=plan) for plan, near in self._starts(earlier)]
            return self._anneal()
        except OutOfTime:
            return "time limit"
        except KeyboardInterrupt:
            return "interrupted"

    def _best_greens(self, earlier: Result | None) -> Result | None:
        """The plan of the optimiser that knows nothing of offsets."""
        if not adjustable(self._network.junctions).any():
            return None
        limits = self._limits | {"time_limit": FOR_GREENS * self._limits["time_limit"], "restarts": 0}
        found = optimise_plan(
            self._network.model, self._blind, limits, self._show, start_from=earlier, counts=self._counts
        )
        plan = as_sent(self._network, run_stages(found))
        self._uncoordinated = self._runner(plan, warm_start(self._problem, found))
        return found

    def _misjudge(self, runner: Runner, count: int) -> None:
        """Replace the last so many sets of misjudged routes by some under this runner's plan, as time allows."""
        sampler, model = self._sampler, self._network.model
        if not self._limits["safeguards"] or sampler.is_counted:
            return
        until, found = self._clock.seconds() + FOR_GREENS / 2 * count / MISJUDGED * self._limits["time_limit"], []
        _put(runner.plan, problem := set_up(model, self._blind))
        near = start_from_routes(problem, model, route_flows(self._problem, runner.state))
        while len(found) < count and self._clock.seconds() < until:
            found.append(sampler.traffic(misjudged_routes(problem, near, self._rng)))
        sampler.misjudged = sampler.misjudged[: MISJUDGED - count] + found

    def _starts(self, earlier: Result | None) -> Iterator[tuple[Timings, Runner]]:
        """Each plan to anneal, with a runner whose routes it begins on."""
        limits, free, best = self._limits, self._free, self._uncoordinated or self._today
        plans = [(self._today.plan, self._today), (best.plan, best)]
        if earlier:
            plans.append((self._as_earlier(best.plan, earlier), best))
        if limits["cycles"] != "keep":
            span = cycle_range(self._network.junctions, "common", limits["min_cycle"], limits["max_cycle"])
            low, high = math.ceil(span[0][0]), max(math.floor(span[1][0]), math.ceil(span[0][0]))
            for cycle in np.round(np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / math.log(CYCLE_RATIO)))):
                if np.abs(best.plan.cycles[free] / cycle - 1).max() > (CYCLE_RATIO - 1) / 4:
                    plans.append((self._moves.at_cycle(best.plan, free, cycle), best))
        return ((self._moves.at_cycle(plan, free, plan.cycles[free]), near) for plan, near in plans)

    def _as_earlier(self, plan: Timings, earlier: Result) -> Timings:
        """The earlier results' plan, as near as this search may come to it."""
        network, key = self._network, ["node_id", "stage"]
        if not (fitted := earlier_plan(network, earlier, self._limits)):
            self.warnings.append(NOTHING_SHARED)
            return plan
        row = find_rows([network.model.stages[name] for name in key], [earlier.stages[name] for name in key])
        offset = np.append(earlier.stages["offset_s"].to_numpy(float), np.nan)[row]
        signal, offsets = network.junctions.stages["signal"][network.signals.stage_at], plan.offsets.copy()
        known = np.isfinite(offset) & np.isin(signal, self._free)
        offsets[signal[known]] = np.round(offset[known])
        return merged(plan, plan._replace(greens=fitted.greens, cycles=fitted.cycles, offsets=offsets), self._free)

    def _anneal(self) -> str:
        race, seconds, limit, began = self.race, self._clock.seconds, self._limits["time_limit"], self._clock.seconds()
        today = float(race.lost([self._today], race.days(2)).mean())
        judging = (seconds() - began) * 4.5 * JUDGING_DAYS + 2 * self._settling
        end, shown, reroutings = limit - min(judging, FOR_JUDGING * limit), -math.inf, list(REROUTINGS)

        def in_time() -> None:
            if seconds() > end:
                raise OutOfTime

        while race.rounds < ROUNDS:
            in_time()
            by_clock = (seconds() - began) / (end - began)
            done = max(race.rounds / ROUNDS, by_clock if race.rounds else 0.0)
            if reroutings and done >= reroutings[0]:
                reroutings = [share for share in reroutings if share > done]
                for runner in race.runners:
                    in_time()
                    runner.state = self._settle(runner.plan, runner.state, rough=True)[0]
                    runner.rerouted = self._runner(runner.plan, runner.state).rerouted
                self._misjudge(race.runners[0], MISJUDGED // 2)
            race.run_round(done, in_time)
            if seconds() > shown + PROGRESS_EVERY_S:
                shown = seconds()
                self._show(
                    f"round {race.rounds}, {done:.0%} done, {counted(len(race.runners), 'plan')} in the running: a trip "
                    f"loses about {race.lost_s:,.0f} s under the best, and {today:,.0f} s under the model's own"
                )
        return "finished"

    def judge(self) -> dict[str, Verdict]:
        """Today's plan, the uncoordinated one and the leader, each at its equilibrium, on days that none has seen."""
        self._show("judging the plans on traffic that the search has not seen")
        guarded = self.race.days(JUDGING_DAYS)
        seeds = self._seeds(JUDGING_DAYS)
        days = [*(Day(seed) for seed in seeds), *(Day(seed, habit=True) for seed in seeds), *guarded]

        def verdict(runner: Runner, log: pd.DataFrame) -> Verdict:
            return Verdict(runner, log, *self.race.lost([runner], days).reshape(3, -1))

        verdicts = {"today": verdict(self._today, self._log)}
        rivals = {"annealed": self.race.runners[0] if self.race.tried else None, "uncoordinated": self._uncoordinated}
        with suppress(KeyboardInterrupt):
            for name, runner in rivals.items():
                if runner:
                    state, log = self._settle(runner.plan, runner.state)
                    verdicts[name] = verdict(self._runner(runner.plan, state), log)
        return {name: verdicts[name] for name in ("today", "uncoordinated", "annealed") if name in verdicts}

    def figures(self, verdict: Verdict) -> dict[str, Any]:
        """A row of plans.csv."""
        _put(verdict.runner.plan, self._problem)
        state, costs = verdict.runner.state, self._problem.costs
        costs.at(state.load)
        return {
            "total_time_h": float(self._problem.vehicles(state) @ np.add(*costs.parts())) / 3600,
            "relative_gap": state.relative_gap,
            "lost_s": verdict.rerouted.mean(),
            "same_routes_lost_s": verdict.same_routes.mean(),
            "guarded_lost_s": verdict.guarded.mean(),
        }

    def result(self, verdict: Verdict, *, own: bool) -> Result:
        plan, network = verdict.runner.plan, self._network
        _put(plan, self._problem)
        result = tabulate(self._problem, verdict.runner.state, verdict.log)
        signal = network.junctions.stages["signal"][network.signals.stage_at]
        stages, today = result.stages, self._today.plan.cycles[signal]
        kept = plan.cycles[signal] == today
        self.warnings += longer_cycles(
            stages["node_id"][kept], stages["today_cycle_s"].to_numpy(float)[kept], today[kept]
        )
        return result if own else replace(result, stages=stages.assign(offset_s=plan.offsets[signal]))

    def _runner(self, plan: Timings, state: State) -> Runner:
        """As many drivers take the equilibrium's routes as can without the simulation's showing all to be worse off.

        Where the two models disagree, real drivers would give up a detour that proved slower.
        """
        routes, days = route_flows(self._problem, state), [Day(seed) for seed in self._seeds(REROUTING_DAYS)]
        staying = Runner(plan, state, self._sampler.habit)
        limit = (1 + WORSE_OFF) * self.race.lost([staying], days).mean()
        movers = (replace(staying, rerouted=self._sampler.traffic(routes, share)) for share in REROUTING_SHARES)
        return next((runner for runner in movers if self.race.lost([runner], days).mean() <= limit), staying)

    def _seeds(self, count: int) -> list[int]:
        return [int(seed) for seed in self._rng.integers(1 << 62, size=count)]

    def _settle(self, plan: Timings, near: State | None, *, rough: bool = False) -> tuple[State, pd.DataFrame]:
        """The plan's equilibrium, from the routes of `near`."""
        problem, options = self._problem, self._problem.options
        if rough:
            problem = problem.with_options(**ROUGHLY)
        _put(plan, problem)
        state = problem.state(near.routes, near.flow) if near else cold_start(problem, options["start"], self._rng)
        return equilibrate(problem, state, self._rng, self._clock)


def _put(plan: Timings, problem: Problem) -> None:
    PlanArrays(plan.greens, plan.cycles).put(problem.costs.junctions)
    problem.costs.junctions.signals["offset"] = plan.offsets


def _error(differences: Floats) -> float:
    """The standard error of their mean."""
    return float(differences.std(ddof=1) / math.sqrt(len(differences)))


def _choose(verdicts: dict[str, Verdict], *, habit: bool) -> str:
    """The plan that does best among those that clearly beat today's, and are no worse in an ordinary hour."""
    today = verdicts["today"]

    def wins(verdict: Verdict) -> bool:
        gains = np.log(np.maximum(today.guarded, 1e-3) / np.maximum(verdict.guarded, 1e-3))
        ordinary = verdict.rerouted.mean() < today.rerouted.mean()
        ordinary &= not habit or verdict.same_routes.mean() < today.same_routes.mean()
        return bool(ordinary and gains.mean() > CLEARLY * _error(gains))

    winners = [name for name, verdict in verdicts.items() if wins(verdict)]
    return min(winners, key=lambda name: verdicts[name].guarded.mean(), default="today")


def _warnings(result: Result) -> list[str]:
    search, model, warnings = result.summary["optimisation"], result.model, []
    if search["stopped"] == "interrupted":
        warnings.append("The search was interrupted. This is the best plan that it had found.")
    elif search["stopped"] == "time limit" and search["rounds"] < FEW_ROUNDS:
        warnings.append(
            f"The search had time for only {counted(search['rounds'], 'round')} of the signals. A longer --time-limit "
            "should do better."
        )
    blank = model.stages["node_id"][model.stages["offset_s"].isna()].unique()
    if len(blank) and model.stages["node_id"].nunique() > 1:
        warnings.append(
            f"The model gives no offset at {listing(blank, 'signal')}, so its own plan was judged with 0 s there. If "
            "the signals on the street are coordinated, the saving will be less."
        )
    return warnings
