"""The network as the engine sees it: lanes of finite storage, and the moves by which vehicles leave them.

A way takes up to three moves: along the lanes behind a link's bays, over the stop line, and out of the space in the
junction where a driver waits for a gap. A trip that starts on a road first waits at that link's *gate*.
"""

from typing import NamedTuple

import numpy as np

from combsig.arrays import Flags, Floats, Ints, Records, record, spans, starts, totals
from combsig.junctions.capacity import MAJOR_OFFSIDE, roundabout_lane_capacity
from combsig.junctions.control import Control
from combsig.junctions.delay import STOPPING_S
from combsig.junctions.records import START_UP_S
from combsig.model.settings import default_of
from combsig.simulation.ways import Ways, lanes_used

BEHIND_BAYS, STOP_LINE, WAITING_SPACE = range(3)
TOWN_SPEED = 50 / 3.6  # m/s: gives a length to a link that has only a time
SLACK = 0.95  # a lane refills this much quicker than it empties, so that its storage alone never limits a steady flow
UNLIMITED = 0  # as a lane's room

# It `holds` so many standing vehicles. A very short one has `room` for more on the move, or it would check the flow.
# `length` is in metres. In seconds: `run` along it, `wave` for a vacancy to come back to its entry, and `spacing`
# between cars at its link's capacity. `across` is the first lane beside it, of `width`. `ring` keeps its times of exit.
LANE = record(whole="link room holds ring across width", real="length run wave spacing")
# Lanes `low` up to `high` may be used. `stages` and `yields` are masks over the stages of `signal`, which may be -1.
# Both include those in which it goes `on_red`, which do not run on through lost time.
# A driver who keeps a junction clear for want of room beyond it loses `restart` seconds in starting again.
MOVE = record(whole="way low high signal stages yields on_red first_foe last_foe", real="headway follow_up restart")
FOE = record(whole="move", real="gap")  # the seconds that must have passed since anybody made that move


class Roads(NamedTuple):
    lanes: Records
    moves: Records
    foes: Records
    start_loss: float


class Layout(NamedTuple):
    """`moves_of[way]` are its three moves, -1 for those that it lacks. Times are in seconds."""

    ways: Ways
    roads: Roads
    moves_of: Ints
    gate: Ints  # each link's move out of its gate
    free_time: Floats  # of each link
    running: Floats  # likewise, in its traffic
    slowing: Floats  # of each way: its penalty, and braking to a give-way line


def lay_out(ways: Ways, flow: Floats) -> Layout:
    """`flow` is each way's, in car equivalents per hour. It shares out the lanes, and slows the running."""
    streets, settings = ways.network.streets, ways.network.model.settings
    links, elements = len(streets.tail), ways.network.elements[: len(streets.tail)]
    low, high, headway = lanes_used(ways, flow)
    # Past its capacity a link does not slow further: a queue forms at its entry.
    busy = np.minimum((np.bincount(ways.link, flow, links) + streets.links("background")) / elements["capacity"], 1)
    running = (
        elements["free"] * (1 + (default_of(settings, "dawdling") or 0)) + elements["rise"] * busy ** elements["power"]
    )

    gives_way = (ways.of_movement("last_conflict") > ways.of_movement("first_conflict")) & (ways.exit >= 0)
    major = ~ways.signalled & (ways.of_movement("rank") == MAJOR_OFFSIDE) & (ways.of_movement("circulating_lanes") == 0)
    waits_inside = gives_way & (ways.signalled | major) & ~ways.on_connector
    lanes, first, behind = _link_lanes(ways, low, high, headway, running)
    # Traffic in the same lane can pass one driver who waits for a gap, but not a second.
    in_the_way = _shares_a_lane(first[ways.link] + low, high - low, ~gives_way & ~ways.leaves_road & (flow > 0))
    spaces = np.zeros(waits_inside.sum(), LANE)
    spaces["link"] = ways.link[waits_inside]
    spaces["room"] = ((high - low) * np.where(major | in_the_way, 1, np.ceil(ways.of_movement("sneakers"))))[
        waits_inside
    ]
    spaces["holds"] = spaces["room"]
    gates = np.zeros(links, LANE)
    gates["link"] = np.arange(links)
    own_lane = len(lanes) + np.arange(len(spaces) + links)
    lanes = np.concatenate([lanes, spaces, gates])
    lanes["across"][own_lane], lanes["width"][own_lane], lanes["ring"] = own_lane, 1, starts(lanes["room"])[:-1]

    has = np.column_stack([behind[1] > behind[0], np.ones(len(ways), bool), waits_inside])
    moves_of = np.where(has, np.cumsum(has).reshape(has.shape) - 1, -1)
    moves = np.zeros(has.sum() + links, MOVE)
    moves["signal"], moves["way"] = -1, np.r_[np.nonzero(has)[0], np.full(links, -1)]
    back, line, inside = (moves_of[has[:, part], part] for part in (BEHIND_BAYS, STOP_LINE, WAITING_SPACE))
    gate = has.sum() + np.arange(links)
    moves["low"][back], moves["high"][back] = (ends[has[:, BEHIND_BAYS]] for ends in behind)
    moves["low"][line], moves["high"][line] = first[ways.link] + low, first[ways.link] + high
    moves["low"][np.r_[inside, gate]], moves["high"][np.r_[inside, gate]] = own_lane, own_lane + 1
    moves["headway"][back] = _quickest(ways, headway)[ways.link[has[:, BEHIND_BAYS]]]
    moves["headway"][line], moves["restart"][line] = headway, START_UP_S * ways.signalled
    moves["signal"][line] = np.where(ways.signalled, ways.network.signals.at_node[streets.head[ways.link]], -1)
    moves["on_red"][line] = on_red = ways.of_movement("on_red") * (ways.exit >= 0)
    moves["stages"][line], moves["yields"][line] = (ways.of_movement(name) | on_red for name in ("stages", "yields"))
    stopping, departures, standing = _all_way_stops(ways, flow)
    moves["headway"][line[stopping]] = departures

    crossing = moves_of.max(axis=1)
    critical_gap, follow_up = _gaps(ways)
    moves["follow_up"][crossing[gives_way]] = (follow_up / np.where(waits_inside, high - low, 1))[gives_way]
    turners = np.flatnonzero(on_red)
    meetings = [
        _meetings(ways, np.flatnonzero(gives_way), "conflict", critical_gap, crossing, crossing),
        _meetings(ways, turners, "red_conflict", ways.of_movement("red_gap"), line, crossing),
        # Each stops at the red light in turn, which a queue that has green does not.
        (line[turners], line[turners], ways.of_movement("red_follow_up")[turners]),
    ]
    foes = _foes(moves, *map(np.concatenate, zip(*meetings, strict=True)))
    slowing = ways.penalty + STOPPING_S / 2 * (gives_way & ~waits_inside)
    slowing[stopping] += standing
    roads = Roads(lanes, moves, foes, float(default_of(settings, "start_loss") or 0))
    return Layout(ways, roads, moves_of, gate, elements["free"], running, slowing)


def _shares_a_lane(lane: Ints, count: Ints, others: Flags) -> Flags:
    """Whether any of each way's `count` lanes, from `lane` on, is used by one of the `others`."""
    used = starts(np.bincount(spans(lane[others], count[others]), minlength=(lane + count).max()))
    return np.asarray(used[lane + count] > used[lane])


def _quickest(ways: Ways, headway: Floats) -> Floats:
    """Each link's shortest headway."""
    quickest = np.full(len(ways) - ways.turns, np.inf)
    np.minimum.at(quickest, ways.link, headway)
    return quickest


def _link_lanes(
    ways: Ways, low: Ints, high: Ints, headway: Floats, running: Floats
) -> tuple[Records, Ints, tuple[Ints, Ints]]:
    """The lanes, each link's first at its stop line, and the lanes that each way takes behind any bays.

    A link with bays is cut in two where its longest bay opens.
    """
    streets, links = ways.network.streets, len(running)
    length = link_lengths(ways)
    width = np.zeros(links, np.int64)
    np.maximum.at(width, ways.link, high)
    first, link = starts(width), np.repeat(np.arange(links), width)
    bay = lane_bays(ways, first[ways.link] + low, high - low, length[link])
    through = np.isnan(bay)
    full_width, cut = np.bincount(link, through, links).astype(np.int64), np.zeros(links)
    np.fmax.at(cut, link, bay)
    full_width[cut == 0] = 0
    cut = np.where(full_width > 0, cut, length)

    lanes = np.zeros(len(link) + full_width.sum(), LANE)
    first_behind, link_behind = len(link) + starts(full_width), np.repeat(np.arange(links), full_width)
    lanes["link"] = owner = np.r_[link, link_behind]
    lanes["across"] = np.r_[first[link], first_behind[link_behind]]
    lanes["width"] = np.r_[width[link], full_width[link_behind]]
    stretch = np.r_[cut[link], (length - cut)[link_behind]]
    lanes["length"] = stretch
    lanes["length"][: len(link)] = np.where(through | (full_width[link] == 0), cut[link], bay)
    lanes["run"] = running[owner] * np.divide(stretch, length[owner], out=np.ones(len(owner)), where=length[owner] > 0)
    entry = np.r_[full_width[link] == 0, np.ones(len(link_behind), bool)]
    lanes["spacing"] = entry * 3600 / streets.links("capacity")[owner]
    _set_storage(ways, lanes, SLACK * _quickest(ways, headway)[owner])

    # A driver bound for a bay keeps to the through lane beside it.
    passed = starts(through.astype(np.int64))
    near, far = (passed[first[ways.link] + edge] - passed[first[ways.link]] for edge in (low, high))
    near = np.where(near < far, near, np.minimum(near, full_width[ways.link] - 1))
    far = np.where(full_width[ways.link] > 0, np.maximum(far, near + 1), near)
    return lanes, first, (first_behind[ways.link] + near, first_behind[ways.link] + far)


def link_lengths(ways: Ways) -> Floats:
    """In metres, also for a link that has only a time."""
    streets = ways.network.streets
    return np.where(streets.links("length") > 0, streets.links("length"), streets.links("fftime") * 60 * TOWN_SPEED)


def lane_bays(ways: Ways, lane: Ints, count: Ints, length: Floats) -> Floats:
    """Each lane's length if it is a bay, else NaN. It is one if every turn that uses it has a bay."""
    stated = np.nan_to_num(ways.as_listed("bay_length", np.nan), nan=np.inf)
    turning = ~ways.leaves_road | np.isfinite(stated)
    bay = np.full(len(length), np.nan)
    np.fmax.at(bay, spans(lane[turning], count[turning]), np.repeat(stated[turning], count[turning]))
    return np.where(bay < length, bay, np.nan)


def _set_storage(ways: Ways, lanes: Records, headway: Floats) -> None:
    """Newell's triangular diagram: a full lane refills at its saturation flow, once the vacancy has come back."""
    network = ways.network
    car = float(default_of(network.model.settings, "queue_spacing") or 0)
    vehicle = car * np.average(network.pce[network.pairs.vehicle_class], weights=network.pairs.trips)
    room = np.maximum(np.round(lanes["length"] / vehicle), np.floor(lanes["run"] / headway) + 1)
    lanes["holds"] = np.maximum(np.round(lanes["length"] / vehicle), 1)
    road = (network.streets.links("kind") != "connector")[lanes["link"]] & (room < 1e5)
    lanes["room"], lanes["wave"] = np.where(road, room, UNLIMITED), np.where(road, room * headway - lanes["run"], 0)


def _gaps(ways: Ways) -> tuple[Floats, Floats]:
    """Each way's critical gap and follow-up time. At a roundabout they are those that give the HCM's capacity."""
    critical, follow_up = (ways.of_movement(name).astype(float) for name in ("critical_gap", "follow_up"))
    lanes, circulating = ways.of_movement("lanes"), ways.of_movement("circulating_lanes")
    for way in np.flatnonzero((circulating > 0) & ~ways.signalled):
        empty, busy = (roundabout_lane_capacity(flow, lanes[way], circulating[way], False) for flow in (0.0, 3600.0))
        follow_up[way] = 3600 / empty
        critical[way] = np.log(empty / busy) + follow_up[way] / 2
    return critical, follow_up


def _all_way_stops(ways: Ways, flow: Floats) -> tuple[Ints, Floats, Floats]:
    """The ways that stop at one, the HCM's headways between their departures, and the seconds that the stop takes."""
    network = ways.network
    stopping = np.flatnonzero(np.append(network.junctions.groups["move_up"], 0)[ways.group])
    if not len(stopping):
        return stopping, np.empty(0), np.empty(0)
    junctions, size = network.junctions.copy(), len(network.elements)
    junctions.surge[:] = 1.0
    turn = np.where(ways.turn >= 0, len(network.streets.tail) + ways.turn, -1)
    load = totals(turn, flow, size) + totals(np.append(junctions.groups["element"], -1)[ways.group], flow, size)
    Control(junctions, "fixed", "keep", (0, np.inf)).respond(load + network.background)
    groups = junctions.groups[ways.group[stopping]]
    headway = 3600 * groups["lanes"] / junctions.movements["capacity"][ways.movement[stopping]]
    return stopping, headway, headway - groups["move_up"] + STOPPING_S


def _meetings(ways: Ways, way: Ints, kind: str, gap: Floats, looks: Ints, crossing: Ints) -> tuple[Ints, Ints, Floats]:
    """For some ways' conflicts of one kind: the move that `looks` for a gap, the foe's `crossing` move, and the gap.

    A stream that counts half needs half the gap.
    """
    first, last = ways.of_movement(f"first_{kind}")[way], ways.of_movement(f"last_{kind}")[way]
    way, conflicts = np.repeat(way, last - first), ways.network.junctions.conflicts[spans(first, last - first)]
    way, conflicts = way[conflicts["weight"] > 0], conflicts[conflicts["weight"] > 0]
    way_of = np.full(len(ways.network.turns) + 1, -1)
    way_of[ways.turn] = np.arange(len(ways))
    foe = way_of[conflicts["element"] - (len(ways) - ways.turns)]
    return looks[way], crossing[foe], gap[way] * conflicts["weight"]


def _foes(moves: Records, move: Ints, foe: Ints, gap: Floats) -> Records:
    """Make the foes' records, and point each move at its own."""
    foes, order = np.zeros(len(move), FOE), np.argsort(move, kind="stable")
    foes["move"], foes["gap"] = foe[order], gap[order]
    bounds = starts(np.bincount(move, minlength=len(moves)))
    moves["first_foe"], moves["last_foe"] = bounds[:-1], bounds[1:]
    return foes
