"""A quick way to split long CSV files that hold nothing awkward, as a large matrix seldom does."""

import io
import string
from collections.abc import Sequence
from typing import Any, overload

import pandas as pd

from combsig.arrays import Objects

LONG_TEXT = 50_000  # characters
_AWKWARD = f"\"'{string.whitespace}\x1c\x1d\x1e\x1f"  # quotes, and all that `str.strip` takes for a space


class CellGrid(Sequence[list[str]]):
    """Rows of text of one width. Equal cells share one string, so it takes a fraction of the memory of lists."""

    def __init__(self, cells: Objects) -> None:
        self.cells = cells

    def __len__(self) -> int:
        return len(self.cells)

    @overload
    def __getitem__(self, at: int) -> list[str]: ...
    @overload
    def __getitem__(self, at: slice) -> "CellGrid": ...
    def __getitem__(self, at: int | slice) -> Any:
        return CellGrid(self.cells[at]) if isinstance(at, slice) else self.cells[at].tolist()


def as_grid(text: str, separator: str) -> CellGrid | None:
    """The cells of a long ASCII text, a row to each line. None if it has quotes, spaces, or empty or uneven rows."""
    if len(text) < LONG_TEXT or not (text + separator).isascii() or separator in " \"'":
        return None
    if any(mark in text for mark in _AWKWARD if mark not in (separator, "\n")):
        return None
    text = text.removesuffix("\n")
    marks, lines = text.partition("\n")[0].count(separator), text.count("\n") + 1
    if not marks or text.count(separator) != marks * lines or f"\n{separator * marks}\n" in f"\n{text}\n":
        return None
    options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False, "low_memory": False}
    try:
        table = pd.read_csv(io.BytesIO(text.encode()), sep=separator, **options)
    except pd.errors.ParserError:  # a row is too long; so if none is, none is too short
        return None
    return CellGrid(table.to_numpy()) if table.shape == (lines, marks + 1) else None
