"""The map and the chart of a fit to counts, and the map of what estimation did to the zones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from combsig.maps import style
from combsig.maps.bands import draw_bands, draw_streets
from combsig.maps.canvas import Canvas
from combsig.maps.circles import captions, draw_circles, signed, zone_frame
from combsig.maps.frame import Frame
from combsig.maps.labels import Labels, draw_dots, label_streets, wanted_labels
from combsig.maps.legend import ROW_HEIGHT, LegendRow, colour_legend, dot_symbol, draw_legend, line_symbol
from combsig.results.findings import GOOD_GEH, Estimate, Validation

_COLOURS = ("#1c4f7c", style.LESS, "#9bb096", "#e08a3c", "#8f2410")
_LABELS = ("over 10, too low", "5–10, too low", "under 5", "5–10, too high", "over 10, too high")


def fit_colours(counts: pd.DataFrame) -> Any:
    """Blue where the model is too low, red where it is too high."""
    grade = np.digitize(counts["geh"], [GOOD_GEH, 2 * GOOD_GEH]) * np.sign(counts["difference"]).astype(int)
    return np.array(_COLOURS)[2 + grade]


def counts_map(
    validation: Validation,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Colour each counted link by its GEH, and each counted junction by that of its worst turn.

    The options are those of `flow_map`.
    """
    counts = validation.counts.sort_values("geh", kind="stable")
    turns = counts[counts["node_id"].notna()].drop_duplicates("node_id", keep="last")
    links = counts[counts["node_id"].isna()]
    frame = Frame(
        validation.result,
        "Fit to counts",
        validation.describe(),
        ax=ax,
        extent=extent,
        connectors=connectors,
        title=title,
    )
    draw_streets(frame)
    both_ways = links[links["from_node"].isna()]
    lines = np.r_[links.geometry.to_numpy(), shapely.reverse(both_ways.geometry.to_numpy())]
    links = pd.concat([links, both_ways])
    # The poorer fits are wider, which also puts them on top.
    widths = min(frame.widest, 7) * np.where(links["geh"] < GOOD_GEH, 0.5, 0.8) + 1e-4 * np.minimum(links["geh"], 99)
    draw_bands(frame, widths.to_numpy(), fit_colours(links), lines=lines)
    radius = float(np.clip(65 / np.sqrt(max(len(turns), 1)), 2, 7)) * frame.zoom
    draw_dots(frame, frame.to_points(shapely.get_coordinates(turns.geometry.to_numpy())), radius, fit_colours(turns))
    frame.key(colour_legend("GEH of the model", _COLOURS, _LABELS))
    kinds = [(line_symbol(style.MUTED, 3), "a link")] * bool(len(links))
    kinds += [(dot_symbol(style.MUTED, 7, edge=style.MUTED), "a junction's worst turn")] * bool(len(turns))
    frame.key(LegendRow("Counted", kinds))
    if wanted_labels(frame, labels)[0]:
        label_streets(frame, 3.0)
    return frame.ax


def counts_chart(
    validation: Validation, ax: Axes | None = None, *, title: str = "Modelled flows against counts"
) -> Axes:
    """Plot each count against its modelled flow, with the band in which GEH is under 5."""
    canvas, counts = Canvas(ax), validation.counts.sort_values("geh", kind="stable")
    canvas.heading(title, validation.describe(), [validation.result])
    canvas.credits([validation.result])
    band = Patch(facecolor=style.TARMAC, edgecolor=style.ROAD, linewidth=0.6)
    guides = [(line_symbol(style.MUTED, 0.7), "model equals count"), (band, "GEH under 5")]
    keys = [colour_legend("GEH of the model", _COLOURS, _LABELS), LegendRow("Guides", guides)]
    if counts["held_out"].any():
        keys.append(
            LegendRow(
                "Counts", [(dot_symbol(style.PAPER, 6, marker=m), t) for m, t in (("o", "fitted"), ("^", "held out"))]
            )
        )
    for key in reversed(keys):
        draw_legend(canvas, key, canvas.bottom + ROW_HEIGHT / 2)
        canvas.bottom += ROW_HEIGHT * canvas.zoom
    canvas.ask_for_height(470)
    left, low = canvas.margin + 48 * canvas.zoom, canvas.bottom + 44 * canvas.zoom
    box = np.array([left, low, canvas.width - canvas.margin - left, canvas.top - low]) / (
        [canvas.width, canvas.height] * 2
    )
    plot = canvas.ax.inset_axes(tuple(box))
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
            part["count"], part["modelled"], size, fit_colours(part), linewidths=0.3, zorder=3, clip_on=False, **look
        )
    plot.set(xlim=(0, top), ylim=(0, top))
    style_plot(plot, canvas.zoom, "Count, veh/h", "Modelled flow, veh/h")
    plot.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    return canvas.ax


def style_plot(plot: Axes, zoom: float, across: str, up: str = "") -> None:
    """Give a chart the maps' lettering."""
    plot.set_xlabel(across, size=9 * zoom, color=style.INK)
    plot.set_ylabel(up, size=9 * zoom, color=style.INK)
    plot.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    plot.tick_params(labelsize=8.5 * zoom, color=style.RULE, labelcolor=style.MUTED)
    plot.spines[["top", "right"]].set_visible(False)
    plot.spines[["left", "bottom"]].set_color(style.RULE)


def demand_change_map(
    estimate: Estimate,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw a circle at each zone, as large as the change that estimation made to the trips that start or end there."""
    zones = estimate.zones
    before = zones["prior_trips_from"] + zones["prior_trips_to"]
    change = zones["trips_from"] + zones["trips_to"] - before
    about = "How fitting to the counts changed the trips that start or end in each zone."
    frame = zone_frame(
        estimate.after.result, "Change in demand", about, ax=ax, extent=extent, connectors=connectors, title=title
    )
    names, values = wanted_labels(frame, labels)
    draw_streets(frame)
    texts = captions(zones["name"], zones["zone_id"], "Zone", [f"{signed(p)}%" for p in 100 * change / before])
    colours = np.where(change > 0, style.MORE, style.LESS)
    draw_circles(frame, zones.geometry, change, colours, "Change, veh/h", texts=texts if names or values else ())
    frame.key(colour_legend("Trips", [style.MORE, style.LESS], ["more", "fewer"]))
    if names:
        label_streets(frame)
    return frame.ax
