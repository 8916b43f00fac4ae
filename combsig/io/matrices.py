"""Zone-to-zone matrices: long or square tables in CSV or Excel, and OMX."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.io.cells import is_number, plain_labels, plain_numbers
from combsig.io.grids import ROWS_SEARCHED, Grid, header_key, names_found, read_grid
from combsig.io.omx import read_omx, write_omx
from combsig.io.tables import filled_width, find_header, read_table, table_from_grid, write_table
from combsig.model.demand import TOTAL
from combsig.model.faults import Fault, InputError
from combsig.model.headings import plain
from combsig.model.wording import some

PAIR = ["origin", "destination"]
_OTHER_NAMES = {
    "origin": "o orig from from_zone from_zone_id o_zone o_zone_id origin_zone origin_id orig_taz",
    "destination": "d dest to to_zone to_zone_id d_zone d_zone_id destination_zone destination_id dest_taz destinatio",
    "trips": "volume demand flow vehicles total",
    "vehicle_class": "vehicle_cl",
}
_NAMES = {ours: (ours, *others.split()) for ours, others in _OTHER_NAMES.items()}
_PERIOD = re.compile(r"(time_?)?(period|slice)|tod|time(_of_day)?|hour|year|scenario")
_LAYOUTS = (
    "Head its columns origin, destination, trips; or make it square, with zones across the top and down the side."
)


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

    `matrix` and `lookup` choose within an OMX file; in a long table `matrix` names the column of trips, and `columns`
    maps our column names to the file's. `zones` are the model's zones, as text, if they are known.
    """
    path = Path(path)
    if path.suffix.lower() == ".omx":
        return read_omx(path, matrix=matrix, lookup=lookup, zones=zones)
    columns = {**(columns or {}), **({"trips": matrix} if matrix else {})}
    names = _NAMES | {ours: (header_key(theirs),) for ours, theirs in columns.items()}
    expect = [name for group in names.values() for name in group]
    if path.suffix.lower() == ".dbf":
        return _long(read_table(path, numbers=(), encoding=encoding), names, columns, decimal)
    grid = read_grid(path, expect=expect, encoding=encoding, sheet=sheet, prefer="demand")
    _restore_corner(grid)
    header = _square_header(grid, names, zones)
    if header is not None:
        return _square(grid, header, path.name, zones or (), decimal)
    if grid.rows and all(map(is_number, filter(None, grid.rows[0]))) and len(grid.rows[0]) > 2 and not columns:
        raise InputError(Fault("It starts with numbers, and has no headings", _LAYOUTS, path.name, grid.numbers[0]))
    long = _long(table_from_grid(grid, path.name, expect), names, columns, decimal)
    if (
        grid.ends_mid_line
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
        write_omx(matrices, zones, path)
    else:
        write_table(pd.DataFrame(matrices[names[0]], zones.rename("zone"), zones).reset_index(), path)


def _as_square(frame: pd.DataFrame, name: str, zones: pd.Index) -> Any:
    cells = frame.groupby(PAIR)[name].sum(min_count=1).unstack()
    cells = cells.reindex(index=zones, columns=zones)
    return (cells.fillna(0) if name == "trips" else cells).to_numpy(dtype=float)


def _zone_key(label: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", label)


def _restore_corner(grid: Grid) -> None:
    """R, and text lined up with spaces, have no cell in the corner of a square table."""
    header, *body = grid.rows or [[]]
    if len(body) > 1 and all(len(row) == len(header) + 1 for row in body) and {row[0] for row in body} <= set(header):
        header.insert(0, "")


def _square_header(grid: Grid, names: Mapping[str, Sequence[str]], zones: Collection[str] | None) -> int | None:
    """The place of the row of destinations, or None if the table is not square."""
    if not grid.rows:
        return None
    header = find_header(grid.rows)
    corner, *across = map(_zone_key, grid.rows[header])
    labels = [label for label in across if label and not TOTAL.fullmatch(label)]
    side = {_zone_key(row[0]) for row in grid.rows[header + 1 :]} - {""}
    known = sum(label in side or label in (zones or ()) for label in labels)
    if is_number(corner) or corner in side:  # more likely the first row of a table with no header
        return header if len(labels) > 2 and set(labels) == side else None
    if 2 * known > len(labels):
        return header
    expect = [name for group in names.values() for name in group]
    is_long = any(names_found(row, expect) > 1 and filled_width(row) > 2 for row in grid.rows[:ROWS_SEARCHED])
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


def _periods_added(long: pd.DataFrame, file: str) -> list[str]:
    """Repeated pairs are added up, which is seldom meant when they are for different times of day."""
    return [
        f"{file}: the rows for every {name} ({some(long[name].unique())}) are added up as one hour's trips. "
        "Keep only those for the hour that is modelled."
        for name in long.columns
        if _PERIOD.fullmatch(header_key(name)) and long[name].nunique() > 1
    ]


def _square(grid: Grid, header: int, file: str, zones: Collection[str], decimal: str | None) -> pd.DataFrame:
    grid.rows[header][0] = "origin"
    table = table_from_grid(grid, file, header=header)
    origins, destinations = table.iloc[:, 0], table.columns[1:]

    def is_zone(label: str) -> bool:
        return label in zones or not TOTAL.fullmatch(label)

    rows, columns = origins.map(is_zone).to_numpy(dtype=bool), np.array([is_zone(label) for label in destinations])
    notes = list(table.attrs["notes"])
    if totals := int((~rows).sum() + (~columns).sum()):
        notes.append(f"{file}: left out the rows and columns labelled as totals ({totals}).")
    cells = table.to_numpy()[:, 1:][rows][:, columns]
    down, across = np.nonzero((cells != "") & (cells != "0") & (cells != "0.0") & (cells != "-"))
    long = pd.DataFrame(
        {
            "origin": origins.to_numpy()[rows][down],
            "destination": destinations.to_numpy()[columns][across],
            "trips": cells[down, across],
        },
        index=table.index[rows][down],
        dtype=object,
    )
    long.attrs = table.attrs | {"notes": notes}
    return plain_numbers(plain_labels(long, PAIR), ["trips"], decimal=decimal)
