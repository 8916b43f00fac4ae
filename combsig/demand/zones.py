"""A model's zones and connectors: its own kept, or new ones made or taken from shapes."""

import copy
from collections.abc import Sequence
from itertools import count, islice

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.demand.gateways import GATEWAY
from combsig.demand.placement import SIGNAL, RoadMap, Zone, Zoning
from combsig.errors import Fault, InputError
from combsig.model.geometry import on_earth
from combsig.model.labels import as_ids, as_labels, match
from combsig.model.model import Model
from combsig.model.schema import NO_LIMIT
from combsig.wording import counted, some

CONNECTOR_SPEED = 20.0  # km/h, as the crow flies


def has_own_zones(model: Model) -> bool:
    """Whether zones were chosen. Where none were, every node stands for a zone of the same id."""
    nodes = model.nodes
    by_default = as_labels(nodes["zone_id"]).equals(as_labels(nodes["node_id"])) and nodes["through"].all()
    return not by_default or not model.demand.empty


def without_zones(model: Model) -> Model:
    """The bare roads: no demand, no zones, and none of the nodes that only connectors reach.

    A connector that is a signal's approach stands for a real street, so it stays.
    """
    links, nodes = model.links, model.nodes
    is_staged = np.array(links["stage"] != "")
    is_staged[model.turns["from_row"][model.turns["stage"] != ""]] = True
    roads = links[(links["kind"] != "connector") | is_staged]
    is_on_road = nodes["node_id"].isin([*roads["from_node"], *roads["to_node"]])
    centroids = nodes["node_id"][nodes["zone_id"].notna() & ~is_on_road]
    links = links[~links["from_node"].isin(centroids) & ~links["to_node"].isin(centroids)]
    nodes = nodes[~nodes["node_id"].isin(centroids)]
    is_stub = nodes["node_id"].map(links.groupby("from_node")["to_node"].nunique()).fillna(0) <= 1
    nodes = nodes.assign(zone_id=None, through=nodes["through"] | (nodes["zone_id"].notna() & is_stub))
    times, notes = model.departure_times, []
    if (named := times["origin"].notna() | times["destination"].notna()).any():  # a new zone may get an old one's id
        file = model.sources["departure_times"]
        notes.append(f"{file}: {counted(named.sum(), 'row')} left out, as the zones named there are replaced.")
    return model.replace(links=links, nodes=nodes, demand=None, departure_times=times[~named], notes=notes)


def with_zones(roads: RoadMap, zones: list[Zone], table: pd.DataFrame) -> Model:
    """The model with these zones. `table` has a row for each, with `zone_id` and any more columns for its node."""
    model = roads.model
    node_ids = _new_ids(model.nodes["node_id"], len(zones), "zone")
    points = np.array([shapely.Point(zone.xy / roads.scale) for zone in zones])
    centroids = table.assign(node_id=node_ids, through=False, geometry=points)
    connectors = _connectors(roads, zones, node_ids)
    two_way = connectors.pop("two_way").to_numpy()
    connectors["link_id"] = _new_ids(model.links["link_id"], len(connectors), "connector")
    back = connectors[two_way].rename(columns={"from_node": "to_node", "to_node": "from_node"})
    back["geometry"] = shapely.reverse(back["geometry"].to_numpy())
    bare = copy.copy(model)
    bare.notes = [note for note in model.notes if "every node is a zone" not in note]
    return bare.replace(
        nodes=_appended(model.nodes.drop(columns="zone_id"), centroids.astype({"zone_id": object})),
        links=_appended(model.links, pd.concat([connectors, back]).sort_index(kind="stable")),
    )


def _connectors(roads: RoadMap, zones: list[Zone], centroids: Sequence[int | str]) -> pd.DataFrame:
    rows, lines, nodes = [], [], roads.model.nodes
    ids, places = nodes["node_id"].tolist(), np.column_stack([nodes.geometry.x, nodes.geometry.y])
    for zone, centroid in zip(zones, centroids, strict=True):
        for node in dict.fromkeys([*zone.entries, *zone.exits]):
            ends = [(centroid, zone.xy / roads.scale), (ids[node], places[node])]
            (tail, start), (head, end) = ends if node in zone.entries else ends[::-1]
            metres = round(float(np.hypot(*(zone.xy - roads.xy[node]))), 1)
            row = {"from_node": tail, "to_node": head, "two_way": node in zone.entries and node in zone.exits}
            rows.append(row | {"length": metres, "fftime": round(metres / CONNECTOR_SPEED * 60 / 1000, 4)})
            lines.append([start, end])
    shapes = np.asarray(shapely.linestrings(np.array(lines)))
    return pd.DataFrame(rows).assign(kind="connector", capacity=float(NO_LIMIT), alpha=0.0, geometry=shapes)


def _new_ids(taken: pd.Series, how_many: int, word: str) -> Sequence[int | str]:
    """Numbers that follow the model's own, or labels where those are text or have no room above them."""
    ids = as_ids(taken)
    if ids.dtype != object and int(ids.max()) + how_many < 2**63:
        return range(int(ids.max()) + 1, int(ids.max()) + 1 + how_many)
    used = set(ids.tolist())
    return list(islice((label for n in count(1) if (label := f"{word}-{n}") not in used), how_many))


def _appended(old: gpd.GeoDataFrame, new: pd.DataFrame) -> gpd.GeoDataFrame:
    """Whole numbers and flags become nullable first, so that the new rows' blanks do not turn them into floats."""
    nullable = {"i": "Int64", "b": "boolean"}
    types = {
        name: nullable[dtype.kind] for name, dtype in old.dtypes.items() if dtype.kind in nullable and name not in new
    }
    return pd.concat([old.astype(types), gpd.GeoDataFrame(new, crs=old.crs)], ignore_index=True)


def describes_own_zones(model: Model, shapes: gpd.GeoDataFrame) -> bool:
    """Whether each shape has the id of one of the model's zones, and so only adds to what is known of it."""
    is_known = match(shapes["zone_id"], model.nodes["zone_id"].dropna()) >= 0
    return has_own_zones(model) and bool(is_known.all()) and not shapes.attrs.get("numbered")


def add_zones(model: Model, shapes: gpd.GeoDataFrame | None, count: int | None) -> tuple[Model, list[str]]:
    """The model with new zones and connectors in place of any that it had, and notes on them."""
    if not model.has_geometry:
        fix = "Give the zones' nodes a zone_id, or give the nodes coordinates."
        raise InputError(Fault("Zones cannot be placed on a model with no coordinates", fix, model.sources["nodes"]))
    roads = RoadMap(without_zones(model) if has_own_zones(model) else model)
    zoning = Zoning(roads)
    zones, table, notes = _made(zoning, count) if shapes is None else _drawn(zoning, shapes)
    if len(zones) < 2:
        problem = "Fewer than two zones could be joined to roads that lead to one another"
        fix = "Check that the links meet at their ends, that any zones lie over them, and that not all are motorways."
        raise InputError(Fault(problem, fix, model.sources["links"]))
    joined = np.unique(np.concatenate([np.r_[zone.entries, zone.exits] for zone in zones])).astype(int)
    if at_signals := (zoning.fitness[joined] == SIGNAL).sum():
        notes.append(f"connectors join {counted(at_signals, 'signal')}, as there are no other nodes.")
    if (cut_off := (roads.touching(roads.is_street) & ~(zoning.sends & zoning.receives)).sum()) and len(zoning.usable):
        notes.append(f"zones avoid {counted(cut_off, 'node')} that traffic cannot both reach and leave.")
    return with_zones(roads, zones, table.assign(**{GATEWAY: [int(zone.is_gateway) for zone in zones]})), notes


def _made(zoning: Zoning, count: int | None) -> tuple[list[Zone], pd.DataFrame, list[str]]:
    inner = zoning.automatic(count)
    gateways = zoning.gateways() if len(inner) > 1 else zoning.all_road_ends()
    zones = [*inner, *gateways] if len(inner) > 1 else gateways
    names = [f"{'Gateway' if zone.is_gateway else 'Zone'} {n}" for n, zone in enumerate(zones, start=1)]
    note = f"{counted(len(zones), 'zone')} made from the roads, {len(gateways):,} of them where roads leave the area."
    return zones, pd.DataFrame({"zone_id": range(1, len(zones) + 1), "name": names}), [note]


def _drawn(zoning: Zoning, shapes: gpd.GeoDataFrame) -> tuple[list[Zone], pd.DataFrame, list[str]]:
    crs, file = zoning.roads.model.crs, shapes.attrs.get("file")
    if crs and on_earth(crs) and on_earth(shapes.crs):
        shapes = shapes.to_crs(crs)
    in_metres = shapely.transform(shapely.make_valid(shapes.geometry.to_numpy()), lambda xy: xy * zoning.roads.scale)
    found = zoning.from_shapes(list(in_metres))
    placed = np.array([zone is not None for zone in found])
    if placed.sum() < 2:
        fix = "Check that they cover the network, and that both have the right CRS."
        raise InputError(Fault("Fewer than two of these zones lie on or near the roads", fix, file))
    notes = [f"{counted(placed.sum(), 'zone')} from {file or 'the given shapes'}."]
    if not placed.all():
        away = some(as_labels(shapes["zone_id"][~placed]))
        notes.append(f"{counted((~placed).sum(), 'zone')} left out, as too far from the roads ({away}).")
    table = pd.DataFrame(shapes.drop(columns=shapes.geometry.name)[placed]).reset_index(drop=True)
    return [zone for zone in found if zone], table, notes
