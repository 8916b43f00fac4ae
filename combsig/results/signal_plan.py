"""Signal plans as they are drawn, printed and sent, by the one rule that rounds them to whole seconds."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats, Ints
from combsig.model.labels import split_list
from combsig.model.schema import DISPLAY_TIMINGS
from combsig.model.timings import CROSSING, filled_intergreens, within_cycle
from combsig.results.result import Result
from combsig.wording import listing

_SOME_GREEN = 1e-3  # s: a stage that has green keeps some, whatever its minimum


class StageTiming(NamedTuple):
    """Whole seconds for each stage. `greens` and `lost` make the cycle, as do `displayed`, `amber` and `all_red`."""

    greens: list[int]  # effective
    lost: list[int]
    displayed: list[int]
    amber: list[int]
    all_red: list[int]
    offset: int
    assumed: list[tuple[str, ...]]  # for each stage, which of `DISPLAY_TIMINGS` were not given

    @property
    def cycle(self) -> int:
        return sum(self.greens) + sum(self.lost)

    @property
    def splits(self) -> list[int]:
        """From each stage's turning green to the next one's."""
        return [green + lost for green, lost in zip(self.greens, self.lost, strict=True)]

    @property
    def starts(self) -> list[int]:
        """When each stage turns green, counted from the first. Add `offset` for the common clock."""
        return np.cumsum([0, *self.splits[:-1]]).tolist()  # type: ignore[no-any-return]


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
    own, new = result.model.stages, run_stages(result)
    if only is not None:
        own, new = (table[table["node_id"] == only] for table in (own, new))
    labels = own["stage"].to_numpy()
    return {
        node: SignalPlan(list(labels[rows]), timing, today)
        for (node, rows, timing), (_, _, today) in zip(whole_timings(new), whole_timings(own), strict=True)
    }


def run_stages(result: Result) -> pd.DataFrame:
    """The model's stages, with the run's timings in place of its own."""
    run = {name: result.stages[name].to_numpy() for name in ("green_s", "cycle_s", *DISPLAY_TIMINGS)}
    return result.model.stages.assign(**run)


def with_display_timings(stages: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """A run's stages with the offsets and intergreens of the model's `own`, row for row."""
    given = {name: own[name].to_numpy(float) for name in DISPLAY_TIMINGS}
    return stages.assign(**given | {"offset_s": within_cycle(given["offset_s"], stages["cycle_s"].to_numpy(float))})


def longer_cycles(nodes: pd.Series, exact: Floats, whole: Floats) -> list[str]:
    """A warning of the signals whose cycles grew by more than rounding. Each argument has a value for each stage."""
    if not len(grown := nodes[whole > exact + 0.5].unique()):
        return []
    return [
        f"In whole seconds, minimum greens and intergreens need a longer cycle at {listing(grown, 'signal')}, by up to "
        f"{(whole - exact).max():.2g} s. Such a signal no longer keeps in step with those of its former cycle."
    ]


def rounding_warnings(result: Result, plans: dict[Any, SignalPlan]) -> list[str]:
    """What whoever is sent these plans must know."""
    stages = result.stages[result.stages["node_id"].isin(list(plans))]
    whole = np.array([plans[node].new.cycle for node in stages["node_id"]], float)
    return longer_cycles(stages["node_id"], stages["cycle_s"].to_numpy(float), whole)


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


def whole_timings(stages: pd.DataFrame) -> Iterator[tuple[Any, Ints, StageTiming]]:
    """Each node, its rows and its timing, from a table like a model's stages. A whole plan stays as it is.

    Amber rounds up, and so does amber with all-red. Splits are rounded by largest remainder to make the cycle, none too
    short for its minimum green, or for its crossing time and intergreen. The cycle is the nearest second, or the least
    that holds them all.
    """
    names = ("green_s", "lost_time", "min_green", "max_green", "cycle_s", *DISPLAY_TIMINGS)
    green, lost, low, high, cycle, offset, amber, all_red = (stages[name].to_numpy(float) for name in names)
    blank = np.isnan([offset, amber, all_red]).T.tolist()
    assumed = [tuple(name for name, is_blank in zip(DISPLAY_TIMINGS, row, strict=True) if is_blank) for row in blank]
    amber, all_red = filled_intergreens(amber, all_red, lost)
    intergreen, amber, fixed = _up(amber + all_red), _up(amber), stages["fixed"].to_numpy(bool)
    # Rounding does not mend a green that is already beyond its limits.
    low = np.where(fixed, green, np.minimum(np.maximum(low, _SOME_GREEN), green))
    least, most = _split_limits(stages, low, np.where(fixed, green, np.maximum(high, green)), intergreen)
    exact, lost_s, cycle_s = green + lost, _nearest(lost), _nearest(cycle)
    offset_s = _nearest(np.nan_to_num(offset))
    for node, positions in stages.groupby("node_id", sort=False).indices.items():
        rows = np.asarray(positions)
        total = int(max(cycle_s[rows[0]], least[rows].sum(), 1))
        splits = np.array(apportioned(exact[rows].tolist(), total, least[rows].tolist(), most[rows].tolist()))
        timing = StageTiming(
            greens=(splits - lost_s[rows]).tolist(),
            lost=lost_s[rows].tolist(),
            displayed=(splits - intergreen[rows]).tolist(),
            amber=amber[rows].tolist(),
            all_red=(intergreen[rows] - amber[rows]).tolist(),
            offset=int(offset_s[rows[0]]) % total,
            assumed=[assumed[row] for row in rows],
        )
        yield node, rows, timing


def split_limits(stages: pd.DataFrame) -> tuple[Ints, Floats]:
    """The fewest and most whole seconds that each of a model's stages may take, with a second of green at least."""
    names = ("min_green", "max_green", "amber_s", "all_red_s", "lost_time")
    low, high, amber, all_red, lost = (stages[name].to_numpy(float) for name in names)
    intergreen = _up(np.add(*filled_intergreens(amber, all_red, lost)))
    least, most = _split_limits(stages, np.maximum(low, 1), high, intergreen)
    return np.maximum(least, intergreen + 1), most


def _split_limits(stages: pd.DataFrame, low: Floats, high: Floats, intergreen: Ints) -> tuple[Ints, Floats]:
    lost, crossing = stages["lost_time"].to_numpy(float), np.nan_to_num(np.asarray(stages.get(CROSSING, 0), float))
    return np.maximum(_up(low + lost), intergreen + _up(crossing)), np.floor(np.round(high + lost, 6))


def _up(seconds: Floats) -> Ints:
    return np.ceil(np.round(seconds, 6)).astype(np.int64)


def _nearest(seconds: Floats) -> Ints:
    """Halves all go one way, so that two offsets a whole number of seconds apart stay so."""
    return np.floor(np.round(seconds, 6) + 0.5).astype(np.int64)


def apportioned(exact: Sequence[float], total: int, least: Sequence[int], most: Sequence[float] = ()) -> list[int]:
    """Whole numbers with this total, by largest remainder. None is under `least`, nor needlessly over `most`."""
    exact, places = [round(part, 6) for part in exact], range(len(exact))
    whole = [max(math.floor(part), low) for part, low in zip(exact, least, strict=True)]
    for _ in range(total - sum(whole)):
        whole[max(places, key=lambda k: (not most or whole[k] < most[k], round(exact[k] - whole[k], 6)))] += 1
    for _ in range(sum(whole) - total):
        whole[max(places, key=lambda k: (whole[k] > least[k], round(whole[k] - exact[k], 6)))] -= 1
    return whole
