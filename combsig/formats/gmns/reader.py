"""A model from a GMNS folder: its roads, turns and signals put together, and each zone given one loading node."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.formats._common import (
    CONNECTOR_CAPACITY,
    Frame,
    Notes,
    as_drawn,
    checked_model,
    filled_columns,
    find_file,
    from_file,
    read_trips,
    source_folder,
)
from combsig.formats._stages import with_guessed_signals
from combsig.formats.gmns import GmnsOptions
from combsig.formats.gmns.bays import bay_lengths
from combsig.formats.gmns.movements import KEY, as_turns, bans, car_movements, possible_turns, priorities
from combsig.formats.gmns.network import (
    CLASS_EXTRAS,
    Tables,
    config_value,
    own_settings,
    read_links,
    read_nodes,
    read_tables,
)
from combsig.formats.gmns.signals import read_signals
from combsig.model.labels import as_labels
from combsig.model.model import Model
from combsig.model.settings import Settings

_CENTROIDS = ("centroid", "zone", "zone_centroid")
_MAX_CONNECTORS = 4
_LINK_NAMES = {"from_node": "from_node_id", "to_node": "to_node_id", "speed": "free_speed"}


def read_gmns(source: Path, options: GmnsOptions) -> Model:
    """Read the roads, movements, signals and demand of a GMNS folder. The options overrule what it declares."""
    folder, notes, matrix = source_folder(source), Notes(), options["matrix"]
    tables = read_tables(folder, notes)
    stored = own_settings(tables)
    settings = Settings(**{"name": config_value(tables, "dataset_name") or folder.resolve().name, **stored})
    nodes = read_nodes(tables, options["crs"], notes)
    links = read_links(tables, nodes, notes, length_unit=options["length_unit"], speed_unit=options["speed_unit"])
    trips_file = Path(matrix) if matrix else find_file(folder, "demand.csv", "demand.xlsx", "demand.omx")
    trips = read_trips(trips_file, notes, options["matrix_name"]) if trips_file else None
    nodes = _on_roads(nodes, links, tables, notes)
    possible = possible_turns(links)
    movements = car_movements(tables, possible, notes)
    signals = read_signals(tables, movements, options["timing_plan"], notes)
    by_signs = priorities(movements, links)
    links["priority"] = np.where(by_signs.notna(), by_signs, links["priority"])
    nodes = _with_controls(nodes, links["to_node"][by_signs.notna()], signals.controllers)
    for name, cells in (("stage", signals.green), ("yields", signals.yields)):
        movements[name] = [cells.get(movement, "") for movement in movements["mvmt_id"]]
    if not stored:  # our own export gives each turn's bay
        given = movements["opt_bay_length"].astype(object)
        movements["opt_bay_length"] = given.where(given != "", bay_lengths(tables, links, movements, notes))
    turns = as_turns(movements, {*signals.controllers, *nodes["node_id"][nodes["control"] != ""]}, notes)
    banned = bans(tables, possible, turns)
    notes.counting(len(banned), "turn", "Banned {} that are not among their approaches' movements.")
    links, turns = _simplified(links, pd.concat([turns.assign(banned=False), banned], ignore_index=True), settings)
    if not stored or matrix:
        links, nodes = _place_zones(links, nodes, trips, movements, notes)
    untimed = nodes["node_id"][(nodes["ctrl_type"] == "signal") & ~nodes["node_id"].isin(signals.controllers)]
    nodes["control"] = nodes["control"].mask(nodes["node_id"].isin(untimed), "")  # until their stages are guessed
    repeated = tables["link"]["link_id"].duplicated().sum()
    notes.counting(repeated, "link id", "Two rows with one id are read as the two directions of a road: {}.")
    model = checked_model(
        links=from_file(
            filled_columns(as_drawn(links.drop(columns="gmns_id"))), tables["link"].attrs["file"], _LINK_NAMES
        ),
        nodes=from_file(filled_columns(nodes.drop(columns=["ctrl_type", "node_type"])), tables["node"].attrs["file"]),
        demand=trips,
        stages=None if signals.stages is None else from_file(signals.stages, "signal_timing_phase.csv", rows=False),
        turns=from_file(filled_columns(turns), "movement.csv", rows=False) if len(turns) else None,
        conflicts=tables["opt_conflict"] if len(tables["opt_conflict"]) else None,
        classes=_classes(tables, trips, stored=bool(stored)),
        settings=replace(settings, notes=(*settings.notes, *notes)),
    )
    cycles = tables["node"].set_index("node_id")["cycle_length_in_second"]
    return with_guessed_signals(model, untimed.set_axis(untimed), cycles=cycles[cycles > 0], opposed=False)


def _on_roads(nodes: Frame, links: pd.DataFrame, tables: Tables, notes: Notes) -> Frame:
    """Drop the nodes of footways and the like. One that loads a zone stays, so that its trips are not lost unseen."""
    reached = nodes["node_id"].isin([*links["from_node"], *links["to_node"]])
    loads = (nodes["zone_id"] != "") & ~nodes["zone_id"].isin(nodes["zone_id"][reached])
    kept = reached | loads | bool(own_settings(tables))
    notes.counting((~kept).sum(), "node", "Left out {} that no road reaches.")
    return nodes[kept]


def _with_controls(nodes: Frame, signed: pd.Series, controllers: dict[str, str]) -> Frame:
    controller = nodes["node_id"].map(controllers)
    by_signs = nodes["node_id"].isin(signed) & (nodes["control"] == "") & (nodes["ctrl_type"] != "signal")
    return nodes.assign(
        control=nodes["control"].mask(by_signs, "priority").mask(controller.notna(), "signal"),
        controller=controller.where(controller.duplicated(keep=False)),
    )


def _simplified(links: Frame, turns: pd.DataFrame, settings: Settings) -> tuple[Frame, pd.DataFrame]:
    """Put a stage on its link where all the link's turns have it, and drop the rows that then say nothing."""
    allowed = turns[~turns["banned"].astype(bool)]
    stages = allowed.groupby(KEY[:2])["stage"].agg(["first", "nunique"])
    common = stages["first"][stages["nunique"] == 1]
    link_stage = common.reindex(pd.MultiIndex.from_frame(links[["to_node", "link_id"]])).to_numpy()
    follows = pd.MultiIndex.from_frame(turns[KEY[:2]]).isin(common.index)
    turns = turns.assign(stage=turns["stage"].mask(follows, ""))
    details = turns.drop(columns=[*KEY, "u_turn", "banned"])
    telling = (details.notna() & (details != "")).any(axis=1)
    # A U-turn with no row may be banned by the settings, and at a signal waits with the turn beside it.
    at_signal = turns["node_id"].isin(allowed["node_id"][allowed["stage"] != ""])
    unusual = turns["banned"].astype(bool) | (
        turns["u_turn"].astype(bool) & (at_signal | (settings.u_turns != "allow"))
    )
    return links.assign(stage=link_stage), turns[telling | unusual].drop(columns="u_turn")


def _classes(tables: Tables, demand: pd.DataFrame | None, *, stored: bool) -> pd.DataFrame | None:
    """The uses that make trips, with their car equivalents."""
    uses = tables["use_definition"]
    if not stored:
        uses = uses[uses["use"].isin([] if demand is None else demand.get("vehicle_class", []))]
    names = {"use": "vehicle_class", "pce": "pce"} | {f"opt_{name}": name for name in CLASS_EXTRAS}
    return uses[list(names)].rename(columns=names) if len(uses) else None


def _place_zones(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, demand: pd.DataFrame | None, movements: pd.DataFrame, notes: Notes
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The links and nodes with each zone on one node, which routes do not cross if it is a centroid."""
    zones = nodes["zone_id"]
    if (zones == "0").sum() > 1:
        notes.counting((zones == "0").sum(), "node", "zone_id 0, on {}, is taken to mean no zone.")
        zones = zones.mask(zones == "0", "")
    named = set() if demand is None else set(as_labels(demand["origin"])) | set(as_labels(demand["destination"]))
    if not named <= set(zones) and named <= set(nodes["node_id"]):
        text = "The demand is keyed by node_id, as {} of it are in no zone_id. Trips load at those nodes."
        notes.listing(sorted(named - set(zones), key=lambda zone: (len(zone), zone)), "zone", text)
        zones = nodes["node_id"].where(nodes["node_id"].isin(named) | (nodes["node_id"] == zones), "")
    elif (zones == "").all():
        zones = nodes["node_id"].where(_edges(links, nodes), "")
        notes.listing(zones[zones != ""], "node", "No node has a zone_id, so zones are the {} at the network's edge.")
    centroid = _centroids(links, nodes, movements) & (zones != "")
    # Of the nodes that lie in a zone, its centroid loads it; failing that, the node that has the zone's own id.
    rank = 2 * centroid + (nodes["node_id"] == zones)
    best = rank == rank.groupby(zones).transform("max")
    loading = best & (best.groupby(zones).transform("sum") == 1)
    lying = nodes.assign(zone_id=zones)[(zones != "") & ~zones.isin(zones[loading])]
    through = nodes["through"].mask((nodes["through"] == "") & centroid & loading, "0")
    nodes = nodes.assign(zone_id=zones.where(loading, ""), through=through.mask(through == "", "1"))
    # Left without a class, the real road to an external node would be taken for a connector.
    links = links.assign(
        kind=links["kind"].mask((links["kind"] == "") & ("external" in set(nodes["node_type"])), "road")
    )
    ends = set(nodes["node_id"][centroid & loading & (nodes["node_type"] != "external")])
    links = links.assign(
        kind=links["kind"].mask(links["from_node"].isin(ends) | links["to_node"].isin(ends), "connector")
    )
    return _with_centroids(links, nodes, lying, notes) if len(lying) else (links, nodes)


def _edges(links: pd.DataFrame, nodes: pd.DataFrame) -> pd.Series:
    """Centroids and external nodes; and, in a network that marks the latter, any other dead ends."""
    marked = nodes["node_type"].isin([*_CENTROIDS, "external"])
    if not (nodes["node_type"] == "external").any():
        return marked
    ends = links[["from_node", "to_node"]].to_numpy()
    neighbours = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).groupby(0)[1].nunique()
    return marked | (nodes["node_id"].map(neighbours) == 1)


def _centroids(links: pd.DataFrame, nodes: pd.DataFrame, movements: pd.DataFrame) -> pd.Series:
    """Nodes that say they are, that only connectors reach, or whose movements are all U-turns."""
    roads = links[links["kind"] != "connector"]
    on_road = nodes["node_id"].isin(roads["from_node"]) | nodes["node_id"].isin(roads["to_node"])
    turning_back = movements.groupby("node_id")["u_turn"].all()
    closed = nodes["node_id"].isin(turning_back.index[turning_back.astype(bool)])
    return nodes["node_type"].isin(_CENTROIDS) | ~on_road | closed


def _with_centroids(
    links: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, lying: gpd.GeoDataFrame, notes: Notes
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """A new node amid each zone's nodes, joined to the nearest of them that are off motorways and signals."""
    fast = links[links["kind"].isin(["motorway", "motorway_link"])]
    awkward = (lying["ctrl_type"] == "signal") | lying["node_id"].isin([*fast["from_node"], *fast["to_node"]])
    new_nodes: list[dict[str, object]] = []
    connectors: list[dict[str, object]] = []
    for zone, members in lying.assign(awkward=awkward).groupby("zone_id", sort=False):
        places = members.geometry.to_numpy()
        middle = shapely.centroid(shapely.multipoints(places[~shapely.is_missing(places)]))
        members = members.assign(away=shapely.distance(places, middle))
        members = members if members["awkward"].all() else members[~members["awkward"]]
        centroid = f"zone_{zone}"
        new_nodes.append({"node_id": centroid, "zone_id": zone, "through": "0", "geometry": middle})
        for node in members.sort_values(["away", "node_id"])["node_id"].head(_MAX_CONNECTORS):
            link = {"link_id": f"{centroid}_{node}", "kind": "connector", "fftime": 0.0, "capacity": CONNECTOR_CAPACITY}
            connectors += [link | {"from_node": a, "to_node": b} for a, b in ((centroid, node), (node, centroid))]
    text = f"Several nodes lie in each of {{}}, which get a loading node each, and {len(connectors) // 2} connectors."
    notes.counting(len(new_nodes), "zone", text)
    return _appended(links, connectors), _appended(nodes, new_nodes)


def _appended(table: gpd.GeoDataFrame, rows: list[dict[str, object]]) -> gpd.GeoDataFrame:
    added = pd.DataFrame(rows, index=[-1] * len(rows))  # -1: in no row of the file
    shapes = added.pop("geometry").to_numpy() if "geometry" in added else np.full(len(rows), None)
    return pd.concat([table, gpd.GeoDataFrame(added, geometry=shapes, crs=table.crs)])
