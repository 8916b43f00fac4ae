"""Any layer of road lines.

It may be a city's centrelines, or an export from Visum, Cube, TransCAD, Emme or AequilibraE.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typing_extensions import TypedDict

from combsig.formats import Crs, LengthUnit, Matrix, Side, osm, side_option
from combsig.formats.gis.fields import FIELDS as FIELDS
from combsig.keywords import Option
from combsig.options import File, MatrixName

if TYPE_CHECKING:
    from combsig.model.model import Model


class GisOptions(TypedDict, total=False):
    """The options of `combsig import gis`."""

    mapping: Annotated[
        File | None, Option("visum, cube, transcad, emme, aequilibrae, or your own TOML file.", metavar="NAME|FILE")
    ]
    layer: Annotated[str | None, Option("Which layer of the source holds the roads.")]
    nodes: Annotated[File | None, Option("A layer of nodes, or a table of them with X and Y.")]
    signals: Annotated[File | None, Option("A layer of points at or near signalled junctions.")]
    matrix: Matrix
    matrix_name: MatrixName
    last_zone: Annotated[int | Literal["auto"] | None, Option("Nodes up to this number are zone centroids.")]
    length_unit: LengthUnit
    driving_side: Annotated[Side | None, side_option("the mapping's, else right")]
    crs: Crs


SOURCE = "A layer of road lines, or a folder or GeoPackage that holds one."
OPTIONS = GisOptions


def read(source: Path, options: GisOptions) -> "Model":
    from combsig.formats.gis.reader import read_gis

    is_plain = all(value is None for name, value in options.items() if name != "driving_side")
    if is_plain and (model := osm.read_if_from_osmnx(source, options["driving_side"])):
        return model
    return read_gis(source, options)


def propose(source: Path, options: GisOptions) -> str:
    from combsig.formats.gis.reader import propose_mapping

    return propose_mapping(source, options)
