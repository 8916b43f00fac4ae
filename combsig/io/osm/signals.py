"""Find the junction that each mapped signal controls. Most are drawn at a stop line, some way short of it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from combsig.io.osm.graph import HAIRPIN, Arc, Graph
from combsig.io.osm.selection import is_signal
from combsig.io.osm.tags import Tags
from combsig.io.signal_stages import turn_angle

STOP_LINE_REACH = 40.0  # m from a signal to its junction
CROSSING_REACH = 20.0  # m from a signalled crossing to a junction that it belongs to


def is_fork(graph: Graph, node: int) -> bool:
    """Whether a two-way road merely parts here into two carriageways."""
    into, out_of = ([arc for arc in arcs[node] if not arc.twin] for arcs in (graph.into, graph.out_of))
    if (len(into), len(out_of), len(graph.into[node])) != (1, 1, 2):
        return False
    stem = next(arc for arc in graph.into[node] if arc.twin)
    turns_back = abs(turn_angle(into[0].arriving, out_of[0].leaving)) > HAIRPIN
    return turns_back or (into[0].main.name == out_of[0].main.name == stem.main.name != "" and _splits(stem, out_of[0]))


def _splits(stem: Arc, carriageway: Arc) -> bool:
    return abs(turn_angle(stem.arriving, carriageway.leaving)) < 180 - HAIRPIN


def has_rivals(graph: Graph, node: int) -> bool:
    """Whether streams of traffic cross or merge at a node."""
    arms = len(graph.into[node]) + sum(not arc.twin for arc in graph.out_of[node])
    return arms > 2 and len(graph.into[node]) > 1 and not is_fork(graph, node)


def applies_along(tags: Tags, arc: Arc, node: int) -> bool:
    """Whether a signal or a sign at a node faces the traffic on an arc."""
    facing = tags.get("traffic_signals:direction", tags.get("direction"))
    if facing not in ("forward", "backward") or not arc.twin:
        return True
    return next(piece.forward for piece in arc.pieces if node in piece.nodes[1:]) == (facing == "forward")


def signalled_nodes(graph: Graph, node_tags: Mapping[int, Tags], tally: Counter[str]) -> set[int]:
    """The graph's nodes that have signals, on one arm or more."""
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
            facing = [(arc, left) for arc, left in arcs if not left or applies_along(tags, arc, node)]
            if last := _nearest(graph, facing, CROSSING_REACH if is_crossing else STOP_LINE_REACH):
                found.add(last.end)
                tally["Signals moved from a stop line to their junction"] += last.end != node
            else:
                tally["Signals left out as crossings, with no junction ahead"] += 1
        elif tags.get("highway") == "traffic_signals":
            tally["Signals left out as ramp meters, beacons or crossings by their tags"] += 1
        if is_crossing and (last := _nearest(graph, arcs, CROSSING_REACH)):
            crossed_arms[last.end].add(last)
    by_crossings = {node for node, arms in crossed_arms.items() if len(arms) > 1} - found
    tally["Nodes taken as signals because two or more arms have signalled crossings"] += len(by_crossings)
    return found | by_crossings


def _nearest(graph: Graph, starts: list[tuple[Arc, float]], reach: float) -> Arc | None:
    """The arc by which traffic reaches the first junction ahead, given arcs and the metres left on each."""
    ahead = [found for arc, left in starts for found in _junctions_ahead(graph, [arc], left, reach)]
    return min(ahead, key=lambda found: found[0])[1] if ahead else None


def _junctions_ahead(graph: Graph, path: list[Arc], distance: float, reach: float) -> Iterator[tuple[float, Arc]]:
    if distance > reach:
        return
    if has_rivals(graph, path[-1].end):
        yield distance, path[-1]
        return
    for onward in graph.exits(path[-1]):
        if onward not in path:
            yield from _junctions_ahead(graph, [*path, onward], distance + onward.length, reach)
