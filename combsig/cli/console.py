"""What the commands print. Users' text is never read as markup or as terminal codes."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _plain(text: str) -> str:
    return _CONTROL_CODES.sub("?", text)


def say(text: str = "") -> None:
    """Print a result on standard output."""
    print(_plain(text))


def warn(text: str) -> None:
    """Print a note, a fault or progress on standard error."""
    print(_plain(text), file=sys.stderr, flush=True)


def note(notes: Iterable[str]) -> None:
    """Print what was assumed, on standard error."""
    for text in notes:
        warn(f"Note: {text}")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Give a function that shows progress: one live line in a terminal, a line each time in a log."""
    if not sys.stderr.isatty():
        yield warn
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(_plain(text)))
