"""Write a changed model back into its own folder, keeping whatever could not be made again."""

import shutil
from itertools import count
from pathlib import Path

from combsig.io import manifests
from combsig.io.folders import updating
from combsig.io.model_folder import model_inputs, write_model
from combsig.io.model_toml import FILE_TABLES
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model

_SUFFIXES = "gpkg gpkg-wal gpkg-shm geojson json shp shx dbf prj cpg qix sbn sbx csv tsv txt xlsx xlsm xls xlsb ods omx"


def check_changeable(folder: Path) -> None:
    """Refuse the model inside results, and one that a GIS has open, whose journal would corrupt the new layer."""
    if manifests.is_model_of_results(folder):
        raise InputError(Fault("This model belongs to the results round it", "Write a new model with -o.", str(folder)))
    if journals := [file for file in _model_files(folder) if file.name.endswith("-wal")]:
        fix = "Save your edits and close it there (or open and close it once more), or write a new model with -o."
        raise InputError(Fault("It is open in another program", fix, journal.name[:-4]) for journal in journals)


def update_model(model: Model, folder: Path, *, backup: str, always: bool = False) -> Path | None:
    """Replace the model in `folder`, and return the subfolder that keeps the earlier one, if any.

    Only files that combsig wrote and nobody has changed go without a copy, and not even those if `always`.
    """
    check_changeable(folder)
    earlier, own = _model_files(folder), manifests.read_manifest(folder) or {}
    is_untouched = all(file.name in own for file in earlier) and not manifests.edited_files(folder)
    kept = None
    with updating(folder) as scratch:
        write_model(model, scratch)
        written = {file.name.lower() for file in scratch.iterdir()}
        if always or not is_untouched:
            kept = _keep(folder, earlier, backup)
    # A links.shp left beside the new links.gpkg would make the model ambiguous.
    for file in earlier:
        new = folder / file.name.lower()
        if file.name.lower() not in written or not file.samefile(new):
            file.unlink()
    return kept


def _model_files(folder: Path) -> list[Path]:
    """The files named for a table, with their sidecars, and model.toml."""
    names = {manifests.SETTINGS, f"{manifests.SETTINGS}.txt"}
    names |= {f"{table}.{suffix}" for table in FILE_TABLES for suffix in _SUFFIXES.split()}
    return [file for file in sorted(folder.iterdir()) if file.is_file() and file.name.lower() in names]


def _keep(folder: Path, files: list[Path], name: str) -> Path:
    names = (name if n == 1 else f"{name}-{n}" for n in count(1))
    target = next(folder / name for name in names if not (folder / name).exists())
    named = [file for source in model_inputs(folder)[1:] for file in folder.iterdir() if file.stem == source.stem]
    target.mkdir()
    for file in filter(Path.is_file, {*files, *named}):
        shutil.copy2(file, target)
    return target
