"""Who gives way at a junction with no signal."""

from collections.abc import Mapping

from combsig.io.osm.graph import Arc, Graph
from combsig.io.osm.junctions import Junction
from combsig.io.osm.signals import STOP_LINE_REACH, applies_along, has_rivals
from combsig.io.osm.tags import Tags
from combsig.io.signal_stages import is_oncoming
from combsig.model.road_classes import road_class

MAJOR, MINOR = 2, 1


def control_of(graph: Graph, junction: Junction, node_tags: Mapping[int, Tags]) -> tuple[str, dict[Arc, int]]:
    """A junction's control (`roundabout`, `priority` or none) and, for `priority`, each approach's standing."""
    kinds = {arc.kind for arc in junction.approaches}
    if not any(has_rivals(graph, node) for node in junction.nodes):
        return "", {}
    is_mini = any(node_tags.get(node, {}).get("highway") == "mini_roundabout" for node in junction.nodes)
    if is_mini or "roundabout" in kinds:
        return "roundabout", {}
    if "motorway" in kinds or any(arc.kind == "motorway" for arc in junction.exits):
        return "", {}
    major = _major_approaches(junction, node_tags)
    if len(major) in (0, len(junction.approaches)):
        return "", {}
    return "priority", {arc: MAJOR if arc in major else MINOR for arc in junction.approaches}


def _major_approaches(junction: Junction, node_tags: Mapping[int, Tags]) -> list[Arc]:
    """The highest class of road without a sign, and whatever carries straight on from it."""
    unsigned = [arc for arc in junction.approaches if not _has_sign(arc, node_tags)]
    leaving = [arc for arc in junction.exits if not arc.twin]
    rank = {arc: road_class(arc.pieces[-1].way.kind).rank for arc in unsigned}
    major = [arc for arc in unsigned if rank[arc] == max(rank.values())]
    if len(major) == 1 and major[0].twin:
        goes_on = any(road_class(arc.pieces[0].way.kind).rank >= rank[major[0]] for arc in leaving)
        major += [arc for arc in unsigned if not goes_on and is_oncoming(arc.arriving, major[0].arriving)][:1]
    return major


def _has_sign(arc: Arc, node_tags: Mapping[int, Tags]) -> bool:
    """Whether a stop or give-way sign stands on an approach, short of the junction itself."""
    for node, along in zip(arc.nodes[1:-1], arc.along[1:-1], strict=True):
        tags = node_tags.get(node, {})
        has_direction = tags.get("direction") in ("forward", "backward") or not arc.twin
        is_near = arc.length - along <= (STOP_LINE_REACH if has_direction else min(STOP_LINE_REACH, along))
        if tags.get("highway") in ("stop", "give_way") and is_near and applies_along(tags, arc, node):
            return True
    return False
