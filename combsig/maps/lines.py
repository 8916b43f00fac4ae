"""The geometry of bands: moving lines sideways, and carrying one link's band smoothly into the next."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from combsig.maps.ground import Floats

Rows = NDArray[np.int64]

_SHARPEST = 0.4  # The cosine of the sharpest bend that still counts as going on.
_LIP = 0.2  # Points.


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.hypot(*vectors.T), 1e-12)[:, None])


def sideways(xy: Floats, line: Rows) -> Floats:
    """For each vertex of several lines, the step that moves its line one unit to the right."""
    along = unit(np.diff(xy, axis=0) * (line[1:] == line[:-1])[:, None])
    before, after = np.vstack([[0, 0], along]), np.vstack([along, [0, 0]])
    # The floor keeps the mitre of a hairpin bend from shooting off.
    mitre = (before + after) / np.maximum(1 + (before * after).sum(axis=1), 0.6)[:, None]
    return np.column_stack([mitre[:, 1], -mitre[:, 0]])


def ends_of(line: Rows) -> tuple[Rows, Rows]:
    """Where each line's first and last vertices are."""
    return np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))


def neighbours(lines: Any, weights: Floats) -> tuple[Rows, Rows]:
    """The line that each comes from and the one that it goes on into: the straightest and heaviest, or -1."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    first, last = ends_of(line)
    starts, ends = (pd.DataFrame(xy[end].round(2), columns=["x", "y"]).reset_index() for end in (first, last))
    source, target = ends.merge(starts, on=["x", "y"])[["index_x", "index_y"]].to_numpy().T
    straightness = (unit(xy[last] - xy[last - 1])[source] * unit(xy[first + 1] - xy[first])[target]).sum(axis=1)
    order = np.argsort(straightness**4 * np.minimum(weights[source], weights[target]), kind="stable")
    order = order[straightness[order] > _SHARPEST]
    behind, ahead = np.full((2, len(lines)), -1)
    behind[target[order]], ahead[source[order]] = source[order], target[order]
    return behind, ahead


def with_lips(lines: Any, weights: Floats) -> Any:
    """Lines in points, each with a tiny step at both ends towards its neighbour, which closes the bend between."""
    behind, ahead = neighbours(lines, weights)
    xy, line = shapely.get_coordinates(lines, return_index=True)
    first, last = ends_of(line)
    leaving, arriving = unit(xy[first + 1] - xy[first]), unit(xy[last] - xy[last - 1])
    before = xy[first] - _LIP * np.where(behind[:, None] < 0, leaving, arriving[behind])
    after = xy[last] + _LIP * np.where(ahead[:, None] < 0, arriving, leaving[ahead])
    owner = np.concatenate([line[first], line, line[last]])
    order = np.argsort(owner, kind="stable")
    return shapely.linestrings(np.vstack([before, xy, after])[order], indices=owner[order])
