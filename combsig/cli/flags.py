"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer


def output_flag(metavar: str, text: str) -> Any:
    """`-o`, which every command spells alike."""
    return typer.Option("--output", "-o", metavar=metavar, help=text)


def flag(metavar: str, text: str, default: str) -> Any:
    """A flag that is None unless given, though its help names a default."""
    return typer.Option(metavar=metavar, help=f"{text}  [default: {default}]", show_default=False)


ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL", help="The model's folder.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="OUT", help="A results folder.")]
Output = Annotated[Path, output_flag("DIR", "The folder to write.")]
NoMaps = Annotated[bool, typer.Option("--no-maps", help="Leave out every picture and the report.")]

# Each is None unless given, so that the model's [run] table can stand in.
SOLVE_FLAGS: dict[str, tuple[type, str, str]] = {
    "method": (str, "sa|sa-classic|fw", "Annealing over routes, the paper's loop, or Frank-Wolfe.  [default: sa]"),
    "policy": (str, "webster|min-delay|p0|fixed", "How greens answer the flows.  [default: webster]"),
    "delay": (str, "webster|hcm", "The formula for signal delay.  [default: webster]"),
    "gamma": (float, "G", "Weigh link congestion by G and junction delay by 1 - G.  [default: both in full]"),
    "cycles": (str, "keep|common|each", "Today's cycles, or Webster's: one for all, or one each.  [default: keep]"),
    "min_cycle": (float, "S", "The shortest cycle that --cycles may choose.  [default: 40]"),
    "max_cycle": (float, "S", "The longest.  [default: 120]"),
    "gap": (float, "GAP", "Stop at this relative gap.  [default: 1e-4]"),
    "max_iterations": (int, "N", "Or after this many iterations, with exit status 3.  [default: 500]"),
    "seed": (int, "N", "The same seed gives the same run.  [default: 0]"),
    "start": (str, "shared|one-sided|random", "How the first flows are loaded.  [default: shared]"),
    "starts": (int, "N", "Run from N different starts, keep the best and show the spread.  [default: 1]"),
    "annealing": (bool, "", "Without it, sa takes fixed steps and only downhill moves.  [default: on]"),
    "step_factor": (float, "X", "The mean step of sa-classic, in relative gaps.  [default: 0.1]"),
    "step_concentration": (float, "X", "How closely its steps keep to that mean.  [default: 2]"),
    "temperature_factor": (float, "X", "The first temperature, as a share of total cost.  [default: 0.01]"),
    "paths": (str, "auto|igraph|compiled", "The shortest-path engine.  [default: auto]"),
    "threads": (int, "N", "Threads for the compiled engine.  [default: every core]"),
    "unreachable": (str, "stop|skip", "What to do about trips with no route.  [default: stop]"),
}

Command = Callable[..., None]


def solve_flags(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command the solve flags. It receives those that were given as its last parameter, `options`."""
    names = [name for name in SOLVE_FLAGS if name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            flags = {name: given.pop(name, None) for name in names}
            command(**given, options={name: value for name, value in flags.items() if value is not None})

        signature = inspect.signature(command, eval_str=True)
        parameters = [*(p for p in signature.parameters.values() if p.name != "options"), *map(_parameter, names)]
        with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, text = SOLVE_FLAGS[name]
    annotation = Annotated[kind | None, typer.Option(metavar=metavar or None, help=text, show_default=False)]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
