"""The charts of a study: an appraisal's range, a batch's scenarios, and the search among equilibria."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from combsig.maps import style
from combsig.maps.frame import ROW_HEIGHT, Canvas, LegendRow, dot_symbol, line_symbol
from combsig.maps.lettering import fitted, text_width, write
from combsig.maps.style import signed
from combsig.results.findings import Appraisal, hour_decimals
from combsig.results.result import Result
from combsig.results.run_notes import own_plan_name

_MAX_BARS = 40
_BAR, _RANGE = 22.0, 52.0  # points for each scenario, and for each range of an appraisal
_VERDICT_COLOURS = {"saves": style.LESS, "costs": style.MORE, "unclear": style.FAINT}
_HOURS = "Vehicle hours an hour"


def range_chart(appraisal: Appraisal, ax: Axes | None = None) -> Axes:
    """Draw the range of the change with signals retimed and held, its mean, and a dot for each pair of equilibria."""
    summary, results = appraisal.summary, [appraisal.base, appraisal.other]
    rows = {"retimed": ("", "Signals retimed")} if summary["retimed"] else {}
    rows["held"] = ("held_", f"{own_plan_name(appraisal.base).capitalize()}, held")
    ranges = pd.DataFrame([{key: summary[prefix + key] for key in _RANGE_KEYS} for prefix, _ in rows.values()])
    canvas = Canvas(ax)
    bases = " and ".join(f"{summary[prefix + 'base_time_h']:,.0f} {signals}" for signals, (prefix, _) in rows.items())
    canvas.heading("Change in travel time", f"Vehicle hours an hour without the scheme: {bases}.", results)
    canvas.credits(results)
    symbols = [line_symbol(style.FAINT, 9), dot_symbol(style.INK, 11, marker="|"), dot_symbol(style.PAPER, 4.5)]
    _legend(canvas, LegendRow("", list(zip(symbols, ["range", "mean", "one pair of equilibria"], strict=True))))
    plot = _rows_chart(canvas, [name for _, name in rows.values()], _RANGE, ranges["low_h"], ranges["high_h"])
    _draw_ranges(plot, ranges, 0.26)
    for row, (signals, (_, change, low, high)) in enumerate(zip(rows, ranges.to_numpy(), strict=True)):
        dots = appraisal.pairs["change_h"][appraisal.pairs["signals"] == signals]
        plot.plot(dots, np.full(len(dots), row), "o", markersize=4.5, mfc=style.PAPER, mec=style.INK, mew=0.6)
        places = hour_decimals(low, high)
        text = f"{signed(change, places)}  ({signed(low, places)} to {signed(high, places)})"
        write(plot, (low + high) / 2, row - 0.33, text, 9 * canvas.zoom, ha="center")
    measure = _HOURS if summary["measure"] == "total time" else "Hours an hour, by the rule of a half"
    plot.set_xlabel(f"{measure}: below 0 saves time, and above 0 costs it")
    return canvas.ax


_RANGE_KEYS = ["verdict", "change_h", "low_h", "high_h"]


def batch_chart(table: pd.DataFrame, base: Result, ax: Axes | None = None) -> Axes:
    """Draw a bar for each scenario that ran, or its range if it was appraised: the best first.

    Of very many, only the best and the worst are shown.
    """
    appraised = "verdict" in table
    change = "change_h" if appraised else "total_time_h_change"
    ran = table[1:].dropna(subset=change)
    ran = ran if appraised else ran.sort_values(change, kind="stable")  # an appraised table is already ranked
    about = f"Against the base's {base.summary['total_time_h']:,.1f} vehicle hours an hour."
    about = "Each scenario's mean and range over paired equilibria. Grey is unclear." if appraised else about
    if len(ran) > _MAX_BARS:
        about += f" The best and worst {_MAX_BARS // 2} of {len(ran):,} scenarios."
        ran = pd.concat([ran[: _MAX_BARS // 2], ran[-_MAX_BARS // 2 :]])
    canvas = Canvas(ax)
    canvas.heading("Change in travel time", about, [base])
    canvas.credits([base])
    names = [name + " (not converged)" * (status != "done") for name, status in ran[["name", "status"]].to_numpy()]
    low, high = (ran["low_h"], ran["high_h"]) if appraised else (ran[change], ran[change])
    plot = _rows_chart(canvas, names, _BAR, low, high)
    if appraised:
        _draw_ranges(plot, ran, 0.5)
    else:
        plot.barh(range(len(ran)), ran[change], 0.62, color=np.where(ran[change] > 0, style.MORE, style.LESS))
    space = float(np.ptp(plot.get_xlim())) / 115
    for row, (value, left, right) in enumerate(zip(ran[change], low, high, strict=True)):
        x, side = (left - space, "right") if value < 0 else (right + space, "left")
        write(plot, x, row, signed(value, 1), 8.5 * canvas.zoom, ha=side)
    return canvas.ax


def _rows_chart(canvas: Canvas, names: Sequence[str], height: float, low: pd.Series, high: pd.Series) -> Axes:
    """A chart with a named row for each change, and room for a figure beside it."""
    canvas.ask_for_height(max(height * len(names), 2 * _BAR) + 44)
    size = 9 * canvas.zoom
    names = [fitted(name, size, canvas.room / 2.6) for name in names]
    left = canvas.margin + max((text_width(name, size) for name in names), default=0) + 10
    plot = canvas.chart(left, canvas.bottom + 40 * canvas.zoom)
    plot.axvline(0, color=style.MUTED, linewidth=0.7)
    least, most = min([0.0, *low]), max([0.0, *high])
    pad = 0.13 * (most - least) or 1.0
    plot.set(xlim=(least - pad * (1 if least < 0 or most == 0 else 0.2), most + pad), yticks=[])
    plot.set_ylim(max(len(names), 1) - 0.5, -0.5)
    for row, name in enumerate(names):
        write(plot, -0.015, row, name, size, ha="right", transform=plot.get_yaxis_transform())
    canvas.style_chart(plot, _HOURS)
    plot.spines["left"].set_visible(False)
    return plot


def _draw_ranges(plot: Axes, ranges: pd.DataFrame, height: float) -> None:
    rows, colours = np.arange(len(ranges)), ranges["verdict"].map(_VERDICT_COLOURS).tolist()
    plot.barh(rows, ranges["high_h"] - ranges["low_h"], height, left=ranges["low_h"], color=colours, alpha=0.75)
    plot.vlines(ranges["change_h"], rows - 0.7 * height, rows + 0.7 * height, style.INK, linewidth=1.6, zorder=3)


def _legend(canvas: Canvas, row: LegendRow) -> None:
    canvas.draw_legend(row, canvas.bottom + ROW_HEIGHT * canvas.zoom / 2)
    canvas.bottom += ROW_HEIGHT * canvas.zoom


def search_chart(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the total time of each equilibrium that a search reached, move by move, and the best so far."""
    moves = result.extras["search"]
    first, best = moves["best_time_h"].iloc[[0, -1]]
    canvas = Canvas(ax)
    about = f"Total time went from {first:,.1f} to {best:,.1f} vehicle hours an hour. Each dot is a true equilibrium."
    canvas.heading("The search among equilibria", about, [result])
    canvas.credits([result])
    district, taken = moves["kind"] == "district", moves["accepted"] == 1
    dots = {
        "a start": (~district, style.AMBER, 6.0),
        "a district's move, accepted": (district & taken, style.STAGES[0], 4.5),
        "refused": (district & ~taken, style.PAPER, 4.0),
    }
    entries = [(dot_symbol(colour, size), name) for name, (_, colour, size) in dots.items()]
    _legend(canvas, LegendRow("", [*entries, (line_symbol(style.INK, 1.4), "the best so far")]))
    canvas.ask_for_height(270)
    plot = canvas.chart(canvas.margin + 52 * canvas.zoom, canvas.bottom + 40 * canvas.zoom)
    plot.step(moves["move"], moves["best_time_h"], where="post", color=style.INK, linewidth=1.4)
    for rows, colour, size in dots.values():
        points = moves[rows]
        plot.plot(points["move"], points["total_time_h"], "o", markersize=size, mfc=colour, mec=style.INK, mew=0.6)
    # Differences that only the gap explains should look like none.
    least_span = 20 * max(result.summary["options"]["gap"], 1e-4) * best
    plot.update_datalim([(0, best - least_span / 8), (1, best + least_span)])
    plot.autoscale_view()
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.style_chart(plot, "Move", _HOURS)
    return canvas.ax
