"""Street names and directions of travel, as count sheets write them."""

import re
from functools import cache
from typing import NamedTuple

from combsig.results.places import IN_FULL, plain_words

BOTH_WAYS = -1.0  # in place of a bearing
_POINTS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_BEARINGS = {
    name: 45.0 * at for at, full in enumerate(_POINTS) for name in (full, re.sub("orth|outh|ast|est", "", full))
}
_BOTH = re.compile(r"both(ways|directions)?|(2|two)way|bidirectional|combined|total|nb?sb?|sb?nb?|eb?wb?|wb?eb?")
_ORDINALS = {"first": "1st", "second": "2nd", "third": "3rd", "fourth": "4th", "fifth": "5th", "sixth": "6th"}
_ORDINALS |= {"seventh": "7th", "eighth": "8th", "ninth": "9th", "tenth": "10th"}
_TYPES = {"ct": "court", "pl": "place", "cir": "circle", "ter": "terrace", "fwy": "freeway", "expy": "expressway"}
_TYPES |= {"sq": "square", "cres": "crescent", "trl": "trail", "wy": "way", "pky": "parkway", "bl": "boulevard"}
_SAME = _TYPES | {"saint": "street", "mt": "mount"} | _ORDINALS
_SAME |= {"ne": "northeast", "se": "southeast", "sw": "southwest", "nw": "northwest"}
_KINDS = {*_TYPES.values(), *IN_FULL.values()} - {*_POINTS}
_SIDE = re.compile(r"(?i)\s*([a-z]+)\.?(?:\s+of\s+|/o\s+)(.+)", re.S)


class StreetName(NamedTuple):
    """`South Rural Road` is `rural`, with a quarter and a kind."""

    core: str
    quarter: str
    kind: str

    def fits(self, other: "StreetName") -> bool:
        """Either may leave its quarter or its kind unsaid."""
        agree = all(a == b or not (a and b) for a, b in zip(self[1:], other[1:], strict=True))
        return bool(self.core) and self.core == other.core and agree


@cache
def street_name(text: str) -> StreetName:
    words = [_SAME.get(word, word) for word in plain_words(text)]
    quarter = words.pop() if len(words) > 2 and words[-1] in _POINTS else ""
    kind = words.pop() if len(words) > 1 and words[-1] in _KINDS else ""
    quarter = words.pop(0) if len(words) > 1 and words[0] in _POINTS else quarter
    return StreetName("".join(words), quarter, kind)


def bearing_of(text: str) -> float | None:
    """Degrees from north for `NB`, `north` or `355`; `BOTH_WAYS`; or None for anything else."""
    if degrees := re.fullmatch(r"(\d{1,3}(?:\.\d+)?) ?(?:°|deg(?:rees)?)?", text.strip()):
        return float(degrees[1]) if float(degrees[1]) <= 360 else None
    word = re.sub(r"[\W_]", "", text.casefold())
    return BOTH_WAYS if _BOTH.fullmatch(word) else _BEARINGS.get(re.sub("(bound|wards?|b)$", "", word))


def side_and_street(text: str) -> tuple[float | None, str]:
    """`north of Elm St` and `N/O Elm St` are 0 degrees and `Elm St`."""
    parts = _SIDE.fullmatch(text)
    return (side, parts[2]) if parts and (side := _BEARINGS.get(parts[1].casefold())) is not None else (None, text)
