"""Which file of a model's folder holds which table."""

from pathlib import Path

from combsig.io.layers import LAYERS, list_layers
from combsig.io.model_toml import FILE_TABLES, ModelToml
from combsig.model.faults import Fault, InputError
from combsig.model.wording import either, nearest

NETWORK = ("links", "nodes")
_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


def find_table(folder: Path, table: str, config: ModelToml) -> Path | None:
    """The file that model.toml names, else the one named for the table, else the GeoPackage with such a layer."""
    if table in config.files:
        return named_file(folder, config.files[table])
    found = _named_for(folder, table)
    if not found and table in NETWORK:
        layer = config.layers.get(table, table).lower()
        found = [path for path in _files(folder) if path.suffix.lower() == ".gpkg" and layer in _layers(path)]
    if len(found) > 1:
        problem = f"More than one file could hold the {table}: {', '.join(path.name for path in found)}"
        fix = f'Keep one, or choose in model.toml, under [files]: {table} = "{found[0].name}".'
        raise InputError(Fault(problem, fix, str(folder)))
    if not found and table in NETWORK:
        fix = f'Add one, or name your own in model.toml, under [files]: {table} = "{_stray(folder, table) or "..."}".'
        names = either(f"{table}{suffix}" for suffix in (".geojson", ".shp", ".gpkg"))
        raise InputError(Fault(f"There is no {names}", fix, str(folder)))
    return found[0] if found else None


def named_file(folder: Path, name: str) -> Path:
    """A file named in model.toml, which may have been written on Windows."""
    path = folder / name.replace("\\", "/")
    try:
        if path.exists():
            return path
        beside = {other.name.lower(): other for other in _files(path.parent)} if path.parent.is_dir() else {}
    except OSError:
        beside = {}
    if path.name.lower() in beside:
        return beside[path.name.lower()]
    near = nearest(path.name, [other.name for other in beside.values()])
    fix = f"Did you mean {near}?" if near else "Names are relative to the model's folder."
    raise InputError(Fault(f"It names the file {name}, which is not there", fix, "model.toml"))


def unused_files(folder: Path, used: dict[str, list[Path]]) -> list[str]:
    """Notes on files whose names suggest that they were meant to be read."""
    read = {path.name for paths in used.values() for path in paths}
    strays = {table: _stray(folder, table) for table in FILE_TABLES if not used.get(table)}
    return [
        f"{name} is not used. If it holds the {table}, rename it, or name it under [files] in model.toml."
        for table, name in strays.items()
        if name and name not in read
    ]


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")) and not path.is_dir())


def _named_for(folder: Path, table: str) -> list[Path]:
    """For links and nodes a layer wins over a sheet, which is usually an export of it."""
    named = [path for path in _files(folder) if path.stem.lower() == table]
    kinds = (LAYERS, _SHEETS) if table in NETWORK else ((*_SHEETS, ".dbf", ".omx" if table == "demand" else ".csv"),)
    return next((found for kind in kinds if (found := [path for path in named if path.suffix.lower() in kind])), [])


def _layers(path: Path) -> list[str]:
    try:
        return [name.lower() for name in list_layers(path)]
    except InputError:  # a damaged file that is not named for a table is none of the model's business
        return []


def _stray(folder: Path, table: str) -> str | None:
    for path in _files(folder):
        stem = path.name.lower().partition(".")[0]
        if path.suffix.lower() in (*LAYERS, *_SHEETS, ".omx") and (table in stem or nearest(stem, [table])):
            return path.name
    return None
