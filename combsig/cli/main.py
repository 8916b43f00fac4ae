"""The `combsig` command: its subcommands, and the exit status of each kind of failure."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from combsig.cli import batch, calibrate, demand, importing, models, optimise, questions, report, run
from combsig.cli.console import say, warn
from combsig.cli.interrupts import interruptible
from combsig.model.faults import InputError
from combsig.version import __version__

BAD_INPUT = 2

# As a study goes: try it, make a model, solve it, calibrate it, test changes, and question the results.
_ORDER = (
    *("demo", "example", "import", "demand", "check", "run", "report", "validate", "estimate"),
    *("compare", "batch", "optimise", "select-link", "route", "skim", "export"),
)


class _InOrder(TyperGroup):
    """By itself, typer lists `import` and `export` last."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=_ORDER.index)


app = typer.Typer(
    cls=_InOrder, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"combsig {__version__}")
        raise typer.Exit


@app.callback()
def combsig(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Find the traffic flows and signal greens that agree with each other, and map them.

    Start with `combsig demo`. Exit status: 0 done, 2 bad input, 3 stopped short of the gap.
    """


app.command()(run.demo)
app.command()(run.run)
app.command()(optimise.optimise)
app.command()(demand.demand)
app.command()(models.check)
app.command()(models.example)
app.command()(report.report)
app.command()(calibrate.validate)
app.command()(calibrate.estimate)
app.command()(questions.compare)
app.command()(batch.batch)
app.command()(questions.skim)
app.command(context_settings=questions.IDS_AS_ARGUMENTS)(questions.select_link)
app.command(context_settings=questions.IDS_AS_ARGUMENTS)(questions.route)
app.add_typer(importing.import_app, name="import")
app.add_typer(importing.export_app, name="export")


def main() -> None:
    """Run the command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with interruptible():
            app(prog_name="combsig")
    except InputError as error:
        warn(f"combsig: {error}")
        sys.exit(BAD_INPUT)
    except MemoryError:
        warn("combsig: there is not enough memory for this model. Earlier results are unchanged.")
        sys.exit(BAD_INPUT)
    except OSError as error:
        warn(f"combsig: {error.filename or 'a file'}: {error.strerror or error}. Earlier results are unchanged.")
        sys.exit(BAD_INPUT)
