"""Writing output so that a failure leaves what was there whole, and nothing of the user's is ever replaced."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from combsig.io import manifests
from combsig.io.manifests import MANIFEST, SETTINGS
from combsig.io.scratch import PREFIX, is_scratch, recover, scratch_in, swap_in
from combsig.model.faults import Fault, InputError
from combsig.model.schema import TABLES

Inputs = Iterable[str | Path | None]
_ELSEWHERE = "Choose a new or empty folder for the output."


def check_output(folder: str | Path, *, inputs: Inputs = (), model: bool | None = False) -> None:
    """Refuse now, before any long work, a folder that `replacing` would refuse.

    `model` says whether a model or results will be written, since neither replaces the other; None if not yet known.
    """
    target = Path(folder).resolve()
    recover(target)
    if problem := _holds_input(target, inputs) or _why_kept(target, model):
        raise InputError(Fault(problem, _ELSEWHERE, str(folder)))
    _check_writable(target, folder)


@contextmanager
def replacing(folder: str | Path, *, inputs: Inputs = ()) -> Iterator[Path]:
    """Give an empty scratch folder, which takes the place of `folder` if the block ends without an error.

    `folder` must be new, empty or written by combsig, and hold none of `inputs`. Files that the user added are kept.
    """
    target = Path(folder).resolve()
    if is_scratch(target):
        yield target
        return
    check_output(folder, inputs=inputs, model=None)
    with _naming(folder):
        target.parent.mkdir(parents=True, exist_ok=True)
        pinned = _is_pinned(target)
        with scratch_in(target if pinned else target.parent) as scratch:
            yield scratch
            check_output(folder, model=(scratch / SETTINGS).exists())
            manifests.write_manifest(scratch, manifests.describe(scratch))
            if pinned:
                _move_files(scratch, target)
                return
            if target.exists():
                _keep_added_files(target, scratch, folder)
                shutil.copymode(target, scratch)
            swap_in(scratch, target)


@contextmanager
def updating(folder: str | Path) -> Iterator[Path]:
    """Give an empty scratch folder, whose files are moved into the existing `folder` once all are written."""
    target = Path(folder).resolve()
    _check_writable(target, folder)
    with _naming(folder), scratch_in(target) as scratch:
        yield scratch
        if (own := manifests.read_manifest(target)) is not None:
            written = manifests.describe(scratch, model=SETTINGS in own)
            # A file rewritten from the user's edits still holds them, so it goes on counting as edited.
            edited = {name: "edited" for name in manifests.edited_files(target) if name in own}
            manifests.write_manifest(scratch, own | written | edited)
        _move_files(scratch, target)


@contextmanager
def replacing_file(path: str | Path, *, inputs: Inputs = ()) -> Iterator[Path]:
    """Give a scratch path of the same name, which takes the place of `path` if the block ends without an error.

    `path` must not be one of `inputs`, nor a table of any model or results.
    """
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(Fault("This is a folder", "Give the name of a file to write.", str(path)))
    if target.exists() and not target.is_file():
        raise InputError(Fault("This is not an ordinary file", "Give the name of a file to write.", str(path)))
    if target.exists() and any(_is_part_of(target, Path(source).resolve()) for source in inputs if source):
        raise InputError(Fault("This is an input, and would be overwritten", "Choose another name.", str(path)))
    if target.exists() and _is_kept_by_its_folder(target):
        problem = "This file is part of a model or of results, and would be overwritten"
        raise InputError(Fault(problem, "Choose another name.", str(path)))
    _check_writable(target, path)
    with _naming(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_in(target.parent) as scratch:
            yield scratch / target.name
            (scratch / target.name).replace(target)


def _is_part_of(file: Path, source: Path) -> bool:
    if not source.is_dir():
        return source.exists() and file.samefile(source)
    if not file.is_relative_to(source):
        return False
    own = manifests.read_manifest(source)
    return own is None or SETTINGS in own or file.relative_to(source).as_posix() in own


def _is_kept_by_its_folder(file: Path) -> bool:
    """Whether combsig wrote the file with its folder, or it is a table in a model of the user's own."""
    if file.name in (manifests.read_manifest(file.parent) or {}):
        return True
    is_model = any(other.name.lower() == SETTINGS or other.stem.lower() == "links" for other in file.parent.iterdir())
    return is_model and file.stem.lower() in (*TABLES, "counts")


def _holds_input(target: Path, inputs: Inputs) -> str | None:
    for source in filter(None, inputs):
        path = Path(source).resolve()
        if target.exists() and any(place.exists() and place.samefile(target) for place in (path, *path.parents)):
            return f"The output would replace {source}, which is an input"
    return None


def _why_kept(target: Path, model: bool | None) -> str | None:
    if not target.exists():
        return None
    if not target.is_dir():
        return "This is a file, and the output is a folder"
    own = manifests.read_manifest(target)
    if own is None:
        empty = all(entry.name.startswith(PREFIX) or entry.name in manifests.LITTER for entry in target.iterdir())
        return None if empty else "This folder holds files that combsig did not write, so it will not be replaced"
    if model is not None and model != (SETTINGS in own):
        return "This folder holds results, not a model" if model else "This folder holds a model, not results"
    if manifests.is_model_of_results(target):
        return "This model belongs to the results round it, which cannot be read without it"
    if edited := manifests.edited_files(target):
        return f"The model here has been edited ({', '.join(edited)}), and replacing it would lose the edits"
    if _is_pinned(target):
        return "It cannot be replaced in one step, being the current folder, a whole drive or in a read-only folder"
    return None


def _is_pinned(target: Path) -> bool:
    """Whether the folder itself must stay where it is."""
    if not target.exists():
        return False
    return Path.cwd().is_relative_to(target) or os.path.ismount(target) or not _is_writable(target.parent)


def _is_writable(path: Path) -> bool:
    # The mode is looked at too, so that an administrator's run also respects a folder marked read-only.
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)


def _check_writable(target: Path, shown: str | Path) -> None:
    nearest = next(place for place in (target, *target.parents) if place.exists())
    if nearest != target and not nearest.is_dir():
        raise InputError(Fault(f"{nearest.name} is a file, not a folder", "Choose another place.", str(shown)))
    if not _is_writable(nearest):
        problem = f"{'It' if nearest == target else nearest} is read-only, so nothing was written"
        raise InputError(Fault(problem, "Make it writable, or choose another place.", str(shown)))


def _keep_added_files(target: Path, scratch: Path, shown: str | Path) -> None:
    """Give the new folder the user's files too, leaving the old folder whole until the swap."""
    for name in manifests.added_files(target):
        old, new = target / name, scratch / name
        if name.startswith(PREFIX) or (old.is_dir() and new.is_dir()):
            continue
        if os.path.lexists(new):
            problem = f"Its {name} was not written by combsig, and would be overwritten"
            raise InputError(Fault(problem, "Rename that file, or choose another output folder.", str(shown)))
        new.parent.mkdir(parents=True, exist_ok=True)
        if old.is_symlink():
            new.symlink_to(old.readlink())
        elif old.is_dir():
            new.mkdir()
        else:
            try:
                new.hardlink_to(old)
            except OSError:
                shutil.copy2(old, new)


def _move_files(scratch: Path, target: Path) -> None:
    # The manifest goes first, so that a kill leaves no file that is not known to be combsig's.
    for name in sorted(manifests.contents(scratch), key=lambda name: name != MANIFEST):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).replace(target / name)


@contextmanager
def _naming(shown: str | Path) -> Iterator[None]:
    """Report a failure to write under the name that the user gave, not the scratch folder's."""
    try:
        yield
    except OSError as error:
        if error.errno is None or (error.filename is not None and PREFIX not in str(error.filename)):
            raise
        reason = "The disk is full" if error.errno == errno.ENOSPC else error.strerror
        raise OSError(error.errno, f"{reason}, so nothing was written", str(shown)) from error
