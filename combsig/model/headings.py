"""Which of a user's column headings is which column of the schema."""

import re
from collections.abc import Iterable
from typing import Any

from combsig.model.schema import Table
from combsig.model.wording import nearest

SHAPEFILE_NAME_LENGTH = 10
REVERSE = "_ba"


def plain(heading: Any) -> str:
    """A heading without its case, padding or choice of separator."""
    return re.sub(r"[\s-]+", "_", str(heading).strip("\ufeff \t\r\n").casefold())


def spellings(table: Table) -> dict[str, str]:
    """Every plain heading that is read, and the column that it stands for."""
    full = {name: name for name in table.names}
    for name in (column.name for column in table.columns if column.directed):
        full |= {f"{name}_ab": name, f"ab_{name}": name, name + REVERSE: name + REVERSE, f"ba_{name}": name + REVERSE}
    fits: dict[str, set[str]] = {}
    for spelling, name in full.items():
        fits.setdefault(spelling[:SHAPEFILE_NAME_LENGTH], set()).add(name)
    return {cut: min(names) for cut, names in fits.items() if len(names) == 1} | full


def column_for(heading: Any, table: Table) -> str | None:
    """The column (or its `_ba` twin) that a heading stands for, in any case and cut to ten characters or not."""
    return spellings(table).get(plain(heading))


def near_misses(headings: Iterable[Any], table: Table, found: Iterable[str]) -> dict[str, str]:
    """For each column that was not found, an unused heading that may have been meant for it."""
    missing = sorted(set(spellings(table).values()) - set(found))
    elsewhere = {other: c.name for c in table.columns if c.name in missing for other in c.known_as}
    guesses = {}
    for heading in headings:
        word = plain(heading)
        candidates = [name for name in missing if name.endswith(REVERSE) == word.endswith(("ba", "_b"))]
        if name := elsewhere.get(word) or nearest(word, candidates):
            guesses[name] = str(heading)
    return guesses
