"""Links, nodes and turns by position, in an order that does not depend on the order of the model's rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from combsig.arrays import Flags, Floats, Ints, Objects, find, join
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


def _ranks(labels: pd.Series) -> Ints:
    return np.asarray(pd.factorize(labels, sort=True)[0])


class Streets:
    """Link i of the arrays is row `link_row[i]` of the model's links, and runs from node `tail[i]` to `head[i]`.

    With `every_turn`, the flow of each turn is counted even where all turns cost the same.
    """

    def __init__(self, model: Model, *, every_turn: bool = False) -> None:
        self.model, self.every_turn = model, every_turn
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


def bend(from_bearing: Floats, to_bearing: Floats) -> Floats:
    """Degrees turned between two arms: 0 straight on, positive to the offside. Rounded, so that mirror images tie."""
    return np.asarray(np.round((to_bearing - from_bearing) % 360 - 180, 6))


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
        size = len(control)
        matter[streets.head[np.isin(streets.head * size + streets.tail, streets.tail * size + streets.head)]] = True
    return np.asarray(matter & streets.nodes("through"))


def list_turns(streets: Streets, nodes: Flags) -> pd.DataFrame:
    """One row for each pair of an `approach` and an `exit` at the nodes, with the model's values filled in."""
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
        "stage": streets.links("stage")[approach].astype(object),
    }
    given = streets.model.turns
    ends = (streets.link_at[given[column].to_numpy(np.int64)] for column in ("from_row", "to_row"))
    row = find(turn_keys(streets, *ends), turn_keys(streets, approach, exit_link))
    for name, default in _UNLISTED.items():
        columns[name] = np.full(len(approach), default, object if default == "" else None)
    for name in ("stage", *_UNLISTED) if len(given) else ():
        columns[name][row[row >= 0]] = given[name].to_numpy()[row >= 0]
    columns["listed"][row[row >= 0]] = True
    _rule_on_u_turns(streets, columns)
    text = {name: pd.Series(values, dtype=object) for name, values in columns.items() if values.dtype == object}
    return pd.DataFrame(columns | text, copy=False)


def _rule_on_u_turns(streets: Streets, turns: dict[str, NDArray[Any]]) -> None:
    approach, unlisted = turns["approach"], turns["u_turn"] & ~turns["listed"]
    onward = ~turns["u_turn"] & ~turns["banned"]
    if streets.model.settings.u_turns == "dead-ends":
        by_road = onward & (streets.links("kind") != "connector")[turns["exit"]]
        turns["banned"] |= unlisted & np.isin(approach, approach[by_road])
    # A U-turn that nobody thought of must not be a way round the signal: it waits with the turn nearest to it.
    stops = (streets.nodes("control") == "all_way_stop")[turns["node"]] & (turns["channel"] == "")
    staged = np.flatnonzero(onward & ((turns["stage"] != "") | stops))
    nearest = first_by(approach[staged], -np.nan_to_num(turns["angle"][staged]), len(streets.tail))[approach]
    copies = np.flatnonzero(unlisted & (turns["stage"] == "") & (nearest >= 0))
    for name in ("stage", "yields", "lane_group", "sat_flow", "lanes"):
        turns[name][copies] = turns[name][staged[nearest[copies]]]


def first_by(owner: Ints, score: Floats, owners: int) -> Ints:
    """For each owner, the position of its item with the lowest score, or -1. The earliest wins a tie."""
    order = np.lexsort([score, owner])
    found, at = np.unique(owner[order], return_index=True)
    first = np.full(owners, -1)
    first[found] = order[at]
    return first


def straightest(turns: pd.DataFrame, links: int) -> Ints:
    """For each link, the position of its straightest turn, or -1."""
    return first_by(turns["approach"].to_numpy(), np.nan_to_num(np.abs(turns["angle"].to_numpy())), links)


def movement_names(turns: pd.DataFrame, driving_side: str) -> Objects:
    """`left`, `ahead`, `right` or `u-turn`, as a driver would say it."""
    offside, nearside = ("left", "right") if driving_side == "right" else ("right", "left")
    angle = turns["angle"].to_numpy()
    cases = [turns["u_turn"].to_numpy(), angle > AHEAD_WITHIN, angle < -AHEAD_WITHIN, ~np.isnan(angle)]
    return np.asarray(np.array(["u-turn", offside, nearside, "ahead", ""], object)[np.select(cases, range(4), 4)])
