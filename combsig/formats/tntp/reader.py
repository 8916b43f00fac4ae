"""The TNTP text files of the Transportation Networks for Research collection."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.errors import Fault, InputError
from combsig.formats._common import (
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
from combsig.io.columns import LENGTH, TIME, unit_name
from combsig.io.layers import parse_crs, read_layer
from combsig.io.text import read_text
from combsig.model.geometry import ground_lengths
from combsig.model.labels import as_ids, match
from combsig.model.model import Model
from combsig.model.settings import Settings
from combsig.wording import quoted

_COLUMNS = ["from_node", "to_node", "capacity", "length", "fftime", "alpha", "beta", "speed_limit", "toll", "link_type"]
_NEEDED = 7
_NAMES = {"from_node": "init_node", "to_node": "term_node", "fftime": "free_flow_time", "alpha": "b", "beta": "power"}
_TAG = re.compile(r"<([^<>]*)>(.*)")
_CELL = re.compile(r"(\d{1,18})\s*:\s*([^\s:]+)")
_LONGEST_IN_KM = 50  # a median length above this is in metres


class _File(NamedTuple):
    name: str
    tags: dict[str, str]
    comments: str
    lines: dict[int, str]  # by row number

    def number(self, tag: str, default: float | None = None) -> float:
        text = self.tags.get(tag, "")
        if not text and default is not None:
            return default
        if not re.fullmatch(r"\d{1,15}(\.\d*)?([eE][-+]?\d\d?)?|\.\d+", text):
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
    links = _links(net, notes)
    metres = LENGTH[_length_unit(net, links, options["length_unit"], notes)]
    minutes = TIME[known_unit("fftime", options["time_unit"])]
    links = links.assign(length=links["length"] * metres, fftime=links["fftime"] * minutes)
    nodes = _placed(_nodes(net, links, notes), links, _beside(path, name, "node", ".geojson"), options["crs"], notes)
    tolls = net.number("TOLL FACTOR", 0) if options["toll_weight"] is None else options["toll_weight"]
    distances = net.number("DISTANCE FACTOR", 0) if options["distance_weight"] is None else options["distance_weight"]
    weights = {"toll_weight": tolls * minutes, "distance_weight": distances * minutes * 1000 / metres}
    if not tolls:
        notes.counting((links["toll"] > 0).sum(), "link", "Tolls on {} cost nothing until a toll weight is given.")
    trips = _beside(path, name, "trips")
    demand = _demand(_read_file(trips), notes) if trips else None
    return checked_model(
        links=from_file(links, net.name, _NAMES),
        nodes=from_file(nodes, net.name, rows=False),
        demand=demand,
        classes=pd.DataFrame([{"vehicle_class": "all", **weights}]) if tolls or distances else None,
        settings=Settings(name=name, notes=tuple(notes)),
    )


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
            tags[" ".join(tag[1].upper().split())] = tag[2].strip()
        elif line.strip(" \t;\xa0"):
            lines[row] = line.strip()
    return _File(path.name, tags, " ".join(filter(None, comments)), lines)


def _links(net: _File, notes: Notes) -> pd.DataFrame:
    rows = {row: line.replace(";", " ").split()[: len(_COLUMNS)] for row, line in net.lines.items()}
    fix = "A link needs init_node, term_node, capacity, length, free_flow_time, b and power; comments start with ~."
    if rows and not net.tags and all(len(cells) < _NEEDED for cells in rows.values()):
        raise InputError(Fault("This is not a TNTP network", "Name the folder of a *_net.tntp file.", net.name))
    stop_on(Fault("This is not a link", fix, net.name, row) for row, cells in rows.items() if len(cells) < _NEEDED)
    stated = net.number("NUMBER OF LINKS", len(rows))
    if not rows or len(rows) < stated:
        problem = f"It has {len(rows):,} links, and <NUMBER OF LINKS> says {stated:,.0f}"
        raise InputError(Fault(problem, "Copy the file again if it was cut off, or correct that number.", net.name))
    notes.counting(len(rows) - stated, "link", "The network has {} more than <NUMBER OF LINKS> says.")
    padded = [cells + [""] * (len(_COLUMNS) - len(cells)) for cells in rows.values()]
    links = from_file(pd.DataFrame(padded, list(rows), _COLUMNS, dtype=object), net.name, _NAMES)
    links = numbers(links, *_COLUMNS[:-1])
    ends = links[["from_node", "to_node"]]
    wrong = links.index[~((ends >= 0) & (ends % 1 == 0)).all(axis=1)]
    stop_on(Fault("A node number is not a whole number", "Correct it.", net.name, row) for row in wrong)
    links.insert(0, "link_id", np.arange(1, len(links) + 1))
    return links.astype({"from_node": "int64", "to_node": "int64"}).assign(link_type=as_ids(links["link_type"]))


def _length_unit(net: _File, links: pd.DataFrame, given: str | None, notes: Notes) -> str:
    if given:
        return known_unit("length", given)
    stated = re.search(r"length\s*\((\w+)\)", net.comments, re.I)
    if stated and unit_name(stated[1]) in LENGTH:
        notes.append(f"Lengths are in {stated[1]}, as the header says.")
        return unit_name(stated[1])
    unit = "m" if links["length"][links["length"] > 0].median() > _LONGEST_IN_KM else "km"
    notes.append(f"The file gives no unit of length, so {unit} is taken; flows do not depend on it (--length-unit).")
    return unit


def _nodes(net: _File, links: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    zones, first_through = net.number("NUMBER OF ZONES"), net.number("FIRST THRU NODE", 1)
    ids = np.union1d(links["from_node"], links["to_node"])
    # A zone that no link reaches must still exist, so that its trips are reported as having no route.
    ids = np.union1d(ids, np.arange(1, int(min(zones, 2 * len(links))) + 1))
    nodes = pd.DataFrame({"node_id": ids, "through": ids >= first_through})
    nodes["zone_id"] = nodes["node_id"].astype("Int64").where(ids <= zones)
    notes.counting((~nodes["through"]).sum(), "node", "Routes do not pass through the {} below <FIRST THRU NODE>.")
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
    total = demand["trips"].sum()
    if not np.isclose(stated := trips.number("TOTAL OD FLOW", total), total, rtol=1e-6, atol=0.5):
        notes.append(f"{trips.name}: the trips add up to {total:,.1f}, but <TOTAL OD FLOW> says {stated:,.1f}.")
    return demand
