"""What is taken from a .pbf or .osm file: the area, its driving side, and the roads and restrictions in it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from combsig.errors import Fault, InputError, require
from combsig.formats import Side
from combsig.formats.osm.fields import ACCESS_KEYS
from combsig.formats.osm.tags import (
    Tags,
    blocks_cars,
    directions,
    invites_cars,
    is_reversible,
    kind_of,
    signed_directions,
)
from combsig.formats.osm.tally import OsmTally
from combsig.io.layers import read_layer
from combsig.options import BOX_FIX

Bounds = tuple[float, float, float, float]
Places = Mapping[int, tuple[float, float]]  # metres east and north, by node

_COMPRESSED = {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2"}

_KEEP_LEFT = """
    AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC LK LS MO MS
    MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW
"""

_DRIVEWAY_REACH = 60.0  # m of a service road that are kept as an arm of its signal
MINOR_STREETS = ("unclassified", "residential", "living_street")
_NOT_JUNCTION_SIGNALS = {
    "blinker", "blink_mode", "bridge", "continuous_green", "crossing", "emergency", "level_crossing",
    "pedestrian_crossing", "ramp_meter",
}  # fmt: skip
_NOT_FOR_CARS = {
    "abandoned", "bridleway", "bus_guideway", "bus_stop", "busway", "corridor", "crossing", "cycleway", "disused",
    "elevator", "emergency_bay", "escape", "footway", "ladder", "no", "path", "pedestrian", "planned", "platform",
    "proposed", "raceway", "razed", "rest_area", "services", "steps", "track", "traffic_island", "via_ferrata",
}  # fmt: skip
_NODE_KEYS = ("barrier", "crossing", "crossing:signals", "railway", "traffic_calming", "traffic_sign", "ford", "stop")


@dataclass(frozen=True, eq=False)
class Way:
    id: int
    kind: str
    nodes: list[int]
    tags: Tags

    @cached_property
    def directions(self) -> tuple[bool, bool]:
        return directions(self.tags)


@dataclass(frozen=True)
class Restriction:
    """A relation of type `restriction`, with its members by role."""

    tags: Tags
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


@dataclass
class Extract:
    ways: dict[int, Way] = field(default_factory=dict)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)  # longitude and latitude, by node
    node_tags: dict[int, Tags] = field(default_factory=dict)
    restrictions: dict[int, Restriction] = field(default_factory=dict)
    other_ways: list[Way] = field(default_factory=list)  # of no class of road, though cars may use them


def may_carry_cars(tags: Tags) -> bool:
    """Whether a way of no class of road is open to cars, or being built, or of a kind that is not known."""
    if tags.get("area") == "yes" or not ("highway" in tags or tags.get("route") in ("ferry", "shuttle_train")):
        return False
    return invites_cars(tags) or tags.get("highway", "no") not in _NOT_FOR_CARS


def read_extract(path: Path, bounds: Bounds | None = None) -> Extract:
    """Read a file. With `bounds`, roads that lie wholly outside them are not held in memory."""
    osmium = require("osmium", "osm")
    form, source = _format_of(path), osm_file(path)
    extract = Extract()
    try:
        _read_objects(osmium, source, extract, bounds)
        if form != "pbf" or not extract.places or any(node < 0 for way in extract.ways.values() for node in way.nodes):
            _find_places(osmium, source, extract)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        problem = f"this is not a whole OpenStreetMap file ({error})"
        raise InputError(Fault(problem, "Download or export it again, as .osm.pbf or .osm.", path.name)) from None
    return extract


def osm_file(path: Path) -> Any:
    """The path is resolved, as osmium would fetch a name that looks like a URL."""
    return require("osmium", "osm").io.File(str(path.resolve()), _format_of(path))


def _format_of(path: Path) -> str:
    """Go by the content: downloads arrive named `map`, `export.xml` or `interpreter`."""
    if path.is_dir():
        found = sorted(file.name for file in path.iterdir() if {".pbf", ".osm"} & set(file.suffixes))
        fix = f"Name one .osm.pbf or .osm file{': it holds ' + ', '.join(found) if found else ''}."
        raise InputError(Fault("this is a folder", fix, str(path)))
    with path.open("rb") as file:
        start = file.read(32)
    return "pbf" if b"OSMHeader" in start else _COMPRESSED.get(start[:2], "osm")


def _read_objects(osmium: Any, source: Any, extract: Extract, bounds: Bounds | None) -> None:
    wanted = osmium.filter.KeyFilter(
        "highway", "route", "type", "traffic_sign:forward", "traffic_sign:backward", *_NODE_KEYS, *ACCESS_KEYS
    )
    for item in osmium.FileProcessor(source).with_locations().with_filter(wanted):
        if not item.visible:
            continue
        if item.is_node():
            if item.location.valid() and _is_within((item.lon, item.lat), bounds):
                extract.node_tags[item.id] = _tags(item)
        elif item.is_way():
            _add_way(item, extract, bounds)
        elif item.tags.get("type", "").partition(":")[0] == "restriction":
            roles = (("w", "from"), ("n", "via"), ("w", "via"), ("w", "to"))
            members = [[member.ref for member in item.members if (member.type, member.role) == role] for role in roles]
            extract.restrictions[item.id] = Restriction(_tags(item), *members)


def _add_way(item: Any, extract: Extract, bounds: Bounds | None) -> None:
    if (kind := kind_of(item.tags)) is None:
        if may_carry_cars(item.tags):
            extract.other_ways.append(Way(item.id, "", [node.ref for node in item.nodes], _tags(item)))
        return
    nodes = [(node.ref, node.location) for node in item.nodes]
    places = {node: (place.lon, place.lat) for node, place in nodes if place.valid()}
    if not places or any(_is_within(place, bounds) for place in places.values()):
        extract.ways[item.id] = Way(item.id, kind, [node for node, _ in nodes], _tags(item))
        extract.places.update(places)


def _tags(item: Any) -> Tags:
    return {tag.k: tag.v for tag in item.tags}


def _is_within(place: tuple[float, float], bounds: Bounds | None) -> bool:
    return bounds is None or (bounds[0] <= place[0] <= bounds[2] and bounds[1] <= place[1] <= bounds[3])


def _find_places(osmium: Any, source: Any, extract: Extract) -> None:
    """Osmium's fast index misses nodes that follow their ways (Overpass) or have negative ids (JOSM)."""
    if missing := {node for way in extract.ways.values() for node in way.nodes} - extract.places.keys():
        for node in osmium.FileProcessor(source, osmium.osm.NODE):
            if node.id in missing and node.location.valid():
                extract.places[node.id] = (node.lon, node.lat)


def read_area(bbox: str | Iterable[float] | None, polygon: str | Path | None) -> BaseGeometry | None:
    """The area within the box and the polygon, whichever are given."""
    shapes = [*([] if bbox is None else [_box(bbox)]), *([] if polygon is None else [_polygon(Path(polygon))])]
    return shapely.intersection_all(shapes) if shapes else None


def _box(bbox: str | Iterable[float]) -> BaseGeometry:
    parts = bbox.replace(",", " ").split() if isinstance(bbox, str) else bbox
    try:
        west, south, east, north = map(float, parts)
    except (TypeError, ValueError):
        raise InputError(Fault(f"The box {bbox!r} is not four numbers", BOX_FIX)) from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise InputError(Fault(f"The box {bbox!r} is not in order, or not in degrees", BOX_FIX))
    return shapely.box(west, south, east, north)


def _polygon(path: Path) -> BaseGeometry:
    layer = read_layer(path)
    if layer.crs is None:
        raise InputError(Fault("The layer has no CRS", "Set its CRS in your GIS and save it again.", path.name))
    shapes = layer[layer.geom_type.isin(["Polygon", "MultiPolygon"])].geometry
    if shapes.empty:
        raise InputError(Fault("The layer has no polygon", "Draw the area to import as a polygon.", path.name))
    return shapes.to_crs(4326).make_valid().union_all()


def can_find_countries() -> bool:
    return all(map(find_spec, ("tzfpy", "tzdata")))


def country_at(longitude: float, latitude: float) -> str | None:
    """The ISO 3166 code of the country, by way of its time zone; None at sea."""
    zone = require("tzfpy", "osm").get_tz(longitude, latitude)
    if zone == "Asia/Bangkok" and (longitude > 105.7 or (longitude > 102 and latitude > 18.5)):
        return "VN"  # northern Vietnam shares Thailand's zone
    table = files(require("tzdata", "osm")).joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2] == zone), None)


def driving_side_in(country: str | None) -> Side:
    return "left" if country in _KEEP_LEFT.split() else "right"


def is_signal(tags: Tags) -> bool:
    """Whether a node is a traffic signal that may belong to a junction."""
    return (
        "traffic_signals" in tags.get("highway", "").split(";")
        and tags.get("traffic_signals") not in _NOT_JUNCTION_SIGNALS
    )


def select_ways(extract: Extract, places: Places, tally: OsmTally, *, main_roads: bool) -> list[Way]:
    """The ways that cars may use, cut at barriers and where they leave `places`, in order of id."""
    barriers = {node for node, tags in extract.node_tags.items() if blocks_cars(tags)}
    signals = {node for node, tags in extract.node_tags.items() if is_signal(tags) and node in places}
    chosen: list[Way] = []
    for _, way in sorted(extract.ways.items()):
        nodes = {node for node in way.nodes if node in places}
        if len(nodes) < 2:
            continue
        is_minor = way.kind == "service" or (main_roads and way.kind in MINOR_STREETS)
        if _is_left_out(way, is_minor and not nodes & signals, tally):
            continue
        tally["Ways cut at the edge of the area"] += len(nodes) < len(set(way.nodes))
        tally["Ways cut at a bollard, a locked gate or another barrier"] += bool(nodes & barriers)
        if is_minor:
            nodes &= _near_signals(way, signals, places)
            tally["Minor ways kept only as an arm of a signal"] += 1
        chosen.extend(_stretches(way, nodes - barriers))
    return chosen


def _is_left_out(way: Way, too_minor: bool, tally: OsmTally) -> bool:
    if too_minor:
        tally["Service roads left out" if way.kind == "service" else "Minor streets left out"] += 1
    elif not any(signed := signed_directions(way.tags)):
        tally["Ways left out as private or closed to cars"] += 1
    elif is_reversible(way.tags):
        tally.warn("Reversible ways left out", way.id)
    else:
        if (allowed := directions(way.tags)) != signed:
            tally.warn("Ways closed in a direction that has no lanes but those for buses or car pools", way.id)
        return not any(allowed)
    return True


def _near_signals(way: Way, signals: set[int], places: Places) -> set[int]:
    near = set()
    for i, signal in enumerate(way.nodes):
        if signal in signals:
            near.update(way.nodes[max(i - 1, 0) : i + 2])
            near.update(n for n in way.nodes if n in places and math.dist(places[n], places[signal]) <= _DRIVEWAY_REACH)
    return near


def _stretches(way: Way, usable: set[int]) -> Iterator[Way]:
    for is_usable, run in groupby(way.nodes, key=usable.__contains__):
        nodes = [node for node, _ in groupby(run)]  # editors sometimes repeat a node
        if is_usable and len(nodes) > 1:
            yield replace(way, nodes=nodes)
