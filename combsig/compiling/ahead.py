"""Compiling on a second core, during the first command on a machine.

`usual_kernels.json` lists the kernels that solving the demo calls, in order, with the types of their arguments. The
command compiles them as it meets them, while another process works back from the last one and fills the cache. An
entry that is out of date only wastes that process's time. `python tests/compiling/test_ahead.py` writes the list.
"""

import json
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from combsig.compiling.folder import cache_folder

USUAL_KERNELS = Path(__file__).with_name("usual_kernels.json")
_ordered: dict[str, list[Future[None]]] = {}


def is_cache_empty() -> bool:
    """Not if there is no cache, since only through that can one process compile for another."""
    folder = cache_folder()
    return folder is not None and not any(folder.glob("*/*.nbi"))


def compile_usual(submit: Callable[[Callable[[], None]], Future[None]]) -> None:
    """Have the usual kernels compiled elsewhere, the last first."""
    for name, *kinds in reversed(json.loads(USUAL_KERNELS.read_bytes())):
        _ordered.setdefault(name, []).append(submit(partial(_compile, name, kinds)))


def take_over(function: Callable[..., Any]) -> None:
    """See that a kernel is not compiled in both processes: call it off elsewhere, or wait if it is under way."""
    for order in _ordered.pop(f"{function.__module__}:{function.__name__}", ()):
        while not (order.cancel() or order.done()):
            wait([order], 0.1)  # on Windows, Ctrl-C does not interrupt a wait without end


def _compile(name: str, kinds: list[Any]) -> None:
    import numba

    resolve_name(name).outer.compile(tuple(numba.typeof(example_of(kind)) for kind in kinds))


def example_of(kind: Any) -> Any:
    """A value of a listed type. An array's is `[dtype, axes, layout]`, and a tuple's `{class: [fields]}`."""
    import numpy as np

    if isinstance(kind, dict):
        [(name, fields)] = kind.items()
        return tuple.__new__(resolve_name(name), map(example_of, fields))
    if not isinstance(kind, list):
        return kind and np.dtype(kind).type()
    dtype, axes, layout = kind
    array = np.zeros((4,) * axes, resolve_name(dtype) if ":" in dtype else dtype, "F" if "F" in layout else "C")
    array.flags.writeable = "read-only" not in layout
    return array[..., ::2] if "A" in layout else array
