"""Which nodes are signals, which of them share a controller, and what stages each controller has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from combsig.model import limits
from combsig.model.labels import Array, map_distinct, natural_key, split_list
from combsig.model.sheet import Sheet, group_numbers
from combsig.model.turns import turn_name
from combsig.model.wording import counted, some


@dataclass
class Signals:
    """A signal is one controller, numbered by the position of its first node. Stages are sorted by signal."""

    of_node: Array  # -1 where the node is no signal
    signal: Array  # for each stage
    label: Array
    serves_traffic: Array
    listed: Sheet  # the rows of the stages table, with their `node` and their stage's position, `slot`


def find_signals(links: Sheet, nodes: Sheet, turns: Sheet, stages: Sheet) -> Signals:
    """Settle each node's `control`, and clear the stages of nodes that are stated to be something else."""
    stages = _place_listed(stages, nodes)
    stages = _set_aside(links, nodes, turns, stages)
    controller = _controllers(nodes)
    uses = [
        _uses(links["stage"], links["head"], controller),
        _uses(turns["stage"] + ";" + turns["yields"], turns["node"], controller),
        _uses(stages["stage"], stages["node"], controller),
    ]
    by_link, by_turn, by_list = uses
    working = np.isin(controller, np.append(by_link["signal"], by_turn["signal"])) & (controller >= 0)
    _settle_control(nodes, stages, working)
    uses[2] = by_list = by_list[working[stages["node"][by_list["row"]]]]
    signal, label, (link_slot, turn_slot, list_slot) = _number_stages(uses)
    by_links, listed, by_turns = (np.bincount(s, minlength=len(signal)) > 0 for s in (link_slot, list_slot, turn_slot))
    _check_turn_stages(turns, by_turn, ~(by_links | listed)[turn_slot], by_link, by_list, stages.file)
    stages = stages.take(by_list["row"].to_numpy())
    stages["slot"] = list_slot
    count = np.bincount(signal, minlength=len(nodes))
    nodes.refuse(
        count > limits.MOST_STAGES,
        "node_id",
        lambda i: f"signal {nodes['node_id'][i]} has {count[i]:,} stages, and the limit is {limits.MOST_STAGES}",
        "Check that `stage` holds stages and not ids.",
    )
    _note_free_approaches(links, nodes, turns)
    return Signals(np.where(working, controller, -1), signal, label, by_links | by_turns, stages)


def _place_listed(stages: Sheet, nodes: Sheet) -> Sheet:
    stages.refuse_blanks("node_id", "stage")
    stages.check_limits()
    labels, ids = stages["stage"], stages["node_id"]
    several = map_distinct(labels, lambda cell: split_list(cell) != [cell], bool) & ~stages.blank("stage")
    stages.refuse(several, "stage", lambda i: f"{labels[i]} is not one stage", "Give each stage its own row.")
    stages["node"] = stages.find("node_id", nodes["node_id"], "node", nodes.file)
    stages.refuse_repeats([ids, labels], "stage", lambda i: f"stage {labels[i]} of node {ids[i]}", "Keep one row.")
    return stages.take((stages["node"] >= 0) & ~stages.faulty("stage"))


def _set_aside(links: Sheet, nodes: Sheet, turns: Sheet, stages: Sheet) -> Sheet:
    other = np.append((nodes["control"] != "") & (nodes["control"] != "signal"), False)
    had_stages = [stages["node"][other[stages["node"]]]]
    for sheet, column, node in ((links, "stage", "head"), (turns, "stage", "node"), (turns, "yields", "node")):
        idle = other[sheet[node]] & ~sheet.blank(column)
        had_stages.append(sheet[node][idle])
        sheet[column] = np.where(idle, "", sheet[column])
    if len(found := np.unique(np.concatenate(had_stages))):
        which = f"{counted(len(found), 'node')} ({some(nodes['node_id'][found])})"
        nodes.note(f"the stages at {which} are not used, as control says that there is no signal.")
    return stages.take(~other[stages["node"]])


def _controllers(nodes: Sheet) -> Array:
    """For each node that may be a signal, the position of its controller's first node; else -1."""
    possible = (nodes["control"] == "") | (nodes["control"] == "signal")
    controller = np.where(possible, np.arange(len(nodes)), -1)
    shared = np.flatnonzero(possible & ~nodes.blank("controller"))
    group = group_numbers(nodes["controller"][shared])
    controller[shared] = shared[np.unique(group, return_index=True)[1]][group]
    return controller


def _uses(cells: Array, node: Array, controller: Array) -> pd.DataFrame:
    """One row for each stage that each cell names."""
    rows = np.flatnonzero((cells != "") & (node >= 0))
    lists = map_distinct(cells[rows], lambda cell: list(dict.fromkeys(split_list(cell))))
    rows = np.repeat(rows, np.fromiter(map(len, lists), np.int64, len(lists)))
    labels = pd.Series([label for labels in lists for label in labels], dtype=object)
    return pd.DataFrame({"row": rows, "signal": controller[node[rows]], "label": labels})


def _number_stages(uses: list[pd.DataFrame]) -> tuple[Array, Array, list[Array]]:
    """Each stage's signal and label in running order, and the stage that each use means."""
    signal, label = (np.concatenate([use[name].to_numpy() for use in uses]) for name in ("signal", "label"))
    labels = pd.Index(sorted(set(label), key=natural_key), dtype=object)
    width = max(len(labels), 1)
    keys, slot = np.unique(signal * width + labels.get_indexer(label), return_inverse=True)
    return keys // width, labels.to_numpy()[keys % width], np.split(slot, np.cumsum([len(use) for use in uses[:-1]]))


def _settle_control(nodes: Sheet, stages: Sheet, working: Array) -> None:
    stated = nodes["control"] == "signal"
    stages.refuse(
        ~(working | stated)[stages["node"]],
        "node_id",
        lambda i: f"stage {stages['stage'][i]} is at node {stages['node_id'][i]}, where no link or turn has a stage",
        "Give the node's approaches their stages, or correct node_id.",
    )
    if (idle := stated & ~working).any():
        which = f"{counted(idle.sum(), 'signal')} ({some(nodes['node_id'][idle])})"
        nodes.note(f"no approach has a stage at {which}, so there is no signal delay there.")
    nodes["control"] = np.where(
        working, "signal", np.where(stated | (nodes["control"] == "none"), "", nodes["control"])
    )


def _check_turn_stages(
    turns: Sheet, by_turn: pd.DataFrame, only_turns: Array, by_link: pd.DataFrame, by_list: pd.DataFrame, file: str
) -> None:
    """A stage that only a turn names is a slip if the signal's stages are listed, and may be one otherwise."""
    lone = by_turn[only_turns]
    slips = lone[lone["signal"].isin(by_list["signal"])]
    in_stage = np.array([label in split_list(turns["stage"][row]) for row, _, label in slips.to_numpy()], dtype=bool)
    for column, found in (("stage", slips[in_stage]), ("yields", slips[~in_stage])):
        wrong = turns.take(found["row"].to_numpy())
        wrong["unknown"] = found["label"].to_numpy()
        _refuse_unlisted(wrong, column, file)
    added = lone[lone["signal"].isin(by_link["signal"]) & ~lone["signal"].isin(by_list["signal"])]
    if len(added := added.drop_duplicates(["signal", "label"])):
        names = (f"stage {label} for {turn_name(turns, row)}" for row, _, label in added.to_numpy())
        turns.note(f"{counted(len(added), 'stage')} that only turns name, added to the cycle: {some(names, 3)}.")


def _refuse_unlisted(turns: Sheet, column: str, file: str) -> None:
    turns.refuse(
        np.arange(len(turns)),
        column,
        lambda i: f"{turn_name(turns, i)} never has green in stage {turns['unknown'][i]}: its signal has no such stage",
        f"Name one of the signal's stages, or add this one to {file}.",
    )


def _note_free_approaches(links: Sheet, nodes: Sheet, turns: Sheet) -> None:
    free = np.append(nodes["control"] == "signal", False)[links["head"]] & links.blank("stage")
    free[turns["from_row"][~turns.blank("stage") | ~turns.blank("yields")]] = False
    if free.any():
        which = f"{counted(free.sum(), 'approach')} to signals (link {some(links['link_id'][free])})"
        links.note(f"no stage, and so no signal delay, on {which}.")
