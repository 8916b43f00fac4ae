"""Which layers of a folder or a GeoPackage hold the links, the nodes and the signals."""

import re
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import shapely

from combsig.io.layers import LAYERS, list_layers, read_layer
from combsig.io.sources import Notes, source_folder
from combsig.model.faults import Fault, InputError
from combsig.model.wording import some

_NAMES = {
    "links": "link|cent(er|re)_?line|road|street|edge|network",
    "nodes": "node|intersection|junction",
    "signals": "signal|traffic.?light",
    "zones": "zone|taz|tract",
}
_POINTS, _LINES, _AREAS = range(3)


class Place(NamedTuple):
    """A file, and the layer in it if it is a GeoPackage."""

    path: Path
    layer: str | None = None

    def __str__(self) -> str:
        return f"{self.path.name} ({self.layer})" if self.layer else self.path.name


class Found(NamedTuple):
    links: gpd.GeoDataFrame
    nodes: Place | None
    signals: Place | None


def find_layers(source: str | Path, layer: str | None, encoding: str | None, notes: Notes) -> Found:
    """The links, and any nodes and signals in the same folder or GeoPackage. Shapes decide first, then names."""
    source_folder(source)
    places = _places(Path(source))
    if layer and not (asked := [place for place in places if layer in (place.layer, place.path.name, place.path.stem)]):
        raise InputError(Fault(f"There is no layer {layer}", f"Give one of: {some(places, 12)}.", str(source)))
    alone = len(places) == 1
    frames = {p: read_layer(*p, encoding=encoding) for p in places if alone or p.path.suffix.lower() in LAYERS}
    dimension = {place: shapely.get_dimensions(frame.geometry.array).max(initial=-1) for place, frame in frames.items()}
    lines = [place for place in (asked if layer else places) if dimension.get(place) == _LINES]
    if not lines:
        raise InputError(Fault("There is no layer of lines here", "Name the layer that holds the roads.", str(source)))
    links = _one(_named(lines, "links") or lines, "--layer", source)
    points = [place for place in places if dimension.get(place, _POINTS) == _POINTS]
    signals = _one([place for place in _named(points, "signals") if place in frames], "--signals", source)
    nodes = _one([place for place in _named(points, "nodes") if place != signals], "--nodes", source)
    if not alone:
        parts = zip(("links", "nodes", "signals"), (links, nodes, signals), strict=True)
        notes.append(f"Read {', '.join(f'{place} as the {part}' for part, place in parts if place)}.")
        notes.listing([place for place in lines if place != links], "other line layer", "Not used: {}; see --layer.")
        zones = _named([place for place in frames if dimension[place] == _AREAS], "zones")
        notes.listing(zones, "layer", "`combsig demand --zones` can take its zones from the polygons of {}.")
    assert links is not None
    if links.layer:
        frames[links].attrs["file"] = str(links)
    return Found(frames[links], nodes, signals)


def _places(source: Path) -> list[Place]:
    files = [source]
    if source.is_dir() and source.suffix.lower() != ".gdb":  # a geodatabase is refused as any other format is
        files = [path for path in sorted(source.iterdir()) if not path.name.startswith(".") and _may_be_used(path)]
    packaged = [Place(path, name) for path in files if path.suffix.lower() == ".gpkg" for name in list_layers(path)]
    return packaged + [Place(path) for path in files if path.suffix.lower() != ".gpkg"]


def _may_be_used(path: Path) -> bool:
    if path.suffix.lower() in (".dbf", ".csv"):  # a table of nodes, with coordinates for its shapes
        in_shapefile = any(path.with_suffix(ending).exists() for ending in (".shp", ".SHP"))
        return not in_shapefile and bool(_named([Place(path)], "nodes"))
    return path.suffix.lower() in LAYERS


def _named(places: list[Place], part: str) -> list[Place]:
    return [place for place in places if re.search(_NAMES[part], place.layer or place.path.stem, re.I)]


def _one(places: list[Place], option: str, source: str | Path) -> Place | None:
    if len(places) > 1:
        fix = f"Name the links' own file as the source, and choose with {option}."
        raise InputError(Fault(f"Several layers could be meant: {some(places)}", fix, str(source)))
    return places[0] if places else None
