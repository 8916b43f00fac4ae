"""A model from a layer of road lines: find the layers, read the links' attributes, then add zones and signals."""

import re
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from combsig.errors import Fault, InputError
from combsig.formats._common import (
    Notes,
    checked_model,
    fill_by_class,
    filled_columns,
    fitting_unit,
    kind_by_speed,
    known_unit,
    numbers,
    read_trips,
    road_kinds,
    settle_length_unit,
    source_folder,
    stop_on,
)
from combsig.formats._stages import with_guessed_signals
from combsig.formats.gis import GisOptions
from combsig.formats.gis.mapping import ColumnMapping, choose_mapping, read_mapping
from combsig.formats.gis.topology import ENDS, join_ends, signal_nodes, split_at_junctions
from combsig.io.columns import (
    as_numbers,
    convert_defaults,
    convert_units,
    direction_code,
    find_column,
    plain_speeds,
    read_directions,
    rename_columns,
    respell_columns,
)
from combsig.io.layers import LAYERS, list_layers, parse_crs, read_layer
from combsig.io.model_tables import read_model_table
from combsig.io.model_toml import ModelToml
from combsig.model.geometry import ground_lengths
from combsig.model.labels import Array, as_labels, map_distinct
from combsig.model.model import Model
from combsig.model.schema import LINKS, NODES, REVERSE, ROAD_CLASSES, Table
from combsig.model.settings import Settings, default_of
from combsig.model.square import zone_labels
from combsig.wording import either, some, suggestion_or_choices

_NAMES = {
    "links": "link|cent(er|re)_?line|road|street|edge|network",
    "nodes": "node|intersection|junction",
    "signals": "signal|traffic.?light",
    "zones": "zone|taz|tract",
}
_POINTS, _LINES, _AREAS = range(3)
_FILLED = ("speed", "fftime", "lanes", "capacity")


class LayerSource(NamedTuple):
    """A file, and the layer in it if it is a GeoPackage."""

    path: Path
    layer: str | None = None

    def __str__(self) -> str:
        return f"{self.path.name} ({self.layer})" if self.layer else self.path.name


class SourceLayers(NamedTuple):
    links: gpd.GeoDataFrame
    nodes: LayerSource | None
    signals: LayerSource | None


def read_gis(source: Path, options: GisOptions) -> Model:
    """Read a line layer, or a folder or GeoPackage that holds one. The options overrule the mapping."""
    notes = Notes()
    lines, points, signal_place, rules = _open(source, options, notes)
    rules = replace(rules, driving_side=options["driving_side"] or rules.driving_side)
    if options["last_zone"] is not None:
        rules = replace(rules, last_zone=options["last_zone"], centroids=True)
    length_unit, matrix, signals = options["length_unit"], options["matrix"], options["signals"]
    settings = Settings(
        name=source.resolve().stem,
        driving_side=rules.driving_side,
        defaults=convert_defaults(rules.defaults, rules.units),
    )
    links = _read_attributes(lines, rules, notes, length_unit=length_unit and known_unit("length", length_unit))
    if rules.split:
        if named := links.columns.intersection([*ENDS, "stage"]).tolist():
            fix = 'Remove split = true from the mapping, or set those columns aside with "".'
            raise InputError(Fault(f"Lines that have their own {either(named)} cannot be split", fix, str(source)))
        links = split_at_junctions(links, notes)
    link_attrs = links.attrs
    given = _nodes(points, links, rules)
    tolerance = default_of(settings, "snap_tolerance") or 0
    joined = join_ends(links, given, tolerance, notes, all_given=len(given) > 0)
    links, all_nodes = _mark_zones(*joined, rules, notes)
    links, all_nodes = filled_columns(_with_defaults(links, rules, notes)), filled_columns(all_nodes)
    all_nodes, signalled = _take_signals(all_nodes)
    links.attrs, all_nodes.attrs = link_attrs, given.attrs
    trips = read_trips(Path(matrix), notes, options["matrix_name"], zone_labels(all_nodes)) if matrix else None
    signal_place = LayerSource(Path(signals)) if signals else signal_place
    model = checked_model(links=links, nodes=all_nodes, demand=trips, settings=settings, settings_file="a mapping")
    return _with_signals(model, signalled, signal_place, notes)


def propose_mapping(source: Path, options: GisOptions) -> str:
    """The mapping by which `read_gis` would read this source, as the text of a file to edit."""
    return _open(source, options, Notes())[-1].to_toml()


def _open(
    source: Path, options: GisOptions, notes: Notes
) -> tuple[gpd.GeoDataFrame, pd.DataFrame | None, LayerSource | None, ColumnMapping]:
    """The lines, the nodes and the signals' place, with the mapping settled against the columns that they have."""
    mapping, nodes, crs = options["mapping"], options["nodes"], options["crs"]
    rules = read_mapping(mapping) if mapping else ColumnMapping()
    lines, node_place, signal_place = _find_layers(source, options["layer"], rules.encoding, notes)
    notes += lines.attrs["notes"]
    if crs or (rules.crs and lines.crs is None):
        lines = lines.set_crs(parse_crs(crs or rules.crs, "--crs" if crs else str(mapping)), allow_override=True)
    rules = (rules if mapping else choose_mapping(lines, notes)).for_table("links", lines)
    if (place := LayerSource(Path(nodes)) if nodes else node_place) is None:
        return lines, None, signal_place, replace(rules, columns={"links": rules.columns["links"]})
    faults: list[Fault] = []
    layers = {"nodes": place.layer} if place.layer else {}
    config = ModelToml(encoding=rules.encoding, decimal=rules.decimal, layers=layers)
    points = read_model_table("nodes", place.path, config, faults)
    stop_on(faults)
    notes += points.attrs["notes"]
    return lines, points, signal_place, rules.for_table("nodes", points)


def _find_layers(source: Path, layer: str | None, encoding: str | None, notes: Notes) -> SourceLayers:
    """The links, and any nodes and signals in the same folder or GeoPackage. Shapes decide first, then names."""
    source_folder(source)
    places = _places(source)
    if layer and not (asked := [place for place in places if layer in (place.layer, place.path.name, place.path.stem)]):
        raise InputError(Fault(f"There is no layer {layer}", f"Give one of: {some(places, 12)}.", str(source)))
    alone = len(places) == 1
    frames = {p: read_layer(*p, encoding=encoding) for p in places if alone or p.path.suffix.lower() in LAYERS}
    dimension = {
        place: shapely.get_dimensions(frame.geometry.to_numpy()).max(initial=-1) for place, frame in frames.items()
    }
    lines = [place for place in (asked if layer else places) if dimension.get(place) == _LINES]
    if not lines:
        raise InputError(Fault("There is no layer of lines here", "Name the layer that holds the roads.", str(source)))
    links = _one(_named(lines, "links") or lines, "--layer", source)
    points = [place for place in places if dimension.get(place, _POINTS) == _POINTS]
    signals = _one([place for place in _named(points, "signals") if place in frames], "--signals", source)
    nodes = _one([place for place in _named(points, "nodes") if place != signals], "--nodes", source)
    if not alone:
        parts = zip(("links", "nodes", "signals"), (links, nodes, signals), strict=True)
        notes.append(f"Read {', '.join(f'{place} as the {part}' for part, place in parts if place)}.")
        notes.listing([place for place in lines if place != links], "other line layer", "Not used: {}; see --layer.")
        zones = _named([place for place in frames if dimension[place] == _AREAS], "zones")
        notes.listing(zones, "layer", "`combsig demand --zones` can take its zones from the polygons of {}.")
    assert links is not None
    if links.layer:
        frames[links].attrs["file"] = str(links)
    return SourceLayers(frames[links], nodes, signals)


def _places(source: Path) -> list[LayerSource]:
    files = [source]
    if source.is_dir() and source.suffix.lower() != ".gdb":  # a geodatabase is refused as any other format is
        files = [path for path in sorted(source.iterdir()) if not path.name.startswith(".") and _may_be_used(path)]
    packaged = [
        LayerSource(path, name) for path in files if path.suffix.lower() == ".gpkg" for name in list_layers(path)
    ]
    return packaged + [LayerSource(path) for path in files if path.suffix.lower() != ".gpkg"]


def _may_be_used(path: Path) -> bool:
    if path.suffix.lower() in (".dbf", ".csv"):  # a table of nodes, with coordinates for its shapes
        in_shapefile = any(path.with_suffix(ending).exists() for ending in (".shp", ".SHP"))
        return not in_shapefile and bool(_named([LayerSource(path)], "nodes"))
    return path.suffix.lower() in LAYERS


def _named(places: list[LayerSource], part: str) -> list[LayerSource]:
    return [place for place in places if re.search(_NAMES[part], place.layer or place.path.stem, re.I)]


def _one(places: list[LayerSource], option: str, source: Path) -> LayerSource | None:
    if len(places) > 1:
        fix = f"Name the links' own file as the source, and choose with {option}."
        raise InputError(Fault(f"Several layers could be meant: {some(places)}", fix, str(source)))
    return places[0] if places else None


def _renamed(frame: pd.DataFrame, mapping: ColumnMapping, table: Table) -> pd.DataFrame:
    """The table under our column names. A column that is not to be read keeps its values as `source_NAME`."""
    names = mapping.names(table.name)
    unread = [find_column(frame, ours) for ours in (*(ours for ours in names if not names[ours]), "count")]
    frame = frame.rename(columns={name: f"source_{name}" for name in unread if name not in (None, *names.values())})
    frame = rename_columns(frame, {ours: theirs for ours, theirs in names.items() if theirs}, table)
    return respell_columns(frame, table, decimal=mapping.decimal)


def _read_attributes(layer: gpd.GeoDataFrame, mapping: ColumnMapping, notes: Notes, *, length_unit: str | None) -> Any:
    """The wanted links, with our columns in our units, and a direction for every row."""
    links = _renamed(_wanted(layer, mapping, notes), mapping, LINKS)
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


def _with_defaults(links: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> pd.DataFrame:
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
    sides = [filled[filled.index.get_level_values(0) == side].droplevel(0) for side in ("", REVERSE)]
    for name in _FILLED:
        ahead, behind = (side[name].reindex(links.index) for side in sides)
        links[name] = ahead if twinned else ahead.fillna(behind)
        if twinned:
            links[name + REVERSE] = behind
    return links


def _matches(cells: pd.Series, patterns: Iterable[Any]) -> Array:
    wanted = [direction_code(pattern) for pattern in patterns]
    return map_distinct(cells, lambda cell: any(fnmatchcase(direction_code(cell), p) for p in wanted), bool)


def _wanted(layer: gpd.GeoDataFrame, mapping: ColumnMapping, notes: Notes) -> gpd.GeoDataFrame:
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


def _with_directions(links: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> pd.DataFrame:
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
    if (np.abs(shapely.get_coordinates(links.geometry.to_numpy())) <= (180, 90)).all() and fitting_unit(
        links["length"], _drawn(links, degrees)
    ):
        notes.append("The layer has no CRS. Its lengths show that it is in longitude and latitude (--crs).")
        return links.set_crs(degrees)
    return links


def _kinds(links: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> pd.Series:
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


def _mark_zones(
    links: pd.DataFrame, nodes: pd.DataFrame, mapping: ColumnMapping, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Set `zone_id`; for centroids, also `through` and their links' `kind`. Nodes that no link reaches are dropped."""
    ids = as_labels(nodes["node_id"])
    reached = ids.isin([*links["from_node"], *links["to_node"]])
    zones = as_labels(nodes["zone_id"]) if "zone_id" in nodes else pd.Series("", nodes.index)
    if (zones == "0").sum() > 1:
        zones = zones.mask(zones == "0", "")
    if "is_zone" in nodes:
        zones = ids.where(as_labels(nodes["is_zone"]).str.lower().isin(["1", "true", "yes", "y", "t"]), "")
    elif mapping.last_zone is not None and (zones == "").all():
        last = mapping.last_zone if isinstance(mapping.last_zone, int) else _last_zone(links, notes)
        zones = ids.where(as_numbers(ids) <= last, "")
    notes.listing(zones[~reached & (zones != "")], "zone", "Left out {} that no link reaches.")
    notes.counting((~reached & (zones == "")).sum(), "node", "Left out {} that no link reaches.")
    nodes = nodes.drop(columns="is_zone", errors="ignore").assign(zone_id=zones.to_numpy())[reached.to_numpy()]
    if mapping.centroids and (centroids := set(ids[reached & (zones != "")])):
        if "through" not in nodes:
            nodes = nodes.assign(through=nodes["zone_id"].to_numpy() == "")
        connector = links["from_node"].isin(centroids) | links["to_node"].isin(centroids)
        links = links.assign(kind=links["kind"].mask(connector, "connector"))
        notes.counting(len(centroids), "centroid", f"Zones are the {{}}, with {connector.sum():,} connectors.")
    return links, nodes


def _last_zone(links: pd.DataFrame, notes: Notes) -> float:
    """Centroids are numbered first and are not joined to each other. They end at the widest gap in such numbers."""
    ends = np.column_stack([as_numbers(links[end]) for end in ("from_node", "to_node")])
    if np.isnan(ends).any():
        return -np.inf
    first_joined = ends.max(axis=1).min()
    ids = np.unique(ends[ends <= first_joined])
    gaps = np.diff(ids)
    if len(gaps) < 2 or gaps.argmax() == 0 or gaps.max() == 1:
        notes.append("The node numbers do not show where the zones end. If there are zones, give --last-zone.")
        return -np.inf
    last = float(ids[gaps.argmax()])
    notes.append(f"The zones are taken to be the nodes up to {last:.0f}, where the numbering jumps (--last-zone).")
    return last


def _nodes(points: pd.DataFrame | None, links: gpd.GeoDataFrame, rules: ColumnMapping) -> gpd.GeoDataFrame:
    """The given nodes in the links' CRS; no rows if there are none."""
    if points is None:
        empty = gpd.GeoDataFrame({"node_id": []}, geometry=[], crs=links.crs)
        empty.attrs = {"file": links.attrs["file"], "rows": "none"}
        return empty
    nodes = _renamed(points, rules, NODES)
    attrs = nodes.attrs
    if "node_id" not in nodes:
        if set(ENDS) & set(links.columns):
            fix = "Name it as node_id under [columns.nodes] in a mapping (--propose drafts one)."
            raise InputError(Fault("No column is known to hold the nodes' ids", fix, attrs["file"]))
        nodes = nodes.assign(node_id=nodes.index)
    if not isinstance(nodes, gpd.GeoDataFrame):
        nodes = gpd.GeoDataFrame(nodes.drop(columns="geometry", errors="ignore"), geometry=np.full(len(nodes), None))
    crs: Any = links.crs  # `set_crs` takes None, though its stub does not say so
    nodes = nodes.to_crs(crs) if nodes.crs and crs else nodes.set_crs(crs, allow_override=True)
    nodes.attrs = attrs
    return nodes


def _take_signals(nodes: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The nodes with `signal` cleared from `control` until they have stages, and the ids of those that had it."""
    if "control" not in nodes:
        return nodes, as_labels(nodes["node_id"])[:0]
    marked = as_labels(nodes["control"]).str.lower().str.contains("signal").to_numpy()
    return nodes.assign(control=nodes["control"].mask(marked, "")), as_labels(nodes["node_id"])[marked]


def _with_signals(model: Model, marked: pd.Series, points: LayerSource | None, notes: Notes) -> Model:
    """Guess the stages of the signals at the points and the `marked` nodes, unless their links have stages."""
    signal_of = pd.Series(marked.to_numpy(), marked.to_numpy(), dtype=object)
    if points:
        matched = signal_nodes(model, read_layer(*points, prefer="signals"), notes)
        signal_of = as_labels(matched).set_axis(as_labels(matched.index)).combine_first(signal_of)
    untimed = signal_of[~signal_of.index.isin(as_labels(model.stages["node_id"]))]
    return with_guessed_signals(model.replace(settings=replace(model.settings, notes=tuple(notes))), untimed)
