"""Where the `combsig` process starts. What is set here would be rude in a library, and saves a second a command."""

# Whatever is imported up here is imported before Ctrl-C is looked after.
import os
import sys


def launch() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        _stop_at_once()


def _run() -> None:
    import gc
    import signal

    if ours := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop_at_once)
    # The libraries make a million lasting objects as they load, and the collector would walk them again and again.
    gc.set_threshold(200_000)
    _import_igraph_alone()
    from combsig.cli.main import main

    if ours:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        main()
    finally:
        gc.freeze()


def _stop_at_once(*_: object) -> None:
    """Outside a command there is nothing to tidy, and an exception could be swallowed by an import."""
    os.write(2, b"combsig: interrupted.\n")
    os._exit(130)


def _import_igraph_alone() -> None:
    """If igraph can find matplotlib it loads all of pyplot, for drawings of its own that combsig never makes."""
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = None  # type: ignore[assignment]
        try:
            import igraph  # noqa: F401
        finally:
            del sys.modules["matplotlib"]


if __name__ == "__main__":
    launch()
