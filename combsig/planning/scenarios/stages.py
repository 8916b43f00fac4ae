"""Keeping the signals' stages in step with a changed network."""

import numpy as np
import pandas as pd

from combsig.model.editing import still_there
from combsig.model.labels import as_labels, match, split_list
from combsig.model.model import Model
from combsig.model.wording import some
from combsig.planning.scenarios.change import with_rows


def signal_of(model: Model, node_ids: pd.Series) -> pd.Series:
    """A label for the signal at each of these nodes. Nodes that share a controller share it."""
    controller = np.append(model.nodes["controller"].to_numpy(object), "")[match(node_ids, model.nodes["node_id"])]
    return ("node " + as_labels(node_ids)).where(controller == "", "controller " + controller)


def with_network(model: Model, **tables: pd.DataFrame) -> Model:
    """`model.replace` for links or turns. A signal with no traffic left goes; one with a new stage is split anew."""
    links = tables.get("links", model.links)
    turns = tables.get("turns", still_there(model.turns, links, None))
    uses = pd.concat(
        [
            _uses(model, links["to_node"], links["stage"]),
            *(_uses(model, turns["node_id"], turns[n]) for n in ("stage", "yields")),
        ]
    )
    stages = model.stages[signal_of(model, model.stages["node_id"]).isin(uses["signal"])].reset_index(drop=True)
    signal = signal_of(model, stages["node_id"])
    listed = set(zip(signal, stages["stage"], strict=True))
    unlisted = np.array([use not in listed for use in zip(uses["signal"], uses["stage"], strict=True)], bool)
    new = uses[unlisted & uses["signal"].isin(signal)].drop_duplicates(["signal", "stage"])
    notes = []
    if len(new):
        stages.loc[signal.isin(new["signal"]) & ~stages["fixed"], "green_s"] = np.nan
        stages = with_rows(stages, new[["node_id", "stage"]])
        notes.append(f"The signal at node {some(new['node_id'])} has a new stage, and starts from an equal split.")
    return model.replace(**tables, stages=stages, notes=notes)


def _uses(model: Model, node_ids: pd.Series, cells: pd.Series) -> pd.DataFrame:
    """A row for each stage that each cell names."""
    named = cells.notna() & (cells != "")
    uses = pd.DataFrame({"node_id": node_ids[named], "signal": signal_of(model, node_ids[named])})
    return uses.assign(stage=cells[named].astype(object).map(split_list)).explode("stage").dropna()
