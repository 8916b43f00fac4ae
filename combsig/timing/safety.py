"""What every export checks: no conflicting protected greens, an amber after each green, and green for all traffic."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Ints, Objects
from combsig.errors import Fault, InputError
from combsig.model.editing import find_rows
from combsig.model.schema import USUAL_AMBER
from combsig.model.sumo_phases import PHASES_COLUMN
from combsig.model.timings import REMOVED_AMBER
from combsig.network.conflicts import collisions
from combsig.network.lane_groups import Signals
from combsig.network.streets import Streets, list_turns
from combsig.results.green_bands import turn_lights
from combsig.results.result import Result
from combsig.results.signal_plan import StageTiming, signal_plans, whole_timings
from combsig.wording import WARNING, listing, quoted

Kind = Literal["conflict", "amber", "unserved"]

_LETTERS = {"green": "G", "giving way": "g", "amber": "y", "red": "r"}  # as SUMO writes them
_IN_USE = 1e-3  # veh/h
_OWN_FAULTS: dict[Kind, str] = {
    "conflict": "gives protected green to movements that cross or merge",
    "amber": "ends a green with no amber",
    "unserved": "gives no green to a movement that has traffic",
}
_FIXES: dict[Kind, str] = {
    "conflict": "Put them in different stages, or let one give way",
    "amber": "Give that stage an amber_s",
    "unserved": "Give one of its stages a longer min_green, and solve again",
}


class Hazard(NamedTuple):
    """`movements` tell it from the signal's other hazards of its kind, and `text` says what happens."""

    kind: Kind
    movements: tuple[int, ...]
    text: str


Ambers = dict[Any, tuple[list[Hazard], list[Hazard]]]  # by node: the hazards of a new program, and of the own


def ends_abruptly(lights: Objects) -> Flags:
    """Which rows of letters, a column for each moment of the cycle, go from green straight to red."""
    return np.asarray((np.isin(lights, ("G", "g")) & (np.roll(lights, -1, axis=1) == "r")).any(axis=1))


def has_own_clearances(stages: pd.DataFrame) -> Flags:
    """The stages that an import cut from a controller in which each movement has an amber of its own."""
    sources = stages.filter(["phases", PHASES_COLUMN])
    return np.asarray((sources.notna() & (sources != "")).any(axis=1))


class SignalTurns:
    """The turns that signals hold, with the lights that they are shown. `rows` are their places in a result's turns.

    Where the model does not say who has right of way, the turn that would give way on the street is shown as doing so:
    one across oncoming traffic, or the quieter of two at a guessed signal. `assumed` has the stages of those.
    """

    def __init__(self, result: Result) -> None:
        self._streets = streets = Streets(result.model)
        self._signals, self._result, self.plans = (signals := Signals(streets)), result, signal_plans(result)
        turns = list_turns(streets, (signals.at_node >= 0) & streets.nodes("through").astype(bool))
        ids = result.model.links["link_id"].array.take(streets.link_row)
        key = {"node_id": streets.node_ids[turns["node"]], "from_link": ids[turns["approach"].to_numpy()]}
        key["to_link"] = ids[turns["exit"].to_numpy()]
        rows = find_rows([pd.Series(column) for column in key.values()], [result.turns[name] for name in key])
        held = np.append((result.turns["stage"] != "") & (result.turns["banned"] != 1), False)[rows]
        self.turns, self.rows = turns[held].reset_index(drop=True), rows[held]
        node, table = self.turns["node"].to_numpy(), result.turns.iloc[self.rows]
        self._stages, self._yields = (signals.masks(node, table[name].to_numpy(object)) for name in ("stage", "yields"))
        stages, yields = (signals.masks(node, self.turns[name].to_numpy(object)) for name in ("stage", "yields"))
        self._edited = (self._stages != stages) | (yields & stages & ~self._yields != 0)  # in the result's own table
        self._flow = table["flow"].to_numpy(float)
        self._one, self._other, opposed = collisions(streets, self.turns)
        self.assumed = np.zeros(len(node), np.int64)
        self._give_way(opposed & ~self._is_stated()[self._one])
        self._opposed = self.assumed != 0
        quieter = np.argsort(np.argsort(self._flow, kind="stable"))
        guessed = streets.nodes("inferred").astype(bool)[node[self._one]]
        self._mended = self._give_way(guessed & (quieter[self._one] < quieter[self._other]))
        self._at = pd.DataFrame({"node": streets.node_ids[node]}).groupby("node", sort=False).indices
        self._pairs = pd.DataFrame({"node": node[self._one]}).groupby("node", sort=False).indices
        self._imported = set(result.model.stages["node_id"][has_own_clearances(result.model.stages)])
        self._with_ambers = _with_removed_ambers(result.model.stages)

    def _is_stated(self) -> Flags:
        """The turns with stages of their own, and not just their link's. Such a stage is meant as protected."""
        links = self._streets.links("stage")[self.turns["approach"].to_numpy()]
        return np.asarray(self.turns["listed"] & (self.turns["stage"] != links))

    def _give_way(self, pairs: Flags) -> Ints:
        """Let the first of each pair give way wherever both are protected. Returns the turns that this changes."""
        one, protected = self._one[pairs], self._stages & ~self._yields & ~self.assumed
        together = protected[one] & protected[self._other[pairs]]
        np.bitwise_or.at(self.assumed, one, together)
        return np.asarray(one[together != 0])

    def assumed_yields(self) -> Objects:
        """For each of the result's turns, the stages in which it is only assumed to give way."""
        cells = np.full(len(self._result.turns), "", object)
        cells[self.rows] = self._signals.lists(self.turns["node"].to_numpy(), self.assumed)
        return cells

    def lights(self, node: Any, timing: StageTiming, *, own_ambers: bool = True) -> tuple[Ints, Objects]:
        """A node's turns, and a letter for each in every second of the cycle.

        With `own_ambers`, a movement of an imported controller has its amber while the others' greens run on.
        """
        own, positions = np.asarray(self._at.get(node, ()), np.int64), range(len(timing.greens))
        lights = np.empty((len(own), timing.cycle), object)
        for row, turn in enumerate(own):
            stages, yields = self._stages[turn], self._yields[turn] | self.assumed[turn]
            shown = turn_lights(timing, *([k for k in positions if mask >> k & 1] for mask in (stages, yields)))
            lights[row] = [_LETTERS[colour] for colour, seconds in shown for _ in range(seconds)]
        if own_ambers and node in self._imported:
            _lengthen_ambers(lights, *self._pairs_among(own))
        return own, lights

    def _pairs_among(self, own: Ints) -> tuple[Ints, Ints]:
        pairs = self._pairs.get(self.turns["node"].iloc[own[0]], []) if len(own) else []
        return np.searchsorted(own, self._one[pairs]), np.searchsorted(own, self._other[pairs])

    def hazards(self, node: Any, *, own_ambers: bool) -> tuple[list[Hazard], list[Hazard]]:
        """Those of the result's plan, and those that the model had before a plan or an edit of the result."""
        plan, own_ambers = self.plans[node], own_ambers and node not in self._with_ambers
        timings = plan.new, self._with_ambers.get(node, plan.today)
        new, own = (list(self._hazards(node, timing, own_ambers=own_ambers)) for timing in timings)
        return new, [hazard for hazard in own if not self._edited[list(hazard.movements)].any()]

    def _hazards(self, node: Any, timing: StageTiming, *, own_ambers: bool) -> Iterator[Hazard]:
        own, lights = self.lights(node, timing, own_ambers=own_ambers)
        for one, other in zip(*self._pairs_among(own), strict=True):
            if one < other and ((lights[one] == "G") & (lights[other] == "G")).any():
                names = f"{self._name(own[one])} and {self._name(own[other])}"
                yield Hazard("conflict", (own[one], own[other]), f"{names} have protected green together")
        for turn in own[ends_abruptly(lights)]:
            yield Hazard("amber", (turn,), f"the green of {self._name(turn)} ends with no amber")
        for turn in own[~np.isin(lights, ("G", "g")).any(axis=1) & (self._flow[own] > _IN_USE)]:
            yield Hazard("unserved", (turn,), f"{self._name(turn)} has traffic, but never has green")

    def _name(self, turn: int) -> str:
        row = self._result.turns.iloc[self.rows[turn]]
        return f"the turn from link {quoted(str(row['from_link']))} to {quoted(str(row['to_link']))}"

    def _signals_of(self, turns: Flags | Ints, nodes: Collection[Any]) -> list[Any]:
        found = self._streets.node_ids[self.turns["node"].to_numpy()[turns]].unique()
        return [node for node in found if node in nodes]

    def unrated(self, nodes: Collection[Any]) -> list[Any]:
        """Those with traffic that turns across an oncoming stream, and that the model rates as unopposed."""
        return self._signals_of(self._opposed & (self._flow > _IN_USE), nodes)

    def assumptions(self, nodes: Collection[Any]) -> list[str]:
        """What an export that shows these nodes' rights of way must say of them."""
        notes = []
        if opposed := self.unrated(nodes):
            notes.append(
                f"At {listing(opposed, 'signal')}, turns across oncoming traffic are not sent as protected, though the "
                "run rated them as unopposed. Set opposed_turns in the model to rate them as giving way."
            )
        if mended := self._signals_of(self._mended, nodes):
            notes.append(
                f"{WARNING}At {listing(mended, 'signal')}, the guessed stages let movements that cross or merge run "
                "together. The quieter is not sent as protected. Check these stages."
            )
        return notes

    def blind(self, nodes: Collection[Any]) -> list[Any]:
        """The nodes where it cannot be told which turns conflict."""
        return self._signals_of(self.turns["angle"].isna().to_numpy(), nodes)


def _with_removed_ambers(stages: pd.DataFrame) -> dict[Any, StageTiming]:
    """The signals at which a plan took away an amber, timed with it back."""
    if REMOVED_AMBER not in stages:
        return {}
    amber = pd.to_numeric(stages[REMOVED_AMBER], errors="coerce").where(stages["amber_s"] == 0)
    restored = stages.assign(amber_s=amber.fillna(stages["amber_s"]))
    changed = restored[stages["node_id"].isin(stages["node_id"][amber > 0])]
    return {node: timing for node, _, timing in whole_timings(changed)}


def _lengthen_ambers(lights: Objects, one: Ints, other: Ints) -> None:
    """Up to the usual amber, for as long as no movement in its way turns green."""
    green, cycle = np.isin(lights, ("G", "g")), lights.shape[1]
    for turn, last in zip(*np.nonzero(green & ~np.roll(green, -1, axis=1)), strict=True):
        waiting = [foe for foe in other[one == turn] if not green[foe, last]]
        for second in np.arange(last + 1, last + 1 + USUAL_AMBER) % cycle:
            if green[turn, second] or green[waiting, second].any():
                break
            lights[turn, second] = "y"


def check_plan(
    turns: SignalTurns,
    nodes: Collection[Any],
    *,
    own_ambers: bool = True,
    ambers: Ambers | None = None,
) -> list[str]:
    """Refuse a plan with a hazard that the model's own lacks. Returns warnings of those that both have.

    An export that retimes the user's own program looks at that program's `ambers` itself.
    """
    faults, kept = [], defaultdict[Kind, dict[Any, str]](dict)
    for node in nodes:
        new, own = turns.hazards(node, own_ambers=own_ambers)
        if ambers is not None:
            # That program served every turn that its import allowed, whatever plan the model was given since.
            new = [hazard for hazard in new if hazard.kind != "amber"] + ambers[node][0]
            own = [hazard for hazard in own if hazard.kind == "conflict"] + ambers[node][1]
        known, refused = {hazard[:2] for hazard in own}, dict[Kind, str]()
        for hazard in new:
            if hazard[:2] in known:
                kept[hazard.kind].setdefault(node, hazard.text)
            else:
                refused.setdefault(hazard.kind, hazard.text)
        faults += [
            Fault(f"the plan of signal {node} is unsafe: {text}", f"{_FIXES[kind]}. Nothing was written.")
            for kind, text in refused.items()
        ]
    if faults:
        raise InputError(faults)
    warnings = [
        f"{WARNING}The model's own plan {_OWN_FAULTS[kind]} at {listing(found, 'signal')}, and so does this one. "
        + "At {}, {}.".format(*next(iter(found.items())))
        for kind, found in kept.items()
    ]
    if blind := turns.blind(nodes):
        warnings.append(f"Conflicting greens cannot be looked for at {listing(blind, 'signal')}, with no coordinates.")
    return warnings
