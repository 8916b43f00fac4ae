"""Guessed signal plans, set for the traffic that has been made."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from combsig.demand.neighbours import Neighbours
from combsig.model.model import Model
from combsig.model.own_plan import GUESSED_GREEN, unplanned
from combsig.solver.problem import Problem, State

CYCLES_S = 60.0, 120.0
CYCLE_STEP_S = 10.0
GUESSED_OFFSET = "guessed_offset_s"  # a column of the stages, like that of the guessed greens


def _guess(stages: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(stages.get(column, pd.Series(np.nan, stages.index)), errors="coerce")


def retimable(model: Model) -> pd.Series:
    """The signals with guessed stages whose greens nobody has given, changed or locked."""
    stages, nodes = model.stages, model.nodes.set_index("node_id")
    is_ours = np.isclose(_guess(stages, GUESSED_GREEN), stages["green_s"], atol=0.01) | unplanned(
        model, stages["node_id"]
    )
    is_ours &= stages["node_id"].map(nodes["inferred"] & ~nodes["locked"])
    controller = stages["node_id"].map(nodes["controller"])
    signal = controller.where(controller != "", "node " + stages["node_id"].astype(str))
    return stages["node_id"][pd.Series(is_ours).groupby(signal).transform("all")].drop_duplicates()


def retimed(model: Model, problem: Problem, state: State) -> Model:
    """The model with a plan for this traffic at each signal that is ours to set. An offset that was given stays.

    Each has Webster's cycle, rounded up or shared with its close neighbours, and his greens.
    """
    if not len(nodes := retimable(model)):
        return model
    network, ours = problem.network, model.stages["node_id"].isin(nodes)
    load, at, offset = state.load, network.signals.stage_at, model.stages["offset_s"]
    signal = network.junctions.stages["signal"][at]
    is_free = offset.isna() | np.isclose(_guess(model.stages, GUESSED_OFFSET), offset)
    may_shift = np.bincount(signal, ~(ours & is_free)) == 0
    problem.costs.at(load)
    neighbours = Neighbours(problem, state, may_shift)
    cycles = np.ceil(np.round(problem.costs.junctions.signals["cycle"] / CYCLE_STEP_S, 3)) * CYCLE_STEP_S
    held = problem.with_options(cycles="keep")
    signals, stages = held.costs.junctions.signals, held.costs.junctions.stages
    signals["cycle"] = signals["today_cycle"] = np.where(
        signals["locked"], signals["cycle"], neighbours.common_cycles(cycles)
    )
    held.costs.at(load)
    green = model.stages["green_s"].mask(ours, stages["green"][at])
    cycle = model.stages["cycle_s"].mask(ours, signals["cycle"][signal])
    offset = offset.mask(may_shift[signal], neighbours.offsets(held.costs.junctions)[signal])
    guess = {GUESSED_GREEN: green.where(ours, model.stages.get(GUESSED_GREEN, np.nan))}
    guess[GUESSED_OFFSET] = offset.where(may_shift[signal])
    own = tuple(dict.fromkeys([*model.settings.own_columns, *(f"stages.{name}" for name in guess)]))
    model = copy(model)  # it is checked at its next `replace`
    model.stages = model.stages.assign(green_s=green, cycle_s=cycle, offset_s=offset, **guess)
    model.settings = replace(model.settings, own_columns=own)
    return model
