"""Which nodes are signals, which of them share a controller, and what stages each controller has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from combsig.model.labels import Array, group_numbers, map_distinct, natural_key, split_list
from combsig.model.sheet import Sheet
from combsig.model.stage_checks import check_spellings, check_stage_count, check_turn_stages, note_free_traffic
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
    by_link = _uses(links["stage"], links["head"], controller)
    by_turn, by_yield = (_uses(turns[column], turns["node"], controller) for column in ("stage", "yields"))
    working = np.isin(controller, np.concatenate([use["signal"] for use in (by_link, by_turn, by_yield)]))
    _settle_control(nodes, stages, working)
    stages = stages.take(working[stages["node"]])
    by_list = _uses(stages["stage"], stages["node"], controller)
    signal, label = _number_stages([by_link, by_turn, by_yield, by_list])
    stages["slot"] = by_list["slot"].to_numpy()
    check_turn_stages(turns, by_turn, by_yield, by_link, by_list, stages.file)
    for sheet, uses in ((links, by_link), (turns, by_turn)):
        check_spellings(sheet, uses[~uses["slot"].isin(by_list["slot"])], signal, label)
    check_stage_count(nodes, np.bincount(signal, minlength=len(nodes)))
    note_free_traffic(links, nodes, turns)
    for flag in ("locked", "inferred"):
        nodes[flag] = np.where(working, np.isin(controller, controller[nodes[flag] == 1]), nodes[flag])
    served = np.isin(np.arange(len(signal)), np.concatenate([use["slot"] for use in (by_link, by_turn, by_yield)]))
    return Signals(np.where(working, controller, -1), signal, label, served, stages)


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
    lists = map_distinct(cells[rows], split_list)
    rows = np.repeat(rows, np.fromiter(map(len, lists), np.int64, len(lists)))
    labels = pd.Series([label for labels in lists for label in labels], dtype=object)
    return pd.DataFrame({"row": rows, "signal": controller[node[rows]], "label": labels})


def _number_stages(uses: list[pd.DataFrame]) -> tuple[Array, Array]:
    """Each stage's signal and label, in running order. Each use gains its stage's position, `slot`."""
    signal, label = (np.concatenate([use[name].to_numpy() for use in uses]) for name in ("signal", "label"))
    labels = pd.Index(sorted(set(label), key=natural_key), dtype=object)
    width = max(len(labels), 1)
    keys, slot = np.unique(signal * width + labels.get_indexer(label), return_inverse=True)
    for use, slots in zip(uses, np.split(slot, np.cumsum([len(use) for use in uses[:-1]])), strict=True):
        use["slot"] = slots
    return keys // width, labels.to_numpy()[keys % width]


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
