"""How the junctions respond to flows: cycles, then greens by the policy, then capacities."""

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records
from combsig.junctions.all_way_stops import MOST_LANES, serve_stops
from combsig.junctions.capacity import read_flows, serve_signals, serve_unsignalled
from combsig.junctions.group_flows import charge_guests, peak_rates, spread_turns
from combsig.junctions.on_red import serve_on_red
from combsig.junctions.overlaps import Tableau
from combsig.junctions.policies import (
    POLICIES,
    Policy,
    Workspace,
    split_equally,
    wanted_cycles,
)
from combsig.junctions.records import Junctions
from combsig.kernels import kernel

# Where a turn gives way, its saturation flow depends on the greens that depend on it. A fixed number of damped passes
# from an equal split keeps the greens a continuous function of the flows alone, which the gap needs.
PASSES = 5
DAMPING = 0.3
SPREADS = 3  # likewise for the drivers in a shared lane, and the capacities that they bring about


class Control:
    """Sets the greens and capacities in `junctions` for whatever flows it is shown.

    Under the `fixed` policy it leaves greens and cycles as it finds them, so a caller may write a plan there.
    """

    def __init__(self, junctions: Junctions, policy: Policy, cycles: str, cycle_limits: tuple[float, float]) -> None:
        self.junctions, self._policy, self._cycles, self._cycle_limits = junctions, policy, cycles, cycle_limits
        signals = junctions.signals
        self._all = np.arange(len(signals))
        self._free = self._all[(signals["locked"] == 0) & (policy != "fixed")]
        overlapping, curved = _signal_shapes(junctions)
        self._curved = self._free[curved[self._free]]
        self._first_unsignalled = int(signals["last_group"].max(initial=0))
        groups, stages = (
            int((signals["last_group"] - signals["first_group"]).max(initial=0)),
            junctions.discharge.shape[1],
        )
        self._work = Workspace(junctions, overlapping, np.zeros(stages), Tableau.sized(groups, stages))
        self._on_red, self._waiting = junctions.movements["on_red"].any(), np.zeros((3, MOST_LANES + 1))
        as_assigned = not len(junctions.shares) and (junctions.surge == 1).all()
        self._rates = None if as_assigned else np.zeros(len(junctions.surge))

    def respond(self, load: Floats) -> None:
        """Set every cycle, green and capacity for `load`, the car equivalents per hour on each element."""
        if self._rates is not None:
            peak_rates(self.junctions, load, self._rates)
            load = self._rates
        if len(self.junctions.groups):
            read_flows(self.junctions, load)
        if len(self._free):
            if self._cycles != "keep":
                self._choose_cycles(load)
            self._split(self._policy, load)
        if len(self._all):
            self._serve(self._all, load)
        self._serve_unsignalled(load)
        if len(shares := self.junctions.shares):
            shares = shares[shares["signal"] < 0]
            for _ in range(SPREADS if len(shares) else 0):
                spread_turns(self.junctions, shares, load)
                self._serve_unsignalled(load)
            charge_guests(self.junctions, load)

    def _serve(self, which: Ints, load: Floats) -> None:
        self._serve_as_spread(which, load)
        if len(shares := self.junctions.shares):
            chosen = np.zeros(len(self._all) + 1, bool)
            chosen[which] = True
            shares = shares[chosen[shares["signal"]]]
            sharing = np.unique(shares["signal"])
            for _ in range(SPREADS if len(shares) else 0):
                spread_turns(self.junctions, shares, load)
                self._serve_as_spread(sharing, load)

    def _serve_as_spread(self, which: Ints, load: Floats) -> None:
        serve_signals(self.junctions, which, load)
        if self._on_red:
            serve_on_red(self.junctions, which, load, self._work.ratios)

    def _serve_unsignalled(self, load: Floats) -> None:
        if len(self.junctions.stop_arms):
            serve_stops(self.junctions, load, self._waiting)
        if len(self.junctions.unsignalled):
            serve_unsignalled(self.junctions, self._first_unsignalled, load)

    def _split(self, policy: Policy, load: Floats) -> None:
        split_equally(self.junctions, self._free, self._work.ratios)
        self._pass(policy, self._free, load)
        stages, unsettled = self.junctions.stages, self._curved.copy()
        for _ in range(PASSES - 1):
            if len(unsettled):
                before = stages["green"].copy()
                self._pass(policy, unsettled, load)
                unsettled = unsettled[: _damp(self.junctions.signals, stages, before, unsettled)]

    def _pass(self, policy: Policy, which: Ints, load: Floats) -> None:
        self._serve(which, load)
        POLICIES[policy](self._work, which, load)

    def _choose_cycles(self, load: Floats) -> None:
        signals, free = self.junctions.signals, self._free
        signals["cycle"] = signals["today_cycle"]
        self._split("webster", load)
        self._serve(free, load)
        cycles = np.empty(len(free))
        wanted_cycles(self.junctions, free, load, self._work.ratios, cycles)
        shortest, longest = (limit[free] for limit in possible_cycles(self.junctions))
        cycles = np.clip(np.clip(cycles, *self._cycle_limits), shortest, longest)
        if self._cycles == "common":
            cycles = np.minimum(cycles.max(), longest)
        signals["cycle"][free] = cycles


@kernel
def _damp(signals: Records, stages: Records, before: Floats, which: Ints) -> int:
    """Take back some of a pass. The signals that it changed move to the front of `which`, and are counted.

    Further passes would leave the others as they are.
    """
    count = 0
    for s in which:
        changed = False
        for k in range(signals[s]["first_stage"], signals[s]["last_stage"]):
            stages[k]["green"] += DAMPING * (before[k] - stages[k]["green"])
            changed |= stages[k]["green"] != before[k]
        if changed:
            which[count], count = s, count + 1
    return count


def possible_cycles(junctions: Junctions) -> tuple[Floats, Floats]:
    """The shortest and the longest cycle that each signal's green limits allow."""
    stages, first = junctions.stages, junctions.signals["first_stage"]
    return (
        np.add.reduceat(stages["min_green"] + stages["lost_time"], first),
        np.add.reduceat(stages["max_green"] + stages["lost_time"], first),
    )


def _signal_shapes(junctions: Junctions) -> tuple[Flags, Flags]:
    """Which signals have a group in several stages, and which have capacities that are not linear in the greens."""
    signals, movements = junctions.signals, junctions.movements
    overlaps, curved = np.zeros((2, len(signals)), bool)
    signal = np.repeat(np.arange(len(signals)), signals["last_group"] - signals["first_group"])
    if len(signal):
        first = junctions.groups["first_movement"]
        some = np.bitwise_or.reduceat(movements["stages"], first)[: len(signal)]
        every = np.bitwise_and.reduceat(movements["stages"], first)[: len(signal)]
        odd = np.bitwise_or.reduceat(movements["yields"] | movements["on_red"] | movements["guest"], first)
        overlaps[signal[some & (some - 1) != 0]] = True
        curved[signal[(odd[: len(signal)] != 0) | (some != every)]] = True
    return overlaps, curved
