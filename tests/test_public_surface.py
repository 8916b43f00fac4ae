"""What users may rely on is listed in public_surface.txt. Later releases add to it, and take nothing away.

After a deliberate addition, write the list again with `python tests/test_public_surface.py`.
"""

import inspect
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import typer
from combsig.solver.options import CHOICES, Options
from typer.testing import CliRunner

import combsig
from combsig.api.formats import IMPORTERS
from combsig.cli.flags import SOLVE_FLAGS
from combsig.cli.main import app
from combsig.errors import Fault
from combsig.io.model_toml import KEYS
from combsig.model.schema import CONSTANTS, TABLES
from combsig.options import PlanSearchOptions
from combsig.results.result import RESULT_COLUMNS, SUMMARY_KEYS

PINNED = Path(__file__).with_name("public_surface.txt")
RESULTS = Path(__file__).parent / "stored" / "1" / "results"


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def importers():
    return {name: getattr(import_module(module), function) for name, (module, function) in IMPORTERS.items()}


def parameters(function):
    """The signature without its types, and with `...` for each default."""
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def members(instance):
    kind = type(instance)
    own = set(dir(instance)) - set(dir(Exception))
    for name in sorted(name for name in own if not name.startswith("_")):
        member = getattr(instance, name)
        yield f"{kind.__name__}.{name}{parameters(member) if inspect.ismethod(member) else ''}"


def python_names():
    for module in (combsig, combsig.maps):
        for name in module.__all__:
            value = getattr(module, name)
            is_built_by_users = callable(value) and value is not combsig.Result
            yield f"{module.__name__}.{name}{parameters(value) if is_built_by_users else ''}"
    yield from (f"import_model {name}{parameters(reader)}" for name, reader in importers().items())
    for field in fields(Options):
        yield f"solve option {field.name} {'|'.join(CHOICES.get(field.name, ()))}".rstrip()
    yield from (f"optimise option {field.name}" for field in fields(PlanSearchOptions))


def command_lines():
    for name, command in commands():
        arguments = [each.metavar or each.name.upper() for each in command.params if each.param_type_name == "argument"]
        yield " ".join(["combsig", name, *arguments])
        for each in command.params:
            if each.param_type_name == "option":
                yield f"combsig {name} {' '.join(each.opts + each.secondary_opts)}"


def file_contents():
    yield from (f"input {table.name}.{name}" for table in (*TABLES.values(), CONSTANTS) for name in table.names)
    yield from (f"model.toml {key}" for key in KEYS)
    yield from (f"result {table}.{name}" for table, columns in RESULT_COLUMNS.items() for name in columns)
    yield from (f"result summary.{key}" for key in SUMMARY_KEYS)


def returned_objects():
    result = combsig.read_results(RESULTS)
    counts = pd.DataFrame({"link_id": ["west", "north"], "count": [900, 500]})
    findings = (
        combsig.compare(result, result),
        combsig.select_link(result, "west"),
        combsig.route(result, 1, 3),
        combsig.validate(result, counts),
        combsig.estimate(result.model, counts, rounds=1),
    )
    yield from (f"Result.routes.{name}" for name in result.routes._fields)
    fault = Fault("", "")
    for instance in (result.model, result.model.settings, result, combsig.InputError(fault), fault, *findings):
        yield from members(instance)
    for found in findings:
        for name, table in vars(found).items():
            if isinstance(table, pd.DataFrame):
                yield f"{type(found).__name__}.{name}: {', '.join(table.columns)}"
    yield f"skim: {', '.join(combsig.skim(result).columns)}"


def surface():
    return [line for part in (python_names, returned_objects, command_lines, file_contents) for line in sorted(part())]


def test_the_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), set(surface())
    assert not pinned - found, "these were promised to users"
    assert not found - pinned, "if these are to be kept for ever, run `python tests/test_public_surface.py`"


def keywords(*sources):
    return {name for source in sources for name in inspect.signature(source).parameters}


@pytest.mark.parametrize(
    "name", ["run", "optimise", "demand", "estimate", "batch", *map("import {}".format, IMPORTERS)]
)
def test_every_flag_is_a_keyword_of_the_same_name(name):
    known = {
        "run": keywords(combsig.solve, Options),
        "optimise": keywords(combsig.optimise, Options, PlanSearchOptions),
        "demand": keywords(combsig.make_demand),
        "estimate": keywords(combsig.estimate, Options),
        "batch": keywords(combsig.batch, Options),
    } | {f"import {format}": keywords(reader) for format, reader in importers().items()}
    flags = {each.opts[0] for each in dict(commands())[name].params if each.param_type_name == "option"}
    of_the_command_alone = {"--output", "--no-maps", "--propose"}
    assert flags - of_the_command_alone <= {f"--{keyword.replace('_', '-')}" for keyword in known[name]}


def test_the_help_gives_the_choices_and_defaults_that_the_solver_has():
    """The flags spell them out, since importing the solver would slow the help."""
    assert list(SOLVE_FLAGS) == [field.name for field in fields(Options)]
    for name, (kind, metavar, text) in SOLVE_FLAGS.items():
        if name in CHOICES:
            assert tuple(metavar.split("|")) == CHOICES[name]
        if kind is not bool and (default := getattr(Options, name)) is not None:
            assert kind(text.split("[default: ")[1].rstrip("]")) == default, name


@pytest.mark.parametrize("group", [[], ["import"], ["export"]])
def test_no_summary_is_cut_off_in_the_help(group):
    text = CliRunner().invoke(app, [*group, "--help"], terminal_width=78).output
    assert "..." not in text.split("Commands:")[1]


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
