import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import typer

from combsig.cli.main import app, main
from combsig.io import examples


def plainly():
    signal.raise_signal(signal.SIGINT)


def during_an_import():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


class Finaliser:
    def __del__(self):
        plainly()


def twice():
    Finaliser()
    plainly()


def where_python_drops_it():
    Finaliser()
    for _ in range(3000):
        time.sleep(0.01)


@pytest.fixture
def keyboard():
    """A job in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("press", [plainly, during_an_import, where_python_drops_it, twice])
def test_ctrl_c_says_what_happened_and_exits_130(monkeypatch, capsys, keyboard, press):
    monkeypatch.setattr(examples, "copy_example", lambda *_: press())
    monkeypatch.setattr(sys, "argv", ["combsig", "example", "paper"])
    with pytest.raises(SystemExit) as stopped:
        main()
    time.sleep(0.05)  # no second interruption follows
    assert stopped.value.code == 130
    assert "combsig: interrupted" in capsys.readouterr().err


def command_lines(command, words=()):
    yield list(words)
    for name, below in getattr(command, "commands", {}).items():
        yield from command_lines(below, (*words, name))


ASK_FOR_HELP = """
import json, sys
from combsig.__main__ import launch

for words in json.loads(sys.argv[1]):
    sys.argv = ["combsig", *words, "--help"]
    try:
        launch()
    except SystemExit as stop:
        assert stop.code == 0, words
    heavy = sys.modules.keys() & {"numpy", "pandas", "numba", "matplotlib", "geopandas", "bokeh"}
    assert words or "pydantic" not in sys.modules  # typer loads it to read a subcommand's flags
    assert not heavy, f"{sys.argv} loaded {heavy}"
"""


def test_no_commands_help_loads_a_heavy_library():
    asked = list(command_lines(typer.main.get_command(app)))
    command = [sys.executable, "-c", ASK_FOR_HELP, json.dumps(asked)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage: combsig") == len(asked)
    assert ["import", "osm"] in asked


@pytest.mark.parametrize("group", [[], ["import"], ["export"]])
def test_help_cuts_no_summary_short(command, monkeypatch, group):
    monkeypatch.setenv("COLUMNS", "80")
    assert "..." not in command(*group, "--help")[1].split("Commands:")[1]


PRESS_DURING_IMPORT = """
import signal, sys

class Press:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Press())
from combsig.__main__ import launch
launch()
"""


@pytest.mark.parametrize("module", ["combsig.cli", "typer"])
def test_ctrl_c_while_the_command_loads_gives_one_line(module):
    done = subprocess.run([sys.executable, "-c", PRESS_DURING_IMPORT, module], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "combsig: interrupted.\n")


PUT_OFF = """
import sys
from combsig.cli.libraries import load_sparingly

load_sparingly()
import igraph, scipy.sparse, numpy

assert not sys.modules.keys() & {"igraph._igraph", "numpy.testing._private", "numpy.f2py.f2py2e"}
assert igraph.Graph(2, [(0, 1)]).distances(0) == [[0, 1]] and "matplotlib" not in sys.modules
numpy.testing.assert_equal(1, 1)
"""


def test_a_library_that_is_put_off_loads_at_its_first_use():
    done = subprocess.run([sys.executable, "-c", PUT_OFF], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
