"""A model from a GMNS folder: its roads, turns and signals put together, and each zone given one loading node."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from combsig.formats._common import (
    IDLE_TOLLS,
    Frame,
    Notes,
    as_drawn,
    checked_model,
    filled_columns,
    from_file,
    source_folder,
)
from combsig.formats._stages import with_guessed_signals
from combsig.formats.gmns import GmnsOptions
from combsig.formats.gmns.bays import bay_lengths
from combsig.formats.gmns.controls import at_signals, with_controls
from combsig.formats.gmns.demand import read_demand, vehicle_classes
from combsig.formats.gmns.movements import KEY, as_turns, bans, car_movements, possible_turns
from combsig.formats.gmns.network import WORKING_COLUMNS, read_nodes, read_roads
from combsig.formats.gmns.periods import apply_time_of_day, asked_moment, demand_period
from combsig.formats.gmns.signals import read_signals
from combsig.formats.gmns.tables import Tables, config_value, note_other_files, own_settings, read_tables
from combsig.formats.gmns.uses import Uses
from combsig.formats.gmns.zones import place_zones
from combsig.model.model import Model
from combsig.model.settings import Settings

_LINK_NAMES = {"from_node": "from_node_id", "to_node": "to_node_id", "speed": "free_speed", "fftime": "vdf_fftt"}
_LOW_SAT_FLOW = 1200  # veh/h a lane


def read_gmns(source: Path, options: GmnsOptions) -> Model:
    """Read the roads, movements, signals and demand of a GMNS folder. The options overrule what it declares."""
    folder, notes = source_folder(source), Notes()
    tables = read_tables(folder, notes)
    stored = own_settings(tables)
    moment = asked_moment(tables, options["time_of_day"], options["timing_plan"])
    period = demand_period(tables, moment, notes)
    moment = moment or (period.window and period.window.middle)
    apply_time_of_day(tables, moment, notes)
    name = config_value(tables, "dataset_name") or folder.resolve().name
    settings = Settings(**{"name": name, "period": 3600 * period.hours, **stored})
    trips, trip_files = read_demand(folder, tables, options, period, notes)
    note_other_files(folder, trip_files | {table.attrs["file"] for table in tables.values()}, notes)
    uses, classes = Uses(tables, trips), vehicle_classes(tables, trips, stored=bool(stored))
    nodes = read_nodes(tables, options["crs"], notes)
    links, segments = read_roads(tables, nodes, uses, period, options, notes)
    nodes = _on_roads(nodes, links, tables, notes)
    possible = possible_turns(links)
    movements = car_movements(tables, possible, links, uses, notes)
    signals = read_signals(tables, movements, options["timing_plan"], moment, notes)
    nodes, by_signs = with_controls(nodes, links, movements, signals.controllers, notes)
    links["priority"] = np.where(by_signs.notna(), by_signs, links["priority"])
    for name, cells in (("stage", signals.green), ("yields", signals.yields)):
        movements[name] = pd.Series([cells.get(each, "") for each in movements["mvmt_id"]], movements.index, object)
    if not stored:  # our own export says all this in its opt_ columns
        given = movements["opt_bay_length"].astype(object)
        movements["opt_bay_length"] = given.where(given != "", bay_lengths(segments, links, movements, notes))
        movements = at_signals(movements, nodes, links, signals, notes)
        _note_doubts(links, nodes, classes, notes)
    turns = as_turns(movements, links, {*signals.controllers, *nodes["node_id"][nodes["control"] != ""]}, notes)
    banned = bans(tables, possible, turns)
    notes.counting(len(banned), "turn", "Banned {} that the movements do not allow.")
    links, turns = _simplified(links, pd.concat([turns.assign(banned=False), banned], ignore_index=True), settings)
    if not stored or options["matrix"]:
        first_through = next(iter(tables["settings"]["first_through_node_id"].dropna()), np.nan)
        links, nodes = place_zones(links, nodes, trips, movements, first_through, notes)
    untimed = nodes["node_id"][(nodes["ctrl_type"] == "signal") & ~nodes["node_id"].isin(signals.controllers)]
    nodes["control"] = nodes["control"].mask(nodes["node_id"].isin(untimed), "")  # until their stages are guessed
    repeated = tables["link"]["link_id"].duplicated().sum()
    notes.counting(repeated, "link id", "Two rows with one id are read as the two directions of a road: {}.")
    model = checked_model(
        links=from_file(
            filled_columns(as_drawn(links.drop(columns=WORKING_COLUMNS))), tables["link"].attrs["file"], _LINK_NAMES
        ),
        nodes=from_file(filled_columns(nodes.drop(columns=["ctrl_type", "node_type"])), tables["node"].attrs["file"]),
        demand=trips,
        stages=None if signals.stages is None else from_file(signals.stages, "signal_timing_phase.csv", rows=False),
        turns=from_file(filled_columns(turns), "movement.csv", rows=False) if len(turns) else None,
        conflicts=tables["opt_conflict"] if len(tables["opt_conflict"]) else None,
        classes=classes,
        settings=replace(settings, notes=(*settings.notes, *notes)),
    )
    cycles = tables["node"].set_index("node_id")["cycle_length_in_second"]
    return with_guessed_signals(model, untimed.set_axis(untimed), cycles=cycles[cycles > 0], opposed=False)


def _note_doubts(links: pd.DataFrame, nodes: pd.DataFrame, classes: pd.DataFrame | None, notes: Notes) -> None:
    signalled = links["to_node"].isin(nodes["node_id"][nodes["ctrl_type"] == "signal"]) & (links["kind"] != "connector")
    low = signalled & (links["sat_flow"] < _LOW_SAT_FLOW * links["lanes"].fillna(1))
    text = (
        f"capacity is the saturation flow, as GMNS defines it, but is under {_LOW_SAT_FLOW:,} a lane on {{}} to "
        "signals. If it already allows for red time, correct sat_flow in the model."
    )
    notes.listing(links["link_id"][low], "approach", text, warn=True)
    if classes is None or not (classes["toll_weight"] > 0).any():
        notes.counting((links["toll"] > 0).sum(), "link", IDLE_TOLLS, warn=True)


def _on_roads(nodes: Frame, links: pd.DataFrame, tables: Tables, notes: Notes) -> Frame:
    """Drop the nodes of footways and the like. One that loads a zone stays, so that its trips are not lost unseen."""
    reached = nodes["node_id"].isin([*links["from_node"], *links["to_node"]])
    loads = (nodes["zone_id"] != "") & ~nodes["zone_id"].isin(nodes["zone_id"][reached])
    kept = reached | loads | bool(own_settings(tables))
    notes.counting((~kept).sum(), "node", "Left out {} that no road reaches.")
    return nodes[kept]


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
