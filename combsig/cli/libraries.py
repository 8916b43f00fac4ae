"""How a command's process loads its libraries. It changes the whole process, which would be rude in a library."""

import gc
import os
import sys
import threading
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

# scipy touches every name in numpy, and so loads its Fortran bridge and its test tools.
_PUT_OFF = ("igraph", "numpy.f2py", "numpy.testing")
_LOADING = threading.RLock()


def load_sparingly() -> None:
    """Spare the libraries some needless work, and put off those that a command may never use."""
    # They make half a million lasting objects as they load, and the collector would walk them all.
    gc.set_threshold(700_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it looks for them in every installed package
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Answers the first import of each with a stand-in, which loads the library when something in it is asked for."""

    def __init__(self) -> None:
        self._waiting = set(_PUT_OFF)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self)) if name in self._waiting else None

    def create_module(self, spec: ModuleSpec) -> None:
        """An ordinary one will do."""

    def exec_module(self, module: ModuleType) -> None:
        self._waiting.discard(module.__name__)
        module.__class__ = _StandIn


class _StandIn(ModuleType):
    def __getattr__(self, attribute: str) -> Any:
        if attribute == "__file__":  # which `inspect` asks of every module
            raise AttributeError(attribute)
        with _LOADING:
            if sys.modules.get(self.__name__) is self:
                del sys.modules[self.__name__]
            return getattr(_import_alone(self.__name__), attribute)


def _import_alone(name: str) -> ModuleType:
    """If igraph can find matplotlib it loads all of pyplot, for drawings of its own that combsig never makes."""
    if name in sys.modules or "matplotlib" in sys.modules:
        return import_module(name)
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    try:
        return import_module(name)
    finally:
        del sys.modules["matplotlib"]
