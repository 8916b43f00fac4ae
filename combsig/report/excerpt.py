"""The part of a very large result that its page shows, as no browser could hold it all."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from combsig.arrays import Flags
from combsig.maps.geography import links_at, roads
from combsig.maps.style import number
from combsig.results.result import Result, vehicle_hours

MOST_LINKS, MOST_JUNCTIONS = 60_000, 4_000


def excerpt(result: Result) -> Result:
    """The result itself, or else its worst junctions with their links and turns, and its busiest and fullest links."""
    links, junctions, turns = result.links, result.junctions, result.turns
    if len(links) <= MOST_LINKS:
        return result
    junctions = junctions[foremost(MOST_JUNCTIONS, vehicle_hours(junctions), junctions["saturation"])]
    nodes = junctions["node_id"]
    arms = np.isin(np.arange(len(links)), links_at(result, nodes))
    others = (links[column].where(roads(result) & ~arms) for column in ("flow", "saturation"))
    shown = arms | foremost(max(MOST_LINKS - arms.sum(), MOST_LINKS // 2), *others)
    model = copy(result.model)
    model.links = model.links[shown].reset_index(drop=True)
    kept: dict[str, Any] = {"links": links[shown], "junctions": junctions, "turns": turns[turns["node_id"].isin(nodes)]}
    return replace(result, model=model, **{name: table.reset_index(drop=True) for name, table in kept.items()})


def what_is_left_out(result: Result, shown: Result) -> list[str]:
    """A paragraph for the page, if it shows only an excerpt."""
    if shown is result:
        return []
    links, junctions = (
        f"{number(len(getattr(shown, name)))} of the {number(len(getattr(result, name)))} {name}"
        for name in ("links", "junctions")
    )
    return [
        f"This model is too large for one page. The map, the search and the tables hold {junctions}, those that are "
        f"fullest or lose most time, and {links}: theirs, and the fullest and busiest others. The totals are for the "
        "whole model. The CSV files and results.gpkg hold everything."
    ]


def foremost(count: int, *figures: "pd.Series[float]") -> Flags:
    """The rows that come highest by any of these figures."""
    best = np.min([figure.rank(method="first", ascending=False, na_option="bottom") for figure in figures], axis=0)
    chosen = np.zeros(len(best), bool)
    chosen[np.argsort(best, kind="stable")[:count]] = True
    return chosen
