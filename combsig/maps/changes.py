"""The maps of a comparison's flows, delays, greens and zones. Of an appraisal, only what is clear."""

from typing import Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from combsig.arrays import Floats
from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import Frame, colour_legend
from combsig.maps.geography import at_junctions
from combsig.maps.labels import captions, label_bands, label_streets, number_nodes
from combsig.maps.options import MapOptions
from combsig.maps.scheme import mark_scheme
from combsig.maps.style import signed
from combsig.maps.symbols import draw_circles, draw_scaled_bands, draw_streets
from combsig.results.findings import Appraisal, Comparison, delay_hours_change

SMALLEST_FLOW = 0.5  # veh/h: changes that round to nothing are not drawn
SMALLEST_SECONDS = 0.05
SMALLEST_HOURS = 0.005
# The least that a scale reaches, so that a trifling change is not drawn as a flood.
LEAST_TOP = {"flow": 20.0, "hours": 0.5, "green_s": 5.0}
_MAX_VALUES = 14


@public
def flow_change_map(
    comparison: Comparison, ax: Axes | None = None, *, max_change: float | None = None, **options: Unpack[MapOptions]
) -> Axes:
    """Draw a band for each direction whose flow differs: its width is the change, and its colour the sign.

    Parameters
    ----------
    comparison : Comparison
        What `compare` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    max_change : float, optional
        The change of the widest band, in veh/h, so that scenarios compare.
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
    >>> paper = combsig.read_example("paper")
    >>> busier = combsig.solve(paper, scenario={"scale_demand": {"factor": 1.1}})
    >>> ax = combsig.maps.flow_change_map(combsig.compare(combsig.solve(paper), busier))
    >>> plt.close()
    """
    frame = Frame(comparison.other, "Change in flow", "", ax, options, also=[comparison.base])
    links = comparison.links
    shown = (links["kind"] != "connector") | frame.connectors | bool((links["kind"] == "connector").all())
    change = links["flow_change"].where(shown & is_shown(links, links["flow_change"], SMALLEST_FLOW), 0.0).to_numpy()
    draw_streets(frame)
    about = "One band for each direction, as wide as its change from the base."
    _explain(frame, comparison, about, change.any(), "No flow differs from the base's.")
    top = max_change or max(np.abs(change[frame.in_view(links.geometry)]).max(initial=0), LEAST_TOP["flow"])
    colours = np.where(change > 0, style.MORE, style.LESS)
    widths = draw_scaled_bands(frame, change, colours, "Change, veh/h", top=top, lines=links.geometry)
    frame.legend(colour_legend("Traffic", [style.MORE, style.LESS], ["more", "less"]))
    mark_scheme(frame, comparison)
    number_nodes(frame, radius=max(8 * frame.zoom, frame.widest * 1.05))
    if frame.shows_names or frame.shows_values:
        labelled = widths if frame.shows_values else _widest_of_each_street(frame, links, widths)
        label_bands(frame, [signed(value) for value in change], labelled, lines=links.geometry)
    label_streets(frame, widths[: len(comparison.other.links)])
    return frame.ax


def _widest_of_each_street(frame: Frame, links: pd.DataFrame, widths: Floats) -> Floats:
    """The widths of the few bands that get a figure, and 0 for the rest."""
    long = shapely.length(frame.on_page(links.geometry)) > 26 * frame.zoom
    bands = links[["name", "flow_change"]].assign(width=widths)[long & (widths > 0.15 * widths.max())]
    bands = bands.sort_values("width", ascending=False, kind="stable")
    repeated = bands.assign(sign=bands["flow_change"] > 0).duplicated(["name", "sign"]) & (bands["name"] != "")
    return np.where(links.index.isin(bands.index[~repeated][:_MAX_VALUES]), widths, 0.0)


@public
def delay_change_map(comparison: Comparison, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a circle at each junction, as large as the change in the time that all drivers lose there.

    Parameters
    ----------
    comparison : Comparison
        What `compare` gave.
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
    >>> paper = combsig.read_example("paper")
    >>> busier = combsig.solve(paper, scenario={"scale_demand": {"factor": 1.1}})
    >>> ax = combsig.maps.delay_change_map(combsig.compare(combsig.solve(paper), busier))
    >>> plt.close()
    """
    frame = Frame(comparison.other, "Change in junction delay", "", ax, options, also=[comparison.base])
    junctions = comparison.junctions
    hours = delay_hours_change(junctions)
    seconds = junctions["delay_s"].fillna(0) - junctions["base_delay_s"].fillna(0)
    texts = captions(junctions, "node_id", "Junction", [f"{signed(s, int(abs(s) < 10))} s" for s in seconds])
    about = "A circle's area is the change in the time that all drivers lose. Figures are for each vehicle."
    hours = hours.where(is_shown(junctions, hours, SMALLEST_HOURS), 0.0)
    _explain(frame, comparison, about, hours.any(), "No junction's delay differs from the base's.")
    colours = np.where(hours > 0, style.MORE, style.LESS)
    _draw_points(frame, comparison, junctions, hours, colours, "Change, veh·h/h", texts, LEAST_TOP["hours"])
    frame.legend(colour_legend("Time lost", [style.MORE, style.LESS], ["more", "less"]))
    return frame.ax


@public
def green_change_map(comparison: Comparison, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a circle at each signal, as large as the largest change in any of its stages' greens.

    Parameters
    ----------
    comparison : Comparison
        What `compare` gave.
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
    >>> paper = combsig.read_example("paper")
    >>> busier = combsig.solve(paper, scenario={"scale_demand": {"factor": 1.1}})
    >>> ax = combsig.maps.green_change_map(combsig.compare(combsig.solve(paper), busier))
    >>> plt.close()
    """
    frame = Frame(comparison.other, "Change in green time", "", ax, options, also=[comparison.base], legend_rows=1)
    stages = largest_green_changes(comparison)
    figures = [
        f"stage {stage}: {signed(s, 1)} s" for stage, s in zip(stages["stage"], stages["green_change_s"], strict=True)
    ]
    texts = captions(stages, "node_id", "Signal", figures)
    about = "A circle's area is the largest change in the green of any of the signal's stages."
    _explain(frame, comparison, about, len(stages), "No stage's green differs from the base's.")
    _draw_points(
        frame, comparison, stages, stages["green_change_s"], style.STAGES[0], "Change, s", texts, LEAST_TOP["green_s"]
    )
    return frame.ax


@public
def benefit_map(comparison: Comparison, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a circle at each zone, as large as what the trips that start or end there gain or lose.

    Parameters
    ----------
    comparison : Comparison
        What `compare` gave.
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
    >>> paper = combsig.read_example("paper")
    >>> busier = combsig.solve(paper, scenario={"scale_demand": {"factor": 1.1}})
    >>> ax = combsig.maps.benefit_map(combsig.compare(combsig.solve(paper), busier))
    >>> plt.close()
    """
    frame = Frame(comparison.other, "Who gains and who loses", "", ax, options, also=[comparison.base], zones=True)
    zones = comparison.zones
    hours = zones["benefit_h"].where(is_shown(zones, zones["saving_s"], SMALLEST_SECONDS), 0.0)
    texts = captions(zones, "zone_id", "Zone", [f"{signed(-s, int(abs(s) < 10))} s" for s in zones["saving_s"]])
    about = "Trips that start or end in each zone. Figures are the change in the cost of a trip."
    _explain(frame, comparison, about, hours.any(), "No zone's trips cost more or less than in the base.")
    colours = np.where(hours < 0, style.MORE, style.LESS)
    _draw_points(frame, comparison, zones, hours, colours, "Change, veh·h/h", texts, LEAST_TOP["hours"])
    frame.legend(colour_legend("Zones that", [style.LESS, style.MORE], ["gain", "lose"]))
    return frame.ax


def is_shown(table: pd.DataFrame, change: pd.Series, smallest: float) -> "pd.Series[bool]":
    """Which rows' changes are large enough to show and, in an appraisal, stand clear of the noise."""
    return (change.abs() >= smallest) & table.get("clear", True)


def _explain(frame: Frame, comparison: Comparison, about: str, any_shown: object, nothing: str) -> None:
    if isinstance(comparison, Appraisal):
        about, nothing = f"{about} Only what stands clear of the noise.", "No change stands clear of the noise."
    frame.explain(about if any_shown else nothing)


def largest_green_changes(comparison: Comparison) -> pd.DataFrame:
    """The stage that changes most at each signal, with the signal's name and place; the largest first."""
    stages = comparison.stages[is_shown(comparison.stages, comparison.stages["green_change_s"], SMALLEST_SECONDS)]
    stages = stages.sort_values("green_change_s", key=abs, ascending=False, kind="stable").drop_duplicates("node_id")
    return at_junctions(stages, comparison.junctions)


def _draw_points(
    frame: Frame,
    comparison: Comparison,
    table: pd.DataFrame,
    values: pd.Series,
    colours: ArrayLike,
    title: str,
    texts: list[str],
    least_top: float,
) -> None:
    """Circles over the streets. The scale reaches at least `least_top`, so that a trifling change looks trifling."""
    draw_streets(frame)
    mark_scheme(frame, comparison)
    top = max(style.scale_top(values) if values.any() else 0, least_top)
    draw_circles(frame, table["geometry"], values, colours, title, texts, top=top)
    label_streets(frame)
