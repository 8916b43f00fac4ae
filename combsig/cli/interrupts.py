"""Ctrl-C ends a command with one line and exit status 130, whatever the libraries make of it."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from combsig.cli.console import warn

INTERRUPTED = 130
_WRITTEN = (0, 3)  # `optimise` takes Ctrl-C as the end of its search, and writes its best plan
_RETRY = 0.02  # s


@contextmanager
def interruptible() -> Iterator[None]:
    """Report an interruption, even one that arrives as another error, as it may during an import."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed, usual_hook = False, sys.unraisablehook
    retries: list[threading.Timer] = []

    def press(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def press_again(lost: Any) -> None:
        # Python drops an exception raised in a callback from C, and the compiler makes many such calls.
        if isinstance(lost.exc_value, KeyboardInterrupt):
            retries.append(threading.Timer(_RETRY, _thread.interrupt_main))
            retries[-1].start()
        else:
            usual_hook(lost)

    signal.signal(signal.SIGINT, press)
    sys.unraisablehook = press_again
    try:
        yield
    except BaseException as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if not pressed or (isinstance(error, SystemExit) and error.code in _WRITTEN):
            raise
        warn("combsig: interrupted. Nothing is left half written, and no earlier result is damaged.")
        sys.exit(INTERRUPTED)
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
