"""A signal plan laid over a model's stages."""

import numpy as np
import pandas as pd

from combsig.model.editing import find_rows
from combsig.model.faults import InputError
from combsig.model.labels import Array, as_labels, match
from combsig.model.schema import STAGES
from combsig.model.sheet import NO_ROW, Findings, Sheet, group_numbers
from combsig.model.wording import counted, some


def overlay_plan(plan: pd.DataFrame, stages: pd.DataFrame, nodes: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The stages with the plan's values, and notes. Rows are numbered as the plan's, so faults point into it."""
    findings = Findings()
    rows = Sheet(STAGES, plan, findings)
    at = _locate(rows, stages) if rows.complete else np.arange(0)
    if findings.faults:
        raise InputError(findings.faults)
    controller = nodes["controller"].to_numpy(dtype=object)[match(stages["node_id"], nodes["node_id"])]
    signal = group_numbers(controller, np.where(controller == "", match(stages["node_id"], nodes["node_id"]), -1))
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
    notes = _widen_limits(planned, rows.file)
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


def _widen_limits(stages: pd.DataFrame, file: str) -> list[str]:
    """Limits that suited the old cycle may be unable to make the new one. The plan wins."""
    node = group_numbers(stages["node_id"].to_numpy())
    green, notes = stages["green_s"], []
    for name, sign, widen in (("min_green", 1, np.fmin), ("max_green", -1, np.fmax)):
        total = np.bincount(node, stages[name].where(stages["fixed"] == 0, green) + stages["lost_time"])[node]
        if (unfit := (sign * (total - stages["cycle_s"]) > 1e-6) & green.notna()).any():
            scaled = (
                green
                * (stages["cycle_s"] - np.bincount(node, stages["lost_time"])[node])
                / np.maximum(np.bincount(node, green)[node], 1e-9)
            )
            stages[name] = stages[name].mask(unfit, widen(stages[name], scaled.clip(lower=0)))
            signals = stages["node_id"][unfit].unique()
            notes.append(
                f"{file}: {name} is eased to fit the plan at {counted(len(signals), 'signal')} ({some(signals)})."
            )
    return notes
