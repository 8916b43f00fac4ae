"""The GMNS movements as turns: which are allowed, which share lanes, and which give way."""

import numpy as np
import pandas as pd

from combsig.formats._common import Notes, by_row, stop_on
from combsig.formats.gmns.network import TURN_EXTRAS, Tables, admits_cars
from combsig.io.tables import cell_fault
from combsig.model.labels import join_list, split_list

KEY = ["node_id", "from_link", "to_link"]
_GIVING_WAY = ("yield", "stop", "stop_2_way", "stop_4_way")
_MAX_LANES = 20


def possible_turns(links: pd.DataFrame) -> pd.DataFrame:
    """Every pair of links that meet, under the model's ids and GMNS's."""
    arriving = links[["to_node", "from_node", "link_id", "gmns_id"]].set_axis(
        ["node_id", "came_from", "from_link", "ib_link_id"], axis="columns"
    )
    leaving = links[["from_node", "to_node", "link_id", "gmns_id"]].set_axis(
        ["node_id", "goes_to", "to_link", "ob_link_id"], axis="columns"
    )
    turns = arriving.merge(leaving, on="node_id").drop_duplicates(KEY)
    return turns.assign(u_turn=turns.pop("came_from") == turns.pop("goes_to"))


def car_movements(tables: Tables, possible: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The movements that cars may make, with the model's link ids. Several may be the same turn."""
    table, ids = tables["movement"], ["node_id", "ib_link_id", "ob_link_id"]
    _check_links(table, tables["link"])
    for_cars = table[admits_cars(table["allowed_uses"], tables)]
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
    return movements


def as_turns(movements: pd.DataFrame, controlled: set[str], notes: Notes) -> pd.DataFrame:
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
    turns = turns.reset_index()
    laned = movements[movements["node_id"].isin(controlled) & (movements["lane_group"] == "")]
    groups = _lane_groups(laned, free=set(turns[turns["stage"] == ""][KEY].itertuples(index=False, name=None)))
    found = [groups.get(key) for key in turns[KEY].itertuples(index=False, name=None)]
    for place, name in enumerate(("lane_group", "lanes")):
        turns[name] = [group[place] if group else own for group, own in zip(found, turns[name], strict=True)]
    notes.counting(len(groups), "turn", "Lane numbers give the lane groups of {}.")
    notes.counting(turns["sat_flow"].count(), "movement", "The capacity of {} is taken as their saturation flow.")
    return turns


def bans(tables: Tables, possible: pd.DataFrame, turns: pd.DataFrame) -> pd.DataFrame:
    """The turns that are missing from an approach whose movements are listed."""
    listed = pd.MultiIndex.from_frame(tables["movement"][["node_id", "ib_link_id"]])
    described = pd.MultiIndex.from_frame(possible[["node_id", "ib_link_id"]]).isin(listed)
    allowed = pd.MultiIndex.from_frame(possible[KEY]).isin(pd.MultiIndex.from_frame(turns[KEY]))
    return possible[described & ~allowed][[*KEY, "u_turn"]].assign(banned=True)


def priorities(movements: pd.DataFrame, links: pd.DataFrame) -> pd.Series:
    """For each link, 1 if its movements stop or give way and 2 if only other approaches' do; else NaN."""
    waits = movements["ctrl_type"].map(str.lower).isin(_GIVING_WAY)
    waiting = waits.groupby([movements["node_id"], movements["from_link"]]).mean() > 0.5
    minor = pd.MultiIndex.from_frame(links[["to_node", "link_id"]]).isin(waiting.index[waiting])
    signed = links["to_node"].isin(links["to_node"][minor])
    return pd.Series(np.where(minor, 1.0, 2.0), links.index).where(signed)


def _check_links(table: pd.DataFrame, links: pd.DataFrame) -> None:
    stop_on(
        cell_fault(table, row, column, f"Link {link} is not in {links.attrs['file']}", "Correct it, or delete the row.")
        for column in ("ib_link_id", "ob_link_id")
        for row, link in by_row(table[column][~table[column].isin(links["link_id"])])
    )


def _lane_groups(movements: pd.DataFrame, free: set[tuple[str, ...]]) -> dict[tuple[str, ...], tuple[str, int]]:
    """Each turn's group and its lanes, for approaches whose movements all name their lanes."""
    groups: dict[tuple[str, ...], tuple[str, int]] = {}
    for _, approach in movements.groupby(KEY[:2], sort=False):
        first, last = approach["start_ib_lane"], approach["end_ib_lane"].fillna(approach["start_ib_lane"])
        if not ((first.abs() <= _MAX_LANES) & (last.abs() <= _MAX_LANES)).all():
            continue
        shared: list[tuple[set[tuple[str, ...]], set[int]]] = []
        for key, *ends in zip(approach[KEY].itertuples(index=False, name=None), first, last, strict=True):
            turns, lanes = {key}, set(range(int(min(ends)), int(max(ends)) + 1)) - {0} or {1}
            # A turn that no signal holds cannot be in the queue of one that is held.
            for other in [g for g in shared if key in g[0] or (lanes & g[1] and (key in free) == (g[0] <= free))]:
                shared.remove(other)
                turns, lanes = turns | other[0], lanes | other[1]
            shared.append((turns, lanes))
        for number, (turns, lanes) in enumerate(sorted(shared, key=lambda group: min(group[1])), start=1):
            groups |= dict.fromkeys(turns, (str(number), len(lanes)))
    return groups
