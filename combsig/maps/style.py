"""The visual language that the pictures, the report and the QGIS styles share.

Each scale of classes grows steadily darker, so it can be read in grey and with any colour blindness.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from combsig.junctions.performance import SIGNAL_LOS_S, UNSIGNALLED_LOS_S

INK = "#1f2933"
MUTED = "#5b6672"
FAINT = "#8d96a0"
RULE = "#d9dde2"
ROAD = "#d3d6da"
TARMAC = "#f0f2f4"
PAPER = "#ffffff"
WARNING = "#a3271f"
CAUTION = "#7a5200"
MORE = "#b8431f"
LESS = "#4a9cc7"
LOST_TIME = "#d3d6da"


@dataclass(frozen=True)
class Classes:
    """Fixed, labelled classes of a quantity. Each limit belongs to the class below it."""

    title: str
    limits: tuple[float, ...]
    colours: tuple[str, ...]
    unit: str = ""

    @property
    def labels(self) -> list[str]:
        between = [f"{low:g}–{high:g}" for low, high in pairwise(self.limits)]
        return [f"{text}{self.unit}" for text in (f"up to {self.limits[0]:g}", *between, f"over {self.limits[-1]:g}")]

    def index(self, values: ArrayLike) -> NDArray[np.int64]:
        """The class of each value, or -1 where it is missing."""
        numbers = np.asarray(values, dtype=float)
        return np.where(np.isnan(numbers), -1, np.searchsorted(self.limits, numbers))

    def colour(self, values: ArrayLike) -> NDArray[np.str_]:
        """The colour of each value's class, or that of a plain road where it is missing."""
        return np.array([*self.colours, ROAD])[self.index(values)]


SATURATION = Classes("Flow / capacity", (0.5, 0.7, 0.85, 1), ("#a3d4d2", "#6ab4cb", "#cd7210", "#ba2239", "#46104f"))
DELAY = Classes(
    "Delay per vehicle",
    SIGNAL_LOS_S,
    ("#c9e6e0", "#97cdd6", "#62adc8", "#c5650d", "#b11f37", "#46104f"),
    " s",
)
DELAY_WITHOUT_SIGNAL = replace(DELAY, limits=UNSIGNALLED_LOS_S)
LEVELS = dict(zip("ABCDEF", DELAY.colours, strict=True))

# Neighbours in the running order differ in lightness as well as in hue.
STAGES = ("#12795a", "#e5b13a", "#3d3486", "#8fc3ea", "#a8386b", "#b9cf7c", "#63401a", "#e8a2b4")


def stage_colour(position: int) -> str:
    """The colour of a signal's first, second, ... stage, counted from 0."""
    return STAGES[position % len(STAGES)]


def ink_on(colour: str) -> str:
    """Dark or white, whichever reads better on a `#rrggbb` colour."""
    red, green, blue = bytes.fromhex(colour[1:])
    return INK if 0.299 * red + 0.587 * green + 0.114 * blue > 135 else PAPER


def round_down(value: float) -> float:
    """The largest of ... 1, 2, 5, 10, 20 ... that does not exceed a positive value."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return max(step * power for step in (1, 2, 5) if step * power <= value * (1 + 1e-8))


def legend_values(largest: float, count: int = 4) -> list[float]:
    """Round values for the key of a size, rising to at most `largest`."""
    values = [round_down(largest)]
    while len(values) < count:
        values.append(round_down(values[-1] / 2))
    return values[::-1]


def scale_top(values: ArrayLike, fixed: float | None = None) -> float:
    """The value that gets the largest symbol: `fixed` if given, else the largest there is, and never 0."""
    return fixed or float(np.nanmax(np.abs(np.asarray(values, dtype=float)), initial=0)) or 1.0
