"""Maps of where trips go: those that use a link, one cheapest route, and the zones' journey times."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import Frame, class_legend, colour_legend, dot_symbol
from combsig.maps.labels import label_bands, label_point, label_streets, number_nodes
from combsig.maps.options import MapOptions, ViewOptions
from combsig.maps.style import number
from combsig.maps.symbols import draw_scaled_bands, draw_streets
from combsig.model.labels import match
from combsig.results.findings import Route, Selection
from combsig.results.result import Result

_TRIPS = style.SATURATION.colours[1]
_EASILY_MISSED = 25.0  # points: a shorter link is ringed


@public
def select_link_map(selection: Selection, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw the routes of the trips that use a link, as bands as wide as their flow.

    Parameters
    ----------
    selection : Selection
        What `select_link` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    **options
        What to show, such as `extent` and `title`.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.select_link_map(combsig.select_link(result, 1))
    >>> plt.close()
    """
    links = selection.links
    about = f"{selection.describe()} Route flows are not unique, so trust only the broad pattern."
    if (links["kind"][links["selected"]] == "connector").any():
        options["connectors"] = True
    frame = Frame(selection.result, "Who uses the link", about, ax, options)
    draw_streets(frame)
    # The link itself is given a hair more, so that it is drawn on top.
    flow = links["flow"].where(links["flow"] > 0.002 * links["flow"].max(), 0) * np.where(links["selected"], 1.001, 1)
    widths = draw_scaled_bands(frame, flow, np.where(links["selected"], style.MORE, _TRIPS), "Flow, veh/h")
    frame.legend(colour_legend("Its trips", [style.MORE, _TRIPS], ["on the link itself", "before and after it"]))
    line = frame.on_page(links.geometry[links["selected"]])[0]
    if line.length < _EASILY_MISSED or not selection.summary["trips"]:
        ring = shapely.get_coordinates(line.interpolate(0.5, normalized=True))
        frame.dots(ring, frame.widest + 8, "none", edgecolors=style.INK, linewidths=1.0)
    number_nodes(frame, radius=max(8 * frame.zoom, frame.widest * 1.05))
    if frame.shows_values:
        label_bands(frame, [number(value) for value in links["flow"]], widths)
    label_streets(frame, widths)
    return frame.ax


@public
def route_map(route: Route, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a route, each link in the colour of the delay at its end.

    Parameters
    ----------
    route : Route
        What `route` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    **options
        What to show, such as `extent` and `title`.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.route_map(combsig.route(result, 1, 5))
    >>> plt.close()
    """
    ends, nodes = [route.summary["from_node"], route.summary["to_node"]], route.result.model.nodes
    nodes = nodes.iloc[match(ends, nodes["node_id"])]
    start, end = (name or f"node {node}" for name, node in zip(nodes["name"], ends, strict=True))
    frame = Frame(route.result, "Cheapest route", route.describe(), ax, options, legend_rows=1, zones=True)
    draw_streets(frame)
    paths = [shapely.get_coordinates(line) for line in route.links.geometry]
    for width, colours in ((6.5, style.INK), (4.7, style.DELAY.colour(route.links["delay_s"]))):
        look: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 2, "gid": "route"}
        frame.add(LineCollection(paths, colors=colours, linewidths=width * frame.zoom, **look))
    frame.legend(class_legend(style.DELAY)._replace(title="Delay at its end"))
    points = frame.points_of(nodes.geometry)
    frame.dots(points, 5 * frame.zoom, [style.PAPER, style.INK], edgecolors=style.INK, linewidths=1.4)
    for colour, label in ((style.PAPER, "start"), (style.INK, "end")):
        frame.name_symbol(dot_symbol(colour, 9 * frame.zoom), label)
    frame.crowded.extend(shapely.buffer(frame.on_page(route.links.geometry), 3))
    if frame.shows_names:
        for point, text in zip(points, (f"From {start}", f"To {end}"), strict=True):
            label_point(frame, point, 7, text, 9, bold=True)
    label_streets(frame, 3.0)
    return frame.ax


@public
def skim_map(result: Result, skim: pd.DataFrame, ax: Axes | None = None, **options: Unpack[ViewOptions]) -> Axes:
    """Colour each zone by the mean of its skimmed journey times to the other zones that it can reach.

    Parameters
    ----------
    result : Result
        What `solve` or `read_results` gave.
    skim : DataFrame
        What `skim` gave for that result.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    **options
        What to show, such as `extent` and `title`.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.skim_map(result, combsig.skim(result))
    >>> plt.close()
    """
    minutes = skim[skim["origin"] != skim["destination"]].groupby("origin")["total_time_s"].mean().dropna() / 60
    about = "The mean time from each zone to all the others, by the cheapest routes."
    frame = Frame(result, "Journey times", about, ax, options, legend_rows=1, zones=True)
    nodes = result.model.nodes
    places = nodes.geometry.to_numpy()[match(minutes.index, nodes["zone_id"])]
    # Four round limits, evenly spaced about the middle of the times.
    low, high = np.percentile(minutes, [5, 95])
    step = style.round_down(max((high - low) / 3, 0.1))
    limits = tuple(round(step * (max(round((low + high) / 2 / step - 1.5), 1) + n), 6) for n in range(4))
    classes = style.Classes("Mean time", limits, style.SATURATION.colours, " min")
    draw_streets(frame)
    radius = float(np.clip(130 / np.sqrt(len(places)), 2, 9)) * frame.zoom
    points = frame.points_of(places)
    frame.dots(points, radius, classes.colour(minutes))
    frame.legend(class_legend(classes))
    frame.keep_clear(points[:200], radius)
    label_streets(frame)
    return frame.ax
