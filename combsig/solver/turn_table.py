"""The result table of turns."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.compiled import Floats, Ints, kernel
from combsig.model.results import RouteFlows
from combsig.network.arrays import find
from combsig.network.turns import first_by, list_turns, movement_names, turn_keys
from combsig.solver.columns import as_frame, los_where
from combsig.solver.group_figures import GroupFigures
from combsig.solver.problem import Problem


@kernel
def _count_turns(routes: RouteFlows, first_turn: Ints, first_exit: Ints, flow: Floats) -> None:
    for route in range(len(routes.flow)):
        for at in range(routes.start[route] + 1, routes.start[route + 1]):
            first = first_turn[routes.links[at - 1]]
            if first >= 0:
                flow[first + routes.links[at] - first_exit[routes.links[at - 1]]] += routes.flow[route]


def turns_table(problem: Problem, routes: RouteFlows, groups: GroupFigures) -> pd.DataFrame:
    """Every turn at a controlled junction, or at one with a listed turn. `routes` run over links in array order."""
    network, streets, model = problem.network, problem.network.streets, problem.network.model
    shown = streets.nodes("control") != ""
    shown[streets.node_ids.get_indexer(model.turns["node_id"])] = True
    turns = list_turns(streets, shown & streets.nodes("through"))
    node, approach, exit_link, banned = (turns[name].to_numpy() for name in ("node", "approach", "exit", "banned"))
    flow, first_turn = np.zeros(len(turns)), first_by(approach, exit_link.astype(float), len(streets.tail))
    if len(turns):
        _count_turns(routes, first_turn, exit_link[first_turn], flow)

    built, movements = network.turns, problem.costs.junctions.movements
    keys = turn_keys(streets, built["approach"].to_numpy(), built["exit"].to_numpy())
    at = find(turn_keys(streets, approach, exit_link), keys)
    element = np.where(at >= 0, len(streets.tail) + at, approach)
    movement_of = np.full(len(network.elements), -1)
    movement_of[movements["element"]] = np.arange(len(movements))
    movement = np.where(banned, -1, movement_of[element])
    group = np.searchsorted(network.junctions.groups["first_movement"], movement, "right") - 1
    stages, yields = (np.append(movements[name], 0)[movement] for name in ("stages", "yields"))
    delay = np.nan_to_num(groups.delay[group]) + turns["penalty"].to_numpy()
    first_on_approach = first_by(groups.approach[:-1], np.zeros(len(groups.approach) - 1), len(streets.tail))[approach]
    number = np.where(group >= 0, group - first_on_approach + 1, 0)
    link_ids = model.links["link_id"].array.take(streets.link_row)
    table = {
        "node_id": streets.node_ids[node],
        "from_link": link_ids[approach],
        "to_link": link_ids[exit_link],
        "from_node": streets.node_ids[streets.tail[approach]],
        "to_node": streets.node_ids[streets.head[exit_link]],
        "movement": movement_names(turns, model.settings.driving_side),
        "stage": network.signals.lists(node, stages),
        "yields": network.signals.lists(node, yields),
        "lane_group": _group_labels(turns, number),
        "banned": banned.astype(int),
        "flow": flow,
        "delay_s": np.where(banned, np.nan, delay),
        "green_s": np.where(stages != 0, np.append(movements["green"], 0.0)[movement], np.nan),
        "capacity": groups.capacity[group],
        "saturation": groups.saturation[group],
        "queue_m": groups.queue_m[group],
        "los": los_where(delay, groups.signalled[group], group >= 0, groups.saturation[group] > 1),
    }
    return as_frame(table)


def _group_labels(turns: pd.DataFrame, number: Ints) -> NDArray[Any]:
    """The user's labels; other groups are numbered along their approach, apart from any labels there."""
    label, approach = turns["lane_group"].to_numpy(), turns["approach"].to_numpy()
    numbers = range(1, number.max(initial=0) + 1)
    names = np.array([["", *(f"{prefix}{n}" for n in numbers)] for prefix in ("", "group ")], object)
    beside_labels = np.isin(approach, approach[label != ""]).astype(int)
    return np.asarray(np.where(label != "", label, names[beside_labels, number]))
