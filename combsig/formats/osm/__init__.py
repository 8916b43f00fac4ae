"""An OpenStreetMap extract or OSMnx graph, with guessed signals."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from combsig.formats.osm.fields import FIELDS as FIELDS
from combsig.keywords import Option, completed
from combsig.options import File, Side, StreetOptions

if TYPE_CHECKING:
    from combsig.model.model import Model


class OsmOptions(StreetOptions, total=False):
    """The options of `combsig import osm`."""

    merge: Annotated[bool, Option("Make each dual-carriageway crossing one node.", True)]
    synchro: Annotated[File | None, Option("A Synchro file of the same place, for its signals' plans and counts.")]


SOURCE = "An .osm.pbf or .osm file, or a GeoPackage or GraphML file from OSMnx."
OBJECTS = "an OSMnx graph, or its (nodes, edges) frames"
OPTIONS = OsmOptions


def read(source: object, options: OsmOptions) -> "Model":
    from combsig.formats.osm.reader import read_osm

    if not options["synchro"]:
        return read_osm(source, options)
    from combsig.formats.utdf.overlay import read_synchro, with_synchro

    theirs = read_synchro(path := Path(options["synchro"]))
    return with_synchro(read_osm(source, options), theirs, path.name)


def read_if_from_osmnx(source: Path, driving_side: Side | None) -> "Model | None":
    """For `import gis`: the model of a GeoPackage that OSMnx wrote, or None for any other source."""
    from combsig.formats.osm.extract import can_find_countries
    from combsig.formats.osm.osmnx import is_osmnx_geopackage

    if not is_osmnx_geopackage(source) or not (driving_side or can_find_countries()):
        return None
    model = read(source, completed(OsmOptions, {"driving_side": driving_side}))
    note = "This GeoPackage is from OSMnx, and is read as by `import osm`. With --layer edges it is read as lines."
    return model.replace(settings=replace(model.settings, notes=(*model.settings.notes, note)))
