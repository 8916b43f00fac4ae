"""Where the scheme of a comparison is, and marking it on a map."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from combsig.arrays import Flags, Ints, Objects
from combsig.maps import style
from combsig.maps.frame import Frame
from combsig.maps.geography import has_shape, map_scale, shown_links
from combsig.model.editing import find_rows
from combsig.model.labels import as_labels, match
from combsig.results.findings import Comparison

_LINK = ["link_id", "from_node", "to_node"]
_KEYS = {
    "links": _LINK,
    "nodes": ["node_id"],
    "stages": ["node_id", "stage"],
    "turns": ["node_id", "from_link", "to_link"],
}
_NO_CHANGE = {"name", "geometry", "from_row", "to_row"}  # labels, and positions that any removal shifts
_EVERYWHERE = 0.5  # with a larger share of the links altered, marking them would say nothing
_LINES: dict[str, tuple[str, Any]] = {"removed": ("closed", (0, (1, 1.3))), "added": ("new", "solid")}
_BLOCKS_ROUND = 6  # typical links, on each side of the scheme in a close-up
_CLOSE = 0.4  # of the network's span: a wider view is no close-up


def _rows(wanted: pd.DataFrame, known: pd.DataFrame, keys: list[str]) -> Ints:
    return find_rows([wanted[key] for key in keys], [known[key] for key in keys])


def link_rows(wanted: pd.DataFrame, known: pd.DataFrame) -> Ints:
    """The row of `known` that holds each of some links, or -1."""
    return _rows(wanted, known, _LINK)


def scheme_places(comparison: Comparison) -> dict[str, Any]:
    """The comparison's rows of the links and the junctions at which the two models differ."""
    links, junctions = comparison.links, comparison.junctions
    differing = {
        name: _differing(getattr(comparison.base.model, name), getattr(comparison.other.model, name), keys)
        for name, keys in _KEYS.items()
    }
    altered = link_rows(links, differing.pop("links")) >= 0
    if altered.mean() > _EVERYWHERE:
        altered = (links["status"] != "both").to_numpy()
    # A closed street takes its turns with it, which is no change to the junctions at its ends.
    turns, opened_or_closed = differing["turns"], links["link_id"][links["status"] != "both"]
    differing["turns"] = turns[
        (match(turns["from_link"], opened_or_closed) < 0) & (match(turns["to_link"], opened_or_closed) < 0)
    ]
    at_nodes = np.any([match(junctions["node_id"], table["node_id"]) >= 0 for table in differing.values()], axis=0)
    return {"links": np.flatnonzero(altered).tolist(), "junctions": np.flatnonzero(at_nodes).tolist()}


def _differing(before: pd.DataFrame, after: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The keys of the rows that only one table has, or whose values differ."""
    at = _rows(after, before, keys)
    both = at >= 0
    same = both.copy()
    for name in set(before.columns) & set(after.columns) - _NO_CHANGE:
        same[both] &= _alike(before[name].iloc[at[both]], after[name][both])
    gone = _rows(before, after, keys) < 0
    return pd.concat([after.loc[~same, keys].astype(object), before.loc[gone, keys].astype(object)])


def _alike(one: pd.Series, other: pd.Series) -> Flags:
    if all(map(pd.api.types.is_float_dtype, (one, other))):
        return np.asarray(np.isclose(one.to_numpy(float), other.to_numpy(float), rtol=1e-9, equal_nan=True))
    return np.asarray(as_labels(one).to_numpy() == as_labels(other).to_numpy())


def _shapes(comparison: Comparison) -> tuple[Objects, Objects]:
    """The scheme's lines and points."""
    places = scheme_places(comparison)
    lines, points = (np.asarray(getattr(comparison, name).geometry)[places[name]] for name in ("links", "junctions"))
    return lines[has_shape(lines)], points[has_shape(points)]


def scheme_extent(comparison: Comparison) -> list[float] | None:
    """The scheme with the streets round it, unless it is in no one place or that is much of the network."""
    shapes, result = np.concatenate(_shapes(comparison)), comparison.other
    if not len(shapes):
        return None
    bounds, roads = shapely.total_bounds(shapes), np.asarray(result.links.geometry)[shown_links(result)]
    metres = np.array(map_scale(result, bounds)[:2])
    own, whole = (np.ptp(box.reshape(2, 2), axis=0) * metres for box in (bounds, shapely.total_bounds(roads)))
    block = np.quantile(shapely.length(shapely.transform(roads, lambda xy: xy * metres)), 0.75)
    span = own.max() + 2 * _BLOCKS_ROUND * block
    if not 0 < span < _CLOSE * whole.max():
        return None
    centre, half = bounds.reshape(2, 2).mean(axis=0), span / 2 / metres
    return [*(centre - half), *(centre + half)]


def mark_scheme(frame: Frame, comparison: Comparison) -> None:
    """Highlight what the scheme alters, and draw its closed and new links."""
    lines, points = (shapes[frame.in_view(shapes)] for shapes in _shapes(comparison))
    reach = frame.widest + 4 * frame.zoom
    paths = [shapely.get_coordinates(line) for line in lines]
    frame.add(
        LineCollection(paths, colors=style.SCHEME, linewidths=2 * reach, capstyle="round", zorder=0.5, gid="scheme")
    )
    frame.dots(frame.points_of(points), 2 * reach, style.SCHEME, linewidths=0, zorder=0.5, gid="scheme")
    if len(lines) or len(points):
        frame.name_symbol(Patch(facecolor=style.SCHEME, linewidth=0), "changed by the scheme")
    links = comparison.links[has_shape(comparison.links.geometry)]
    links = links[(links["kind"] != "connector") | frame.connectors | bool((links["kind"] == "connector").all())]
    for status, (word, dashes) in _LINES.items():
        if len(own := np.asarray(links.geometry)[(links["status"] == status).to_numpy()]):
            # Dots drawn from both ends of a two-way street would fill each other's gaps.
            paths = [shapely.get_coordinates(line) for line in dict.fromkeys(shapely.normalize(own))]
            frame.add(
                LineCollection(paths, colors=style.INK, linewidths=1.8, linestyles=[dashes], zorder=3, gid=status)
            )
            frame.name_symbol(Line2D([], [], color=style.INK, linewidth=1.8, linestyle=dashes), word)
