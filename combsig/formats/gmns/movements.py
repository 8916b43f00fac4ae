"""The GMNS movements as turns: which are allowed, and which share lanes."""

from typing import Any, NamedTuple

import pandas as pd

from combsig.formats._common import Notes, by_row, stop_on
from combsig.formats.gmns.fields import TURN_EXTRAS
from combsig.formats.gmns.tables import Tables
from combsig.formats.gmns.uses import Uses
from combsig.io.tables import cell_fault
from combsig.model.labels import join_list, split_list

KEY = ["node_id", "from_link", "to_link"]
_MAX_LANES = 20
_FORBIDDING = 10  # the least penalty that TAPLite takes for a ban

_Turn = tuple[str, ...]


class _LaneUse(NamedTuple):
    """A turn's lane group and the group's lanes, how many lanes it uses itself, and any group that it spills into."""

    lane_group: str
    lanes: int
    used: int
    shared_with: str = ""


def possible_turns(links: pd.DataFrame) -> pd.DataFrame:
    """Every pair of links that meet, under the model's ids and GMNS's."""
    arriving = links[["to_node", "from_node", "link_id", "gmns_id", "no_u_turn"]].set_axis(
        ["node_id", "came_from", "from_link", "ib_link_id", "no_u_turn"], axis="columns"
    )
    leaving = links[["from_node", "to_node", "link_id", "gmns_id"]].set_axis(
        ["node_id", "goes_to", "to_link", "ob_link_id"], axis="columns"
    )
    turns = arriving.merge(leaving, on="node_id").drop_duplicates(KEY)
    return turns.assign(u_turn=turns.pop("came_from") == turns.pop("goes_to"))


def lists_only_bans(tables: Tables) -> bool:
    """TAPLite's movement.csv, which has no `type`, lists the forbidden turns and not the allowed ones."""
    signs = [tables["link"]["vdf_length_mi"], tables["settings"]["demand_period_starting_hours"]]
    taplite = any(cells.notna().any() for cells in signs) or (tables["mode_type"]["demand_file"] != "").any()
    return bool(taplite and (tables["movement"]["type"] == "").all())


def car_movements(
    tables: Tables, possible: pd.DataFrame, links: pd.DataFrame, uses: Uses, notes: Notes
) -> pd.DataFrame:
    """The movements that cars may make, with the model's link ids. Several may be the same turn."""
    table, ids = tables["movement"], ["node_id", "ib_link_id", "ob_link_id"]
    _check_links(table, tables["link"])
    table = table.assign(barred=uses.barred(table["allowed_uses"]), ctrl_type=table["ctrl_type"].map(str.lower))
    for_cars = table[~uses.shut(table["barred"]) & ~((table["penalty"] >= _FORBIDDING) & lists_only_bans(tables))]
    movements = for_cars.reset_index(names="row").merge(possible.astype(dict.fromkeys(ids, object)), on=ids)
    kept = set(possible["ib_link_id"]) | set(possible["ob_link_id"])
    on_roads = for_cars["ib_link_id"].isin(kept) & for_cars["ob_link_id"].isin(kept)
    fix = "Correct node_id or the links, or delete the row."
    stop_on(
        cell_fault(table, row, "node_id", f"Link {arriving} does not lead into link {leaving} at node {node}", fix)
        for row, node, arriving, leaving in for_cars[on_roads & ~for_cars.index.isin(movements["row"])][
            ids
        ].itertuples()
    )
    notes.counting(len(table) - len(movements), "movement", "Left out {} that cars cannot make.")
    _note_class_bans(movements, links, notes)
    return movements[~(movements["no_u_turn"] & movements["u_turn"]).astype(bool)]


def _note_class_bans(movements: pd.DataFrame, links: pd.DataFrame, notes: Notes) -> None:
    """The model bars classes from links, but not from turns."""
    on_link, limited = dict(zip(links["link_id"], links["barred"], strict=True)), []
    if movements["barred"].map(len).any():
        for (_, arriving, leaving), same in movements.groupby(KEY):
            if frozenset.intersection(*same["barred"]) - set(split_list(f"{on_link[arriving]};{on_link[leaving]}")):
                limited += list(same["mvmt_id"])
    notes.listing(limited, "movement", "allowed_uses keeps some classes from {}, but here all make them.", warn=True)


def as_turns(movements: pd.DataFrame, links: pd.DataFrame, controlled: set[str], notes: Notes) -> pd.DataFrame:
    """One row for each allowed turn. `movements` has `stage` and `yields`; `controlled` nodes get lane groups."""
    columns = {f"opt_{name}": name for name in TURN_EXTRAS} | {"capacity": "sat_flow", "volume": "count"}
    movements = movements.drop(columns=list(columns.values()), errors="ignore").rename(columns=columns)
    by_turn = movements.groupby(KEY, sort=False)
    turns = by_turn[[*TURN_EXTRAS, "penalty", "u_turn", "stage", "yields"]].first()
    turns[["sat_flow", "count"]] = by_turn[["sat_flow", "count"]].sum(min_count=1)
    turns["sat_flow"] = turns["sat_flow"].where(turns["sat_flow"] > 0)
    for key, same in movements[movements.duplicated(KEY, keep=False)].groupby(KEY):
        stages, yields = (same[name].map(split_list).map(set) for name in ("stage", "yields"))
        protected = set().union(*(stages - yields))
        turn = tuple(map(str, key))
        turns.loc[turn, "stage"] = join_list(set().union(*stages))
        turns.loc[turn, "yields"] = join_list(set().union(*yields) - protected)
    turns = turns.reset_index().replace({"on_red": {"0": ""}})
    laned = movements[movements["node_id"].isin(controlled) & (movements["lane_group"] == "")]
    approaches = links.drop_duplicates("link_id").set_index("link_id")
    keys = list(turns[KEY].itertuples(index=False, name=None))
    free = {key for key, stage in zip(keys, turns["stage"], strict=True) if not stage}
    groups = _lane_groups(laned[laned["channel"] == ""], free, approaches["shut_lanes"].dropna().to_dict())
    found = pd.DataFrame([groups.get(key, (None,) * 4) for key in keys], turns.index, _LaneUse._fields)
    for name in ("lane_group", "lanes", "shared_with"):
        turns[name] = found[name].astype(object).where(found["lanes"].notna(), turns[name])
    notes.counting(turns["sat_flow"].count(), "movement", "The capacity of {} is taken as their saturation flow.")
    # A movement's capacity is that of its own lanes, but the model's sat_flow is that of all its group's.
    lanes, used = found["lanes"].astype(float), found["used"].astype(float)
    by_link = turns["from_link"].map(approaches["sat_flow"] / approaches["lanes"].where(approaches["lanes"] > 0, 1))
    turns["sat_flow"] = (lanes * (turns["sat_flow"] / used).fillna(by_link)).fillna(turns["sat_flow"])
    notes.counting(len(groups), "turn", "Lane numbers give the lane groups of {}.")
    return turns


def bans(tables: Tables, possible: pd.DataFrame, turns: pd.DataFrame) -> pd.DataFrame:
    """The turns that are missing from an approach whose movements are listed."""
    by = ["node_id", "ib_link_id", "ob_link_id"][: 3 if lists_only_bans(tables) else 2]
    described = pd.MultiIndex.from_frame(possible[by]).isin(pd.MultiIndex.from_frame(tables["movement"][by]))
    described |= (possible["no_u_turn"] & possible["u_turn"]).to_numpy(dtype=bool)
    allowed = pd.MultiIndex.from_frame(possible[KEY]).isin(pd.MultiIndex.from_frame(turns[KEY]))
    return possible[described & ~allowed][[*KEY, "u_turn"]].assign(banned=True)


def _check_links(table: pd.DataFrame, links: pd.DataFrame) -> None:
    stop_on(
        cell_fault(table, row, column, f"Link {link} is not in {links.attrs['file']}", "Correct it, or delete the row.")
        for column in ("ib_link_id", "ob_link_id")
        for row, link in by_row(table[column][~table[column].isin(links["link_id"])])
    )


def _lane_groups(movements: pd.DataFrame, free: set[_Turn], shut: dict[Any, set[int]]) -> dict[_Turn, _LaneUse]:
    """The lanes of each turn, for approaches whose movements all name theirs. `shut` lanes are of no use, by link."""
    found: dict[_Turn, _LaneUse] = {}
    for _, approach in movements.groupby(KEY[:2], sort=False):
        first, last = approach["start_ib_lane"], approach["end_ib_lane"].fillna(approach["start_ib_lane"])
        if not ((first.abs() <= _MAX_LANES) & (last.abs() <= _MAX_LANES)).all():
            continue
        keys = list(approach[KEY].itertuples(index=False, name=None))
        used: dict[_Turn, set[int]] = {key: set() for key in keys}
        for key, *ends in zip(keys, first, last, strict=True):
            lanes = set(range(int(min(ends)), int(max(ends)) + 1)) - {0} or {1}
            used[key] |= lanes - shut.get(key[1], set()) or lanes
        ahead = {key for key, kind in zip(keys, approach["type"], strict=True) if kind.lower() == "thru"}
        found |= _grouped(used, ahead, free)
    return found


def _grouped(used: dict[_Turn, set[int]], ahead: set[_Turn], free: set[_Turn]) -> dict[_Turn, _LaneUse]:
    """Turns with a lane in common share a queue; but a turn with lanes of its own may also borrow a through lane."""
    own, lenders = dict(used), {}
    for key in used.keys() - ahead - free:
        common = [(other, used[key] & used[other]) for other in used if other != key and used[key] & used[other]]
        lent = [(other, lanes) for other, lanes in common if other in ahead - free]
        if len(lent) == 1 and len(lane := lent[0][1]) == 1 and used[key] != lane:
            own[key], lenders[key] = used[key] - lane, lent[0][0]
    groups: list[tuple[set[_Turn], set[int]]] = []
    for key, lanes in own.items():
        turns = {key}
        # A turn that no signal holds cannot be in the queue of one that is held.
        for other in [g for g in groups if lanes & g[1] and (key in free) == (g[0] <= free)]:
            groups.remove(other)
            turns, lanes = turns | other[0], lanes | other[1]
        groups.append((turns, lanes))
    groups.sort(key=lambda group: min(group[1]))
    label = {key: str(number) for number, (turns, _) in enumerate(groups, start=1) for key in turns}
    beside = {key: label[other] for key, other in lenders.items() if label[other] != label[key]}
    return {
        key: _LaneUse(label[key], len(lanes), len(used[key]), beside.get(key, ""))
        for turns, lanes in groups
        for key in turns
    }
