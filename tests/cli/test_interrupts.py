import signal
import sys
import time

import pytest

from combsig.cli.main import main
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
