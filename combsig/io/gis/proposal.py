"""A mapping for a layer that comes with none: a shipped one that fits, or one proposed from its column names."""

import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.io.gis.mapping import Mapping, Names, read_mapping, shipped_mappings
from combsig.io.gis.topology import end_points, gather
from combsig.io.sources import Notes
from combsig.io.units import as_numbers
from combsig.model.headings import column_for
from combsig.model.labels import as_labels
from combsig.model.schema import LINKS

# Each column's usual names, best first, in lower case and without separators.
_LINKS = {
    "link_id": "id linkno segmentid segid edgeid objectid fid",
    "from_node": "fromnode fromnodeid fromnodeno anode fnode startnode nodefrom fromid initnode source from u a",
    "to_node": "tonode tonodeid tonodeno bnode tnode endnode nodeto toid termnode target to v b",
    "direction": "dir oneway twoway dirtravel traveldir trafdir flowdir",
    "name": "street fullname streetname roadname stname road label",
    "kind": "highway roadclass fclass class linktype factype facilitytype funcclass roadtype",
    "length": "lengthm lengthkm lengthmi lengthft distance dist miles",
    "speed": "speedkph speedkmh speedmph freespeed ffspeed ffs speedlimit speedlim postedspeed maxspeed mph kph",
    "fftime": "freeflowtime t0",
    "lanes": "numlanes nlanes nolanes lanecount",
    "capacity": "cap capacityvph",
}
_NODES: dict[str, Names] = {
    "node_id": ["node_id", "NodeNumber", "NodeID", "NodeNo", "node_no", "osmid", "node", "N", "ID", "NO"],
    "name": ["name", "intersection"],
    "zone_id": ["zone_id", "zone_no"],
}
_FAR_APART = 5.0  # m between ends that name one node
_MOST_ASTRAY = 0.01


def choose_mapping(links: gpd.GeoDataFrame, notes: Notes) -> Mapping:
    """The shipped mapping that recognises the layer, else a proposal."""
    for name in shipped_mappings():
        if (mapping := read_mapping(name)).recognises(links):
            notes.append(f"The columns are like those that {name} exports, so its mapping is used.")
            return mapping
    names = _checked(_guess_columns(links), links, notes)
    guessed = [f"{theirs} as {ours}" for ours, theirs in names.items() if theirs and theirs.lower() != ours]
    notes.append(
        f"No mapping was given, so one is proposed from the column names: {', '.join(guessed) or 'as they are'}."
    )
    mapping = Mapping(columns={"links": {**names}, "nodes": _NODES}, units=_units(names, links, notes))
    return replace(
        mapping, two_way=_is_two_way(links), zero_is_unknown=[] if "capacity" in names else ["speed", "lanes"]
    )


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _guess_columns(links: pd.DataFrame) -> dict[str, str]:
    filled = [name for name in links.columns if name != "geometry" and links[name].notna().any()]
    names = {ours: name for name in filled if (ours := column_for(name, LINKS)) in _LINKS}
    others = {_bare(name): name for name in filled if name not in names.values()}
    for ours, usual in _LINKS.items():
        if ours not in names and (fits := [others[name] for name in usual.split() if name in others]):
            names[ours] = fits[0]
    return {ours: names[ours] for ours in _LINKS if ours in names}


def _checked(names: dict[str, str], links: gpd.GeoDataFrame, notes: Notes) -> dict[str, str]:
    """Set aside the guesses that the values contradict. A column that has our own name is taken at its word."""
    guessed = {ours for ours, theirs in names.items() if not column_for(theirs, LINKS)}
    wrong = set()
    if "link_id" in guessed and not ((ids := as_labels(links[names["link_id"]])).is_unique and (ids != "").all()):
        wrong.add("link_id")
    for ours in guessed & {"length", "speed", "fftime", "lanes", "capacity"}:
        cells = links[names[ours]]
        if (as_numbers(cells).isna() & (as_labels(cells) != "")).any():
            notes.append(f"{names[ours]} holds text as well as numbers, so it is not read as {ours}.")
            wrong.add(ours)
    ends = ["from_node", "to_node"]
    if guessed.intersection(ends) and not (set(ends) <= names.keys() and _ends_agree(links, names, notes)):
        wrong.update(ends)
    return {ours: theirs for ours, theirs in names.items() if ours not in wrong & guessed}


def _ends_agree(links: gpd.GeoDataFrame, names: dict[str, str], notes: Notes) -> bool:
    """Whether the ends that name one node are at one place. City layers' node numbers go stale as lines are edited."""
    columns = names["from_node"], names["to_node"]
    ids = np.concatenate([as_labels(links[name]) for name in columns])
    ends = pd.DataFrame(end_points(links))
    astray = int((np.linalg.norm(ends - ends.groupby(ids).transform("median"), axis=1) > _FAR_APART).sum())
    if agree := astray <= _MOST_ASTRAY * len(ends) or links.crs is None:
        return bool(agree)
    notes.append(f"{' and '.join(columns)} disagree with the lines at {astray:,} ends, so the lines decide what joins.")
    return False


def _units(names: dict[str, str], links: pd.DataFrame, notes: Notes) -> dict[str, str]:
    """The lines will show the unit of length. That of speed is in the name, or shows in limits such as 25 and 35."""
    if "speed" not in names or column_for(names["speed"], LINKS):
        return {}
    name, speeds = _bare(names["speed"]), as_numbers(links[names["speed"]]).dropna()
    if re.search("mph|kph|kmh", name):
        return {"speed": "mph" if "mph" in name else "km/h"}
    unit = "mph" if (speeds % 10 == 5).mean() > 0.5 and speeds.max() <= 85 else "km/h"
    notes.append(f"{names['speed']} is taken to be in {unit}, from its values.")
    return {"speed": unit}


def _is_two_way(links: gpd.GeoDataFrame) -> bool:
    """Centrelines draw each street once. A model's network draws most streets twice, or has capacities and times."""
    start, end = np.split(gather(end_points(links), 0.0), 2)
    reversed_too = pd.MultiIndex.from_arrays([start, end]).isin(pd.MultiIndex.from_arrays([end, start]))
    modelled = any(column_for(name, LINKS) in ("capacity", "fftime", "stage") for name in links.columns)
    return bool(reversed_too.mean() < 0.25 and not modelled)
