"""The measures of several runs as a simulation's tables, in the model's own ids and row order."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from combsig.arrays import Floats, Ints, Records, totals
from combsig.model.frames import as_frame
from combsig.network.streets import first_by, list_turns, movement_names
from combsig.results.result import Result
from combsig.simulation.measures import CAUSES, GATE, Gauge, Measures
from combsig.simulation.roads import BEHIND_BAYS
from combsig.simulation.vehicles import Traffic


class Tally:
    """Adds up the runs. By link, `gridlocks` counts those it was in, and `before_locking` is as in `Measures`."""

    def __init__(self, result: Result, traffic: Traffic, gauge: Gauge) -> None:
        self._result, self._traffic, self._places = result, traffic, gauge.places
        self.ways, self._streets = traffic.layout.ways, traffic.layout.ways.network.streets
        self._links = len(self._streets.tail)
        self.gridlocks, self.before_locking = np.zeros((2, self._links))
        self.locked_at: list[float] = []  # in each run that locked up
        self._runs = 0
        self._sums: dict[str, Any] = {}
        self._delays: list[tuple[Floats, Floats]] = []

    def add(self, measures: Measures) -> None:
        parts: dict[str, Any] = {name: getattr(measures, name) for name in ("full", "entering", "blocked")}
        parts |= _fields(measures.ways) | _fields(measures.way_queues) | _fields(measures.link_queues, "link_")
        parts["locked"] = 1.0 * (measures.gridlocks > 0)
        self._sums = {name: self._sums[name] + part for name, part in parts.items()} if self._runs else parts
        self._delays.append((parts["waited"] + parts["reached"] * self._traffic.layout.slowing, parts["reached"]))
        self._runs += 1
        if measures.gridlocks.any():
            self.locked_at.append(measures.locked_at)
            self.gridlocks += measures.gridlocks
            self.before_locking += measures.before_locking

    def tables(self) -> tuple[pd.DataFrame, gpd.GeoDataFrame, gpd.GeoDataFrame, pd.DataFrame]:
        """Turns, junctions, links and blocking."""
        return self._turns(), self._junctions(), self._link_table(), self._blocking()

    def _mean(self, name: str) -> Any:
        return self._sums[name] / self._runs

    def _link_ids(self, links: Ints) -> Any:
        return _ids(self._result.model.links["link_id"], np.append(self._streets.link_row, -1)[links])

    def _node_ids(self, nodes: Ints) -> Any:
        return _ids(self._result.model.nodes["node_id"], np.append(self._streets.node_row, -1)[nodes])

    def _traffic_columns(self, row: Ints, rows: int, predicted: Floats) -> dict[str, Floats]:
        """The columns that turns and junctions share. Each way belongs to a `row`, or to -1."""

        def total(name: str, only: Any = True) -> Floats:
            return totals(row, self._mean(name) * only, rows)

        lost, reached = (np.array([totals(row, run[k], rows) for run in self._delays]) for k in (0, 1))
        return {
            "wanted": total("wanted"),
            "served": total("served"),
            "delay_s": _ratio(lost.sum(axis=0), reached.sum(axis=0)),
            "delay_low_s": np.fmin.reduce(_ratio(lost, reached)),
            "delay_high_s": np.fmax.reduce(_ratio(lost, reached)),
            "predicted_delay_s": predicted,
            "stops": _ratio(total("stops"), total("reached")),
            "arrivals_on_green": _ratio(total("on_green"), total("reached", self.ways.signalled)),
        }

    def _turns(self) -> pd.DataFrame:
        """The result's turns that are allowed, and the trips that end in a junction's queue."""
        ways, streets, static = self.ways, self._streets, self._result.turns
        shown = streets.nodes("control") != ""
        shown[streets.node_ids.get_indexer(self._result.model.turns["node_id"])] = True
        turns = list_turns(streets, shown & streets.nodes("through"))
        allowed = ~turns["banned"].to_numpy()
        turning = ways.between(*(turns[end].to_numpy()[allowed] for end in ("approach", "exit")))
        ending = np.flatnonzero((ways.exit < 0) & shown[streets.head[ways.link]] & (self._sums["wanted"] > 0))
        order = np.argsort(ways.link[np.r_[turning, ending]], kind="stable")
        way, row = np.r_[turning, ending][order], np.full(len(ways), -1)
        row[way] = np.arange(len(way))
        link, exit_link = ways.link[way], ways.exit[way]
        movement = movement_names(turns, self._result.model.settings.driving_side)[allowed]
        predicted = np.r_[static["delay_s"].to_numpy(float)[allowed], np.full(len(ending), np.nan)]
        table = {
            "node_id": self._node_ids(streets.head[link]),
            "from_link": self._link_ids(link),
            "to_link": self._link_ids(exit_link),
            "from_node": self._node_ids(streets.tail[link]),
            "to_node": self._node_ids(np.append(streets.head, -1)[exit_link]),
            "movement": np.r_[movement, np.full(len(ending), "", object)][order],
            **self._traffic_columns(row, len(way), predicted[order]),
        }
        queues = ("mean_queue_m", "max_queue_m", "mean_queue_veh", "max_queue_veh")
        return as_frame(table | {name: self._mean(name)[way] for name in queues})

    def _junctions(self) -> gpd.GeoDataFrame:
        static, streets = self._result.junctions, self._streets
        row_of = np.full(len(streets.node_ids), -1)
        row_of[streets.node_ids.get_indexer(static["node_id"])] = np.arange(len(static))
        row, longest = row_of[streets.head[self.ways.link]], np.zeros(len(static) + 1)
        np.maximum.at(longest, row, self._mean("max_queue_m"))
        table = {name: static[name].array for name in ("node_id", "name", "control")}
        table |= self._traffic_columns(row, len(static), static["delay_s"].to_numpy(float))
        caused = totals(row_of[streets.head], self._mean("blocked").sum(axis=0)[: self._links], len(static))
        table |= {"max_queue_m": longest[:-1], "blocking_s": caused}
        return gpd.GeoDataFrame(table, geometry=static.geometry.array)

    def _link_table(self) -> gpd.GeoDataFrame:
        ways, links, static = self.ways, self._links, self._result.links
        # A last connector is not driven, so its traffic is what turns into it.
        wanted, served = (
            np.maximum(totals(ways.link, count, links), totals(ways.exit, count * ways.leaves_road, links))
            for count in (self._mean("wanted"), self._mean("served"))
        )
        reached = self._mean("reached")
        lost = totals(ways.link, self._mean("on_link") + reached * self._traffic.layout.slowing, links)
        columns = {
            "wanted": wanted,
            "served": served,
            "delay_s": np.nan_to_num(_ratio(lost, totals(ways.link, reached, links))),
            "mean_queue_m": self._mean("link_mean_queue_m"),
            "max_queue_m": self._mean("link_max_queue_m"),
            "full_share": self._mean("full") / self._traffic.duration,
            "entering_h": self._mean("entering") / 3600,
            "gridlock_runs": self._sums["locked"].astype(np.int64),
            "length_m": self._places["length"][self._traffic.layout.gate],
        }
        table = {name: static[name].array for name in ("link_id", "from_node", "to_node", "name", "kind")}
        table |= {name: values[self._streets.link_at] for name, values in columns.items()}
        return gpd.GeoDataFrame(table, geometry=static.geometry.array)

    def _blocking(self) -> pd.DataFrame:
        places, links, streets = self._places, self._links, self._streets
        kind = np.select([places["part"] == BEHIND_BAYS, places["part"] == GATE], [1, 2], 0)
        by = np.where(kind == 0, self.ways.exit[self._traffic.layout.roads.moves["way"]], places["link"])
        blocked = self._mean("blocked").tocoo()
        move = blocked.row
        keys, pair = np.unique((places["link"][move] * links + by[move]) * 3 + kind[move], return_inverse=True)
        causes = sparse.coo_array((blocked.data, (pair, blocked.col)), (len(keys), blocked.shape[1]))
        causes.sum_duplicates()
        seconds = totals(pair, blocked.data, len(keys))
        order = np.argsort(-seconds, kind="stable")
        cause, cause_link = np.divmod(causes.col[first_by(causes.row, -causes.data, len(keys))][order], links)
        (link, by), kind = np.divmod(keys[order] // 3, links), keys[order] % 3
        at_entry = cause == CAUSES.index("capacity")
        table = {
            "link_id": self._link_ids(link),
            "from_node": self._node_ids(streets.tail[link]),
            "node_id": self._node_ids(streets.head[link]),
            "by_link": self._link_ids(by),
            "by_to_node": self._node_ids(streets.head[by]),
            "kind": np.array(["link", "bay", "entry"], object)[kind],
            "blocked_s": seconds[order],
            "cause": np.array(CAUSES, object)[cause],
            "cause_link": self._link_ids(cause_link),
            "cause_node": self._node_ids(np.where(at_entry, streets.tail[cause_link], streets.head[cause_link])),
        }
        return as_frame(table)


def _fields(records: Records, prefix: str = "") -> dict[str, Floats]:
    return {prefix + name: records[name].copy() for name in records.dtype.names}


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Empty where nobody came."""
    return np.asarray(np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0))


def _ids(ids: pd.Series, rows: Ints) -> Any:
    """Those of some rows, and none for row -1. Whole numbers stay whole."""
    if (rows < 0).any() and pd.api.types.is_integer_dtype(ids):
        ids = ids.astype("Int64")
    return ids.array.take(rows, allow_fill=True)
