"""Hidden folders in which output is put together, and the one step that puts it in place."""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PREFIX = ".combsig-writing-"
_AT_CURRENT_FOLDER, _EXCHANGE = -100, 2


@contextmanager
def scratch_in(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, removed afterwards. Those left by killed runs are cleared away first."""
    for left in parent.glob(f"{PREFIX}*"):
        with ExitStack() as locks:
            if _lock(left, locks, wait=False):
                shutil.rmtree(left, ignore_errors=True)
    with ExitStack() as stack:
        while True:
            holder = parent / f"{PREFIX}{secrets.token_hex(4)}"
            holder.mkdir()
            _lock(holder, stack, wait=True)
            if holder.exists():  # another run may have cleared it away before it was locked
                break
        stack.callback(shutil.rmtree, holder, ignore_errors=True)
        (holder / "new").mkdir()
        yield holder / "new"


def is_scratch(folder: Path) -> bool:
    """Whether `folder` came from `scratch_in`."""
    return folder.parent.name.startswith(PREFIX)


def swap_in(scratch: Path, folder: Path) -> None:
    """Put `scratch` in the place of `folder`, in one step where the system allows."""
    if not folder.exists():
        scratch.rename(folder)
    elif not _exchange(scratch, folder):
        earlier = _set_aside(folder)
        shutil.rmtree(earlier, ignore_errors=True)
        try:
            folder.rename(earlier)
            scratch.rename(folder)
        finally:
            recover(folder)
        shutil.rmtree(earlier, ignore_errors=True)


def recover(folder: Path) -> None:
    """Put back the earlier folder, if a run was killed between the two steps of a swap."""
    if folder.name and not folder.exists() and _set_aside(folder).is_dir():
        _set_aside(folder).rename(folder)


def _set_aside(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.combsig-earlier")


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders at a stroke, which Linux and macOS can do on most disks. Python has no call for it."""
    if sys.platform == "win32":
        return False
    system, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(system, "renameat2"):
        return bool(system.renameat2(_AT_CURRENT_FOLDER, first, _AT_CURRENT_FOLDER, second, _EXCHANGE) == 0)
    return hasattr(system, "renamex_np") and bool(system.renamex_np(first, second, _EXCHANGE) == 0)


def _lock(folder: Path, stack: ExitStack, *, wait: bool) -> bool:
    """Hold a lock until `stack` closes or the process dies. False if another run holds it, or there are no locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        stack.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True
