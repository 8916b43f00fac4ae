"""A Synchro network, with lane groups, timing plans and counts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typing_extensions import TypedDict

from combsig.formats import Crs, Export
from combsig.formats.utdf.fields import FIELDS as FIELDS
from combsig.keywords import Option
from combsig.options import File

if TYPE_CHECKING:
    from combsig.io.atomic import Inputs
    from combsig.model.model import Model
    from combsig.results.result import Result


class UtdfOptions(TypedDict, total=False):
    """The options of `combsig import utdf`."""

    midblock_zones: Annotated[bool, Option("Let trips start and end where counts do not balance.", True)]
    crs: Crs
    actuated_greens: Annotated[
        bool, Option("Give actuated signals Synchro's average greens, ActGreen, and not their longest.", False)
    ]


class UtdfExportOptions(TypedDict, total=False):
    """The options of `combsig export utdf`."""

    source: Annotated[File | None, Option("The Synchro file that was imported.", unset="the model's own copy")]


SOURCE = "Synchro's combined UTDF file, or its folder."
OPTIONS = UtdfOptions
EXPORT = Export(
    "Your own Synchro file, with the plan's timings.",
    metavar="FILE",
    output="A new file to write, such as retimed.csv.",
    advice="Only cycles, splits and offsets are written; lanes, volumes and phasing are the original's.",
)
EXPORT_OPTIONS = UtdfExportOptions


def read(source: Path, options: UtdfOptions) -> "Model":
    from combsig.formats.utdf.reader import read_utdf

    return read_utdf(source, options)


def write(result: "Result", path: Path, inputs: "Inputs" = (), source: File | None = None) -> list[str]:
    from combsig.formats.utdf.writer import write_utdf

    return write_utdf(result, path, inputs, None if source is None else Path(source))
