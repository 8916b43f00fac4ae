"""A line layer's attributes as the model's columns: filtered, renamed, converted and completed."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.io.columns import find_column, rename_columns, respell_columns
from combsig.io.directions import direction_code, read_directions
from combsig.io.gis.mapping import Mapping
from combsig.io.length_units import fitting_unit, settle_length_unit
from combsig.io.road_defaults import fill_by_class, kind_by_speed, road_kinds
from combsig.io.sources import Notes, numbers
from combsig.io.units import as_numbers, convert_defaults, convert_units, plain_speeds
from combsig.model.faults import Fault, InputError
from combsig.model.ground import ground_lengths
from combsig.model.headings import REVERSE
from combsig.model.labels import Array, as_labels, map_distinct
from combsig.model.road_classes import ROAD_CLASSES
from combsig.model.schema import LINKS, Table
from combsig.model.wording import some, suggestion_or_choices

_FILLED = ("speed", "fftime", "lanes", "capacity")


def renamed(frame: pd.DataFrame, mapping: Mapping, table: Table) -> pd.DataFrame:
    """The table under our column names. A column that is not to be read keeps its values as `source_NAME`."""
    names = mapping.names(table.name)
    unread = [find_column(frame, ours) for ours in (*(ours for ours in names if not names[ours]), "count")]
    frame = frame.rename(columns={name: f"source_{name}" for name in unread if name not in (None, *names.values())})
    frame = rename_columns(frame, {ours: theirs for ours, theirs in names.items() if theirs}, table)
    return respell_columns(frame, table, decimal=mapping.decimal)


def read_attributes(layer: gpd.GeoDataFrame, mapping: Mapping, notes: Notes, *, length_unit: str | None) -> Any:
    """The wanted links, with our columns in our units, and a direction for every row."""
    links = renamed(_wanted(layer, mapping, notes), mapping, LINKS)
    attrs = links.attrs
    links = _with_directions(links, mapping, notes)
    links.attrs = attrs
    present = [name for column in ("length", *_FILLED) for name in (column, column + REVERSE) if name in links]
    if "speed" in links:
        links["speed"] = plain_speeds(links["speed"], mapping.units.get("speed", "km/h"))
    links = numbers(links, *present)
    for name in (name for name in present if name.removesuffix(REVERSE) in mapping.zero_is_unknown):
        notes.counting((links[name] == 0).sum(), "row", f"0 in {name} is taken as unknown, in {{}}.")
        links[name] = links[name].where(links[name] != 0)
    if mapping.lanes_both_ways and "lanes" in links:
        shared = (links["direction"] == 0) & (links["lanes"] > 0)
        links["lanes"] = links["lanes"].mask(shared, (links["lanes"] // 2).clip(lower=1))
        notes.counting(
            shared.sum(), "two-way line", "Halved the lanes of {}, as they count both ways (lanes_both_ways)."
        )
    units = dict(mapping.units)
    if "length" in links:
        links = links if links.crs else _in_degrees_if_lengths_agree(links, notes)
        drawn = _drawn(links, links.crs)
        units["length"] = length_unit or settle_length_unit(links["length"], drawn, units.get("length"), notes) or "m"
    links = convert_units(links, units, lanes=mapping.defaults.get("lanes"))
    links["kind"] = _kinds(links, mapping, notes)
    return links


def completed(links: pd.DataFrame, mapping: Mapping, notes: Notes) -> pd.DataFrame:
    """Give every direction a speed and a capacity: from the mapping's defaults, else from its road class."""
    links, defaults = numbers(links, *_FILLED), convert_defaults(mapping.defaults, mapping.units)
    forward, back = links[["kind", *_FILLED]], links[["kind", *_FILLED]].copy()
    twinned = [name for name in _FILLED if name + REVERSE in links]
    for name in twinned:
        back[name] = links[name + REVERSE].fillna(links[name])
    used = pd.concat([forward[links["direction"] != -1], back[links["direction"] != 1]], keys=["", REVERSE])
    used = used.fillna({name: defaults[name] for name in _FILLED if name in defaults})
    if "lane_capacity" in defaults:
        used["capacity"] = used["capacity"].fillna(used["lanes"] * defaults["lane_capacity"])
    filled = fill_by_class(used, notes)
    sides = {side: rows.droplevel(0) for side, rows in filled.groupby(level=0)}
    for name in _FILLED:
        ahead, behind = (sides.get(side, filled[:0].droplevel(0))[name].reindex(links.index) for side in ("", REVERSE))
        links[name] = ahead if twinned else ahead.fillna(behind)
        if twinned:
            links[name + REVERSE] = behind
    return links


def _matches(cells: pd.Series, patterns: Iterable[Any]) -> Array:
    wanted = [direction_code(pattern) for pattern in patterns]
    return map_distinct(cells, lambda cell: any(fnmatchcase(direction_code(cell), p) for p in wanted), bool)


def _wanted(layer: gpd.GeoDataFrame, mapping: Mapping, notes: Notes) -> gpd.GeoDataFrame:
    if (mapping.keep or mapping.leave_out) and not (
        mapping.names("links").get("link_id") or find_column(layer, "link_id")
    ):
        layer = layer.assign(link_id=layer.index)  # ids must not shift with what is left out
    for keeping, rules in ((True, mapping.keep), (False, mapping.leave_out)):
        for name, patterns in rules.items():
            if (column := find_column(layer, name)) is None:
                problem = f"The mapping chooses links by a column {name}, which is not there"
                raise InputError(Fault(problem, suggestion_or_choices(name, list(layer.columns)), layer.attrs["file"]))
            kept = _matches(layer[column], patterns) == keeping
            left_out = as_labels(layer[column][~kept]).replace("", "empty").unique()
            notes.counting((~kept).sum(), "link", f"Left out {{}} by their {column}: {some(left_out)}.")
            layer = layer[kept]
    if layer.empty:
        raise InputError(Fault("No links are left", "Check the mapping's [keep] and [leave_out].", layer.attrs["file"]))
    return layer


def _with_directions(links: pd.DataFrame, mapping: Mapping, notes: Notes) -> pd.DataFrame:
    try:
        links, said = read_directions(links, mapping.direction)
    except InputError as error:
        fix = "In a mapping (see --propose), list each code under [direction] as forward, backward, both or closed."
        raise InputError(Fault(f.problem, fix, f.file, f.row, f.column) for f in error.faults) from None
    notes += said
    links = numbers(links, "direction")
    way = "two-way" if mapping.two_way else "one-way, as drawn"
    notes.counting(links["direction"].isna().sum(), "line", f"No direction is given for {{}}: taken as {way}.")
    return links.assign(direction=links["direction"].fillna(0 if mapping.two_way else 1).astype(int))


def _drawn(links: gpd.GeoDataFrame, crs: CRS | None) -> Array:
    return ground_lengths(links.geometry.to_numpy(), crs)


def _in_degrees_if_lengths_agree(links: gpd.GeoDataFrame, notes: Notes) -> gpd.GeoDataFrame:
    degrees = CRS("EPSG:4326")
    if (np.abs(shapely.get_coordinates(links.geometry.array)) <= (180, 90)).all() and fitting_unit(
        links["length"], _drawn(links, degrees)
    ):
        notes.append("The layer has no CRS. Its lengths show that it is in longitude and latitude (--crs).")
        return links.set_crs(degrees)
    return links


def _kinds(links: pd.DataFrame, mapping: Mapping, notes: Notes) -> pd.Series:
    """Our road classes: by the mapping's codes, else by the names, else by the speed."""
    given = links["kind"] if "kind" in links else pd.Series("", links.index)
    kinds = road_kinds(given)
    for kind, codes in mapping.kinds.items():
        kinds[_matches(given, codes)] = kind
    if "kind" in links and (kinds != given.astype(object)).any():
        links["source_kind"] = given
    speeds = as_numbers(links["speed"]) if "speed" in links else pd.Series(np.nan, links.index)
    unknown = ~kinds.isin([*ROAD_CLASSES, *mapping.kinds, "connector", "roundabout"]) & (speeds > 0)
    if "capacity" in links:  # the class would set nothing
        unknown &= links["capacity"].isna()
    kinds[unknown] = [kind_by_speed(speed) for speed in speeds[unknown]]
    notes.counting(
        unknown.sum(), "link", "The road class of {} is guessed from the speed; [kinds] in a mapping sets it."
    )
    return kinds
