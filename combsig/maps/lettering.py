"""Lettering for pictures. Users' text is never read as TeX, and finds a font for its script if there is one."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

from matplotlib import font_manager, patheffects
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

from combsig.maps.style import INK, PAPER, printable, shortened

# The last of these comes with matplotlib.
_PREFERRED = ("Noto Sans", "Segoe UI", "Arial", "Liberation Sans", "DejaVu Sans")


@cache
def _installed() -> dict[str, str]:
    """The file of each upright family, the preferred ones first and then those without serifs."""
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400]
    files = {font.name: font.fname for font in fonts if not any(odd in font.name for odd in ("Last", "Emoji"))}
    others = sorted(files, key=lambda name: ("Sans" not in name, "Mono" in name, name))
    return {name: files[name] for name in (*_PREFERRED, *others) if name in files}


@cache
def _family_with(character: str) -> str | None:
    for family, file in _installed().items():
        try:
            if FT2Font(file).get_char_index(ord(character)):
                return family
        except (OSError, RuntimeError):  # Removed or damaged since matplotlib listed it.
            continue
    return None


def can_draw(text: str) -> bool:
    """Whether the installed fonts have every character."""
    return all(_family_with(character) for character in printable(text))


def drawable(text: str) -> str:
    """The text, with a question mark for each character that no installed font has."""
    return "".join(character if _family_with(character) else "?" for character in printable(text))


def font_for(text: str, size: float, *, bold: bool = False) -> FontProperties:
    families = dict.fromkeys(family for character in "a" + text if (family := _family_with(character)))
    return FontProperties(family=list(families), size=size, weight="bold" if bold and len(families) == 1 else "normal")


@cache
def _width_per_point(text: str, bold: bool) -> float:
    return text_to_path.get_text_width_height_descent(text, font_for(text, 10, bold=bold), ismath=False)[0] / 10


def text_width(text: str, size: float, *, bold: bool = False) -> float:
    """In points."""
    return _width_per_point(drawable(text), bold) * size


def fitted(text: str, size: float, room: float, *, bold: bool = False) -> str:
    """The text, cut short with an ellipsis if it is wider than `room` points."""
    while len(text) > 2 and (width := text_width(text, size, bold=bold)) > room:
        text = shortened(text, max(2, min(len(text) - 1, int(len(text) * room / width))))
    return text


def size_to_fit(text: str, size: float, room: float, *, bold: bool = False) -> float:
    """`size`, or as much smaller as puts the whole text in `room` points."""
    return min(size, room / (text_width(text, 1, bold=bold) or 1))


def wrapped(text: str, size: float, room: float, *, bold: bool = False) -> Iterator[str]:
    """The whole text, as lines of at most `room` points. A word that is wider than that is broken."""
    line = ""
    for word in text.split():
        if line and text_width(f"{line} {word}", size, bold=bold) > room:
            yield line
            line = ""
        line = f"{line} {word}".lstrip()
        while (head := fitted(line, size, room, bold=bold)) != line:
            yield head[:-1]
            line = line[len(head) - 1 :]
    if line:
        yield line


def lettering(text: str, size: float, *, bold: bool = False, colour: str = INK) -> dict[str, Any]:
    """Keywords that make any matplotlib text show `drawable(text)` as it is."""
    return {"fontproperties": font_for(text, size, bold=bold), "color": colour, "parse_math": False, "usetex": False}


class _HaloText(Text):
    """Path effects turn letters into outlines, so the halo is drawn apart and the letters stay text in SVG and PDF."""

    def draw(self, renderer: RendererBase) -> None:
        self.set_path_effects([patheffects.Stroke(linewidth=2.4, foreground=PAPER)])
        super().draw(renderer)
        self.set_path_effects([])
        super().draw(renderer)


def write(
    ax: Axes,
    x: float,
    y: float,
    text: str,
    size: float,
    *,
    bold: bool = False,
    colour: str = INK,
    halo: bool = False,
    **placing: Any,
) -> Text:
    """Add text to an Axes. Unless `va` says otherwise, the middle of its capitals and digits is at `y`."""
    if "va" not in placing:
        angle, drop = math.radians(placing.get("rotation", 0)), 0.36 * size / 72
        shift = ScaledTranslation(drop * math.sin(angle), -drop * math.cos(angle), ax.figure.dpi_scale_trans)
        placing["transform"] = placing.get("transform", ax.transData) + shift
    placing = {"va": "baseline", "rotation_mode": "anchor", "zorder": 9, "clip_on": False, **placing}
    artist = (_HaloText if halo else Text)(
        x, y, drawable(text), **lettering(text, size, bold=bold, colour=colour), **placing
    )
    artist.set_in_layout(False)
    ax.add_artist(artist)
    return artist
