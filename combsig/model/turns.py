"""Turns and their conflicts: which two link directions each row means, and whether it makes sense."""

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Ints
from combsig.model.checking import InputTable, join_numbers, split_numbers
from combsig.model.labels import Ids, group_numbers, join_list, map_distinct, split_list
from combsig.model.schema import CONFLICTS, MAX_LANES, TURNS
from combsig.model.settings import Settings, default_of
from combsig.wording import counted, quoted, some


def turn_name(turns: InputTable, i: int) -> str:
    return f"the turn from link {turns['from_link'][i]} to link {turns['to_link'][i]}"


def read_turns(turns: InputTable, links: InputTable, nodes: InputTable) -> InputTable:
    """The turns that exist, with `from_row` and `to_row` as positions in `links` and `node` in `nodes`."""
    for name in ("sat_flow", "lanes", "critical_gap", "follow_up", "sneakers"):
        turns[name][(turns[name] == 0) & (turns["banned"] == 1)] = np.nan
    turns.check_limits()
    turns["bay_length"] = np.where(turns["bay_length"] == 0, np.nan, turns["bay_length"])
    _read_from_lanes(turns)
    for name in ("penalty", "banned", "on_red"):
        turns.fill(name)
    _set_channels_apart(turns)
    turns = _locate(turns, links, nodes)
    keys = [turns["from_row"], turns["to_row"]]
    turns.refuse_repeats(keys, "to_link", lambda i: turn_name(turns, i), "Keep one row for each turn.")
    return turns


def fill_turns(turns: InputTable, links: InputTable, settings: Settings) -> dict[str, Flags]:
    """Give each turn all its stages, and check its lane group. Returns which cells were worked out from others."""
    derived = {"stage": turns.blank("stage"), "sat_flow": turns.blank("sat_flow")}
    own = np.where(derived["stage"] & turns.blank("channel"), links["stage"][turns["from_row"]], turns["stage"])
    turns["stage"] = map_distinct(own + ";" + turns["yields"], lambda cell: join_list(split_list(cell)))
    by_lanes = turns["lanes"] * default_of(settings, "lane_sat_flow")
    turns["sat_flow"] = np.where(derived["sat_flow"], by_lanes, turns["sat_flow"])
    _check_lane_groups(turns.take(~turns.blank("lane_group") & (turns["banned"] == 0)))
    _check_shared_lanes(turns)
    if (idle := (turns["on_red"] == 1) & turns.blank("stage") & (turns["banned"] == 0)).any():
        where = some(list(dict.fromkeys(turns["from_link"][idle])))
        turns.note(f"on_red has no effect on {counted(idle.sum(), 'turn')} that no signal holds (on link {where}).")
    return derived


def note_long_bays(turns: InputTable, links: InputTable) -> None:
    """No fault, as a real bay may reach back past a node."""
    if len(rows := np.flatnonzero(turns["bay_length"] > links["length"][turns["from_row"]] + 1)):
        where = some(list(dict.fromkeys(turns["from_link"][rows])))
        turns.note(f"bay_length is longer than the approach for {counted(len(rows), 'turn')} (on link {where}).")


def turns_frame(turns: InputTable, links: InputTable, nodes: InputTable) -> pd.DataFrame:
    columns = _place(turns, links, nodes) | {name: turns[name] for name in ("from_row", "to_row", *TURNS.names[3:])}
    return turns.to_frame(columns | {name: turns[name] == 1 for name in ("banned", "on_red")})


def read_conflicts(conflicts: InputTable, links: InputTable, nodes: InputTable) -> pd.DataFrame:
    conflicts.check_limits()
    conflicts.fill("weight")
    conflicts.refuse_blanks("other_from_link")
    conflicts = _locate(conflicts, links, nodes)
    other_from = _row_at_node(conflicts, "other_from_link", links, nodes, "head")
    other_to = _row_at_node(conflicts, "other_to_link", links, nodes, "tail")
    conflicts.refuse(
        other_from == conflicts["from_row"],
        "other_from_link",
        lambda i: f"{turn_name(conflicts, i)} gives way to its own approach",
        "Name another approach.",
    )
    keys = [conflicts["from_row"], conflicts["to_row"], conflicts["other_from_link"], conflicts["other_to_link"]]
    conflicts.refuse_repeats(keys, "other_from_link", lambda i: f"a conflict of {turn_name(conflicts, i)}", "Keep one.")
    if (idle := np.isin(nodes["control"][conflicts["node"]], ["", "all_way_stop"])).any():
        where = some(nodes["node_id"][conflicts["node"][idle]])
        conflicts.note(
            f"{counted(idle.sum(), 'row')} without effect, at all-way stops or nodes with no control ({where})."
        )
    ids = links["link_id"]
    exits = pd.Series(ids[other_to], dtype=str if ids.dtype == object else "Int64").where(other_to >= 0)
    columns = _place(conflicts, links, nodes) | {"other_from_link": ids[other_from], "other_to_link": exits}
    columns |= {name: conflicts[name] for name in (CONFLICTS.names[-1], "from_row", "to_row")}
    return conflicts.to_frame(columns | {"other_from_row": other_from, "other_to_row": other_to})


def _set_channels_apart(turns: InputTable) -> None:
    channelled, overruled = ~turns.blank("channel"), np.zeros(len(turns), bool)
    for name in ("stage", "yields", "lane_group", "shared_with"):
        overruled |= channelled & ~turns.blank(name)
        turns[name] = np.where(channelled, "", turns[name])
    if overruled.any():
        which = (
            f"{counted(overruled.sum(), 'turn')} (on link {some(list(dict.fromkeys(turns['from_link'][overruled])))})"
        )
        turns.note(f"a channel takes {which} past the stop line, so the stages and lane groups given are not used.")


def _read_from_lanes(turns: InputTable) -> None:
    def are_lanes(cell: str) -> bool:
        return all(lane.is_integer() and 1 <= lane <= MAX_LANES for lane in split_numbers(cell) or ())

    cells = turns["from_lanes"]
    fix = f"Give whole numbers from 1, at the kerb, to {MAX_LANES}, as 1;2."
    wrong = ~map_distinct(cells, are_lanes, bool)
    turns.refuse(wrong, "from_lanes", lambda i: f"from_lanes is {quoted(cells[i])}", fix)
    turns["from_lanes"] = map_distinct(cells, lambda cell: join_numbers(sorted(set(split_numbers(cell) or ()))))


def _place(turns: InputTable, links: InputTable, nodes: InputTable) -> dict[str, Ids]:
    ids = links["link_id"]
    return {
        "node_id": nodes["node_id"][turns["node"]],
        "from_link": ids[turns["from_row"]],
        "to_link": ids[turns["to_row"]],
    }


def _directions(table: InputTable, column: str, links: InputTable) -> Ints:
    """The one or two rows of each named link, as two rows of positions; -1 for none, or for a link with a fault."""
    first = table.find(column, links["link_id"], "link", links.file)
    whole = np.append((links["tail"] >= 0) & (links["head"] >= 0), False)
    two_way = np.append(links.source[1:] == links.source[:-1], [False, False])
    return np.where(whole[first], [first, np.where(two_way[first], first + 1, -1)], -1)


def _locate(turns: InputTable, links: InputTable, nodes: InputTable) -> InputTable:
    turns.refuse_blanks("from_link", "to_link")
    node = turns.find("node_id", nodes["node_id"], "node", nodes.file)
    # Either link may be two-way, so each turn has four candidates, one in each row of these arrays.
    arriving = np.repeat(_directions(turns, "from_link", links), 2, axis=0)
    leaving = np.tile(_directions(turns, "to_link", links), (2, 1))
    at = np.append(links["head"], -1)[arriving]
    meet = (at >= 0) & (at == np.append(links["tail"], -1)[leaving])
    fits = meet & ((node < 0) | (at == node))
    known, ids = (arriving[0] >= 0) & (leaving[0] >= 0), nodes["node_id"]

    def course(row: int) -> str:
        both = (links.source == links.source[row]).sum() > 1
        ends = ("joins {} and {}" if both else "runs from {} to {}").format(
            ids[links["tail"][row]], ids[links["head"][row]]
        )
        return f"link {links['link_id'][row]} {ends}"

    turns.refuse(
        known & ~meet.any(axis=0),
        "to_link",
        lambda i: (
            f"{turn_name(turns, i)} joins links that do not meet: {course(arriving[0, i])}, {course(leaving[0, i])}"
        ),
        "Name a to_link that starts where from_link ends.",
    )
    turns.refuse(
        meet.any(axis=0) & ~fits.any(axis=0),
        "node_id",
        lambda i: f"{turn_name(turns, i)} is not at node {turns['node_id'][i]}",
        lambda i: f"The links meet at node {some(ids[at[meet[:, i], i]])}: correct node_id or the links.",
    )
    turns.refuse(
        fits.sum(axis=0) > 1,
        "node_id",
        lambda i: f"{turn_name(turns, i)} could be at either end ({some(ids[at[fits[:, i], i]])})",
        "Give its node_id.",
    )
    chosen = fits.argmax(axis=0), np.arange(len(turns))
    turns["from_row"], turns["to_row"], turns["node"] = arriving[chosen], leaving[chosen], at[chosen]
    return turns.take(fits.sum(axis=0) == 1)


def _row_at_node(conflicts: InputTable, column: str, links: InputTable, nodes: InputTable, end: str) -> Ints:
    rows = _directions(conflicts, column, links)
    fits = np.append(links[end], -1)[rows] == conflicts["node"]
    verb, ids = "arrive at" if end == "head" else "leave", nodes["node_id"][conflicts["node"]]
    conflicts.refuse(
        (rows[0] >= 0) & ~fits.any(axis=0),
        column,
        lambda i: f"link {conflicts[column][i]} does not {verb} node {ids[i]}, where {turn_name(conflicts, i)} is",
        "Name a link that does.",
    )
    return np.asarray(np.where(fits, rows, -1).max(axis=0))


def _check_lane_groups(turns: InputTable) -> None:
    group = group_numbers(turns["from_row"], turns["lane_group"])

    def name(i: int) -> str:
        return f"lane group {turns['lane_group'][i]} of link {turns['from_link'][i]}"

    lanes = pd.Series(turns["lanes"]).groupby(group).transform("first").to_numpy()
    turns.refuse(
        ~turns.blank("lanes") & (turns["lanes"] != lanes),
        "lanes",
        lambda i: f"{name(i)} has both {lanes[i]:g} and {turns['lanes'][i]:g} lanes",
        "Give all its turns the lanes of the whole group.",
    )
    unstaged = turns.blank("stage")
    turns.refuse(
        unstaged & (np.bincount(group, ~unstaged)[group] > 0),
        "stage",
        lambda i: f"{turn_name(turns, i)} never has green, yet it queues at the signal in {name(i)}",
        "Give it a stage, or a lane group of its own if it bypasses the signal.",
    )
    first = np.unique(group, return_index=True)[1]
    unsized = first[np.bincount(group, ~turns.blank("sat_flow")) == 0]
    split = unsized[np.bincount(turns["from_row"][first])[turns["from_row"][unsized]] > 1]
    if len(split):
        which = f"{counted(len(split), 'lane group')} (on link {some(turns['from_link'][split])})"
        turns.note(f"no sat_flow or lanes for {which}; each gets the saturation flow of its whole link.")


def _check_shared_lanes(turns: InputTable) -> None:
    sharing = np.flatnonzero(~turns.blank("shared_with") & (turns["banned"] == 0))
    if not len(sharing):
        return
    approach, label, other = turns["from_row"], turns["lane_group"], turns["shared_with"]
    groups = set(zip(approach, label, strict=True))
    turns.refuse(
        sharing[other[sharing] == label[sharing]],
        "shared_with",
        lambda i: f"{turn_name(turns, i)} is shared_with its own lane group, {label[i]}",
        "Name the group beside it, or leave shared_with empty.",
    )
    turns.refuse(
        sharing[[(approach[i], other[i]) not in groups for i in sharing]],
        "shared_with",
        lambda i: f"link {turns['from_link'][i]} has no lane group {other[i]}",
        "Give that lane_group to the turns whose lane is shared, or leave shared_with empty.",
    )
    turns.refuse(
        sharing[turns.blank("sat_flow")[sharing] & turns.blank("lane_group")[sharing]],
        "shared_with",
        lambda i: f"{turn_name(turns, i)} has no lanes of its own",
        lambda i: f"Give its own lanes or sat_flow; if it has only the shared lane, put {other[i]} in lane_group.",
    )
