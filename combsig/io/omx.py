"""Open Matrix files: square matrices under /data, and lookups of zone labels under /lookup."""

import errno
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.io.extras import require
from combsig.io.limits import MOST_CELLS, MOST_LAYER_BYTES, check_count, check_file
from combsig.io.text import decode
from combsig.model.faults import Fault, InputError

_EXPORT_AGAIN = "Export the matrix again as OMX."
_LONGEST_LABEL = 1000


def read_omx(path: Path, *, matrix: str | None, lookup: str | None, zones: Collection[str] | None) -> pd.DataFrame:
    """The cells that are not zero, as rows of origin, destination and trips."""
    check_file(path, MOST_LAYER_BYTES)
    # Not openmatrix, whose releases before 0.4 use PyTables, which unpickles a file's attributes.
    h5py = require("h5py", "omx")
    try:
        with h5py.File(path, "r") as file:
            matrices, lookups = _arrays(h5py, file, "data"), _arrays(h5py, file, "lookup")
            chosen = [_choose(matrices, matrix, "matrix", path.name), _choose(lookups, lookup, "lookup", path.name)]
            if faults := [choice for choice in chosen if isinstance(choice, Fault)]:
                raise InputError(faults)
            cells = _cells(chosen[0], path.name)
            labels, notes = _labels(chosen[1], len(cells), zones, path.name)
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(Fault(f"This is not a readable OMX file ({error})", _EXPORT_AGAIN, path.name)) from None
    down, across = np.nonzero(cells)
    long = pd.DataFrame({"origin": labels[down], "destination": labels[across], "trips": cells[down, across]})
    long.index = pd.Index(down + 1)
    long.attrs = {"file": path.name, "rows": "index", "notes": notes}
    return long


def write_omx(matrices: Mapping[str, Any], zones: pd.Index, path: Path) -> None:
    """Write matrices over the same zones, with the lookup `zone`."""
    h5py = require("h5py", "omx")
    whole = pd.api.types.is_integer_dtype(zones)
    labels = zones.to_numpy(dtype=np.int64) if whole else np.array([str(zone).encode() for zone in zones], dtype="S")
    try:
        with h5py.File(path, "w") as file:
            file.attrs["OMX_VERSION"] = np.bytes_("0.2")
            file.attrs["SHAPE"] = np.array([len(zones)] * 2, dtype=np.int32)
            file.create_group("lookup").create_dataset("zone", data=labels)
            data = file.create_group("data")
            for name, cells in matrices.items():
                data.create_dataset(name.replace("/", "_"), data=cells, compression="gzip", compression_opts=1)
    except RuntimeError as error:
        raise OSError(errno.EIO, f"It could not be written ({error})", str(path)) from None


def _arrays(h5py: Any, file: Any, group: str) -> dict[str, Any]:
    """The arrays of a group, leaving out any that point into other files."""

    def inside(parent: Any, name: str, kind: Any) -> bool:
        return isinstance(parent.get(name, getlink=True), h5py.HardLink) and isinstance(parent[name], kind)

    if not inside(file, group, h5py.Group):
        return {}
    arrays = {name: file[group][name] for name in file[group] if inside(file[group], name, h5py.Dataset)}
    return {name: array for name, array in arrays.items() if not array.external and not array.is_virtual}


def _choose(arrays: dict[str, Any], asked: str | None, kind: str, file: str) -> Any:
    """The array asked for or the only one; None if there is none; a fault if there is a doubt."""
    if asked in arrays:
        return arrays[asked]
    if asked is None and len(arrays) < 2:
        return next(iter(arrays.values()), None)
    problem = f"It has no {kind} {asked!r}" if asked else f"It has more than one {kind}"
    choices = ", ".join(arrays) or "(there is none)"
    flag = " With `combsig demand --matrix`, give it as --matrix-name." if kind == "matrix" else ""
    return Fault(problem, f'Under [demand] in model.toml, set {kind} = "..." to one of: {choices}.{flag}', file)


def _cells(array: Any, file: str) -> Any:
    if array is None or array.ndim != 2 or array.shape[0] != array.shape[1] or array.dtype.kind not in "iuf":
        raise InputError(Fault("It holds no square matrix of numbers", _EXPORT_AGAIN, file))
    check_count(file, array.shape[0] ** 2, MOST_CELLS, "cells")
    return array[:].astype(float)


def _labels(lookup: Any, count: int, zones: Collection[str] | None, file: str) -> tuple[Any, list[str]]:
    if lookup is None:
        if zones is not None and set(zones) != {str(zone) for zone in range(1, count + 1)}:
            problem = f"It has no lookup of zones, and the model's zones are not 1 to {count}"
            raise InputError(Fault(problem, "Export it again with its zone numbers as a lookup.", file))
        return np.arange(1, count + 1), [f"{file} has no lookup, so its rows were taken as zones 1 to {count}."]
    if lookup.shape != (count,) or lookup.dtype.kind not in "iufSO" or lookup.dtype.itemsize > _LONGEST_LABEL:
        raise InputError(Fault(f"Its lookup is not a list of {count} zones", _EXPORT_AGAIN, file))
    labels = lookup[:]
    if labels.dtype.kind in "SO":
        labels = np.array([decode(bytes(label), file).text.strip() for label in labels], dtype=object)
    else:
        labels = labels.astype(labels.dtype.newbyteorder("="))
    if len(repeated := labels[pd.Index(labels).duplicated()]):
        raise InputError(Fault(f"Its lookup lists zone {repeated[0]} twice", _EXPORT_AGAIN, file))
    return labels, []
