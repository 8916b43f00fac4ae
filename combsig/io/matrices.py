"""Zone-to-zone matrices: long or square tables in CSV or Excel, and OMX."""

import errno
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.errors import Fault, InputError, require
from combsig.io.tables import (
    ROWS_SEARCHED,
    RawRows,
    filled_width,
    find_header,
    header_key,
    is_number,
    names_found,
    plain_labels,
    plain_numbers,
    read_rows,
    read_table,
    table_from_rows,
    write_table,
)
from combsig.io.text import MAX_CELLS, MAX_LAYER_BYTES, check_count, check_file, decode
from combsig.io.workbooks import sheet_titles
from combsig.model.demand import TOTAL
from combsig.model.labels import as_labels, as_text
from combsig.model.schema import plain
from combsig.model.square import AxisLabels, names_an_end, square_to_long
from combsig.wording import WARNING, some

PAIR = ["origin", "destination"]
_OTHER_NAMES = {
    "origin": "o orig from from_zone from_zone_id o_zone o_zone_id origin_zone origin_id orig_taz",
    "destination": "d dest to to_zone to_zone_id d_zone d_zone_id destination_zone destination_id dest_taz destinatio",
    "trips": "volume demand flow vehicles total",
    "vehicle_class": "vehicle_cl",
}
_NAMES = {ours: (ours, *others.split()) for ours, others in _OTHER_NAMES.items()}
_PERIOD = re.compile(r"(time_?)?(period|slice)|tod|time(_of_day)?|hour|year|scenario")
_NOT_AN_HOUR = re.compile(
    r"daily|(?<![a-z])day|perday|annual|aadt|(?<!\d)24$|(?<![\d:])(15|30)[ _-]?min"
    r"|(?<![\d:.])([2-9]|1\d|24|\d\.\d)[ _-]?(h|hrs?|hours?)(?![a-z\d])",
    re.I,
)
_ZONE_NAMES = re.compile(r"(zone_?)?(name|label|description)")
_LAYOUTS = (
    "Head its columns origin, destination, trips; or make it square, with zones across the top and down the side."
)
_EXPORT_AGAIN = "Export the matrix again as OMX."
_MAX_LABEL_SIZE = 1000  # bytes
_MARGIN = 10  # columns that may stand before those of a square table


def read_matrix(
    path: str | Path,
    *,
    matrix: str | None = None,
    lookup: str | None = None,
    zones: Collection[str] | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a matrix in any layout as rows of origin, destination and trips. `attrs` is as for `read_table`.

    `matrix` and `lookup` choose within an OMX file. Elsewhere `matrix` names a sheet or a long table's column of trips,
    and `columns` maps our column names to the file's. `zones` are the model's zones, as text, if they are known.
    """
    path = Path(path)
    if path.suffix.lower() == ".omx":
        return _read_omx(path, matrix=matrix, lookup=lookup, zones=zones)
    if matrix and not sheet and matrix.lower() in (title.strip().lower() for title in sheet_titles(path)):
        sheet, matrix = matrix, None
    columns = {**(columns or {}), **({"trips": matrix} if matrix else {})}
    names = _NAMES | {ours: (header_key(theirs),) for ours, theirs in columns.items()}
    expect = [name for group in names.values() for name in group]
    if path.suffix.lower() == ".dbf":
        return _long(read_table(path, numbers=(), encoding=encoding), names, columns, decimal)
    raw = read_rows(path, expect=expect, encoding=encoding, sheet=sheet, prefer="demand")
    _restore_corner(raw)
    if corner := _find_corner(raw.rows, expect, zones or ()):
        square = _square(raw, *corner, path.name, zones or (), decimal)
        if matrix:
            square.attrs["notes"].append(f"{WARNING}{path.name} has no matrix {matrix!r}, so its only one is read.")
        return square
    if raw.rows and all(map(is_number, filter(None, raw.rows[0]))) and len(raw.rows[0]) > 2 and not columns:
        raise InputError(Fault("It starts with numbers, and has no headings", _LAYOUTS, path.name, raw.numbers[0]))
    long = _long(table_from_rows(raw, path.name, expect), names, columns, decimal)
    if (
        raw.ends_mid_line
        and len(long) > 1
        and (long["trips"] == "").to_numpy().nonzero()[0].tolist() == [len(long) - 1]
    ):
        problem = "The last row stops before its trips, so the file may have been cut off"
        raise InputError(Fault(problem, "Complete or remove the row.", path.name, int(long.index[-1])))
    return long


def write_matrix(
    frame: pd.DataFrame, path: str | Path, *, values: Sequence[str] | None = None, square: bool = False
) -> None:
    """Write rows of origin, destination and `values` (by default every numeric column) as OMX or CSV, by the ending.

    A pair with no row gets 0 trips, and no number for any other value. A square CSV holds the first value only.
    """
    path = Path(path)
    if path.suffix.lower() != ".omx" and not square:
        write_table(frame if values is None else frame[[*PAIR, *values]], path)
        return
    zones = pd.Index(pd.concat([frame["origin"], frame["destination"]]).unique()).sort_values()
    names = list(values or frame.drop(columns=PAIR).select_dtypes("number").columns)
    matrices = {name: _as_square(frame, name, zones) for name in names}
    if path.suffix.lower() == ".omx":
        _write_omx(matrices, zones, path)
    else:
        write_table(pd.DataFrame(matrices[names[0]], zones.rename("zone"), zones).reset_index(), path)


def _as_square(frame: pd.DataFrame, name: str, zones: pd.Index) -> Floats:
    cells = frame.groupby(PAIR)[name].sum(min_count=1).unstack()
    cells = cells.reindex(index=zones, columns=zones)
    return (cells.fillna(0) if name == "trips" else cells).to_numpy(dtype=float)


def _zone_key(label: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", as_text(label))


def _restore_corner(raw: RawRows) -> None:
    """R, and text lined up with spaces, have no cell in the corner of a square table."""
    header, body = raw.rows[0] if raw.rows else [], raw.rows[1:]
    if len(body) > 1 and all(len(row) == len(header) + 1 for row in body) and {row[0] for row in body} <= set(header):
        header.insert(0, "")


def _find_corner(rows: Sequence[list[str]], expect: Collection[str], zones: Collection[str]) -> tuple[int, int] | None:
    """The places of the row and the column that hold a square table's zones; None if the table is not square."""
    is_long = any(names_found(row, expect) > 1 and filled_width(row) > 2 for row in rows[:ROWS_SEARCHED])
    if not rows or (is_long and len(rows) > max(map(len, rows[:ROWS_SEARCHED])) + ROWS_SEARCHED):
        return None
    if corners := list(_mirrored_corners(rows)):  # zones may have both names and numbers
        header, side = corners[0]
        return next(((h, s) for h, s in corners if rows[h][filled_width(rows[h]) - 2] in zones), (header, side))
    body = [row for row in rows[:ROWS_SEARCHED] if any(map(is_number, row[:_MARGIN]))]
    used = (at for at in range(_MARGIN) for row in body if any(row[at : at + 1]) and not names_an_end(row[at]))
    side = 0 if is_long else next(used, 0)
    places = [place for place, row in enumerate(rows) if any(row[side:])]
    found = _square_header([rows[place][side:] for place in places] if side else rows, is_long, zones)
    return None if found is None else (places[found], side)


def _zones_among(cells: Iterable[str]) -> list[str]:
    return [_zone_key(cell) for cell in cells if cell and not TOTAL.fullmatch(cell)]


def _mirrored_corners(rows: Sequence[list[str]]) -> Iterator[tuple[int, int]]:
    """Each cell that has the same labels to its right as below it, whatever stands round them."""
    for header, row in enumerate(rows[:ROWS_SEARCHED]):
        for side, corner in enumerate(row[:_MARGIN]):
            if is_number(corner) or any(map(is_number, row[:side])):
                break
            across = _zones_among(row[side + 1 :])
            if 1 < len(across) == len(set(across)) < len(rows) - header:
                down = _zones_among(below[side] for below in rows[header + 1 :] if any(below[side + 1 :]))
                if sorted(across) == sorted(down):
                    yield header, side
        if sum(map(is_number, row[: 2 * _MARGIN])) > 1:  # the table has begun, and any further down is another
            return


def _square_header(rows: Sequence[list[str]], is_long: bool, zones: Collection[str]) -> int | None:
    """The place of the row of destinations, in a table whose first column has the origins."""
    header = find_header(rows)
    corner, labels = _zone_key(rows[header][0]), _zones_among(rows[header][1:])
    side = {_zone_key(row[0]) for row in rows[header + 1 :]} - {""}
    known = sum(label in side or label in zones for label in labels)
    if is_number(corner) or corner in side:  # more likely the first row of a table with no header
        return header if len(labels) > 2 and set(labels) == side else None
    if 2 * known > len(labels):
        return header
    return header if labels and not is_long and (known or all(map(is_number, labels))) else None


def _long(
    table: pd.DataFrame, names: Mapping[str, Sequence[str]], mapped: Mapping[str, str], decimal: str | None
) -> pd.DataFrame:
    file, found, faults = table.attrs["file"], {}, []
    for ours, group in names.items():
        fits = [name for key in group for name in table.columns if header_key(name) == key]
        exact = [name for name in fits if header_key(name) == group[0]]
        if len(exact or fits) == 1:
            found[ours] = (exact or fits)[0]
        elif fits or ours in mapped or ours != "vehicle_class":
            problem = f"Several columns could be {ours}" if fits else f"It has no column {mapped.get(ours, ours)}"
            fix = f"{_LAYOUTS} Other names go under [columns.demand] in model.toml."
            faults.append(Fault(f"{problem}, among {', '.join(table.columns[:12])}", fix, file))
    if faults:
        raise InputError(faults[0] if len(faults) > 2 else faults)
    guessed = [f"{theirs} as {ours}" for ours, theirs in found.items() if plain(theirs) != ours and ours not in mapped]
    notes = [f"{file}: read {', '.join(guessed)}."] if guessed else []
    spare = [name for name in table.columns if name not in found.values() and name.lower() not in names]
    long = table[[*found.values(), *spare]].set_axis([*found, *spare], axis="columns")
    notes += _periods_added(long, file)
    long.attrs = table.attrs | {"renamed": found, "notes": table.attrs["notes"] + notes}
    return plain_numbers(plain_labels(long, PAIR), ["trips"], decimal=decimal)


def other_period(trips: pd.DataFrame, fix: str) -> list[str]:
    """A warning, if the heading of the trips, or a square table's title, says that they are not those of one hour."""
    heading = trips.attrs.get("title") or trips.attrs.get("renamed", {}).get("trips", "")
    span = re.search(r"(\d\d?):?00\D{1,4}(\d\d?):?00", heading)
    if not _NOT_AN_HOUR.search(heading) and not (span and int(span[2]) - int(span[1]) != 1):
        return []
    return [f"{WARNING}{trips.attrs['file']}: {heading[:80]} is taken as the trips of one hour. {fix}"]


def _periods_added(long: pd.DataFrame, file: str) -> list[str]:
    """Repeated pairs are added up, which is seldom meant when they are for different times of day."""
    return [
        f"{WARNING}{file}: the rows for every {name} ({some(long[name].unique())}) are added up as one hour's trips. "
        "Keep only those for the hour that is modelled."
        for name in long.columns
        if _PERIOD.fullmatch(header_key(name)) and long[name].nunique() > 1
    ]


def _square(
    raw: RawRows, header: int, side: int, file: str, zones: Collection[str], decimal: str | None
) -> pd.DataFrame:
    """Names and sums may stand between the zones and their cells, as in Visum's tables."""
    above, top, below = raw.rows[:header], raw.rows[header], raw.rows[header + 1 :]
    is_zone = [bool(cell) and (cell in zones or not _ZONE_NAMES.fullmatch(header_key(cell))) for cell in top]
    start = next((at for at in range(side + 1, len(top)) if is_zone[at]), side + 1)
    for row, number in zip(below, raw.numbers[header + 1 :], strict=True):
        if row[side:] == top[side:]:
            raise InputError(Fault("A second matrix starts here", "Keep one to a file or sheet.", file, number))
    first = next((at for at, row in enumerate(below) if any(row[side : side + 1])), 0)
    labels = AxisLabels(
        top[side],
        [cell for row in above for cell in row[side + 1 :]],
        [cell for row in below for cell in row[: side if any(row[start:]) else start]],
        [cell for row in above for cell in row[: side + 1]],
    )
    kept = [at for at in range(header + 1 + first, len(raw.rows)) if any(raw.rows[at][side:])]
    rows = [["origin", *top[start:]], *([raw.rows[at][side], *raw.rows[at][start:]] for at in kept)]
    trimmed = raw._replace(rows=rows, numbers=[raw.numbers[at] for at in (header, *kept)])
    table = table_from_rows(trimmed, file, header=0)
    long, notes = square_to_long(table, labels, file, zones)
    passed = [*(row[start:] for row in below[:first]), *(row[side + 1 : start] for row in below)]
    if any(is_number(cell) for cells in passed for cell in cells):
        notes.append(f"{WARNING}{file}: numbers that have no zone, before the first row or column, are left out.")
    title = " ".join(cell for row in (*above, [top[side]]) for cell in row if cell)
    long.attrs = table.attrs | {"notes": [*table.attrs["notes"], *notes], "title": title}
    return plain_numbers(plain_labels(long, PAIR), ["trips"], decimal=decimal)


# OMX


def _read_omx(path: Path, *, matrix: str | None, lookup: str | None, zones: Collection[str] | None) -> pd.DataFrame:
    """The cells that are not zero, as rows of origin, destination and trips."""
    check_file(path, MAX_LAYER_BYTES)
    # Not openmatrix, whose releases before 0.4 use PyTables, which unpickles a file's attributes.
    h5py = require("h5py", "omx")
    try:
        with h5py.File(path, "r") as file:
            matrices, lookups = _arrays(h5py, file, "data"), _arrays(h5py, file, "lookup")
            fitting = _fitting(lookups, zones, path.name) if lookup is None and len(lookups) > 1 else []
            lookup = fitting[0] if len(fitting) == 1 else lookup
            chosen = [_choose(matrices, matrix, "matrix", path.name), _choose(lookups, lookup, "lookup", path.name)]
            if faults := [choice for choice in chosen if isinstance(choice, Fault)]:
                raise InputError(faults)
            cells = _cells(chosen[0], path.name)
            labels, notes = _labels(chosen[1], len(cells), zones, path.name)
            notes += [f"{path.name}: its lookup {lookup} is used, as only it fits the zones."] * (len(fitting) == 1)
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(Fault(f"This is not a readable OMX file ({error})", _EXPORT_AGAIN, path.name)) from None
    down, across = np.nonzero(cells)
    long = pd.DataFrame({"origin": labels[down], "destination": labels[across], "trips": cells[down, across]})
    long.index = pd.Index(down + 1)
    long.attrs = {"file": path.name, "rows": "index", "notes": notes}
    return long


def _write_omx(matrices: Mapping[str, Floats], zones: pd.Index, path: Path) -> None:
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


def _fitting(lookups: dict[str, Any], zones: Collection[str] | None, file: str) -> list[str]:
    """The lookups that list every zone."""
    found = []
    for name, lookup in lookups.items():
        with suppress(InputError):
            if zones and lookup.size <= MAX_CELLS**0.5:
                labels = as_labels(pd.Series(_labels(lookup, lookup.size, None, file)[0]))
                found += [name] * set(labels).issuperset(zones)
    return found


def _choose(arrays: dict[str, Any], asked: str | None, kind: str, file: str) -> Any:
    """The array asked for or the only one; None if there is none; a fault if there is a doubt."""
    if asked in arrays:
        return arrays[asked]
    if asked is None and len(arrays) < 2:
        return next(iter(arrays.values()), None)
    problem = f"It has no {kind} {asked!r}" if asked else f"It has more than one {kind}"
    choices = ", ".join(arrays) or "(there is none)"
    flag = " With --matrix, give it as --matrix-name." if kind == "matrix" else ""
    return Fault(problem, f'Under [demand] in model.toml, set {kind} = "..." to one of: {choices}.{flag}', file)


def _cells(array: Any, file: str) -> Floats:
    if array is None or array.ndim != 2 or array.shape[0] != array.shape[1] or array.dtype.kind not in "iuf":
        raise InputError(Fault("It holds no square matrix of numbers", _EXPORT_AGAIN, file))
    check_count(file, array.shape[0] ** 2, MAX_CELLS, "cells")
    return np.asarray(array[:], dtype=float)


def _labels(lookup: Any, count: int, zones: Collection[str] | None, file: str) -> tuple[Any, list[str]]:
    if lookup is None:
        if zones is not None and not set(zones) <= {str(zone) for zone in range(1, count + 1)}:
            problem = f"It has no lookup of zones, and the model's zones are not 1 to {count}"
            raise InputError(Fault(problem, "Export it again with its zone numbers as a lookup.", file))
        return np.arange(1, count + 1), [f"{file} has no lookup, so its rows were taken as zones 1 to {count}."]
    if lookup.shape != (count,) or lookup.dtype.kind not in "iufSO" or lookup.dtype.itemsize > _MAX_LABEL_SIZE:
        raise InputError(Fault(f"Its lookup is not a list of {count} zones", _EXPORT_AGAIN, file))
    labels = lookup[:]
    if labels.dtype.kind in "SO":
        labels = np.array([decode(bytes(label), file).text.strip() for label in labels], dtype=object)
    else:
        labels = labels.astype(labels.dtype.newbyteorder("="))
    if len(repeated := labels[pd.Index(labels).duplicated()]):
        raise InputError(Fault(f"Its lookup lists zone {repeated[0]} twice", _EXPORT_AGAIN, file))
    return labels, []
