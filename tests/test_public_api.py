"""Every public function, class and method explains itself, and refuses what it does not know."""

import ast
import doctest
import inspect
import re
from collections import Counter
from pathlib import Path
from typing import get_args, get_type_hints

import matplotlib
import pytest
from matplotlib import pyplot

import combsig
from tests import stand_ins


def is_ours(value):
    return getattr(value, "__module__", "").startswith("combsig.")


def public_callables():
    for module in (combsig, combsig.maps):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield name, value
            if inspect.isclass(value):
                for method_name, method in inspect.getmembers(value, inspect.isroutine):
                    if not method_name.startswith("_") and is_ours(method):
                        yield f"{name}.{method_name}", method


PUBLIC = dict(public_callables())
# An inherited method goes by one name, so that its example runs once.
DISTINCT = sorted({value: name for name, value in PUBLIC.items()}.values())


def parameters(value):
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def sections(value):
    """The text under each heading of a NumPy-style docstring, and under "" what comes before them."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or "") + "\n", flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def described(section):
    """The names that have an entry with some text under it."""
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: : .*)?\n {4}\S", section, re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def test_the_search_finds_functions_classes_and_methods():
    assert PUBLIC.keys() >= {"solve", "flow_map", "Model", "Model.replace", "Result.write", "Route.describe"}


@pytest.mark.parametrize("name", DISTINCT)
def test_the_docstring_describes_each_parameter_and_the_return(name):
    value, found = PUBLIC[name], sections(PUBLIC[name])
    names, documented = {each.name for each in parameters(value)}, described(found.get("Parameters", ""))
    assert found[""].strip(), "it has no summary"
    assert not documented - names, "these are not parameters"
    if inspect.isclass(value):
        documented |= described(found.get("Attributes", ""))
    elif inspect.signature(value).return_annotation not in (None, "None"):
        assert found.get("Returns", "").strip(), "it does not say what it returns"
    assert not names - documented, "these are not described"


@pytest.mark.parametrize("name", DISTINCT)
def test_the_example_runs(name, tmp_path, monkeypatch):
    assert ">>> import combsig" in sections(PUBLIC[name]).get("Examples", "")
    if re.search(r"combsig\.(verify|export_sumo_scenario)\(", PUBLIC[name].__doc__):
        pytest.importorskip("sumo", reason="needs eclipse-sumo")
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if "city.osm.pbf" in PUBLIC[name].__doc__:
        stand_ins.extract(tmp_path / "city.osm.pbf")
    example, report = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None), []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
    assert outcome.attempted > 1, "it only imports"


@pytest.mark.parametrize("name", DISTINCT)
def test_an_unknown_keyword_is_an_input_error(name, paper):
    """It is refused before the other arguments are looked at, so most of them can be None."""
    real = {"self": paper if name.startswith("Model.") else None, "format": "tntp"}
    required = [each for each in inspect.signature(PUBLIC[name]).parameters.values() if each.default is each.empty]
    arguments = [real.get(each.name) for each in required if each.kind <= each.POSITIONAL_OR_KEYWORD]
    with pytest.raises(combsig.InputError, match="no_such_keyword"):
        PUBLIC[name](*arguments, no_such_keyword=1)


def our_classes(hint):
    if inspect.isclass(hint) and is_ours(hint):
        yield hint
    for part in get_args(hint):
        yield from our_classes(part)


@pytest.mark.parametrize("name", DISTINCT)
def test_what_is_returned_can_be_imported_from_combsig(name):
    """So can what a returned object holds."""
    value = PUBLIC[name]
    if inspect.isclass(value):
        hints = [hint for field, hint in get_type_hints(value).items() if not field.startswith("_")]
    else:
        hints = [get_type_hints(value)["return"]]
    found = [kind for hint in hints for kind in our_classes(hint)]
    assert [kind for kind in found if getattr(combsig, kind.__name__, None) is not kind] == []


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in Path(combsig.__file__).parent.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert names["Model"]
    assert [name for name, count in names.items() if count > 1] == []
