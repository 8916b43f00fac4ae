"""A square matrix, from a file or a frame, as rows of origin, destination and trips."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.model.demand import TOTAL
from combsig.model.labels import as_label, as_labels
from combsig.model.schema import DEMAND, column_for
from combsig.wording import WARNING, quoted

_FROM = "origins?|orig|from|o|productions?|von|quellen?|origines?|origen|herkomst|van"
_TO = "destinations?|dest|to|d|attractions?|nach|ziele?|destino|bestemming|naar"
_END = re.compile(rf"(?:(?P<origins>{_FROM})|{_TO})(?:[ _]?(?:zones?|taz|nodes?|bezirk))?(?:[ _]?(?:id|no))?", re.I)
_DOWN, _ACROSS = re.compile(r"[↓▼⬇]|\b(rows?|down|side)\b", re.I), re.compile(r"[→►▶➡>]|\b(col\w*|across|top)\b", re.I)
_NO_TRIPS = ("", "0", "0.0", "-")


class AxisLabels(NamedTuple):
    """The words round a square matrix: in its corner, over its columns, beside its rows, and in any title."""

    corner: str = ""
    above: Iterable[str] = ()
    beside: Iterable[str] = ()
    titles: Iterable[str] = ()


def square_to_long(
    table: pd.DataFrame, labels: AxisLabels, file: str, zones: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The cells that have trips, each under its row's index, and notes. The first column holds the rows' zones."""
    across_top, notes = _origins_across(labels, file)
    side, top = table.iloc[:, 0].to_numpy(), table.columns[1:].to_numpy()
    rows, columns = (
        np.array([label in zones or not TOTAL.fullmatch(label) for label in as_labels(pd.Series(axis))], dtype=bool)
        for axis in (side, top)
    )
    if totals := int((~rows).sum() + (~columns).sum()):
        notes.append(f"{file}: left out the rows and columns labelled as totals ({totals}).")
    cells = table.iloc[:, 1:].to_numpy()[rows][:, columns]
    filled = ~pd.isna(cells)
    for nothing in (0, *_NO_TRIPS) if cells.dtype == object else (0,):
        filled[filled] = cells[filled] != nothing
    down, across = np.nonzero(filled)
    ends = side[rows][down], top[columns][across]
    origin, destination = ends[::-1] if across_top else ends
    long = {"origin": origin, "destination": destination, "trips": cells[down, across]}
    index = table.index[rows][down]
    return pd.DataFrame({name: pd.Series(part, index, part.dtype) for name, part in long.items()}), notes


def long_demand(frame: pd.DataFrame, nodes: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The demand as it is, unless it is square: with zones for columns, and for its index or its first column."""
    named = {column_for(heading, DEMAND) for heading in frame.columns}
    if "trips" in named or {"origin", "destination"} <= named or frame.empty or frame.columns.nlevels > 1:
        return frame, []
    zones, file = zone_labels(nodes) or set(), str(frame.attrs.get("file", "demand"))
    first, *others = top = [as_label(heading) for heading in frame.columns]
    numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    in_column = numbered and first not in zones and not first.isdigit()
    side = frame.iloc[:, 0] if in_column else pd.Series(frame.index.to_flat_index())
    top, known = others if in_column else top, zones | set(as_labels(side))
    if 2 * sum(label in known or bool(TOTAL.fullmatch(label)) for label in top) <= len(top):
        return frame, []
    if numbered and not in_column and not (set(as_labels(side)) == set(top) and "0" in zones):
        fix = "Label its rows and columns, as in pandas.DataFrame(cells, index=zones, columns=zones)."
        raise InputError(Fault("the square matrix has row numbers for its index, and no zones", fix, file))
    table = frame.iloc[:, int(in_column) :].set_axis(pd.RangeIndex(1, len(frame) + 1))
    table.insert(0, None, side.to_numpy(), allow_duplicates=True)
    labels = AxisLabels(first if in_column else str(frame.index.name or ""), [str(frame.columns.name or "")])
    long, notes = square_to_long(table, labels, file, zones)
    long.attrs = {"file": file, "rows": "index"}
    return long, notes


def zone_labels(nodes: pd.DataFrame) -> set[str] | None:
    """The zones of a table of nodes that is yet to be checked, as text."""
    labels = (set(as_labels(nodes[name])) - {""} for name in ("zone_id", "node_id") if list(nodes).count(name) == 1)
    return next(filter(None, labels), None)


def names_an_end(text: str) -> bool:
    """Whether a cell says no more than `Origin` or `To zone`."""
    return _is_origins(text) is not None


def _is_origins(text: str) -> bool | None:
    found = _END.fullmatch(re.sub(r"^\W+|\W+$", "", re.sub(r"(?<=\w) ?\(.*\)", "", text[:100])))
    return bool(found["origins"]) if found else None


def _origins_across(labels: AxisLabels, file: str) -> tuple[bool, list[str]]:
    """Whether the labels put the origins across the top, against custom, and notes."""
    says = {text: end for text in labels.above if (end := _is_origins(text)) is not None}
    beside = {text: not end for text in labels.beside if (end := _is_origins(text)) is not None}
    pointed = {text: way for text in (labels.corner, *labels.titles) if (way := _pointed(text)) is not None}
    votes = [*says.items(), *beside.items(), *pointed.items()]
    parts = [part for part in re.split(r"[\\/|\n-]|\s\s+", labels.corner) if part.strip()]
    ends = [_is_origins(part) for part in parts]
    if "\\" in labels.corner and ends in ([True, False], [False, True]):
        votes.append((labels.corner, not ends[0]))
    if len({way for _, way in votes}) > 1:
        problem = f"The labels {' and '.join(quoted(text) for text, _ in votes)} disagree on where the origins are"
        raise InputError(Fault(problem, r"Keep only From \ To in the corner, with origins down the side.", file))
    if votes:
        said = f"{file}: the origins are read across the top, as {quoted(votes[0][0])} says."
        return votes[0][1], [said] * votes[0][1]
    if False not in ends[:1] and labels.corner.lower().split()[:2] != ["to", "from"]:
        return False, []
    # Alone, `destination` heads its column, as in a pivot table. `To` and `To/From` are written either way round.
    across = len(ends) == 1 and labels.corner.lower().startswith("dest")
    place, other = ("across the top", r"From \ To") if across else ("down the side", r"To \ From")
    doubt = f"the corner says {quoted(labels.corner)}, and the origins are taken to run {place}"
    return across, [f"{WARNING}{file}: {doubt}. If they do not, write {other} there."]


def _pointed(text: str) -> bool | None:
    """The same for words such as `From ↓ To →` or `rows are destinations`, which pair each end with a way."""
    ends = [bool(found["origins"]) for found in re.finditer(rf"\b{_END.pattern}\b", text[:200], re.I)]
    ways = sorted((found.start(), way is _ACROSS) for way in (_DOWN, _ACROSS) for found in way.finditer(text[:200]))
    pairs = {end == across for end, (_, across) in zip(ends, ways, strict=False)}
    plain = len(ends) == len(ways) == len(set(ends)) and (len(ends) == 2 or re.search("orig|dest", text, re.I))
    return pairs.pop() if plain and len(pairs) == 1 else None
