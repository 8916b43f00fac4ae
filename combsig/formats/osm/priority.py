"""Who gives way at a junction with no signals: by its signs, else by its kind, else by the classes of its roads."""

import re
from collections.abc import Mapping
from functools import lru_cache

from combsig.formats._stages import is_oncoming, turn_angle
from combsig.formats.osm.control import STOP_LINE_REACH, applies_along, has_conflicts
from combsig.formats.osm.graph import Arc, OsmJunction, RoadGraph
from combsig.formats.osm.tags import Tags
from combsig.formats.osm.tally import OsmTally
from combsig.model.schema import road_class

_MAJOR, _MINOR = 2, 1
_MERGES_WITHIN = 35.0  # degrees
_FAST_ROADS = ("trunk", "trunk_link", "motorway_link")
_SIGNS = {
    "stop": "stop", "us:r1-1": "stop", "de:206": "stop", "gb:601.1": "stop",
    "give_way": "give_way", "us:r1-2": "give_way", "de:205": "give_way", "gb:602": "give_way",
}  # fmt: skip


def _sign(tags: Tags) -> str:
    """`stop`, `give_way` or nothing."""
    return _sign_among(*map(tags.get, ("highway", "traffic_sign", "traffic_sign:forward", "traffic_sign:backward")))


@lru_cache(1024)
def _sign_among(*values: str | None) -> str:
    words = (word.strip().lower() for value in values if value for word in re.split("[;,]", value))
    return next((_SIGNS[word] for word in words if word in _SIGNS), "")


def _signs_on(arc: Arc, node_tags: Mapping[int, Tags]) -> dict[int, Tags]:
    """The stop and give-way signs on an approach, short of the junction itself."""
    found: dict[int, Tags] = {}
    if node_tags.keys().isdisjoint(arc.nodes[1:-1]):
        return found
    for node, along in zip(arc.nodes[1:-1], arc.along[1:-1], strict=True):
        if node in node_tags and _sign(tags := node_tags[node]):
            faces = applies_along(tags, arc, node)
            reach = STOP_LINE_REACH if faces or not arc.twin else min(STOP_LINE_REACH, along)
            if faces is not False and arc.length - along <= reach:
                found[node] = tags
    return found


def control_of(
    graph: RoadGraph, junction: OsmJunction, node_tags: Mapping[int, Tags], tally: OsmTally
) -> tuple[str, dict[Arc, int]]:
    """A junction's control, which may be none, and for `priority` each approach's rank."""
    crossings = [node_tags.get(node, {}) for node in junction.nodes if has_conflicts(graph, node)]
    if not crossings:
        return "", {}
    signs = {arc: list(_signs_on(arc, node_tags).values()) for arc in junction.approaches}
    if _is_all_way_stop(crossings, signs):
        return "all_way_stop", {}
    unsigned = [arc for arc in junction.approaches if not signs[arc]]
    if any(tags.get("highway") == "mini_roundabout" for tags in crossings):
        return "roundabout", {}
    if ring := [arc for arc in junction.approaches if arc.kind == "roundabout"]:
        # On a ring tagged `circular`, only the signs say that it has priority.
        is_roundabout = any(arc.pieces[-1].way.tags["junction"] == "roundabout" for arc in ring)
        if set(ring) <= set(unsigned) and (is_roundabout or unsigned == ring):
            return "roundabout", {}
        if unsigned == junction.approaches:
            tally.warn("Entries to a junction=circular ring with no signs, taken as ordinary junctions", junction.id)
    on_motorway = any(arc.kind == "motorway" for arc in junction.approaches + junction.exits)
    if not any(signs.values()) and (on_motorway or (_is_free_merge(junction) and not any(map(_sign, crossings)))):
        return "", {}
    major = _major_approaches(junction, unsigned or junction.approaches)
    if len(major) < len(junction.approaches):
        return "priority", {arc: _MAJOR if arc in major else _MINOR for arc in junction.approaches}
    if any(signs.values()) or any(map(_sign, crossings)):
        tally.warn("Junctions given no control, as their signs do not show who gives way", junction.id)
    return "", {}


def _is_free_merge(junction: OsmJunction) -> bool:
    """Whether one-way roads run together at a fine angle, at speed or each into lanes of its own."""
    arms, onward = junction.approaches + junction.exits, junction.exits[:1]
    if len(junction.exits) != 1 or any(arc.twin for arc in arms):
        return False
    if any(abs(turn_angle(arc.arriving, onward[0].leaving)) > _MERGES_WITHIN for arc in junction.approaches):
        return False
    gains_lanes = onward[0].pieces[0].lanes >= sum(arc.pieces[-1].lanes for arc in junction.approaches)
    return gains_lanes or all(arc.kind in _FAST_ROADS for arc in arms)


def is_unsigned(junction: OsmJunction, node_tags: Mapping[int, Tags]) -> bool:
    """Whether no tag says who gives way."""
    if any(_sign(node_tags.get(node, {})) for node in junction.nodes):
        return False
    return not any(
        _signs_on(arc, node_tags) or "priority_road" in arc.pieces[-1].way.tags or arc.kind == "roundabout"
        for arc in junction.approaches
    )


def _is_all_way_stop(crossings: list[Tags], signs: dict[Arc, list[Tags]]) -> bool:
    """A stop on the junction's own node is for every arm, unless it says otherwise or the arms have their own signs."""
    on_arms = [tags for found in signs.values() for tags in found]
    if any(tags.get("stop") == "all" for tags in crossings + on_arms):
        return True
    if on_arms:
        return all("stop" in map(_sign, found) for found in signs.values())
    return all(_sign(tags) == "stop" and not {"stop", "direction"} & tags.keys() for tags in crossings)


def _major_approaches(junction: OsmJunction, unsigned: list[Arc]) -> list[Arc]:
    """The priority road or else the highest class of road without a sign, and whatever carries straight on from it."""

    def rank(arc: Arc, end: int) -> tuple[bool, int]:
        way = arc.pieces[end].way
        return way.tags.get("priority_road") in ("designated", "yes", "yes_unposted"), road_class(way.kind).rank

    highest = max((rank(arc, -1) for arc in unsigned), default=(False, 0))
    major = [arc for arc in unsigned if rank(arc, -1) == highest]
    if len(major) == 1 and major[0].twin:
        goes_on = any(rank(arc, 0) >= highest for arc in junction.exits if not arc.twin)
        major += [arc for arc in unsigned if not goes_on and is_oncoming(arc.arriving, major[0].arriving)][:1]
    return major


def doubt_signs(graph: RoadGraph, junctions: list[OsmJunction], node_tags: Mapping[int, Tags], tally: OsmTally) -> None:
    """Warn of the signs that belong to no junction."""
    placed: set[int] = set()
    for junction in junctions:
        if any(has_conflicts(graph, node) for node in junction.nodes):
            placed.update(junction.nodes, *(_signs_on(arc, node_tags) for arc in junction.approaches))
    for node in (node for road in graph.roads for node in road.nodes if node in node_tags and node not in placed):
        if _sign(node_tags[node]):
            tally.warn("Stop and give-way signs left out, with no junction of the model's roads just ahead", node)
