"""Drag on flows that swing to and fro.

A move sees slopes with greens and capacities held. Where a junction then answers sharply, as when a few opposed turners
block a shared lane, the next sweep undoes the move. Such elements get a cost that grows with their change within a
sweep. It is zero once flows rest, so it changes the way to the equilibrium and not the equilibrium.
"""

from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats, Ints, kernel
from combsig.network.layout import Network
from combsig.solver.costs import Prices, reprice

SWING_BACK = 0.5  # the share of its last change that a load must undo to count as swinging
STIFFEN, LOOSEN = 2.0, 0.7


class Drag(NamedTuple):
    stiffness: Floats  # seconds for each car equivalent of change, by element
    anchor: Floats  # the load at the start of the sweep
    change: Floats  # in the last sweep that changed it
    watched: Ints  # the elements that junctions respond to
    junction: Ints  # of each element
    surprise: Floats  # by junction: the largest change of cost that its response made
    swing: Floats  # by junction: the largest change of load

    @classmethod
    def none(cls, network: Network) -> "Drag":
        node, nodes = network.streets.head[network.element_link], len(network.streets.node_ids)
        signal = network.signals.at_node[node]
        junction, junctions = np.where(signal >= 0, nodes + signal, node), network.junctions
        counted = [junctions.groups["element"], junctions.movements["element"], junctions.conflicts["element"]]
        stiffness, anchor, change = np.zeros((3, len(node)))
        surprise, swing = np.zeros((2, nodes + len(junctions.signals)))
        return cls(stiffness, anchor, change, np.unique(np.concatenate(counted)), junction, surprise, swing)


@kernel
def adapt(drag: Drag, prices: Prices) -> None:
    """Reprice after the junctions have responded. Stiffen what has swung back, and loosen the rest."""
    drag.surprise[:] = 0.0
    drag.swing[:] = 0.0
    for at in drag.watched:
        change, junction = prices.load[at] - drag.anchor[at], drag.junction[at]
        expected = prices.cost[at] - drag.stiffness[at] * change
        reprice(prices, at)
        drag.surprise[junction] = max(drag.surprise[junction], abs(prices.cost[at] - expected))
        drag.swing[junction] = max(drag.swing[junction], abs(change))
    for at in drag.watched:
        change, junction = prices.load[at] - drag.anchor[at], drag.junction[at]
        if abs(change) > 1e-9:
            if change * drag.change[at] < -SWING_BACK * drag.change[at] ** 2:
                sharpness = drag.surprise[junction] / drag.swing[junction]
                drag.stiffness[at] = min(max(STIFFEN * drag.stiffness[at], sharpness / 4), 4 * sharpness)
            else:
                drag.stiffness[at] *= LOOSEN
            drag.change[at] = change
        drag.anchor[at] = prices.load[at]
    for at in range(len(prices.load)):
        if prices.load[at] != drag.anchor[at]:
            drag.anchor[at] = prices.load[at]
            reprice(prices, at)
