"""Turning bays, which GMNS holds as segments that add lanes up to a link's end."""

from collections import defaultdict

import numpy as np
import pandas as pd

from combsig.formats._common import Notes

_SIDES = {"left": "l_lanes_added", "right": "r_lanes_added"}
_NEAR_M, _NEAR_SHARE = 15.0, 0.1  # a segment that ends within either of a link's end reaches its stop line

_Pocket = tuple[str, str, str]  # link, the node that it reaches, and side


def bay_lengths(segments: pd.DataFrame, links: pd.DataFrame, movements: pd.DataFrame, notes: Notes) -> pd.Series:
    """Each movement's bay in metres, or NaN. Lane numbers say who uses a pocket; failing those, the turn's side."""
    lengths = pd.Series(np.nan, movements.index)
    if segments.empty or not (pockets := _pockets(segments)):
        return lengths
    lanes = movements["ib_link_id"].map(links.groupby("gmns_id")["numbered_lanes"].first())
    ends = movements[["start_ib_lane", "end_ib_lane"]]
    low, high = ends.min(axis=1), ends.max(axis=1)
    approach = [movements["ib_link_id"], movements["node_id"]]
    for side, partly, wholly in (("left", low < 0, high < 0), ("right", high > lanes, low > lanes)):
        numbered = partly.groupby(approach).transform("any")
        uses = wholly | ((movements["type"].map(str.lower) == side) & (partly | ~numbered))
        found = [pockets.get((link, node, side), np.nan) for link, node in zip(*approach, strict=True)]
        lengths = lengths.mask(uses, pd.Series(found, movements.index, float))
    # Several movements may be one turn, which has no bay if any of them runs the whole link.
    lengths = lengths.mask(lengths.isna().groupby([*approach, movements["ob_link_id"]]).transform("any"))
    notes.counting(lengths.count(), "movement", "Segments that add lanes at a stop line give the bays of {}.")
    return lengths


def _pockets(segments: pd.DataFrame) -> dict[_Pocket, float]:
    """How far back from the stop line each side's added lanes run without a break."""
    spans = segments[["near", "far", "link_id", "node"]].assign(
        slack=np.maximum(_NEAR_M, _NEAR_SHARE * segments["length"])
    )
    pockets: dict[_Pocket, float] = defaultdict(float)
    for side, column in _SIDES.items():
        reach: dict[str, float] = {}
        adding = spans[segments[column] > 0].sort_values("near")
        for near, far, name, end, slack in adding.to_numpy(dtype=object):
            if near <= (reach[name] + 1 if name in reach else slack) and far > reach.get(name, near):
                pockets[name, end, side] += far - reach.get(name, near)
                reach[name] = far
    return {pocket: round(metres, 2) for pocket, metres in pockets.items()}


def bay_segments(movements: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """The rows of segment.csv, in metres, for the bays of left and right turns. Both tables are the export's."""
    bays = movements[movements["opt_bay_length"].notna() & movements["type"].isin(list(_SIDES))]
    bays = bays.sort_values("opt_bay_length").drop_duplicates(["ib_link_id", "type"], keep="last").sort_index()
    approach = links.set_index("link_id").loc[bays["ib_link_id"]].set_axis(bays.index)
    columns = {
        "link_id": bays["ib_link_id"],
        "ref_node_id": approach["from_node_id"],
        "start_lr": (approach["length"] - bays["opt_bay_length"]).clip(lower=0),
        "end_lr": approach["length"],
        **{column: (bays["type"] == side).astype(int) for side, column in _SIDES.items()},
    }
    segments = pd.DataFrame(columns).dropna()
    segments.insert(0, "segment_id", range(1, len(segments) + 1))
    return segments
