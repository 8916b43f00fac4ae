"""Stages for the signals of a model whose source says where they are, but not how they run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from combsig.io.signal_stages import arrival_heading, infer_stages
from combsig.io.sources import Notes
from combsig.model.ground import on_earth, to_degrees
from combsig.model.labels import Array, as_labels
from combsig.model.model import Model

_METRES_PER_DEGREE = 111_200


def with_guessed_signals(
    model: Model, signal_of: pd.Series, *, cycles: pd.Series | None = None, opposed: bool = True
) -> Model:
    """Give stages to the approaches of signals. `signal_of` maps node ids to a label that one signal's nodes share.

    Traffic waits where it enters a signal, and not again between its nodes. `cycles` is by node id too.
    With `opposed`, offside turns give way to oncoming traffic.
    """
    if signal_of.empty:
        return model
    links, nodes, notes = model.links.copy(), model.nodes.copy(), Notes()
    signal_of = as_labels(signal_of).set_axis(as_labels(signal_of.index))
    entered, left = (as_labels(links[end]).map(signal_of) for end in ("to_node", "from_node"))
    approaches = entered.notna() & (entered != left) & (links["kind"] != "connector") & links.geometry.notna()
    stage, lines, timed = links["stage"].to_numpy(dtype=object, copy=True), _local_lines(model), []
    for signal, rows in entered[approaches].groupby(entered).groups.items():
        stages = infer_stages([arrival_heading(shapely.get_coordinates(lines[row])) for row in rows])
        if max(stages) > 1:
            stage[rows] = [str(number) for number in stages]
            timed.append(signal)
    signal = as_labels(nodes["node_id"]).map(signal_of)
    guessed = signal.isin(timed)
    nodes.loc[guessed, ["control", "inferred"]] = ["signal", True]
    shared = guessed & signal.duplicated(keep=False)
    nodes.loc[shared, "controller"] = signal[shared]
    if cycles is not None:
        nodes["cycle"] = as_labels(nodes["node_id"]).map(cycles.set_axis(as_labels(cycles.index))).where(guessed)
    notes.counting(len(timed), "signal", "The stages of {} with no timing plan are guessed from the roads' directions.")
    idle = sorted(set(signal_of) - set(timed))
    notes.listing(idle, "signal", "Left out {} with no rival approaches, such as crossings for people on foot.")
    if timed and not opposed:
        notes.append("With no turning lanes to wait in, turns there do not give way; opposed_turns = true makes them.")
    opposed = model.settings.opposed_turns or (opposed and bool(timed))
    settings = replace(model.settings, opposed_turns=opposed, notes=(*model.settings.notes, *notes))
    return model.replace(links=links.assign(stage=stage), nodes=nodes, settings=settings)


def _local_metres(xy: Array, model: Model) -> Array:
    """Coordinates as metres east and north, true near the model; unchanged if it has no CRS."""
    if not on_earth(model.crs) or not len(xy):
        return xy
    lon, lat = to_degrees(xy, model.crs)
    middle = np.median(to_degrees(shapely.get_coordinates(model.nodes.geometry.array), model.crs)[1])
    return np.asarray(np.column_stack([lon * np.cos(np.radians(middle)), lat]) * _METRES_PER_DEGREE)


def _local_lines(model: Model) -> Array:
    return np.asarray(shapely.transform(model.links.geometry.to_numpy(), lambda xy: _local_metres(xy, model)))
