"""Normalised tables back in the form that users give, so that an edited model is checked like any other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from combsig.model.directions import merge_directions
from combsig.model.labels import Array, as_ids, group_numbers, match
from combsig.model.links import DERIVED

_KEYS = {"links": ("link_id", "from_node"), "nodes": ("node_id",), "turns": ("node_id", "from_link", "to_link")}
_POSITIONS = ["from_row", "to_row", "other_from_row", "other_to_row"]
_ENDS = {"from_link": "to_node", "to_link": "from_node", "other_from_link": "to_node", "other_to_link": "from_node"}


def find_rows(wanted: list[pd.Series], known: list[pd.Series]) -> Array:
    """The position of each combination of ids among the known ones, or -1."""
    codes = [np.append(match(have, have), match(want, have)) for want, have in zip(wanted, known, strict=True)]
    group, size = group_numbers(*codes), len(known[0])
    return match(group[size:], group[:size])


def blank_derived(name: str, edited: pd.DataFrame, old: pd.DataFrame, derived: Mapping[str, Array]) -> pd.DataFrame:
    """Empty the cells that were worked out from others and have not been edited, so that they are worked out anew."""
    edited = edited.reset_index(drop=True)
    if not any(map(np.any, derived.values())) or not set(_KEYS[name]) <= set(edited.columns):
        return edited
    row = find_rows([edited[key] for key in _KEYS[name]], [old[key] for key in _KEYS[name]])
    for column, was_derived in derived.items():
        if column in edited and was_derived.any():
            same = edited[column].to_numpy(dtype=object, na_value=None) == old[column].to_numpy(dtype=object)[row]
            stale = (row >= 0) & was_derived[row] & same
            if column != "zone_id" or stale.all():  # zones are worked out for all nodes or for none
                edited[column] = edited[column].mask(stale)
    return edited


def as_input(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """One normalised table in the form that `Model` takes."""
    table = table.drop(columns=_POSITIONS if name in ("turns", "conflicts") else [], errors="ignore")
    return merge_directions(table) if name == "links" and _by_direction(table) else table


def still_there(table: pd.DataFrame, links: Any, nodes: Any) -> pd.DataFrame:
    """The rows of stages, turns or conflicts whose node and links have not been taken away."""
    keep = np.ones(len(table), dtype=bool)
    if len(table) and "node_id" in getattr(nodes, "columns", ()):
        keep &= match(table["node_id"], nodes["node_id"]) >= 0
    for column in _ENDS.keys() & set(table.columns) if len(table) and _by_direction(links) else ():
        found = find_rows([table[column], table["node_id"]], [links["link_id"], links[_ENDS[column]]]) >= 0
        keep &= found | table[column].isna().to_numpy()
    return table[keep]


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
