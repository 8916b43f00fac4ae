"""Stages for a signal that has no timing plan, inferred from the headings of its approaches."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import shapely

from combsig.formats._common import Notes
from combsig.model.geometry import on_earth, to_degrees
from combsig.model.labels import Array, as_labels
from combsig.model.model import Model
from combsig.network.conflicts import FORKS_FROM, collisions
from combsig.network.streets import Streets, list_turns

_LOOK_BACK = 25.0  # m of road that give an approach its heading; the last vertex alone is often a kink
_OPPOSITE_WITHIN = 45.0  # degrees
_ALONGSIDE_WITHIN = 30.0
_METRES_PER_DEGREE = 111_200


def arrival_heading(points: Sequence[Sequence[float]]) -> float:
    """Degrees clockwise from north at which a line, given as (x, y) in metres, reaches its last point."""
    (x, y), along = points[-1], 0.0
    for next_x, next_y in points[-2::-1]:
        further = along + math.hypot(next_x - x, next_y - y)
        if further > _LOOK_BACK:
            step, left = further - along, _LOOK_BACK - along
            x, y = x + (next_x - x) / step * left, y + (next_y - y) / step * left
            break
        x, y, along = next_x, next_y, further
    return math.degrees(math.atan2(points[-1][0] - x, points[-1][1] - y)) % 360


def turn_angle(before: float, after: float) -> float:
    """The change from one heading to another, from -180 to 180 degrees; a right turn is positive."""
    return (after - before + 180) % 360 - 180


def is_oncoming(one: float, other: float) -> bool:
    """Whether traffic on two headings meets face to face."""
    return abs(turn_angle(one, other)) >= 180 - _OPPOSITE_WITHIN


def infer_stages(headings: Sequence[float], rivals: Collection[tuple[int, int]] = ()) -> list[int]:
    """Give each approach of one signal its stage, counted from 1, from its heading on arrival.

    Approaches that face each other run together, the straightest pair first. One that arrives alongside another
    (a slip lane, a service road) joins it, unless they have no other rival. Any other has a stage to itself.
    `rivals` are pairs of approaches, both ways round, that may not run together whatever their headings.
    Stages are numbered clockwise from north, so the order of the approaches does not matter.

    >>> infer_stages([0, 90, 180, 270])
    [1, 2, 1, 2]
    """
    groups = _facing_pairs(headings, rivals)
    joined: list[list[int]] = []
    for group in groups:
        beside = (other for other in joined if all(_is_alongside(headings, approach, other) for approach in group))
        beside = (other for other in beside if not any(pair in rivals for pair in product(group, other)))
        if (host := next(beside, None)) is None:
            joined.append(list(group))
        else:
            host.extend(group)
    stages = sorted(joined if len(joined) > 1 else groups, key=lambda group: min(headings[i] % 360 for i in group))
    number = {approach: n for n, group in enumerate(stages, start=1) for approach in group}
    return [number[approach] for approach in range(len(headings))]


def _facing_pairs(headings: Sequence[float], rivals: Collection[tuple[int, int]]) -> list[list[int]]:
    """Pairs of approaches that face each other, and then those left over, one by one."""
    free = sorted(range(len(headings)), key=lambda i: headings[i] % 360)
    pairs = []
    for a, b in sorted(combinations(free, 2), key=lambda pair: -abs(turn_angle(*(headings[i] for i in pair)))):
        if a in free and b in free and is_oncoming(headings[a], headings[b]) and (a, b) not in rivals:
            pairs.append([a, b])
            free = [i for i in free if i not in (a, b)]
    return pairs + [[i] for i in free]


def _is_alongside(headings: Sequence[float], approach: int, group: list[int]) -> bool:
    return any(abs(turn_angle(headings[approach], headings[i])) <= _ALONGSIDE_WITHIN for i in group)


def clashing_turns(model: Model, nodes: Collection[object]) -> pd.DataFrame:
    """The pairs of turns at these nodes that cross or enter one lane, both ways round, by their rows in the links.

    The first `gives_way` if it turns across the second. They are `rivals` if no rule of the road settles it.
    """
    streets = Streets(model)
    turns = list_turns(streets, streets.node_ids.isin(list(nodes)))
    turns = turns[~turns["banned"]].reset_index(drop=True)
    one, other, gives_way = collisions(streets, turns)
    approach, exit_link = (streets.link_row[turns[end].to_numpy()] for end in ("approach", "exit"))
    offside, arriving = turns["angle"].to_numpy() > FORKS_FROM, streets.bearings[1][turns["approach"].to_numpy()]
    settled = gives_way | np.isin(one * len(turns) + other, (other * len(turns) + one)[gives_way])
    facing = [is_oncoming(*pair) for pair in zip(arriving[one], arriving[other], strict=True)]
    settled |= offside[one] & offside[other] & np.array(facing, bool)
    ends = {"approach": approach[one], "exit": exit_link[one], "other": approach[other], "other_exit": exit_link[other]}
    return pd.DataFrame(ends | {"gives_way": gives_way, "rivals": ~settled})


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
    clashes = clashing_turns(model, set(links["to_node"][approaches])).query("rivals and exit != other_exit")
    crossing = set(zip(clashes["approach"], clashes["other"], strict=True))
    for label, rows in entered[approaches].groupby(entered).groups.items():
        rivals = [(i, j) for (i, a), (j, b) in product(enumerate(rows), repeat=2) if (a, b) in crossing]
        stages = infer_stages([arrival_heading(shapely.get_coordinates(lines[row]).tolist()) for row in rows], rivals)
        if max(stages) > 1:
            stage[rows] = [str(number) for number in stages]
            timed.append(label)
    signal = as_labels(nodes["node_id"]).map(signal_of)
    guessed = signal.isin(timed)
    nodes.loc[guessed, "control"], nodes.loc[guessed, "inferred"] = "signal", True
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
    middle = np.median(to_degrees(shapely.get_coordinates(model.nodes.geometry.to_numpy()), model.crs)[1])
    return np.asarray(np.column_stack([lon * np.cos(np.radians(middle)), lat]) * _METRES_PER_DEGREE)


def _local_lines(model: Model) -> Array:
    return np.asarray(shapely.transform(model.links.geometry.to_numpy(), lambda xy: _local_metres(xy, model)))
