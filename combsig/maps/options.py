"""The options that the maps share, each declared once. This module loads nothing heavy, as `--help` needs it."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Literal

from typing_extensions import TypedDict

from combsig.keywords import Option


class PictureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


# fmt: off
class ViewOptions(TypedDict, total=False):
    """What every map takes."""

    extent: Annotated[Sequence[float] | None, Option(
        "The part to draw: west, south, east and north, in the model's coordinates or in degrees.", metavar="W,S,E,N")]
    connectors: Annotated[bool, Option("Draw zone connectors too.", False)]
    title: Annotated[str | None, Option("In place of the model's name and the map's subject.")]


class MapOptions(ViewOptions, total=False):
    """What a map takes whose labels can be chosen."""

    labels: Annotated[Literal["auto", "names", "values", "all", "none"] | bool, Option(
        "Street names, figures, both or neither; auto adds figures if few links are in view.", "auto")]


class FlowMapOptions(MapOptions, total=False):
    """The options of `flow_map`."""

    max_flow: Annotated[float | None, Option("The flow of the widest band, in veh/h, so that runs compare.")]


class DelayMapOptions(MapOptions, total=False):
    """The options of `delay_map`."""

    max_delay: Annotated[float | None, Option(
        "The vehicle hours per hour of the largest circle, so that runs compare.")]


class RunMapOptions(FlowMapOptions, DelayMapOptions, total=False):
    """The options of all of a run's maps, which are flags of `combsig report`."""
# fmt: on
