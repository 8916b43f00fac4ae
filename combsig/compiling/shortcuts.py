"""Quicker ways through numba, which lean on its internals. `kernels.py` does without them if this fails to load.

By itself numba gives every function a wrapper for Python, optimises it and turns it into machine code, and then does
all that again inside each caller. Here an *inner* kernel, which another calls, is only translated and tidied. The
*outer* kernel, which Python calls, is optimised once together with all that it calls, as a C compiler would do it.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.registry import cpu_target

from combsig.compiling.ahead import take_over
from combsig.compiling.folder import cache_folder

_LEANT_ON = {
    JITCodeLibrary: ("add_ir_module", "_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
    Compiler: ("compile_extra",),
    CompileResult: ("entry_point", "fndesc", "library", "reload_init"),
    Flags: ("no_compile",),
    FunctionCache: ("_load_overload",),
}
if not all(hasattr(owner, name) for owner, names in _LEANT_ON.items() for name in names):
    raise ImportError(f"numba {numba.__version__} lacks what the shortcuts lean on")

_WRAPPER = "_ZN7cpython"  # how the name of a wrapper for Python starts
_DAMAGE = (OSError, EOFError, pickle.UnpicklingError)


def inner_form(function: Callable[..., Any], **options: Any) -> Any:
    """The function as other kernels call it."""
    return numba.njit(no_cpython_wrapper=True, pipeline_class=_InnerCompiler, **options)(function)


def outer_form(function: Callable[..., Any], **options: Any) -> Any:
    """The function as Python calls it, kept in the cache. The caller holds numba's lock."""
    compiled = numba.njit(pipeline_class=_OuterCompiler, **options)(function)
    if folder := cache_folder():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _OptionalCache(function)
        finally:
            numba.config.CACHE_DIR = theirs
    compiled._compilation_chain_init_hook = lambda: None  # it searches every installed package for numba's plug-ins
    return compiled


class _InnerCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(_Definitions(module))

    def _optimize_final_module(self) -> None:
        """That is left to the outer kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True  # with no machine code


class _Definitions:
    """A module less the functions that it only declares, for each of which numba would set up an optimiser."""

    def __init__(self, module: Any) -> None:
        self.functions = [function for function in module.functions if not function.is_declaration]
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


class _OuterCode(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):  # it is long, and runs once a call
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in _Definitions(self._final_module).functions:
            if not function.name.startswith(_WRAPPER):
                function.linkage = "internal"  # so its unused arguments go, and so does it once it is inlined
        super()._optimize_final_module()


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        token = object().__sizeof__  # numba files code under its entry point, which must be a built-in function
        self.state.targetctx.insert_user_function(token, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=token)


class _OuterCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        code = self.state.library = _OuterCode(self.state.targetctx.codegen(), function.__qualname__)
        code.enable_object_caching()
        compiled = super().compile_extra(function)
        if any(called.is_declaration and called.name.startswith("NRT_") for called in code._final_module.functions):
            compiled.reload_init.append(_load_runtime)
        return compiled


def _load_runtime() -> None:
    cpu_target.target_context.refresh()


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so a full disk or a damaged entry costs a compilation, and never the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        take_over(self._py_func)
        try:
            # The public method would first load the whole compiler, which takes longer than most solves.
            compiled = self._load_overload(signature, context)
        except _DAMAGE:
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save one kernel for different types at the same moment may choose the same file.
        return compiled if compiled and compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(*_DAMAGE):
            super().save_overload(signature, compiled)
