"""Signal plans as they are drawn and printed: whole seconds, and which stages serve each approach."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from combsig.model.labels import split_list
from combsig.results.result import Result


class StageTiming(NamedTuple):
    """Whole seconds for each stage, which add up to the cycle."""

    greens: list[int]
    lost: list[int]

    @property
    def cycle(self) -> int:
        return sum(self.greens) + sum(self.lost)


class SignalPlan(NamedTuple):
    """One signal's stages in running order, with the run's timing, `new`, and the model's own, `today`."""

    stages: list[str]
    new: StageTiming
    today: StageTiming

    @property
    def largest_change(self) -> int:
        return max(abs(new - today) for new, today in zip(self.new.greens, self.today.greens, strict=True))

    def positions(self, stages: str) -> list[int]:
        """Where the stages of a list such as `1;2` come in the running order."""
        named = split_list(stages)
        return [position for position, stage in enumerate(self.stages) if stage in named]


def signal_plans(result: Result, only: object = None) -> dict[Any, SignalPlan]:
    """The plan of each signal, or of `only` one, by node id."""
    stages = result.stages
    labels, new, today = (stages[column].to_numpy() for column in ("stage", "green_s", "today_green_s"))
    lost, today_lost = stages["lost_time_s"].to_numpy(), result.model.stages["lost_time"].to_numpy()
    return {
        node: SignalPlan(
            list(labels[rows]), whole_seconds(new[rows], lost[rows]), whole_seconds(today[rows], today_lost[rows])
        )
        for node, rows in stages.groupby("node_id", sort=False).indices.items()
        if only is None or node == only
    }


def approach_stages(result: Result, plans: dict[Any, SignalPlan]) -> list[list[int]]:
    """For each link, the positions of the stages in which any of its turns has green."""
    turns = result.turns[result.turns["banned"] != 1]
    named: dict[tuple[Any, Any], set[str]] = defaultdict(set)
    for link, start, stages in zip(*(turns[c].tolist() for c in ("from_link", "from_node", "stage")), strict=True):
        named[link, start].add(stages)
    columns = (result.model.links[c].tolist() for c in ("link_id", "from_node", "to_node", "stage"))
    return [
        plans[end].positions(";".join(filter(None, named.get((link, start), [own])))) if end in plans else []
        for link, start, end, own in zip(*columns, strict=True)
    ]


def whole_seconds(greens: ArrayLike, lost: ArrayLike) -> StageTiming:
    """Round a plan so that it still makes its cycle. No time moves by a second or more."""
    green_total, lost_total = float(np.sum(np.asarray(greens))), float(np.sum(np.asarray(lost)))
    cycle, all_lost = round(round(green_total + lost_total, 6)), round(lost_total)
    all_lost = int(np.clip(all_lost, cycle - np.ceil(green_total), cycle - np.floor(green_total)))
    return StageTiming(_apportioned(greens, cycle - all_lost), _apportioned(lost, all_lost))


def _apportioned(parts: ArrayLike, total: int) -> list[int]:
    """Whole numbers with this total, by largest remainder."""
    exact = np.round(np.asarray(parts, dtype=float), 6)
    whole = np.floor(exact).astype(int)
    whole[np.argsort(whole - exact, kind="stable")[: max(total - whole.sum(), 0)]] += 1
    return [int(seconds) for seconds in whole]
