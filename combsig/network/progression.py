"""The delays of `--delay platoon`: which queue feeds which, and the order in which their effects are worked out."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from combsig.arrays import Flags, Floats, Ints, Records, find, starts, totals
from combsig.junctions import blocking, platoons
from combsig.junctions.capacity import FREE
from combsig.junctions.platoons import BINS, END, FEED, Platoons
from combsig.junctions.records import CORRECTION, LINK, QUEUE, TURN, Junctions, Throughput
from combsig.junctions.short_links import cut_capacities
from combsig.model.settings import default_of
from combsig.network.lane_groups import Signals, lanes_for
from combsig.network.streets import Streets, turn_keys

HORIZON_S = 120.0  # a platoon is followed into the links that it enters within this time, in free flow
SEARCH_CELLS = 2_000_000  # sources x links in one search, to bound its memory


class Progression(NamedTuple):
    """How the junctions of a network in which every node is expanded bear on one another."""

    traffic: Throughput
    platoons: Platoons
    groups: Records  # the lane groups, with the capacities that short links leave them
    corrections: Records  # by element

    def copy(self) -> "Progression":
        links, queues, turns, feeders, period = self.traffic
        traffic = Throughput(links.copy(), queues.copy(), turns.copy(), feeders, period)
        own = Platoons._make(part.copy() for part in self.platoons)
        return Progression(traffic, own, self.groups.copy(), self.corrections.copy())

    def follow(self, junctions: Junctions, load: Floats, running: Floats) -> None:
        """Set the corrections for `load`, to which `junctions` has responded. `running` is each element's time in s.

        A first round, with uniform arrivals, finds the flow that blocking keeps from other roads. Nothing is kept from
        an earlier call, so the delays are a function of the loads and the plan alone.
        """
        traffic, groups = self.traffic, self.groups
        groups[:] = junctions.groups
        blocking.read_loads(traffic, groups, load)
        platoons.time_signals(self.platoons, junctions)
        cut_capacities(self.platoons, traffic, junctions, groups)
        blocking.meter(traffic, groups)
        blocking.time_queues(traffic, groups, True)
        blocking.block_back(traffic)
        blocking.limit_turns(traffic, groups, False)
        blocking.meter(traffic, groups)
        platoons.follow_platoons(self.platoons, traffic, junctions, running, platoons.DISPERSION)
        blocking.time_queues(traffic, groups, False)
        blocking.block_back(traffic)
        blocking.set_corrections(traffic, groups, self.corrections)
        self.corrections["cut"][groups["element"]] = groups["capacity"] / junctions.groups["capacity"]

    def throughput(self) -> Throughput:
        """The traffic last followed, with capacities cut by blocking, and with what then enters each link."""
        traffic = self.copy().traffic
        blocking.limit_turns(traffic, self.groups, True)
        blocking.meter(traffic, self.groups)
        return traffic


def lay_out_progression(
    streets: Streets, signals: Signals, turns: pd.DataFrame, junctions: Junctions, element_link: Ints
) -> Progression:
    """`turns` are the allowed ones, each with its lane `group`. `element_link` gives each element's link."""
    traffic = _traffic(streets, turns, junctions.groups, element_link)
    corrections = np.zeros(len(element_link), CORRECTION)
    corrections["reach"] = corrections["cut"] = corrections["filtering"] = 1.0
    own = _platoons(streets, signals, turns, junctions, traffic)
    return Progression(traffic, own, junctions.groups.copy(), corrections)


def _traffic(streets: Streets, turns: pd.DataFrame, groups: Records, element_link: Ints) -> Throughput:
    count, group, approach = len(streets.tail), turns["group"].to_numpy(), turns["approach"].to_numpy()
    size = len(groups) + 1
    of_turn = approach * size + group + 1
    keys = np.union1d(of_turn, element_link[groups["element"]] * size + np.arange(1, size))
    queue = np.searchsorted(keys, of_turn)
    order = np.argsort(queue, kind="stable")
    own = np.zeros(len(turns), TURN)
    own["element"], own["exit"] = count + order, turns["exit"].to_numpy()[order]

    links, queues = np.zeros(count, LINK), np.zeros(len(keys), QUEUE)
    links["lanes"] = np.where(streets.links("lanes") > 0, streets.links("lanes"), lanes_for(streets.links("sat_flow")))
    queues["link"], queues["group"] = keys // size, keys % size - 1
    queues["element"] = np.append(groups["element"], -1)[queues["group"]]
    lanes = np.append(groups["lanes"], 0.0)[queues["group"]]
    queues["lanes"] = np.where(queues["group"] >= 0, lanes, links["lanes"][queues["link"]])
    bay = np.where(np.isin(np.arange(len(keys)), queue), 0.0, np.inf)
    np.maximum.at(bay, queue, _bays(streets, turns))
    spacing = _spacing_m(streets)
    queues["room"], queues["bay"] = (m * queues["lanes"] / spacing for m in (room_m(streets)[queues["link"]], bay))
    _own_slices(queues, "turn", queue)
    _own_slices(links, "queue", queues["link"])
    _own_slices(links, "feeder", turns["exit"].to_numpy())
    feeders = approach[np.argsort(turns["exit"].to_numpy(), kind="stable")].astype(np.int64)
    return Throughput(links, queues, own, feeders, float(streets.model.settings.period))


def group_queues(traffic: Throughput) -> Ints:
    """Each lane group's position among the queues."""
    group = traffic.queues["group"]
    return np.argsort(group, kind="stable")[np.count_nonzero(group < 0) :]


def room_m(streets: Streets) -> Floats:
    """The length of queue that each link holds. It is infinite on a connector, and where the length is unknown."""
    length = streets.links("length")
    return np.where((streets.links("kind") != "connector") & (length > 0), length, np.inf)


def _spacing_m(streets: Streets) -> float:
    return float(default_of(streets.model.settings, "queue_spacing") or 0)


def _bays(streets: Streets, turns: pd.DataFrame) -> Floats:
    """The length of each turn's bay; infinite where it has none."""
    given, length = streets.model.turns, np.full(len(turns) + 1, np.nan)
    ends = (streets.link_at[given[column].to_numpy(np.int64)] for column in ("from_row", "to_row"))
    known = turn_keys(streets, turns["approach"].to_numpy(), turns["exit"].to_numpy())
    length[find(turn_keys(streets, *ends), known)] = given["bay_length"].to_numpy(float)
    return np.where(length > 0, length, np.inf)[:-1]


def _own_slices(owners: Records, name: str, owner: Ints) -> None:
    start = starts(np.bincount(owner, minlength=len(owners)))
    owners[f"first_{name}"], owners[f"last_{name}"] = start[:-1], start[1:]


def _platoons(
    streets: Streets, signals: Signals, turns: pd.DataFrame, junctions: Junctions, traffic: Throughput
) -> Platoons:
    count, queues = int(junctions.signals["last_group"].max(initial=0)), traffic.queues
    queue_of = group_queues(traffic)[:count]
    links, approach_of = np.unique(queues["link"][queue_of], return_inverse=True)
    group = turns["group"].to_numpy()
    signalled = (group >= 0) & (group < count)
    leaving = np.unique(turns["exit"].to_numpy()[signalled])
    sources, approaches = np.zeros(len(leaving), END), np.zeros(len(links), END)
    sources["link"], sources["signal"] = leaving, signals.at_node[streets.tail[leaving]]
    approaches["link"], approaches["signal"] = links, signals.at_node[streets.head[links]]
    source_of = np.full(len(streets.tail), -1)
    source_of[leaving] = np.arange(len(leaving))
    # A platoon does not outlive a wait for a gap.
    free = ~signalled & (np.asarray(turns.get("rank", ())) == FREE)
    feeds, path = _feeds(streets, turns, free, leaving, links)
    _own_slices(sources, "feed", feeds["source"])
    feed, behind = (
        np.repeat(np.arange(len(feeds)), feeds["last_turn"] - feeds["first_turn"]),
        turns["approach"].to_numpy()[path],
    )
    feeds["room"] = totals(feed, (room_m(streets) * traffic.links["lanes"] / _spacing_m(streets))[behind], len(feeds))
    free_time = 60 * streets.links("fftime")
    feeds["free_time"] = totals(feed, free_time[behind], len(feeds)) + free_time[links[feeds["approach"]]]
    place = np.argsort(traffic.turns["element"])
    released, arriving, serving, passable, departing = (
        np.zeros((rows, BINS)) for rows in (len(leaving), len(links), count, count, count)
    )
    layout = feeds, place[path], sources, approaches, source_of, approach_of, queue_of
    return Platoons(*layout, released, arriving, serving, passable, departing, np.zeros(count), np.zeros(BINS))


def _feeds(streets: Streets, turns: pd.DataFrame, free: Flags, sources: Ints, approaches: Ints) -> tuple[Records, Ints]:
    """The quickest way by `free` turns from each source to each approach, and its turns from the last to the first."""
    count, approach, exit_link = len(streets.tail), turns["approach"].to_numpy(), turns["exit"].to_numpy()
    seconds = 60 * streets.links("fftime")[approach] + turns["penalty"].to_numpy() + 1e-6
    graph = sparse.csr_array((seconds[free], (approach[free], exit_link[free])), (count, count))
    known, batch = turn_keys(streets, approach, exit_link), max(SEARCH_CELLS // count, 1)
    ends, steps, found = [np.empty((2, 0), np.int64)], [np.empty((2, 0), np.int64)], 0
    for first in range(0, len(sources), batch):
        time, before = dijkstra(
            graph, indices=sources[first : first + batch], return_predecessors=True, limit=HORIZON_S
        )
        row, column = np.nonzero(np.isfinite(time[:, approaches]))
        ends.append(np.array([first + row, column]))
        feed, link, found = found + np.arange(len(row)), approaches[column], found + len(row)
        while (going := before[row, link] >= 0).any():
            feed, row, link = feed[going], row[going], link[going]
            steps.append(np.array([feed, find(turn_keys(streets, before[row, link], link), known)]))
            link = before[row, link]
    feeds, (feed, turn) = np.zeros(found, FEED), np.hstack(steps)
    feeds["source"], feeds["approach"] = np.hstack(ends)
    _own_slices(feeds, "turn", feed)
    return feeds, turn[np.argsort(feed, kind="stable")]
