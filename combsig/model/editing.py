"""Edits to a model: its checked tables back in the form that users give, and a plan laid over its stages."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from combsig.arrays import Flags, Ints
from combsig.model.checking import NO_ROW, FaultLog, InputTable
from combsig.model.in_place import copied, edited_columns
from combsig.model.labels import Ids, as_ids, as_labels, group_numbers, match
from combsig.model.links import DERIVED, merge_directions
from combsig.model.schema import DISPLAY_TIMINGS, STAGES
from combsig.model.timings import CROSSING, OF_A_SIGNAL, REMOVED_AMBER, filled_intergreens, least_greens
from combsig.wording import listing, some

NO_CHANGE = "the plan changes nothing"
_KEYS = {"links": ("link_id", "from_node"), "nodes": ("node_id",), "turns": ("node_id", "from_link", "to_link")}
_POSITIONS = ["from_row", "to_row", "other_from_row", "other_to_row"]
_ENDS = {"from_link": "to_node", "to_link": "from_node", "other_from_link": "to_node", "other_to_link": "from_node"}


def find_rows(wanted: list[pd.Series], known: list[pd.Series]) -> Ints:
    """The position of each combination of ids among the known ones, or -1."""
    codes = [_codes(as_ids(have), as_ids(want)) for want, have in zip(wanted, known, strict=True)]
    group, size = group_numbers(*codes), len(known[0])
    return match(group[size:], group[:size])


def _codes(have: Ids, want: Ids) -> Ints:
    """A number for each id of both, which is the same for equal ones."""
    if have.dtype == want.dtype == np.int64:
        return np.append(have, want)
    return np.append(match(have, have), match(want, have))


def find_again(old: pd.DataFrame, new: pd.DataFrame, key: Sequence[str]) -> Ints:
    """Where each old row is among the new ones, whose `key` is unique, or -1. Ids may have turned into text."""
    if not edited_columns(new, old, key):
        return np.arange(len(old))
    return find_rows([old[name] for name in key], [new[name] for name in key])


def blank_derived(name: str, edited: pd.DataFrame, old: pd.DataFrame, derived: Mapping[str, Flags]) -> pd.DataFrame:
    """Empty the cells that were worked out from others and have not been edited, so that they are worked out anew."""
    edited = edited.reset_index(drop=True)
    if not any(map(np.any, derived.values())) or not set(_KEYS[name]) <= set(edited.columns):
        return edited
    row = find_again(edited, old, _KEYS[name])
    for column, was_derived in derived.items():
        if column in edited and was_derived.any():
            if edited[column].dtype == old[column].dtype == float:
                same = edited[column].to_numpy() == old[column].to_numpy()[row]
            else:
                cells = edited[column].to_numpy(dtype=object, na_value=None)  # type: ignore[call-overload]
                same = cells == old[column].to_numpy(dtype=object)[row]
            stale = (row >= 0) & was_derived[row] & same
            if column != "zone_id" or stale.all():  # zones are worked out for all nodes or for none
                edited[column] = edited[column].mask(stale)
    return edited


def as_input(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """One normalised table in the form that `Model` takes."""
    table = table.drop(columns=_POSITIONS, errors="ignore") if name in ("turns", "conflicts") else copied(table)
    return merge_directions(table) if name == "links" and _by_direction(table) else table


def still_there(table: pd.DataFrame, links: Any, nodes: Any) -> pd.DataFrame:
    """The rows of stages, turns or conflicts whose node and links have not been taken away."""
    keep = np.ones(len(table), dtype=bool)
    if len(table) and "node_id" in getattr(nodes, "columns", ()):
        keep &= match(table["node_id"], nodes["node_id"]) >= 0
    for column in _ENDS.keys() & set(table.columns) if len(table) and _by_direction(links) else ():
        found = find_rows([table[column], table["node_id"]], [links["link_id"], links[_ENDS[column]]]) >= 0
        keep &= found | table[column].isna().to_numpy()
    return _without_lost_lanes(table[keep]) if "shared_with" in table and not keep.all() else table[keep]


def _without_lost_lanes(turns: pd.DataFrame) -> pd.DataFrame:
    """A lane group goes with the last of its turns, and can then be shared with none."""
    groups = set(zip(turns["from_row"], turns["lane_group"], strict=True))
    is_left = np.array([key in groups for key in zip(turns["from_row"], turns["shared_with"], strict=True)], bool)
    return turns.assign(shared_with=turns["shared_with"].where(is_left, ""))


def _by_direction(links: Any) -> bool:
    """Whether these are links as a model holds them, one row for each direction."""
    columns = set(getattr(links, "columns", ()))
    return {"link_id", "from_node", "to_node"} <= columns and "direction" not in columns


def stop_borrowing(blanked: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """In a file an empty `_ba` cell stands for the other direction's value, so write out those that differ."""
    link = group_numbers(as_ids(links["link_id"]))
    first = np.unique(link, return_index=True)[1][link]
    empty = {name: blanked[name].isna().to_numpy() for name in (*DERIVED, "lanes", "speed")}
    borrows = {name: mask & ~mask[first] for name, mask in empty.items()}
    borrows["sat_flow"] |= borrows["lanes"]
    # For lanes and speed, a 0 that nothing needs is read as unknown.
    values = {name: links[name] for name in DERIVED} | {"lanes": 0, "speed": 0}
    return blanked.assign(**{name: blanked[name].mask(borrows[name], values[name]) for name in borrows})


def overlay_plan(
    plan: pd.DataFrame, stages: pd.DataFrame, nodes: pd.DataFrame, own_columns: Collection[str]
) -> tuple[pd.DataFrame, list[str], set[str]]:
    """The stages with the plan's values, notes, and the signals that it gives greens to.

    Rows are numbered as the plan's, so faults point into it.
    """
    if not isinstance(plan, pd.DataFrame):
        raise TypeError("a plan must be a data frame with the columns node_id, stage, green_s and cycle_s")
    log = FaultLog(notes=list(plan.attrs.get("notes", ())), own_columns=own_columns)
    plan = plan.rename(columns={} if "lost_time" in plan else {"lost_time_s": "lost_time"})  # as results call it
    is_copy = set(stages.columns) <= set(plan.columns)  # of the model's stages, with its extra columns
    plan.attrs = {"file": "stages", "own_names": not is_copy, "spoken_of": [*stages.columns] * is_copy} | plan.attrs
    rows = InputTable(STAGES, plan, log)
    at = _locate(rows, stages) if rows.complete else np.arange(0)
    if log.faults:
        raise log.error()
    node = match(stages["node_id"], nodes["node_id"])
    controller = nodes["controller"].to_numpy(dtype=object)[node]
    signal = group_numbers(controller, np.where(controller == "", node, -1))
    stage = group_numbers(signal, stages["stage"].to_numpy(dtype=object))
    planned = stages.copy()
    for name in STAGES.names[2:]:
        given = np.full(len(stages), np.nan)
        given[at] = rows[name]
        shared = pd.Series(given).groupby(signal if name in OF_A_SIGNAL else stage).transform("first")
        planned[name] = pd.Series(given).fillna(shared).fillna(stages[name].astype(float))
    # A new cycle with no greens leaves the old greens meaningless.
    no_greens = np.bincount(signal[at], ~rows.blank("green_s"), len(stages))[signal] == 0
    planned.loc[no_greens & (planned["cycle_s"] != stages["cycle_s"]) & (planned["fixed"] == 0), "green_s"] = np.nan
    _warn_if_idle(rows, planned, stages)
    notes = log.notes + _ease_limits(planned, rows.file)
    if len(shorter := stages["node_id"][planned[CROSSING] < stages[CROSSING]].unique()):
        notes.append(f"{rows.file}: the model's {CROSSING} is shortened at {listing(shorter, 'signal')}.")
    amber = filled_intergreens(*(stages[name].to_numpy(float) for name in ("amber_s", "all_red_s", "lost_time")))[0]
    if (removed := (planned["amber_s"] == 0) & (amber > 0)).any():
        planned[REMOVED_AMBER] = np.where(removed, amber, planned.get(REMOVED_AMBER, np.nan))
    numbers = np.full(len(stages), NO_ROW)
    numbers[at] = rows.rows
    planned.index, planned.attrs = numbers, {"file": rows.file, "rows": "index", "spoken_of": list(stages.columns)}
    return planned, notes, set(as_labels(stages["node_id"][~no_greens]))


def _warn_if_idle(plan: InputTable, planned: pd.DataFrame, stages: pd.DataFrame) -> None:
    """A run under a plan is taken for a test of that plan, so say where it is none."""
    new, old = (table[STAGES.names[2:]].to_numpy(float) for table in (planned, stages))
    if np.allclose(new, old, rtol=0, atol=1e-6, equal_nan=True):
        plan.warn(f"{NO_CHANGE}: its timings are the model's own, or are empty.")
    elif plan.blank("green_s").all():
        plan.warn("the plan has no green_s, so the model's greens stay, or are split equally where the cycle changes.")


def _locate(plan: InputTable, stages: pd.DataFrame) -> Ints:
    ids, labels = plan["node_id"], plan["stage"]
    plan.refuse_blanks("node_id", "stage")
    plan.check_limits()
    if not {"green_s", "cycle_s", *DISPLAY_TIMINGS} & plan.headings.keys():
        plan.fault("the plan has no column green_s", "Give node_id, stage, green_s and cycle_s.", "green_s")
    plan.refuse_repeats([ids, labels], "stage", lambda i: f"stage {labels[i]} of node {ids[i]}", "Keep one row.")
    signal = plan.find("node_id", stages["node_id"].to_numpy(), "signal", "the model")
    at = find_rows([pd.Series(ids), pd.Series(labels)], [stages["node_id"], stages["stage"]])
    plan.refuse(
        (signal >= 0) & (at < 0),
        "stage",
        lambda i: f"signal {ids[i]} has no stage {labels[i]}",
        lambda i: f"Its stages are {some(stages['stage'][as_labels(stages['node_id']) == str(ids[i])], 12)}.",
    )
    return at


def _ease_limits(stages: pd.DataFrame, file: str) -> list[str]:
    """Limits that suited the old cycle may be unable to make the new one. Then they give way to the plan."""

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(stages["node_id"]).transform("sum")

    green, notes = stages["green_s"], []
    available = stages["cycle_s"] - total(stages["lost_time"])
    free = green.where(stages["fixed"] == 0)
    exact = (free * (available - total(green) + total(free)) / total(free)).clip(lower=0)  # once scaled to the cycle
    for name, sign, ease in (("min_green", 1, np.fmin), ("max_green", -1, np.fmax)):
        limit = pd.Series(least_greens(stages), stages.index) if name == "min_green" else stages[name]
        reach = total(limit.where(stages["fixed"] == 0, green))
        if (unfit := (sign * (reach - available) > 1e-6) & exact.notna()).any():
            stages[name] = stages[name].mask(unfit, ease(stages[name], exact))
            which = listing(stages["node_id"][unfit].unique(), "signal")
            notes.append(f"{file}: {name} is eased to fit the plan at {which}.")
    return notes
