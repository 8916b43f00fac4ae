"""Questions to put to results: what differs, who uses a link, and what a journey costs."""

from pathlib import Path

import pandas as pd

from combsig.api.result import read_results
from combsig.errors import Fault, InputError
from combsig.io.atomic import Inputs, replacing, replacing_file
from combsig.io.matrices import PAIR, write_matrix
from combsig.io.results_folder import write_files, write_findings
from combsig.results import findings
from combsig.results.result import Solution
from combsig.study import comparison, routes

Results = Solution | str | Path


def as_results(results: Results) -> Solution:
    return results if isinstance(results, Solution) else read_results(results)


class Comparison(findings.Comparison):
    """Two results side by side: `totals`, `links`, `junctions`, `stages`, `zones` and `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the tables, the maps and the report, as `Result.write` does."""
        tables = {name: getattr(self, name) for name in ("totals", "links", "junctions", "stages", "zones")}
        with replacing(folder) as scratch:
            write_findings(scratch, "comparison", tables, self.summary)
            if maps:
                from combsig.report.comparison import comparison_files

                write_files(scratch, comparison_files(self))
        return Path(folder)


class Selection(findings.Selection):
    """The trips that use a link: their `demand`, their flows on all `links`, their `zones`, and a `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the tables, the map and the report, as `Result.write` does."""
        tables = {name: getattr(self, name) for name in ("demand", "links", "zones")}
        with replacing(folder) as scratch:
            write_findings(scratch, "select-link", tables, self.summary)
            if maps:
                from combsig.report.routes import selection_files

                write_files(scratch, selection_files(self))
        return Path(folder)


class Route(findings.Route):
    """A cheapest route: its `links` in order, and their totals in `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the table and the map, as `Result.write` does."""
        with replacing(folder) as scratch:
            write_findings(scratch, "route", {"links": self.links}, self.summary)
            if maps:
                from combsig.report.routes import route_files

                write_files(scratch, route_files(self))
        return Path(folder)


def compare(base: Results, other: Results) -> Comparison:
    """What differs between two results, or their folders. Each change is the other less the base."""
    return Comparison(**vars(comparison.compare(as_results(base), as_results(other))))


def select_link(result: Results, link_id: object, *, from_node: object = None) -> Selection:
    """The trips that use a link: in the direction that leaves `from_node`, or else in both."""
    return Selection(**vars(routes.select_link(as_results(result), link_id, from_node=from_node)))


def route(result: Results, from_node: object, to_node: object, *, vehicle_class: str | None = None) -> Route:
    """The cheapest route between two nodes at the result's costs, for one vehicle class; by default the first."""
    return Route(**vars(routes.cheapest_route(as_results(result), from_node, to_node, vehicle_class=vehicle_class)))


def skim(result: Results, path: str | Path | None = None, *, vehicle_class: str | None = None) -> pd.DataFrame:
    """Cost, time, delay and distance between every two zones by their cheapest route; empty where there is none.

    With `path`, the table is also written as CSV or OMX, by its ending.
    """
    if path is None:
        return routes.skim(as_results(result), vehicle_class=vehicle_class)
    return skim_to_file(as_results(result), path, vehicle_class, [] if isinstance(result, Solution) else [result])


def skim_to_file(solution: Solution, path: str | Path, vehicle_class: str | None, inputs: Inputs) -> pd.DataFrame:
    if Path(path).suffix.lower() not in (".csv", ".omx"):
        raise InputError(Fault("A skim is a CSV or an OMX file", "End its name in .csv or .omx.", str(path)))
    with replacing_file(path, inputs=inputs) as scratch:
        table = routes.skim(solution, vehicle_class=vehicle_class)
        write_matrix(_by_class(table) if scratch.suffix.lower() == ".omx" else table, scratch)
    return table


def _by_class(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each pair. With several classes each has its own columns, such as `cost_s_truck`."""
    if "vehicle_class" not in table or table["vehicle_class"].nunique() == 1:
        return table
    wide = table.pivot(index=PAIR, columns="vehicle_class")
    return wide.set_axis(["_".join(names) for names in wide.columns], axis="columns").reset_index()
