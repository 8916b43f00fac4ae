"""Compiling on a second core, during the first command on a machine.

`usual_kernels.json` lists the kernels that solving the demo calls, in order, with the types of their arguments. The
command compiles them as it meets them, while another process works back from the last one and fills the cache. An
entry that is out of date only wastes that process's time. `python tests/compiling/test_ahead.py` writes the list.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from combsig.compiling.folder import cache_folder

USUAL_KERNELS = Path(__file__).with_name("usual_kernels.json")


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """If the cache is empty, have another process fill it until the block ends."""
    with ExitStack() as stack:
        if (folder := cache_folder()) and not any(folder.glob("*/*.nbi")):
            with suppress(OSError):
                process = stack.enter_context(_start())
                stack.callback(process.kill)
        yield


def _start() -> "subprocess.Popen[bytes]":
    same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-P", "-m", __name__], env=same_modules, **streams)


def compile_usual() -> None:
    """Compile the usual kernels, the last first."""
    import numba

    for name, *arguments in reversed(json.loads(USUAL_KERNELS.read_bytes())):
        print(name, flush=True)  # which ends this process if the command was killed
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


if __name__ == "__main__":
    gc.disable()  # it does not live long
    compile_usual()
    os._exit(0)
