"""The capacity that a signal loses when the road to the next one is short.

In one green it can send no more than the road holds, and what the next signal lets out meanwhile. This is an upper
bound, from Newell's (1993) kinematic waves: it takes the road to be empty when the green begins.
"""

from combsig.arrays import Floats, Records
from combsig.junctions.capacity import THIN_FLOW
from combsig.junctions.platoons import BINS, Platoons, in_step
from combsig.junctions.records import Junctions, Throughput
from combsig.kernels import inlined, kernel


@inlined
def _at(profile: Floats, place: float) -> float:
    place %= BINS
    return profile[int(place) % BINS] * (1.0 - place % 1.0) + profile[(int(place) + 1) % BINS] * (place % 1.0)  # type: ignore[no-any-return]


@kernel
def _let_out(platoons: Platoons, junctions: Junctions, feed: Records, g: int, ahead: int, room: float) -> float:
    """The flow per hour that group `ahead` lets out in time to make room for more of group `g`'s green.

    That is from when the first vehicle gets there, until a vacancy can no longer come back before the green ends.
    The two trips together take as long as the road takes to empty.
    """
    ours = junctions.signals[platoons.sources[feed["source"]]["signal"]]
    theirs, group = junctions.signals[platoons.approaches[feed["approach"]]["signal"]], junctions.groups[ahead]
    emptying = 3600.0 * room * group["green"] / (group["capacity"] * group["cycle"])
    there, bins = min(feed["free_time"], emptying), BINS / ours["cycle"]
    phase = BINS * (ours["offset"] / ours["cycle"] - theirs["offset"] / theirs["cycle"])
    green, timed, by_chance = platoons.passable[g], 0.0, 0.0
    for at in range(BINS):
        useful = min(_at(green, at - phase - there * bins), _at(green, at - phase + (emptying - there) * bins))
        timed, by_chance = timed + useful * platoons.serving[ahead, at], by_chance + useful
    return group["capacity"] * (by_chance + in_step(ours, theirs) * (timed - by_chance)) / BINS  # type: ignore[no-any-return]


@inlined
def _most_sent(
    platoons: Platoons, traffic: Throughput, junctions: Junctions, feed: Records, g: int, part: float
) -> float:
    """Group `g`'s capacity, as far as one feed limits it. The share `part` of its traffic enters the feed."""
    capacity, cycles = junctions.groups[g]["capacity"], 3600.0 / junctions.groups[g]["cycle"]
    if feed["room"] * cycles >= capacity * part:
        return capacity  # type: ignore[no-any-return]
    part /= max(traffic.links[platoons.sources[feed["source"]]["link"]]["load"], THIN_FLOW)
    for t in platoons.path[feed["first_turn"] : feed["last_turn"]]:
        part *= traffic.turns[t]["share"]
    approach = traffic.links[platoons.approaches[feed["approach"]]["link"]]
    for ahead in traffic.queues[approach["first_queue"] : approach["last_queue"]]:
        # One more vehicle a lane can wait within the junction.
        room, bound_there = feed["room"] + ahead["room"] + ahead["lanes"], part * ahead["assigned"]
        if 0 <= ahead["group"] < len(platoons.queue_of) and room * cycles < capacity * bound_there:
            taken = room * cycles + _let_out(platoons, junctions, feed, g, ahead["group"], room)
            capacity = min(capacity, taken / bound_there)
    return capacity  # type: ignore[no-any-return]


@kernel
def cut_capacities(platoons: Platoons, traffic: Throughput, junctions: Junctions, cut: Records) -> None:
    """Lower the capacities in `cut`, a copy of the lane groups, to what the roads ahead of them can take."""
    for g in range(len(platoons.queue_of)):
        queue = traffic.queues[platoons.queue_of[g]]
        for turn in traffic.turns[queue["first_turn"] : queue["last_turn"]]:
            source, part = (
                platoons.sources[platoons.source_of[turn["exit"]]],
                turn["load"] / max(queue["assigned"], THIN_FLOW),
            )
            for feed in platoons.feeds[source["first_feed"] : source["last_feed"]]:
                cut[g]["capacity"] = min(cut[g]["capacity"], _most_sent(platoons, traffic, junctions, feed, g, part))
