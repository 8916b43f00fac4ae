"""OSMnx's graph, frames and files, turned back into the ways and nodes that they came from. OSMnx is never imported."""

import ast
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from defusedxml import ElementTree

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes
from combsig.formats.osm import OBJECTS
from combsig.formats.osm.extract import Extract, Way, may_carry_cars
from combsig.formats.osm.fields import ACCESS_KEYS
from combsig.formats.osm.graph import DRAWN_TWICE
from combsig.formats.osm.tags import Tags, admits_cars, kind_of
from combsig.formats.osm.tally import OsmTally
from combsig.io.layers import read_layer
from combsig.model.schema import road_class
from combsig.wording import quoted

Record = Mapping[Any, Any]

_NOT_TAGS = {
    "u", "v", "key", "from", "to", "osmid", "osmid_original", "u_original", "v_original", "reversed", "geometry",
    "length", "merged_edges", "bearing", "grade", "grade_abs", "x", "y", "lon", "lat", "street_count", "elevation",
    "cluster",
}  # fmt: skip
_AGAIN = "Give it as OSMnx made it."


@dataclass
class OsmnxTables:
    nodes: list[Record]
    edges: list[Record]
    crs: Any


@dataclass
class OsmnxEdge:
    """An edge, running as its way is drawn. `between` holds the points of a simplified one, without its ends."""

    way: int
    start: int
    end: int
    between: tuple[tuple[float, ...], ...]
    tags: Tags
    is_back: bool  # it runs against its way
    is_one_way: bool


def is_osmnx_geopackage(path: Path) -> bool:
    """Whether a file has the layers and columns that `save_graph_geopackage` writes."""
    wanted = {"nodes": {"osmid", "x", "y"}, "edges": {"u", "v", "key", "osmid", "highway"}}
    try:
        return (
            path.suffix.lower() == ".gpkg"
            and path.is_file()
            and all(
                names <= set(pyogrio.read_info(path.resolve(), layer=layer)["fields"])
                for layer, names in wanted.items()
            )
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        return False


def read_osmnx(source: object, tally: OsmTally) -> tuple[Extract, Notes]:
    """The extract that a graph, a pair of frames or a file stands for, and warnings of what OSMnx left out of it."""
    try:
        tables = _tables(source)
        return _extract(tables, tally), _losses(tables)
    except InputError as error:
        file = source.name if isinstance(source, Path) else None
        raise InputError(replace(fault, file=fault.file or file) for fault in error.faults) from None


def _tables(source: Any) -> OsmnxTables:
    if isinstance(source, Path) and source.suffix.lower() == ".graphml":
        return _from_graphml(source)
    if isinstance(source, Path):
        if not is_osmnx_geopackage(source):
            fix = "Write it with osmnx.save_graph_geopackage, or read other layers of roads with `combsig import gis`."
            raise InputError(Fault("It lacks OSMnx's layers `nodes` and `edges`, or their columns", fix))
        source = read_layer(source, "nodes"), read_layer(source, "edges")
    if isinstance(source, tuple | list) and [isinstance(frame, pd.DataFrame) for frame in source] == [True, True]:
        flat = (frame.reset_index([n for n in frame.index.names if n and n not in frame]) for frame in source)
        nodes, edges = sorted(flat, key=lambda frame: "u" in frame)
        crs = next((frame.crs for frame in source if getattr(frame, "crs", None)), None)
        return OsmnxTables([*nodes.to_dict("records")], [*edges.to_dict("records")], crs)
    if all(hasattr(source, name) for name in ("graph", "nodes", "edges", "is_directed")):
        return OsmnxTables(
            [{**data, "osmid": node} for node, data in source.nodes(data=True)],
            [{**data, "u": u, "v": v} for u, v, data in source.edges(data=True)],
            source.graph.get("crs"),
        )
    raise InputError(Fault(f"A {type(source).__name__} cannot be imported", f"Give a path, {OBJECTS}."))


def _from_graphml(path: Path) -> OsmnxTables:
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(
            Fault(f"This is not a whole GraphML file ({error})", "Write it with osmnx.save_graphml.")
        ) from None
    elements = [] if root is None else [(element.tag.rpartition("}")[2], element) for element in root.iter()]
    names = {key.get("id"): key.get("attr.name") for tag, key in elements if tag == "key"}

    def records(wanted: str, **ids: str) -> list[Record]:
        return [
            {names[data.get("key")]: data.text for data in element if data.get("key") in names}
            | {ours: element.get(theirs) for ours, theirs in ids.items()}
            for tag, element in elements
            if tag == wanted
        ]

    crs = next((graph.get("crs") for graph in records("graph")), None)
    return OsmnxTables(records("node", osmid="id"), records("edge", u="source", v="target"), crs)


def _values(cell: Any) -> list[str]:
    """The distinct values of a cell as text. Joined ways give a list, which a file holds as Python would print it."""
    if isinstance(cell, str) and re.fullmatch(r"\[[^][]{0,100000}\]", cell):
        try:
            cell = ast.literal_eval(re.sub(r"(?<=[\[ ])nan(?=[],])", "None", cell))
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return [cell]
    items = cell if isinstance(cell, list | tuple | set | np.ndarray) else [cell]
    texts = (f"{item:.15g}" if isinstance(item, float) else str(item).strip() for item in items)
    return sorted(set(texts) - {"", "nan", "None", "<NA>"})


def _id(record: Record, column: str, table: str) -> int:
    text = ";".join(_values(record.get(column)))
    if not re.fullmatch("-?[0-9]{1,18}", text):
        problem = f"the id {quoted(text)}, which is no whole number," if text else "no id"
        raise InputError(Fault(f"One of the {table} has {problem} in `{column}`", _AGAIN))
    return int(text)


def _extract(tables: OsmnxTables, tally: OsmTally) -> Extract:
    extract, places = Extract(), {}
    for record in tables.nodes:
        node = _id(record, "osmid", "nodes")
        places[node] = _place(record, node)
        if tags := {str(k): ";".join(found) for k, v in record.items() if k not in _NOT_TAGS and (found := _values(v))}:
            extract.node_tags[node] = tags
    spare_ids, ways = count(min([0, *places]) - 1, -1), []
    by_way: defaultdict[tuple[int, tuple[tuple[str, str], ...]], list[list[int]]] = defaultdict(list)
    for edge in _roads([_edge(record, places, tally) for record in tables.edges], tally):
        between = {next(spare_ids): point for point in edge.between}
        places |= between
        by_way[edge.way, tuple(sorted(edge.tags.items()))].append([edge.start, *between, edge.end])
    for (way, items), runs in by_way.items():
        tags = dict(items)
        ways += [Way(way, kind_of(tags) or "", nodes, tags) for nodes in _joined(runs)]
    extract.ways = dict(enumerate(sorted((way for way in ways if way.kind), key=lambda way: way.id)))
    extract.other_ways = [way for way in ways if not way.kind and may_carry_cars(way.tags)]
    used = list(dict.fromkeys(node for way in extract.ways.values() for node in way.nodes))
    extract.places = dict(zip(used, _degrees([places[node] for node in used], tables.crs), strict=True))
    return extract


def _place(record: Record, node: int) -> tuple[float, ...]:
    point: Any = record.get("geometry")
    try:
        is_drawn = isinstance(point, shapely.Point) and not point.is_empty  # `to_crs` leaves x and y as they were
        return (point.x, point.y) if is_drawn else (float(record["x"]), float(record["y"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(Fault(f"Node {node} has no x and y", _AGAIN)) from None


def _degrees(points: list[tuple[float, ...]], crs: Any) -> list[tuple[float, float]]:
    try:
        to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            Fault("The network has no usable CRS", "Set graph.graph['crs'], or the frames' CRS.")
        ) from None
    degrees = list(to_degrees.itransform(points)) if points else []
    if not all(abs(east) <= 180 and abs(north) <= 90 for east, north in degrees):
        raise InputError(Fault("Some of the network's coordinates do not fit its CRS", _AGAIN))
    return [(east, north) for east, north in degrees]


def _edge(record: Record, places: Mapping[int, tuple[float, ...]], tally: OsmTally) -> OsmnxEdge:
    # An undirected edge keeps its direction of travel in `from` and `to`.
    columns = ("from", "to") if _values(record.get("from")) and _values(record.get("to")) else ("u", "v")
    start, end = (_id(record, column, "edges") for column in columns)
    if missing := {start, end} - places.keys():
        raise InputError(Fault(f"An edge ends at node {min(missing)}, which is not among the nodes", _AGAIN))
    line = record.get("geometry")
    line = shapely.from_wkt(line, on_invalid="ignore") if isinstance(line, str) else line
    points = [*map(tuple, shapely.get_coordinates(line).tolist())] if isinstance(line, shapely.Geometry) else []
    if points and np.hypot(*np.subtract(points[-1], places[start])) < np.hypot(*np.subtract(points[0], places[start])):
        points.reverse()
    way = min((int(text) for text in _values(record.get("osmid")) if re.fullmatch("-?[0-9]{1,18}", text)), default=0)
    backs = {text.lower() in ("true", "1") for text in _values(record.get("reversed"))}
    tags = {}
    for key, cell in record.items():
        if key in _NOT_TAGS or not (values := _values(cell)):
            continue
        is_by_direction = ":lanes" in str(key) or str(key).endswith((":forward", ":backward"))
        if (is_by_direction and len(backs) > 1) or (":lanes" in str(key) and len(values) > 1):
            tally.warn("Ways whose tags by lane or direction were left out, as OSMnx joined them to others", way)
        else:
            tags[str(key)] = _one_value(str(key), values)
            if len(values) > 1 and key in ("lanes", "maxspeed", "highway"):
                tally.warn("Edges that join ways of unlike lanes, limits or classes, and take the lowest", way)
    # OSMnx has turned each one-way edge to run with its traffic.
    is_one_way = tags.get("oneway", "").lower() in ("true", "yes", "1", "-1", "reverse")
    if is_one_way or tags.get("oneway", "").lower() in ("false", "0"):
        tags["oneway"] = "yes" if is_one_way else "no"
    if backs == {True} and not is_one_way:
        return OsmnxEdge(way, end, start, tuple(points[-2:0:-1]), tags, True, is_one_way)
    return OsmnxEdge(way, start, end, tuple(points[1:-1]), tags, False, is_one_way)


def _one_value(key: str, values: list[str]) -> str:
    """Of the values of joined ways, the one that holds traffic back most."""
    if key.startswith(("lanes", "maxspeed")):
        return ";".join(values)
    if key == "highway":
        return min(values, key=lambda value: road_class(value).rank if kind_of({key: value}) else 0)
    if key == "oneway":
        return max(values)  # True or yes
    return min(values, key=admits_cars) if key.partition(":")[0] in ACCESS_KEYS else values[0]


def _roads(edges: list[OsmnxEdge], tally: OsmTally) -> Iterator[OsmnxEdge]:
    """One edge for each road. A directed graph has two for a two-way road, unless its user took one out."""
    pairs: defaultdict[Hashable, list[OsmnxEdge]] = defaultdict(list)
    for edge in edges:
        course = (edge.start, *edge.between, edge.end)
        pairs[edge.is_one_way, course if edge.is_one_way else frozenset((course, course[::-1]))].append(edge)
    two_way = [pair for pair in pairs.values() if not pair[0].is_one_way]
    is_directed = 2 * sum(len(pair) > 1 for pair in two_way) >= len(two_way)
    for edge, *twins in pairs.values():
        for copy in {twin.way for twin in twins} - {edge.way}:
            tally.warn(DRAWN_TWICE, copy)
        if edge.is_one_way:
            yield edge
        elif is_directed and not twins and edge.start != edge.end:
            yield replace(edge, tags={**edge.tags, "oneway": "-1" if edge.is_back else "yes"})
        elif edge.tags.get("highway") == "motorway" or edge.tags.get("junction") == "circular":
            # OSMnx gives False both for `oneway=no` and for no tag, which on these roads means one-way.
            tally.warn("Motorways and rings that OSMnx has as two-way, read as one-way", edge.way)
            yield replace(edge, tags={**edge.tags, "oneway": "yes"})
        else:
            if edge.tags.get("highway") == "motorway_link":
                tally.warn("Ramps kept two-way as OSMnx has them, though they may only lack a oneway tag", edge.way)
            yield edge


def _joined(runs: list[list[int]]) -> Iterator[list[int]]:
    """The edges of one way, put head to tail again."""
    leaving = defaultdict(list)
    for run in runs:
        leaving[run[0]].append(run)
    ends = {run[-1] for run in runs}
    for start in sorted(leaving, key=ends.__contains__):
        while leaving[start]:
            nodes = [start]
            while leaving.get(nodes[-1]):
                nodes += leaving[nodes[-1]].pop()[1:]
            yield nodes


def _losses(tables: OsmnxTables) -> Notes:
    notes, keys = Notes(), {key for records in (tables.nodes, tables.edges) for record in records for key in record}
    notes.warn("OSMnx keeps no turn restrictions, so no turn is banned by one. Import the .osm file to have them.")
    if any(len(_values(edge.get("osmid"))) > 1 or _is_bent(edge.get("geometry")) for edge in tables.edges):
        notes.warn(
            "The graph is simplified, which drops the signals and signs that are mapped at stop lines, and barriers: "
            "their junctions get no signal here. Make the graph with simplify=False."
        )
    usual = ("turn:lanes", "lanes:forward", "lanes:bus", "motor_vehicle", "barrier", "direction", "crossing")
    if absent := [key for key in usual if key not in keys]:
        notes.warn(
            f"The graph has no {', '.join(absent)}. OSMnx drops such tags, unless they are added to "
            "osmnx.settings.useful_tags_way and useful_tags_node before it is made."
        )
    if any("footway" in _values(edge.get("highway")) for edge in tables.edges) and not any(
        set(_values(edge.get("oneway"))) & {"True", "yes", "1"} for edge in tables.edges
    ):
        notes.warn("The graph has footways and no one-way street, as if made for walking. Use network_type='drive'.")
    return notes


def _is_bent(line: object) -> bool:
    if isinstance(line, str):
        return line.count(",") > 1
    return isinstance(line, shapely.Geometry) and bool(shapely.get_num_coordinates(line) > 2)
