"""What lane.csv and segment.csv change in a link, which the model holds as one uniform road."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from combsig.formats._common import Notes
from combsig.formats.gmns.tables import Tables, config_value, loose_numbers
from combsig.formats.gmns.uses import Uses
from combsig.io.columns import LENGTH, unit_name

_SLIVER = 0.02  # of a link: what rounding leaves between a segment's end and the link's


def with_lanes(table: pd.DataFrame, tables: Tables, uses: Uses, notes: Notes) -> pd.DataFrame:
    """The rows of link.csv less the lanes that no class may use, whose numbers go in `shut_lanes`."""
    if tables["lane"].empty:
        return table.assign(shut_lanes=None)
    lanes = tables["lane"].assign(number=loose_numbers(tables["lane"]["lane_num"]))
    lanes = lanes[(lanes["number"] > 0) & lanes["link_id"].isin(table["link_id"])].drop_duplicates(
        ["link_id", "number"]
    )
    if lanes.empty:
        return table.assign(shut_lanes=None)
    lanes = lanes.assign(barred=uses.barred(lanes["allowed_uses"]))
    shut, ids = uses.shut(lanes["barred"]), table["link_id"]
    usable = ids.map((~shut).groupby(lanes["link_id"]).sum())
    stated = table["lanes"].fillna(usable)
    counted = lanes["number"] <= lanes["link_id"].map(stated.groupby(ids).first())
    lost = lanes[shut & counted].groupby("link_id")["number"].agg(set)
    left = np.fmax(stated - ids.map(lost.map(len)).fillna(0), np.minimum(usable, stated))
    notes.listing(ids[left < stated], "link", "Lanes that no class of the trips may use are taken off {}.")
    barred, mixed = table["barred"].copy(), []
    limited = lanes["link_id"][~shut & (lanes["barred"].map(len) > 0)]
    for link, sets in lanes[~shut & lanes["link_id"].isin(limited)].groupby("link_id")["barred"]:
        for row in ids.index[ids == link]:
            if len(sets) >= left[row]:
                barred.at[row] |= frozenset.intersection(*sets)
            mixed += [link] * (not frozenset.union(*sets) <= barred[row])
    notes.listing(mixed, "link", "Some lanes of {} are kept for certain classes, but here all share them.", warn=True)
    return table.assign(lanes=left, barred=barred, shut_lanes=ids.map(lost))


def placed_segments(tables: Tables, links: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The segments, with the metres from their link's end to their `near` and `far` ends, and the link's `length`."""
    if (segments := tables["segment"]).empty:
        return segments
    ends = tables["link"].drop_duplicates("link_id").set_index("link_id")["to_node_id"]
    link, node = segments["link_id"], segments["link_id"].map(ends)
    along = pd.concat([loose_numbers(segments[name]) for name in ("start_lr", "end_lr")], axis=1)
    along *= _unit(tables, notes)
    low, high = along.min(axis=1, skipna=False), along.max(axis=1, skipna=False)
    text = "Left out {} whose link is unknown, or whose start_lr or end_lr is not a number."
    notes.counting((low.isna() | node.isna()).sum(), "segment", text, warn=True)
    length = link.map(links.groupby("gmns_id")["length"].first()).astype(float)
    length = length.fillna(high.groupby(link).transform("max"))
    backwards = segments["ref_node_id"] == node
    near, far = low.where(backwards, length - high), high.where(backwards, length - low)
    added = {name: loose_numbers(segments[name]).fillna(0) for name in ("l_lanes_added", "r_lanes_added")}
    return segments.assign(near=near, far=far, length=length, node=node, **added).dropna(subset=["near", "node"])


def apply_segments(links: pd.DataFrame, segments: pd.DataFrame, kmh: float, uses: Uses, notes: Notes) -> None:
    """Give links the capacity of their narrowest part, the time and tolls of all, and the bans of any."""
    own = links.drop_duplicates("gmns_id").set_index("gmns_id").reindex(segments["link_id"]).set_axis(segments.index)
    lanes = own["lanes"].where(own["lanes"] > 0, 1)
    parts = segments[["link_id", "near", "far", "length", "toll"]].assign(
        lanes=segments["lanes"].fillna(lanes + segments["l_lanes_added"] + segments["r_lanes_added"]),
        flow=segments["capacity"].where(segments["capacity"] > 0),
        speed=segments["free_speed"].where(segments["free_speed"] > 0) * kmh,
        barred=uses.barred(segments["allowed_uses"]),
    )
    differs = (parts["lanes"] < lanes) | (parts["toll"] > 0) | (parts["barred"].map(len) > 0)
    for name, usual in (("flow", own["capacity"] / lanes), ("speed", own["speed"])):
        differs |= parts[name].notna() & ~np.isclose(parts[name], usual)
    changed = parts["link_id"][differs & own["capacity"].notna() & (parts["length"] > 0)].unique()
    by_link = parts.loc[(parts["near"] - parts["far"]).sort_values().index].groupby("link_id")
    for row in links.index[links["gmns_id"].isin(changed)]:
        link = links.loc[row]
        for name, value in _as_one_road(link, by_link.get_group(link["gmns_id"])).items():
            links.at[row, name] = value
    notes.listing(changed, "link", "Segments set the capacity, speed, toll or uses of {}.")


def _as_one_road(link: pd.Series, parts: pd.DataFrame) -> dict[str, Any]:
    """`parts` come longest first, so that one within another prevails."""
    length, lanes = parts["length"].iloc[0], link["lanes"] if link["lanes"] > 0 else 1
    near, far = (parts[end].clip(0, length).to_numpy() for end in ("near", "far"))
    near, far = np.where(near < _SLIVER * length, 0, near), np.where(far > (1 - _SLIVER) * length, length, far)
    cuts = np.unique([0, length, *near, *far])
    middles = np.array([(a + b) / 2 for a, b in pairwise(cuts)])

    def along(name: str, usual: float) -> np.ndarray:
        values = np.full(len(middles), usual, float)
        for start, end, value in zip(near, far, parts[name], strict=True):
            values[(start < middles) & (middles < end) & ~np.isnan(value)] = value
        return values

    width, flow = along("lanes", lanes), along("flow", link["capacity"] / lanes)
    new = {"barred": link["barred"].union(*parts["barred"]), "capacity": max((width * flow).min(), 0)}
    if parts["flow"].notna().any() or width[0] < lanes:
        new["sat_flow"], new["lanes"] = min(width[0], lanes) * flow[0], min(width[0], lanes)
    if parts["speed"].notna().any() and link["speed"] > 0:
        new["speed"] = speed = length / (np.diff(cuts) / along("speed", link["speed"])).sum()
        new["fftime"] = link["fftime"] * link["speed"] / speed
    if (parts["toll"] > 0).any():
        new["toll"] = parts["toll"].sum()
    return new


def _unit(tables: Tables, notes: Notes) -> float:
    """The metres in a `short_length`."""
    if (unit := unit_name(config_value(tables, "short_length"))) not in LENGTH:
        unit = "m" if unit_name(config_value(tables, "long_length")) in ("m", "km") else "ft"
        notes.warn(f"config.csv has no short_length that is known, so segments are taken to be in {unit}.")
    return LENGTH[unit]
