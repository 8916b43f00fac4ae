"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Collection
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import typer

from combsig.keywords import Keyword, keywords_of
from combsig.maps.options import ViewOptions


def output_flag(metavar: str, text: str) -> Any:
    """`-o`, which every command spells alike."""
    return typer.Option("--output", "-o", metavar=metavar, help=text)


ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL", help="The model's folder.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="OUT", help="A results folder.")]
Output = Annotated[Path, output_flag("DIR", "The folder to write.")]
NoMaps = Annotated[bool, typer.Option("--no-maps", help="Leave out every picture and the report.")]
_EXTENT = keywords_of(ViewOptions)["extent"].option  # Its flag takes text, which `edges` reads.
Extent = Annotated[str | None, typer.Option(metavar=_EXTENT.metavar, help=_EXTENT.help)]

Command = Callable[..., None]


def edges(extent: str | None) -> list[float] | None:
    if extent is None:
        return None
    try:
        west, south, east, north = map(float, extent.split(","))
    except ValueError:
        raise typer.BadParameter("give four numbers, as west,south,east,north", param_hint="--extent") from None
    return [west, south, east, north]


def flags_of(declaration: type, *, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each declared option. It receives those that were given as `options`."""
    keywords = [keyword for name, keyword in keywords_of(declaration).items() if name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            flags = {keyword.name: given.pop(keyword.name, None) for keyword in keywords}
            command(**given, options={name: value for name, value in flags.items() if value is not None})

        signature = inspect.signature(command, eval_str=True)
        parameters = [*(p for p in signature.parameters.values() if p.name != "options"), *map(_flag, keywords)]
        with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate


def _flag(keyword: Keyword) -> inspect.Parameter:
    """A flag is None unless given, so that a model's [run] table can stand in. A switch that is off has no --no-."""
    option, kind = keyword.option, str if keyword.choices else Path if PathLike in keyword.kinds else keyword.kinds[0]
    is_off = option.default is False
    default = f"  [default: {keyword.default_text}]" if keyword.default_text and not is_off else ""
    metavar = option.metavar or "|".join(keyword.choices) or {int: "N", float: "X", Path: "FILE"}.get(kind)
    flag = typer.Option(*[keyword.flag] * is_off, metavar=metavar, help=option.help + default, show_default=False)
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(keyword.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
