"""Which layers of a folder or GeoPackage hold the links, nodes, connectors and signals, and which are left."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import shapely

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, source_folder
from combsig.io.layers import LAYERS, list_layers, read_layer
from combsig.wording import some

_NAMES = {
    "links": "link|cent(er|re)_?line|road|street|edge|network|strecke",
    "nodes": "node|intersection|junction|knoten",
    "signals": "signal|traffic.?light",
    "connectors": "connector|anbindung",
    "zones": "zone|taz|tract",
}
_POINTS, _LINES, _AREAS = range(3)
_TABLES = (".csv", ".dbf", ".txt", ".att", ".pen", ".xlsx", ".xls", ".ods", ".omx", ".mtx", ".mat")
# What is lost with a layer or table of such a name, and what to do about it.
_LOST = {
    "turn|abbieg|movement|restrict|penalt": "Every turn is allowed; bans and penalties go in the model's turns.csv",
    _NAMES["connectors"]: "Connectors in a layer of their own need [columns.connectors], and their folder as source",
    "signal|timing|phas": "Signal points are read by --signals, and timings go in the model's stages.csv",
    r"demand|matri|trips|(\b|_)od(\b|_)|\.(omx|mtx|mat)$": "Trips are read by --matrix",
    "node|knoten": "Nodes, with their zones and controls, are read by --nodes",
    "extra_|attrib|link_?type": "Join to the links what they need of it",
}


class LayerSource(NamedTuple):
    """A file, and the layer in it if it is a GeoPackage."""

    path: Path
    layer: str | None = None

    @property
    def title(self) -> str:
        return self.layer or self.path.stem

    def __str__(self) -> str:
        return f"{self.path.name} ({self.layer})" if self.layer else self.path.name


class SourceLayers(NamedTuple):
    links: gpd.GeoDataFrame
    nodes: LayerSource | None
    signals: LayerSource | None
    connectors: LayerSource | None
    others: list[LayerSource]


def find_layers(source: Path, layer: str | None, encoding: str | None, notes: Notes) -> SourceLayers:
    """The links, and any nodes and signals in the same folder or GeoPackage. Shapes decide first, then names."""
    source_folder(source)
    places = _places(source)
    if layer and not (asked := [place for place in places if layer in (place.layer, place.path.name, place.path.stem)]):
        raise InputError(Fault(f"There is no layer {layer}", f"Give one of: {some(places, 12)}.", str(source)))
    alone = len(places) == 1
    frames = {p: read_layer(*p, encoding=encoding) for p in places if alone or p.path.suffix.lower() in LAYERS}
    dimension = {
        place: shapely.get_dimensions(frame.geometry.to_numpy()).max(initial=-1) for place, frame in frames.items()
    }
    lines = [place for place in (asked if layer else places) if dimension.get(place) == _LINES]
    if not lines:
        fix = "Name the layer that holds the roads, or export them from their program as a shapefile."
        raise InputError(Fault("There is no layer of lines here", fix, str(source)))
    connectors = _named([place for place in places if dimension.get(place) == _LINES], "connectors")
    roads = [place for place in lines if place not in connectors and not re.search("turn", place.title, re.I)] or lines
    links = _one(_named(roads, "links") or roads, "--layer", source)
    connectors = [place for place in connectors if place != links]
    points = [place for place in places if dimension.get(place, _POINTS) == _POINTS]
    signals = _one([place for place in _named(points, "signals") if place in frames], "--signals", source)
    nodes = _one([place for place in _named(points, "nodes") if place != signals], "--nodes", source)
    if not alone:
        parts = zip(("links", "nodes", "signals"), (links, nodes, signals), strict=True)
        notes.append(f"Read {', '.join(f'{place} as the {part}' for part, place in parts if place)}.")
        notes.listing([place for place in roads if place != links], "other line layer", "Not used: {}; see --layer.")
        zones = _named([place for place in frames if dimension[place] == _AREAS], "zones")
        notes.listing(zones, "layer", "`combsig demand --zones` can take its zones from the polygons of {}.")
    assert links is not None
    if links.layer:
        frames[links].attrs["file"] = str(links)
    others = [place for place in _beside(source, places) if place != links]
    return SourceLayers(frames[links], nodes, signals, connectors[0] if len(connectors) == 1 else None, others)


def note_left(others: Collection[LayerSource], used: Collection[LayerSource | None], notes: Notes) -> None:
    """Name the layers and tables that were not read, with a warning where a name suggests that it matters."""
    taken = {(place.path.resolve(), place.layer) for place in used if place}
    left = [p for p in others if not taken & {(p.path.resolve(), p.layer), (p.path.resolve(), None)}]
    for pattern, advice in _LOST.items():
        if lost := [place for place in left if re.search(pattern, place.layer or place.path.name, re.I)]:
            notes.warn(f"{some(lost)} {'are' if lost[1:] else 'is'} not read. {advice}.")
            left = [place for place in left if place not in lost]
    if left:
        notes.append(f"Also not read: {some(left, 12)}.")


def _beside(source: Path, places: list[LayerSource]) -> list[LayerSource]:
    """All that a folder holds. Of what lies beside a file, only what is named as part of the same export."""
    files = []
    with suppress(OSError):
        files = [path for path in sorted(source_folder(source).iterdir()) if not path.name.startswith((".", "~$"))]
    known = {place.path.resolve() for place in places}
    found = [
        LayerSource(path)
        for path in files
        if path.suffix.lower() in (*LAYERS, *_TABLES) and path.resolve() not in known and not _in_shapefile(path)
        if path.stem.lower() not in ("source", "license", "licence", "readme")
    ]
    if not source.is_dir():
        found = [place for place in found if re.search("|".join(_LOST), place.path.name, re.I)]
    return places + found


def _in_shapefile(path: Path) -> bool:
    return path.suffix.lower() == ".dbf" and any(path.with_suffix(ending).exists() for ending in (".shp", ".SHP"))


def _places(source: Path) -> list[LayerSource]:
    files = [source]
    if source.is_dir() and source.suffix.lower() != ".gdb":  # a geodatabase is refused as any other format is
        files = [path for path in sorted(source.iterdir()) if not path.name.startswith(".") and _may_be_used(path)]
    packaged = [
        LayerSource(path, name) for path in files if path.suffix.lower() == ".gpkg" for name in list_layers(path)
    ]
    return packaged + [LayerSource(path) for path in files if path.suffix.lower() != ".gpkg"]


def _may_be_used(path: Path) -> bool:
    if path.suffix.lower() in (".dbf", ".csv"):  # a table of nodes, with coordinates for its shapes
        exported = any(path.with_suffix(ending).exists() for ending in (".shp", ".SHP"))
        return not exported and bool(_named([LayerSource(path)], "nodes"))
    return path.suffix.lower() in LAYERS


def _named(places: list[LayerSource], part: str) -> list[LayerSource]:
    return [place for place in places if re.search(_NAMES[part], place.title, re.I)]


def _one(places: list[LayerSource], option: str, source: Path) -> LayerSource | None:
    if len(places) > 1:
        fix = f"Name the links' own file as the source, and choose with {option}."
        raise InputError(Fault(f"Several layers could be meant: {some(places)}", fix, str(source)))
    return places[0] if places else None
