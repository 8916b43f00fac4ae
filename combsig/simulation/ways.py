"""The ways along each link, and the lanes that each may use.

A *way* is a link and what a driver does at its end: a turn, or the end of the trip. Lanes count from the kerb.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.arrays import Flags, Floats, Ints, find, totals
from combsig.model.checking import split_numbers
from combsig.model.schema import LANE_FLOW
from combsig.network.layout import Network
from combsig.network.streets import AHEAD_WITHIN, list_turns, nodes_with_turns, straightest, turn_keys

MOST_LANES = 20  # a wider lane group has this many, each as much the quicker


class Ways:
    """Every turn, in the order of `turn_keys`, and then each link's ending.

    `turn` is a way's position among the network's turns, and `movement` and `group` are its junction's records: each
    -1 where there is none.
    """

    def __init__(self, network: Network) -> None:
        self.network, streets = network, network.streets
        plain = list_turns(streets, ~nodes_with_turns(streets) & streets.nodes("through").astype(bool))
        links, built = np.arange(len(streets.tail)), network.turns
        approach, exit_link, angle, penalty = (
            np.r_[built[name].to_numpy(), plain[name].to_numpy()] for name in ("approach", "exit", "angle", "penalty")
        )
        order = np.argsort(turn_keys(streets, approach, exit_link))
        self.turns = len(order)
        self._keys = turn_keys(streets, approach[order], exit_link[order])
        self.link, self.exit = np.r_[approach[order], links], np.r_[exit_link[order], np.full(len(links), -1)]
        self.turn = np.r_[np.where(order < len(built), order, -1), np.full(len(links), -1)]
        connector = np.append(streets.links("kind") == "connector", True)
        self.on_connector, self.leaves_road = connector[self.link], connector[self.exit]
        self.angle = np.where(self.leaves_road, 0.0, np.nan_to_num(np.r_[angle[order], np.zeros(len(links))]))
        self.penalty = np.r_[penalty[order], np.zeros(len(links))]
        # As in the equilibrium, a trip that ends at a junction queues with the straightest turn.
        like = np.r_[self.turn[: self.turns], straightest(built, len(links))]
        self.movement = network.movement_of()[np.where(like >= 0, len(links) + like, self.link)]
        self.group = np.searchsorted(network.junctions.groups["first_movement"], self.movement, "right") - 1
        self.signalled = self.of_movement("stages") != 0
        listed = network.model.turns
        way = self.between(*(streets.link_at[listed[end].to_numpy(np.int64)] for end in ("from_row", "to_row")))
        self._row = np.full(len(self), -1)
        self._row[way[way >= 0]] = np.flatnonzero(way >= 0)

    def __len__(self) -> int:
        return len(self.link)

    def between(self, link: Ints, onward: Ints) -> Ints:
        """The way from each link into the next, or its ending where `onward` is -1."""
        turn = find(turn_keys(self.network.streets, link, onward), self._keys)
        return np.where(onward >= 0, turn, self.turns + link)

    def along(self, start: Ints, links: Ints) -> Ints:
        """The way taken on each link of some routes."""
        onward = np.append(links[1:], -1)[: len(links)]
        onward[start[1:] - 1] = -1
        return self.between(links, onward)

    def of_movement(self, field: str) -> NDArray[Any]:
        return np.asarray(np.append(self.network.junctions.movements[field], 0)[self.movement])

    def of_turn(self, column: str, absent: object) -> NDArray[Any]:
        """A column of the network's turns."""
        return _taken(self.network.turns, column, self.turn, absent)

    def as_listed(self, column: str, absent: object) -> NDArray[Any]:
        """A column of the model's turns."""
        return _taken(self.network.model.turns, column, self._row, absent)


def _taken(table: pd.DataFrame, column: str, rows: Ints, absent: object) -> NDArray[Any]:
    kind = object if isinstance(absent, str) else type(absent)
    return np.append(np.asarray(table.get(column, ()), kind), np.array([absent], kind))[rows]


def lanes_used(ways: Ways, flow: Floats) -> tuple[Ints, Ints, Floats]:
    """Each way's first lane, the lane after its last, and the seconds between queued cars that leave one of them."""
    block, lanes, headway = _blocks(ways)
    size = np.zeros(block.max() + 1, np.int64)
    np.maximum.at(size, block[block >= 0], lanes[block >= 0])
    link, angle = np.zeros(len(size), np.int64), totals(block, ways.angle, len(size))
    link[block[block >= 0]] = ways.link[block >= 0]
    order = np.lexsort([angle / np.maximum(totals(block, 1.0 * ~ways.leaves_road, len(size)), 1), link])
    before = np.cumsum(size[order]) - size[order]
    first = np.empty(len(size), np.int64)
    first[order] = before - before[np.searchsorted(link[order], link[order])]

    # A turn to one side takes as many lanes on that side as its share of the traffic needs.
    width, weight = size[block], flow + 1e-3
    share = weight / np.append(totals(block, weight, len(size)), np.inf)[block]
    wanted = np.where(np.abs(ways.angle) > AHEAD_WITHIN, np.clip(np.ceil(width * share), 1, width), width).astype(int)
    low = first[block] + np.where(ways.angle > 0, width - wanted, 0)
    low, high = _with_shared_lanes(ways, low, low + wanted, first[block], first[block] + width)
    low, high = _as_given(ways, low, high, block >= 0)
    return low, high, headway


def _with_shared_lanes(ways: Ways, low: Ints, high: Ints, block_low: Ints, block_high: Ints) -> tuple[Ints, Ints]:
    """A turn that is `shared_with` another group may use all its own group's lanes, and that group's nearest."""
    label, shared_with = ways.of_turn("lane_group", ""), ways.of_turn("shared_with", "")
    for way in np.flatnonzero(shared_with != ""):
        beside = np.arange(*np.searchsorted(ways.link[: ways.turns], [ways.link[way], ways.link[way] + 1]))
        for host in beside[label[beside] == shared_with[way]][:1]:
            low[way], high[way] = min(block_low[way], block_high[host] - 1), max(block_high[way], block_low[host] + 1)
    return low, high


def _blocks(ways: Ways) -> tuple[Ints, Ints, Floats]:
    """A *block* is a run of lanes that some ways share; -1 for a way that leaves the road from any lane."""
    streets, groups = ways.network.streets, ways.network.junctions.groups
    own, label = ways.of_turn("own_lanes", False), ways.of_turn("lane_group", "")
    grouped = ways.signalled | (ways.on_connector & (ways.group >= 0))
    alone = ~grouped & ((own & (label == "")) | ways.on_connector)
    keys = {
        "link": ways.link,
        "group": np.where(grouped, ways.group, -1),
        "label": np.where(grouped, -1, pd.factorize(label)[0]),
        "alone": np.where(alone, np.arange(len(ways)), -1),
    }
    block = pd.DataFrame(keys).groupby(list(keys), sort=False).ngroup().to_numpy()

    sat_flow = ways.of_turn("sat_flow", np.nan)
    sat_flow = np.where(np.isnan(sat_flow), streets.links("sat_flow")[ways.link], sat_flow)
    sat_flow = np.where(ways.signalled, ways.of_movement("sat_flow"), sat_flow)
    lanes = np.where(own, ways.of_turn("lanes", np.nan), streets.links("lanes")[ways.link])
    lanes = np.where(grouped, np.append(groups["lanes"], 0)[ways.group], lanes)
    lanes = np.where(np.isnan(lanes), sat_flow / LANE_FLOW, lanes)
    lanes = np.clip(np.round(np.where(ways.on_connector & ~grouped, 1, lanes)), 1, MOST_LANES).astype(np.int64)
    headway = 3600 * lanes * np.nan_to_num(ways.as_listed("lane_use_factor", np.nan), nan=1.0) / sat_flow

    at_signal = np.isin(ways.link, ways.link[ways.signalled])
    lanes[at_signal & ~grouped & ~own] = 1  # a slip road round the signal
    riding = ways.leaves_road & ~grouped & ~own & ~ways.on_connector
    riding &= np.isin(ways.link, ways.link[~riding])
    return np.where(riding, -1, block), lanes, headway


def _as_given(ways: Ways, low: Ints, high: Ints, placed: Flags) -> tuple[Ints, Ints]:
    """The model's `from_lanes` overrule the guess. A way that is not `placed` may use any lane that another does."""
    code, cells = pd.factorize(ways.as_listed("from_lanes", ""))
    spans = np.array([(min(lanes), max(lanes)) if (lanes := split_numbers(cell)) else (0, 0) for cell in cells], int)
    given = spans[code, 1] > 0
    low, high = np.where(given, spans[code, 0] - 1, low), np.where(given, spans[code, 1], high)
    placed = given | (placed & ~(ways.leaves_road & np.isin(ways.link, ways.link[given])))
    links = len(ways) - ways.turns
    lowest, highest = np.full(links, np.iinfo(np.int64).max), np.zeros(links, np.int64)
    np.minimum.at(lowest, ways.link[placed], low[placed])
    np.maximum.at(highest, ways.link[placed], high[placed])
    return np.where(placed, low, lowest[ways.link]), np.where(placed, high, highest[ways.link])
