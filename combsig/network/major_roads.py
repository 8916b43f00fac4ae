"""Which approaches of a priority junction are its major road."""

import numpy as np
import pandas as pd

from combsig.compiled import Flags, Floats, Ints
from combsig.model.road_classes import road_class
from combsig.network.arrays import join
from combsig.network.streets import Streets
from combsig.network.turns import bend

ONCOMING_WITHIN = 60.0  # degrees from straight opposite

_OWN_RANKS = {"roundabout": 100, "connector": 0}  # above and below every class of road


def _kind_rank(kind: str) -> float:
    return _OWN_RANKS.get(kind, road_class(kind).rank)


def _ranks(streets: Streets, approaches: Ints) -> Floats:
    """By road class, and within a class by capacity."""
    code, kinds = pd.factorize(streets.links("kind")[approaches])
    capacity = np.nan_to_num(streets.links("capacity")[approaches], posinf=1e6)
    return np.asarray(np.array([_kind_rank(kind) for kind in kinds])[code] * 1e7 + np.minimum(capacity, 1e6))


def major_approaches(streets: Streets, approaches: Ints, onward_bend: Floats, two_way: Flags) -> Flags:
    """Flag the major ones among `approaches`: those of the highest `priority`, or else the best-ranked pair.

    `onward_bend` is the angle of each approach's straightest way on: of two equal roads, the one that ends gives way.
    """
    major = np.zeros(len(streets.tail), bool)
    node, rank = streets.head[approaches], _ranks(streets, approaches)
    one, two = join(node, node)
    one, two = one[one != two], two[one != two]
    arriving = streets.bearings[1][approaches]
    kink = np.abs(bend(arriving[one], arriving[two]))
    order = np.lexsort([onward_bend[one], kink, -rank[two], -rank[one], node[one]])
    best = order[np.unique(node[one][order], return_index=True)[1]]
    one, two, kink = one[best], two[best], kink[best]
    # The second is the same road if it comes from the opposite side, or if a two-way road bends into it:
    # it then outranks the arms that are left.
    rest = np.ones(len(approaches), bool)
    rest[one] = rest[two] = False
    best_left = np.full(len(streets.node_ids), np.nan)
    np.fmax.at(best_left, node[rest], rank[rest])
    same_road = (kink < ONCOMING_WITHIN) | (two_way[one] & (rank[two] > best_left[node[two]]))
    major[approaches[np.r_[one, two[same_road], np.flatnonzero(np.bincount(node)[node] == 1)]]] = True

    priority, highest = streets.links("priority")[approaches], np.full(len(streets.node_ids), np.nan)
    np.fmax.at(highest, node, priority)
    top = priority == highest[node]
    decided = np.isin(node, node[top]) & np.isin(node, node[~top])
    major[approaches[decided]] = top[decided]
    return major
