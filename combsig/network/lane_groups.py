"""Movements gathered into lane groups, as the records that the junction kernels read."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.compiled import Ints, Records
from combsig.junctions import capacity
from combsig.junctions.records import CONFLICT, GIVE_WAY, GROUP, MOVEMENT, ROUNDABOUT, WEBSTER_SIGNAL, Junctions
from combsig.model.schema import LANE_FLOW
from combsig.network.arrays import starts
from combsig.network.conflicts import Conflicts, find_conflicts
from combsig.network.signals import Signals
from combsig.network.streets import Streets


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
    conflicts, turn_key = _prepare_turns(streets, signals, turns)
    held = np.flatnonzero(turn_key >= 0)

    movements = np.concatenate([_link_movements(streets, plain, link_stages), _turn_movements(streets, turns)[held]])
    approach = np.r_[plain, turns["approach"].to_numpy()[held]]
    key = np.r_[plain, links + turn_key[held]]
    signal = np.where(movements["stages"] != 0, signals.at_node[streets.head[approach]], len(signals.records))
    order = np.lexsort([key, signal])
    movements, approach, key, signal = movements[order], approach[order], key[order], signal[order]
    opens = np.diff(key, prepend=-1) != 0
    first, group_of = np.flatnonzero(opens), np.cumsum(opens) - 1

    groups = _groups(streets, movements, first, streets.head[approach[first]])
    own_element = key[first] >= links
    groups["element"] = np.where(own_element, links + len(turns) + np.cumsum(own_element) - 1, approach[first])
    signal_records = signals.records.copy()
    bounds = np.searchsorted(signal[first], np.arange(len(signal_records) + 1))
    signal_records["first_group"], signal_records["last_group"] = bounds[:-1], bounds[1:]

    movement_of, group_of_turn = np.full((2, len(turns)), -1)
    movement_of[held] = np.argsort(order)[len(plain) :]
    group_of_turn[held] = group_of[movement_of[held]]
    queue = np.append(groups["element"], -1)[group_of_turn]
    conflict_records = _attach_conflicts(signals, turns, conflicts, movements, movement_of, queue)
    unsignalled = np.flatnonzero(movements["stages"] == 0)
    unsignalled = unsignalled[np.argsort(movements["rank"][unsignalled], kind="stable")]
    shape = len(groups), int((signal_records["last_stage"] - signal_records["first_stage"]).max(initial=1))
    junctions = Junctions(
        signal_records,
        signals.stages,
        groups,
        movements,
        conflict_records,
        unsignalled,
        np.zeros(shape),
        np.zeros(shape),
    )
    return LaneGroups(junctions, approach[first], group_of_turn, links + len(turns) + int(own_element.sum()))


def _prepare_turns(streets: Streets, signals: Signals, turns: pd.DataFrame) -> tuple[Conflicts, Ints]:
    """Find the conflicts, and a key shared by the turns of each lane group: -1 for turns that nothing holds up."""
    if turns.empty:
        return Conflicts(np.empty(0, int), np.empty(0, int), np.empty(0)), np.empty(0, int)
    node, approach = turns["node"].to_numpy(), turns["approach"].to_numpy()
    turns["element"] = len(streets.tail) + np.arange(len(turns))
    turns["green_in"] = signals.masks(node, turns["stage"].to_numpy())
    turns["yields_in"] = signals.masks(node, turns["yields"].to_numpy())
    conflicts = find_conflicts(streets, turns)
    stages, gives_way = turns["green_in"].to_numpy(), turns["rank"].to_numpy() != capacity.FREE
    named = (turns["lane_group"] != "").to_numpy()
    alone = ~named & turns["sat_flow"].notna().to_numpy()
    turns["own_lanes"] = named | alone
    turns["sat_flow"] = np.where(turns["sat_flow"].isna(), streets.links("sat_flow")[approach], turns["sat_flow"])
    keys = {
        "approach": approach,
        "signalled": stages != 0,
        "label": pd.factorize(turns["lane_group"])[0],
        "like": np.select([named, alone, stages != 0], [0, -1 - np.arange(len(turns)), stages], gives_way),
    }
    key = pd.DataFrame(keys).groupby(list(keys), sort=False).ngroup().to_numpy()
    return conflicts, np.where(np.isin(key, key[(stages != 0) | gives_way]), key, -1)


def _lanes(sat_flow: Records) -> Records:
    return np.maximum(np.round(sat_flow / LANE_FLOW), 1.0)


def _link_movements(streets: Streets, plain: Ints, link_stages: Ints) -> Records:
    movements = np.zeros(len(plain), MOVEMENT)
    movements["element"], movements["stages"] = plain, link_stages[plain]
    movements["sat_flow"] = streets.links("sat_flow")[plain]
    lanes = streets.links("lanes")[plain]
    movements["lanes"] = np.where(lanes > 0, lanes, _lanes(movements["sat_flow"]))
    return movements


def _turn_movements(streets: Streets, turns: pd.DataFrame) -> Records:
    movements = np.zeros(len(turns), MOVEMENT)
    if turns.empty:
        return movements
    column = {name: turns[name].to_numpy() for name in turns}
    node, rank, signalled = column["node"], column["rank"], column["green_in"] != 0
    movements["element"], movements["rank"], movements["sat_flow"] = column["element"], rank, column["sat_flow"]
    movements["stages"], movements["yields"] = column["green_in"], column["yields_in"]
    link_lanes = np.fmax(streets.links("lanes"), 1.0)[column["approach"]]
    whole_approach = ~column["own_lanes"] & (rank >= capacity.MINOR_NEARSIDE)
    lanes = np.select([signalled, whole_approach], [_lanes(column["sat_flow"]), link_lanes], 1.0)
    movements["lanes"] = np.where(column["lanes"] > 0, column["lanes"], lanes)
    roundabout = (streets.nodes("control")[node] == "roundabout") & (rank != capacity.FREE)
    movements["circulating_lanes"] = np.where(roundabout, streets.nodes("circulating_lanes")[node], 0)
    three_arms = ~np.isin(node, node[rank == capacity.MINOR_AHEAD])
    standard = capacity.standard_gaps(rank, column["major_lanes"], three_arms, streets.model.settings.heavy_share)
    opposed = capacity.OPPOSED_CRITICAL_GAP_S, capacity.OPPOSED_FOLLOW_UP_S
    for name, at_priority, at_signal in zip(("critical_gap", "follow_up"), standard, opposed, strict=True):
        movements[name] = np.where(np.isnan(column[name]), np.where(signalled, at_signal, at_priority), column[name])
    movements["sneakers"] = np.nan_to_num(column["sneakers"], nan=capacity.SNEAKERS)
    return movements


def _groups(streets: Streets, movements: Records, first: Ints, node: Ints) -> Records:
    groups = np.zeros(len(first), GROUP)
    groups["first_movement"], groups["last_movement"] = first, np.append(first, len(movements))[1:]
    signalled, roundabout = movements["stages"][first] != 0, movements["circulating_lanes"][first] > 0
    groups["formula"] = np.select([signalled, roundabout], [WEBSTER_SIGNAL, ROUNDABOUT], GIVE_WAY)
    groups["randomness"] = np.where(signalled, (streets.nodes("hcm_k") * streets.nodes("hcm_i"))[node], 1.0)
    groups["period"], groups["lanes"] = streets.model.settings.period, np.maximum.reduceat(movements["lanes"], first)
    return groups


def _attach_conflicts(
    signals: Signals, turns: pd.DataFrame, conflicts: Conflicts, movements: Records, movement_of: Ints, queue: Ints
) -> Records:
    """Make the conflicts' records, and point each movement at its own."""
    order = np.lexsort([conflicts.other, movement_of[conflicts.turn]])
    turn, other, weight = (column[order] for column in conflicts)
    records = np.zeros(len(turn), CONFLICT)
    if not len(turn):
        return records
    start = starts(np.bincount(movement_of[turn], minlength=len(movements)))
    movements["first_conflict"], movements["last_conflict"] = start[:-1], start[1:]
    rank, stages = turns["rank"].to_numpy(), turns["green_in"].to_numpy()
    records["element"], records["queue"], records["weight"] = turns["element"].to_numpy()[other], queue[other], weight
    # The whole queue must clear, and it does so at the pace of its main stream, not of a slow turn within it.
    pace = turns["sat_flow"].groupby(queue).transform("max").to_numpy()
    records["stages"], records["sat_flow"] = stages[other], pace[other]
    queued_ahead = (rank[turn] >= capacity.MINOR_AHEAD) & (rank[other] > capacity.FREE) & (rank[other] < rank[turn])
    records["impedes"] = np.where(queued_ahead & (stages[other] == 0), movement_of[other], -1)
    timed = np.flatnonzero(stages[other])
    node, yields = turns["node"].to_numpy()[turn[timed]], turns["yields_in"].to_numpy()[turn[timed]]
    records["lead"][timed] = signals.head_start(node, stages[other[timed]], yields)
    return records
