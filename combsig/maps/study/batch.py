"""The chart of a batch: each scenario's change in travel time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.canvas import Canvas
from combsig.maps.study.circles import signed
from combsig.maps.study.counts import style_plot
from combsig.maps.text import fitted, text_width, write
from combsig.model.results import Solution

_MOST_BARS = 40
_BAR = 22.0


def batch_chart(table: pd.DataFrame, base: Solution, ax: Axes | None = None) -> Axes:
    """Draw a bar for each scenario that ran, the best first. Of very many, only the best and the worst are shown."""
    ran = table[1:].dropna(subset="total_time_h_change").sort_values("total_time_h_change", kind="stable")
    about = f"Against the base's {base.summary['total_time_h']:,.1f} vehicle hours an hour."
    if len(ran) > _MOST_BARS:
        about += f" The best and worst {_MOST_BARS // 2} of {len(ran):,} scenarios."
        ran = pd.concat([ran[: _MOST_BARS // 2], ran[-_MOST_BARS // 2 :]])
    canvas = Canvas(ax)
    canvas.heading("Change in travel time", about, [base])
    canvas.credits([base])
    canvas.ask_for_height(_BAR * max(len(ran), 2) + 44)
    size, low = 9 * canvas.zoom, canvas.bottom + 40 * canvas.zoom
    names = [
        fitted(name + " (not converged)" * (status != "done"), size, canvas.room / 2.6)
        for name, status in ran[["name", "status"]].to_numpy()
    ]
    left = canvas.margin + max((text_width(name, size) for name in names), default=0) + 10
    box = np.array([left, low, canvas.width - canvas.margin - left, canvas.top - low]) / (
        [canvas.width, canvas.height] * 2
    )
    plot, change = canvas.ax.inset_axes(tuple(box)), ran["total_time_h_change"].to_numpy(float)
    plot.barh(range(len(ran)), change, 0.62, color=np.where(change > 0, style.MORE, style.LESS))
    plot.axvline(0, color=style.MUTED, linewidth=0.7)
    least, most = change.min(initial=0), change.max(initial=0)
    pad = 0.13 * (most - least) or 1.0
    plot.set(xlim=(least - pad * (least < 0 or most == 0), most + pad), ylim=(max(len(ran), 1) - 0.5, -0.5), yticks=[])
    for row, (name, value) in enumerate(zip(names, change, strict=True)):
        write(plot, -0.015, row, name, size, ha="right", transform=plot.get_yaxis_transform())
        side = -1 if value < 0 else 1
        write(plot, value + side * pad / 12, row, signed(value, 1), size - 0.5, ha="left" if side > 0 else "right")
    style_plot(plot, canvas.zoom, "Vehicle hours an hour")
    plot.spines["left"].set_visible(False)
    return canvas.ax
