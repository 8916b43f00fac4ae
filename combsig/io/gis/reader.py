"""A model from a layer of road lines, with any nodes, signal points and demand."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from combsig.io.gis.attributes import completed, read_attributes, renamed
from combsig.io.gis.files import Place, find_layers
from combsig.io.gis.mapping import Mapping, read_mapping
from combsig.io.gis.proposal import choose_mapping
from combsig.io.gis.signal_points import signal_nodes
from combsig.io.gis.splitting import split_at_junctions
from combsig.io.gis.topology import ENDS, join_ends
from combsig.io.gis.zones import mark_zones
from combsig.io.guessed_signals import with_guessed_signals
from combsig.io.layers import parse_crs, read_layer
from combsig.io.model_tables import read_model_table
from combsig.io.model_toml import ModelToml
from combsig.io.sources import Notes, checked_model, filled_columns, known_unit, read_trips, stop_on
from combsig.io.units import convert_defaults
from combsig.model.faults import Fault, InputError
from combsig.model.labels import as_labels
from combsig.model.model import Model
from combsig.model.schema import NODES
from combsig.model.settings import Settings, default_of
from combsig.model.wording import either


def read_gis(
    source: str | Path,
    *,
    mapping: str | Path | None = None,
    layer: str | None = None,
    nodes: str | Path | None = None,
    signals: str | Path | None = None,
    matrix: str | Path | None = None,
    last_zone: int | None = None,
    length_unit: str | None = None,
    driving_side: str | None = None,
    crs: Any = None,
) -> Model:
    """Read a line layer, or a folder or GeoPackage that holds one. The options overrule the mapping."""
    if driving_side not in (None, "left", "right"):
        raise InputError(Fault(f"{driving_side!r} is no side of the road", "Give left or right.", "--driving-side"))
    notes = Notes()
    lines, points, signal_place, rules = _open(source, mapping, layer, nodes, crs, notes)
    zoned = {"last_zone": last_zone, "centroids": True} if last_zone is not None else {}
    rules = replace(rules, driving_side=driving_side or rules.driving_side, **zoned)  # type: ignore[arg-type]
    settings = Settings(
        name=Path(source).resolve().stem,
        driving_side=rules.driving_side,
        defaults=convert_defaults(rules.defaults, rules.units),
    )
    links = read_attributes(lines, rules, notes, length_unit=length_unit and known_unit("length", length_unit))
    if rules.split:
        if named := links.columns.intersection([*ENDS, "stage"]).tolist():
            fix = 'Remove split = true from the mapping, or set those columns aside with "".'
            raise InputError(Fault(f"Lines that have their own {either(named)} cannot be split", fix, str(source)))
        links = split_at_junctions(links, notes)
    link_attrs = links.attrs
    given = _nodes(points, links, rules)
    tolerance = default_of(settings, "snap_tolerance") or 0
    links, all_nodes = join_ends(links, given, tolerance, notes, all_given=len(given) > 0)
    links, all_nodes = mark_zones(links, all_nodes, rules, notes)
    links, all_nodes = filled_columns(completed(links, rules, notes)), filled_columns(all_nodes)
    all_nodes, signalled = _take_signals(all_nodes)
    links.attrs, all_nodes.attrs = link_attrs, given.attrs
    trips = read_trips(Path(matrix), notes) if matrix else None
    signal_place = Place(Path(signals)) if signals else signal_place
    model = checked_model(links=links, nodes=all_nodes, demand=trips, settings=settings, settings_file="a mapping")
    return _with_signals(model, signalled, signal_place, notes)


def propose_mapping(
    source: str | Path,
    *,
    mapping: str | Path | None = None,
    layer: str | None = None,
    nodes: str | Path | None = None,
    crs: Any = None,
) -> str:
    """The mapping by which `read_gis` would read this source, as the text of a file to edit."""
    return _open(source, mapping, layer, nodes, crs, Notes())[-1].to_toml()


def _open(
    source: str | Path, mapping: str | Path | None, layer: str | None, nodes: str | Path | None, crs: Any, notes: Notes
) -> tuple[gpd.GeoDataFrame, pd.DataFrame | None, Place | None, Mapping]:
    """The lines, the nodes and the signals' place, with the mapping settled against the columns that they have."""
    rules = read_mapping(mapping) if mapping else Mapping()
    lines, node_place, signal_place = find_layers(source, layer, rules.encoding, notes)
    notes += lines.attrs["notes"]
    if crs or (rules.crs and lines.crs is None):
        lines = lines.set_crs(parse_crs(crs or rules.crs, "--crs" if crs else str(mapping)), allow_override=True)
    rules = (rules if mapping else choose_mapping(lines, notes)).for_table("links", lines)
    if (place := Place(Path(nodes)) if nodes else node_place) is None:
        return lines, None, signal_place, replace(rules, columns={"links": rules.columns["links"]})
    faults: list[Fault] = []
    layers = {"nodes": place.layer} if place.layer else {}
    config = ModelToml(encoding=rules.encoding, decimal=rules.decimal, layers=layers)
    points = read_model_table("nodes", place.path, config, faults)
    stop_on(faults)
    notes += points.attrs["notes"]
    return lines, points, signal_place, rules.for_table("nodes", points)


def _nodes(points: pd.DataFrame | None, links: gpd.GeoDataFrame, rules: Mapping) -> gpd.GeoDataFrame:
    """The given nodes in the links' CRS; no rows if there are none."""
    if points is None:
        nodes = gpd.GeoDataFrame({"node_id": []}, geometry=[], crs=links.crs)
        nodes.attrs = {"file": links.attrs["file"], "rows": "none"}
        return nodes
    nodes = renamed(points, rules, NODES)
    attrs = nodes.attrs
    if "node_id" not in nodes:
        if set(ENDS) & set(links.columns):
            fix = "Name it as node_id under [columns.nodes] in a mapping (--propose drafts one)."
            raise InputError(Fault("No column is known to hold the nodes' ids", fix, attrs["file"]))
        nodes = nodes.assign(node_id=nodes.index)
    if not isinstance(nodes, gpd.GeoDataFrame):
        nodes = gpd.GeoDataFrame(nodes.drop(columns="geometry", errors="ignore"), geometry=[None] * len(nodes))
    nodes = nodes.to_crs(links.crs) if nodes.crs and links.crs else nodes.set_crs(links.crs, allow_override=True)
    nodes.attrs = attrs
    return nodes


def _take_signals(nodes: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The nodes with `signal` cleared from `control` until they have stages, and the ids of those that had it."""
    if "control" not in nodes:
        return nodes, as_labels(nodes["node_id"])[:0]
    marked = as_labels(nodes["control"]).str.lower().str.contains("signal").to_numpy()
    return nodes.assign(control=nodes["control"].mask(marked, "")), as_labels(nodes["node_id"])[marked]


def _with_signals(model: Model, marked: pd.Series, points: Place | None, notes: Notes) -> Model:
    """Guess the stages of the signals at the points and the `marked` nodes, unless their links have stages."""
    signal_of = pd.Series(marked.to_numpy(), marked.to_numpy(), dtype=object)
    if points:
        matched = signal_nodes(model, read_layer(*points, prefer="signals"), notes)
        signal_of = as_labels(matched).set_axis(as_labels(matched.index)).combine_first(signal_of)
    untimed = signal_of[~signal_of.index.isin(as_labels(model.stages["node_id"]))]
    return with_guessed_signals(model.replace(settings=replace(model.settings, notes=tuple(notes))), untimed)
