"""The trips of a GMNS folder and their vehicle classes: demand.csv, or the files that DTALite's settings list."""

from pathlib import Path

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, find_file, from_file, numbers, read_trips
from combsig.formats.gmns import GmnsOptions
from combsig.formats.gmns.fields import CLASS_EXTRAS, TABLES
from combsig.formats.gmns.periods import DemandPeriod
from combsig.formats.gmns.tables import Tables, first_text, own_settings
from combsig.formats.gmns.uses import NO_VEHICLE
from combsig.io.columns import LENGTH
from combsig.io.tables import header_key
from combsig.model.demand import DEFAULT_CLASS
from combsig.model.labels import as_labels

_CLASS_COLUMNS = ("vehicle_class", "mode_type", "agent_type", "use", "mode")


def _listed_files(tables: Tables) -> pd.DataFrame:
    """The rows of the list of demand files, or else one for each mode that has a file of its own."""
    files, modes = tables["demand_file_list"], _modes(tables)
    if files.empty:
        files = files.reindex(modes.index).assign(file_name=modes["demand_file"], mode_type=modes["vehicle_class"])
        files = files.fillna({name: "" for name in files if name != "scale_factor"})
    mode = first_text(files, "mode_type", "agent_type")
    by_name = dict(zip(modes["name"], modes["vehicle_class"], strict=True))
    files = files.assign(
        mode=[name if name in set(modes["vehicle_class"]) else by_name.get(name, name) for name in mode],
        period=first_text(files, "demand_period", "period"),
    )
    return files[files["file_name"] != ""]


def read_demand(
    folder: Path, tables: Tables, options: GmnsOptions, period: DemandPeriod, notes: Notes
) -> tuple[pd.DataFrame | None, set[str]]:
    """The hourly trips of motor vehicles, and the names of the files that are accounted for."""
    files, here = _listed_files(tables), {path.name.lower(): path for path in folder.iterdir() if path.is_file()}
    matrix, which = Path(options["matrix"]) if options["matrix"] else None, options["matrix_name"]
    paths = [here.get(name.lower()) for name in files["file_name"]]
    usual = find_file(folder, "demand.csv", "demand.xlsx", "demand.omx")
    known = {path.name for path in (*paths, matrix, usual if matrix else None) if path}
    files = files.assign(path=pd.Series(paths, files.index, object))[
        files["period"].isin(["", period.name, period.number]) | (not period.name)
    ]
    if matrix:
        if period.hours != 1:
            notes.warn(f"The trips of --matrix are taken as hourly, though the period lasts {period.hours:g} hours.")
        return _motorised(_read(matrix, which, notes), tables, notes), known
    usable = files["path"].notna() & files["format_type"].isin(["", "column", "matrix"])
    text = "The settings list {} of trips that are missing, or are neither columns nor a matrix. They are left out."
    notes.listing(files["file_name"][~usable], "file", text, warn=True)
    parts = [
        _scaled(_read(path, which, notes, mode), factor, notes)
        for path, mode, factor in files[usable][["path", "mode", "scale_factor"]].to_numpy(dtype=object)
    ]
    if not parts and usual:
        parts, known = [_read(usual, which, notes)], known | {usual.name}
    if not parts:
        return None, known
    trips = parts[0]
    if len(parts) > 1:
        names = ", ".join(dict.fromkeys(part.attrs["file"] for part in parts))
        trips = from_file(pd.concat([from_file(part, names) for part in parts], ignore_index=True), names, rows=False)
    if period.hours != 1:
        notes.append(f"The trips are for a period of {period.hours:g} hours, and are divided by that.")
        trips = numbers(trips, "trips")
        trips["trips"] /= period.hours
    return _motorised(trips, tables, notes), known


def vehicle_classes(tables: Tables, trips: pd.DataFrame | None, *, stored: bool) -> pd.DataFrame | None:
    """The uses and modes that make trips, with their car equivalents and what money is worth to them."""
    names = {"use": "vehicle_class", "pce": "pce"} | {f"opt_{name}": name for name in CLASS_EXTRAS}
    classes, modes = tables["use_definition"][list(names)].rename(columns=names), _modes(tables)
    if not stored:
        minutes = 60 / modes["vot"].where(modes["vot"] > 0)
        by_km = minutes * modes["operating_cost"] * 1000 / LENGTH["mi"]
        modes = modes[["vehicle_class", "pce"]].assign(toll_weight=minutes, distance_weight=by_km)
        making = [] if trips is None or "vehicle_class" not in trips else as_labels(trips["vehicle_class"]).unique()
        if len(modes) == 1 and not len(making):
            return modes.assign(vehicle_class=DEFAULT_CLASS)
        classes = pd.concat([modes, classes]) if len(modes) else classes
        spelt = classes["vehicle_class"].map(str.lower).map({name.lower(): name for name in making})
        classes = classes.assign(vehicle_class=spelt)[spelt.notna().to_numpy()].drop_duplicates("vehicle_class")
    return classes if len(classes) else None


def _modes(tables: Tables) -> pd.DataFrame:
    modes = tables["mode_type"]
    return modes.assign(vehicle_class=first_text(modes, "mode_type", "agent_type", "type", "name"))


def _read(path: Path, which: str | None, notes: Notes, mode: str = "") -> pd.DataFrame:
    trips = read_trips(path, notes, which)
    notes.unused_columns(TABLES["demand"], trips.rename(columns=header_key))
    named = [column for name in _CLASS_COLUMNS for column in trips.columns if header_key(column) == name]
    if named or mode:
        trips["vehicle_class"] = trips[named[0]] if named else mode
    return trips[trips.columns.intersection(["origin", "destination", "trips", "vehicle_class"])]


def _scaled(trips: pd.DataFrame, factor: float, notes: Notes) -> pd.DataFrame:
    if pd.isna(factor) or factor == 1:
        return trips
    if factor < 0:
        raise InputError(Fault(f"The scale_factor of {trips.attrs['file']} is negative", "Correct it in the settings."))
    notes.append(f"The trips of {trips.attrs['file']} are multiplied by their scale_factor, {factor:g}.")
    trips = numbers(trips, "trips")
    trips["trips"] *= factor
    return trips


def _motorised(trips: pd.DataFrame, tables: Tables, notes: Notes) -> pd.DataFrame:
    if "vehicle_class" not in trips or own_settings(tables):
        return trips
    classes = as_labels(trips["vehicle_class"])
    others = [name for name in classes.unique() if NO_VEHICLE.fullmatch(name.lower())]
    notes.listing(others, "mode", "Left out the trips of {} without motor vehicles.", warn=True)
    return trips[~classes.isin(others)]
