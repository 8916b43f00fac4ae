"""The model's signals and stages as records. Nodes that share a controller are one signal."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.compiled import Ints
from combsig.junctions.records import SIGNAL, STAGE
from combsig.model.labels import split_list
from combsig.network.arrays import spans, starts
from combsig.network.streets import Streets


class Signals:
    """`at_node` gives each node's signal or -1, and `stage_at` each row of the model's stages its record."""

    def __init__(self, streets: Streets) -> None:
        table = streets.model.stages
        node = streets.node_ids.get_indexer(table["node_id"])
        nodes, first_row, count = np.unique(node, return_index=True, return_counts=True)
        controller = streets.nodes("controller")[nodes]
        key = np.where(controller == "", -1 - nodes, pd.factorize(controller)[0])
        signal = pd.factorize(key)[0]
        lead = np.unique(signal, return_index=True)[1]
        self.at_node = np.full(len(streets.node_ids), -1)
        self.at_node[nodes] = signal

        start, rows = starts(count[lead]), spans(first_row[lead], count[lead])
        self.stage_at = start[self.at_node[node]] + np.arange(len(node)) - first_row[np.searchsorted(nodes, node)]
        self.records = np.zeros(len(lead), SIGNAL)
        self.records["first_stage"], self.records["last_stage"] = start[:-1], start[1:]
        self.records["cycle"] = self.records["today_cycle"] = table["cycle_s"].to_numpy(float)[first_row[lead]]
        self.records["locked"][signal[streets.nodes("locked")[nodes].astype(bool)]] = 1

        self.stages = np.zeros(len(rows), STAGE)
        self.stages["signal"] = np.repeat(np.arange(len(lead)), count[lead])
        self.stages["green"] = self.stages["today_green"] = table["green_s"].to_numpy(float)[rows]
        self.stages["lost_time"] = table["lost_time"].to_numpy(float)[rows]
        fixed = table["fixed"].to_numpy(bool)[rows]
        for limit in ("min_green", "max_green"):
            self.stages[limit] = np.where(fixed, self.stages["green"], table[limit].to_numpy(float)[rows])

        labels = table["stage"].to_numpy()[rows].tolist()
        self._labels = [tuple(labels[first:last]) for first, last in zip(start[:-1], start[1:], strict=True)]

    def masks(self, node: Ints, stages: NDArray[Any]) -> Ints:
        """Lists of stages such as `1;2` as bit masks over their node's signal; 0 where there is none."""
        signal, masks = self.at_node[node], np.zeros(len(node), np.int64)
        rows = np.flatnonzero((signal >= 0) & (stages != ""))
        known: dict[tuple[tuple[str, ...], str], int] = {}
        cases = [(self._labels[s], text) for s, text in zip(signal[rows].tolist(), stages[rows], strict=True)]
        for labels, text in set(cases):
            known[labels, text] = sum(1 << labels.index(stage) for stage in set(split_list(text)))
        masks[rows] = [known[case] for case in cases]
        return masks

    def lists(self, node: Ints, masks: Ints) -> list[str]:
        """The reverse of `masks`."""
        pairs = zip(self.at_node[node].tolist(), masks.tolist(), strict=True)
        cases = [(self._labels[signal] if mask else (), mask) for signal, mask in pairs]
        known = {case: ";".join(label for k, label in enumerate(case[0]) if case[1] >> k & 1) for case in set(cases)}
        return [known[case] for case in cases]

    def head_start(self, node: Ints, theirs: Ints, ours: Ints) -> Ints:
        """The stages in which `theirs` already has green, without a break, when `ours` joins it."""
        signal = self.records[self.at_node[node]]
        last = signal["last_stage"] - signal["first_stage"] - 1
        lead = np.zeros(len(node), np.int64)
        for _ in range(int(last.max(initial=0))):
            running = (theirs & ours) | lead
            lead |= ((running >> 1) | (running & 1) << last) & theirs & ~ours
        return lead
