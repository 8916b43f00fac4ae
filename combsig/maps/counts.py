"""The map and the chart of a fit to counts, and the map of what estimation did to the zones."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter
from numpy.typing import NDArray

from combsig.keywords import public
from combsig.maps import style
from combsig.maps.frame import ROW_HEIGHT, Canvas, Frame, LegendRow, colour_legend, dot_symbol, line_symbol
from combsig.maps.labels import captions, label_streets
from combsig.maps.options import MapOptions
from combsig.maps.style import signed
from combsig.maps.symbols import draw_bands, draw_circles, draw_streets
from combsig.results.findings import GOOD_GEH, Estimate, Validation

_COLOURS = ("#1c4f7c", style.LESS, "#9bb096", "#e08a3c", "#8f2410")
_LABELS = ("over 10, too low", "5–10, too low", "under 5", "5–10, too high", "over 10, too high")


@public
def counts_map(validation: Validation, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Colour each counted link by its GEH, and each counted junction by that of its worst turn.

    Parameters
    ----------
    validation : Validation
        What `validate` gave.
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
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"link_id": [1], "count": [900]})
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.counts_map(combsig.validate(result, counts))
    >>> plt.close()
    """
    counts = validation.counts.sort_values("geh", kind="stable")
    turns = counts[counts["node_id"].notna()].drop_duplicates("node_id", keep="last")
    links = counts[counts["node_id"].isna()]
    frame = Frame(validation.result, "Fit to counts", validation.describe(), ax, options)
    draw_streets(frame)
    both_ways = links[links["from_node"].isna()]
    lines = np.r_[links.geometry.to_numpy(), shapely.reverse(both_ways.geometry.to_numpy())]
    links = pd.concat([links, both_ways])
    # The poorer fits are wider, which also puts them on top.
    widths = min(frame.widest, 7) * np.where(links["geh"] < GOOD_GEH, 0.5, 0.8) + 1e-4 * np.minimum(links["geh"], 99)
    draw_bands(frame, widths, _fit_colours(links), lines=lines)
    radius = float(np.clip(65 / np.sqrt(max(len(turns), 1)), 2, 7)) * frame.zoom
    frame.dots(frame.points_of(turns.geometry), radius, _fit_colours(turns))
    frame.legend(colour_legend("GEH of the model", _COLOURS, _LABELS))
    kinds = [(line_symbol(style.MUTED, 3), "a link")] * bool(len(links))
    kinds += [(dot_symbol(style.MUTED, 7, edge=style.MUTED), "a junction's worst turn")] * bool(len(turns))
    frame.legend(LegendRow("Counted", kinds))
    label_streets(frame, 3.0)
    return frame.ax


@public
def counts_chart(
    validation: Validation, ax: Axes | None = None, *, title: str = "Modelled flows against counts"
) -> Axes:
    """Plot each count against its modelled flow, with the band in which GEH is under 5.

    GEH = sqrt(2 (M - K)^2 / (M + K)), for a modelled flow M and a count K in veh/h (UK TAG unit M3.1).

    Parameters
    ----------
    validation : Validation
        What `validate` gave.
    ax : Axes, optional
        Where to draw. By default, on a new pyplot figure.
    title : str, default "Modelled flows against counts"
        The chart's heading.

    Returns
    -------
    Axes
        The one that was drawn on.

    Examples
    --------
    >>> import combsig
    >>> import matplotlib.pyplot as plt
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"link_id": [1], "count": [900]})
    >>> result = combsig.solve(combsig.read_example("paper"))
    >>> ax = combsig.maps.counts_chart(combsig.validate(result, counts))
    >>> ax.get_title()
    'Modelled flows against counts'
    >>> plt.close()
    """
    canvas, counts = Canvas(ax), validation.counts.sort_values("geh", kind="stable")
    canvas.heading(title, validation.describe(), [validation.result])
    canvas.credits([validation.result])
    band = Patch(facecolor=style.TARMAC, edgecolor=style.ROAD, linewidth=0.6)
    guides = [(line_symbol(style.MUTED, 0.7), "model equals count"), (band, "GEH under 5")]
    rows = [colour_legend("GEH of the model", _COLOURS, _LABELS), LegendRow("Guides", guides)]
    if counts["held_out"].any():
        marks = [(dot_symbol(style.PAPER, 6), "fitted"), (dot_symbol(style.PAPER, 6, marker="^"), "held out")]
        rows.append(LegendRow("Counts", marks))
    for row in reversed(rows):
        canvas.draw_legend(row, canvas.bottom + ROW_HEIGHT / 2)
        canvas.bottom += ROW_HEIGHT * canvas.zoom
    canvas.ask_for_height(470)
    plot = canvas.chart(canvas.margin + 48 * canvas.zoom, canvas.bottom + 44 * canvas.zoom)
    top = 1.04 * max(counts["count"].max(), counts["modelled"].max(), 10)
    count = np.linspace(0, np.sqrt(top), 200) ** 2
    # The two roots of 2 (M - K)^2 = G^2 (M + K).
    middle, half = count + GOOD_GEH**2 / 4, GOOD_GEH / 4 * np.sqrt(GOOD_GEH**2 + 16 * count)
    plot.fill_between(count, middle - half, middle + half, color=style.TARMAC, edgecolor=style.ROAD, linewidth=0.6)
    plot.plot([0, top], [0, top], color=style.MUTED, linewidth=0.7)
    size = float(np.clip(400 / np.sqrt(len(counts)), 14, 40)) * canvas.zoom
    for held_out, part in counts.groupby("held_out"):
        look: dict[str, Any] = {"marker": "^" if held_out else "o", "edgecolors": style.PAPER}
        plot.scatter(
            part["count"], part["modelled"], size, _fit_colours(part), linewidths=0.3, zorder=3, clip_on=False, **look
        )
    plot.set(xlim=(0, top), ylim=(0, top))
    canvas.style_chart(plot, "Count, veh/h", "Modelled flow, veh/h")
    plot.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    return canvas.ax


@public
def demand_change_map(estimate: Estimate, ax: Axes | None = None, **options: Unpack[MapOptions]) -> Axes:
    """Draw a circle at each zone, as large as the change that estimation made to the trips that start or end there.

    Parameters
    ----------
    estimate : Estimate
        What `estimate` gave.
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
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"link_id": [1], "count": [900]})
    >>> fitted = combsig.estimate(combsig.read_example("paper"), counts, rounds=1)
    >>> ax = combsig.maps.demand_change_map(fitted)
    >>> plt.close()
    """
    zones = estimate.zones
    before = zones["prior_trips_from"] + zones["prior_trips_to"]
    change = zones["trips_from"] + zones["trips_to"] - before
    about = "How fitting to the counts changed the trips that start or end in each zone."
    frame = Frame(estimate.after.result, "Change in demand", about, ax, options, zones=True)
    draw_streets(frame)
    texts = captions(zones, "zone_id", "Zone", [f"{signed(p)}%" for p in 100 * change / before])
    colours = np.where(change > 0, style.MORE, style.LESS)
    draw_circles(frame, zones.geometry, change, colours, "Change, veh/h", texts)
    frame.legend(colour_legend("Trips", [style.MORE, style.LESS], ["more", "fewer"]))
    label_streets(frame)
    return frame.ax


def _fit_colours(counts: pd.DataFrame) -> NDArray[np.str_]:
    """Blue where the model is too low, red where it is too high."""
    grade = np.digitize(counts["geh"], [GOOD_GEH, 2 * GOOD_GEH]) * np.sign(counts["difference"]).astype(int)
    return np.array(_COLOURS)[2 + np.asarray(grade, dtype=np.intp)]
