"""GMNS tables, with movements, signal plans and any demand.csv."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typing_extensions import TypedDict

from combsig.formats import Crs, Export, LengthUnit, Matrix
from combsig.formats.gmns.fields import FIELDS as FIELDS
from combsig.keywords import Option
from combsig.options import MatrixName

if TYPE_CHECKING:
    from combsig.io.atomic import Inputs
    from combsig.model.model import Model
    from combsig.results.result import Result


class GmnsOptions(TypedDict, total=False):
    """The options of `combsig import gmns`."""

    matrix: Matrix
    matrix_name: MatrixName
    timing_plan: Annotated[str | int | None, Option("The timing_plan_id or time_day of the plans to use.")]
    time_of_day: Annotated[
        str | None,
        Option('The time to model, as 08:00 or "Sat 13:30". It chooses plans, a demand period and time-of-day rows.'),
    ]
    length_unit: LengthUnit
    speed_unit: Annotated[str | None, Option("The unit of the links' speeds: km/h or mph.")]
    crs: Crs


SOURCE = "The folder with node.csv and link.csv."
OPTIONS = GmnsOptions
EXPORT = Export("GMNS tables: the network, the demand and the signal plan.")


def read(source: Path, options: GmnsOptions) -> "Model":
    from combsig.formats.gmns.reader import read_gmns

    return read_gmns(source, options)


def write(result: "Result", path: Path, inputs: "Inputs" = ()) -> list[str]:
    from combsig.formats.gmns.writer import write_gmns

    return write_gmns(result, path, inputs)
