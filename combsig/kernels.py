"""How kernels are compiled and cached, and a clock that leaves the compiling out."""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    # numba sees only that a kernel's own file has changed, not the files of the kernels that it calls.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if any(sign in source for sign in (b"@kernel", b"@inlined", b"np.dtype(", b"= record(")):
            digest.update(source)
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("combsig"))
    folder = root / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def kernel(function: Function, *, inline: bool = False) -> Function:
    """Compile a function that allocates nothing. It then needs no reference counts, and runs on any thread."""
    folder, theirs = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or theirs
    try:
        options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=folder is not None, forceinline=inline, **options)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def inlined(function: Function) -> Function:
    """A kernel for an inner loop, copied into its callers: handing over its arrays would take longer than its work."""
    return kernel(function, inline=True)


class Clock(event.Listener):  # type: ignore[misc]
    """Wall seconds since it was made, less the time spent compiling or loading kernels."""

    def __init__(self, announce: Callable[[str], None] | None = None) -> None:
        self._announce = announce
        self._lock = threading.Lock()
        self._depth = 0
        self._began = self._paused = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def on_start(self, happening: Any) -> None:
        with self._lock:
            if self._depth == 0:
                self._paused = time.perf_counter()
            self._depth += 1
            if happening.kind == "numba:compile" and self._announce:
                self._announce("Compiling the solver for this machine. Later runs skip this.")
                self._announce = None

    def on_end(self, happening: Any) -> None:
        with self._lock:
            self._depth = max(self._depth - 1, 0)
            if self._depth == 0:
                self._began += time.perf_counter() - self._paused


@contextmanager
def running_clock(announce: Callable[[str], None] | None = None) -> Iterator[Clock]:
    """Start a `Clock`. `announce` is told once if kernels have to be compiled."""
    clock = Clock(announce)
    with event.install_listener("numba:compiler_lock", clock), event.install_listener("numba:compile", clock):
        yield clock
