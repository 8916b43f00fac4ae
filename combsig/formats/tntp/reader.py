"""The TNTP text files of the Transportation Networks for Research collection."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.errors import Fault, InputError
from combsig.formats._common import (
    CONNECTOR_CAPACITY,
    Notes,
    checked_model,
    find_file,
    from_file,
    known_unit,
    numbers,
    source_folder,
    stop_on,
)
from combsig.formats.tntp import TntpOptions
from combsig.formats.tntp.fields import LINK_COLUMNS, NET_TAGS, TRIP_TAGS
from combsig.io.columns import LENGTH, TIME, unit_name
from combsig.io.layers import parse_crs, read_layer
from combsig.io.text import read_text
from combsig.model.geometry import ground_lengths
from combsig.model.labels import as_ids, match
from combsig.model.model import Model
from combsig.model.schema import MAX_COLUMNS
from combsig.model.settings import Settings
from combsig.wording import quoted

# In their usual order, each with its other headings. The last two are only ever known by a heading.
_COLUMNS = {
    "init_node": r"(init|tail|from|a)(node)?",
    "term_node": r"(term|head|to)(node)?|bnode",
    "capacity": r"cap(acity)?",
    "length": r"len(gth)?|dist(ance)?",
    "free_flow_time": r"(freeflow|ff)?(travel)?time|fftt?|ftime",
    "b": r"b|alpha",
    "power": r"power|beta",
    "speed": r"speed(limit)?",
    "toll": r"toll",
    "link_type": r"(link)?type",
    "critical_speed": r"criticalspeed",
    "lanes": r"lanes",
}
_NEEDED, _USUAL = 7, 10
_NAMES = {"from_node": "init_node", "to_node": "term_node", "fftime": "free_flow_time", "alpha": "b", "beta": "power"}
_NUMBER = re.compile(r"\+?(\d{1,15}(\.\d*)?|\.\d+)([eE][-+]?0*\d\d?)?")
_TAG = re.compile(r"<([^<>]*)>(.*)")
_CELL = re.compile(r"(\d{1,18})\s*:\s*([^\s:]+)")
_LONGEST_IN_KM = 50  # a median length above this is in metres


class _File(NamedTuple):
    name: str
    tags: dict[str, str]
    comments: list[str]
    lines: dict[int, str]  # by row number

    def number(self, tag: str, default: float | None = None) -> float:
        text = self.tags.get(tag, "")
        if not text and default is not None:
            return default
        if not _NUMBER.fullmatch(text):
            problem = f"<{tag}> is {quoted(text) if text else 'missing'}"
            raise InputError(Fault(problem, f"Put a line such as <{tag}> 24 at the top.", self.name))
        return float(text)


def read_tntp(source: Path, options: TntpOptions) -> Model:
    """Read a folder that holds `*_net.tntp`, and perhaps trips and node coordinates; or name the network file.

    The weights are in the file's own terms: its units of time for one unit of its toll, and of its length.
    """
    folder, notes = source_folder(source), Notes()
    path = source if source.is_file() else find_file(folder, "*_net.tntp", "*net*.tntp", "*_net.txt")
    if path is None:
        raise InputError(Fault("There is no network file here", "Name the folder of a *_net.tntp file.", str(folder)))
    net, name = _read_file(path), re.sub(r"[_-]?net$", "", path.stem, flags=re.I)
    notes.unused_fields(NET_TAGS, [net.tags])
    links, trips = _links(net, notes), _trips_file(path, name, notes)
    demand = _demand(trips, notes) if trips else None
    metres = LENGTH[_length_unit(net, links, options["length_unit"], notes)]
    unit = known_unit("fftime", options["time_unit"])
    minutes = TIME[(unit == "min" and _stated_unit(net, "time|fftt", TIME, notes)) or unit]
    links = links.assign(length=links["length"] * metres, fftime=links["fftime"] * minutes)
    nodes = _nodes(net, links, demand, notes)
    nodes = _placed(nodes, links, _beside(path, name, "node", ".geojson"), options["crs"], notes)
    tolls = _weight("TOLL FACTOR", options["toll_weight"], net, trips)
    distances = _weight("DISTANCE FACTOR", options["distance_weight"], net, trips)
    weights = {"toll_weight": tolls * minutes, "distance_weight": distances * minutes * 1000 / metres}
    if not tolls and options["toll_weight"] is None:
        text = "Tolls on {} cost nothing until --toll-weight is given."
        notes.counting((links["toll"] > 0).sum(), "link", text, warn=True)
    return checked_model(
        links=from_file(_open_links(links, notes), net.name, _NAMES),
        nodes=from_file(nodes, net.name, rows=False),
        demand=demand,
        classes=pd.DataFrame([{"vehicle_class": "all", **weights}]) if tolls or distances else None,
        settings=Settings(name=name, notes=tuple(notes)),
    )


def _weight(tag: str, given: float | None, net: _File, trips: _File | None) -> float:
    """The trips' own factor overrules the network's, as in tap-b."""
    return (trips if trips and tag in trips.tags else net).number(tag, 0) if given is None else given


def _trips_file(net: Path, name: str, notes: Notes) -> _File | None:
    if (path := _beside(net, name, "trips")) is None:
        notes.append("There is no file of trips, so the model has no demand.")
        return None
    beside = sorted(other.name for other in net.parent.iterdir() if other != path)
    others = [other for other in beside if re.fullmatch(rf"{re.escape(name)}[_-].*trips.*\.(tntp|txt)", other, re.I)]
    notes.listing(others, "other file", f"The trips are those of {path.name} alone, without {{}}.", warn=True)
    return _read_file(path)


def _beside(net: Path, name: str, table: str, *other_endings: str) -> Path | None:
    """The network's own file of this kind, else the folder's only one."""
    own = re.sub(r"([\[*?])", r"[\1]", name.lower())
    endings = (".tntp", ".txt", *other_endings)
    patterns = [f"{own}_{table}{end}" for end in endings] + [f"*{table}*{end}" for end in endings]
    return find_file(net.parent, *patterns, option=f" {name}_{table}.tntp")


def _read_file(path: Path) -> _File:
    tags, comments, lines = {}, [], {}
    for row, line in enumerate(read_text(path).split("\n"), start=1):
        line, _, comment = line.partition("~")
        comments.append(comment)
        if tag := _TAG.match(line.strip()):
            tags[" ".join(tag[1].upper().split())] = tag[2].strip(" \t;\xa0")
        elif line.strip(" \t;\xa0"):
            lines[row] = line.strip()
    return _File(path.name, tags, list(filter(None, comments)), lines)


def _named_columns(line: str) -> list[str]:
    """The columns that a line heads, or none unless it names all that a link needs."""
    line = re.sub(r"\([^()]*\)|;", "", line).strip()
    for headings in (re.split(r"\s*\t\s*", line), line.split()):
        names = []
        for heading in headings:
            word = re.sub(r"[\W_]", "", heading.lower())
            names.append(next((name for name, other in _COLUMNS.items() if re.fullmatch(other, word)), heading))
        if set(names) >= set(list(_COLUMNS)[:_NEEDED]) and len(set(names)) == len(names):
            return names
    return []


def _links(net: _File, notes: Notes) -> pd.DataFrame:
    rows = {row: line.replace(";", " ").split() for row, line in net.lines.items()}
    if rows and (names := _named_columns(net.lines[min(rows)])):  # a header that lacks its ~
        del rows[min(rows)]
    else:
        names = next(filter(None, map(_named_columns, reversed(net.comments))), list(_COLUMNS)[:_USUAL])
    fix = "A link needs init_node, term_node, capacity, length, free_flow_time, b and power; comments start with ~."
    if rows and not net.tags and all(len(cells) < _NEEDED for cells in rows.values()):
        raise InputError(Fault("This is not a TNTP network", "Name the folder of a *_net.tntp file.", net.name))
    stop_on(Fault("This is not a link", fix, net.name, row) for row, cells in rows.items() if len(cells) < _NEEDED)
    stated = net.number("NUMBER OF LINKS", len(rows))
    if not rows or len(rows) < stated:
        problem = f"It has {len(rows):,} links, and <NUMBER OF LINKS> says {stated:,.0f}"
        raise InputError(Fault(problem, "Copy the file again if it was cut off, or correct that number.", net.name))
    notes.counting(len(rows) - stated, "link", "The network has {} more than <NUMBER OF LINKS> says.")
    width = min(max(map(len, rows.values())), MAX_COLUMNS)
    usual = dict(enumerate(list(_COLUMNS)[:_USUAL]))
    names += [usual[n] if n in usual and usual[n] not in names else f"column {n + 1}" for n in range(len(names), width)]
    padded = [(cells + [""] * len(names))[: len(names)] for cells in rows.values()]
    table = pd.DataFrame(padded, list(rows), names, dtype=object)
    notes.unused_columns(LINK_COLUMNS, table)
    table = table.reindex(columns=[*usual.values(), *({"lanes"} & set(names))], fill_value="")
    links = table.rename(columns={theirs: ours for ours, theirs in _NAMES.items()} | {"speed": "speed_limit"})
    links = numbers(from_file(links, net.name, _NAMES), *links.columns.drop("link_type"))
    ends = links[["from_node", "to_node"]]
    wrong = links.index[~((ends >= 0) & (ends % 1 == 0)).all(axis=1)]
    stop_on(Fault("A node number is not a whole number", "Correct it.", net.name, row) for row in wrong)
    links.insert(0, "link_id", np.arange(1, len(links) + 1))
    return links.astype({"from_node": "int64", "to_node": "int64"}).assign(link_type=as_ids(links["link_type"]))


def _open_links(links: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """With no capacity a link's cost has no bound, unless its b is 0."""
    none = links["capacity"] == 0
    closed = none & (links["alpha"] != 0) & (not none.all())
    notes.listing(links["link_id"][closed], "link", "Left out {} with a capacity of 0, as closed.", warn=True)
    return links.assign(capacity=links["capacity"].mask(none & (links["alpha"] == 0), CONNECTOR_CAPACITY))[~closed]


def _stated_unit(net: _File, heading: str, units: Collection[str], notes: Notes) -> str | None:
    """The unit in brackets after a column's heading."""
    stated = re.search(
        rf"({heading})\s*\((\w+)\)", " ".join([net.tags.get("ORIGINAL HEADER", ""), *net.comments]), re.I
    )
    if stated and unit_name(stated[2]) in units:
        notes.append(f"The header gives {stated[1]} in {stated[2]}.")
        return unit_name(stated[2])
    return None


def _length_unit(net: _File, links: pd.DataFrame, given: str | None, notes: Notes) -> str:
    if given := given or _stated_unit(net, "length", LENGTH, notes):
        return known_unit("length", given)
    unit = "m" if links["length"][links["length"] > 0].median() > _LONGEST_IN_KM else "km"
    notes.append(f"The file gives no unit of length, so {unit} is taken; flows do not depend on it (--length-unit).")
    return unit


def _nodes(net: _File, links: pd.DataFrame, demand: pd.DataFrame | None, notes: Notes) -> pd.DataFrame:
    count, first_through = net.number("NUMBER OF ZONES"), net.number("FIRST THRU NODE", 1)
    ids = np.union1d(links["from_node"], links["to_node"])
    if demand is not None and (ids[0] > count or len(ids) == count < ids[-1]):
        zones = np.intersect1d(ids, demand[["origin", "destination"]].to_numpy(np.int64))
        notes.counting(len(zones), "node", "The nodes are not numbered from 1, so zones are the {} that trips name.")
    else:
        # A zone that no link reaches must still exist, so that its trips are reported as having no route.
        ids = np.union1d(ids, np.arange(1, int(min(count, 2 * len(links))) + 1))
        zones = ids[ids <= count]
    nodes = pd.DataFrame({"node_id": ids, "through": (ids >= first_through) | (first_through <= 1)})
    nodes["zone_id"] = nodes["node_id"].astype("Int64").where(np.isin(ids, zones))
    notes.counting((~nodes["through"]).sum(), "node", "Routes do not pass through the {} below <FIRST THRU NODE>.")
    if "FIRST THRU NODE" not in net.tags and len(zones) < len(ids):
        notes.warn("There is no <FIRST THRU NODE>, so routes may pass through zones.")
    return nodes


def _placed(nodes: pd.DataFrame, links: pd.DataFrame, path: Path | None, crs: Any, notes: Notes) -> pd.DataFrame:
    if path is None:
        notes.append("There is no file of node coordinates: the model solves, but has no maps.")
        return nodes
    ids, points, declared = _read_points(path)
    geometry = np.append(points, np.array([None]))[match(nodes["node_id"], ids)]
    system = parse_crs(crs, "--crs") if crs else declared
    if system is None and _could_be_degrees(geometry, nodes, links):
        system = CRS("EPSG:4326")
        notes.append(f"{path.name}: the coordinates are taken as longitude and latitude.")
    elif system is None:
        notes.append(f"{path.name}: the coordinates have no CRS, and are drawn as they are (--crs).")
    return gpd.GeoDataFrame(nodes, geometry=geometry, crs=system)


def _read_points(path: Path) -> tuple[pd.Series, Any, CRS | None]:
    if path.suffix.lower() == ".geojson":
        layer = read_layer(path)
        if named := [name for name in layer.columns if name.lower() in ("id", "node", "node_id")]:
            return layer[named[0]], layer.geometry.to_numpy(), layer.crs
        raise InputError(Fault("It has no column id", "Give each point its node's number as id.", path.name))
    rows = {row: line.replace(";", " ").split()[:3] for row, line in _read_file(path).lines.items()}
    rows = {row: cells for place, (row, cells) in enumerate(rows.items()) if place or not cells[0][0].isalpha()}
    fix = "Write its number, X and Y."
    stop_on(Fault("This is not a node", fix, path.name, row) for row, cells in rows.items() if len(cells) < 3)
    table = pd.DataFrame(list(rows.values()), list(rows), ["node", "X", "Y"], dtype=object)
    table = numbers(from_file(table, path.name), "X", "Y")
    return table["node"], shapely.points(table[["X", "Y"]].to_numpy()), None


def _could_be_degrees(points: Any, nodes: pd.DataFrame, links: pd.DataFrame) -> bool:
    """Small plain coordinates look like degrees, but would make the links far longer than the file says."""
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    if not (np.abs(xy) <= (180, 90)).all():
        return False
    ends = np.stack([xy[match(links[end], nodes["node_id"])] for end in ("from_node", "to_node")], axis=1)
    straight = np.asarray(shapely.linestrings(ends))
    return bool(ground_lengths(straight, CRS("EPSG:4326")).sum() < 5 * links["length"].sum())


def _demand(trips: _File, notes: Notes) -> pd.DataFrame:
    notes.unused_fields(TRIP_TAGS, [trips.tags])
    origin, rows, cells, faults = None, [], [], []
    for row, line in trips.lines.items():
        if heading := re.match(r"origin\s+(\d{1,18})\b", line, re.I):
            origin, line = int(heading[1]), line[heading.end() :]
        found = [_CELL.fullmatch(part.strip()) for part in line.split(";") if part.strip()]
        if origin is None or None in found:
            fix = "Write Origin 1, and then pairs such as 2 : 100.0;"
            faults.append(Fault(f"{quoted(line)} is not a list of trips", fix, trips.name, row))
            continue
        cells += [(origin, int(cell[1]), cell[2]) for cell in found if cell]
        rows += [row] * len(found)
    stop_on(faults)
    demand = numbers(from_file(pd.DataFrame(cells, rows, ["origin", "destination", "trips"]), trips.name), "trips")
    total, stated = demand["trips"].sum(), trips.tags.get("TOTAL OD FLOW", "").replace(",", "")
    # Many files round their total to six figures.
    if stated and not (_NUMBER.fullmatch(stated) and np.isclose(float(stated), total, rtol=1e-5, atol=0.5)):
        said = f"{float(stated):,.1f}" if _NUMBER.fullmatch(stated) else quoted(stated)
        notes.warn(f"{trips.name}: the trips add up to {total:,.1f}, but <TOTAL OD FLOW> says {said}.")
    if (factor := trips.number("DEMAND MULTIPLIER", 1)) != 1:
        notes.append(f"The trips are multiplied by {factor:g}, as <DEMAND MULTIPLIER> says.")
        demand["trips"] *= factor
    return demand
