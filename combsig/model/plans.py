"""A signal plan laid over a model's stages."""

import numpy as np
import pandas as pd

from combsig.model.editing import find_rows
from combsig.model.faults import InputError
from combsig.model.labels import Array, as_labels, group_numbers, match
from combsig.model.schema import STAGES
from combsig.model.sheet import NO_ROW, Findings, Sheet
from combsig.model.wording import counted, some


def overlay_plan(plan: pd.DataFrame, stages: pd.DataFrame, nodes: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The stages with the plan's values, and notes. Rows are numbered as the plan's, so faults point into it."""
    if not isinstance(plan, pd.DataFrame):
        raise TypeError("a plan must be a data frame with the columns node_id, stage, green_s and cycle_s")
    findings = Findings()
    rows = Sheet(STAGES, plan, findings)
    at = _locate(rows, stages) if rows.complete else np.arange(0)
    if findings.faults:
        raise InputError(findings.faults)
    node = match(stages["node_id"], nodes["node_id"])
    controller = nodes["controller"].to_numpy(dtype=object)[node]
    signal = group_numbers(controller, np.where(controller == "", node, -1))
    stage = group_numbers(signal, stages["stage"].to_numpy(dtype=object))
    planned = stages.copy()
    for name in STAGES.names[2:]:
        given = np.full(len(stages), np.nan)
        given[at] = rows[name]
        shared = pd.Series(given).groupby(signal if name == "cycle_s" else stage).transform("first")
        planned[name] = pd.Series(given).fillna(shared).fillna(stages[name].astype(float))
    # A new cycle with no greens leaves the old greens meaningless.
    no_greens = np.bincount(signal[at], ~rows.blank("green_s"), len(stages))[signal] == 0
    planned.loc[no_greens & (planned["cycle_s"] != stages["cycle_s"]) & (planned["fixed"] == 0), "green_s"] = np.nan
    notes = _ease_limits(planned, rows.file)
    numbers = np.full(len(stages), NO_ROW)
    numbers[at] = rows.rows
    planned.index, planned.attrs = numbers, {"file": rows.file, "rows": "index"}
    return planned, notes


def _locate(plan: Sheet, stages: pd.DataFrame) -> Array:
    ids, labels = plan["node_id"], plan["stage"]
    plan.refuse_blanks("node_id", "stage")
    plan.check_limits()
    if not {"green_s", "cycle_s"} & plan.headings.keys():
        plan.fault("the plan has no column green_s", "Give node_id, stage, green_s and cycle_s.", "green_s")
    plan.refuse_repeats([ids, labels], "stage", lambda i: f"stage {labels[i]} of node {ids[i]}", "Keep one row.")
    signal = plan.find("node_id", stages["node_id"].to_numpy(), "signal", "the model")
    at = find_rows([pd.Series(ids), pd.Series(labels)], [stages["node_id"], stages["stage"]])
    plan.refuse(
        (signal >= 0) & (at < 0),
        "stage",
        lambda i: f"signal {ids[i]} has no stage {labels[i]}",
        lambda i: f"Its stages are {some(stages['stage'][as_labels(stages['node_id']) == str(ids[i])], 12)}.",
    )
    return at


def _ease_limits(stages: pd.DataFrame, file: str) -> list[str]:
    """Limits that suited the old cycle may be unable to make the new one. Then they give way to the plan."""

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(stages["node_id"]).transform("sum")

    green, notes = stages["green_s"], []
    available = stages["cycle_s"] - total(stages["lost_time"])
    free = green.where(stages["fixed"] == 0)
    exact = (free * (available - total(green) + total(free)) / total(free)).clip(lower=0)  # once scaled to the cycle
    for name, sign, ease in (("min_green", 1, np.fmin), ("max_green", -1, np.fmax)):
        reach = total(stages[name].where(stages["fixed"] == 0, green))
        if (unfit := (sign * (reach - available) > 1e-6) & exact.notna()).any():
            stages[name] = stages[name].mask(unfit, ease(stages[name], exact))
            signals = stages["node_id"][unfit].unique()
            which = f"{counted(len(signals), 'signal')} ({some(signals)})"
            notes.append(f"{file}: {name} is eased to fit the plan at {which}.")
    return notes
