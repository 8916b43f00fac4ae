"""Guessed signal plans, set for the traffic that has been made."""

import numpy as np
import pandas as pd

from combsig.model.model import Model
from combsig.model.own_plan import GUESSED_GREEN, unplanned
from combsig.solver.problem import Problem

CYCLES_S = 60.0, 120.0
CYCLE_STEP_S = 10.0


def retimable(model: Model) -> pd.Series:
    """The signals with guessed stages whose greens nobody has given, changed or locked."""
    stages, nodes = model.stages, model.nodes.set_index("node_id")
    guess = pd.to_numeric(stages.get(GUESSED_GREEN, pd.Series(np.nan, stages.index)), errors="coerce")
    is_ours = np.isclose(guess, stages["green_s"], atol=0.01) | unplanned(model, stages["node_id"])
    is_ours &= stages["node_id"].map(nodes["inferred"] & ~nodes["locked"])
    controller = stages["node_id"].map(nodes["controller"])
    signal = controller.where(controller != "", "node " + stages["node_id"].astype(str))
    return stages["node_id"][pd.Series(is_ours).groupby(signal).transform("all")].drop_duplicates()


def retimed(model: Model, problem: Problem, load: np.ndarray) -> Model:
    """The model with Webster's cycle, rounded up, and his greens for this load at each signal that is ours to set."""
    if not len(nodes := retimable(model)):
        return model
    network, ours = problem.network, model.stages["node_id"].isin(nodes)
    problem.costs.at(load)
    cycles = np.ceil(np.round(problem.costs.junctions.signals["cycle"] / CYCLE_STEP_S, 3)) * CYCLE_STEP_S
    held = problem.with_options(cycles="keep")
    signals, stages = held.costs.junctions.signals, held.costs.junctions.stages
    signals["cycle"] = signals["today_cycle"] = np.where(signals["locked"], signals["cycle"], cycles)
    held.costs.at(load)
    at = network.signals.stage_at
    green = model.stages["green_s"].mask(ours, stages["green"][at])
    cycle = model.stages["cycle_s"].mask(ours, signals["cycle"][stages["signal"][at]])
    guess = {GUESSED_GREEN: green.where(ours, model.stages.get(GUESSED_GREEN, np.nan))}
    return model.replace(stages=model.stages.assign(green_s=green, cycle_s=cycle, **guess))
