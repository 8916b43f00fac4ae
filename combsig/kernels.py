"""How kernels are compiled and cached, and a clock that leaves the compiling out."""

import hashlib
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.caching import FunctionCache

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
        tempfile.TemporaryFile(dir=folder).close()  # numba's own test, after which it would cache beside the source
    except OSError:
        return None
    return str(folder)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so a full disk or a damaged entry costs a compilation, and never the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def kernel(function: Function, *, inline: bool = False) -> Function:
    """Compile a function that allocates nothing. It then needs no reference counts, and runs on any thread."""
    folder, theirs = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or theirs
    try:
        options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        compiled = numba.njit(forceinline=inline, **options)(function)
        if folder and compiled is not function:  # they are one under NUMBA_DISABLE_JIT
            compiled._cache = _OptionalCache(function)
        return cast(Function, compiled)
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
