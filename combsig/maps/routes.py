"""Maps of where trips go: those that use a link, one cheapest route, and the zones' journey times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from combsig.maps import style
from combsig.maps.bands import draw_scaled_bands, draw_streets
from combsig.maps.circles import zone_frame
from combsig.maps.frame import Frame
from combsig.maps.labels import Labels, draw_dots, label_bands, label_point, label_streets, number_nodes, wanted_labels
from combsig.maps.legend import class_legend, colour_legend
from combsig.maps.wording import number, shortened
from combsig.model.labels import match
from combsig.results.findings import Route, Selection
from combsig.results.result import Result

_TRIPS = style.SATURATION.colours[1]
_EASILY_MISSED = 25.0  # points: a shorter link is ringed


def select_link_map(
    selection: Selection,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw the routes of the trips that use a link, as bands as wide as their flow. Options are those of `flow_map`."""
    links = selection.links
    about = f"{selection.describe()} Route flows are not unique, so trust only the broad pattern."
    connectors = connectors or bool((links["kind"][links["selected"]] == "connector").any())
    frame = Frame(
        selection.result, "Who uses the link", about, ax=ax, extent=extent, connectors=connectors, title=title
    )
    names, values = wanted_labels(frame, labels)
    draw_streets(frame)
    # The link itself is given a hair more, so that it is drawn on top.
    flow = links["flow"].where(links["flow"] > 0.002 * links["flow"].max(), 0) * np.where(links["selected"], 1.001, 1)
    widths = draw_scaled_bands(frame, flow, np.where(links["selected"], style.MORE, _TRIPS), "Flow, veh/h")
    frame.key(colour_legend("Its trips", [style.MORE, _TRIPS], ["on the link itself", "before and after it"]))
    line = frame.on_page(links.geometry[links["selected"]])[0]
    if line.length < _EASILY_MISSED or not selection.summary["trips"]:
        ring = shapely.get_coordinates(line.interpolate(0.5, normalized=True))
        draw_dots(frame, ring, frame.widest + 8, "none", edgecolors=style.INK, linewidths=1.0)
    if names:
        number_nodes(frame, radius=max(8 * frame.zoom, frame.widest * 1.05))
    if values:
        label_bands(frame, [number(value) for value in links["flow"]], widths)
    if names:
        label_streets(frame, widths)
    return frame.ax


def route_map(
    route: Route,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw a route, each link in the colour of the delay at its end. Options are those of `flow_map`."""
    ends, nodes = [route.summary["from_node"], route.summary["to_node"]], route.result.model.nodes
    nodes = nodes.iloc[match(ends, nodes["node_id"])]
    start, end = (name or f"node {node}" for name, node in zip(nodes["name"], ends, strict=True))
    frame = zone_frame(
        route.result,
        "Cheapest route",
        route.describe(),
        ax=ax,
        key_rows=1,
        extent=extent,
        connectors=connectors,
        title=title,
    )
    draw_streets(frame)
    paths = [shapely.get_coordinates(line) for line in route.links.geometry]
    for width, colours in ((6.5, style.INK), (4.7, style.DELAY.colour(route.links["delay_s"]))):
        look: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 2, "gid": "route"}
        frame.add(LineCollection(paths, colors=colours, linewidths=width * frame.zoom, **look))
    frame.key(class_legend(style.DELAY)._replace(title="Delay at its end"))
    points = frame.to_points(shapely.get_coordinates(nodes.geometry.to_numpy()))
    draw_dots(frame, points, 5 * frame.zoom, [style.PAPER, style.INK], edgecolors=style.INK, linewidths=1.4)
    frame.crowded.extend(shapely.buffer(frame.on_page(route.links.geometry), 3))
    if wanted_labels(frame, labels)[0]:
        for point, text in zip(points, (f"From {start}", f"To {end}"), strict=True):
            label_point(frame, point, 7, shortened(text, 36), 9, bold=True)
        label_streets(frame, 3.0)
    return frame.ax


def skim_map(
    result: Result,
    skim: pd.DataFrame,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Colour each zone by the mean of its skimmed journey times to the other zones that it can reach."""
    minutes = skim[skim["origin"] != skim["destination"]].groupby("origin")["total_time_s"].mean().dropna() / 60
    about = "The mean time from each zone to all the others, by the cheapest routes."
    frame = zone_frame(
        result, "Journey times", about, ax=ax, key_rows=1, extent=extent, connectors=connectors, title=title
    )
    nodes = result.model.nodes
    places = nodes.geometry.to_numpy()[match(minutes.index, nodes["zone_id"])]
    low, high = np.percentile(minutes, [5, 95])
    step = style.round_down(max((high - low) / 3, 0.1))
    limits = tuple(round(step * (max(round((low + high) / 2 / step - 1.5), 1) + n), 6) for n in range(4))
    classes = style.Classes("Mean time", limits, style.SATURATION.colours, " min")
    draw_streets(frame)
    radius = float(np.clip(130 / np.sqrt(len(places)), 2, 9)) * frame.zoom
    points = frame.to_points(shapely.get_coordinates(places))
    draw_dots(frame, points, radius, classes.colour(minutes))
    frame.key(class_legend(classes))
    frame.taken.extend(shapely.buffer(shapely.points(points[:200]), radius, quad_segs=4))
    label_streets(frame)
    return frame.ax
