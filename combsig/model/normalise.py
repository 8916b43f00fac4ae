"""From tables as users give them to checked, complete ones. Checking goes on past a fault, to find them all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.model.demand import read_classes, read_demand
from combsig.model.faults import Fault, InputError
from combsig.model.greens import check_green_limits, complete_plan
from combsig.model.labels import Array
from combsig.model.links import fill_links, links_frame, read_links
from combsig.model.nodes import fill_junction_values, nodes_frame, read_nodes
from combsig.model.schema import TABLES
from combsig.model.settings import Settings
from combsig.model.shapes import read_shapes
from combsig.model.sheet import Findings, Sheet
from combsig.model.signals import find_signals
from combsig.model.timings import Timings
from combsig.model.turns import fill_turns, read_conflicts, read_turns, turns_frame


class Normalised(NamedTuple):
    tables: dict[str, pd.DataFrame]
    derived: dict[str, dict[str, Array]]  # table -> column -> the cells that were worked out from others
    sources: dict[str, str]
    notes: list[str]
    demand_rows: Array


def normalise(frames: Mapping[str, pd.DataFrame | None], settings: Settings) -> Normalised:
    """Raises one `InputError` with every fault."""
    if not isinstance(settings, Settings):
        raise TypeError("settings must be a combsig.Settings, such as Settings(driving_side='left')")
    findings = Findings()
    sheets = _open_sheets(frames, findings)
    nodes = sheets["nodes"]
    crs = read_shapes(frames["links"], frames["nodes"], sheets["links"], nodes)
    derived = {"nodes": read_nodes(nodes)}
    links = read_links(sheets["links"], nodes, crs, settings)
    turns = read_turns(sheets["turns"], links, nodes)
    signals = find_signals(links, nodes, turns, sheets["stages"])
    fill_junction_values(nodes, settings)
    timings = Timings(signals, nodes, settings)
    complete_plan(timings)
    check_green_limits(timings)
    derived["turns"] = fill_turns(turns, links, settings)
    derived["links"] = fill_links(links, nodes, crs, settings, _uses_sat_flow(links, turns))
    has_demand = frames["demand"] is not None and sheets["demand"].complete
    tables = {"conflicts": read_conflicts(sheets["conflicts"], links, nodes)}
    tables["demand"], demand_rows = read_demand(sheets["demand"], sheets["classes"], nodes, given=has_demand)
    tables["classes"] = read_classes(sheets["classes"], tables["demand"], links)
    _stop_on_faults(findings, sheets)
    tables["links"], tables["nodes"] = links_frame(links, nodes, crs), nodes_frame(nodes, crs)
    tables["stages"], tables["turns"] = timings.to_frame(), turns_frame(turns, links, nodes)
    return Normalised(
        tables, derived, {name: sheet.file for name, sheet in sheets.items()}, findings.notes, demand_rows
    )


def _open_sheets(frames: Mapping[str, pd.DataFrame | None], findings: Findings) -> dict[str, Sheet]:
    if wrong := [
        Fault(f"a {type(frame).__name__} is not a table", "Pass a pandas or GeoPandas data frame.", name)
        for name, frame in frames.items()
        if not isinstance(frame, pd.DataFrame) and (frame is not None or name in ("links", "nodes"))
    ]:
        raise InputError(wrong)
    sheets = {name: Sheet(table, frames[name], findings) for name, table in TABLES.items()}
    for name in ("links", "nodes"):
        if sheets[name].complete and not len(sheets[name]):
            sheets[name].fault(f"there are no {name}", "Add some, or check that this is the right layer.")
            sheets[name].complete = False
    if not (sheets["links"].complete and sheets["nodes"].complete):  # every reference to them would be a fault too
        _stop_on_faults(findings, sheets)
    return {name: sheet if sheet.complete else sheet.take(np.arange(0)) for name, sheet in sheets.items()}


def _uses_sat_flow(links: Sheet, turns: Sheet) -> Array:
    used = ~links.blank("stage")
    used[turns["from_row"][~turns.blank("stage") & turns.blank("sat_flow")]] = True
    return used


def _stop_on_faults(findings: Findings, sheets: Mapping[str, Sheet]) -> None:
    if findings.faults:
        order: dict[str | None, int] = {sheet.file: i for i, sheet in enumerate(sheets.values())}
        faults = dict.fromkeys(findings.faults)
        raise InputError(sorted(faults, key=lambda f: (order.get(f.file, len(order)), f.file, f.row or 0)))
