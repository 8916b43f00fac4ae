"""Which junctions have signals, and each signal's lane groups and inferred plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from combsig.formats import Side
from combsig.formats._stages import infer_stages, is_oncoming, turn_angle
from combsig.formats.osm.extract import is_signal
from combsig.formats.osm.graph import HAIRPIN, Arc, RoadGraph
from combsig.formats.osm.tags import Tags
from combsig.formats.osm.tally import OsmTally
from combsig.model.schema import road_class

STOP_LINE_REACH = 40.0  # m from a signal to its junction
_CROSSING_REACH = 20.0  # m from a signalled crossing to a junction that it belongs to

_AHEAD_WITHIN = 45.0  # degrees
_U_TURN_BEYOND = 150.0
_ARROW_WITHIN = 65.0  # an arrow further than this from every exit points at a road that is not in the model
_ARROWS = {"sharp_left": -135, "left": -90, "slight_left": -40, "slight_right": 40, "right": 90, "sharp_right": 135}

LOST_TIME_S = 4
_PROTECTED_GREEN_S = 12  # a stage for protected offside turns
_PEDESTRIAN_GREEN_S = 15
_MIN_GREEN_S = 15  # time to walk across beside the traffic
_CYCLE_S, _LONG_CYCLE_S = 90, 120  # for up to three stages, and for more


def is_fork(graph: RoadGraph, node: int) -> bool:
    """Whether a two-way road merely parts here into two carriageways."""
    if len(graph.into[node]) != 2:
        return False
    into, out_of = ([arc for arc in arcs[node] if not arc.twin] for arcs in (graph.into, graph.out_of))
    if (len(into), len(out_of)) != (1, 1):
        return False
    stem = next(arc for arc in graph.into[node] if arc.twin)
    turns_back = abs(turn_angle(into[0].arriving, out_of[0].leaving)) > HAIRPIN
    return turns_back or (into[0].main.name == out_of[0].main.name == stem.main.name != "" and _splits(stem, out_of[0]))


def _splits(stem: Arc, carriageway: Arc) -> bool:
    return abs(turn_angle(stem.arriving, carriageway.leaving)) < 180 - HAIRPIN


def has_conflicts(graph: RoadGraph, node: int) -> bool:
    """Whether streams of traffic cross or merge at a node."""
    if (approaches := len(graph.into[node])) != 2:
        return approaches > 2
    return not all(arc.twin for arc in graph.out_of[node]) and not is_fork(graph, node)


def applies_along(tags: Tags, arc: Arc, node: int) -> bool | None:
    """Whether a signal or a sign at a node faces the traffic on an arc, or None if its tags do not say."""
    keys = ("traffic_signals:direction", "stop:direction", "give_way:direction", "traffic_sign:direction", "direction")
    signed = [way for way in ("forward", "backward") if f"traffic_sign:{way}" in tags]
    facing = next((tags[key] for key in keys if key in tags), "".join(signed))
    if facing not in ("forward", "backward") or not arc.twin:
        return None
    return next(piece.forward for piece in arc.pieces if node in piece.nodes[1:]) == (facing == "forward")


def signalled_nodes(graph: RoadGraph, node_tags: Mapping[int, Tags], tally: OsmTally) -> set[int]:
    """The graph's nodes that have signals, on one arm or more. Most are mapped at a stop line, short of the node."""
    passing: defaultdict[int, list[tuple[Arc, float]]] = defaultdict(list)
    for arc in graph.arcs:
        for node, along in zip(arc.nodes[1:], arc.along[1:], strict=True):
            if node in node_tags:
                passing[node].append((arc, arc.length - along))
    found: set[int] = set()
    crossed_arms = defaultdict(set)
    for node, arcs in passing.items():
        tags = node_tags[node]
        is_crossing = "traffic_signals" in tags.get("crossing", "") or tags.get("crossing:signals") == "yes"
        if is_signal(tags):
            facing = [(arc, left) for arc, left in arcs if not left or applies_along(tags, arc, node) is not False]
            if last := _nearest(graph, facing, _CROSSING_REACH if is_crossing else STOP_LINE_REACH):
                found.add(last.end)
                tally["Signals moved from a stop line to their junction"] += last.end != node
            else:
                tally.warn("Signals left out as crossings, with no junction ahead", node)
        elif tags.get("highway") == "traffic_signals":
            tally.warn("Signals left out as ramp meters, beacons or crossings by their tags", node)
        if is_crossing and (last := _nearest(graph, arcs, _CROSSING_REACH)):
            crossed_arms[last.end].add(last)
        elif is_crossing and tags.get("highway") != "traffic_signals" and not _follows_junction(graph, arcs):
            tally.warn("Signals left out as crossings, with no junction ahead", node)
    by_crossings = {node for node, arms in crossed_arms.items() if len(arms) > 1} - found
    tally["Nodes taken as signals because two or more arms have signalled crossings"] += len(by_crossings)
    return found | by_crossings


def _follows_junction(graph: RoadGraph, starts: list[tuple[Arc, float]]) -> bool:
    return any(arc.length - left <= STOP_LINE_REACH and len(graph.into[arc.start]) > 1 for arc, left in starts)


def turns_on_red(approach: Arc, node_tags: Mapping[int, Tags], side: Side) -> bool:
    """Whether a tag on an approach or its signal allows the nearside turn on red."""
    key, last = f"red_turn:{side}", approach.pieces[-1]
    near = (
        n
        for n, along in zip(approach.nodes[1:], approach.along[1:], strict=True)
        if approach.length - along <= STOP_LINE_REACH
    )
    facing = [node_tags[n] for n in near if n in node_tags and applies_along(node_tags[n], approach, n) is not False]
    said = {tags.get(key) for tags in facing}
    said.add(last.way.tags.get(f"{key}:{'forward' if last.forward else 'backward'}", last.way.tags.get(key)))
    return "yes" in said and "no" not in said


def _nearest(graph: RoadGraph, starts: list[tuple[Arc, float]], reach: float) -> Arc | None:
    """The arc by which traffic reaches the first junction ahead, given arcs and the metres left on each."""
    ahead = [found for arc, left in starts for found in _junctions_ahead(graph, [arc], left, reach)]
    return min(ahead, key=lambda found: found[0])[1] if ahead else None


def _junctions_ahead(graph: RoadGraph, path: list[Arc], distance: float, reach: float) -> Iterator[tuple[float, Arc]]:
    if distance > reach:
        return
    if has_conflicts(graph, path[-1].end):
        yield distance, path[-1]
        return
    for onward in graph.exits(path[-1]):
        if onward not in path:
            yield from _junctions_ahead(graph, [*path, onward], distance + onward.length, reach)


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
    arrows = last.arrows[:: 1 if side == "right" else -1]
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
    angles = {arc: -180.0 if abs(angle) > _U_TURN_BEYOND else angle for arc, angle in angles.items()}
    return dict(sorted(angles.items(), key=lambda item: item[1]))


def _movement(arc: Arc, angles: dict[Arc, float]) -> str:
    if abs(angles[arc]) <= min(_AHEAD_WITHIN, *map(abs, angles.values())):
        return "ahead"
    return "offside" if angles[arc] < 0 else "nearside"


def _served(arrows: list[str], angles: dict[Arc, float], side: Side) -> set[Arc]:
    served = set()
    for arrow in arrows:
        aim = -180 if arrow == "reverse" else _ARROWS.get(arrow, 0) * (1 if side == "right" else -1)
        misses = {arc: abs(angle - aim) for arc, angle in angles.items()}
        nearest = min(misses, key=misses.__getitem__)
        if misses[nearest] <= _ARROW_WITHIN or aim == 0:
            served.add(nearest)
    return served


def _nearest_lane(lanes: list[set[Arc]], arc: Arc, angles: dict[Arc, float]) -> set[Arc]:
    """A turn with no arrow is made from the outermost of the lanes that head most nearly its way."""
    outermost_first = lanes if angles[arc] < 0 else lanes[::-1]
    return min(outermost_first, key=lambda lane: min(abs(angles[other] - angles[arc]) for other in lane))


class Clash(NamedTuple):
    """Two turns, each an approach and an exit, as in `clashing_turns`."""

    turn: tuple[Arc, Arc]
    other: tuple[Arc, Arc]
    gives_way: bool
    rivals: bool


@dataclass
class InferredPlan:
    """Stages are counted from 1, in running order."""

    stage: dict[Arc, int] = field(default_factory=dict)
    opposed: set[Arc] = field(default_factory=set)  # approaches that run against oncoming traffic
    protected_stage: dict[Arc, int] = field(default_factory=dict)  # where an approach's offside turn is protected
    greens: dict[int, int] = field(default_factory=dict)
    pedestrian_stage: int | None = None
    yielding: set[tuple[Arc, Arc]] = field(default_factory=set)  # further turns that give way whenever they run

    @property
    def cycle(self) -> int:
        return sum(self.greens.values()) + LOST_TIME_S * len(self.greens)

    def min_green(self, stage: int) -> int | None:
        """None leaves it to the model's default."""
        return _MIN_GREEN_S if stage in self.stage.values() else None

    def turn_stages(self, approach: Arc, group: LaneGroup, onto: Arc) -> tuple[int, list[int]]:
        """A turn's stage, and the stages in which it gives way."""
        stage, yields = self.stage[approach], set()
        if group.movements[onto] == "offside" and approach in self.opposed:
            is_protected = group.is_offside_only and approach in self.protected_stage
            yields = set() if is_protected and group.lanes > 1 else {stage}
            stage = self.protected_stage[approach] if is_protected else stage
        return stage, sorted(yields | ({stage} if (approach, onto) in self.yielding else set()))


def infer_plan(groups: dict[Arc, list[LaneGroup]], clashes: Sequence[Clash] = ()) -> InferredPlan:
    """Plan a signal from the lane groups of its approaches.

    Two or more lanes that turn across oncoming traffic get a protected stage ahead of their road's, which a
    single turn lane opposite may use too. Where no traffic has a rival, the signal must be for pedestrians.
    Approaches whose paths cross run apart, unless one is turning across the other.
    """
    plan, place = InferredPlan(), {arc: n for n, arc in enumerate(groups)}
    rivals = {(place[c.turn[0]], place[c.other[0]]) for c in clashes if c.rivals and c.turn[1] is not c.other[1]}
    numbers = dict(zip(groups, infer_stages([arc.arriving for arc in groups], rivals), strict=True))
    weights = {}
    for number in sorted(set(numbers.values())):
        together = [arc for arc in groups if numbers[arc] == number]
        opposed = [a for a in together if any(is_oncoming(a.arriving, b.arriving) for b in together)]
        turn_lanes = {arc: group.lanes for arc in opposed for group in groups[arc] if group.is_offside_only}
        if max(turn_lanes.values(), default=0) > 1:
            plan.greens[len(plan.greens) + 1] = _PROTECTED_GREEN_S
            plan.protected_stage.update(dict.fromkeys(turn_lanes, len(plan.greens)))
        stage = len(plan.greens) + 1
        plan.greens[stage] = _MIN_GREEN_S
        plan.stage.update(dict.fromkeys(together, stage))
        plan.opposed.update(opposed)
        weights[stage] = max(arc.main.lanes for arc in together)
    if len(plan.greens) == 1:
        plan.pedestrian_stage = 2
        plan.greens[2] = _PEDESTRIAN_GREEN_S
    _share_spare_time(plan, weights)
    _settle(plan, groups, clashes)
    return plan


def _settle(plan: InferredPlan, groups: dict[Arc, list[LaneGroup]], clashes: Sequence[Clash]) -> None:
    """Of two clashing turns that would both be protected, the one across the other gives way, or else the lesser."""
    group_of = {(arc, onto): group for arc, own in groups.items() for group in own for onto in group.movements}

    def protected(turn: tuple[Arc, Arc]) -> set[int]:
        if turn not in group_of:
            return set()
        stage, yields = plan.turn_stages(turn[0], group_of[turn], turn[1])
        return {stage} - set(yields)

    def standing(clash: Clash) -> tuple[float, ...]:
        approach, onto = clash.turn
        swerve = abs(turn_angle(approach.arriving, onto.leaving))
        return not clash.gives_way, road_class(approach.kind).rank, approach.main.lanes, -swerve

    for clash in sorted(clashes, key=standing):
        if protected(clash.turn) & protected(clash.other):
            plan.yielding.add(clash.turn)


def _share_spare_time(plan: InferredPlan, weights: dict[int, int]) -> None:
    """Fill the cycle in whole seconds, in proportion to each stage's lanes."""
    spare = max(0, (_CYCLE_S if len(plan.greens) < 4 else _LONG_CYCLE_S) - plan.cycle)
    left = sum(weights.values())
    for stage, weight in weights.items():
        share = round(spare * weight / left)
        plan.greens[stage] += share
        spare, left = spare - share, left - weight
