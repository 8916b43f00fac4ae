"""The unit that a column of lengths is really in, as its lines show."""

import numpy as np
import pandas as pd

from combsig.io.sources import Notes
from combsig.io.units import LENGTH
from combsig.model.labels import Array

_CANDIDATES = ("m", "km", "ft", "mi")
_CLOSE = 1.27  # half-way between miles and kilometres
_CLEARLY_WRONG = 2.5  # no network winds this much


def fitting_unit(lengths: pd.Series, drawn: Array) -> str | None:
    """The unit in which the typical length agrees with that of its line in metres, if one does."""
    usable = (lengths > 0).to_numpy() & (drawn > 0)
    if not usable.any():
        return None
    metres = np.median(drawn[usable] / lengths.to_numpy()[usable])
    return next((unit for unit in _CANDIDATES if 1 / _CLOSE < metres / LENGTH[unit] < _CLOSE), None)


def settle_length_unit(lengths: pd.Series, drawn: Array, declared: str | None, notes: Notes) -> str | None:
    """The declared unit, unless there is none or the lines plainly show another."""
    shown = fitting_unit(lengths, drawn)
    if not shown or (declared and 1 / _CLEARLY_WRONG < LENGTH[shown] / LENGTH[declared] < _CLEARLY_WRONG):
        return declared
    said = f"The lengths are declared in {declared}, but" if declared else "No unit of length is declared. The lengths"
    notes.append(f"{said} match their lines in {shown}, which is used for all {lengths.count():,} (--length-unit).")
    return shown
