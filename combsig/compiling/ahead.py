"""Compiling on a second core, during the first command on a machine.

`usual_kernels.json` lists the kernels that solving the demo calls, in order, with the types of their arguments. The
command compiles them as it meets them, while another process works back from the last one and fills the cache. An
entry that is out of date only wastes that process's time. `python tests/compiling/test_ahead.py` writes the list.
"""

import json
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from combsig.compiling.folder import cache_folder

USUAL_KERNELS = Path(__file__).with_name("usual_kernels.json")


def is_cache_empty() -> bool:
    """Not if there is no cache, since only through that can one process compile for another."""
    folder = cache_folder()
    return folder is not None and not any(folder.glob("*/*.nbi"))


def compile_usual() -> None:
    """Compile the usual kernels, the last first."""
    import numba

    for name, *arguments in reversed(json.loads(USUAL_KERNELS.read_bytes())):
        with suppress(Exception):
            resolve_name(name).outer.compile(tuple(numba.typeof(example_of(each)) for each in arguments))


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
