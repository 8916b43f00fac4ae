"""Links, nodes and turns by position, in an order that does not depend on the order of the model's rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from combsig.arrays import Flags, Floats, Ints, Objects, find, join, starts
from combsig.model.frames import stored_columns
from combsig.model.model import Model

BEARING_OVER = 0.25  # the share of a link's length that gives its direction at an end...
BEARING_OVER_M = 25.0  # ...and the most that is used


AHEAD_WITHIN = 45.0  # degrees
U_TURN_FROM = 135.0

_UNLISTED = {
    "yields": "",
    "lane_group": "",
    "sat_flow": np.nan,
    "lanes": np.nan,
    "penalty": 0.0,
    "banned": False,
    "critical_gap": np.nan,
    "follow_up": np.nan,
    "sneakers": np.nan,
    "shared_with": "",
    "on_red": False,
    "channel": "",
    "peak_hour_factor": np.nan,
}
_SHOWN = ("node", "approach", "exit", "angle", "u_turn", "banned", "penalty", "lane_group")


def _ranks(labels: Any) -> Ints:
    return np.asarray(pd.factorize(labels, sort=True)[0])


class Streets:
    """Link i of the arrays is row `link_row[i]` of the model's links, and runs from node `tail[i]` to `head[i]`.

    With `every_turn`, the flow of each turn is counted even where all turns cost the same.
    """

    def __init__(self, model: Model, *, every_turn: bool = False) -> None:
        self.model, self.every_turn = model, every_turn
        self._columns: dict[tuple[str, str], NDArray[Any]] = {}
        self._stored = {name: stored_columns(getattr(model, name)) for name in ("links", "nodes")}
        links, ids = self._stored["links"], pd.Index(model.nodes["node_id"])
        self.node_row = np.argsort(_ranks(self._stored["nodes"]["node_id"]))
        self.node_ids = ids.take(self.node_row)
        tail, head = self.node_ids.get_indexer(links["from_node"]), self.node_ids.get_indexer(links["to_node"])
        ends = tail * len(ids) + head
        self.link_row = np.argsort(ends, kind="stable")
        # Only links that run side by side need more to put them in order.
        follows = np.diff(ends[self.link_row], prepend=-1, append=-1) == 0
        places = np.flatnonzero(follows[:-1] | follows[1:])
        rows = self.link_row[places]
        ties = [links[column][rows] for column in ("sat_flow", "capacity", "fftime")]
        self.link_row[places] = rows[np.lexsort([_ranks(links["link_id"][rows]), *ties, ends[rows]])]
        self.link_at = np.empty_like(self.link_row)
        self.link_at[self.link_row] = np.arange(len(ends))
        self.tail, self.head = tail[self.link_row], head[self.link_row]

    def links(self, column: str) -> NDArray[Any]:
        """A column of the links, in array order."""
        return self._column("links", column, self.link_row)

    def nodes(self, column: str) -> NDArray[Any]:
        """A column of the nodes, in array order."""
        return self._column("nodes", column, self.node_row)

    def _column(self, table: str, column: str, rows: Ints) -> NDArray[Any]:
        if (table, column) not in self._columns:
            self._columns[table, column] = np.asarray(self._stored[table][column])[rows]
            self._columns[table, column].flags.writeable = False
        return self._columns[table, column]

    def borrow(self, other: "Streets") -> None:
        """Take over what has been worked out for streets whose shapes and turns are the same."""
        vars(self).update({name: value for name, value in vars(other).items() if name in ("bearings", "shown_turns")})

    @cached_property
    def shown_turns(self) -> pd.DataFrame:
        """The turns that results list: all those at a controlled junction, or at one with a listed turn."""
        shown = self.nodes("control") != ""
        shown[self.head[self.link_at[self.model.turns["from_row"].to_numpy(np.int64)]]] = True
        columns = _turn_columns(self, shown & self.nodes("through"))
        return _turns_frame({name: columns[name] for name in _SHOWN})

    @cached_property
    def is_connector(self) -> Flags:
        return np.asarray(self.links("kind") == "connector")

    @cached_property
    def back(self) -> Ints:
        """For each link, the first that runs the other way between its nodes, or -1."""
        size = len(self.node_ids)
        return find(self.head * size + self.tail, self.tail * size + self.head)

    @cached_property
    def bearings(self) -> tuple[Floats, Floats]:
        """Where each link lies as seen from its tail and from its head: degrees anticlockwise from east, or NaN.

        They are mirrored for left-hand traffic, so that everything that uses them may assume right-hand traffic.
        """
        lines = self.links("geometry")
        reach = np.fmin(BEARING_OVER, BEARING_OVER_M / np.maximum(self.links("length"), 1e-9))
        crs = self._stored["links"]["geometry"].crs
        in_degrees = crs is not None and crs.is_geographic
        side = -1 if self.model.settings.driving_side == "left" else 1
        points, line = shapely.get_coordinates(lines, return_index=True)
        count = np.bincount(line, minlength=len(lines))
        points, bounds = np.vstack([points, [np.nan, np.nan]]), starts(count)
        ends = points[np.where(count, [bounds[:-1], bounds[1:] - 1], -1)]
        there, along = ends[::-1].copy(), np.array([reach, 1 - reach])
        # Lines of like size are worked on together.
        size = np.where(count > 2, np.ceil(np.log2(np.maximum(count, 1))), 0).astype(np.int64)
        for power in np.flatnonzero(np.bincount(size)[1:]) + 1:
            own = np.flatnonzero(size == power)
            corners = np.minimum(bounds[own] + np.arange(2**power)[:, None], bounds[own + 1] - 1)
            there[:, own] = _points_along(points[:, 0][corners], points[:, 1][corners], along[:, own])
        east, north = np.moveaxis(there - ends, 2, 0)
        east = east * np.cos(np.radians(ends[..., 1])) if in_degrees else east
        leaving, arriving = np.degrees(np.arctan2(north, side * east + 0.0))  # -0.0 would point west
        return leaving, arriving


def _points_along(x: Floats, y: Floats, shares: Floats) -> Floats:
    """[share, line, axis]: the points at some shares of the lengths of lines, whose corners are [corner, line].

    This is shapely's `line_interpolate_point`, which takes ten times as long.
    """
    east, north, line = np.diff(x, axis=0), np.diff(y, axis=0), np.arange(x.shape[1])
    pieces = np.sqrt(east * east + north * north)
    so_far = np.vstack([np.zeros(len(line)), np.cumsum(pieces, axis=0)])
    distance = shares * so_far[-1]
    at = (so_far[1:-1, None] <= distance).sum(axis=0), line
    part = np.divide(distance - so_far[at], pieces[at], out=np.zeros(distance.shape), where=pieces[at] > 0)
    return np.stack([east[at] * part + x[at], north[at] * part + y[at]], axis=2)


def within_circle(degrees: Floats) -> Floats:
    """`degrees % 360`, which takes four times as long."""
    return np.asarray(degrees - 360 * np.floor(degrees / 360))


def bend(from_bearing: Floats, to_bearing: Floats) -> Floats:
    """Degrees turned between two arms: 0 straight on, positive to the offside. Rounded, so that mirror images tie."""
    return np.asarray(np.round(within_circle(to_bearing - from_bearing) - 180, 6))


def turn_keys(streets: Streets, approach: Ints, exit_link: Ints) -> Ints:
    """One number for each turn, rising in the order of `list_turns`."""
    return np.asarray(approach, np.int64) * len(streets.tail) + exit_link


def nodes_with_turns(streets: Streets) -> Flags:
    """The nodes that are expanded."""
    return streets.nodes("through").astype(bool) if streets.every_turn else turns_differ(streets)


def turns_differ(streets: Streets) -> Flags:
    """The nodes at which the model makes one turn cost more than another."""
    model, control = streets.model, streets.nodes("control")
    matter = (control != "") & ((control != "signal") | model.settings.opposed_turns)
    for table in (model.turns, model.conflicts):
        matter[streets.head[streets.link_at[table["from_row"].to_numpy(np.int64)]]] = True
    # Where no turn costs more than another, nobody gains by a U-turn, and there is nothing to forbid.
    if model.settings.u_turns == "dead-ends" and matter.any():
        matter[streets.head[streets.back >= 0]] = True
    return np.asarray(matter & streets.nodes("through"))


def list_turns(streets: Streets, nodes: Flags, *, banned: bool = True) -> pd.DataFrame:
    """One row for each pair of an `approach` and an `exit` at the nodes, with the model's values filled in."""
    columns = _turn_columns(streets, nodes)
    if not banned:
        allowed = np.flatnonzero(~columns["banned"])
        for name, values in columns.items():
            columns[name] = values[allowed]
    return _turns_frame(columns)


def _turns_frame(columns: dict[str, NDArray[Any]]) -> pd.DataFrame:
    text = {
        name: pd.Series(cells, dtype=object, copy=False) for name, cells in columns.items() if cells.dtype == object
    }
    return pd.DataFrame(columns | text, copy=False)


def _turn_columns(streets: Streets, nodes: Flags) -> dict[str, NDArray[Any]]:
    approaches = np.flatnonzero(nodes[streets.head])
    at, exit_link = join(streets.head[approaches], streets.tail)
    approach = approaches[at]
    leaving, arriving = streets.bearings if len(approach) else (np.empty(0), np.empty(0))
    angle = bend(arriving[approach], leaving[exit_link])
    u_turn = (streets.head[exit_link] == streets.tail[approach]) & ~(np.abs(angle) < U_TURN_FROM)
    u_turn &= streets.head[approach] != streets.tail[approach]
    columns = {
        "node": streets.head[approach],
        "approach": approach,
        "exit": exit_link,
        "angle": np.where(u_turn, 180.0, angle),
        "u_turn": u_turn,
        "listed": np.zeros(len(approach), bool),
        "stage": streets.links("stage")[approach],
    }
    given = stored_columns(streets.model.turns)
    ends = (streets.link_at[np.asarray(given[column], np.int64)] for column in ("from_row", "to_row"))
    turn = find(turn_keys(streets, *ends), turn_keys(streets, approach, exit_link))
    row = np.flatnonzero(turn >= 0)
    for name, default in _UNLISTED.items():
        columns[name] = np.array([default], object if default == "" else None).repeat(len(approach))
    for name in ("stage", *_UNLISTED) if len(row) else ():
        columns[name][turn[row]] = np.asarray(given[name])[row]
    columns["listed"][turn[row]] = True
    _rule_on_u_turns(streets, columns)
    return columns


def _rule_on_u_turns(streets: Streets, turns: dict[str, NDArray[Any]]) -> None:
    approach, unlisted = turns["approach"], turns["u_turn"] & ~turns["listed"]
    onward = ~turns["u_turn"] & ~turns["banned"]
    if streets.model.settings.u_turns == "dead-ends":
        by_road = onward & ~streets.is_connector[turns["exit"]]
        turns["banned"] |= unlisted & np.isin(approach, approach[by_road])
    # A U-turn that nobody thought of must not be a way round the signal: it waits with the turn nearest to it.
    if not unlisted.any():
        return
    stops = (streets.nodes("control") == "all_way_stop")[turns["node"]] & (turns["channel"] == "")
    staged = np.flatnonzero(onward & ((turns["stage"] != "") | stops))
    nearest = first_by(approach[staged], -np.nan_to_num(turns["angle"][staged]), len(streets.tail))[approach]
    copies = np.flatnonzero(unlisted & (turns["stage"] == "") & (nearest >= 0))
    for name in ("stage", "yields", "lane_group", "sat_flow", "lanes"):
        turns[name][copies] = turns[name][staged[nearest[copies]]]


def first_by(owner: Ints, score: Floats, owners: int) -> Ints:
    """For each owner, the position of its item with the lowest score, or -1. The earliest wins a tie."""
    score, lowest, first = np.fmin(score, np.inf), np.full(owners, np.inf), np.full(owners, len(owner))
    np.minimum.at(lowest, owner, score.astype(float, copy=False))
    best = np.flatnonzero(score == lowest[owner])
    np.minimum.at(first, owner[best], best)
    return np.where(first < len(owner), first, -1)


def straightest(turns: pd.DataFrame, links: int) -> Ints:
    """For each link, the position of its straightest turn, or -1."""
    return first_by(turns["approach"].to_numpy(), np.nan_to_num(np.abs(turns["angle"].to_numpy())), links)


def movement_names(turns: pd.DataFrame, driving_side: str) -> Objects:
    """`left`, `ahead`, `right` or `u-turn`, as a driver would say it."""
    offside, nearside = ("left", "right") if driving_side == "right" else ("right", "left")
    angle = turns["angle"].to_numpy()
    cases = [turns["u_turn"].to_numpy(), angle > AHEAD_WITHIN, angle < -AHEAD_WITHIN, ~np.isnan(angle)]
    return np.asarray(np.array(["u-turn", offside, nearside, "ahead", ""], object)[np.select(cases, range(4), 4)])
