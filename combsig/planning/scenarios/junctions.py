"""Changes to turns and signals. Each gives the changed model, and says what it did."""

from typing import Any

import numpy as np
import pandas as pd

from combsig.model.editing import find_rows
from combsig.model.labels import as_labels, join_list
from combsig.model.model import Model
from combsig.model.schema import TURNS
from combsig.model.wording import counted, some
from combsig.planning.scenarios.change import Change, as_list, described, is_number, refusal, with_cells, with_rows
from combsig.planning.scenarios.stages import signal_of, with_network

_TURN, _TURN_VALUES = TURNS.names[:3], TURNS.names[3:]
_BY_STAGE = {"greens": "green_s", "min_green": "min_green", "max_green": "max_green", "lost_time": "lost_time"}
_TIMINGS = ("cycle", *_BY_STAGE)


def ban_turn(model: Model, change: Change) -> tuple[Model, str]:
    change.allow(*_TURN)
    model, turn = _set_turn(model, change, {"banned": True})
    return model, f"Banned {turn}."


def change_turn(model: Model, change: Change) -> tuple[Model, str]:
    change.allow(*_TURN, *_TURN_VALUES)
    change.need_any(_TURN_VALUES, "it changes nothing")
    cells = change.cells(_TURN_VALUES)
    model, turn = _set_turn(model, change, cells)
    return model, f"Changed {turn}: {described(cells)}."


def _set_turn(model: Model, change: Change, cells: dict[str, Any]) -> tuple[Model, str]:
    change.need("from_link", "to_link")
    named = pd.DataFrame([{key: change.label(key) for key in _TURN if key in change}])
    # The model finds the junction, and says so if the links do not meet.
    turn = model.replace(turns=named, stages=None, conflicts=None, **_without_signals(model)).turns[_TURN]
    at = find_rows([turn[key] for key in _TURN], [model.turns[key] for key in _TURN])[0]
    if at >= 0:
        turns = with_cells(model.turns, np.arange(len(model.turns)) == at, cells)
    else:
        turns = with_rows(model.turns, turn.assign(**cells))
    node, approach, exit_link = (turn[key][0] for key in _TURN)
    return with_network(model, turns=turns), f"the turn from link {approach} to link {exit_link} at node {node}"


def _without_signals(model: Model) -> dict[str, pd.DataFrame]:
    return {"nodes": model.nodes.assign(control="none")}


def add_signal(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("node_id", "stages", *_TIMINGS, "locked")
    change.need("node_id", "stages")
    node, here = change.label("node_id"), change.pick(model.nodes, ["node_id"], "node")
    if (model.nodes["controller"][here] != "").any():
        raise refusal(f"node {node} shares its controller", "Change its links' and turns' stages instead.")
    arriving = (as_labels(model.links["to_node"]) == node).to_numpy()
    cells = _stage_cells(model.links[arriving], node, change["stages"])
    turns_here = (as_labels(model.turns["node_id"]) == node).to_numpy()
    model = model.replace(
        links=with_cells(model.links, arriving, {"stage": cells}),
        nodes=with_cells(model.nodes, here, {"control": "signal", "inferred": False, "locked": False}),
        turns=with_cells(model.turns, turns_here, {"stage": "", "yields": ""}),
        stages=model.stages[as_labels(model.stages["node_id"]) != node],
        conflicts=model.conflicts[as_labels(model.conflicts["node_id"]) != node],
    )
    said = f"Added a signal with {counted(len(change['stages']), 'stage')} at node {node}"
    if len(timings := Change({key: change[key] for key in change if key != "stages"})) == 1:
        return model, f"{said}."
    model, how = _retime(model, timings)
    return model, f"{said}: {how}."


def _stage_cells(approaches: pd.DataFrame, node: str, stages: Any) -> pd.Series:
    """Each approach's stages, from the list of each stage's approaches."""
    if not isinstance(stages, list) or not stages or not all(isinstance(stage, list) for stage in stages):
        raise refusal("stages is not a list of lists", "List each stage's approach links, as stages = [[3, 4], [7]].")
    served, ids = [Change(stages=links).labels("stages") for links in stages], as_labels(approaches["link_id"])
    if strangers := [link for links in served for link in links if link not in set(ids)]:
        raise refusal(f"link {some(strangers)} does not arrive at node {node}", f"Its approaches are {some(ids, 12)}.")
    cells = ids.map(lambda link: join_list(str(n) for n, links in enumerate(served, start=1) if link in links))
    if len(left_out := ids[(cells == "") & (approaches["kind"] != "connector")]):
        raise refusal(f"link {some(left_out)} arrives at node {node} and never has green", "Add it to a stage.")
    return cells


def change_signal(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("node_id", *_TIMINGS, "locked")
    change.need("node_id")
    change.need_any((*_TIMINGS, "locked"), "it changes nothing")
    which = "every signal" if change["node_id"] == "*" else f"the signal at node {some(change.labels('node_id'))}"
    model, how = _retime(model, change)
    return model, f"Changed {which}: {how}."


def _retime(model: Model, change: Change) -> tuple[Model, str]:
    """Given greens are locked unless the change says otherwise, as the policy would replace them at once."""
    rows = change.pick(model.stages, [] if change["node_id"] == "*" else ["node_id"], "signal")
    if not rows.any():
        raise refusal("the model has no signals", "Leave this change out.")
    locked = change.cells(["locked"]) or ({"locked": True} if "greens" in change else {})
    if locked:
        signals = signal_of(model, model.stages["node_id"][rows])
        members = signal_of(model, model.nodes["node_id"]).isin(signals).to_numpy()
        model = model.replace(nodes=with_cells(model.nodes, members, locked))
    if change.keys() & set(_TIMINGS):
        plan = pd.concat([_plan(stages, change) for _, stages in model.stages[rows].groupby("node_id")])
        plan.attrs = {"file": "the plan", "rows": "none"}
        model = model.with_plan(plan)
    return model, described(change.cells(_TIMINGS) | locked)


def _plan(stages: pd.DataFrame, change: Change) -> pd.DataFrame:
    """One signal's new timings. Greens alone set the cycle; a cycle alone stretches today's greens."""
    plan = stages.copy()
    for key in change.keys() & _BY_STAGE.keys():
        values = as_list(change[key])
        if not all(map(is_number, values)) or len(values) not in (len(stages), 1 if key != "greens" else -1):
            problem = f"{key} does not fit signal {stages['node_id'].iloc[0]}, with its {counted(len(stages), 'stage')}"
            raise refusal(problem, f"Give a list of seconds for the stages {some(stages['stage'], 12)}, in that order.")
        plan[_BY_STAGE[key]] = np.broadcast_to(np.array(values, float), len(stages))
    if "cycle" in change:
        plan["cycle_s"] = change.number("cycle")
    elif "greens" in change:
        plan["cycle_s"] = plan["green_s"].sum() + plan["lost_time"].sum()
    if "greens" not in change and change.keys() & {"cycle", "lost_time"}:
        free = ~plan["fixed"] | plan["fixed"].all()
        available = plan["cycle_s"].iloc[0] - plan["lost_time"].sum() - plan["green_s"][~free].sum()
        if available <= 0:
            raise refusal(f"signal {stages['node_id'].iloc[0]} has no time left for its greens", "Lengthen the cycle.")
        plan.loc[free, "green_s"] *= available / plan["green_s"][free].sum()
    return plan
