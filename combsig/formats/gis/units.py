"""The units of a layer's numbers: those written in its cells, and those that have to be worked out."""

import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.formats._common import TOP_LANE_CAPACITY, UNLIMITED_CAPACITY, Notes, fitting_unit, settle_length_unit
from combsig.formats.gis.cells import rough_numbers, split_units
from combsig.formats.gis.mapping import ColumnMapping, is_from_osm
from combsig.io.columns import LENGTH, TIME, unit_name
from combsig.model.geometry import ground_lengths
from combsig.model.labels import Array

_IMPERIAL = ("ft", "us-ft", "yd", "mi")
_TOP_MPH = 85
_LIKELY_SPEEDS = (8, 130)  # km/h, for the typical link
_LOW_LANE_CAPACITY = 600  # veh/h


def with_units(
    lines: gpd.GeoDataFrame, mapping: ColumnMapping, length_unit: str | None, notes: Notes, *, declared: bool
) -> tuple[gpd.GeoDataFrame, ColumnMapping]:
    """The mapping with a unit for every quantity. Unless its own are `declared`, they are only a program's usual."""
    units, columns = dict(mapping.units), mapping.headings(lines)
    cells = {ours: lines[columns[ours]] for ours in ("length", "speed", "fftime", "capacity") if ours in columns}
    cells = {ours: column for ours, column in cells.items() if (rough_numbers(column, ours) > 0).any()}
    written = {ours: unit for ours, column in cells.items() if (unit := _written_unit(column, ours))}
    named = unit_name(re.split(r"[\W_]", columns.get("length", "").rstrip(")]"))[-1])  # as in LENGTH_KM
    usual_length = units.get("length", named if named in LENGTH else None)
    units = units | written if not declared else written | units
    lengths = rough_numbers(cells["length"], "length") if "length" in cells else None
    if lengths is not None and lines.crs is None:
        lines = _in_degrees_if_lengths_agree(lines, lengths, notes)
    drawn = ground_lengths(lines.geometry.to_numpy(), lines.crs)
    if lengths is not None and (length_unit or "length" not in written):
        units["length"] = length_unit or _length_unit(lengths, drawn, usual_length, notes, declared=declared)
    for ours in cells.keys() - written.keys() - (mapping.units.keys() if declared else set()) - {"length"}:
        values, name = rough_numbers(cells[ours], ours), columns[ours]
        if ours == "speed":
            lengths_in = units["length"] if lengths is not None else None
            units[ours] = _speed_unit(lines, values, name, lengths_in, units.get(ours), notes)
        elif ours == "fftime":
            metres = drawn if lengths is None else lengths.to_numpy() * LENGTH[written.get("length", units["length"])]
            units[ours] = _time_unit(values, name, metres, notes)
        else:
            lanes = rough_numbers(lines[columns["lanes"]], "lanes") if "lanes" in columns else None
            units[ours] = _capacity_unit(values, name, lanes, notes)
    return lines, replace(mapping, units=units)


def _written_unit(cells: pd.Series, quantity: str) -> str | None:
    """The commonest unit in the cells, if every number has one."""
    units = split_units(cells, quantity)[1][rough_numbers(cells, quantity) > 0]
    return str(units.mode().iloc[0]) if (units != "").all() else None


def _in_degrees_if_lengths_agree(lines: gpd.GeoDataFrame, lengths: pd.Series, notes: Notes) -> gpd.GeoDataFrame:
    degrees, shapes = CRS("EPSG:4326"), lines.geometry.to_numpy()
    if (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all() and fitting_unit(
        lengths, ground_lengths(shapes, degrees)
    ):
        notes.append("The layer has no CRS. Its lengths show that it is in longitude and latitude (--crs).")
        return lines.set_crs(degrees)
    return lines


def _length_unit(lengths: pd.Series, drawn: Array, given: str | None, notes: Notes, *, declared: bool) -> str:
    shown = fitting_unit(lengths, drawn)
    unit = settle_length_unit(lengths, drawn, given if declared or not shown else None, notes) or "m"
    if not shown and not (declared and given):
        notes.warn(f"The lengths are taken to be in {unit}, which their lines do not confirm (--length-unit).")
    elif shown and abs(LENGTH[shown] / LENGTH[unit] - 1) > 0.2:
        notes.warn(f"The lengths are read in {unit}, as declared, but match their lines in {shown} (--length-unit).")
    return unit


def _speed_unit(
    lines: gpd.GeoDataFrame, speeds: pd.Series, name: str, lengths_in: str | None, usual: str | None, notes: Notes
) -> str:
    if named := re.search(r"mph|kph|km_?h", name, re.I):
        return "mph" if named[0].lower() == "mph" else "km/h"
    speeds = speeds[speeds > 0]
    may_be_mph, in_fives = bool(speeds.quantile(0.95) <= _TOP_MPH), bool((speeds % 10 == 5).mean() > 0.5)
    in_feet = lines.crs is not None and "foot" in lines.crs.axis_info[0].unit_name.lower()
    sure = False
    if name.lower() == "maxspeed" and is_from_osm(lines):
        unit, why, sure = "km/h", "as in OpenStreetMap", True
    elif usual and (lengths_in is None or (lengths_in in _IMPERIAL) == (usual == "mph")):
        unit, why, sure = usual, "as is usual in such exports", usual != "mph" or may_be_mph
    elif may_be_mph and (lengths_in in _IMPERIAL or (in_feet and not lengths_in)):
        unit, why, sure = "mph", f"to go with the {'lengths' if lengths_in else 'CRS, which is in feet'}", in_fives
    elif usual or {"from_node", "to_node", "speed"} <= set(lines.columns):
        unit, why, sure = "km/h", "to go with the lengths", not (usual or (may_be_mph and in_fives))
    elif may_be_mph and in_fives:
        unit, why = "mph", "from its values"
    else:
        unit, why, sure = "km/h", "as nothing shows another unit", not (may_be_mph or in_fives)
    (notes.append if sure else notes.warn)(f"{name} is taken to be in {unit}, {why} ([units] in a mapping).")
    return unit


def _time_unit(times: pd.Series, name: str, metres: Array, notes: Notes) -> str:
    usable = (times > 0).to_numpy() & (metres > 0)
    speed = np.median(0.06 * metres[usable] / times.to_numpy()[usable]) if usable.any() else np.nan
    unit = next((unit for unit in TIME if _LIKELY_SPEEDS[0] <= speed / TIME[unit] <= _LIKELY_SPEEDS[1]), "min")
    sure = _LIKELY_SPEEDS[0] <= speed <= _LIKELY_SPEEDS[1]
    typical = f", which makes the typical speed {speed / TIME[unit]:,.0f} km/h" if usable.any() else ""
    (notes.append if sure else notes.warn)(f"{name} is taken to be in {unit}{typical} ([units] in a mapping).")
    return unit


def _capacity_unit(capacities: pd.Series, name: str, lanes: pd.Series | None, notes: Notes) -> str:
    """Always veh/h, but with a warning where the values look like a day's, or like those of one lane."""
    said = f"{name} is taken to be in veh/h, for all the lanes of one direction"
    real = (capacities > 0) & (capacities < UNLIMITED_CAPACITY)
    lanes = pd.Series(np.nan, capacities.index) if lanes is None else lanes.where(lanes > 0)
    wide, narrow = capacities[real & (lanes >= 2)], capacities[real & (lanes == 1)]
    if (capacities / lanes.fillna(2))[real].median() > TOP_LANE_CAPACITY:
        notes.warn(f'{said}, but is too high for that. Under [units], give capacity = "veh/day" and capacity_hours.')
    elif len(wide) and (wide.max() <= TOP_LANE_CAPACITY * 0.8) and wide.median() < 1.4 * narrow.median():
        notes.warn(f'{said}, but hardly grows with the lanes. It may need capacity = "veh/h/lane" under [units].')
    elif narrow.empty and (wide / lanes).median() < _LOW_LANE_CAPACITY:
        notes.warn(f'{said}, but is low for so many lanes. It may need capacity = "veh/h/lane" under [units].')
    else:
        notes.append(f"{said} ([units] in a mapping).")
    return "veh/h"
