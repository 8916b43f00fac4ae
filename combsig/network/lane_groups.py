"""Signals, stages and lane groups, as the records that the junction kernels read."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.arrays import Floats, Ints, Objects, Records, joined, spans, starts
from combsig.junctions import capacity
from combsig.junctions.delay import GIVE_WAY, ROUNDABOUT, WEBSTER_SIGNAL
from combsig.junctions.records import (
    CONFLICT,
    GROUP,
    MOVEMENT,
    SHARE,
    SIGNAL,
    STAGE,
    Junctions,
)
from combsig.model.frames import column_values, stored_columns
from combsig.model.labels import group_numbers, split_list
from combsig.model.schema import LANE_FLOW
from combsig.model.settings import default_of
from combsig.model.timings import least_greens
from combsig.network.conflicts import Conflicts, find_conflicts, find_red_conflicts
from combsig.network.stop_arms import lay_out_stops
from combsig.network.streets import Streets


class Signals:
    """`at_node` gives each node's signal or -1, and `stage_at` each row of the model's stages its record."""

    def __init__(self, streets: Streets) -> None:
        table = streets.model.stages
        node = streets.node_ids.get_indexer(table["node_id"])
        nodes, first_row, count = np.unique(node, return_index=True, return_counts=True)
        controller = streets.nodes("controller")[nodes]
        key = np.where(controller == "", -1 - nodes, pd.factorize(controller)[0])
        signal = pd.factorize(key)[0]
        lead = np.unique(signal, return_index=True)[1]
        self.at_node = np.full(len(streets.node_ids), -1)
        self.at_node[nodes] = signal

        start, rows = starts(count[lead]), spans(first_row[lead], count[lead])
        self.stage_at = start[self.at_node[node]] + np.arange(len(node)) - first_row[np.searchsorted(nodes, node)]
        self.records = np.zeros(len(lead), SIGNAL)
        self.records["first_stage"], self.records["last_stage"] = start[:-1], start[1:]
        self.records["cycle"] = self.records["today_cycle"] = table["cycle_s"].to_numpy(float)[first_row[lead]]
        self.records["offset"] = np.nan_to_num(table["offset_s"].to_numpy(float)[first_row[lead]])
        self.records["locked"][signal[streets.nodes("locked")[nodes].astype(bool)]] = 1

        self.stages = np.zeros(len(rows), STAGE)
        self.stages["signal"] = np.repeat(np.arange(len(lead)), count[lead])
        self.stages["green"] = self.stages["today_green"] = table["green_s"].to_numpy(float)[rows]
        self.stages["lost_time"] = table["lost_time"].to_numpy(float)[rows]
        fixed = table["fixed"].to_numpy(bool)[rows]
        for limit, given in (("min_green", least_greens(table)), ("max_green", table["max_green"].to_numpy(float))):
            self.stages[limit] = np.where(fixed, self.stages["green"], given[rows])

        # Most signals name their stages alike, so lists and masks are converted once for each naming.
        labels = table["stage"].to_numpy()[rows].tolist()
        namings: dict[tuple[str, ...], int] = {(): 0}
        own = [namings.setdefault(tuple(labels[first:last]), len(namings)) for first, last in pairwise(start.tolist())]
        self._namings, self._naming_at = list(namings), np.array([*own, 0])[self.at_node]

    def masks(self, node: Ints, stages: Objects) -> Ints:
        """Lists of stages such as `1;2` as bit masks over their node's signal; 0 where there is none."""

        def mask(labels: tuple[str, ...], text: str) -> int:
            return sum(1 << labels.index(stage) for stage in set(split_list(text))) if labels else 0

        return self._convert(node, stages, mask, np.int64)

    def lists(self, node: Ints, masks: Ints) -> Objects:
        """The reverse of `masks`."""

        def text(labels: tuple[str, ...], mask: int) -> str:
            return ";".join(label for k, label in enumerate(labels) if mask >> k & 1)

        return self._convert(node, masks, text, object)

    def _convert(self, node: Ints, values: NDArray[Any], rule: Callable[..., Any], dtype: type) -> NDArray[Any]:
        at_signal = np.flatnonzero(self.at_node[node] >= 0)
        code, distinct = pd.factorize(values[at_signal])
        case, cases = pd.factorize(code * len(self._namings) + self._naming_at[node[at_signal]])
        pairs = (divmod(int(key), len(self._namings)) for key in cases)
        converted: NDArray[Any] = np.full(len(node), rule((), 0), dtype)
        converted[at_signal] = np.array([rule(self._namings[naming], distinct[at]) for at, naming in pairs], dtype)[
            case
        ]
        return converted

    def head_start(self, node: Ints, theirs: Ints, ours: Ints) -> Ints:
        """The stages in which `theirs` already has green, without a break, when `ours` joins it."""
        signal = self.records[self.at_node[node]]
        last = signal["last_stage"] - signal["first_stage"] - 1
        lead = np.zeros(len(node), np.int64)
        for _ in range(int(last.max(initial=0))):
            running = (theirs & ours) | lead
            lead |= ((running >> 1) | (running & 1) << last) & theirs & ~ours
        return lead


class LaneGroups(NamedTuple):
    junctions: Junctions
    approach: Ints  # the link that each group is on
    of_turn: Ints  # each turn's group, or -1
    elements: int  # links, then turns, then the groups of those turns


def build_lane_groups(streets: Streets, signals: Signals, turns: pd.DataFrame) -> LaneGroups:
    """Group the allowed `turns` of the expanded nodes. A staged link without any is a group by itself."""
    links = len(streets.tail)
    link_stages = signals.masks(streets.head, streets.links("stage"))
    link_stages[turns["approach"].to_numpy()] = 0
    plain = np.flatnonzero(link_stages)
    conflicts, on_red, turn_key = _prepare_turns(streets, signals, turns)
    held, of_turns = np.flatnonzero(turn_key >= 0), _turn_movements(streets, turns)
    sharing, host_key, guests = _guests(turns, turn_key, of_turns)

    movements = joined(_link_movements(streets, plain, link_stages), of_turns.take(held), guests)
    movements["part"] = 1 - movements["guest"]
    approach = np.r_[plain, turns["approach"].to_numpy()[np.r_[held, sharing]]]
    key = np.r_[plain, links + turn_key[held], links + host_key]
    stops = np.append(np.asarray(turns.get("stops", ()), bool), False)[np.r_[np.full(len(plain), -1), held, sharing]]
    signal = np.where(movements["stages"] != 0, signals.at_node[streets.head[approach]], len(signals.records))
    order = np.lexsort([key, np.where(stops, approach, -1), signal])
    movements, approach, key, signal = movements.take(order), approach[order], key[order], signal[order]
    opens = np.diff(key, prepend=-1) != 0
    first, group_of = np.flatnonzero(opens), np.cumsum(opens) - 1

    groups = _groups(streets, movements, first, streets.head[approach[first]])
    own_element = key[first] >= links
    groups["element"] = np.where(own_element, links + len(turns) + np.cumsum(own_element) - 1, approach[first])
    signal_records = signals.records.copy()
    bounds = np.searchsorted(signal[first], np.arange(len(signal_records) + 1))
    signal_records["first_group"], signal_records["last_group"] = bounds[:-1], bounds[1:]

    movement_of, group_of_turn = np.full((2, len(turns)), -1)
    _, movement_of[held], guest = np.split(np.argsort(order), [len(plain), len(plain) + len(held)])
    group_of_turn[held] = group_of[movement_of[held]]
    queue = np.append(groups["element"], -1)[group_of_turn]
    conflict_records, bounds = _conflict_records(signals, turns, conflicts, len(movements), movement_of, queue)
    movements["first_conflict"], movements["last_conflict"] = bounds[:-1], bounds[1:]
    red_records, bounds = _conflict_records(signals, turns, on_red, len(movements), movement_of, queue)
    bounds += len(conflict_records)
    movements["first_red_conflict"], movements["last_red_conflict"] = bounds[:-1], bounds[1:]
    for end in ("first_conflict", "last_conflict"):
        movements[end][guest] = movements[end][movement_of[sharing]]
    shares = np.zeros(len(sharing), SHARE)
    shares["turn"], shares["own"], shares["approach"] = movement_of[sharing], group_of_turn[sharing], approach[guest]
    shares["guest"], shares["host"] = guest, group_of[guest]
    shares["signal"] = np.where(movements["stages"][guest] != 0, signal[guest], -1)
    elements = links + len(turns) + int(own_element.sum())
    unsignalled = np.flatnonzero((movements["stages"] == 0) & ~stops[order])
    unsignalled = unsignalled[np.argsort(movements["rank"][unsignalled], kind="stable")]
    shape = len(groups), int((signal_records["last_stage"] - signal_records["first_stage"]).max(initial=1))
    junctions = Junctions(
        signal_records,
        signals.stages,
        groups,
        movements,
        joined(conflict_records, red_records) if len(red_records) else conflict_records,
        unsignalled,
        lay_out_stops(streets, turns, groups, movements, approach, stops[order]),
        shares,
        _surges(streets, turns, elements),
        np.zeros(shape),
        np.zeros(shape),
    )
    return LaneGroups(junctions, approach[first], group_of_turn, elements)


def _prepare_turns(streets: Streets, signals: Signals, turns: pd.DataFrame) -> tuple[Conflicts, Conflicts, Ints]:
    """Find the conflicts, those on red, and a key shared by the turns of each lane group: -1 if nothing holds them."""
    if turns.empty:
        return Conflicts.none(), Conflicts.none(), np.empty(0, int)
    node, approach = turns["node"].to_numpy(), turns["approach"].to_numpy()
    turns["element"] = len(streets.tail) + np.arange(len(turns))
    turns["green_in"] = signals.masks(node, turns["stage"].to_numpy())
    turns["yields_in"] = signals.masks(node, turns["yields"].to_numpy())
    conflicts, on_red = find_conflicts(streets, turns), find_red_conflicts(streets, turns)
    if (one_lane := (turns["channel"].to_numpy() != "") & np.isnan(turns["sat_flow"].to_numpy())).any():
        turns["sat_flow"] = turns["sat_flow"].mask(one_lane, default_of(streets.model.settings, "lane_sat_flow"))
    stages, rank, labels, sat_flow = column_values(turns, "green_in", "rank", "lane_group", "sat_flow")
    gives_way, named = rank != capacity.FREE, labels != ""
    alone = ~named & ~np.isnan(sat_flow)
    turns["own_lanes"] = named | alone
    turns["sat_flow"] = np.where(np.isnan(sat_flow), streets.links("sat_flow")[approach], sat_flow)
    like = np.select([alone, stages != 0], [-1 - np.arange(len(turns)), stages], gives_way)
    like[named] = pd.factorize(labels[named])[0]
    key = group_numbers(4 * approach + 2 * named + (stages != 0), like)
    return conflicts, on_red, np.where(np.isin(key, key[(stages != 0) | gives_way]), key, -1)


def _guests(turns: pd.DataFrame, key: Ints, movements: Records) -> tuple[Ints, Ints, Records]:
    """The turns that may also use a lane of another group, that group's key, and their movements in it.

    Both groups must be held, and either both or neither by a signal.
    """
    sharing = np.flatnonzero((turns["shared_with"].to_numpy() != "") & (key >= 0))
    if not len(sharing):
        return sharing, sharing, movements[:0]
    table = turns[["approach", "lane_group", "shared_with"]].assign(key=key, signalled=movements["stages"] != 0)
    hosts = table[key >= 0].drop_duplicates("key").drop(columns="shared_with")
    asked = table.iloc[sharing][["approach", "signalled"]].assign(turn=sharing, lane_group=table["shared_with"])
    sharing, host = asked.merge(hosts)[["turn", "key"]].to_numpy(np.int64).T
    stages, lanes = np.zeros(key.max() + 2, np.int64), np.zeros(key.max() + 2)
    np.bitwise_or.at(stages, key, movements["stages"])
    np.maximum.at(lanes, key, movements["lanes"])
    guests = movements[sharing]
    guests["sat_flow"] *= lanes[host] / lanes[key[sharing]]
    guests["guest"], guests["lanes"], guests["on_red"] = 1, lanes[host], 0
    # In a stage that the lane's other traffic lacks, that traffic stands in the way.
    together = guests["stages"] & stages[host]
    guests["stages"] = np.where(together != 0, together, guests["stages"])
    guests["yields"] &= guests["stages"]
    return sharing, host, guests


def _surges(streets: Streets, turns: pd.DataFrame, elements: int) -> Floats:
    """1 / the peak-hour factor of each link and turn. A lane group's follows from its mix of turns."""
    of_link, own = np.nan_to_num(streets.links("peak_hour_factor"), nan=1.0), turns["peak_hour_factor"].to_numpy()
    of_turn = np.where(np.isnan(own), of_link[turns["approach"].to_numpy()], own)
    return np.asarray(1 / np.r_[of_link, of_turn, np.ones(elements - len(of_link) - len(of_turn))])


def lanes_for(sat_flow: Records) -> Records:
    """The lanes that a saturation flow suggests."""
    return np.maximum(np.round(sat_flow / LANE_FLOW), 1.0)


def _link_movements(streets: Streets, plain: Ints, link_stages: Ints) -> Records:
    movements = np.zeros(len(plain), MOVEMENT)
    movements["element"], movements["stages"] = plain, link_stages[plain]
    movements["sat_flow"] = streets.links("sat_flow")[plain]
    lanes = streets.links("lanes")[plain]
    movements["lanes"] = np.where(lanes > 0, lanes, lanes_for(movements["sat_flow"]))
    return movements


def _turn_movements(streets: Streets, turns: pd.DataFrame) -> Records:
    movements = np.zeros(len(turns), MOVEMENT)
    if turns.empty:
        return movements
    column = stored_columns(turns)
    node, rank, signalled = column["node"], column["rank"], column["green_in"] != 0
    movements["element"], movements["rank"], movements["sat_flow"] = column["element"], rank, column["sat_flow"]
    movements["stages"], movements["yields"] = column["green_in"], column["yields_in"]
    link_lanes = np.fmax(streets.links("lanes"), 1.0)[column["approach"]]
    whole_approach = ~column["own_lanes"] & (rank >= capacity.MINOR_NEARSIDE)
    lanes = np.select([signalled, whole_approach], [lanes_for(column["sat_flow"]), link_lanes], 1.0)
    movements["lanes"] = np.where(column["lanes"] > 0, column["lanes"], lanes)
    roundabout = (streets.nodes("control")[node] == "roundabout") & (rank != capacity.FREE)
    movements["circulating_lanes"] = np.where(roundabout, streets.nodes("circulating_lanes")[node], 0)
    three_arms = ~np.isin(node, node[rank == capacity.MINOR_AHEAD])
    standard = capacity.standard_gaps(rank, column["major_lanes"], three_arms, streets.model.settings.heavy_share)
    opposed = capacity.OPPOSED_CRITICAL_GAP_S, capacity.OPPOSED_FOLLOW_UP_S
    for name, at_priority, at_signal in zip(("critical_gap", "follow_up"), standard, opposed, strict=True):
        movements[name] = np.where(np.isnan(column[name]), np.where(signalled, at_signal, at_priority), column[name])
    movements["on_red"], heavy = column["red_in"], streets.model.settings.heavy_share
    on_red = capacity.standard_gaps(np.array([capacity.MINOR_NEARSIDE]), np.ones(1), np.zeros(1, bool), heavy)
    for name, given, usual in zip(("red_gap", "red_follow_up"), ("critical_gap", "follow_up"), on_red, strict=True):
        movements[name] = np.where(np.isnan(column[given]), usual, column[given])
    movements["sneakers"] = np.nan_to_num(column["sneakers"], nan=capacity.SNEAKERS)
    return movements


def _groups(streets: Streets, movements: Records, first: Ints, node: Ints) -> Records:
    groups = np.zeros(len(first), GROUP)
    groups["first_movement"], groups["last_movement"] = first, np.append(first, len(movements))[1:]
    signalled, roundabout = movements["stages"][first] != 0, movements["circulating_lanes"][first] > 0
    groups["formula"] = np.select([signalled, roundabout], [WEBSTER_SIGNAL, ROUNDABOUT], GIVE_WAY)
    groups["randomness"] = np.where(signalled, (streets.nodes("hcm_k") * streets.nodes("hcm_i"))[node], 1.0)
    groups["surge"] = 1.0
    groups["period"], groups["lanes"] = streets.model.settings.period, np.maximum.reduceat(movements["lanes"], first)
    return groups


def _conflict_records(
    signals: Signals, turns: pd.DataFrame, conflicts: Conflicts, movements: int, movement_of: Ints, queue: Ints
) -> tuple[Records, Ints]:
    """The conflicts' records, and where those of each of so many `movements` start."""
    order = np.argsort(movement_of[conflicts.turn] * len(turns) + conflicts.other, kind="stable")
    turn, other, weight = conflicts.take(order)
    records = np.zeros(len(turn), CONFLICT)
    start = starts(np.bincount(movement_of[turn], minlength=movements))
    if not len(turn):
        return records, start
    rank, stages = turns["rank"].to_numpy(), turns["green_in"].to_numpy()
    records["element"], records["queue"], records["weight"] = turns["element"].to_numpy()[other], queue[other], weight
    # The whole queue must clear, and it does so at the pace of its main stream, not of a slow turn within it.
    pace = np.full(queue.max() + 2, np.nan)
    np.fmax.at(pace, queue, turns["sat_flow"].to_numpy())
    records["stages"], records["sat_flow"] = stages[other], pace[queue[other]]
    queued_ahead = (rank[turn] >= capacity.MINOR_AHEAD) & (rank[other] > capacity.FREE) & (rank[other] < rank[turn])
    records["impedes"] = np.where(queued_ahead & (stages[other] == 0), movement_of[other], -1)
    timed = np.flatnonzero(stages[other])
    node, yields = turns["node"].to_numpy()[turn[timed]], turns["yields_in"].to_numpy()[turn[timed]]
    records["lead"][timed] = signals.head_start(node, stages[other[timed]], yields)
    return records, start
