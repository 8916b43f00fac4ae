"""What a study reads beside its model: counts, signal plans, scenarios, zones and trip ends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.columns import find_column, headings_with_units, rename_columns, respell_columns, with_other_names
from combsig.io.layers import LAYERS, read_layer
from combsig.io.tables import plain_labels, plain_numbers, read_table
from combsig.io.text import read_toml
from combsig.model.headings import unused_counts
from combsig.model.labels import as_labels
from combsig.model.schema import STAGES, Table
from combsig.study.scenario import Scenario
from combsig.wording import UNKNOWN_FIELDS, counted, either, quoted, some, suggestion_or_choices

ScenarioSource = str | Path | Mapping[str, Any]
_Source = str | Path | pd.DataFrame

_ZONES = Table("zones", "Zones, or their trip ends.", ())
_ID_NAMES = ("zone_id", "zone", "zone_no", "taz", "taz_id", "z", "geoid", "geoid20", "geoid10", "id", "no", "fid")
_SIZE_NAMES = {
    "origins": ("origins", "productions", "production"),
    "destinations": ("destinations", "attractions", "attraction"),
    "population": ("population", "pop", "residents", "pop20", "pop10"),
    "jobs": ("jobs", "employment", "emp"),
}


def read_counts(source: _Source, encoding: str | None = None) -> pd.DataFrame:
    """Read counts from CSV, a workbook or a layer. A data frame is taken as it is."""
    # Late, as these load much of scipy, which a run has no use for.
    from combsig.demand.bins import bin_headings
    from combsig.demand.counts import COUNTS
    from combsig.demand.published_counts import daily_heading, is_placed, with_our_headings, with_places

    if isinstance(source, pd.DataFrame):
        return source
    if Path(source).suffix.lower() in LAYERS:
        return read_layer(source, prefer="counts", encoding=encoding)
    expect = [*with_places(COUNTS).names, "time", "date", "aadt", "lat", "lon"]
    table, schema = read_table(source, expect=expect, numbers=(), encoding=encoding, prefer="counts"), COUNTS
    if is_placed(table):
        table, schema = with_our_headings(table), with_places(COUNTS)
    flows = bin_headings(table, schema) or [heading for heading in [daily_heading(table)] if heading]
    return respell_columns(rename_columns(plain_numbers(table, flows), {}, schema), schema)


def read_plan(path: str | Path, encoding: str | None = None) -> pd.DataFrame:
    """Read rows of node_id, stage, green_s and cycle_s, for `Model.with_plan`. A folder stands for its stages.csv."""
    path = Path(path, "stages.csv") if Path(path).is_dir() else Path(path)
    table = read_table(path, expect=STAGES.names, numbers=(), encoding=encoding, prefer="stages")
    # Results name their units, and a plan's greens only add up with the lost times that they were set for.
    mapping = {"lost_time": "lost_time_s"} if "lost_time_s" in table and "lost_time" not in table else {}
    mapping |= headings_with_units(table, mapping, STAGES)[0]
    return respell_columns(with_other_names(rename_columns(table, mapping, STAGES), STAGES), STAGES)


def read_scenario(source: ScenarioSource, encoding: str | None = None) -> Scenario:
    """A scenario from its TOML file, or from a dictionary with the same contents."""
    if isinstance(source, Mapping):
        return Scenario(source, name if isinstance(name := source.get("name"), str) and name else "scenario")
    return Scenario(read_toml(source, encoding=encoding), Path(source).stem, Path(source).name)


def read_zones(source: _Source, *, zone_column: str | None = None, population: str | None = None) -> gpd.GeoDataFrame:
    """Polygons or points, with `zone_id` and whichever of origins, destinations, population and jobs they have."""
    layer = source if isinstance(source, pd.DataFrame) else read_layer(source, prefer="zones", with_fid=True)
    file = layer.attrs.get("file")
    if not isinstance(layer, gpd.GeoDataFrame) or layer.empty:
        raise InputError(Fault("There are no shapes here", "Give the zones as polygons or points.", file))
    wrong = layer.is_empty | ~layer.geom_type.isin(["Polygon", "MultiPolygon", "Point", "MultiPoint"])
    if wrong.all():
        raise InputError(Fault("The layer has no polygons or points", "Name the layer that holds the zones.", file))
    if wrong.any():
        fix = "Draw it as a polygon or a point, or remove it."
        raise InputError(Fault("This zone has no polygon or point", fix, file, row) for row in _rows(layer, wrong))
    heading = _heading(layer, zone_column, _ID_NAMES)
    table = _sizes(layer if heading else layer.assign(fid=range(1, len(layer) + 1)), heading or "fid", population)
    if name := find_column(layer, "name"):
        table["name"] = layer[name]
    zones = gpd.GeoDataFrame(table, geometry=layer.geometry.array)
    zones.attrs = {"file": file, "numbered": heading in (None, "fid"), "unused": table.attrs["unused"]}
    return zones


def read_trip_ends(source: _Source, *, zone_column: str | None = None, population: str | None = None) -> pd.DataFrame:
    """A table of `zone_id` with origins and destinations, or population and jobs."""
    if isinstance(source, pd.DataFrame):
        frame = source
    elif Path(source).suffix.lower() in LAYERS:
        frame = read_layer(source, prefer="zones")
    else:
        expect = [*_ID_NAMES, *(name for names in _SIZE_NAMES.values() for name in names), zone_column, population]
        frame = read_table(source, expect=[name for name in expect if name], numbers=())
    file = frame.attrs.get("file")
    if not (heading := _heading(frame, zone_column, _ID_NAMES)):
        raise InputError(
            Fault("There is no column of zone ids", "Call it zone_id, or name it with --zone-column.", file)
        )
    is_total = as_labels(frame[heading]).str.fullmatch("(?i)(grand )?totals?|sum")
    table = _sizes(frame[~is_total], heading, population)
    if not table.drop(columns="zone_id").to_numpy().any():
        fix = "Add columns origins and destinations, or population and jobs, or name one with --population."
        raise InputError(Fault("There are no trip ends here", fix, file))
    table.attrs = {"file": file, "unused": table.attrs["unused"]}
    return table


def _heading(frame: pd.DataFrame, asked: str | None, usual: tuple[str, ...]) -> str | None:
    if asked and not find_column(frame, asked):
        fix = suggestion_or_choices(asked, list(frame.columns))
        raise InputError(Fault(f"There is no column {asked!r}", fix, frame.attrs.get("file")))
    return next(filter(None, (find_column(frame, name) for name in ([asked] if asked else usual))), None)


def _sizes(frame: pd.DataFrame, id_heading: str, population: str | None) -> pd.DataFrame:
    """The ids and the sizes, checked. A column named by `population` is used alone."""
    names = {"population": ()} if population else _SIZE_NAMES
    headings = {ours: heading for ours, usual in names.items() if (heading := _heading(frame, population, usual))}
    file = frame.attrs.get("file")
    frame = plain_numbers(plain_labels(frame, [id_heading]), list(headings.values()))
    table = pd.DataFrame({"zone_id": as_labels(frame[id_heading])})
    fix = "Give each zone one row with an id of its own, or name another column with --zone-column."
    repeated = table["zone_id"].duplicated(keep=False) | (table["zone_id"] == "")
    faults = [Fault("The zone's id is empty or repeated", fix, file, row, id_heading) for row in _rows(frame, repeated)]
    for ours, heading in headings.items():
        text = as_labels(frame[heading])
        table[ours] = pd.to_numeric(text.where(text != "", "0"), errors="coerce").astype(float)
        wrong = ~(np.isfinite(table[ours]) & (table[ours] >= 0))
        faults += [Fault("This is not a count", "Give 0 or more.", file, row, heading) for row in _rows(frame, wrong)]
    if faults:
        raise InputError(faults)
    table.attrs = {"unused": _unused_sizes(frame, [id_heading, *headings.values()], asked=bool(population))}
    return table


def _unused_sizes(frame: pd.DataFrame, read: list[str], *, asked: bool) -> list[str]:
    """A warning of the columns that are passed over, unless the user has named the one to use."""
    extras = pd.DataFrame(frame).drop(columns=[*read, "geometry"], errors="ignore").rename(columns=str)
    counts = {} if asked else unused_counts(extras.loc[:, ~extras.columns.duplicated()], _ZONES, (), drawn=True)
    named = some((f"{quoted(heading)} ({counted(count, 'row')})" for heading, count in counts.items()), 20)
    fix = f"Trip ends are read from {either(_SIZE_NAMES)}, or the column that --population names."
    return [f"{UNKNOWN_FIELDS}{frame.attrs.get('file') or 'zones'}: {named}. {fix}"] if counts else []


def _rows(frame: pd.DataFrame, flags: pd.Series) -> list[int]:
    numbers = frame.index if frame.attrs.get("file") else pd.RangeIndex(1, len(frame) + 1)
    return [int(number) for number in numbers[flags.to_numpy(bool)]]
