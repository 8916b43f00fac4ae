"""The codes by which other programs say which way a link may be driven."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from combsig.io.cells import cell_fault
from combsig.model.faults import InputError
from combsig.model.schema import LINKS
from combsig.model.wording import counted

MEANINGS = {"forward": 1, "backward": -1, "both": 0, "closed": None}
_USUAL_CODES = {
    meaning: [code for code, value in LINKS["direction"].choices.items() if value == str(direction)]
    for meaning, direction in MEANINGS.items()
}
_YES, _NO = ["yes", "y", "true"], ["no", "n", "false"]


def read_directions(
    links: pd.DataFrame, codes: Mapping[str, Iterable[object]] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Turn the `direction` column into 1, -1 and 0, and leave out closed links. Also gives notes.

    `codes` lists the file's codes under `forward`, `backward`, `both` and `closed`, and replaces the usual ones.
    """
    if "direction" not in links:
        return links, []
    given = links["direction"].astype(object).map(direction_code)
    heading = links.attrs.get("renamed", {}).get("direction", "direction")
    usual, notes = _usual_codes(heading, set(given))
    meanings = {direction_code(code): meaning for meaning, group in (codes or usual).items() for code in group}
    unknown = given[~given.isin([*meanings, ""])]
    if len(unknown):
        fix = "Under [direction] in model.toml, list every code as forward, backward, both or closed."
        raise InputError(
            cell_fault(
                links,
                int(rows[0]),
                "direction",
                f"Unknown direction code {code!r}, in {counted(len(rows), 'row')}",
                fix,
            )
            for code, rows in unknown.groupby(unknown, sort=False).groups.items()
        )
    file = links.attrs.get("file", "links")
    notes = [] if codes else [f"{file}: {note}" for note in notes]
    meaning = given.map(meanings)
    links = links.assign(direction=meaning.map(MEANINGS).astype(float))
    if closed := int((meaning == "closed").sum()):
        if "link_id" not in links:  # the other links keep the ids that their rows give them
            links = links.assign(link_id=range(1, len(links) + 1))
        links = links[meaning != "closed"]
        notes.append(f"{file}: left out {counted(closed, 'link')} whose direction code means closed.")
    return links, notes


def direction_code(value: object) -> str:
    """A code as text, whatever type its column has."""
    return "" if pd.isna(value) else re.sub(r"(?<=\w)[- ]", "_", str(value).strip().lower().removesuffix(".0"))


def _usual_codes(heading: str, found: set[str]) -> tuple[dict[str, list[str]], list[str]]:
    """Yes and no mean one-way and two-way, unless the column's name asks the opposite question."""
    if re.search(r"two|2.?way|both|bi.?dir", heading, re.I):
        return {"both": [*_YES, "1"], "forward": [*_NO, "0"]}, [f"yes or 1 in {heading} was read as two-way."]
    codes = _USUAL_CODES | {"forward": _USUAL_CODES["forward"] + _YES, "both": _USUAL_CODES["both"] + _NO}
    return codes, [f"yes in {heading} was read as one-way, and no as two-way."] if found & {*_YES, *_NO} else []
