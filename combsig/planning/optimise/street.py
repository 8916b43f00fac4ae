"""What the safeguards need to know of the street: room for queues, peaks in the demand, and counted turns."""

import numpy as np
import pandas as pd

from combsig.compiled import Floats
from combsig.network.arrays import find
from combsig.network.layout import Network
from combsig.network.turns import turn_keys

MOST_LINKS_BEHIND = 20
HIGHEST_PEAK = 5.0


def storage_m(network: Network) -> Floats:
    """How far back from each link's end a queue can reach before it blocks a junction. Infinite where unknown."""
    streets = network.streets
    road = streets.links("kind") != "connector"
    length = np.where(road, np.nan_to_num(streets.links("length"), nan=np.inf), np.inf)
    ends = pd.DataFrame({"tail": streets.tail, "head": streets.head, "link": np.arange(len(road))})[road]
    pairs = ends.merge(ends, left_on="tail", right_on="head", suffixes=("", "_behind"))
    pairs = pairs[pairs["tail_behind"] != pairs["head"]]
    link, behind = pairs["link"].to_numpy(), pairs["link_behind"].to_numpy()
    signalled = network.signals.at_node[streets.tail] >= 0
    # A queue may run on past a bend or a change of lanes: one road in, one road out, and no signal.
    alone = (np.bincount(link)[link] == 1) & (np.bincount(behind)[behind] == 1) & ~signalled[link]
    length[np.setdiff1d(np.arange(len(road)), link)] = np.inf  # nothing is behind the edge of the model
    storage = length.copy()
    for _ in range(MOST_LINKS_BEHIND):
        storage[link[alone]] = length[link[alone]] + storage[behind[alone]]
    return np.maximum(storage, 1.0)


def peak_factors(network: Network) -> Floats:
    """For each element, the `peak_factor` of its link: its flow in a busy spell over its mean. 1 where not given."""
    stated = np.nan_to_num(network.model.links["peak_factor"].to_numpy(float))[network.streets.link_row]
    return np.asarray(np.clip(stated, 1, HIGHEST_PEAK)[network.element_link])


def count_corrections(network: Network, vehicles: Floats) -> Floats:
    """What must be added to each element's `vehicles` for every turn with a `count` to carry just that."""
    given, turns, streets = network.model.turns, network.turns, network.streets
    count, change = given["count"].to_numpy(float), np.zeros(len(vehicles) + 1)
    ends = (streets.link_at[given[column].to_numpy(np.int64)] for column in ("from_row", "to_row"))
    known = turn_keys(streets, turns["approach"].to_numpy(), turns["exit"].to_numpy())
    turn = find(turn_keys(streets, *ends), known)
    counted = (turn >= 0) & np.isfinite(count)
    element = len(streets.tail) + turn[counted]
    queue = np.append(network.junctions.groups["element"], -1)[turns["group"].to_numpy()[turn[counted]]]
    for affected in (element, queue, network.element_link[element]):
        np.add.at(change, affected, count[counted] - vehicles[element])
    return change[:-1]
