"""Libraries that serve one format, and are installed only on request."""

import importlib
from types import ModuleType

from combsig.model.faults import Fault, InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        fix = f'In the folder of combsig\'s source, run: pip install ".[{extra}]"'
        raise InputError(
            Fault(f"This needs the {module} library, which could not be imported ({error})", fix)
        ) from None
