"""Each lane is a first-in, first-out queue of finite storage, and only the vehicle at its head has events.

A vehicle's time at a stop line is when it would have crossed at full speed, as in the definition of effective green.
So the wait that is counted includes braking and pulling away.
"""

import math
from typing import NamedTuple

import numpy as np

from combsig.arrays import Floats, Ints, Records, record, starts
from combsig.junctions.records import START_UP_S, Junctions
from combsig.kernels import inlined, kernel
from combsig.simulation.roads import UNLIMITED, Roads

PACE_COUNTS_FOR_S = 60.0  # of running on one link: on a longer one, drivers overtake
BURST_S = 60.0  # a link takes this many seconds' worth of its capacity at once, as from a signal's queue
WRONG_SIDE = 3  # vehicles
PUSH_IN_S = 90.0  # a driver who has looked for a gap so long is let in
STUCK_S = 60.0  # after so long behind a full lane, a driver may be in a gridlock; if so, the lane is let squeeze on
SQUEEZE_S = 600.0  # for so long: any shorter, and the ring locks again before it has drained
LONGEST_RING = 1000  # lanes
DRAIN = 3.0  # the run is cut off after so many times its duration again, or so many hours if that is more
_MOMENT, _NEVER = 1e-6, -1e9

# `due` is when its head next tries to leave, which it first did at `since`; `blocked_by` is the lane that was full.
# `open_from` is when the link that it starts is next within its capacity.
_LANE_STATE = record(
    whole="head tail entered left blocked_by gridlocks", real="due since last_left open_from squeeze_until"
)
# `last` is when the move was last made, and `claim` when a vehicle that waits at red will make it. It has green from
# `opens` to `closes`.
_MOVE_STATE = record(whole="protected", real="last claim opens closes")
_VEHICLE_STATE = record(whole="step behind protected", real="ready")
# One vehicle's step. It entered `lane` when it left the one before, would have left at `ready`, and did at `left`.
# `blocked` is how long it stood at the head with right of way, for want of room ahead. Steps not reached have lane -1.
PASSAGE = record(whole="lane", real="ready left blocked")


class Timings(NamedTuple):
    """A whole plan, in the order of the junctions' records. Signal s has the stages `first[s]:first[s + 1]`."""

    first: Ints
    lost: Floats
    greens: Floats
    cycles: Floats
    offsets: Floats

    @classmethod
    def of(cls, junctions: Junctions) -> "Timings":
        signals, stages = junctions.signals, junctions.stages
        first = starts(signals["last_stage"] - signals["first_stage"])
        parts = stages["lost_time"], stages["green"], signals["cycle"], signals["offset"]
        return cls(first, *(part.copy() for part in parts))


class _Work(NamedTuple):
    lanes: Records
    moves: Records
    vehicles: Records
    exits: Floats
    heap_time: Floats
    heap_lane: Ints


class Run(NamedTuple):
    """Vehicle v's passages are `passages[start[v]:start[v + 1]]`. `waited` is in seconds, by trips alone."""

    vehicles: Records
    start: Ints
    passages: Records
    gridlocks: Ints  # how often each lane's head was found in one
    waited: float
    cut_off: float


class Engine:
    """Working memory for runs on some roads, one at a time."""

    def __init__(self, roads: Roads, duration: float) -> None:
        self._cut_off, lanes = duration + DRAIN * max(duration, 3600), len(roads.lanes)
        self._work = _Work(
            np.zeros(lanes, _LANE_STATE),
            np.zeros(len(roads.moves), _MOVE_STATE),
            np.zeros(0, _VEHICLE_STATE),
            np.zeros(roads.lanes["room"].sum()),
            np.zeros(lanes + 1),
            np.zeros(lanes + 1, np.int64),
        )
        self._untraced = np.zeros(0, np.int64), np.zeros(0, PASSAGE)

    @property
    def has_locked(self) -> bool:
        """Whether a gridlock has been met since the last `run` began, or else at all."""
        return bool(self._work.lanes["gridlocks"].any())

    def waited(self, roads: Roads, timings: Timings, steps: Records, vehicles: Records, moves: Ints) -> float:
        """The seconds that trips wait in all. `moves` must hold every move that they make or give way to."""
        return self._drive(roads, timings, steps, vehicles, moves, *self._untraced)

    def run(self, roads: Roads, timings: Timings, steps: Records, vehicles: Records) -> Run:
        """The same, with every vehicle's every step."""
        start = starts(vehicles["last"] - vehicles["first"])
        passages = np.zeros(start[-1], PASSAGE)
        passages["lane"], passages["ready"], passages["left"] = -1, np.nan, np.nan
        self._work.lanes["gridlocks"] = 0
        waited = self._drive(roads, timings, steps, vehicles, np.arange(len(roads.moves)), start, passages)
        return Run(vehicles, start, passages, self._work.lanes["gridlocks"].copy(), waited, self._cut_off)

    def _drive(
        self,
        roads: Roads,
        timings: Timings,
        steps: Records,
        vehicles: Records,
        moves: Ints,
        start: Ints,
        trace: Records,
    ) -> float:
        if len(vehicles) > len(self._work.vehicles):
            self._work = self._work._replace(vehicles=np.zeros(2 * len(vehicles), _VEHICLE_STATE))
        return _drive(roads, timings, steps, vehicles, moves, self._work, start, trace, self._cut_off)


@inlined
def _push(work: _Work, size: int, time: float, lane: int) -> None:
    at = np.uint64(size)
    while at and work.heap_time[(at - np.uint64(1)) >> np.uint64(1)] > time:
        above = (at - np.uint64(1)) >> np.uint64(1)
        work.heap_time[at], work.heap_lane[at], at = work.heap_time[above], work.heap_lane[above], above
    work.heap_time[at], work.heap_lane[at], work.lanes[lane]["due"] = time, lane, time


@inlined
def _replace_first(work: _Work, size: int, time: float, lane: int) -> None:
    at, below, one = np.uint64(0), np.uint64(1), np.uint64(1)
    work.heap_time[size] = math.inf
    while below < np.uint64(size):
        below += np.uint64(work.heap_time[below + one] < work.heap_time[below])
        if work.heap_time[below] >= time:
            break
        work.heap_time[at], work.heap_lane[at] = work.heap_time[below], work.heap_lane[below]
        at, below = below, below + below + one
    work.heap_time[at], work.heap_lane[at], work.lanes[lane]["due"] = time, lane, time


@inlined
def _find_green(move: Records, state: Records, timings: Timings, now: float) -> None:
    """Set the stretch of effective green that holds `now`, or else the next. It ends where right of way changes."""
    signal = move["signal"]
    first, count = timings.first[signal], timings.first[signal + 1] - timings.first[signal]
    cycle, offset = timings.cycles[signal], timings.offsets[signal]
    shown, k, last_served = offset + cycle * (math.floor((now - offset) / cycle) - 1), 0, False
    for _ in range(3 * count + 1):
        after = k + 1 if k + 1 < count else 0
        opens = shown + min(START_UP_S, timings.lost[first + k] / 2)
        shown += timings.greens[first + k] + timings.lost[first + k]
        if move["stages"] >> k & 1:
            runs_on = (count > 1 or timings.lost[first] == 0) and move["stages"] >> after & 1
            runs_on = runs_on and not (move["on_red"] >> k | move["on_red"] >> after) & 1
            closes = shown + min(START_UP_S, timings.lost[first + after] / 2)
            closes = closes if runs_on else opens + timings.greens[first + k]
            if closes > now + _MOMENT and closes > opens:
                state["opens"], state["closes"] = _NEVER if last_served else opens, closes
                state["protected"] = 1 - (move["yields"] >> k & 1)
                return
            last_served = runs_on
        k = after
    state["opens"] = state["closes"] = math.inf


@inlined
def _next_gap(move: Records, foes: Records, work: _Work, now: float) -> float:
    """When a driver who gives way should look again; `now` if there is a gap.

    The gap is timed from the last foe and not to the next. A stream lets as many through, and nobody need see ahead.
    """
    again = now
    for f in range(move["first_foe"], move["last_foe"]):
        foe, gap = work.moves[foes[f]["move"]], foes[f]["gap"]
        again = max(again, foe["last"] + gap)
        if now <= foe["claim"] < now + gap:
            again = max(again, foe["claim"] + 2 * _MOMENT)
    return again


@inlined
def _room_from(roads: Roads, work: _Work, at: int, now: float) -> float:
    """The earliest that a lane may have room."""
    lane, state = roads.lanes[at], work.lanes[at]
    ahead = state["entered"] - lane["room"]  # the vehicle that must have left
    if lane["room"] == UNLIMITED:
        return now
    if ahead >= state["left"] or (state["since"] != _NEVER and state["entered"] - state["left"] >= lane["holds"]):
        return max(state["due"], now) + max(lane["wave"], 0.1)
    return max(now, work.exits[lane["ring"] + ahead % lane["room"]] + lane["wave"]) if ahead >= 0 else now


@inlined
def _best_lane(roads: Roads, work: _Work, step: Records, now: float) -> tuple[int, float]:
    """The lane to join, and the earliest that it may have room.

    It is the emptiest that has room, but drivers take one on the wrong side only to pass a much longer queue.
    """
    move, best, soonest, fewest = roads.moves[step["move"]], -1, math.inf, 1 << 62
    for at in range(step["low"], step["high"]):
        free, count = _room_from(roads, work, at, now), work.lanes[at]["entered"] - work.lanes[at]["left"]
        if free < soonest or (free == soonest and count < fewest):
            best, soonest, fewest = at, free, count
    if fewest > WRONG_SIDE and move["high"] - move["low"] > step["high"] - step["low"]:
        for at in range(move["low"], move["high"]):
            count = work.lanes[at]["entered"] - work.lanes[at]["left"] + WRONG_SIDE
            if count < fewest and _room_from(roads, work, at, now) <= now:
                best, soonest, fewest = at, now, count
    return best, soonest


@inlined
def _in_gridlock(roads: Roads, work: _Work, start: int) -> bool:
    """Whether the full lanes that wait for one another lead back to this one."""
    at = work.lanes[start]["blocked_by"]
    for _ in range(LONGEST_RING):
        if at < 0 or work.lanes[at]["entered"] - work.lanes[at]["left"] < roads.lanes[at]["holds"]:
            return False
        if at == start:
            return True
        at = work.lanes[at]["blocked_by"]
    return False


@inlined
def _reset(roads: Roads, work: _Work, moves: Ints) -> None:
    for m in moves:
        state = work.moves[m]
        state["last"] = state["claim"] = state["closes"] = _NEVER
        work.lanes[roads.lanes[roads.moves[m]["low"]]["across"]]["open_from"] = _NEVER
        for at in range(roads.moves[m]["low"], roads.moves[m]["high"]):
            lane = work.lanes[at]
            lane["head"] = lane["blocked_by"] = -1
            lane["entered"] = lane["left"] = 0
            lane["since"] = lane["last_left"] = lane["squeeze_until"] = _NEVER


@inlined
def _headway(move: Records, vehicle: Records, state: Records) -> float:
    return max(move["headway"], 0.0 if state["protected"] else move["follow_up"]) * vehicle["pce"]  # type: ignore[no-any-return]


@kernel
def _drive(
    roads: Roads,
    timings: Timings,
    steps: Records,
    vehicles: Records,
    moves: Ints,
    work: _Work,
    start: Ints,
    trace: Records,
    cut_off: float,
) -> float:
    _reset(roads, work, moves)
    size, departed, waited, traced = 0, 0, 0.0, len(trace) > 0
    while size or departed < len(vehicles):
        if departed < len(vehicles) and (size == 0 or vehicles[departed]["depart"] <= work.heap_time[0]):
            v, departed = departed, departed + 1
            now, vehicle, state = vehicles[v]["depart"], vehicles[v], work.vehicles[v]
            state["step"], state["protected"] = vehicle["first"], 0
            into = _best_lane(roads, work, steps[vehicle["first"]], now)[0]
        else:
            now, here = work.heap_time[0], work.heap_lane[0]
            if now > cut_off:
                break
            lane = work.lanes[here]
            v = lane["head"]
            vehicle, state = vehicles[v], work.vehicles[v]
            m = steps[state["step"]]["move"]
            move, made, goes_on = roads.moves[m], work.moves[m], state["step"] + 1 < vehicle["last"]
            passage = start[v] + state["step"] - vehicle["first"] if traced else 0
            if lane["since"] == _NEVER:
                lane["since"] = now

            if move["signal"] >= 0:
                if now + _MOMENT >= made["closes"]:
                    _find_green(move, made, timings, now)
                if now < made["opens"]:
                    again = made["opens"] + roads.start_loss + vehicle["promptness"] * move["headway"]
                    # However short the green, its first vehicle gets away.
                    made["claim"] = again = max(made["opens"], min(again, made["closes"] - 2 * _MOMENT))
                    _replace_first(work, size, again, here)
                    continue
                state["protected"] = made["protected"]
            if move["last_foe"] > move["first_foe"] and not state["protected"] and now < lane["since"] + PUSH_IN_S:
                again = _next_gap(move, roads.foes, work, now)
                if again > now + _MOMENT:
                    _replace_first(work, size, min(again, lane["since"] + PUSH_IN_S + _MOMENT), here)
                    continue
            into = -1
            if goes_on:
                into, again = _best_lane(roads, work, steps[state["step"] + 1], now)
                if again > now + _MOMENT:
                    lane["blocked_by"], again = into, again + move["restart"]
                    if now > max(lane["since"], lane["squeeze_until"]) + STUCK_S and _in_gridlock(roads, work, here):
                        lane["gridlocks"], lane["squeeze_until"] = lane["gridlocks"] + 1, now + SQUEEZE_S
                    again = now if now < lane["squeeze_until"] else again
                entry = roads.lanes[into]["across"]
                again = max(again, work.lanes[entry]["open_from"])
                if again > now + _MOMENT:
                    if traced:
                        trace[passage]["blocked"] += (
                            min(again, made["closes"]) if move["signal"] >= 0 else again
                        ) - now
                    # Of those who wait for one vacancy, the first to have come goes first.
                    _replace_first(work, size, again + 0.01 / (1.0 + now - lane["since"]), here)
                    continue
                opening = max(work.lanes[entry]["open_from"], now - BURST_S)
                work.lanes[entry]["open_from"] = opening + roads.lanes[into]["spacing"] * vehicle["pce"]

            waited += (now - state["ready"]) * vehicle["trip"]
            if traced:
                trace[passage]["left"] = now
            if roads.lanes[here]["room"] != UNLIMITED:
                work.exits[roads.lanes[here]["ring"] + lane["left"] % roads.lanes[here]["room"]] = now
            lane["left"], lane["last_left"], lane["since"], lane["blocked_by"] = lane["left"] + 1, now, _NEVER, -1
            made["last"], lane["head"] = now, state["behind"]
            if lane["head"] >= 0:
                follower = work.vehicles[lane["head"]]
                follows = _headway(roads.moves[steps[follower["step"]]["move"]], vehicles[lane["head"]], follower)
                follows = max(follows, move["headway"])  # a slow turn slows the vehicle behind it too
                _replace_first(work, size, max(follower["ready"], now + follows), here)
            elif (size := size - 1) > 0:
                _replace_first(work, size, work.heap_time[size], work.heap_lane[size])
            if not goes_on:
                continue
            state["step"] += 1
            if move["signal"] < 0 or roads.moves[steps[state["step"]]["move"]]["way"] != move["way"]:
                state["protected"] = 0

        run, lane = roads.lanes[into]["run"], work.lanes[into]
        state["ready"], state["behind"] = now + run + vehicle["pace"] * min(run, PACE_COUNTS_FOR_S), -1
        if traced:
            passage = start[v] + state["step"] - vehicle["first"]
            trace[passage]["lane"], trace[passage]["ready"] = into, state["ready"]
        if lane["head"] < 0:
            lane["head"] = v
            follows = _headway(roads.moves[steps[state["step"]]["move"]], vehicle, state)
            _push(work, size, max(state["ready"], lane["last_left"] + follows), into)
            size += 1
        else:
            work.vehicles[lane["tail"]]["behind"] = v
        lane["tail"], lane["entered"] = v, lane["entered"] + 1

    for at in work.heap_lane[:size]:
        v = work.lanes[at]["head"]
        while v >= 0:
            waited += max(cut_off - work.vehicles[v]["ready"], 0.0) * vehicles[v]["trip"]
            v = work.vehicles[v]["behind"]
    return waited
