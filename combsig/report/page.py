"""The blocks that a page is made of, and rendering them. All text is given plain, and escaped when it is rendered.

templates/blocks.html picks a block's markup by the name of its class.
"""

import base64
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from combsig.maps import style
from combsig.maps.frame import blank_axes, save
from combsig.maps.geography import can_be_mapped
from combsig.maps.style import caveats, number
from combsig.report.prose import for_a_client, is_technical, unquoted
from combsig.results.result import Result
from combsig.version import __version__
from combsig.wording import WARNING

MAX_LISTED_ROWS = 300  # of a table on a page; its CSV file has them all
_MAX_ROWS = 5000  # of a table that is shown as it is


class Cell(NamedTuple):
    """`rank` sorts it in place of its text. `chip` is a colour behind it, and `bar` a CSS background under it."""

    text: str
    rank: float | None = None
    chip: str = ""
    bar: str = ""


class PageColumn(NamedTuple):
    """A `minor` column is left out on a phone."""

    heading: str
    cells: Sequence[Cell]
    numeric: bool = False
    minor: bool = False


def words(heading: str, values: Iterable[Any], *, minor: bool = False) -> PageColumn:
    return PageColumn(heading, [Cell("" if pd.isna(value) else str(value)) for value in values], minor=minor)


def numbers(
    heading: str,
    values: Iterable[Any],
    decimals: int = 0,
    *,
    classes: style.Classes | None = None,
    signed: bool = False,
    minor: bool = False,
) -> PageColumn:
    """A column of figures: on their class's colour if there are `classes`, and with a plus sign if `signed`."""
    figures = [math.nan if pd.isna(value) else float(value) for value in values]
    chips = classes.colour(figures).tolist() if classes else [""] * len(figures)
    cells = [
        Cell(number(figure))
        if math.isnan(figure)
        else Cell("+" * (signed and round(figure, decimals) > 0) + number(figure, decimals), figure, chip)
        for figure, chip in zip(figures, chips, strict=True)
    ]
    return PageColumn(heading, cells, numeric=True, minor=minor)


def levels(values: Iterable[str]) -> PageColumn:
    return PageColumn("Level", [Cell(level, chip=style.LEVELS.get(level, "")) for level in values], numeric=True)


@dataclass(frozen=True)
class PageTable:
    """A sortable table that shows its first `shown` rows until asked for more.

    In a run's report, `junctions` (node ids) or `links` (rows of the links table) make each row lead to the map.
    """

    columns: Sequence[PageColumn]
    caption: str = ""
    shown: int = 10
    junctions: Sequence[Any] = ()
    links: Sequence[int] = ()

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def table_of(frame: pd.DataFrame, *, decimals: int = 1, caption: str = "", shown: int = 10) -> PageTable:
    """Any data frame as a table, under its own column names. Only columns of floats are treated as figures."""
    if len(frame) > _MAX_ROWS:
        caption = f"{caption} The first {number(_MAX_ROWS)} of {number(len(frame))} rows.".strip()
    columns = [
        numbers(str(name), values, decimals) if pd.api.types.is_float_dtype(values) else words(str(name), values)
        for name, values in frame.head(_MAX_ROWS).items()
    ]
    return PageTable(columns, caption, shown)


class Headline(NamedTuple):
    value: str
    label: str
    note: str = ""


@dataclass(frozen=True)
class Headlines:
    """A row of large figures."""

    items: Sequence[Headline]


@dataclass(frozen=True)
class Lead:
    """The sentence that a page is there to say."""

    text: str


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


@dataclass(frozen=True)
class Include:
    """A template of the report's own, such as the interactive map."""

    template: str


@dataclass(frozen=True)
class Folded:
    """Notes and options in a modeller's own terms, out of a client's way."""

    notes: Sequence[str] = ()
    options: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class PageLinks:
    """Files beside the page, each as its relative address, its name and what it holds."""

    items: Sequence[tuple[str, str, str]]


Block = str | Lead | PageTable | Headlines | Bullets | Facts | Picture | Include | Folded | PageLinks


def note_blocks(notes: Sequence[str], heading: str = "") -> tuple[list[Block], list[str]]:
    """The warnings and plain notes among a model's notes, and apart from them those that are to be folded."""
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    others = [note for note in notes if not note.startswith(WARNING)]
    technical = [note for note in others if is_technical(for_a_client(note))]
    plain = [note for note in others if note not in technical]
    return [Bullets(warnings, "Warnings on the model"), Bullets(plain, heading)], technical


class Section(NamedTuple):
    """A titled run of blocks. A plain string is a paragraph. `tab` is its short name in the page's menu."""

    title: str
    blocks: Sequence[Block]
    tab: str = ""


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("combsig.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(style=style, version=__version__, asset=_asset)
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters.update(for_a_client=for_a_client, unquoted=unquoted)
    return environment


def _asset(name: str) -> Markup:
    """One of our own scripts or style sheets, as it is."""
    environment = templates()
    assert environment.loader is not None
    return Markup(environment.loader.get_source(environment, name)[0])


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    results: Sequence[Result] = (),
    template: str = "page.html",
    **context: Any,
) -> str:
    """A whole page. The caveats of `results` head it, and their data credits close it."""
    credits = dict.fromkeys(credit for result in results for credit in result.summary["credits"])
    context |= {"title": title, "subtitle": subtitle, "sections": sections, "credits": credits}
    return templates().get_template(template).render(caveats=caveats(*results), **context)


class IllustratedPage:
    """A page whose pictures are also files beside it, in each of `formats`. `files` gathers their contents, by name.

    Every map is given the `view`, such as an extent.
    """

    def __init__(self, result: Result, formats: Sequence[str] = ("png",), **view: Any) -> None:
        self.files: dict[str, bytes] = {}
        self._mapped, self._formats, self._view = can_be_mapped(result), formats, view

    def chart(
        self, stem: str, description: str, draw: Callable[..., Axes], *subject: Any, **options: Any
    ) -> list[Block]:
        """The block of a picture that `draw` makes of `subject`."""
        ax, buffers = (
            draw(*subject, ax=blank_axes(), **options),
            {suffix: io.BytesIO() for suffix in ("png", *self._formats)},
        )
        for suffix, buffer in buffers.items():
            save(ax, buffer, format=suffix)
        self.files |= {f"{stem}.{suffix}": buffers[suffix].getvalue() for suffix in self._formats}
        return [Picture(buffers["png"].getvalue(), description)]

    @property
    def shows_everything(self) -> bool:
        """Whether there are maps, and they are of the whole network."""
        return self._mapped and self._view.get("extent") is None

    def map(self, stem: str, description: str, draw: Callable[..., Axes], *subject: Any, **view: Any) -> list[Block]:
        """As `chart`, but nothing for a model without coordinates."""
        return self.chart(stem, description, draw, *subject, **self._view | view) if self._mapped else []

    def files_with(self, html: str) -> dict[str, bytes]:
        """The pictures, and the page itself."""
        return self.files | {"report.html": html.encode(errors="replace")}
