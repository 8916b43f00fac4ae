"""Turn restrictions: from relations over ways, to the turns that each junction allows."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise, product

from combsig.formats._stages import turn_angle
from combsig.formats.osm.control import is_fork
from combsig.formats.osm.extract import Extract, Restriction, Way
from combsig.formats.osm.graph import Arc, OsmJunction, RoadGraph, Segment
from combsig.formats.osm.tally import OsmTally
from combsig.network.streets import AHEAD_WITHIN

Path = tuple[Arc, ...]
OnWay = dict[int, list[Arc]]  # the arcs that run along each way
Turns = dict[Arc, list[Arc]]  # the exits that each approach may take

_RULE_KEYS = ("restriction:motorcar", "restriction:motor_vehicle", "restriction:vehicle", "restriction")
_TIME_KEYS = {"day_on", "hour_on", "time"}


def via_nodes(restrictions: Iterable[Restriction], ways: list[Way]) -> set[int]:
    """Nodes that the graph must keep, even with only two arms, for a restriction to hold there."""
    kept = {way.id for way in ways}
    return {
        node
        for restriction in restrictions
        if len(kept.intersection(restriction.from_ways + restriction.to_ways)) > 1
        and (_rule(restriction) or "").startswith("no_")
        for node in restriction.via_nodes
    }


def banned_paths(extract: Extract, graph: RoadGraph, tally: OsmTally) -> dict[Path, int]:
    """Every run of arcs that a restriction forbids, with the id of its relation."""
    on_way = defaultdict(list)
    for arc in graph.arcs:
        for way in dict.fromkeys(way for piece in arc.pieces for way in (piece.way.id, *piece.copies)):
            on_way[way].append(arc)
    banned: dict[Path, int] = {}
    for relation, restriction in sorted(extract.restrictions.items()):
        rule, paths = _rule(restriction), _paths(restriction, on_way)
        is_part_time = _is_part_time(restriction)
        if rule is None and not is_part_time and not _is_unclear(restriction):
            tally["Turn restrictions not needed, as they are not for cars or only for a red light"] += 1
            continue
        is_only = (rule or _value(restriction, ":conditional")).startswith("only_")
        if not is_only:
            found = paths
        elif not (found := list(_departures(paths, graph))):
            found = _forced_off_the_model(restriction, extract, graph, on_way)
        if rule and (paths or found):
            banned |= dict.fromkeys(found, relation)
            tally["Turn restrictions read"] += 1
            if is_part_time:
                tally.warn("Turn restrictions read for the whole day, though they change for part of it", relation)
        elif not paths and not found and _changes_nothing(restriction, is_only, extract, on_way):
            tally["Turn restrictions not needed, as the model has no such turn"] += 1
        elif is_part_time:
            tally.warn("Turn restrictions left out as part-time, and so not for cars at every hour", relation)
        else:
            tally.warn("Turn restrictions left out as broken, or open to two readings", relation)
    return banned


def _value(restriction: Restriction, ending: str = "") -> str:
    """What the relation says to cars, or with `:conditional` what it says to them at times."""
    tags = restriction.tags
    exempt = {"motorcar", "motor_vehicle", "vehicle"} & {part.strip() for part in tags.get("except", "").split(";")}
    if exempt or tags.get("type", "restriction") not in _RULE_KEYS:
        return ""
    return next((tags[key + ending].strip().lower() for key in _RULE_KEYS if key + ending in tags), "")


def _rule(restriction: Restriction) -> str | None:
    rule = _value(restriction)
    applies = rule.startswith(("no_", "only_")) and not rule.endswith("_on_red")
    # A conditional tag that repeats the rule can only be there to give its hours.
    has_hours = rule in _rules_at_times(restriction) or _TIME_KEYS & restriction.tags.keys()
    return rule if applies and not has_hours else None


def _rules_at_times(restriction: Restriction) -> set[str]:
    return {rule.strip() for rule in re.findall(r"(?:^|;)([a-z_ ]+)@", _value(restriction, ":conditional"))}


def _is_part_time(restriction: Restriction) -> bool:
    return bool(_value(restriction, ":conditional") or (_value(restriction) and _TIME_KEYS & restriction.tags.keys()))


def _is_unclear(restriction: Restriction) -> bool:
    """Whether a relation that binds nobody was meant to."""
    has_rule = any(key.startswith("restriction") for key in restriction.tags)
    return not has_rule or not (_value(restriction) or "no_").startswith(("no_", "only_"))


def _forced_off_the_model(restriction: Restriction, extract: Extract, graph: RoadGraph, on_way: OnWay) -> list[Path]:
    """An only-turn into a public road that was left out, such as a service road, forbids all the others."""
    if len(restriction.to_ways) != 1 or len(restriction.via_nodes) != 1:
        return []
    (via,), to = restriction.via_nodes, extract.ways.get(restriction.to_ways[0])
    arriving = [arc for way in restriction.from_ways for arc in on_way[way] if arc.end == via]
    if to is None or on_way[to.id] or len(arriving) != 1 or via not in to.nodes:
        return []
    along, against = to.rules.directions
    can_leave = (along and via in to.nodes[:-1]) or (against and via in to.nodes[1:])
    return [(arriving[0], arc) for arc in graph.exits(arriving[0])] if can_leave else []


def _changes_nothing(restriction: Restriction, only: bool, extract: Extract, on_way: OnWay) -> bool:
    """Whether a restriction with no path is about roads that the model lacks, or a turn that nobody can make."""
    first, via, last = restriction.from_ways, restriction.via_ways, restriction.to_ways
    if any(ways and not any(on_way[way] for way in ways) for ways in (first, *([] if only else [last]))):
        return True
    if via or len(restriction.via_nodes) != 1 or not first or not last:
        return not only and not all(on_way[way] for way in via)
    node = restriction.via_nodes[0]
    if not all(node in extract.ways[way].nodes for way in first + last if way in extract.ways):
        return False
    arriving = [arc for way in first for arc in on_way[way] if node in arc.nodes[1:]]
    leaving = [arc for way in last for arc in on_way[way] if node in arc.nodes[:-1]]
    is_junction = any(arc.end == node for arc in arriving)
    return not arriving or (bool(leaving) and not is_junction) or (not leaving and not only)


def _paths(restriction: Restriction, on_way: OnWay) -> list[Path]:
    """The run of arcs from each `from` way to each `to` way. One that could be read two ways is left out."""
    via, said = restriction.via_ways, _value(restriction) or _value(restriction, ":conditional")
    found = []
    for first, last in product(restriction.from_ways, restriction.to_ways):
        ways = [first, *via, last]
        paths = [path for arc in on_way[first] for path in _follow((arc,), ways, on_way)]
        if restriction.via_nodes and not via:
            paths = [path for path in paths if len(path) == 2 and path[0].end in restriction.via_nodes]
        if first == last and not via:
            paths = [path for path in paths if (path[1] is path[0].twin) == ("u_turn" in said)]
        elif len(paths) > 1:  # a way runs through the junction, so go by the arrow on the sign
            paths = [path for path in paths if _arrow(path) in said]
        if len(paths) == 1 or first == last:
            found.extend(paths)
    return found


def _arrow(path: Path) -> str:
    angle = turn_angle(path[0].arriving, path[-1].leaving)
    return "straight_on" if abs(angle) <= AHEAD_WITHIN else "right_turn" if angle > 0 else "left_turn"


def _follow(path: Path, ways: list[int], on_way: OnWay) -> Iterator[Path]:
    """Extend a path that starts on `ways[0]` over all the via ways, until it enters the last way."""
    driven = [_way_of(piece, ways) for arc in path for piece in arc.pieces]
    if len(path) > 1 and _has_run(driven, ways):
        yield path
        return
    if len(path) > 1 and driven[-1] not in ways[1:-1]:
        return
    for arc in dict.fromkeys(arc for way in ways[1:] for arc in on_way[way]):
        may_follow = arc not in path and (len(ways) == 2 or arc is not path[-1].twin)
        if arc.start == path[-1].end and may_follow and _way_of(arc.pieces[0], ways) in ways[1:]:
            yield from _follow((*path, arc), ways, on_way)


def _way_of(piece: Segment, ways: list[int]) -> int:
    """The id by which a restriction over these ways knows a piece."""
    return next((way for way in piece.copies if way in ways), piece.way.id)


def _has_run(driven: list[int], ways: list[int]) -> bool:
    """Whether the ways driven include the restriction's, from first to last with only via ways between."""
    starts = [i for i, way in enumerate(driven) if way == ways[0]]
    ends = [j for j, way in enumerate(driven) if way == ways[-1]]
    return any(i < j and set(driven[i + 1 : j]) == set(ways[1:-1]) for i, j in product(starts, ends))


def _departures(paths: list[Path], graph: RoadGraph) -> Iterator[Path]:
    """An only-turn forbids every way of leaving its path."""
    begun = {path[: i + 1] for path in paths for i in range(len(path))}
    for path in paths:
        for i in range(1, len(path)):
            yield from (other for arc in graph.exits(path[i - 1]) if (other := (*path[:i], arc)) not in begun)


def allowed_turns(
    graph: RoadGraph, junction_at: dict[int, OsmJunction], banned: dict[Path, int], tally: OsmTally
) -> Turns:
    """The exits that each approach can reach through its junction without breaking a restriction."""
    forbidden = set(banned) | set(_hairpins(graph))
    turns = {}
    for junction in dict.fromkeys(junction_at.values()):
        for approach in junction.approaches:
            reached = set(_ways_out(graph, junction, (approach,), forbidden))
            turns[approach] = [arc for arc in junction.exits if arc in reached]
    for path, relation in banned.items():
        if any(arc in turns for arc in path[1:-1]) and not _ban_long_path(path, turns):
            tally.warn(
                "Turn restrictions left out, wholly or in part, as they span junctions too far apart to join", relation
            )
    return turns


def _hairpins(graph: RoadGraph) -> Iterator[Path]:
    for node in graph.nodes:
        if is_fork(graph, node):
            yield tuple(arc for arc in graph.into[node] + graph.out_of[node] if not arc.twin)


def _ways_out(graph: RoadGraph, junction: OsmJunction, path: Path, forbidden: set[Path]) -> Iterator[Arc]:
    for arc in graph.exits(path[-1]):
        longer = (*path, arc)
        if any(longer[i:] in forbidden for i in range(len(path))):
            continue
        if arc not in junction.inner:
            yield arc
        elif all(arc.end != earlier.end for earlier in path):
            yield from _ways_out(graph, junction, longer, forbidden)


def _ban_long_path(path: Path, turns: Turns) -> bool:
    """Ban a path over several junctions by one of its turns, if no other traffic makes that turn."""
    if path[0] not in turns or path[-1] not in turns:
        return False
    steps = list(pairwise(arc for arc in path if arc in turns))
    if any(onward not in turns[arc] for arc, onward in steps):
        return True
    for i, (arc, onward) in enumerate(steps):
        one_way_in = all(sum(later in exits for exits in turns.values()) == 1 for _, later in steps[:i])
        if one_way_in and all(turns[earlier] == [later] for earlier, later in steps[i + 1 :]):
            turns[arc].remove(onward)
            return True
    return False
