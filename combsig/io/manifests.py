"""The list that combsig leaves in each folder that it writes, by which it later tells its own files from the user's."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MANIFEST = ".combsig.json"
SETTINGS = "model.toml"
LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_JOURNALS = ("-wal", "-shm", "-journal")

# A file's path in the folder, with its checksum if it belongs to a model. Results can be made again; edits cannot.
Manifest = dict[str, str | None]


def contents(folder: Path) -> Iterator[str]:
    """The files, links and empty folders under `folder`, as relative paths. Links are not followed."""
    for root, folders, files in os.walk(folder, onerror=_fail):
        links = [name for name in folders if Path(root, name).is_symlink()]
        inside = Path(root).relative_to(folder)
        yield from ((inside / name).as_posix() for name in files + links if name not in LITTER)
        if not folders and not files and inside.parts:
            yield inside.as_posix()


def describe(folder: Path, *, model: bool = False) -> Manifest:
    """The manifest of everything in `folder`."""
    names = sorted(contents(folder))
    models = [PurePosixPath(name).parent for name in names if PurePosixPath(name).name == SETTINGS]
    return {
        name: _checksum(folder / name) if model or PurePosixPath(name).parent in models else None
        for name in names
        if name != MANIFEST
    }


def write_manifest(folder: Path, files: Manifest) -> None:
    """Mark `folder` as combsig's."""
    about = "Written by combsig, which replaces only the files listed here."
    (folder / MANIFEST).write_text(json.dumps({"about": about, "files": files}, indent=1) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> Manifest | None:
    """What combsig wrote in `folder`, or None if the folder is not its own."""
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes())["files"]) if (folder / MANIFEST).is_file() else None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def is_model_of_results(folder: Path) -> bool:
    """Whether this is the copy of a model that results keep, and cannot be read without."""
    folder = folder.resolve()
    return folder.name == "model" and "summary.json" in (read_manifest(folder.parent) or {})


def own_files(folder: Path) -> Manifest:
    """The folder's manifest, brought up to date by those of the folders that combsig wrote inside it."""
    files = read_manifest(folder) or {}
    for name in [name for name in contents(folder) if name.endswith(f"/{MANIFEST}") and name in files]:
        inner = name.removesuffix(MANIFEST)
        files |= {inner + file: checksum for file, checksum in (read_manifest(folder / inner) or {}).items()}
    return files


def added_files(folder: Path) -> list[str]:
    """What the user has put in the folder. A database's journal is not kept, as it would corrupt the new database."""
    own = {MANIFEST, *own_files(folder)}
    journals = {name + ending for name in own for ending in _JOURNALS}
    return [name for name in contents(folder) if name not in own and name not in journals]


def edited_files(folder: Path) -> list[str]:
    """The files of a model that have changed since combsig wrote them."""
    own = own_files(folder)
    return [name for name in contents(folder) if own.get(name) and own[name] != _checksum(folder / name)]


def _checksum(path: Path) -> str | None:
    if not path.is_file() or path.name == MANIFEST:
        return None
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    journal = path.with_name(f"{path.name}-wal")  # where a GeoPackage that is open in QGIS holds its saved edits
    if journal.is_file():
        digest.update(journal.read_bytes())
    return digest.hexdigest()


def _fail(error: OSError) -> None:
    raise error
