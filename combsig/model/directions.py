"""Between rows as users draw them (one may be two-way) and one row for each direction of travel."""

import numpy as np
import pandas as pd
import shapely

from combsig.model.headings import REVERSE, plain
from combsig.model.labels import Array, as_ids, group_numbers, match
from combsig.model.schema import LINKS
from combsig.model.sheet import Sheet
from combsig.model.wording import counted

# Empty is a value of its own in these columns, so an empty twin does not borrow from the other direction.
_EMPTY_COUNTS = ("stage", "barred", "priority", "name")


def split_directions(drawn: Sheet) -> Sheet:
    """One row for each direction, from-to before to-from, each with its own values and its line its own way."""
    blank = drawn.blank("direction") & ~drawn.faulty("direction")
    if blank.any() and "direction" in drawn.headings:
        drawn.note(f"direction is empty in {counted(blank.sum(), 'row')}; 1 (from-to) is used.")
    # Both ways round a loop would be two rows that nothing could tell apart.
    both = (drawn["direction"] == "0") & ((drawn["tail"] != drawn["head"]) | (drawn["tail"] < 0))
    both &= ~_drawn_twice(drawn, both)
    row = np.repeat(np.arange(len(drawn)), 1 + both)
    second = np.append(False, row[1:] == row[:-1])[: len(row)]
    links = drawn.take(row)
    back = second | (links["direction"] == "-1")
    links["tail"], links["head"] = np.where(back, [links["head"], links["tail"]], [links["tail"], links["head"]])
    links["geometry"][back] = shapely.reverse(links["geometry"][back])
    links["stage"][second] = ""
    for name in (column.name for column in LINKS.columns if column.name + REVERSE in links.headings):
        empty_counts = name in _EMPTY_COUNTS or not links.twins_borrow
        twin = links.from_twin[name] = back & (~links.blank(name + REVERSE) | (second & empty_counts))
        links[name] = np.where(twin, links[name + REVERSE], links[name])
    _split_extras(links, back)
    return links


def merge_directions(links: pd.DataFrame) -> pd.DataFrame:
    """Two rows with one id and opposite ends become one two-way row, with `_ba` columns where they differ."""
    first, second = _opposite_rows(links)
    if not len(first):
        return links
    partner = np.full(len(links), -1)
    partner[first] = second
    kept = np.setdiff1d(np.arange(len(links)), second)
    both = partner[kept] >= 0
    merged = links.iloc[kept].reset_index(drop=True)
    back = links.iloc[np.where(both, partner[kept], kept)].reset_index(drop=True)
    merged.insert(3, "direction", np.where(both, 0, 1))
    for name in links.columns.difference(["link_id", "from_node", "to_node", "geometry"], sort=False):
        if name == "stage" or not merged[name].equals(back[name]):
            # Whole numbers must not turn into floats for the sake of the empty cells.
            merged[name + REVERSE] = back[name] if back[name].dtype.kind in "iub" else back[name].where(both)
    return merged


def _opposite_rows(links: pd.DataFrame) -> tuple[Array, Array]:
    link = group_numbers(as_ids(links["link_id"]))
    rows = np.flatnonzero(np.bincount(link)[link] == 2)
    first, second = rows[np.argsort(link[rows], kind="stable")].reshape(-1, 2).T
    tail, head = links["from_node"], links["to_node"]
    same_tail, head_as_tail = match(tail, tail), match(head, tail)
    opposite = (same_tail[first] == head_as_tail[second]) & (same_tail[second] == head_as_tail[first])
    opposite &= same_tail[first] != same_tail[second]
    return first[opposite], second[opposite]


def _drawn_twice(drawn: Sheet, both: Array) -> Array:
    """Two-way rows whose other direction is a two-way row too, along the same line, as OSMnx writes them."""
    twice = np.zeros(len(drawn), dtype=bool)
    if not both.any() or any(name.endswith(REVERSE) for name in drawn.headings):
        return twice
    rows = np.flatnonzero(both & (drawn["tail"] >= 0) & (drawn["head"] >= 0))
    lines = drawn["geometry"][rows]
    tail, head = drawn["tail"][rows], drawn["head"][rows]
    line = shapely.to_wkb(np.where(tail < head, lines, shapely.reverse(lines)))
    road = group_numbers(np.minimum(tail, head), np.maximum(tail, head), line)
    twice[rows] = (np.bincount(road, tail < head) * 2 == np.bincount(road))[road]
    if twice.any():
        roads = counted(twice.sum() // 2, "two-way road")
        drawn.note(f"{roads} listed once from each end; each row is taken as one direction.")
    return twice


def _split_extras(links: Sheet, back: Array) -> None:
    extras = links.extras
    twins = {plain(name): name for name in extras.columns}
    for name in list(extras.columns):
        if name in extras and (twin := twins.get(plain(name) + REVERSE)) in extras:
            own, other = extras[name], extras.pop(twin)
            if own.dtype == other.dtype and own.dtype != "category":
                extras[name] = own.where(~back, other)
            else:
                extras[name] = own.astype(object).where(~back, other.astype(object)).infer_objects()
