"""What a page is made of. All text is given plain, and escaped when the page is rendered."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.canvas import save
from combsig.maps.wording import number

MOST_ROWS = 5000


class Cell(NamedTuple):
    """`rank` sorts it in place of its text. `chip` is a colour behind it, and `bar` a CSS background under it."""

    text: str
    rank: float | None = None
    chip: str = ""
    bar: str = ""


class Column(NamedTuple):
    """A `minor` column is left out on a phone."""

    heading: str
    cells: Sequence[Cell]
    numeric: bool = False
    minor: bool = False


def words(heading: str, values: Iterable[Any], *, minor: bool = False) -> Column:
    return Column(heading, [Cell("" if pd.isna(value) else str(value)) for value in values], minor=minor)


def numbers(
    heading: str,
    values: Iterable[Any],
    decimals: int = 0,
    *,
    classes: style.Classes | None = None,
    signed: bool = False,
    minor: bool = False,
) -> Column:
    """A column of figures: on their class's colour if there are `classes`, and with a plus sign if `signed`."""
    figures = [math.nan if pd.isna(value) else float(value) for value in values]
    chips = classes.colour(figures).tolist() if classes else [""] * len(figures)
    cells = [
        Cell(number(figure))
        if math.isnan(figure)
        else Cell("+" * (signed and round(figure, decimals) > 0) + number(figure, decimals), figure, chip)
        for figure, chip in zip(figures, chips, strict=True)
    ]
    return Column(heading, cells, numeric=True, minor=minor)


def levels(values: Iterable[str]) -> Column:
    return Column("Level", [Cell(level, chip=style.LEVELS.get(level, "")) for level in values], numeric=True)


@dataclass(frozen=True)
class Table:
    """A sortable table that shows its first `shown` rows until asked for more.

    In a run's report, `junctions` (node ids) or `links` (rows of the links table) make each row lead to the map.
    """

    columns: Sequence[Column]
    caption: str = ""
    shown: int = 10
    junctions: Sequence[Any] = ()
    links: Sequence[int] = ()

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def table_of(frame: pd.DataFrame, *, decimals: int = 1, caption: str = "", shown: int = 10) -> Table:
    """Any data frame as a table, under its own column names. Only columns of floats are treated as figures."""
    if len(frame) > MOST_ROWS:
        caption = f"{caption} The first {number(MOST_ROWS)} of {number(len(frame))} rows.".strip()
    columns = [
        numbers(str(name), values, decimals) if pd.api.types.is_float_dtype(values) else words(str(name), values)
        for name, values in frame.head(MOST_ROWS).items()
    ]
    return Table(columns, caption, shown)


class Headline(NamedTuple):
    value: str
    label: str
    note: str = ""


@dataclass(frozen=True)
class Headlines:
    """A row of large figures."""

    items: Sequence[Headline]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    heading: str = ""


@dataclass(frozen=True)
class Facts:
    """Names, each with its value."""

    pairs: Sequence[tuple[str, str]]
    heading: str = ""


@dataclass(frozen=True)
class Picture:
    """A map or a chart. `description` is read out to those who cannot see it."""

    png: bytes
    description: str

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def picture_of(ax: Axes, description: str) -> Picture:
    buffer = io.BytesIO()
    save(ax, buffer, format="png")
    return Picture(buffer.getvalue(), description)


@dataclass(frozen=True)
class Include:
    """A template of the report's own, such as the interactive map."""

    template: str


Block = str | Table | Headlines | Bullets | Facts | Picture | Include


class Section(NamedTuple):
    """A titled run of blocks. A plain string is a paragraph. `tab` is its short name in the page's menu."""

    title: str
    blocks: Sequence[Block]
    tab: str = ""
