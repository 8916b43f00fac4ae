"""Read the roads, their nodes and the turn restrictions of a .pbf or .osm file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from combsig.io.extras import require
from combsig.io.osm.tags import Tags, kind_of
from combsig.model.faults import Fault, InputError

Bounds = tuple[float, float, float, float]
_COMPRESSED = {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2"}


@dataclass(frozen=True, eq=False)
class Way:
    id: int
    kind: str
    nodes: list[int]
    tags: Tags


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


def read_extract(path: Path, bounds: Bounds | None = None) -> Extract:
    """Read a file. With `bounds`, roads that lie wholly outside them are not held in memory."""
    osmium = require("osmium", "osm")
    form = _format_of(path)
    source = osmium.io.File(str(path.resolve()), form)  # resolved, as osmium would fetch a name that looks like a URL
    extract = Extract()
    try:
        _read_objects(osmium, source, extract, bounds)
        if form != "pbf" or not extract.places or any(node < 0 for way in extract.ways.values() for node in way.nodes):
            _find_places(osmium, source, extract)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        problem = f"this is not a whole OpenStreetMap file ({error})"
        raise InputError(Fault(problem, "Download or export it again, as .osm.pbf or .osm.", path.name)) from None
    return extract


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
    wanted = osmium.filter.KeyFilter("highway", "barrier", "crossing", "type")
    for item in osmium.FileProcessor(source).with_locations().with_filter(wanted):
        if not item.visible:
            continue
        if item.is_node():
            if item.location.valid() and _is_within((item.lon, item.lat), bounds):
                extract.node_tags[item.id] = _tags(item)
        elif item.is_way():
            _add_way(item, extract, bounds)
        elif item.tags.get("type") in ("restriction", "restriction:motorcar"):
            roles = (("w", "from"), ("n", "via"), ("w", "via"), ("w", "to"))
            members = [[member.ref for member in item.members if (member.type, member.role) == role] for role in roles]
            extract.restrictions[item.id] = Restriction(_tags(item), *members)


def _add_way(item: Any, extract: Extract, bounds: Bounds | None) -> None:
    if (kind := kind_of(item.tags)) is None:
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
