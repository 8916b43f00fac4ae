"""Which lanes of an approach serve which turns, from the arrows painted in them."""

from dataclasses import dataclass

from combsig.io.osm.country import Side
from combsig.io.osm.graph import Arc
from combsig.io.osm.tags import turn_lanes
from combsig.io.signal_stages import turn_angle

AHEAD_WITHIN = 45.0  # degrees
U_TURN_BEYOND = 150.0
ARROW_WITHIN = 65.0  # an arrow further than this from every exit points at a road that is not in the model
_ARROWS = {"sharp_left": -135, "left": -90, "slight_left": -40, "slight_right": 40, "right": 90, "sharp_right": 135}


@dataclass(frozen=True)
class LaneGroup:
    """Lanes that share a queue. Each exit has its movement: `ahead`, `offside` or `nearside`."""

    lanes: int
    movements: dict[Arc, str]

    @property
    def label(self) -> str:
        return "+".join(dict.fromkeys(self.movements.values()))

    @property
    def is_offside_only(self) -> bool:
        return self.label == "offside"


def lane_groups(approach: Arc, exits: list[Arc], side: Side) -> list[LaneGroup]:
    """The lane groups at the stop line, from the offside to the kerb. With no arrows mapped, all lanes are shared."""
    angles = _angles(approach, exits, side)
    last = approach.at_stop_line
    arrows = turn_lanes(last.way.tags, last.forward)[:: 1 if side == "right" else -1]
    lanes = [served for lane in arrows if (served := _served(lane, angles, side))] or [set(exits)] * last.lanes
    for arc in angles:
        if not any(arc in lane for lane in lanes):
            _nearest_lane(lanes, arc, angles).add(arc)
    groups: list[tuple[int, set[Arc]]] = []
    for lane in lanes:
        sharing = [group for group in groups if group[1] & lane]
        groups = [group for group in groups if group not in sharing]
        groups.append((1 + sum(n for n, _ in sharing), lane.union(*(served for _, served in sharing))))
    return [LaneGroup(n, {arc: _movement(arc, angles) for arc in angles if arc in served}) for n, served in groups]


def _angles(approach: Arc, exits: list[Arc], side: Side) -> dict[Arc, float]:
    """Each exit's angle as if traffic kept right, so the offside is negative, in order from the offside."""
    angles = {arc: turn_angle(approach.arriving, arc.leaving) * (1 if side == "right" else -1) for arc in exits}
    angles = {arc: -180.0 if abs(angle) > U_TURN_BEYOND else angle for arc, angle in angles.items()}
    return dict(sorted(angles.items(), key=lambda item: item[1]))


def _movement(arc: Arc, angles: dict[Arc, float]) -> str:
    if abs(angles[arc]) <= min(AHEAD_WITHIN, *map(abs, angles.values())):
        return "ahead"
    return "offside" if angles[arc] < 0 else "nearside"


def _served(arrows: list[str], angles: dict[Arc, float], side: Side) -> set[Arc]:
    served = set()
    for arrow in arrows:
        aim = -180 if arrow == "reverse" else _ARROWS.get(arrow, 0) * (1 if side == "right" else -1)
        misses = {arc: abs(angle - aim) for arc, angle in angles.items()}
        nearest = min(misses, key=misses.__getitem__)
        if misses[nearest] <= ARROW_WITHIN or aim == 0:
            served.add(nearest)
    return served


def _nearest_lane(lanes: list[set[Arc]], arc: Arc, angles: dict[Arc, float]) -> set[Arc]:
    """A turn with no arrow is made from the outermost of the lanes that head most nearly its way."""
    outermost_first = lanes if angles[arc] < 0 else lanes[::-1]
    return min(outermost_first, key=lambda lane: min(abs(angles[other] - angles[arc]) for other in lane))
