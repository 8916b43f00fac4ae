"""A Synchro file's counts and plans, laid on another model of the same place."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes
from combsig.formats.utdf import UtdfOptions
from combsig.formats.utdf.alignment import JunctionPair, pair_junctions
from combsig.formats.utdf.reader import read_utdf
from combsig.keywords import completed
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.schema import STAGES, TURNS
from combsig.wording import WARNING, by_weight, counted, some

_ROWS = ["from_row", "to_row"]
_KEYS = ["node_id", "from_link", "to_link"]
_MOST_LISTED = 40
_FLAG_ADVICE = re.compile(r" Give --.*")  # the flags of `import utdf` are not to be had here


def is_utdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lower()
    return b"[network]" in start and b"recordname" in start


def read_synchro(path: Path) -> Model:
    return read_utdf(path, completed(UtdfOptions, {"midblock_zones": False}))


def counts_from_synchro(path: Path, model: Model) -> pd.DataFrame:
    """The file's turning counts in the model's ids, with notes in `attrs`."""
    overlay = _Overlay(model, read_synchro(path), path.name)
    if (counts := overlay.counts()[[*_KEYS, "count"]]).empty:
        raise InputError(
            Fault("None of the file's volumes is at a junction of the model", "Give other counts.", path.name)
        )
    counts.attrs = {"file": path.name, "rows": "none", "notes": list(overlay.notes)}
    return counts


def with_synchro(model: Model, theirs: Model, file: str) -> Model:
    """The model with the file's stages, lanes and timings at each signal that is surely matched, and its counts."""
    overlay = _Overlay(model, theirs, file)
    counts, signals = overlay.counts(), overlay.signals()
    ours, source = ([getattr(pair, side) for pair in signals] for side in ("ours", "theirs"))
    nodes, ids = model.nodes.copy(), model.nodes["node_id"].iloc[ours]
    nodes.loc[nodes.index[ours], "inferred"] = False
    controllers = theirs.nodes["controller"].iloc[source]
    nodes.loc[nodes.index[ours], "controller"] = ("Synchro " + controllers).where(controllers != "", "").to_numpy()
    plans = [
        theirs.stages.loc[theirs.stages["node_id"] == node, STAGES.names].assign(node_id=own)
        for node, own in zip(theirs.nodes["node_id"].iloc[source], ids, strict=True)
    ]
    stages = pd.concat([model.stages[~model.stages["node_id"].isin(ids)], *plans], ignore_index=True)
    # The old turns go first, or a new value that equals one that was worked out would be taken for that.
    model = model.replace(turns=model.turns[~model.turns["node_id"].isin(ids)])
    turns = pd.concat([model.turns, *map(overlay.planned_turns, signals)])
    turns = turns.drop(columns=[*_ROWS, "count"]).merge(counts[[*_KEYS, "count"]], "outer", _KEYS)
    links = model.links.assign(stage=model.links["stage"].mask(model.links["to_node"].isin(ids), ""))
    theirs_said = [
        f"{WARNING}{file}: {_FLAG_ADVICE.sub('', n.removeprefix(WARNING))}"
        for n in theirs.settings.notes
        if n.startswith(WARNING)
    ]
    notes = tuple(by_weight([*overlay.notes, *model.settings.notes, *theirs_said]))
    return model.replace(
        links=links, nodes=nodes, stages=stages, turns=turns, settings=replace(model.settings, notes=notes)
    )


class _Overlay:
    def __init__(self, ours: Model, theirs: Model, file: str) -> None:
        self.ours, self.theirs, self.file, self.notes = ours, theirs, file, Notes()
        nodes = theirs.nodes
        self._is_counted = nodes["node_id"].isin(theirs.turns["node_id"][theirs.turns["count"].notna()]).to_numpy()
        self._is_timed = ((nodes["control"] == "signal") & ~nodes["inferred"]).to_numpy()
        self.pairs, self._doubts = pair_junctions(theirs, ours, np.flatnonzero(self._is_counted | self._is_timed), file)
        self._moved = self._moved_turns()

    def _moved_turns(self) -> pd.DataFrame:
        """Their turns between matched arms, in our ids."""
        approaches = {theirs: ours for pair in self.pairs for theirs, ours in pair.approaches.items()}
        exits = {theirs: ours for pair in self.pairs for theirs, ours in pair.exits.items()}
        turns = self.theirs.turns
        turns = turns[turns["from_row"].isin(approaches) & turns["to_row"].isin(exits)]
        return self._named(turns.assign(from_row=turns["from_row"].map(approaches), to_row=turns["to_row"].map(exits)))

    def _named(self, turns: pd.DataFrame) -> pd.DataFrame:
        first, then = (self.ours.links.iloc[turns[row].to_numpy(int)] for row in _ROWS)
        return turns.assign(
            node_id=first["to_node"].array, from_link=first["link_id"].array, to_link=then["link_id"].array
        )

    def counts(self) -> pd.DataFrame:
        """A turn that the model bans, or sends along a slip road, is not where the model has its traffic."""
        turns, own = self._moved[self._moved["count"].notna()], self.ours.turns
        is_banned = turns.set_index(_ROWS).index.isin(own[own["banned"]].set_index(_ROWS).index)
        nearside = "R" if self.ours.settings.driving_side == "right" else "L"
        bypassed = {link for pair in self.pairs for link in pair.bypassed}
        kept = turns[~is_banned & ~(turns["from_row"].isin(bypassed) & (turns["code"].str[2:3] == nearside))]
        given, junctions = self.theirs.turns["count"].notna().sum(), counted(kept["node_id"].nunique(), "junction")
        self.notes.append(f"{self.file}: {len(kept):,} of {counted(given, 'turning count')} matched, at {junctions}.")
        self._list("counts", {node: why for node, why in self._doubts.items() if self._is_counted[node]})
        lost = self.theirs.turns.drop(index=kept.index).dropna(subset="count")
        lost = lost[~np.isin(match(lost["node_id"], self.theirs.nodes["node_id"]), [*self._doubts])]
        if len(lost):
            self.notes.warn(
                f"{self.file}: {counted(len(lost), 'count')} left out, as the model lacks the arm, bans the turn "
                f"or has a slip road for it: at its node {some(lost['node_id'], _MOST_LISTED)}."
            )
        return kept

    def signals(self) -> list[JunctionPair]:
        """The pairs whose plan can be carried over."""
        doubts, nodes = {node: why for node, why in self._doubts.items() if self._is_timed[node]}, self.ours.nodes
        timed = [pair for pair in self.pairs if self._is_timed[pair.theirs]]
        for pair in timed:
            served = self._moved["from_row"][~self._moved["banned"]]
            if nodes["control"].iloc[pair.ours] != "signal":
                doubts[pair.theirs] = "the model has no signal there"
            elif nodes["controller"].iloc[pair.ours]:
                doubts[pair.theirs] = "the model's signal spans several nodes"
            elif not pair.is_whole or not {*pair.approaches.values()} <= {*served}:
                doubts[pair.theirs] = "the model's junction has other arms"
        sure = [pair for pair in timed if pair.theirs not in doubts]
        self.notes.append(
            f"{self.file}: {len(sure):,} of its {counted(self._is_timed.sum(), 'timed signal')} give the model their "
            "stages, lanes and timings, in place of the guesses."
        )
        self._list("plans", doubts)
        return sure

    def planned_turns(self, pair: JunctionPair) -> pd.DataFrame:
        """Every turn of our junction. Those that the file does not list are banned."""
        every = pd.MultiIndex.from_product([[*pair.approaches.values()], [*pair.exits.values()]], names=_ROWS)
        turns = self._named(every.to_frame(index=False).merge(self._moved, "left", _ROWS))
        shares = pd.MultiIndex.from_frame(turns[["from_row", "shared_with"]])
        is_there = shares.isin(pd.MultiIndex.from_frame(turns[["from_row", "lane_group"]]))
        turns = turns.assign(banned=turns["banned"].ne(False), shared_with=turns["shared_with"].where(is_there))
        return turns[[*TURNS.names, *_ROWS]]

    def _list(self, what: str, doubts: dict[int, str]) -> None:
        by_reason = defaultdict(list)
        for node, why in sorted(doubts.items()):
            by_reason[why].append(self.theirs.nodes["node_id"].iloc[node])
        for why, ids in by_reason.items():
            self.notes.warn(
                f"{self.file}: the {what} of {counted(len(ids), 'junction')} are left out, as {why}: "
                f"its node {some(ids, _MOST_LISTED)}."
            )
