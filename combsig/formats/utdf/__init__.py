"""A Synchro network, with lane groups, timing plans and counts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typing_extensions import TypedDict

from combsig.formats import Crs
from combsig.keywords import Option

if TYPE_CHECKING:
    from combsig.model.model import Model


class UtdfOptions(TypedDict, total=False):
    """The options of `combsig import utdf`."""

    midblock_zones: Annotated[bool, Option("Let trips start and end where counts do not balance.", True)]
    crs: Crs


SOURCE = "Synchro's combined UTDF file, or its folder."
OPTIONS = UtdfOptions


def read(source: Path, options: UtdfOptions) -> "Model":
    from combsig.formats.utdf.reader import read_utdf

    return read_utdf(source, options)
