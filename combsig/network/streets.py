"""Links and nodes by position, in an order that does not depend on the order of the model's rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from combsig.compiled import Floats, Ints
from combsig.model.model import Model

BEARING_OVER = 0.25  # the share of a link's length that gives its direction at an end...
BEARING_OVER_M = 25.0  # ...and the most that is used


def _ranks(labels: pd.Series) -> Ints:
    return np.asarray(pd.factorize(labels, sort=True)[0])


class Streets:
    """Link i of the arrays is row `link_row[i]` of the model's links, and runs from node `tail[i]` to `head[i]`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._columns: dict[tuple[str, str], NDArray[Any]] = {}
        links = model.links
        self.node_row = np.argsort(_ranks(model.nodes["node_id"]))
        self.node_ids = pd.Index(model.nodes["node_id"]).take(self.node_row)
        tail, head = self.node_ids.get_indexer(links["from_node"]), self.node_ids.get_indexer(links["to_node"])
        ties = [links[column].to_numpy() for column in ("sat_flow", "capacity", "fftime")]
        self.link_row = np.lexsort([_ranks(links["link_id"]), *ties, head, tail])
        self.link_at = np.argsort(self.link_row)
        self.tail, self.head = tail[self.link_row], head[self.link_row]

    def links(self, column: str) -> NDArray[Any]:
        """A column of the links, in array order."""
        return self._column("links", column, self.link_row)

    def nodes(self, column: str) -> NDArray[Any]:
        """A column of the nodes, in array order."""
        return self._column("nodes", column, self.node_row)

    def _column(self, table: str, column: str, rows: Ints) -> NDArray[Any]:
        if (table, column) not in self._columns:
            self._columns[table, column] = np.asarray(getattr(self.model, table)[column])[rows]
            self._columns[table, column].flags.writeable = False
        return self._columns[table, column]

    @cached_property
    def bearings(self) -> tuple[Floats, Floats]:
        """Where each link lies as seen from its tail and from its head: degrees anticlockwise from east, or NaN.

        They are mirrored for left-hand traffic, so that everything that uses them may assume right-hand traffic.
        """
        lines = np.asarray(self.model.links.geometry)[self.link_row]
        reach = np.fmin(BEARING_OVER, BEARING_OVER_M / np.maximum(self.links("length"), 1e-9))
        crs = self.model.links.crs
        in_degrees = crs is not None and crs.is_geographic
        side = -1 if self.model.settings.driving_side == "left" else 1
        points, line = shapely.get_coordinates(lines, return_index=True)
        count = np.bincount(line, minlength=len(lines))
        points, last = np.vstack([points, [np.nan, np.nan]]), np.cumsum(count)
        start, end = points[np.where(count, last - count, -1)], points[np.where(count, last - 1, -1)]
        bent = np.flatnonzero(count > 2)

        def bearing(here: Floats, there: Floats, along: Floats) -> Floats:
            there = there.copy()
            there[bent] = shapely.get_coordinates(
                shapely.line_interpolate_point(lines[bent], along[bent], normalized=True)
            )
            east, north = (there - here).T
            east = east * np.cos(np.radians(here[:, 1])) if in_degrees else east
            return np.asarray(np.degrees(np.arctan2(north, side * east + 0.0)))  # -0.0 would point west

        return bearing(start, end, reach), bearing(end, start, 1 - reach)
