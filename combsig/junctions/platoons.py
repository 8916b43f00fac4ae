"""Platoons: when in its cycle each signal's traffic arrives and leaves, and the wait that follows.

A *profile* has a value for each of `BINS` equal parts of a signal's cycle, counted from its offset. It is the flow in
that part over the mean flow. Source: the cyclic flow profiles of TRANSYT (Robertson, 1969).
"""

from typing import NamedTuple

from combsig.arrays import Floats, Ints, Records, record
from combsig.junctions.capacity import green_time
from combsig.junctions.delay import uniform_delay
from combsig.junctions.records import START_UP_S, Junctions, Throughput
from combsig.kernels import inlined, kernel

BINS = 60
PASSES = 4  # each carries the shape of a platoon one signal further
DISPERSION = 0.138  # the spread of a platoon's running times over their mean (HCM chapter 30)
SAME_CYCLE_S = 1.0  # signals whose cycles differ by this much drift apart, and see each other's traffic as uniform
SPARSE_FLOW = 60.0  # per hour: below it a link's platoons fade away, as an empty link has none
SLIGHT_FEED = 0.01  # the share of an approach's traffic up to which a feed is not worth following
LIGHTEST = 0.05  # the least saturation at which a queue is worked out
MOST_FILTERED, FILTER_POWER = 0.91, 2.68

# A feed is the quickest way from a link that leaves a signal to a link that meets one, by its slice of `path`.
# `share` is of the approach's traffic. `lag` and `spread` are in bins. `room` is for vehicles before the approach.
FEED = record(whole="source approach first_turn last_turn", real="room free_time share lag spread")
# The links at either end of a feed. `order` measures how much less than random their traffic is.
END = record(whole="link signal first_feed last_feed", real="order")


class Platoons(NamedTuple):
    """The feeds between signals, and room for the profiles. Those of sources and approaches have 1 taken off."""

    feeds: Records
    path: Ints  # turns
    sources: Records
    approaches: Records
    source_of: Ints  # by link, or -1
    approach_of: Ints  # by lane group at a signal
    queue_of: Ints  # likewise
    released: Floats  # [source, bin]
    arriving: Floats  # [approach, bin]
    serving: Floats  # [group, bin]: its capacity's profile
    passable: Floats  # [group, bin]: the share of the bin's arrivals that come before its green ends
    leaving: Floats  # [group, bin]
    uniform: Floats  # by group: the wait of uniform arrivals, in cycles
    room: Floats  # by bin


@inlined
def _add_green(profile: Floats, start: float, length: float, height: float) -> None:
    """Add `height` over `length` bins from `start`, round the cycle."""
    for at in range(int(start), int(start + length) + 1):
        profile[at % BINS] += height * (min(at + 1.0, start + length) - max(1.0 * at, start))


@inlined
def _green_opens(stage: Records, shown: float) -> float:
    return shown + min(START_UP_S, stage["lost_time"] / 2)


@inlined
def _time_greens(movement: Records, stages: Records, cycle: float, serving: Floats, green: Floats) -> None:
    """Add a movement's share to its group's profiles of capacity and of green."""
    protected = movement["stages"] & ~movement["yields"]
    clear = green_time(stages, protected)
    rest = max(movement["capacity"] * cycle - clear * movement["sat_flow"], 0.0) / max(movement["green"] - clear, 1e-9)
    fast, slow = (movement["share"] * movement["sat_flow"], movement["share"] * rest)
    shown, bins = 0.0, BINS / cycle
    for k in range(len(stages)):
        stage, after = stages[k], (k + 1) % len(stages)
        start = _green_opens(stage, shown) * bins
        shown += stage["green"] + stage["lost_time"]
        if movement["stages"] >> k & 1:
            length = stage["green"] * bins
            _add_green(serving, start, length, (fast if protected >> k & 1 else slow) / movement["capacity"])
            _add_green(green, start, length, movement["share"])
            if len(stages) > 1 and movement["stages"] >> after & 1:
                start += length
                length = max(_green_opens(stages[after], shown) * bins - start, 0.0)
                rate = fast if protected >> k & protected >> after & 1 else slow
                _add_green(serving, start, length, rate / movement["capacity"])
                _add_green(green, start, length, movement["share"])


@inlined
def _time_reds(junctions: Junctions, g: int, stages: Records, cycle: float, serving: Floats) -> None:
    """Add what a group passes on red to its profile of capacity."""
    shown, bins = 0.0, BINS / cycle
    for k in range(len(stages)):
        if junctions.exposure[g, k] == 0.0:
            start, height = _green_opens(stages[k], shown), junctions.discharge[g, k] / junctions.groups[g]["capacity"]
            _add_green(serving, start * bins, stages[k]["green"] * bins, height)
        shown += stages[k]["green"] + stages[k]["lost_time"]


@kernel
def time_signals(platoons: Platoons, junctions: Junctions) -> None:
    """Set each lane group's profiles of capacity and of green."""
    green = platoons.room
    for signal in junctions.signals:
        stages = junctions.stages[signal["first_stage"] : signal["last_stage"]]
        for g in range(signal["first_group"], signal["last_group"]):
            serving, total = platoons.serving[g], 0.0
            serving[:], green[:] = 1e-9, 0.0
            for m in range(junctions.groups[g]["first_movement"], junctions.groups[g]["last_movement"]):
                _time_greens(junctions.movements[m], stages, signal["cycle"], serving, green)
            if junctions.groups[g]["red_worth"] > 0.0:
                _time_reds(junctions, g, stages, signal["cycle"], serving)
            for at in range(BINS):
                total += serving[at]
            for at in range(BINS):
                serving[at] *= BINS / total
                platoons.passable[g, at] = min(green[at] + green[(at + 1) % BINS], 1.0)


@inlined
def in_step(signal: Records, other: Records) -> float:
    """1 for signals of one cycle, falling smoothly to 0 for those that drift apart."""
    apart = min(abs(signal["cycle"] - other["cycle"]) / SAME_CYCLE_S, 1.0)
    return 1.0 - apart * apart * (3.0 - 2.0 * apart)


@kernel
def _weigh_feeds(platoons: Platoons, traffic: Throughput, signals: Records, running: Floats, dispersion: float) -> None:
    """Set each feed's share of its approach, and when its traffic gets there."""
    links, turns = traffic.links, traffic.turns
    for feed in platoons.feeds:
        source, approach = platoons.sources[feed["source"]], platoons.approaches[feed["approach"]]
        ours, theirs = signals[approach["signal"]], signals[source["signal"]]
        share = in_step(ours, theirs) * min(links[approach["link"]]["load"] / SPARSE_FLOW, 1.0)
        seconds = running[source["link"]]
        for t in platoons.path[feed["first_turn"] : feed["last_turn"]]:
            if share <= SLIGHT_FEED:
                break
            share *= turns[t]["inflow"]
            seconds += running[turns[t]["element"]] + running[turns[t]["exit"]]
        feed["share"] = max(share - SLIGHT_FEED, 0.0) / (1.0 - SLIGHT_FEED)
        cycles = seconds / ours["cycle"]
        phase = theirs["offset"] / theirs["cycle"] - ours["offset"] / ours["cycle"]
        feed["lag"], feed["spread"] = (phase + (1.0 - dispersion) * cycles) % 1.0 * BINS, dispersion * cycles * BINS


@inlined
def _disperse(released: Floats, feed: Records, arriving: Floats) -> None:
    """Robertson's recurrence, a(t) = F r(t - lag) + (1 - F) a(t - 1), once it repeats from cycle to cycle."""
    kept, level = feed["spread"] / (1.0 + feed["spread"]), 0.0
    for at in range(BINS):
        level = kept * level + (1.0 - kept) * released[at]
    level /= 1.0 - kept**BINS
    late = feed["lag"] % 1.0
    to = int(feed["lag"]) % BINS
    for at in range(BINS):
        before, level = level, kept * level + (1.0 - kept) * released[at]
        arriving[to] += feed["share"] * (late * before + (1.0 - late) * level)
        to = to + 1 if to + 1 < BINS else 0


@inlined
def _discharge(platoons: Platoons, g: int, arriving: Floats, saturation: float) -> tuple[float, float]:
    """Set a group's departures. Gives its mean wait in cycles, and its longest queue in cycles' worth of traffic.

    The second cycle from an empty stop line is like all later ones.
    """
    serving, passable, leaving = platoons.serving[g], platoons.passable[g], platoons.leaving[g]
    queue = total = longest = 0.0
    for _ in range(2):
        total = longest = 0.0
        for at in range(BINS):
            come = 1.0 + arriving[at]
            leaving[at] = min(queue + come * passable[at], serving[at] / saturation)
            queue += come - leaving[at]
            total, longest = total + queue, max(longest, queue)
    return total / BINS**2, longest / BINS


@kernel
def _release(platoons: Platoons, traffic: Throughput, groups: Records) -> None:
    """Add up what the signals send into each source."""
    platoons.released[:] = 0.0
    for source in platoons.sources:
        source["order"] = 0.0
    for g in range(len(platoons.queue_of)):
        queue = traffic.queues[platoons.queue_of[g]]
        flow = queue["load"] * traffic.links[queue["link"]]["reach"]
        order = MOST_FILTERED * min(flow / groups[g]["capacity"], 1.0) ** FILTER_POWER
        for turn in traffic.turns[queue["first_turn"] : queue["last_turn"]]:
            s = platoons.source_of[turn["exit"]]
            if s >= 0 and turn["inflow"] > 0.0:
                platoons.sources[s]["order"] += turn["inflow"] ** 2 * order / min(flow, groups[g]["capacity"])
                for at in range(BINS):
                    platoons.released[s, at] += turn["inflow"] * (platoons.leaving[g, at] - 1.0)


@kernel
def _carry(platoons: Platoons) -> None:
    """Add up what reaches each approach."""
    platoons.arriving[:] = 0.0
    for approach in platoons.approaches:
        approach["order"] = 0.0
    for feed in platoons.feeds:
        if feed["share"] > 0.0:
            _disperse(platoons.released[feed["source"]], feed, platoons.arriving[feed["approach"]])
            platoons.approaches[feed["approach"]]["order"] += (
                feed["share"] ** 2 * platoons.sources[feed["source"]]["order"]
            )


@kernel
def follow_platoons(
    platoons: Platoons, traffic: Throughput, junctions: Junctions, running: Floats, dispersion: float
) -> None:
    """Set each signal queue's `cyclic` wait, its `peak` and its `filtering`. `running` is each element's time in s.

    `time_signals` comes first.
    Bins blur the edges of a green. So the wait is corrected by what the same bins make of uniform arrivals, for which
    Webster's first term is exact: d1 = D + (Webster's - U) min(D / U, 1), with D and U the waits by the profiles.
    """
    groups = junctions.groups
    _weigh_feeds(platoons, traffic, junctions.signals, running, dispersion)
    for number in range(PASSES + 1):
        if number:
            _release(platoons, traffic, groups)
            _carry(platoons)
        for g in range(len(platoons.queue_of)):
            queue, approach = traffic.queues[platoons.queue_of[g]], platoons.approach_of[g]
            flow, capacity = queue["load"] * traffic.links[queue["link"]]["reach"], groups[g]["capacity"]
            cycle, saturation = groups[g]["cycle"], min(max(flow / capacity, LIGHTEST), 1.0)
            if number == 0:
                platoons.arriving[approach, :] = 0.0
            elif flow == 0.0 and number < PASSES:
                continue
            wait, longest = _discharge(platoons, g, platoons.arriving[approach], saturation)
            if number == 0:
                platoons.uniform[g] = wait
            elif number == PASSES:
                webster = uniform_delay(flow, capacity, groups[g]["green"] / cycle, cycle)[0]
                factor = queue["progression"] = wait / max(platoons.uniform[g], 1e-12)
                queue["cyclic"] = max(cycle * wait + (webster - cycle * platoons.uniform[g]) * min(factor, 1.0), 0.0)
                queue["peak"] = longest * cycle * min(flow, capacity) / 3600.0
                queue["filtering"] = 1.0 - min(flow * platoons.approaches[approach]["order"], MOST_FILTERED)
