"""A SUMO scenario: its network, signal programs and vehicles."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typing_extensions import TypedDict

from combsig.formats import Export
from combsig.formats.sumo import fields
from combsig.keywords import Option

if TYPE_CHECKING:
    from combsig.io.atomic import Inputs
    from combsig.model.model import Model
    from combsig.results.result import Result


class SumoOptions(TypedDict, total=False):
    """The options of `combsig import sumo`."""

    begin: Annotated[float | None, Option("Take the demand from this time on.", metavar="S")]
    end: Annotated[float | None, Option("Take the demand up to this time.", metavar="S")]


SOURCE = "A .sumocfg, or a .net.xml by itself."
OPTIONS = SumoOptions
FIELDS = fields.FIELDS
EXPORT = Export(
    "The signal plan, as an additional file for SUMO.",
    metavar="PLAN.add.xml",
    output="The file to write.",
    advice="Load it after the scenario's other additional files.",
)


def read(source: Path, options: SumoOptions) -> "Model":
    from combsig.formats.sumo.reader import read_sumo

    return read_sumo(source, options)


def write(result: "Result", path: Path, inputs: "Inputs" = ()) -> list[str]:
    from combsig.formats.sumo.writer import write_programs

    return write_programs(result, path, inputs)
