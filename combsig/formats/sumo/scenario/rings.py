"""The ring of a roundabout that a model has as one node."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from combsig.arrays import Floats
from combsig.formats.sumo.scenario import shapes
from combsig.formats.sumo.scenario.plain import ON_RING, PlainNetwork

_ISLAND_M, _LANE_M = 12.0, 5.0  # they make the radius
_SPEED = 8.0  # m/s


class Ring:
    """`arms` are bearings, anticlockwise. Each gets a node, and an edge that leads on to the next arm."""

    def __init__(
        self, plain: PlainNetwork, name: str, centre: Floats, arms: Sequence[float], lanes: int, *, clockwise: bool
    ) -> None:
        onward = -1 if clockwise else 1
        self._arms, self._centre, self._radius = arms[::onward], centre, _ISLAND_M + _LANE_M * lanes
        self._nodes = [plain.add_node(name, shapes.towards(centre, arm, self._radius)) for arm in self._arms]
        self._edges = []
        for at, arm in enumerate(self._arms):
            after = (at + 1) % len(arms)
            sweep = onward * (onward * (self._arms[after] - arm) % math.tau)
            angles = np.linspace(arm, arm + sweep, 2 + int(4 * abs(sweep)))
            keys = {"from": self._nodes[at], "to": self._nodes[after], "numLanes": lanes, "speed": _SPEED}
            keys |= {"priority": ON_RING, "shape": [shapes.towards(centre, angle, self._radius) for angle in angles]}
            self._edges.append(plain.add_edge(name, keys | {"spreadType": "center"}))
        for at, edge in enumerate(self._edges):
            plain.fan(self._edges[at - 1], edge)

    def _arm(self, line: shapely.LineString, *, at_end: bool) -> int:
        return int(np.argmin([shapes.apart(shapes.bearing(line, at_end=at_end), arm) for arm in self._arms]))

    def meets(self, line: shapely.LineString, *, at_end: bool) -> tuple[shapely.LineString, str]:
        """A link's line, stopped at the ring, and the node where it stops."""
        arm, inward = self._arm(line, at_end=at_end), line if at_end else line.reverse()
        kept = shapes.stretch(inward, 0, max(1 - 2 * self._radius / max(line.length, 1e-9), 0.01))
        points = [*kept, shapes.towards(self._centre, self._arms[arm], self._radius)]
        return shapely.LineString(points if at_end else points[::-1]), self._nodes[arm]

    def between(self, approach: shapely.LineString, onward: shapely.LineString) -> list[str]:
        """The edges from one link to the next."""
        on, off, count = self._arm(approach, at_end=True), self._arm(onward, at_end=False), len(self._edges)
        return [self._edges[(on + step) % count] for step in range((off - on - 1) % count + 1)]
