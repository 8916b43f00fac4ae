"""A4 pages that fill from the top, with paragraphs and tables that flow on to the next, saved as one PDF.

Places are in points from the top left corner; as complex numbers, the imaginary part runs down the page. Marks go
straight to matplotlib's renderer, as an artist for each would take several times as long.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib import path as mpath
from matplotlib.artist import Artist
from matplotlib.backends.backend_pdf import Name, PdfPages, Verbatim
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.transforms import Affine2D

from combsig.maps import style
from combsig.maps.lettering import drawable, font_for, text_width

WIDTH, HEIGHT, MARGIN = 595.0, 842.0, 36.0
ROOM, BOTTOM = WIDTH - 2 * MARGIN, HEIGHT - 48.0
CREATOR = "combsig timing sheets"
SIZE = 8.0
LEADING = 1.3
_PAD = 3.0
_SMALLEST = 0.8  # of its size, to which a sheet is shrunk
_TOP = complex(WIDTH / 2, MARGIN)
_UPRIGHT = Affine2D().scale(1, -1).translate(0, HEIGHT)
_font = cache(font_for)


class _Words(NamedTuple):
    x: float
    y: float
    text: str
    size: float
    bold: bool
    colour: str


class _Shape(NamedTuple):
    points: Sequence[complex]
    codes: Sequence[Any] | None
    colour: str
    width: float  # 0 fills it
    dashed: bool


class _Link(NamedTuple):
    """A strip across the page that leads to another, whose `page` counts from 1."""

    top: float
    bottom: float
    page: int


Page = list[_Words | _Shape | _Link]


class SheetColumn(NamedTuple):
    """Words lie to the left and figures to the right. Either wraps if it must."""

    heading: str
    width: float
    words: bool = False


class SheetCell(NamedTuple):
    text: str
    bold: bool = False
    colour: str = style.INK


def lines_of(text: str, size: float, room: float, *, bold: bool = False) -> list[str]:
    """The text in lines of at most `room` points. Nothing is cut: a word that is too long is broken."""
    return _lines_of(" ".join(style.printable(text).split()), size, room, bold)


@cache
def _lines_of(text: str, size: float, room: float, bold: bool) -> list[str]:
    lines = []
    while len(text) > 1 and (width := text_width(text, size, bold=bold)) > room:
        end = max(int(len(text) * room / width), 1)
        while True:
            end = space if (space := text.rfind(" ", 0, end + 1)) > 0 else end
            if end == 1 or text_width(text[:end], size, bold=bold) <= room:
                break
            end -= 1
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text] if text else lines


class Paper:
    """`y` is where the free room begins. A page that something flows on to is headed with `title`."""

    def __init__(self, title: str, bottom: float = BOTTOM) -> None:
        self.title, self.pages, self.y, self._bottom = title, [Page()], MARGIN, bottom
        self.paragraph(title, 16, bold=True)

    def text(
        self, x: float, y: float, text: str, size: float = SIZE, *, bold: bool = False, colour: str = style.INK,
        align: float = 0,
    ) -> None:  # fmt: skip
        """One line, with the middle of its capitals at `y`. `align` is 0 for left, 0.5 for centre and 1 for right."""
        if text:
            x -= align and align * text_width(text, size, bold=bold)
            self.pages[-1].append(_Words(x, y + 0.36 * size, style.printable(text), size, bold, colour))

    def line(
        self, points: Sequence[complex], colour: str, width: float, *, codes: Any = None, dashed: bool = False
    ) -> None:
        self.pages[-1].append(_Shape(points, codes, colour, width, dashed))

    def polygon(self, points: Sequence[complex], colour: str) -> None:
        self.line(points, colour, 0)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self.polygon([complex(x, y) + corner for corner in (0, width, complex(width, height), height * 1j)], colour)

    def rule(self, colour: str = style.RULE) -> None:
        self.line([complex(MARGIN, self.y), complex(WIDTH - MARGIN, self.y)], colour, 0.5)

    def need(self, height: float) -> bool:
        """Turn the page unless this much room is left on it, and say whether it was turned."""
        if self.y + height <= self._bottom:
            return False
        self.pages.append(Page())
        self.text(MARGIN, MARGIN + 6, f"{lines_of(self.title, 11, ROOM - 80, bold=True)[0]} (continued)", 11, bold=True)
        self.y = MARGIN + 20
        return True

    def heading(self, text: str, following: float) -> None:
        """A heading that stays with so many points of what follows it."""
        self.need(23 + following)
        self.text(MARGIN, self.y + 14, text, 10, bold=True)
        self.y += 23

    def paragraph(self, text: str, size: float = SIZE, *, bold: bool = False, colour: str = style.INK) -> None:
        for line in lines_of(text, size, ROOM, bold=bold):
            self.need(LEADING * size)
            self.text(MARGIN, self.y + LEADING * size / 2, line, size, bold=bold, colour=colour)
            self.y += LEADING * size

    def table(
        self, columns: Sequence[SheetColumn], rows: Iterable[Sequence[str | SheetCell]], leads_to: Sequence[int] = ()
    ) -> None:
        """The headings come again on each page. A row of one cell is a subheading. Each row `leads_to` its page."""

        def headings() -> None:
            self._row(columns, [SheetCell(column.heading, colour=style.MUTED) for column in columns], 7, lambda: None)
            self.rule(style.FAINT)

        headings()
        for row, page in zip_longest(rows, leads_to):
            cells = [cell if isinstance(cell, SheetCell) else SheetCell(cell) for cell in row]
            if len(cells) == 1 and self.need(40):
                headings()
            top = self._row(columns if len(cells) > 1 else [SheetColumn("", ROOM, True)], cells, SIZE, headings)
            if page:
                self.pages[-1].append(_Link(top, self.y, page))
            self.rule()

    def _row(
        self, columns: Sequence[SheetColumn], cells: list[SheetCell], size: float, on_turning: Callable[[], None]
    ) -> float:
        """Gives the row's top."""
        texts = [lines_of(c.text, size, at.width - _PAD, bold=c.bold) for at, c in zip(columns, cells, strict=True)]
        height = max(1, *map(len, texts)) * LEADING * size + _PAD
        if self.need(height):
            on_turning()
        x = MARGIN
        for before, column, cell, lines in zip([None, *columns], columns, cells, texts, strict=False):
            gap = 4 * _PAD * bool(before and column.words and not before.words)
            for n, line in enumerate(lines):
                star = text_width("*", size, bold=cell.bold) * line.endswith("*")  # it hangs, so that digits line up
                place = (
                    x + (gap if column.words else column.width + star),
                    self.y + _PAD / 2 + (n + 0.5) * LEADING * size,
                )
                self.text(*place, line, size, bold=cell.bold, colour=cell.colour, align=not column.words)
            x += column.width
        self.y += height
        return self.y - height


def on_one_page(title: str, fill: Callable[[Paper], None]) -> Paper:
    """What `fill` writes, drawn smaller if that keeps it on one page. If it would be too small to read, it flows on."""
    fill(paper := Paper(title, MARGIN + (BOTTOM - MARGIN) / _SMALLEST))
    if len(paper.pages) > 1:
        fill(paper := Paper(title))
    elif paper.y > BOTTOM:
        paper.pages[0] = [_shrunk(mark, (BOTTOM - MARGIN) / (paper.y - MARGIN)) for mark in paper.pages[0]]
    return paper


def _shrunk(mark: _Words | _Shape | _Link, scale: float) -> _Words | _Shape | _Link:
    def moved(point: complex) -> complex:
        return _TOP + (point - _TOP) * scale

    if isinstance(mark, _Shape):
        return mark._replace(points=[*map(moved, mark.points)], width=mark.width * scale)
    if isinstance(mark, _Link):
        return mark._replace(top=moved(mark.top * 1j).imag, bottom=moved(mark.bottom * 1j).imag)
    place = moved(complex(mark.x, mark.y))
    return mark._replace(x=place.real, y=place.imag, size=mark.size * scale)


class _Printed(Artist):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page

    def draw(self, renderer: Any) -> None:
        pen = renderer.new_gc()
        for mark in self._page:
            if isinstance(mark, _Link):
                continue
            pen.set_foreground(mark.colour)
            if isinstance(mark, _Words):
                _write(renderer, pen, mark)
                continue
            pen.set_linewidth(mark.width)
            pen.set_dashes(0, [2.0, 1.4] if mark.dashed else None)
            path = mpath.Path([(point.real, point.imag) for point in mark.points], mark.codes)
            renderer.draw_path(pen, path, _UPRIGHT, None if mark.width else to_rgb(mark.colour))
        pen.restore()


def _write(renderer: Any, pen: Any, words: _Words) -> None:
    """Where letters may be joined, reordered or missing from the fonts, the file also says what was typed."""
    shown, plain = drawable(words.text), words.text.isascii() and "f" not in words.text
    if not plain:
        _put(renderer, f"/Span <</ActualText <feff{words.text.encode('utf-16-be').hex()}>>> BDC")
    font = _font("" if shown.isascii() else shown, words.size, bold=words.bold)
    renderer.draw_text(pen, words.x, HEIGHT - words.y, shown, font, 0)
    if not plain:
        _put(renderer, "EMC")


def _put(renderer: Any, operators: str) -> None:
    renderer.file.output(Verbatim(operators.encode()))  # type: ignore[no-untyped-call]


def _font_type(pages: Sequence[Page], footer: str) -> int:
    """Type 42 reads best, but holds only TrueType outlines, which most Chinese, Japanese and Korean fonts lack."""
    letters = set(footer).union(*(mark.text for page in pages for mark in page if isinstance(mark, _Words)))
    families = font_for("".join(letters), SIZE).get_family()
    return 42 if all(str(findfont(FontProperties(family=[name]))).lower().endswith(".ttf") for name in families) else 3


def save_pages(pages: Sequence[Page], path: Path, title: str, footer: str, done: Callable[[int], None]) -> None:
    """Write the pages, each with the footer and its number. `done` is told how many have been written."""
    figure = Figure(figsize=(WIDTH / 72, HEIGHT / 72), facecolor=style.PAPER)
    figure.set_layout_engine("none")
    about = {"Title": style.printable(title), "Creator": CREATOR}
    settings: Any = {
        "pdf.fonttype": _font_type(pages, footer),
        "pdf.use14corefonts": False,
        "savefig.bbox": None,
        "path.sketch": None,
    }
    with mpl.rc_context(settings), PdfPages(path, metadata=about) as pdf:
        for number, page in enumerate(pages, 1):
            foot = [
                _Words(MARGIN, HEIGHT - 32 + 9 * n, line, 7, False, style.MUTED)
                for n, line in enumerate(lines_of(footer, 7, ROOM - 90)[:2])
            ]
            count = f"Page {number:,} of {len(pages):,}"
            foot.append(_Words(WIDTH - MARGIN - text_width(count, 7), HEIGHT - 32, count, 7, False, style.MUTED))
            printed = figure.add_artist(_Printed(page + foot))
            pdf.savefig(figure)
            printed.remove()
            done(number)
        _add_links(pdf, pages)


def _add_links(pdf: Any, pages: Sequence[Page]) -> None:
    """matplotlib makes links only to addresses, so those to pages are put straight into its lists."""
    file = pdf._ensure_file()
    name: Any = Name
    for page, (_, annotations) in zip(pages, file._annotations, strict=True):
        for top, bottom, target in (mark for mark in page if isinstance(mark, _Link)):
            box = [MARGIN, HEIGHT - bottom, WIDTH - MARGIN, HEIGHT - top]
            link = {"Type": name("Annot"), "Subtype": name("Link"), "Rect": box, "Border": [0, 0, 0]}
            annotations.append(link | {"Dest": [file.pageList[target - 1], name("Fit")]})
