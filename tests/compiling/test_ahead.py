"""Compiling on a second core. Run this file to write the list of the usual kernels again."""

import json
import sys
from concurrent.futures import Future
from pkgutil import resolve_name
from threading import Timer
from unittest.mock import patch

import numba
import numpy as np

import combsig
from combsig.compiling import ahead
from combsig.kernels import Kernel


def dtype_name(dtype):
    if not dtype.names:
        return dtype.name
    modules = {name: vars(module) for name, module in sys.modules.items() if name.startswith("combsig.")}
    names = [f"{module}:{name}" for module in modules for name, value in modules[module].items() if value is dtype]
    return min(names, key=lambda name: (not name.startswith("combsig.junctions.records"), name))


def kind_of(value):
    """Undoes `example_of`."""
    if isinstance(value, tuple):
        return {f"{type(value).__module__}:{type(value).__name__}": [kind_of(field) for field in value]}
    if isinstance(value, np.ndarray):
        layout = numba.typeof(value).layout + " read-only" * (not value.flags.writeable)
        return [dtype_name(value.dtype), value.ndim, layout]
    return None if value is None else str(numba.typeof(value))


def calls_of_the_demo():
    """The arguments of the first call of each kernel, with each set of types."""
    calls = {}

    def call(kernel, *arguments):
        name = f"{kernel.__module__}:{kernel.__name__}"
        calls.setdefault((name, *(getattr(value, "dtype", type(value)) for value in arguments)), arguments)
        return kernel.outer(*arguments)

    with patch.object(Kernel, "__call__", call):
        combsig.solve(combsig.read_example("helsinki"), threads=1)
    return {(name, tuple(map(numba.typeof, arguments))): arguments for (name, *_), arguments in calls.items()}


def test_the_list_has_what_the_demo_calls():
    listed = {
        (name, tuple(numba.typeof(ahead.example_of(kind)) for kind in kinds))
        for name, *kinds in json.loads(ahead.USUAL_KERNELS.read_bytes())
    }
    differing = {name for name, _ in listed ^ calls_of_the_demo().keys()}
    assert not differing, "Run `python tests/compiling/test_ahead.py`."


def test_a_kernel_is_called_off_elsewhere_or_else_waited_for(monkeypatch):
    monkeypatch.setattr(ahead, "_ordered", {})
    orders = []
    ahead.compile_usual(lambda job: orders.append(Future()) or orders[-1])
    first, *_, last = (resolve_name(name) for name, *_ in json.loads(ahead.USUAL_KERNELS.read_bytes()))
    orders[0].set_running_or_notify_cancel()
    ahead.take_over(first)
    assert orders[-1].cancelled() and not orders[0].done()
    Timer(0.05, orders[0].set_exception, [AttributeError("its entry is out of date")]).start()
    ahead.take_over(last)
    assert orders[0].done()


def test_only_a_cache_that_can_be_filled_counts_as_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(ahead, "cache_folder", lambda: tmp_path)
    (tmp_path / "solver").mkdir()
    assert ahead.is_cache_empty()
    (tmp_path / "solver" / "sweep.nbi").touch()
    assert not ahead.is_cache_empty()
    monkeypatch.setattr(ahead, "cache_folder", lambda: None)
    assert not ahead.is_cache_empty()


if __name__ == "__main__":
    rows = [json.dumps([name, *map(kind_of, arguments)]) for (name, _), arguments in calls_of_the_demo().items()]
    ahead.USUAL_KERNELS.write_text("[\n" + ",\n".join(rows) + "\n]\n", encoding="utf-8")
