"""Where the `combsig` process starts. What is set here would be rude in a library, and saves a second a command."""

import gc
import sys
from importlib import import_module
from typing import Any, cast

from combsig.cli.main import main


def launch() -> None:
    # The libraries make a million lasting objects as they load, and the collector would walk them again and again.
    gc.set_threshold(200_000)
    _import_igraph_alone()
    try:
        main()
    finally:
        gc.freeze()


def _import_igraph_alone() -> None:
    """If igraph can find matplotlib it loads all of pyplot, for drawings of its own that combsig never makes."""
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = cast(Any, None)
        try:
            import_module("igraph")
        finally:
            del sys.modules["matplotlib"]


if __name__ == "__main__":
    launch()
