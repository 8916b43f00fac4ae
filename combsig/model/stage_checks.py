"""Stages that links and turns name, but that are probably slips.

A frame of uses has a row for each stage that a cell names: the cell's `row`, and the stage's `signal`, `label` and
position, `slot`.
"""

import re

import numpy as np
import pandas as pd

from combsig.model import limits
from combsig.model.labels import Array
from combsig.model.sheet import Sheet
from combsig.model.turns import turn_name
from combsig.model.wording import counted, some

_OTHER_SEPARATORS = re.compile(r"[+&|/\s]+")


def check_spellings(sheet: Sheet, uses: pd.DataFrame, signal: Array, label: Array) -> None:
    """Refuse `01` beside `1`, `a` beside `A`, and `1+2` beside both: each would add a stage to the cycle unnoticed."""
    odd = uses[uses["label"].isin([text for text in set(uses["label"]) if _meant(text) != [text]])]
    stages = set(zip(signal.tolist(), label, strict=True)) if len(odd) else set()
    slip = [all((at, part) in stages for part in _meant(text)) for at, text in odd[["signal", "label"]].to_numpy()]
    slips = odd[np.array(slip, dtype=bool)]
    labels = slips["label"].to_numpy()
    sheet.take(slips["row"].to_numpy()).refuse(
        np.arange(len(slips)),
        "stage",
        lambda i: f"{labels[i]} would be a stage of its own, beside {' and '.join(_meant(labels[i]))}",
        lambda i: f"Write {';'.join(_meant(labels[i]))}, or give it a row in the stages table if it really is one.",
    )
    if zeros := (uses["label"] == "0").sum():
        sheet.note(f"stage is 0 in {counted(zeros, 'row')}, and counts as a stage. For no signal, leave it empty.")


def _meant(label: str) -> list[str]:
    return [part.lstrip("0").upper() or "0" for part in _OTHER_SEPARATORS.split(label)]


def check_stage_count(nodes: Sheet, count: Array) -> None:
    nodes.refuse(
        count > limits.MOST_STAGES,
        "node_id",
        lambda i: f"signal {nodes['node_id'][i]} has {count[i]:,} stages, and the limit is {limits.MOST_STAGES}",
        "Check that its approaches' stage cells hold stages, and not ids.",
    )


def check_turn_stages(
    turns: Sheet, by_turn: pd.DataFrame, by_yield: pd.DataFrame, by_link: pd.DataFrame, by_list: pd.DataFrame, file: str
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


def _refuse_unknown_stages(turns: Sheet, column: str, uses: pd.DataFrame, file: str) -> None:
    wrong, labels = turns.take(uses["row"].to_numpy()), uses["label"].to_numpy()
    wrong.refuse(
        np.arange(len(wrong)),
        column,
        lambda i: f"{turn_name(wrong, i)} never has green in stage {labels[i]}: its signal has no such stage",
        f"Name one of the signal's stages, or add this one to {file}.",
    )


def note_free_traffic(links: Sheet, nodes: Sheet, turns: Sheet) -> None:
    """Approaches and turns that pass a signal with no stage, and so with no delay."""
    unstaged = np.append(nodes["control"] == "signal", False)[links["head"]] & links.blank("stage")
    unstaged &= links["kind"] != "connector"
    staged_turn, approach = ~turns.blank("stage") | ~turns.blank("yields"), turns["from_row"]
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
