"""Each stage's green, limits and lost time, from the stages table, else the node, else the defaults."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from combsig.model.cells import split_numbers
from combsig.model.labels import Array
from combsig.model.nodes import TIMINGS
from combsig.model.schema import STAGES
from combsig.model.settings import Settings
from combsig.model.sheet import Sheet, Words, typed_frame
from combsig.model.signals import Signals
from combsig.model.wording import counted, some

_ROUNDING = 0.5  # s a stage: what a plan in whole seconds can be out by
_EXACT = 1e-9
_IN_STAGES = {"cycle": "cycle_s", "greens": "green_s"}


def read_timings(signals: Signals, nodes: Sheet, settings: Settings) -> pd.DataFrame:
    """The normalised stages table."""
    timings = _Timings(signals, nodes)
    timings.fill(settings)
    timings.complete_plan()
    timings.check_limits()
    return timings.frame()


class _Timings:
    """Arrays with one value for each stage of each signal, named as the columns of nodes."""

    def __init__(self, signals: Signals, nodes: Sheet) -> None:
        self.signals, self.nodes, self.listed, self.signal = signals, nodes, signals.listed, signals.signal
        self.count = self.total(np.ones(len(self.signal)))
        self.first = np.diff(self.signal, prepend=-1) != 0
        members = np.flatnonzero(signals.of_node >= 0)
        self.members = nodes.take(members)
        self.members["signal"] = signals.of_node[members]
        self.own = {name: self._from_list(name) for name in (*TIMINGS, "greens", "fixed")}
        inherited = {name: self._from_nodes(name) for name in TIMINGS} | {"greens": self._node_greens()}
        self.value = {name: np.where(np.isnan(self.own[name]), v, self.own[name]) for name, v in inherited.items()}
        for flag in ("locked", "inferred"):
            flagged = np.isin(self.members["signal"], self.members["signal"][self.members[flag] == 1])
            nodes[flag][members] = flagged
        # One fault is enough for a signal: its sums would only repeat it.
        faulty = self.members["signal"][self.members.faulty(*TIMINGS, "greens", "node_id")]
        self.broken = np.isin(
            self.signal, [*faulty, *self.signal[self.listed["slot"][self.listed.faulty(*STAGES.names)]]]
        )
        unlimited = np.isnan(self.own["min_green"]) & np.isnan(self.own["max_green"])
        pedestrian = ~signals.serves_traffic & ~np.isnan(self.value["greens"]) & unlimited
        self.fixed = np.where(np.isnan(self.own["fixed"]), pedestrian, self.own["fixed"] == 1)
        self._note(
            self.fixed & np.isnan(self.own["fixed"]),
            "a stage that serves no traffic keeps its green, as for pedestrians,",
        )

    def total(self, values: Array) -> Array:
        """The sum over each stage's signal."""
        return np.bincount(self.signal, values)[self.signal]

    def fill(self, settings: Settings) -> None:
        value = self.value
        for name in ("lost_time", "min_green", "max_green", "cycle"):
            if name == "cycle" and name not in settings.defaults:
                planned = self.total(value["greens"] + value["lost_time"])
                planned[planned > STAGES["cycle_s"].high] = np.nan
                self._note(np.isnan(value[name]) & (planned > 0), "the cycle is the sum of greens and lost time")
                value[name] = np.where(np.isnan(value[name]) & (planned > 0), planned, value[name])
            blank, default = np.isnan(value[name]), settings.default(name)
            value[name] = np.where(blank, np.inf if default is None else default, value[name])
            if default is not None:
                self._note(blank, f"no {name} is given, so {default:g} s is used")

    def complete_plan(self) -> None:
        """Share what is left among stages with no green, and make greens and lost time add up to the cycle."""
        green, cycle, lost = self.value["greens"], self.value["cycle"], self.total(self.value["lost_time"])
        blank, traffic = np.isnan(green), self.signals.serves_traffic
        given, blanks = self.total(np.nan_to_num(green)), self.total(blank)
        left = cycle - lost - given
        unused = blank & ~traffic & np.isnan(self.own["min_green"])
        for where, column, problem, fix in (
            (cycle <= lost, "lost_time", lambda i: f"loses {lost[i]:g} s of a {cycle[i]:g} s cycle", "Lengthen the cycle, or shorten lost_time."),
            (blank & self.fixed, "greens", lambda i: f"has no green for its fixed stage {self._label(i)}", "Give green_s."),
            (unused, "stage", lambda i: f"has a stage {self._label(i)} that no link or turn uses", "Correct the stage, or give it a green_s if it is for pedestrians."),
            (
                traffic & ((green == 0) | (blank & (left <= _EXACT))),
                "greens",
                lambda i: f"leaves no time for stage {self._label(i)}, whose traffic never has green",
                "Give that stage a green, or correct the stage of its links.",
            ),
            (
                ((blanks == 0) & (np.abs(left) > _ROUNDING * self.count + _EXACT)) | (left < -_ROUNDING * self.count) | ((blanks > 0) & (left < 0)) | ((given == 0) & (blanks == 0)),
                "greens",
                lambda i: f"has a plan that does not add up: {self._sum(green, i)}",
                "Change the greens or the cycle. Greens are effective greens, and every stage has its lost time.",
            ),
        ):  # fmt: skip
            self._refuse(where, column, problem, fix)
        rounded = (blanks == 0) & (np.abs(left) > _EXACT) & ~self.broken
        self._note(rounded, "greens are scaled to fit the cycle, which they missed only by rounding,")
        stretchy = np.where(self.total(np.where(self.fixed, 0, green)) > np.abs(left), ~self.fixed, True) * green
        share = np.divide(stretchy, self.total(stretchy), out=np.zeros(len(green)), where=rounded)
        self.value["greens"] = np.where(blank, left / np.maximum(blanks, 1), green + share * left)

    def check_limits(self) -> None:
        value = self.value
        available = value["cycle"] - self.total(value["lost_time"])
        alone = (self.count == 1) & (value["max_green"] < available) & (value["min_green"] <= value["max_green"])
        self._note(alone, "the only stage takes the whole cycle less its lost time, beyond max_green,")
        value["max_green"] = np.where(alone, available, value["max_green"])
        low, high = (np.where(self.fixed, value["greens"], value[name]) for name in ("min_green", "max_green"))
        free = self.nodes["locked"][self.signal] == 0
        self._refuse(
            free & (low > high),
            "min_green",
            lambda i: f"has min_green {low[i]:g} s above max_green {high[i]:g} s in stage {self._label(i)}",
            "Correct one of them.",
        )
        self._refuse(
            free & (self.total(low) > available + 1e-6),
            "min_green",
            lambda i: f"has minimum greens too long for its cycle: {self._sum(low, i)}",
            "Shorten min_green or lost_time, or lengthen the cycle.",
        )
        self._refuse(
            free & (self.total(high) < available - 1e-6),
            "max_green",
            lambda i: f"has maximum greens too short to fill its cycle: {self._sum(high, i)}",
            "Lengthen max_green, leave it empty, or shorten the cycle.",
        )

    def frame(self) -> pd.DataFrame:
        """Every node of a controller lists its stages."""
        start = np.searchsorted(self.signal, self.members["signal"])
        count = self.count[start].astype(np.int64)
        node = np.repeat(self.members.source, count)
        slot = np.arange(count.sum()) + np.repeat(start - (np.cumsum(count) - count), count)
        columns = {"node_id": self.nodes["node_id"][node], "stage": self.signals.label[slot]}
        columns |= {_IN_STAGES.get(name, name): values[slot] for name, values in self.value.items()}
        frame = typed_frame(columns | {"fixed": self.fixed[slot]})[STAGES.names]
        if not len(self.listed.extras.columns):
            return frame
        extras = self.listed.extras.set_axis(self.listed["node"] * len(self.signal) + self.listed["slot"])
        return pd.concat([frame, extras.reindex(node * len(self.signal) + slot).reset_index(drop=True)], axis=1)

    def _from_list(self, name: str) -> Array:
        slot, column = self.listed["slot"], _IN_STAGES.get(name, name)
        if name == "cycle":
            return _agreed(self.listed, column, self.signal[slot], len(self.nodes), "signal")[self.signal]
        return _agreed(self.listed, column, slot, len(self.signal), "stage of this controller")

    def _from_nodes(self, name: str) -> Array:
        return _agreed(self.members, name, self.members["signal"], len(self.nodes), "controller")[self.signal]

    def _node_greens(self) -> Array:
        planned = self.members.take(~self.members.blank("greens"))
        plans = [split_numbers(cell) or [] for cell in planned["greens"]]
        start = np.searchsorted(self.signal, planned["signal"])
        count = self.count[start].astype(np.int64)
        wrong = np.array([len(plan) for plan in plans]) != count
        planned.refuse(
            wrong,
            "greens",
            lambda i: (
                f"signal {planned['node_id'][i]} has {counted(len(plans[i]), 'green')} for "
                f"{counted(count[i], 'stage')} ({some(self.signals.label[start[i] : start[i] + count[i]], 12)})"
            ),
            "Give one green for each stage, in that order, as 26;26.",
        )
        greens, differs = np.full(len(self.signal), np.nan), np.zeros(len(planned), dtype=bool)
        for i in np.flatnonzero(~wrong):
            stages = greens[start[i] : start[i] + count[i]]
            differs[i] = not np.isnan(stages[0]) and stages.tolist() != plans[i]
            stages[:] = plans[i]
        planned.refuse(differs, "greens", "another node of this controller has other greens", "Give them once.")
        return greens

    def _label(self, i: int) -> str:
        return str(self.signals.label[i])

    def _sum(self, greens: Array, i: int) -> str:
        own = self.signal == self.signal[i]
        parts, lost = np.nan_to_num(greens[own]), self.value["lost_time"][own].sum()
        terms = " + ".join(f"{green:g}" for green in parts)
        return f"{terms} s of green + {lost:g} s lost = {parts.sum() + lost:g} s, against {self.value['cycle'][i]:g} s"

    def _note(self, where: Array, what: str) -> None:
        if len(found := np.unique(self.signal[where])):
            self.nodes.findings.notes.append(
                f"Signals: {what} at {counted(len(found), 'signal')} ({some(self.nodes['node_id'][found])})."
            )

    def _refuse(self, where: Array, name: str, problem: Callable[[int], str], fix: Words) -> None:
        """One fault for each signal, in the stages table if that is where its values come from, else at its node."""
        slots = np.flatnonzero(where & ~self.broken)
        if not len(slots):
            return
        slots = slots[np.unique(self.signal[slots], return_index=True)[1]]
        self.broken |= np.isin(self.signal, self.signal[slots])
        column, listed = _IN_STAGES.get(name, name), self.listed
        given = np.flatnonzero(~listed.blank(column) | ~listed.blank("cycle_s") | (listed["fixed"] == 1))[::-1]
        row_of_stage, row_of_signal = np.full(len(self.signal), -1), np.full(len(self.nodes), -1)
        row_of_stage[listed["slot"][given]] = row_of_signal[self.signal[listed["slot"][given]]] = given
        row = np.where(row_of_stage[slots] >= 0, row_of_stage[slots], row_of_signal[self.signal[slots]])
        self._refuse_in(listed.take(row[row >= 0]), slots[row >= 0], column, problem, fix)
        self._refuse_in(self.nodes.take(self.signal[slots[row < 0]]), slots[row < 0], name, problem, fix)

    @staticmethod
    def _refuse_in(rows: Sheet, slots: Array, column: str, problem: Callable[[int], str], fix: Words) -> None:
        rows.refuse(np.arange(len(rows)), column, lambda i: f"signal {rows['node_id'][i]} {problem(slots[i])}", fix)


def _agreed(sheet: Sheet, column: str, group: Array, size: int, what: str) -> Array:
    """The one value that the rows of each group give, or NaN. Rows that give another are refused."""
    values, given = sheet[column], np.flatnonzero(~sheet.blank(column))[::-1]
    first = np.full(size, -1)
    first[group[given]] = given
    agreed = np.append(values, np.nan)[first]
    sheet.refuse(
        ~sheet.blank(column) & ~np.isclose(values, agreed[group], rtol=0, atol=1e-6),
        column,
        lambda i: (
            f"{column} is {values[i]:g} at node {sheet['node_id'][i]}, but {agreed[group[i]]:g} "
            f"elsewhere for the same {what}{sheet.also_in(first[group[i]])}"
        ),
        "Make them agree, or give it only once.",
    )
    return np.asarray(agreed)
