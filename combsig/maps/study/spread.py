"""The map of the signals whose greens depend on where a run starts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.bands import draw_streets
from combsig.maps.frame import Frame
from combsig.maps.keys import Key, dot_symbol
from combsig.maps.labels import Labels, draw_dots, label_streets, wanted_labels
from combsig.maps.study.circles import captions, draw_circles
from combsig.model.faults import Fault, InputError
from combsig.model.labels import match
from combsig.model.results import Solution
from combsig.model.wording import counted
from combsig.planning.findings import UNSETTLED_S


def spread_map(
    result: Solution,
    ax: Axes | None = None,
    *,
    extent: Sequence[float] | None = None,
    labels: Labels = "auto",
    connectors: bool = False,
    title: str | None = None,
) -> Axes:
    """Draw a circle at each signal whose greens differ between a run's starts, as large as the widest difference.

    The options are those of `flow_map`.
    """
    signals = widest_spreads(result)
    unsettled = signals["spread_s"] > UNSETTLED_S
    about = (
        f"Over {counted(len(result.extras['starts']), 'start')}, a green differs by more than {UNSETTLED_S:g} s "
        f"at {f'{unsettled.sum():,}' if unsettled.any() else 'none'} of the {counted(len(signals), 'signal')}."
    )
    frame = Frame(
        result, "Greens that depend on the start", about, ax=ax, extent=extent, connectors=connectors, title=title
    )
    names, values = wanted_labels(frame, labels)
    draw_streets(frame)
    settled = frame.to_points(shapely.get_coordinates(signals["geometry"][~unsettled].to_numpy()))
    radius = float(np.clip(frame.spacing / 5, 0.8, 3))
    draw_dots(frame, settled, radius, style.MUTED, linewidths=radius / 6, zorder=3)
    signals = signals[unsettled]
    ranges = [f"{low:.0f}–{high:.0f} s" for low, high in signals[["least_green_s", "most_green_s"]].to_numpy()]
    texts = captions(signals["name"], signals["node_id"], "Signal", ranges) if names or values else []
    top = max(signals["spread_s"].max() if len(signals) else 0, 4 * UNSETTLED_S)
    draw_circles(frame, signals["geometry"], signals["spread_s"], style.MORE, "Difference, s", texts=texts, top=top)
    symbols = [dot_symbol(colour, size, edge=colour) for colour, size in ((style.MORE, 9), (style.MUTED, 4))]
    frame.key(Key("Greens", list(zip(symbols, ("depend on the start", "settled"), strict=True))))
    if names:
        label_streets(frame)
    return frame.ax


def widest_spreads(result: Solution) -> pd.DataFrame:
    """The stage whose green differs most at each signal, with the signal's name and place; the widest first."""
    if "green_spread" not in result.extras:
        raise InputError(Fault("This result has only one start", "Solve with starts=5, say."))
    stages = result.extras["green_spread"].sort_values("spread_s", ascending=False, kind="stable")
    stages = stages.drop_duplicates("node_id")
    at = result.junctions.iloc[match(stages["node_id"], result.junctions["node_id"])]
    return stages.assign(name=at["name"].to_numpy(), geometry=at.geometry.to_numpy())
