"""Circles at points, whose areas show a quantity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from combsig.maps import style
from combsig.maps.frame import Frame, has_shape, shown_links
from combsig.maps.labels import draw_dots, label_point
from combsig.maps.legend import LegendRow, dot_symbol
from combsig.maps.lettering import can_draw
from combsig.maps.wording import round_number, shortened
from combsig.results.result import Result

_KEY_RADIUS = 9.0  # the most that a row of the legend has room for
_MAX_LABELS = 8


def zone_frame(result: Result, subject: str, subtitle: str, *, connectors: bool, **options: Any) -> Frame:
    """A frame with room for the zones, which lie at the ends of the connectors. Those are still drawn only if asked."""
    frame = Frame(result, subject, subtitle, connectors=True, **options)
    frame.shown = shown_links(result, connectors=connectors)
    return frame


def draw_circles(
    frame: Frame,
    places: Any,
    values: ArrayLike,
    colours: ArrayLike,
    key_title: str,
    *,
    texts: Sequence[str] = (),
    top: float | None = None,
) -> None:
    """Draw a circle as large as the size of each value, with its row of the legend. The largest get their `texts`."""
    places, sizes = np.asarray(places), np.abs(np.nan_to_num(np.asarray(values, dtype=float)))
    seen = has_shape(places) & frame.in_view(places)
    rows = np.flatnonzero(seen & (sizes > 0))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    top = style.scale_top(sizes[rows], top)
    room_each = frame.room * (frame.top - frame.bottom) / max(seen.sum(), 1)
    largest = float(np.clip(0.14 * np.sqrt(room_each) + 3, 5, 15)) * frame.zoom
    radii = np.maximum(largest * np.sqrt(sizes[rows] / top), 0.8)
    points = frame.to_points(shapely.get_coordinates(places[rows]))
    paints = np.broadcast_to(colours, places.shape)[rows]
    draw_dots(frame, points, radii, paints, linewidths=np.minimum(radii / 5, 0.7), gid="circles")
    shown = style.legend_values(top * min(1, (_KEY_RADIUS * frame.zoom / largest) ** 2), 3)
    symbols = [(dot_symbol(style.PAPER, 2 * largest * (value / top) ** 0.5), round_number(value)) for value in shown]
    frame.key(LegendRow(key_title, symbols))
    frame.taken.extend(shapely.buffer(shapely.points(points[:60]), radii[:60], quad_segs=4))
    named = rows[sizes[rows] >= 0.1 * sizes[rows].max(initial=0)][:_MAX_LABELS] if len(texts) else ()
    for row, point, radius in zip(named, points, radii, strict=False):
        label_point(frame, point, radius, texts[row])


def captions(names: Sequence[str], ids: Sequence[object], noun: str, figures: Sequence[str]) -> list[str]:
    """`Market Cross, +12 s`, or `Zone 7, +12 s` for a place without a name that can be drawn."""
    return [
        f"{shortened(name, 34) if name and can_draw(name) else f'{noun} {shortened(str(label), 20)}'}, {figure}"
        for name, label, figure in zip(names, ids, figures, strict=True)
    ]


def signed(value: float, decimals: int = 0) -> str:
    """A change, with its sign; a dash where there is none."""
    if np.isnan(value):
        return "–"
    return f"{value:+,.{decimals}f}".replace("-", "−") if round(value, decimals) else f"{0:.{decimals}f}"
