"""An OpenStreetMap extract, or OSMnx's: roads, turn bans and guessed signals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from typing_extensions import TypedDict

from combsig.formats import Side, side_option
from combsig.formats.osm.fields import FIELDS as FIELDS
from combsig.keywords import Option
from combsig.options import File

if TYPE_CHECKING:
    from combsig.model.model import Model

BOX_FIX = "Give west,south,east,north in degrees, such as --bbox=-0.12,51.51,-0.09,51.52."


class OsmOptions(TypedDict, total=False):
    """The options of `combsig import osm`."""

    bbox: Annotated[
        str | Iterable[float] | None, Option("Import only this box, in degrees.", metavar="W,S,E,N", fix=BOX_FIX)
    ]
    polygon: Annotated[File | None, Option("Import only this layer's polygons.")]
    driving_side: Annotated[Side | None, side_option("the country's")]
    main_roads: Annotated[bool, Option("Leave out streets below tertiary.", False)]
    merge: Annotated[bool, Option("Make each dual-carriageway crossing one node.", True)]


SOURCE = "An .osm.pbf or .osm file, or a GeoPackage or GraphML file from OSMnx."
OBJECTS = "an OSMnx graph, or its (nodes, edges) frames"
OPTIONS = OsmOptions


def read(source: object, options: OsmOptions) -> "Model":
    from combsig.formats.osm.reader import read_osm

    return read_osm(source, options)
