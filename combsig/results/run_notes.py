"""Whose greens a result shows, and which given values its run replaced. All is read from the tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.model.frames import column_values
from combsig.model.own_plan import guessed_signals, plan_name, unplanned
from combsig.results.result import Result
from combsig.wording import counted, listing, percentage

_UNCHANGED_S = 0.05  # under this, a time shows as the same in every table


def responding_policy(result: Result) -> str:
    """The policy that set the greens, as `the webster policy`; empty if they are a plan's."""
    policy = result.summary["options"]["policy"]
    return "" if policy == "fixed" or "optimisation" in result.summary else f"the {policy} policy"


def has_new_plan(result: Result) -> bool:
    """Whether the optimiser found a plan that is better than the model's own."""
    return "optimisation" in result.summary and bool(result.summary["optimisation"].get("improved", True))


def greens_respond(result: Result) -> bool:
    """Whether a policy set the greens of any signal, which it cannot at one that is locked or has a single stage."""
    nodes, stages = result.model.nodes, result.stages["node_id"]
    free = stages[stages.duplicated()].isin(nodes["node_id"][~nodes["locked"]])
    return bool(responding_policy(result)) and bool(free.any())


def search_outcome(result: Result) -> str:
    """What a search among equilibria did, to follow `The search`."""
    search = result.summary["search"]
    first, moves = search["start_time_h"], counted(search["moves"], "move")
    end = {"finished": "", "time limit": " before its time limit", "interrupted": " before it was interrupted"}
    found = "no better equilibrium"
    if search["gain_h"]:
        share = percentage(search["gain_h"] / first)
        found = f"an equilibrium with {share} less time than the first run's {first:,.1f} h"
    return f"made {moves}{end[search['stopped']]}, and found {found}"


def own_plan_name(result: Result) -> str:
    """As `plan_name`, but what a scenario gives is not today's."""
    name = plan_name(result.model)
    return "the given plan" if "scenario" in result.summary and name == "today's plan" else name


def own_labels(result: Result, nodes: pd.Series) -> list[str]:
    """One word for the model's own timing at each of these signals."""
    given = "Given" if "scenario" in result.summary else "Today"
    return ["Guessed" if guessed else given for guessed in nodes.isin(guessed_signals(result.model))]


def run_label(result: Result) -> str:
    """One word for the timings that the run ended with."""
    return "Optimised" if has_new_plan(result) else "Policy" if responding_policy(result) else "Held"


def greens_caption(result: Result) -> str:
    """One sentence on whose greens these are; none without signals."""
    if result.stages.empty:
        return ""
    if policy := responding_policy(result):
        return f"These greens are where {policy} would settle, not a recommendation."
    if has_new_plan(result):
        return "These greens are the optimised plan's."
    return "These greens are held as the model has them." + " They are guessed." * _all_guessed(result)


def _all_guessed(result: Result) -> bool:
    return len(guessed_signals(result.model)) == result.stages["node_id"].nunique()


def _largest_changes(result: Result) -> tuple[Any, Floats, Floats]:
    """The signals' ids in order, and the most by which the policy changed a given green and the cycle at each."""
    names = "node_id", "green_s", "today_green_s", "cycle_s", "today_cycle_s"
    node, green, own_green, cycle, own_cycle = column_values(result.stages, *names)
    signal, ids = pd.factorize(node, sort=True)
    greens, cycles = np.zeros((2, len(ids)))
    if responding_policy(result):
        np.maximum.at(greens, signal, np.nan_to_num(np.abs(green - own_green)))
        np.maximum.at(cycles, signal, np.nan_to_num(np.abs(cycle - own_cycle)))
        greens[unplanned(result.model, pd.Series(ids)).to_numpy()] = 0.0
    return ids, greens, cycles


def replacement_notes(result: Result) -> list[str]:
    """What the policy replaced, and how to hold it."""
    return replacements(result)[1]


def replacements(result: Result) -> tuple[int, list[str]]:
    """At how many signals the policy replaced the model's greens or its cycle, and the notes on that."""
    ids, greens, cycles = _largest_changes(result)
    notes, options = [], result.summary["options"]

    def changed(change: Floats) -> list[Any]:
        return list(ids[np.argsort(-change, kind="stable")[: (change >= _UNCHANGED_S).sum()]].tolist())

    if signals := changed(greens):
        notes.append(
            f"{responding_policy(result).capitalize()} replaced the greens given in the model at "
            f"{listing(signals, 'signal')}, by up to {greens.max():.3g} s. "
            "To hold them, run with --policy fixed, or set `locked` at a signal."
        )
    if signals := changed(cycles):
        notes.append(
            f"The run replaced the model's cycle at {listing(signals, 'signal')}. "
            "To hold it, run with --cycles keep, or set `locked` at a signal."
        )
    return len(changed(np.maximum(greens, cycles))), notes + _limit_notes(result, options)


def _limit_notes(result: Result, options: dict[str, Any]) -> list[str]:
    if options["cycles"] == "keep" or not responding_policy(result):
        return []
    nodes, stages = result.model.nodes, result.stages
    free = stages[~stages["node_id"].isin(nodes["node_id"][nodes["locked"]])]
    beyond = free["node_id"][~free["cycle_s"].round(6).between(options["min_cycle"], options["max_cycle"])].unique()
    note = f"The cycle is outside the run's limits at {listing(beyond, 'signal')}: the green limits come first."
    return [note] if len(beyond) else []


def on_platoons(options: Mapping[str, Any]) -> str:
    """What a run's delay formula makes of traffic between junctions, to follow `The model`."""
    if options.get("delay") == "platoon":
        return "follows platoons and blocking back only as steady flows"
    return "leaves out offsets, platoons and blocking back"
