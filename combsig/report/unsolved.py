"""The page and the picture of a model that is not solved: its roads, its junctions and its own signal plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.frame import Frame, colour_legend
from combsig.maps.geography import roads
from combsig.maps.labels import label_streets
from combsig.maps.symbols import draw_scaled_bands, draw_streets
from combsig.maps.traffic import mark_signals
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.network.layout import Network, build_network
from combsig.report.interactive import junction_labels, link_labels, live_map, rings, rounded
from combsig.report.page import Folded, Headline, Headlines, IllustratedPage, Include, Section, note_blocks, render_page
from combsig.results.result import Result, RouteFlows
from combsig.results.run_notes import own_labels, own_plan_name
from combsig.results.signal_plan import signal_plans
from combsig.solver.tables import junction_names

_LANE_LABELS = ("1", "2", "3", "4 or more", "not given")
_LANE_COLOURS = (*style.LANES.colours, style.FAINT)


def model_files(
    model: Model, formats: Sequence[str] = ("png",), background: str | None = None, **view: Any
) -> dict[str, bytes]:
    """The page, with its live map, and a picture of the network that takes the `view`."""
    network = build_network(model, "webster")
    shell = _without_traffic(model, network)
    page, live = IllustratedPage(shell, formats, **view), live_map(shell, {"model": _state(shell, network)}, background)
    figures = {
        "one-way links": roads(shell).sum(),
        "signals": (shell.junctions["control"] == "signal").sum(),
        "other junctions": (shell.junctions["control"] != "signal").sum(),
        "zones": model.nodes["zone_id"].notna().sum(),
        "trips per hour": model.demand["trips"].sum(),
    }
    headlines = Headlines([Headline(style.number(value), label) for label, value in figures.items()])
    picture, notes = page.map("network", "Map of the roads", _network_map, shell), [*model.settings.notes, *model.notes]
    sections = [Section("", [headlines, Include("map.html")])]
    plain, technical = note_blocks(notes)
    sections += [Section("What was assumed?", [*plain, Folded(technical)])] * bool(notes)
    sections += [Section("The roads", picture)] * bool(picture)
    title, subtitle = style.as_title(model.settings.name) or "A model", "The model as it was read: nothing is solved"
    return page.files_with(
        render_page(title, sections, subtitle=subtitle, results=[shell], template="live.html", **live)
    )


def _without_traffic(model: Model, network: Network) -> Result:
    """As much of a result as a map's frame reads. It never leaves this module."""
    rows = np.flatnonzero(model.nodes["control"] != "")
    junctions = model.nodes.iloc[rows].reset_index(drop=True)
    names = junction_names(network, np.argsort(network.streets.node_row)[rows], junctions["name"].to_numpy(object))
    summary = {
        "name": model.settings.name,
        "credits": model.settings.credits,
        "synthetic_demand": model.settings.synthetic_demand,
        "inferred_signals": int((junctions["inferred"] & (junctions["control"] == "signal")).sum()),
        "converged": True,  # nothing was solved, so nothing fell short
        "trips_unassigned": 0,
    }
    # Streets are named in the order of their flows, for which capacities stand in.
    links, nothing = model.links.assign(length_m=model.links["length"], flow=_capacities(model.links)), pd.DataFrame()
    routes = RouteFlows(np.zeros(0, np.int64), np.zeros(0), np.zeros(1, np.int64), np.zeros(0, np.int32))
    return Result(model, links, model.stages, junctions.assign(name=names), nothing, nothing, nothing, routes, summary)


def _lane_classes(links: pd.DataFrame) -> list[int]:
    return [int(index) % len(_LANE_LABELS) for index in style.LANES.index(links["lanes"])]


def _capacities(links: pd.DataFrame) -> "pd.Series[float]":
    """What a band is as wide as. A connector's capacity is a token, and would dwarf the roads'."""
    capacity = links["capacity"].where(np.isfinite(links["capacity"]), 0.0)
    return capacity.clip(upper=capacity[links["kind"] != "connector"].max())


def stages_of_links(network: Network) -> list[list[int]]:
    """For each of the model's links, the positions of the stages in which any of its turns has green."""
    movements, masks = network.junctions.movements, [0] * len(network.model.links)
    rows = network.streets.link_row[network.element_link[movements["element"]]]
    for row, mask in zip(rows.tolist(), movements["stages"].tolist(), strict=True):
        masks[row] |= mask
    return [[position for position in range(mask.bit_length()) if mask >> position & 1] for mask in masks]


def _state(shell: Result, network: Network) -> dict[str, Any]:
    links, junctions, plans = shell.links, shell.junctions, signal_plans(shell)
    capacity, nodes = _capacities(links), junctions["node_id"]
    return {
        "greens": {"caption": f"These greens are those of {own_plan_name(shell)}."},
        "lanes": {"title": style.LANES.title, "colours": _LANE_COLOURS, "labels": _LANE_LABELS},
        "links": {
            **link_labels(links),
            **rounded(links.assign(time_s=60 * links["fftime"]), "lanes", "capacity", "length_m", "time_s"),
            "rank": capacity.round().tolist(),
            "band": _lane_classes(links),
            "road": roads(shell).astype(int).tolist(),
            "stages": stages_of_links(network),
        },
        "junctions": {
            **junction_labels(junctions),
            "rank": np.bincount(match(links["to_node"], nodes) + 1, capacity, len(nodes) + 1)[1:].round().tolist(),
            "inferred": junctions["inferred"].astype(int).tolist(),
            "own": own_labels(shell, nodes),
            "plan": [rings(plans[node]) if node in plans else None for node in nodes],
        },
    }


def _network_map(shell: Result, ax: Axes, **view: Any) -> Axes:
    frame = Frame(shell, "Roads", "One band for each direction, as wide as its capacity.", ax, view)  # type: ignore[arg-type]
    draw_streets(frame, thickest=0.6)
    capacity, colours = _capacities(shell.links), np.array(_LANE_COLOURS)[_lane_classes(shell.links)]
    # Every street has some capacity, so at the flow map's widths they would run together.
    widths = draw_scaled_bands(frame, capacity, colours, "Capacity, veh/h", top=2 * style.scale_top(capacity))
    frame.legend(colour_legend(style.LANES.title, _LANE_COLOURS, _LANE_LABELS))
    mark_signals(frame)
    label_streets(frame, widths)
    return frame.ax
