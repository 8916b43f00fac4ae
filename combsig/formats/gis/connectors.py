"""Zones that are not nodes, as in Visum: a layer of connectors joins each to the network."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, numbers, stop_on
from combsig.formats.gis.access import MODES, open_to_cars
from combsig.formats.gis.cells import split_units, unit_factors
from combsig.formats.gis.mapping import ColumnMapping
from combsig.formats.gis.topology import next_number
from combsig.io.columns import convert_units, direction_code
from combsig.io.tables import cell_fault, plain_numbers
from combsig.model.geometry import line_ends
from combsig.model.labels import as_labels
from combsig.model.schema import REVERSE

_LEAVES_ZONE = {"": True, "o": True, "q": True, "1": True, "d": False, "z": False, "2": False}


def with_connectors(
    links: pd.DataFrame, nodes: pd.DataFrame, layer: gpd.GeoDataFrame, mapping: ColumnMapping, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add a node for each zone and a link for each direction of a connector, numbered on from the network's own."""
    rows = _directions(layer.to_crs(links.crs) if layer.crs and links.crs else layer, mapping, notes)
    reached = rows["node_id"].isin([*links["from_node"], *links["to_node"]])
    notes.listing(rows["node_id"][~reached].unique(), "node", "Left out the connectors to {} with no road.", warn=True)
    lost = sorted(set(as_labels(layer[mapping.names("connectors")["zone_id"]])) - set(rows["zone_id"][reached]))
    notes.listing(lost, "zone", "Left out {} with no connector for cars.", warn=True)
    if (rows := rows[reached].reset_index(drop=True)).empty:
        return links, nodes
    places = dict(zip(as_labels(nodes["node_id"]), nodes["geometry"], strict=True))
    at_node = np.array([places.get(node) for node in rows["node_id"]], dtype=object)
    start, end = (np.asarray(shapely.points(xy)) for xy in line_ends(rows["geometry"].to_numpy()))
    at_zone = np.where(shapely.distance(start, at_node) >= shapely.distance(end, at_node), start, end)
    zone, zones = pd.factorize(rows["zone_id"])
    centroids = at_zone[np.unique(zone, return_index=True)[1]]
    ids = (next_number(nodes["node_id"]) + np.arange(len(zones))).astype(str).astype(object)
    if "link_id" not in links:
        links = links.assign(link_id=range(1, len(links) + 1))
    added = rows[["length", "fftime"]].assign(
        link_id=next_number(links["link_id"]) + rows.groupby(["zone_id", "node_id"], sort=False).ngroup(),
        from_node=np.where(rows["leaves"], ids[zone], rows["node_id"]),
        to_node=np.where(rows["leaves"], rows["node_id"], ids[zone]),
        direction=1,
        kind="connector",
    )
    added = gpd.GeoDataFrame(added, geometry=np.full(len(added), None), crs=links.crs)
    added.index += int(links.index.max()) + 1
    centres = gpd.GeoDataFrame({"node_id": ids, "zone_id": zones}, geometry=centroids, crs=links.crs)
    centres.index = pd.Index([-1] * len(centres))  # in no row of the file
    return pd.concat([links.astype({"link_id": object}), added]), pd.concat(
        [nodes.astype({"node_id": object}), centres]
    )


def _directions(layer: gpd.GeoDataFrame, mapping: ColumnMapping, notes: Notes) -> pd.DataFrame:
    """A row for each direction that cars may use, with `leaves` for those that lead away from the zone."""
    names, file = mapping.headings(layer, "connectors"), layer.attrs["file"]
    if not {"zone_id", "node_id"} <= names.keys():
        fix = "Name them as zone_id and node_id under [columns.connectors] in a mapping."
        raise InputError(Fault("No columns are known to hold the connectors' zones and nodes", fix, file))
    table = pd.DataFrame({ours: layer[theirs] for ours, theirs in names.items()} | {"geometry": layer.geometry})
    table.attrs = {"file": file, "renamed": names}
    for name in table.columns.intersection([n + side for n in ("length", "fftime") for side in ("", REVERSE)]):
        table[name], written = split_units(table[name], quantity := name.removesuffix(REVERSE))
        table = numbers(plain_numbers(table, [name], decimal=mapping.decimal), name)
        if ((written == "") & (table[name] > 0)).any() and name == "fftime":
            notes.append(f"{names[name]} is taken to be in {mapping.units.get(name, 'min')} ([units] in a mapping).")
        table[name] *= unit_factors(written, quantity, mapping.units)
    table = convert_units(numbers(table, "length", "fftime"), mapping.units)
    codes = table["direction"].map(direction_code) if "direction" in table else pd.Series("", table.index)
    table["zone_id"], table["node_id"] = as_labels(table["zone_id"]), as_labels(table["node_id"])
    table["leaves"] = codes.astype(str).str[:1].map(_LEAVES_ZONE)
    wrong = {
        "direction": (table["leaves"].isna(), "This is not a connector's direction", "Write O or D."),
        "zone_id": (table["zone_id"] == "", "The connector has no zone", "Fill it in."),
        "geometry": (layer.geometry.isna() | layer.is_empty, "The connector has no line", "Draw it, or remove it."),
    }
    stop_on(cell_fault(table, row, name, *say) for name, (where, *say) in wrong.items() for row in table.index[where])
    table["leaves"] = table["leaves"].astype(bool)
    twins = {name: table[name + REVERSE] for name in ("length", "fftime", MODES[0]) if name + REVERSE in table}
    back = table.assign(leaves=~table["leaves"], **twins)
    # Where both directions have rows of their own, a missing one is closed.
    both = pd.concat([table, back] if MODES[1] in table or table["leaves"].nunique() == 1 else [table])
    both = both.drop_duplicates(["zone_id", "node_id", "leaves"])
    return both[open_to_cars(both[MODES[0]], mapping).to_numpy()] if MODES[0] in both else both
