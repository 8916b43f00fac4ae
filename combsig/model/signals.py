"""Which nodes are signals, their stages and timings, and the checks on them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from combsig.model import schema
from combsig.model.checking import InputTable, split_numbers, typed_frame
from combsig.model.labels import Array, group_numbers, map_distinct, natural_key, split_list
from combsig.model.nodes import TIMINGS
from combsig.model.schema import STAGES
from combsig.model.settings import Settings, default_of
from combsig.model.turns import turn_name
from combsig.wording import counted, some

_OTHER_SEPARATORS = re.compile(r"[+&|/\s]+")


_IN_STAGES = {"cycle": "cycle_s", "greens": "green_s"}


_ROUNDING = 0.5  # s a stage: what a plan in whole seconds can be out by
_EXACT = 1e-9


# Stages that links and turns name, but that are probably slips.
#
# A frame of uses has a row for each stage that a cell names: the cell's `row`, and the stage's `signal`, `label` and
# position, `slot`.


def check_spellings(sheet: InputTable, uses: pd.DataFrame, signal: Array, label: Array) -> None:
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


def check_stage_count(nodes: InputTable, count: Array) -> None:
    nodes.refuse(
        count > schema.MAX_STAGES,
        "node_id",
        lambda i: f"signal {nodes['node_id'][i]} has {count[i]:,} stages, and the limit is {schema.MAX_STAGES}",
        "Check that its approaches' stage cells hold stages, and not ids.",
    )


def check_turn_stages(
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


def note_free_traffic(links: InputTable, nodes: InputTable, turns: InputTable) -> None:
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


@dataclass
class Controllers:
    """A signal is one controller, numbered by the position of its first node. Stages are sorted by signal."""

    of_node: Array  # -1 where the node is no signal
    signal: Array  # for each stage
    label: Array
    serves_traffic: Array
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
    check_turn_stages(turns, by_turn, by_yield, by_link, by_list, stages.file)
    for sheet, uses in ((links, by_link), (turns, by_turn)):
        check_spellings(sheet, uses[~uses["slot"].isin(by_list["slot"])], signal, label)
    check_stage_count(nodes, np.bincount(signal, minlength=len(nodes)))
    note_free_traffic(links, nodes, turns)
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
    for sheet, column, node in ((links, "stage", "head"), (turns, "stage", "node"), (turns, "yields", "node")):
        idle = other[sheet[node]] & ~sheet.blank(column)
        had_stages.append(sheet[node][idle])
        sheet[column] = np.where(idle, "", sheet[column])
    if len(found := np.unique(np.concatenate(had_stages))):
        which = f"{counted(len(found), 'node')} ({some(nodes['node_id'][found])})"
        nodes.note(f"the stages at {which} are not used, as control says that there is no signal.")
    return stages.take(~other[stages["node"]])


def _controllers(nodes: InputTable) -> Array:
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


def _settle_control(nodes: InputTable, stages: InputTable, working: Array) -> None:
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


class StageTimings:
    """`timings[name]` has a value for each stage of each signal. Names are those of the nodes' columns."""

    def __init__(self, signals: Controllers, nodes: InputTable, settings: Settings) -> None:
        self.signal, self.label, self.serves_traffic = signals.signal, signals.label, signals.serves_traffic
        self.count = self.total(np.ones(len(self.signal))).astype(np.int64)
        self.locked = nodes["locked"][self.signal] == 1
        self._nodes, self._listed, self._members = nodes, signals.listed, nodes.take(signals.of_node >= 0)
        self._members["signal"] = signals.of_node[self._members.source]
        self.own = {name: self._from_list(name) for name in (*TIMINGS, "greens", "fixed")}
        at_node = {name: self._from_nodes(name) for name in TIMINGS} | {"greens": self._node_greens()}
        self._values = {name: np.where(np.isnan(self.own[name]), at_node[name], self.own[name]) for name in at_node}
        self.fixed = self._find_fixed()
        self._fill_defaults(settings)
        at_fault = self._members["signal"][self._members.faulty(*TIMINGS, "greens", "node_id")]
        listed_at_fault = self.signal[self._listed["slot"][self._listed.faulty(*STAGES.names)]]
        self.faulty = np.isin(self.signal, np.append(at_fault, listed_at_fault))

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def __setitem__(self, name: str, values: Array) -> None:
        self._values[name] = values

    def total(self, values: Array) -> Array:
        """The sum over each stage's signal."""
        return np.bincount(self.signal, values)[self.signal].astype(float)

    def note(self, where: Array, text: str) -> None:
        """A note in which `{}` stands for the signals of these stages."""
        if len(found := np.unique(self.signal[where])):
            which = f"{counted(len(found), 'signal')} ({some(self._nodes['node_id'][found])})"
            self._nodes.note(text.format(which))

    def refuse(self, where: Array, name: str, problem: Callable[[int], str], fix: str) -> None:
        """A fault, in the stages table if the signal's values come from there, else at its node.

        A signal gets only its first fault, which its other sums would repeat.
        """
        slots = np.flatnonzero(where & ~self.faulty)
        if not len(slots):
            return
        slots = slots[np.unique(self.signal[slots], return_index=True)[1]]
        self.faulty |= np.isin(self.signal, self.signal[slots])
        column, listed = _IN_STAGES.get(name, name), self._listed
        given = ~listed.blank(column) | ~listed.blank("cycle_s") | (listed["fixed"] == 1)
        own_row = _first_rows(listed["slot"], given, len(self.signal))[slots]
        any_row = _first_rows(self.signal[listed["slot"]], given, len(self._nodes))[self.signal[slots]]
        row = np.where(own_row >= 0, own_row, any_row)
        _refuse_signals(listed.take(row[row >= 0]), slots[row >= 0], column, problem, fix)
        _refuse_signals(self._nodes.take(self.signal[slots[row < 0]]), slots[row < 0], name, problem, fix)

    def to_frame(self) -> pd.DataFrame:
        """The normalised stages table, in which every node of a controller lists its stages."""
        start = np.searchsorted(self.signal, self._members["signal"])
        count = self.count[start]
        node = np.repeat(self._members.source, count)
        slot = np.arange(count.sum()) + np.repeat(start - (np.cumsum(count) - count), count)
        columns = {"node_id": self._nodes["node_id"][node], "stage": self.label[slot], "fixed": self.fixed[slot]}
        columns |= {_IN_STAGES.get(name, name): values[slot] for name, values in self._values.items()}
        frame = typed_frame({name: columns[name] for name in STAGES.names})
        if not len(self._listed.extras.columns):
            return frame
        extras = self._listed.extras.set_axis(self._listed["node"] * len(self.signal) + self._listed["slot"])
        return pd.concat([frame, extras.reindex(node * len(self.signal) + slot).reset_index(drop=True)], axis=1)

    def _from_list(self, name: str) -> Array:
        slot, column = self._listed["slot"], _IN_STAGES.get(name, name)
        if name == "cycle":
            return _agreed(self._listed, column, self.signal[slot], len(self._nodes), "signal")[self.signal]
        return _agreed(self._listed, column, slot, len(self.signal), "stage of this controller")

    def _from_nodes(self, name: str) -> Array:
        return _agreed(self._members, name, self._members["signal"], len(self._nodes), "controller")[self.signal]

    def _node_greens(self) -> Array:
        planned = self._members.take(~self._members.blank("greens"))
        plans = [split_numbers(cell) or [] for cell in planned["greens"]]
        stages = [slice(start, start + self.count[start]) for start in np.searchsorted(self.signal, planned["signal"])]
        wrong = np.array([len(plan) != len(self.label[own]) for plan, own in zip(plans, stages, strict=True)], bool)

        def problem(i: int) -> str:
            labels = self.label[stages[i]]
            sizes = f"{counted(len(plans[i]), 'green')} for {counted(len(labels), 'stage')}"
            return f"signal {planned['node_id'][i]} has {sizes} ({some(labels, 12)})"

        planned.refuse(wrong, "greens", problem, "Give one green for each stage, in that order, as 26;26.")
        greens, differs = np.full(len(self.signal), np.nan), np.zeros(len(planned), dtype=bool)
        for i in np.flatnonzero(~wrong):
            differs[i] = not np.isnan(greens[stages[i]]).any() and greens[stages[i]].tolist() != plans[i]
            greens[stages[i]] = plans[i]
        planned.refuse(differs, "greens", "another node of this controller has other greens", "Give them once.")
        return greens

    def _find_fixed(self) -> Array:
        unstated = np.isnan(self.own["fixed"])
        unlimited = np.isnan(self.own["min_green"]) & np.isnan(self.own["max_green"])
        pedestrian = unstated & unlimited & ~self.serves_traffic & ~np.isnan(self["greens"])
        self.note(pedestrian, "a stage serves no traffic at {}; it keeps its green, as for pedestrians.")
        return np.asarray(pedestrian | (self.own["fixed"] == 1))

    def _fill_defaults(self, settings: Settings) -> None:
        for name in ("lost_time", "min_green", "max_green"):
            self._fill(name, default_of(settings, name))
        if "cycle" not in settings.defaults:
            planned = self.total(self["greens"] + self["lost_time"])
            from_plan = np.isnan(self["cycle"]) & (planned > 0) & (planned <= STAGES["cycle_s"].high)
            self.note(from_plan, "no cycle is given at {}; the sum of greens and lost time is used.")
            self["cycle"] = np.where(from_plan, planned, self["cycle"])
        self._fill("cycle", default_of(settings, "cycle"))

    def _fill(self, name: str, default: float | None) -> None:
        blank = np.isnan(self[name])
        self[name] = np.where(blank, np.inf if default is None else default, self[name])
        if default is not None:
            matters = ~self.fixed if name.endswith("green") else True
            self.note(blank & matters, f"no {name} is given at {{}}; {default:g} s is used.")


def _refuse_signals(rows: InputTable, slots: Array, column: str, problem: Callable[[int], str], fix: str) -> None:
    rows.refuse(np.arange(len(rows)), column, lambda i: f"signal {rows['node_id'][i]} {problem(slots[i])}", fix)


def _first_rows(group: Array, where: Array, size: int) -> Array:
    """For each of `size` groups, its first row in the mask, or -1."""
    rows = np.flatnonzero(where)
    found, at = np.unique(group[rows], return_index=True)
    first = np.full(size, -1)
    first[found] = rows[at]
    return first


def _agreed(sheet: InputTable, column: str, group: Array, size: int, what: str) -> Array:
    """The one value that the rows of each group give, or NaN. Rows that give another are refused."""
    values, first = sheet[column], _first_rows(group, ~sheet.blank(column), size)
    agreed = np.append(values, np.nan)[first]

    def problem(i: int) -> str:
        elsewhere = f"{agreed[group[i]]:g} elsewhere for the same {what}{sheet.also_in(first[group[i]])}"
        return f"{column} is {values[i]:g} at node {sheet['node_id'][i]}, but {elsewhere}"

    differs = ~sheet.blank(column) & ~np.isclose(values, agreed[group], rtol=0, atol=1e-6)
    sheet.refuse(differs, column, problem, "Make them agree, or give it only once.")
    return np.asarray(agreed)


def complete_plan(timings: StageTimings) -> None:
    """Share what is left of the cycle among stages with no green, and scale a plan that is out only by rounding."""
    green, blank = timings["greens"], np.isnan(timings["greens"])
    given, blanks = timings.total(np.nan_to_num(green)), timings.total(blank)
    left = _available(timings) - given
    _check_stages(timings, blank, left)
    timings.refuse(
        np.where(blanks > 0, left < 0, (np.abs(left) > _ROUNDING * timings.count + _EXACT) | (given == 0)),
        "greens",
        lambda i: f"has a plan that does not add up: {_sum(timings, green, i)}",
        "Change the greens or the cycle. Greens are effective greens, and every stage has its lost time.",
    )
    rounded = (blanks == 0) & (np.abs(left) > _EXACT) & ~timings.faulty
    timings.note(rounded, "the plan misses its cycle by rounding at {}; the greens are scaled to fit.")
    others_can = timings.total(np.where(timings.fixed, 0, green)) > np.abs(left)
    stretchy = np.where(timings.fixed & others_can, 0, green)
    share = np.divide(stretchy, timings.total(stretchy), out=np.zeros(len(green)), where=rounded)
    timings["greens"] = np.where(blank, left / np.maximum(blanks, 1), green + share * left)


def check_green_limits(timings: StageTimings) -> None:
    """A locked signal keeps its plan, so its limits do not matter."""
    available = _available(timings)
    alone = (timings.count == 1) & (timings["min_green"] <= timings["max_green"]) & (timings["max_green"] < available)
    timings.note(alone, "there is only one stage at {}; it takes all the green, beyond its max_green.")
    timings["max_green"] = np.where(alone, available, timings["max_green"])
    low, high = (np.where(timings.fixed, timings["greens"], timings[name]) for name in ("min_green", "max_green"))
    timings.refuse(
        ~timings.locked & (low > high),
        "min_green",
        lambda i: f"has min_green {low[i]:g} s above max_green {high[i]:g} s in stage {timings.label[i]}",
        "Correct one of them.",
    )
    timings.refuse(
        ~timings.locked & (timings.total(low) > available + 1e-6),
        "min_green",
        lambda i: f"has minimum greens too long for its cycle: {_sum(timings, low, i)}",
        "Shorten min_green or lost_time, or lengthen the cycle.",
    )
    timings.refuse(
        ~timings.locked & (timings.total(high) < available - 1e-6),
        "max_green",
        lambda i: f"has maximum greens too short to fill its cycle: {_sum(timings, high, i)}",
        "Lengthen max_green, leave it empty, or shorten the cycle.",
    )


def _check_stages(timings: StageTimings, no_green: Array, left: Array) -> None:
    label, cycle, available = timings.label, timings["cycle"], _available(timings)
    timings.refuse(
        available <= 0,
        "lost_time",
        lambda i: f"loses {cycle[i] - available[i]:g} s of a {cycle[i]:g} s cycle",
        "Lengthen the cycle, or shorten lost_time.",
    )
    timings.refuse(
        no_green & timings.fixed, "greens", lambda i: f"has no green for its fixed stage {label[i]}", "Give green_s."
    )
    timings.refuse(
        no_green & ~timings.serves_traffic & np.isnan(timings.own["min_green"]),
        "stage",
        lambda i: f"has a stage {label[i]} that no link or turn uses",
        "Correct the stage, or give it a green_s if it is for pedestrians.",
    )
    timings.refuse(
        timings.serves_traffic & ((timings["greens"] == 0) | (no_green & (left <= _EXACT))),
        "greens",
        lambda i: f"leaves no time for stage {label[i]}, whose traffic never has green",
        "Give that stage a green, or correct the stage of its links.",
    )


def _available(timings: StageTimings) -> Array:
    return np.asarray(timings["cycle"] - timings.total(timings["lost_time"]))


def _sum(timings: StageTimings, greens: Array, i: int) -> str:
    own = timings.signal == timings.signal[i]
    parts, lost = np.nan_to_num(greens[own]), timings["lost_time"][own].sum()
    terms = " + ".join(f"{green:g}" for green in parts)
    return f"{terms} s of green + {lost:g} s lost = {parts.sum() + lost:g} s, in a cycle of {timings['cycle'][i]:g} s"
