"""What one run measures, from its vehicles' passages: delay, stops, arrivals on green, queues, and who blocks whom.

A wait belongs to the stop line at the front of its queue. So a turn's queue runs back past its bay and over any links
whose ends hold nobody up, as far as the last stop line or give-way line. Each wait is counted once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from combsig.arrays import Floats, Ints, Records, record, starts, totals
from combsig.kernels import inlined, kernel
from combsig.model.settings import default_of
from combsig.simulation.engine import _MOVE_STATE, Run, Timings, _find_green
from combsig.simulation.roads import BEHIND_BAYS, STOP_LINE, UNLIMITED, WAITING_SPACE, Layout, Roads
from combsig.simulation.vehicles import Traffic

STOP_S = 3.0  # a driver who loses less than this in a queue only slows down
HELD_SHARE = 0.2  # of its time at the head of its lane: a vehicle that is blocked for more is held by the lane ahead
FOLLOWING = 1.5  # headways: a vehicle that leaves within so many of the one before was held by whatever held that
MOST_TICKS = 7200  # in a period. Queues are read each second, or less often in a long one
GATE = 3  # as a move's part, beside those of a way
CAUSES = ("queue", "capacity", "gridlock")  # cause c at link i is numbered c * links + i
_QUEUE, _CAPACITY, _GRIDLOCK = range(3)

# Of a move. It `holds` if its way has a signal or gives way, and else it may be one that `leaves` the roads.
# It is `outside` if it waits to enter them.
_PLACE = record(whole="link part holds leaves outside", real="length")
# Of a lane: the metres from its end to the stop line; and for each place in its queue, the metres, the seconds to drive
# them, and the seconds for a start to pass back over them.
_SPACING = record(whole="is_entry places", real="base metres drive react")
# Of a passage. It is `ready` later by the seconds that it `followed` slower drivers. `rank` is its place in the order
# of lane and leaving. `cause` is what held it most, and `blocker` the cause of its being `blocked`. If it `is_tail` of
# a queue from further on, that queue's `front` link ends `offset` metres beyond its own. `owner` is its vehicle's
# passage at the front, which gathers the seconds `queued`.
_NOTE = np.dtype(
    [(name, np.int32) for name in ("move", "lane", "rank", "cause", "blocker", "is_tail", "front", "owner")]
    + [(name, np.float64) for name in ("entered", "ready", "left", "followed", "blocked", "offset", "queued")],
    align=True,
)
# Totals over a way's vehicles. `waited` is in its queue and `on_link` on its link. `lag` is their time to drive there.
WAY_TOTALS = record(whole="", real="wanted served reached on_green stops waited on_link lag")
QUEUE_SIZES = record(whole="", real="mean_queue_m max_queue_m mean_queue_veh max_queue_veh")
# Counts of vehicles, and then sums over the trips alone.
TRIP_TOTALS = record(
    whole="trips arrived inside outside background background_left stops", real="entering queueing following"
)


class _Lanes(NamedTuple):
    """Lane i's passages, in the order in which they left, are `order[start[i]:start[i + 1]]`, at the times `left`."""

    start: Ints
    order: Ints
    left: Floats
    spacing: Records


class Measures(NamedTuple):
    """Times are in seconds."""

    trips: Records
    ways: Records
    way_queues: Records
    link_queues: Records
    full: Floats  # by link: how long one of the lanes at its entry had no room
    entering: Floats  # by link: the waits at its gate
    blocked: sparse.csr_array  # [move, cause]: how long in the period it stood for want of room, per lane of its link
    gridlocks: Floats  # by link
    locked_at: float  # when the first vehicle squeezed out of one; infinite if none did
    before_locking: Floats  # by link: the blocking that its queue or its capacity had caused until then


class Gauge:
    """Measures the runs of some traffic."""

    def __init__(self, traffic: Traffic, timings: Timings) -> None:
        self._traffic, self._timings = traffic, timings
        layout, ways = traffic.layout, traffic.layout.ways
        self.places, self._spacing = _places(layout)
        self._links = len(layout.gate)
        # The turns of a lane group share a queue, as do those of a link that nothing holds up.
        self._queue_of = np.where(ways.group >= 0, self._links + ways.group, ways.link)

    def measure(self, run: Run) -> Measures:
        traffic, links, places = self._traffic, self._links, self.places
        roads, period = traffic.layout.roads, traffic.duration
        notes, leaving = np.zeros(len(run.passages), _NOTE), np.zeros(len(run.passages))
        _take_notes(run, traffic.steps, notes, leaving)
        in_time = np.argsort(leaving)
        start, order = _grouped(notes["lane"], in_time, len(roads.lanes))
        lanes = _Lanes(start, order, notes["left"][order], self._spacing)
        notes["rank"][order] = np.arange(len(order))
        scratch = np.zeros(1, _MOVE_STATE)
        _follow(roads, places, lanes, notes)
        _find_causes(roads, self._timings, places, lanes, links, period, scratch, in_time, notes)

        trips, ways = np.zeros(1, TRIP_TOTALS), np.zeros(len(self._queue_of), WAY_TOTALS)
        entering, full = np.zeros(links), np.zeros(links)
        _add_up(run, roads, self._timings, places, period, scratch, notes, trips, ways, entering)
        link = traffic.layout.ways.link
        # The roads start empty, so each place's period starts when its first traffic can have reached it.
        opens = totals(link, ways["lag"], links) / np.maximum(totals(link, ways["reached"], links), 1)
        _time_full(roads, lanes, notes, opens, period, full)

        waiting = np.flatnonzero(notes["left"] > notes["ready"])
        move = notes["move"][waiting]
        way = roads.moves["way"][notes["move"][notes["owner"][waiting]]]
        queue_opens = np.zeros(self._queue_of.max() + 1)
        queue_opens[self._queue_of] = opens[link]
        by_way, by_link = np.append(self._queue_of, -1)[way], np.where(places["part"] == GATE, -1, places["link"])[move]
        way_queues = self._queues(lanes, notes, waiting, by_way, queue_opens, run.cut_off, whole=True)
        link_queues = self._queues(lanes, notes, waiting, by_link, opens, run.cut_off, whole=False)

        held = notes[np.flatnonzero(notes["blocked"] > 0)]
        seconds = held["blocked"] / roads.lanes["width"][held["lane"]]
        blocked = sparse.csr_array((seconds, (held["move"], held["blocker"])), (len(places), len(CAUSES) * links))
        gridlocks = totals(roads.lanes["link"], run.gridlocks.astype(float), links)
        locked_at, before = math.inf, np.zeros(links)
        if gridlocks.any():
            locked_at = float(notes["left"][notes["blocker"] >= _GRIDLOCK * links].min(initial=run.cut_off))
            before = totals(held["blocker"] % links, seconds * (held["left"] < locked_at), links)
        queues = way_queues[self._queue_of], link_queues
        return Measures(trips[0], ways, *queues, full, entering, blocked, gridlocks, locked_at, before)

    def _queues(
        self, lanes: _Lanes, notes: Records, waiting: Ints, queue: Ints, opens: Floats, cut_off: float, *, whole: bool
    ) -> Records:
        """The sizes of the queues that the `waiting` passages stand in: `whole`, or as far as they are on one link."""
        period, sizes = self._traffic.duration, np.zeros(len(opens), QUEUE_SIZES)
        start, order = _grouped(queue, np.arange(len(queue)), len(opens))
        tick = max(1.0, period / MOST_TICKS)
        back, joined = np.zeros((2, int(cut_off / tick) + 3))
        _size_queues(lanes, self.places, notes, start, waiting[order], whole, opens, period, tick, back, joined, sizes)
        return sizes


def _places(layout: Layout) -> tuple[Records, Records]:
    ways, lanes, moves = layout.ways, layout.roads.lanes, layout.roads.moves
    places, links = np.zeros(len(moves), _PLACE), len(layout.gate)
    places["link"], places["part"] = lanes["link"][moves["low"]], GATE
    places["part"][layout.moves_of[layout.moves_of >= 0]] = np.nonzero(layout.moves_of >= 0)[1]
    holding = (moves["signal"] >= 0) | (moves["last_foe"] > moves["first_foe"])
    places["holds"] = np.isin(moves["way"], moves["way"][holding])
    places["leaves"] = np.append(ways.leaves_road & ~ways.on_connector, False)[moves["way"]] & (places["holds"] == 0)
    places["outside"] = np.append(ways.on_connector & ~ways.signalled, True)[moves["way"]]

    behind = np.isin(lanes["across"], lanes["across"][moves["low"][places["part"] == BEHIND_BAYS]])
    near, far = np.zeros((2, links))
    np.maximum.at(near, lanes["link"][~behind], lanes["length"][~behind])
    far[lanes["link"][behind]] = lanes["length"][behind]
    places["length"] = (near + far)[places["link"]]
    spacing, headway = np.zeros(len(lanes), _SPACING), np.zeros(len(lanes))
    headway[lanes["across"][moves["low"]]] = moves["headway"]
    room, car = np.maximum(lanes["room"], 1), default_of(ways.network.model.settings, "queue_spacing") or 0
    limited, has_length = lanes["room"] != UNLIMITED, lanes["length"] > 0
    spacing["is_entry"] = limited & has_length & (behind | (far == 0)[lanes["link"]])
    spacing["base"], spacing["metres"] = behind * near[lanes["link"]], np.where(limited, lanes["length"] / room, car)
    spacing["places"] = np.where(limited, room, np.iinfo(np.int32).max)
    spacing["drive"] = limited * lanes["run"] / room
    spacing["react"] = np.where(limited, lanes["wave"] / room, headway[lanes["across"]])
    return places, spacing


def _grouped(key: Ints, items: Ints, groups: int) -> tuple[Ints, Ints]:
    """Where each group starts, and the items by their keys and then as given. Those of key -1 are left out."""
    key = key.astype(np.int64)
    start = starts(np.bincount(key + 1, minlength=groups + 1)[1:])
    order = np.zeros(start[-1], np.int64)
    _deal(key, items, start.copy(), order)
    return start, order


@kernel
def _deal(key: Ints, items: Ints, free: Ints, order: Ints) -> None:
    for item in items:
        if key[item] >= 0:
            order[free[key[item]]] = item
            free[key[item]] += 1


@kernel
def _take_notes(run: Run, steps: Records, notes: Records, leaving: Floats) -> None:
    """A passage that the run cut short ends at the cut-off. `leaving` keeps such passages in their lanes' order."""
    for v in range(len(run.vehicles)):
        entered = run.vehicles[v]["depart"]
        for p in range(run.start[v], run.start[v + 1]):
            passage, note = run.passages[p], notes[p]
            note["move"], note["lane"] = steps[run.vehicles[v]["first"] + p - run.start[v]]["move"], passage["lane"]
            if passage["lane"] >= 0:
                cut_short = math.isnan(passage["left"])
                note["entered"], note["ready"] = entered, min(passage["ready"], run.cut_off)
                note["left"], note["blocked"] = run.cut_off if cut_short else passage["left"], passage["blocked"]
                leaving[p], entered = note["left"] + cut_short * entered, note["left"]


@kernel
def _follow(roads: Roads, places: Records, lanes: _Lanes, notes: Records) -> None:
    """To catch up with a slower driver is not to queue: such a vehicle reaches the lane's end behind that one.

    Nor is there a queue to leave the roads, where vehicles that entered a lane side by side only fall into file.
    """
    for rank in range(1, len(lanes.order)):
        leader, note = notes[lanes.order[rank - 1]], notes[lanes.order[rank]]
        if leader["lane"] == note["lane"]:
            apart = math.inf if places[note["move"]]["leaves"] else note["entered"] - leader["entered"]
            behind = min(leader["ready"] + min(roads.moves[note["move"]]["headway"], apart), note["left"])
            if behind > note["ready"] + 1e-9:
                note["followed"], note["ready"] = behind - note["ready"], behind


@inlined
def _green_between(move: Records, green: Records, timings: Timings, now: float, end: float) -> float:
    seconds = 0.0
    while now < end:
        _find_green(move, green, timings, now)
        seconds, now = seconds + max(min(green["closes"], end) - max(green["opens"], now), 0.0), green["closes"]
    return seconds


@kernel
def _find_causes(
    roads: Roads,
    timings: Timings,
    places: Records,
    lanes: _Lanes,
    links: int,
    period: float,
    scratch: Records,
    in_time: Ints,
    notes: Records,
) -> None:
    """In order of time, each vehicle takes over the cause of the one that it waited for, in its lane or the next.

    What is left in `blocked` is the part within the period, of vehicles that stopped.
    """
    for p in in_time:
        note = notes[p]
        if note["lane"] < 0:
            continue
        move, place, blocked = roads.moves[note["move"]], places[note["move"]], note["blocked"]
        note["cause"], note["front"], note["blocked"] = place["link"], place["link"], 0.0
        before = lanes.left[note["rank"] - 1] if note["rank"] > lanes.start[note["lane"]] else -math.inf
        at_head = max(note["ready"], before)
        if blocked > 0:
            if places[notes[p + 1]["move"]]["part"] == WAITING_SPACE:  # that is only its own turn's queue
                continue
            if move["signal"] >= 0:  # the engine does not look at the greens that pass while a lane is sure to be full
                due = max(note["ready"], before + move["headway"])
                blocked = _green_between(move, scratch[0], timings, due, note["left"])
            note["blocker"], front = _blocker(roads, places, lanes, links, notes, p, at_head)
            if note["left"] - note["ready"] >= STOP_S and at_head < min(period, note["left"]):
                in_period = min(period, note["left"]) - at_head
                note["blocked"] = in_period * min(blocked / (note["left"] - at_head), 1.0)
            if blocked > HELD_SHARE * (note["left"] - at_head):
                note["cause"] = note["blocker"]
                if front >= 0 and not place["holds"]:
                    note["is_tail"], note["front"] = 1, front
                continue
        headway = max(move["headway"], roads.lanes[note["lane"]]["spacing"], 1.0)
        if note["left"] > note["ready"] and note["left"] - before <= FOLLOWING * headway:
            leader = notes[lanes.order[note["rank"] - 1]]
            note["cause"] = leader["cause"]
            if not place["holds"]:
                note["is_tail"], note["front"] = leader["is_tail"], leader["front"]


@inlined
def _blocker(
    roads: Roads, places: Records, lanes: _Lanes, links: int, notes: Records, p: int, since: float
) -> tuple[int, int]:
    """Why a passage was blocked, and the front of the queue that filled the lane ahead: -1 if that was not full."""
    onward, link = notes[p + 1], places[notes[p + 1]["move"]]["link"]
    if onward["lane"] < 0:
        return _QUEUE * links + link, link
    lane = roads.lanes[onward["lane"]]
    rank = onward["rank"] - lane["room"]  # of the vehicle whose place it took
    if lane["room"] == UNLIMITED or rank < lanes.start[onward["lane"]] or lanes.left[rank] + lane["wave"] <= since:
        return _CAPACITY * links + link, -1
    if lanes.left[rank] >= notes[p]["left"]:  # it squeezed in
        return _GRIDLOCK * links + link, link
    return notes[lanes.order[rank]]["cause"], notes[lanes.order[rank]]["front"]


@inlined
def _find_owner(places: Records, notes: Records, p: int, end: int) -> None:
    """Its own stop line, unless it stood in the tail of a queue and went on to that queue's front."""
    note, place = notes[p], places[notes[p]["move"]]
    note["owner"] = p + (place["part"] == BEHIND_BAYS) - (place["part"] == WAITING_SPACE)
    if not note["is_tail"]:
        return
    offset = -place["length"] * (place["part"] != GATE)
    for at in range(p, end):
        ahead = places[notes[at]["move"]]
        if ahead["part"] == STOP_LINE:
            offset += ahead["length"]
            if ahead["link"] == note["front"]:
                note["owner"], note["offset"] = at, offset
            if ahead["link"] == note["front"] or ahead["holds"]:
                return


@kernel
def _add_up(
    run: Run,
    roads: Roads,
    timings: Timings,
    places: Records,
    period: float,
    scratch: Records,
    notes: Records,
    trips: Records,
    ways: Records,
    entering: Floats,
) -> None:
    total, green = trips[0], scratch[0]
    for v in range(len(run.vehicles)):
        vehicle, end, waited, is_outside = run.vehicles[v], run.start[v + 1], 0.0, False
        for p in range(run.start[v], end):
            note, move, place = notes[p], roads.moves[notes[p]["move"]], places[notes[p]["move"]]
            _find_owner(places, notes, p, end)
            wait, way = note["left"] - note["ready"], ways[move["way"]]
            if place["part"] == STOP_LINE:
                way["wanted"] += 1
            if note["lane"] < 0:
                continue
            if place["part"] == STOP_LINE:
                way["reached"] += 1
                way["lag"] += note["ready"] - waited - vehicle["depart"]
                way["served"] += vehicle["depart"] + waited + wait <= period and note["left"] < run.cut_off
                if move["signal"] >= 0:
                    _find_green(move, green, timings, note["ready"] - note["queued"])
                    way["on_green"] += note["ready"] - note["queued"] >= green["opens"]
            if place["part"] == GATE:
                entering[place["link"]] += wait
            else:
                way["on_link"] += wait
            notes[note["owner"]]["queued"] += wait
            waited, is_outside = waited + wait, place["outside"] != 0
            total["following"] += note["followed"] * vehicle["trip"]
            total["entering"] += wait * vehicle["trip"] * is_outside
            total["queueing"] += wait * vehicle["trip"] * (not is_outside)
        for p in range(run.start[v], end):
            place, stopped = places[notes[p]["move"]], notes[p]["queued"] >= STOP_S
            if place["part"] == STOP_LINE and notes[p]["lane"] >= 0:
                way = ways[roads.moves[notes[p]["move"]]["way"]]
                way["waited"] += notes[p]["queued"]
                way["stops"] += stopped
                total["stops"] += stopped and vehicle["trip"] != 0 and not place["outside"]
        arrived = not math.isnan(run.passages[end - 1]["left"])
        if vehicle["trip"]:
            total["trips"] += 1
            total["arrived"] += arrived
            total["outside"] += not arrived and is_outside
            total["inside"] += not arrived and not is_outside
        else:
            total["background"] += 1
            total["background_left"] += not arrived


@kernel
def _time_full(roads: Roads, lanes: _Lanes, notes: Records, opens: Floats, period: float, full: Floats) -> None:
    """A lane is full from when a vehicle that will stop takes its last place, until a vacancy comes back."""
    for at in range(len(roads.lanes)):
        if lanes.spacing[at]["is_entry"]:
            lane = roads.lanes[at]
            seconds, until, closes = 0.0, opens[lane["link"]], opens[lane["link"]] + period
            for rank in range(lanes.start[at] + lane["room"] - 1, lanes.start[at + 1]):
                note = notes[lanes.order[rank]]
                if note["left"] - note["ready"] >= STOP_S:
                    freed = min(lanes.left[rank + 1 - lane["room"]] + lane["wave"], closes)
                    seconds, until = seconds + max(freed - max(note["entered"], until), 0.0), max(freed, until)
            full[lane["link"]] = max(full[lane["link"]], seconds)


@inlined
def _mark_back(lanes: _Lanes, note: Records, offset: float, tick: float, back: Floats) -> None:
    """Push the back of the queue out to where this vehicle stands, at each tick of its wait.

    By Newell's rule, it passes the place j vehicles from the front when the start of the j-th before it has come back.
    """
    spacing, rank = lanes.spacing[note["lane"]], note["rank"]
    place, beyond = 0, min(spacing["places"], rank - lanes.start[note["lane"]] + 1)
    while place + 1 < beyond:
        j = (place + beyond) // 2
        if lanes.left[rank - j] + j * (spacing["react"] + spacing["drive"]) > note["ready"]:
            place = j
        else:
            beyond = j
    early = place * spacing["drive"]
    for t in range(max(math.ceil((note["ready"] - early) / tick), 0), math.ceil((note["left"] - early) / tick)):
        while place and lanes.left[rank - place] + place * spacing["react"] <= t * tick:
            place -= 1
        back[t] = max(back[t], offset + spacing["base"] + (place + 1) * spacing["metres"])


@kernel
def _size_queues(
    lanes: _Lanes,
    places: Records,
    notes: Records,
    start: Ints,
    waiting: Ints,
    whole: bool,
    opens: Floats,
    period: float,
    tick: float,
    back: Floats,
    joined: Floats,
    sizes: Records,
) -> None:
    """Means are over the period, and the longest over the whole run. `back` and `joined` are scratch, by tick."""
    for queue in range(len(sizes)):
        size, closes, last = sizes[queue], opens[queue] + period, -1
        for p in waiting[start[queue] : start[queue + 1]]:
            note, place = notes[p], places[notes[p]["move"]]
            size["mean_queue_veh"] += max(min(note["left"], closes) - max(note["ready"], opens[queue]), 0.0) / period
            first, after = math.ceil(note["ready"] / tick), math.ceil(note["left"] / tick)
            joined[first] += 1
            joined[after] -= 1  # which is the same tick, after a very short wait
            last = max(last, after)
            if notes[note["owner"]]["queued"] < STOP_S or place["part"] == WAITING_SPACE:
                continue
            if place["outside"]:
                for t in range(first, after):
                    back[t] = max(back[t], whole * note["offset"])
            else:
                _mark_back(lanes, note, whole * note["offset"], tick, back)
        count = most = longest = metres = 0.0
        for t in range(last + 1):
            count += joined[t]
            most, longest = max(most, count), max(longest, back[t])
            metres += back[t] * (closes - period <= t * tick < closes)
            back[t] = joined[t] = 0.0
        size["max_queue_veh"], size["max_queue_m"], size["mean_queue_m"] = most, longest, metres * tick / period
