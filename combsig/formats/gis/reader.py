"""A model from a layer of road lines: find the layers, read the links' attributes, then add zones and signals."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._common import (
    IDLE_TOLLS,
    Notes,
    as_drawn,
    checked_model,
    fill_by_class,
    filled_columns,
    kind_by_speed,
    known_unit,
    numbers,
    read_trips,
    road_kinds,
    stop_on,
)
from combsig.formats._fields import Fields
from combsig.formats._stages import with_guessed_signals
from combsig.formats.gis import GisOptions
from combsig.formats.gis.access import with_cars_settled, with_open_directions
from combsig.formats.gis.cells import rough_numbers, split_units, unit_factors
from combsig.formats.gis.connectors import with_connectors
from combsig.formats.gis.fields import CONNECTOR_COLUMNS, LINK_COLUMNS, NODE_COLUMNS, SIGNAL_COLUMNS
from combsig.formats.gis.mapping import (
    ColumnMapping,
    choose_mapping,
    is_from_osm,
    read_mapping,
    shipped_mappings,
    without_lists,
)
from combsig.formats.gis.sources import LayerSource, find_layers, note_left
from combsig.formats.gis.topology import (
    ENDS,
    drawn_both_ways,
    is_drawn_once,
    join_ends,
    signal_nodes,
    split_at_junctions,
)
from combsig.formats.gis.units import with_units
from combsig.io.columns import (
    as_numbers,
    convert_defaults,
    convert_units,
    direction_code,
    find_column,
    read_directions,
    rename_columns,
    respell_columns,
)
from combsig.io.layers import parse_crs, read_layer
from combsig.io.model_tables import read_model_table
from combsig.io.model_toml import ModelToml
from combsig.model.headings import telling_extras
from combsig.model.labels import Array, as_labels, map_distinct
from combsig.model.model import Model
from combsig.model.schema import DEMAND, LINKS, NODES, REVERSE, ROAD_CLASSES, Table
from combsig.model.settings import Settings, default_of
from combsig.model.square import zone_labels
from combsig.wording import either, quoted, some, suggestion_or_choices

_FILLED = ("speed", "fftime", "lanes", "capacity")
_NUMBERS = [name + side for name in ("length", *_FILLED) for side in ("", REVERSE)]
_MOST_ON_A_ROAD = {"speed": 155, "lanes": 12}  # km/h: 99 mph is over it
_NOTHING = r"(?i)(0+([.,]0*)? ?[a-z/]{0,5}|n|no|false)?"


class _Opened(NamedTuple):
    lines: gpd.GeoDataFrame
    nodes: pd.DataFrame | None
    connectors: gpd.GeoDataFrame | None
    signals: LayerSource | None
    mapping: ColumnMapping


def read_gis(source: Path, options: GisOptions) -> Model:
    """Read a line layer, or a folder or GeoPackage that holds one. The options overrule the mapping."""
    notes = Notes()
    lines, points, connectors, signal_place, rules = _open(source, options, notes)
    rules = replace(rules, driving_side=options["driving_side"] or rules.driving_side)
    if options["last_zone"] is not None:
        rules = replace(rules, last_zone=options["last_zone"], centroids=True)
    matrix = options["matrix"]
    settings = Settings(
        name=source.resolve().stem,
        driving_side=rules.driving_side,
        defaults=convert_defaults(rules.defaults, rules.units),
    )
    links = _read_attributes(lines, rules, notes)
    if rules.split:
        if named := links.columns.intersection([*ENDS, "stage"]).tolist():
            fix = 'Remove split = true from the mapping, or set those columns aside with "".'
            raise InputError(Fault(f"Lines that have their own {either(named)} cannot be split", fix, str(source)))
        links = split_at_junctions(links, notes)
    link_attrs = links.attrs
    given = _nodes(points, links, rules)
    tolerance = default_of(settings, "snap_tolerance") or 0
    joined = join_ends(links, given, tolerance, notes, all_given=len(given) > 0)
    linked = joined if connectors is None else with_connectors(*joined, connectors, rules, notes)
    links, all_nodes = _mark_zones(*linked, rules, notes)
    links, all_nodes = filled_columns(_paired(_with_defaults(links, rules, notes))), filled_columns(all_nodes)
    all_nodes, signalled = _take_signals(all_nodes)
    links.attrs, all_nodes.attrs = link_attrs, given.attrs
    trips = read_trips(Path(matrix), notes, options["matrix_name"], zone_labels(all_nodes)) if matrix else None
    if trips is not None and not options["matrix_name"]:
        notes.unused_columns(Fields(trips.attrs["file"]), trips[telling_extras(trips, DEMAND)])
    model = checked_model(links=links, nodes=all_nodes, demand=trips, settings=settings, settings_file="a mapping")
    tolled = (model.links["toll"] > 0).sum()
    notes.counting(tolled, "link", IDLE_TOLLS, warn=True)
    return _with_signals(model, signalled, signal_place, notes)


def propose_mapping(source: Path, options: GisOptions) -> str:
    """The mapping by which `read_gis` would read this source, as the text of a file to edit."""
    return _open(source, options, Notes()).mapping.to_toml()


def _open(source: Path, options: GisOptions, notes: Notes) -> _Opened:
    """The layers, with the mapping settled against the columns that they have, and with every unit in it."""
    mapping, crs = options["mapping"], options["crs"]
    rules = read_mapping(mapping) if mapping else ColumnMapping()
    layers = find_layers(source, options["layer"], rules.encoding, notes)
    notes += layers.links.attrs["notes"]
    lines = without_lists(layers.links, notes)
    if crs or (rules.crs and lines.crs is None):
        lines = lines.set_crs(parse_crs(crs or rules.crs, "--crs" if crs else str(mapping)), allow_override=True)
    rules = (rules if mapping else choose_mapping(lines, notes)).for_table("links", lines)
    length_unit = options["length_unit"] and known_unit("length", options["length_unit"])
    declared = bool(mapping) and str(mapping).lower() not in shipped_mappings()
    lines, rules = with_units(lines, with_cars_settled(lines, rules, notes), length_unit, notes, declared=declared)
    read = [heading for ours, heading in rules.headings(lines).items() if ours != "count"]
    chosen_by = [find_column(lines, name) for name in (*rules.keep, *rules.leave_out)]
    _note_unused(LINK_COLUMNS, lines, [*read, *chosen_by], notes)
    node_place, signal_place, matrix = (
        LayerSource(Path(given)) if given else found
        for given, found in [
            (options["nodes"], layers.nodes),
            (options["signals"], layers.signals),
            (options["matrix"], None),
        ]
    )
    points = connectors = None
    if node_place:
        faults: list[Fault] = []
        named = {"nodes": node_place.layer} if node_place.layer else {}
        config = ModelToml(encoding=rules.encoding, decimal=rules.decimal, layers=named)
        points = read_model_table("nodes", node_place.path, config, faults)
        stop_on(faults)
        notes += points.attrs["notes"]
        rules = rules.for_table("nodes", points)
        _note_unused(NODE_COLUMNS, points, rules.headings(points, "nodes").values(), notes)
    connector_place = layers.connectors if "connectors" in rules.columns else None
    if connector_place:
        connectors = read_layer(*connector_place, encoding=rules.encoding)
        notes.append(f"Read {connector_place} as the connectors.")
        rules = rules.for_table("connectors", connectors)
        _note_unused(CONNECTOR_COLUMNS, connectors, rules.headings(connectors, "connectors").values(), notes)
    note_left(layers.others, [node_place, signal_place, connector_place, matrix], notes)
    present = {"links": lines, "nodes": points, "connectors": connectors}
    columns = {table: names for table, names in rules.columns.items() if present[table] is not None}
    return _Opened(lines, points, connectors, signal_place, replace(rules, columns=columns))


def _note_unused(fields: Fields, table: pd.DataFrame, used: Iterable[str | None], notes: Notes) -> None:
    """A cell that says no or 0 sets nothing, and is not counted."""
    spare = pd.DataFrame(table.drop(columns=[*filter(None, used), "geometry"], errors="ignore"))
    texts = {name: as_labels(cells) for name, cells in spare.items() if fields.effect(str(name)) != ""}
    notes.unused_columns(
        fields, pd.DataFrame({n: text.mask(text.str.fullmatch(_NOTHING)) for n, text in texts.items()})
    )


def _renamed(frame: pd.DataFrame, mapping: ColumnMapping, table: Table) -> pd.DataFrame:
    """The table under our column names. A column that is not to be read keeps its values as `source_NAME`."""
    names = mapping.names(table.name)
    unread = [find_column(frame, ours) for ours in (*(ours for ours in names if not names[ours]), "count")]
    frame = frame.rename(columns={name: f"source_{name}" for name in unread if name not in (None, *names.values())})
    return rename_columns(frame, {ours: theirs for ours, theirs in names.items() if theirs}, table)


def _read_attributes(layer: gpd.GeoDataFrame, mapping: ColumnMapping, notes: Notes) -> Any:
    """The wanted links, with our columns in our units, and a direction for every row."""
    links = _with_numbers(_renamed(_wanted(layer, mapping, notes), mapping, LINKS), mapping, notes)
    attrs = links.attrs
    links = _with_directions(links, mapping, notes)
    if links.empty:
        raise InputError(Fault("No links are open to cars", "Check the mapping's codes.", attrs["file"]))
    links.attrs = attrs
    for name in (name for name in _NUMBERS if name in links and name.removesuffix(REVERSE) in mapping.zero_is_unknown):
        zeros = (links[name] == 0) & (links["direction"] != (1 if name.endswith(REVERSE) else -1))
        may_be_closed = name.startswith("capacity") and bool((links[name] > 0).any())
        notes.counting(zeros.sum(), "row", f"0 in {name} is taken as unknown, in {{}}.", warn=may_be_closed)
        links[name] = links[name].where(links[name] != 0)
    if mapping.lanes_both_ways and "lanes" in links:
        shared = (links["direction"] == 0) & (links["lanes"] > 0)
        links["lanes"] = links["lanes"].mask(shared, (links["lanes"] // 2).clip(lower=1))
        text = "Halved the lanes of {}, as they count both ways (lanes_both_ways)."
        notes.counting(shared.sum(), "two-way line", text, warn=not is_from_osm(layer))
    if not any(name.endswith(REVERSE) for name in links.columns):
        both = links["direction"].to_numpy() == 0
        both[both] = drawn_both_ways(links[both])
        links["direction"] = links["direction"].mask(both, 1)
        notes.counting(both.sum(), "two-way line", "Took {} as one direction each, since each has an opposite twin.")
    links = convert_units(links, mapping.units, lanes=mapping.defaults.get("lanes"))
    links["kind"] = _kinds(links, mapping, notes)
    return links


def _with_numbers(links: pd.DataFrame, mapping: ColumnMapping, notes: Notes) -> Any:
    """Lengths, speeds, times, lanes and capacities as floats, in the mapping's units."""
    factors = {}
    for name in (name for name in _NUMBERS if name in links):
        quantity, heading, given = name.removesuffix(REVERSE), links.attrs["renamed"].get(name, name), links[name]
        links[name], written = split_units(given, quantity)
        factors[name] = unit_factors(written, quantity, mapping.units)
        if pd.api.types.is_numeric_dtype(given):
            continue
        text = rough_numbers(given, quantity).isna() & (links[name] != "")
        lists = as_labels(given).str.contains(r"^\[|;") & ~text
        notes.counting(lists.sum(), "link", f"{heading} is a list on {{}}: the lowest is taken.", warn=True)
        if quantity in mapping.text_is_unknown:
            said = (
                f"{heading} is not a number on {{}} ({some(map(quoted, links[name][text]))}), and is taken as unknown."
            )
            notes.counting(text.sum(), "link", said, warn=True)
            links[name] = links[name].mask(text, "")
    links = numbers(respell_columns(links, LINKS, decimal=mapping.decimal), *factors)
    for name, factor in factors.items():
        links[name] *= factor
    return links


def _paired(links: pd.DataFrame) -> pd.DataFrame:
    """Two opposite rows with one id, as Visum has, are one link."""
    if "link_id" not in links or not (twice := as_labels(links["link_id"]).duplicated(keep=False).to_numpy()).any():
        return links
    twice = twice & (links["direction"] == 1).to_numpy()
    own = [name for name in links.columns if name == "direction" or name.endswith(REVERSE)]
    return pd.concat([links[~twice], as_drawn(links[twice].drop(columns=own))]).sort_index().fillna({"direction": 1})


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
    for name, most in _MOST_ON_A_ROAD.items():
        odd = (used[name] > most) & (used["kind"] != "connector")
        text = f"The value of {name} is too high for a road on {{}}. If that is a code for unknown, empty those cells."
        notes.counting(odd.sum(), "link", text, warn=True)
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


def _with_directions(links: Any, mapping: ColumnMapping, notes: Notes) -> Any:
    try:
        links, said = read_directions(links, mapping.direction)
    except InputError as error:
        fix = "In a mapping (see --propose), list each code under [direction] as forward, backward, both or closed."
        raise InputError(Fault(f.problem, fix, f.file, f.row, f.column) for f in error.faults) from None
    notes += said
    links = with_open_directions(numbers(links, "direction"), mapping, notes)
    way = "two-way" if mapping.two_way else "one-way, as drawn"
    notes.counting(links["direction"].isna().sum(), "line", f"No direction is given for {{}}: taken as {way}.")
    drawn = links["direction"].fillna(0 if mapping.two_way else 1) == 1
    if len(links) > 1 and drawn.all() and "direction" not in links.attrs.get("renamed", {}) and is_drawn_once(links):
        notes.warn("Few lines have one going back. If they are two-way streets, set two_way = true in a mapping.")
    return links.assign(direction=links["direction"].fillna(0 if mapping.two_way else 1).astype(int))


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
    notes.listing(zones[~reached & (zones != "")], "zone", "Left out {} that no link reaches.", warn=True)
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
        notes.warn("The node numbers do not show where the zones end. If there are zones, give --last-zone.")
        return -np.inf
    last = float(ids[gaps.argmax()])
    notes.warn(f"The zones are taken to be the nodes up to {last:.0f}, where the numbering jumps (--last-zone).")
    return last


def _nodes(points: pd.DataFrame | None, links: gpd.GeoDataFrame, rules: ColumnMapping) -> gpd.GeoDataFrame:
    """The given nodes in the links' CRS; no rows if there are none."""
    if points is None:
        empty = gpd.GeoDataFrame({"node_id": []}, geometry=[], crs=links.crs)
        empty.attrs = {"file": links.attrs["file"], "rows": "none"}
        return empty
    nodes = respell_columns(_renamed(points, rules, NODES), NODES, decimal=rules.decimal)
    attrs = nodes.attrs
    if "control" in nodes and rules.controls:
        given, controls = nodes["control"], as_labels(nodes["control"])
        for control, codes in rules.controls.items():
            controls[_matches(given, codes)] = control
        nodes["control"] = controls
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
        layer = read_layer(*points, prefer="signals")
        _note_unused(SIGNAL_COLUMNS, layer, (), notes)
        matched = signal_nodes(model, layer, notes)
        signal_of = as_labels(matched).set_axis(as_labels(matched.index)).combine_first(signal_of)
    untimed = signal_of[~signal_of.index.isin(as_labels(model.stages["node_id"]))]
    return with_guessed_signals(model.replace(settings=replace(model.settings, notes=tuple(notes))), untimed)
