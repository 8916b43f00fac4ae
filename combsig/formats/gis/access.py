"""Which directions of a link cars may use, where a layer says so by its modes or by a capacity of 0."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from combsig.formats._common import Notes
from combsig.formats.gis.mapping import ColumnMapping
from combsig.model.labels import as_labels
from combsig.model.schema import REVERSE
from combsig.wording import counted, some

MODES = ["modes", "modes" + REVERSE]


def _codes(cell: str, mapping: ColumnMapping) -> set[str]:
    """Emme's modes are single letters, in which case counts."""
    return set(cell) - set(", ") if mapping.mode_letters else set(re.findall(r"[^,;\s]+", cell.upper()))


def _wanted(mapping: ColumnMapping) -> list[str]:
    return [code if mapping.mode_letters else code.upper() for code in mapping.cars]


def with_cars_settled(lines: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> ColumnMapping:
    """The mapping with only the first of its codes for cars that the layer has."""
    if not (headings := [name for ours, name in mapping.headings(lines).items() if ours in MODES]):
        return mapping
    sets = pd.concat([as_labels(lines[heading]) for heading in headings]).value_counts()
    found = [(_codes(str(cell), mapping), int(count)) for cell, count in sets.items()]
    every = sorted({code for codes, _ in found for code in codes})
    cars = [code for code in _wanted(mapping) if code in every][:1]
    fix = "(cars in a mapping)"
    if not cars:
        notes.warn(f"Cars are not known among {some(every, 12)} in {headings[0]}, so any mode opens a link {fix}.")
        return replace(mapping, cars=[])
    notes.append(f"Cars are taken to be {cars[0]}, among {some(every, 12)} in {headings[0]} {fix}.")
    roads = sum(count for codes, count in found if cars[0] in codes)
    shared: Counter[str] = Counter()
    for codes, count in found:
        shared.update(dict.fromkeys(sorted(codes), count) if cars[0] in codes else {})
    if barred := [f"{code} ({counted(roads - n, 'link')})" for code, n in shared.items() if roads / 2 <= n < roads]:
        notes.warn(f"All traffic may go where cars do, though {headings[0]} bars {some(barred, 8)}; see barred.")
    return replace(mapping, cars=cars)


def open_to_cars(cells: pd.Series, mapping: ColumnMapping) -> pd.Series:
    """With no code for cars, any mode will do."""
    cars, labels = set(_wanted(mapping)), as_labels(cells)
    codes = {cell: _codes(cell, mapping) for cell in labels.unique()}
    return labels.map({cell: bool(found & cars if cars else found) for cell, found in codes.items()}).astype(bool)


def with_open_directions(links: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> pd.DataFrame:
    """Narrow `direction` to what is open, and leave out the rest. Reverse columns show that a row is both ways."""
    mapped = [name for name in MODES if mapping.names("links").get(name)]
    if not mapped and not mapping.zero_is_closed:
        return links
    two_sided = MODES[1] in mapped or any(name + REVERSE in links for name in mapping.zero_is_closed)
    direction = links["direction"].fillna(0 if two_sided or mapping.two_way else 1)
    ways, closed = [], 0
    for side, other in (("", -1), (REVERSE, 1)):
        is_open = direction != other
        drawn = is_open.sum()
        if mapped:
            is_open &= open_to_cars(links[mapped[-1 if side else 0]], mapping)
        for name in (name for name in mapping.zero_is_closed if name in links):
            if name + side in links or not two_sided:
                is_open &= links.get(name + side, links[name]) != 0
        ways.append(is_open)
        closed += drawn - is_open.sum()
    notes.counting(closed, "direction", "Left out {} closed to cars.")
    if "link_id" not in links:
        links = links.assign(link_id=links.index)
    links = links.assign(direction=ways[0].astype(int) - ways[1].astype(int))[ways[0] | ways[1]]
    for name in (name for name in mapping.zero_is_closed if name in links):
        for column in links.columns.intersection([name, name + REVERSE]):
            links[column] = links[column].where(links[column] != 0)
    if two_sided and {"from_node", "to_node"} <= set(links.columns):  # both directions may have a row, each with both
        ids, tails, heads = (as_labels(links[name]) for name in ("link_id", "from_node", "to_node"))
        key = pd.DataFrame(
            {"id": ids, "low": tails.where(tails < heads, heads), "high": heads.where(tails < heads, tails)}
        )
        links = links[~key.duplicated().to_numpy()]
    return links.drop(columns=mapped)
