"""Which nodes are signals, which stages each has, and the slips that would add a stage unnoticed.

A frame of uses has a row for each stage that a cell names: the cell's `row`, and the stage's `signal`, `label` and
position, `slot`.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Ints, Objects
from combsig.model import schema
from combsig.model.checking import InputTable
from combsig.model.labels import group_numbers, map_distinct, natural_key, split_list
from combsig.model.turns import turn_name
from combsig.wording import counted, listing, some

_OTHER_SEPARATORS = re.compile(r"[+&|/\s]+")


@dataclass
class Controllers:
    """A signal is one controller, numbered by the position of its first node. Stages are sorted by signal."""

    of_node: Ints  # -1 where the node is no signal
    signal: Ints  # for each stage
    label: Objects
    serves_traffic: Flags
    listed: InputTable  # the rows of the stages table, with their `node` and their stage's position, `slot`


def find_signals(links: InputTable, nodes: InputTable, turns: InputTable, stages: InputTable) -> Controllers:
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
    _check_turn_stages(turns, by_turn, by_yield, by_link, by_list, stages.file)
    for table, uses in ((links, by_link), (turns, by_turn)):
        _check_spellings(table, uses[~uses["slot"].isin(by_list["slot"])], signal, label)
    _check_stage_count(nodes, np.bincount(signal, minlength=len(nodes)))
    _note_free_traffic(links, nodes, turns)
    for flag in ("locked", "inferred"):
        nodes[flag] = np.where(working, np.isin(controller, controller[nodes[flag] == 1]), nodes[flag])
    served = np.isin(np.arange(len(signal)), np.concatenate([use["slot"] for use in (by_link, by_turn, by_yield)]))
    return Controllers(np.where(working, controller, -1), signal, label, served, stages)


def _place_listed(stages: InputTable, nodes: InputTable) -> InputTable:
    stages.refuse_blanks("node_id", "stage")
    stages.check_limits()
    labels, ids = stages["stage"], stages["node_id"]
    several = map_distinct(labels, lambda cell: split_list(cell) != [cell], bool) & ~stages.blank("stage")
    stages.refuse(several, "stage", lambda i: f"{labels[i]} is not one stage", "Give each stage its own row.")
    stages["node"] = stages.find("node_id", nodes["node_id"], "node", nodes.file)
    stages.refuse_repeats([ids, labels], "stage", lambda i: f"stage {labels[i]} of node {ids[i]}", "Keep one row.")
    return stages.take((stages["node"] >= 0) & ~stages.faulty("stage"))


def _set_aside(links: InputTable, nodes: InputTable, turns: InputTable, stages: InputTable) -> InputTable:
    other = np.append((nodes["control"] != "") & (nodes["control"] != "signal"), False)
    had_stages = [stages["node"][other[stages["node"]]]]
    for table, column, node in ((links, "stage", "head"), (turns, "stage", "node"), (turns, "yields", "node")):
        idle = other[table[node]] & ~table.blank(column)
        had_stages.append(table[node][idle])
        table[column] = np.where(idle, "", table[column])
    if len(found := np.unique(np.concatenate(had_stages))):
        which = listing(nodes["node_id"][found], "node")
        nodes.note(f"the stages at {which} are not used, as control says that there is no signal.")
    return stages.take(~other[stages["node"]])


def _controllers(nodes: InputTable) -> Ints:
    """For each node that may be a signal, the position of its controller's first node; else -1."""
    possible = (nodes["control"] == "") | (nodes["control"] == "signal")
    controller = np.where(possible, np.arange(len(nodes)), -1)
    shared = np.flatnonzero(possible & ~nodes.blank("controller"))
    group = group_numbers(nodes["controller"][shared])
    controller[shared] = shared[np.unique(group, return_index=True)[1]][group]
    return controller


def _uses(cells: Objects, node: Ints, controller: Ints) -> pd.DataFrame:
    """One row for each stage that each cell names."""
    rows = np.flatnonzero((cells != "") & (node >= 0))
    lists = map_distinct(cells[rows], split_list)
    rows = np.repeat(rows, np.fromiter(map(len, lists), np.int64, len(lists)))
    labels = pd.Series([label for labels in lists for label in labels], dtype=object)
    return pd.DataFrame({"row": rows, "signal": controller[node[rows]], "label": labels})


def _number_stages(uses: list[pd.DataFrame]) -> tuple[Ints, Objects]:
    """Each stage's signal and label, in running order. Each use gains its stage's position, `slot`."""
    signal, label = (np.concatenate([use[name].to_numpy() for use in uses]) for name in ("signal", "label"))
    labels = pd.Index(sorted(set(label), key=natural_key), dtype=object)
    width = max(len(labels), 1)
    keys, slot = np.unique(signal * width + labels.get_indexer(label), return_inverse=True)
    for use, slots in zip(uses, np.split(slot, np.cumsum([len(use) for use in uses[:-1]])), strict=True):
        use["slot"] = slots
    return keys // width, labels.to_numpy()[keys % width]


def _settle_control(nodes: InputTable, stages: InputTable, working: Flags) -> None:
    stated = nodes["control"] == "signal"
    stages.refuse(
        ~(working | stated)[stages["node"]],
        "node_id",
        lambda i: f"stage {stages['stage'][i]} is at node {stages['node_id'][i]}, where no link or turn has a stage",
        "Give the node's approaches their stages, or correct node_id.",
    )
    if (idle := stated & ~working).any():
        which = listing(nodes["node_id"][idle], "signal")
        nodes.note(f"no approach has a stage at {which}, so there is no signal delay there.")
    nodes["control"] = np.where(
        working, "signal", np.where(stated | (nodes["control"] == "none"), "", nodes["control"])
    )


def _check_spellings(table: InputTable, uses: pd.DataFrame, signal: Ints, label: Objects) -> None:
    """Refuse `01` beside `1`, `a` beside `A`, and `1+2` beside both: each would add a stage to the cycle unnoticed."""
    odd = uses[uses["label"].isin([text for text in set(uses["label"]) if _meant(text) != [text]])]
    stages = set(zip(signal.tolist(), label, strict=True)) if len(odd) else set()
    slip = [all((at, part) in stages for part in _meant(text)) for at, text in odd[["signal", "label"]].to_numpy()]
    slips = odd[np.array(slip, dtype=bool)]
    labels = slips["label"].to_numpy()
    table.take(slips["row"].to_numpy()).refuse(
        np.arange(len(slips)),
        "stage",
        lambda i: f"{labels[i]} would be a stage of its own, beside {' and '.join(_meant(labels[i]))}",
        lambda i: f"Write {';'.join(_meant(labels[i]))}, or give it a row in the stages table if it really is one.",
    )
    if zeros := (uses["label"] == "0").sum():
        table.note(f"stage is 0 in {counted(zeros, 'row')}, and counts as a stage. For no signal, leave it empty.")


def _meant(label: str) -> list[str]:
    return [part.lstrip("0").upper() or "0" for part in _OTHER_SEPARATORS.split(label)]


def _check_stage_count(nodes: InputTable, count: Ints) -> None:
    nodes.refuse(
        count > schema.MAX_STAGES,
        "node_id",
        lambda i: f"signal {nodes['node_id'][i]} has {count[i]:,} stages, and the limit is {schema.MAX_STAGES}",
        "Check that its approaches' stage cells hold stages, and not ids.",
    )


def _check_turn_stages(
    turns: InputTable,
    by_turn: pd.DataFrame,
    by_yield: pd.DataFrame,
    by_link: pd.DataFrame,
    by_list: pd.DataFrame,
    file: str,
) -> None:
    """A stage that only turns name is a slip if the signal's stages are listed, or if nobody has right of way in it."""
    stated = np.append(by_link["slot"], by_list["slot"])
    lone = by_turn[~by_turn["slot"].isin(stated)]
    slip = lone["signal"].isin(by_list["signal"])
    _refuse_unknown_stages(turns, "stage", lone[slip], file)
    _refuse_unknown_stages(turns, "yields", by_yield[~by_yield["slot"].isin(np.append(stated, by_turn["slot"]))], file)
    added = lone[~slip & lone["signal"].isin(by_link["signal"])].drop_duplicates("slot")
    if len(added):
        names = (f"{label} for {turn_name(turns, row)}" for row, label in added[["row", "label"]].to_numpy())
        turns.note(f"{counted(len(added), 'stage')} that only turns name, added to the cycle ({some(names, 3)}).")


def _refuse_unknown_stages(turns: InputTable, column: str, uses: pd.DataFrame, file: str) -> None:
    wrong, labels = turns.take(uses["row"].to_numpy()), uses["label"].to_numpy()
    wrong.refuse(
        np.arange(len(wrong)),
        column,
        lambda i: f"{turn_name(wrong, i)} never has green in stage {labels[i]}: its signal has no such stage",
        f"Name one of the signal's stages, or add this one to {file}.",
    )


def _note_free_traffic(links: InputTable, nodes: InputTable, turns: InputTable) -> None:
    """Approaches and turns that pass a signal with no stage, and so with no delay."""
    unstaged = np.append(nodes["control"] == "signal", False)[links["head"]] & links.blank("stage")
    unstaged &= links["kind"] != "connector"
    staged_turn, approach = ~(turns.blank("stage") & turns.blank("yields") & turns.blank("channel")), turns["from_row"]
    by_turns = np.bincount(approach[staged_turn], minlength=len(links)) > 0
    if (free := unstaged & ~by_turns).any():
        which = f"{counted(free.sum(), 'signal approach')} (link {some(links['link_id'][free])})"
        links.note(f"no stage, and so no signal delay, on {which}.")
    rows = np.flatnonzero(unstaged & by_turns)
    exits = pd.DataFrame({"node": links["tail"], "to_row": np.arange(len(links))})
    every = pd.DataFrame({"node": links["head"][rows], "from_row": rows}).merge(exits)
    start, end = every["from_row"].to_numpy(), every["to_row"].to_numpy()
    settled = (approach * len(links) + turns["to_row"])[staged_turn | (turns["banned"] == 1)]
    free = ~np.isin(start * len(links) + end, settled) & (links["tail"][start] != links["head"][end])
    free &= links["kind"][end] != "connector"
    if free.any():
        ids = links["link_id"]
        names = (f"link {ids[one]} to {ids[other]}" for one, other in zip(start[free], end[free], strict=True))
        turns.note(f"no stage, and so no signal delay, on {counted(free.sum(), 'turn')} at signals ({some(names)}).")
