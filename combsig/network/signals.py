"""The model's signals and stages as records. Nodes that share a controller are one signal."""

from collections.abc import Callable
from itertools import pairwise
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

        # Most signals name their stages alike, so lists and masks are converted once for each naming.
        labels = table["stage"].to_numpy()[rows].tolist()
        namings: dict[tuple[str, ...], int] = {(): 0}
        own = [namings.setdefault(tuple(labels[first:last]), len(namings)) for first, last in pairwise(start.tolist())]
        self._namings, self._naming_at = list(namings), np.array([*own, 0])[self.at_node]

    def masks(self, node: Ints, stages: NDArray[Any]) -> Ints:
        """Lists of stages such as `1;2` as bit masks over their node's signal; 0 where there is none."""

        def mask(labels: tuple[str, ...], text: str) -> int:
            return sum(1 << labels.index(stage) for stage in set(split_list(text))) if labels else 0

        return self._convert(node, stages, mask, np.int64)

    def lists(self, node: Ints, masks: Ints) -> NDArray[Any]:
        """The reverse of `masks`."""

        def text(labels: tuple[str, ...], mask: int) -> str:
            return ";".join(label for k, label in enumerate(labels) if mask >> k & 1)

        return self._convert(node, masks, text, object)

    def _convert(self, node: Ints, values: NDArray[Any], rule: Callable[..., Any], dtype: type) -> NDArray[Any]:
        code, distinct = pd.factorize(values)
        case, cases = pd.factorize(code * len(self._namings) + self._naming_at[node])
        pairs = (divmod(int(key), len(self._namings)) for key in cases)
        return np.asarray(np.array([rule(self._namings[naming], distinct[at]) for at, naming in pairs], dtype)[case])

    def head_start(self, node: Ints, theirs: Ints, ours: Ints) -> Ints:
        """The stages in which `theirs` already has green, without a break, when `ours` joins it."""
        signal = self.records[self.at_node[node]]
        last = signal["last_stage"] - signal["first_stage"] - 1
        lead = np.zeros(len(node), np.int64)
        for _ in range(int(last.max(initial=0))):
            running = (theirs & ours) | lead
            lead |= ((running >> 1) | (running & 1) << last) & theirs & ~ours
        return lead
