"""Give a model its zones: keep its own, take them from shapes, or make them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.model.faults import Fault, InputError
from combsig.model.ground import on_earth
from combsig.model.labels import as_labels, match
from combsig.model.model import Model
from combsig.model.wording import counted, some
from combsig.planning.demand.connectors import has_own_zones, with_zones, without_zones
from combsig.planning.demand.placement import Zone, Zoning
from combsig.planning.demand.roads import SIGNAL, Roads
from combsig.planning.demand.trip_ends import road_weights


def describes_own_zones(model: Model, shapes: gpd.GeoDataFrame) -> bool:
    """Whether each shape has the id of one of the model's zones, and so only adds to what is known of it."""
    is_known = match(shapes["zone_id"], model.nodes["zone_id"].dropna()) >= 0
    return has_own_zones(model) and bool(is_known.all()) and not shapes.attrs.get("numbered")


def add_zones(model: Model, shapes: gpd.GeoDataFrame | None, count: int | None) -> tuple[Model, list[str]]:
    """The model with new zones and connectors in place of any that it had, and notes on them."""
    if not model.has_geometry:
        fix = "Give the zones' nodes a zone_id, or give the nodes coordinates."
        raise InputError(Fault("Zones cannot be placed on a model with no coordinates", fix, model.sources["nodes"]))
    roads = Roads(without_zones(model) if has_own_zones(model) else model)
    zoning = Zoning(roads)
    zones, table, notes = _made(zoning, count) if shapes is None else _drawn(zoning, shapes)
    if len(zones) < 2:
        problem = "Fewer than two zones could be joined to roads that lead to one another"
        fix = "Check that the links meet at their ends, that any zones lie over them, and that not all are motorways."
        raise InputError(Fault(problem, fix, model.sources["links"]))
    joined = np.unique(np.concatenate([np.r_[zone.entries, zone.exits] for zone in zones]))
    if at_signals := (zoning.fitness[joined] == SIGNAL).sum():
        notes.append(f"connectors join {counted(at_signals, 'signal')}, as there are no other nodes.")
    if (cut_off := (roads.touching(roads.is_street) & ~(zoning.sends & zoning.receives)).sum()) and len(zoning.usable):
        notes.append(f"zones avoid {counted(cut_off, 'node')} that traffic cannot both reach and leave.")
    return with_zones(roads, zones, pd.concat([table, road_weights(roads, zones)], axis=1)), notes


def _made(zoning: Zoning, count: int | None) -> tuple[list[Zone], pd.DataFrame, list[str]]:
    inner = zoning.automatic(count)
    gateways = zoning.gateways() if len(inner) > 1 else zoning.all_road_ends()
    zones = [*inner, *gateways] if len(inner) > 1 else gateways
    names = [f"{'Gateway' if zone.is_gateway else 'Zone'} {n}" for n, zone in enumerate(zones, start=1)]
    note = f"{counted(len(zones), 'zone')} made from the roads, {len(gateways):,} of them where roads leave the area."
    return zones, pd.DataFrame({"zone_id": range(1, len(zones) + 1), "name": names}), [note]


def _drawn(zoning: Zoning, shapes: gpd.GeoDataFrame) -> tuple[list[Zone], pd.DataFrame, list[str]]:
    crs, file = zoning.roads.model.crs, shapes.attrs.get("file")
    if on_earth(crs) and on_earth(shapes.crs):
        shapes = shapes.to_crs(crs)
    in_metres = shapely.transform(shapely.make_valid(shapes.geometry.array), lambda xy: xy * zoning.roads.scale)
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
