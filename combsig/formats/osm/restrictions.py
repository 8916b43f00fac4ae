"""Turn restrictions: from relations over ways, to the turns that each junction allows."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise, product

from combsig.formats.osm.control import is_fork
from combsig.formats.osm.extract import Restriction, Way
from combsig.formats.osm.graph import Arc, OsmJunction, RoadGraph

Path = tuple[Arc, ...]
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


def banned_paths(restrictions: Iterable[Restriction], graph: RoadGraph, tally: Counter[str]) -> list[Path]:
    """Every run of arcs that a restriction forbids."""
    on_way = defaultdict(list)
    for arc in graph.arcs:
        for way in dict.fromkeys(piece.way.id for piece in arc.pieces):
            on_way[way].append(arc)
    banned: list[Path] = []
    for restriction in restrictions:
        if (rule := _rule(restriction)) is None:
            tally["Turn restrictions left out as part-time or not for cars"] += 1
        elif not (paths := _paths(restriction, on_way)):
            tally["Turn restrictions left out as broken, or for a turn that the model does not have"] += 1
        else:
            tally["Turn restrictions read"] += 1
            banned.extend(paths if rule.startswith("no_") else _departures(paths, graph))
    return banned


def _rule(restriction: Restriction) -> str | None:
    tags = restriction.tags
    rule = next((tags[key] for key in _RULE_KEYS if key in tags), "")
    exempt = {"motorcar", "motor_vehicle"} & {part.strip() for part in tags.get("except", "").split(";")}
    applies = rule.startswith(("no_", "only_")) and not rule.endswith("_on_red")
    return rule if applies and not exempt and not _TIME_KEYS & tags.keys() else None


def _paths(restriction: Restriction, on_way: dict[int, list[Arc]]) -> list[Path]:
    """The run of arcs from each `from` way to each `to` way. One that could be read two ways is left out."""
    via = restriction.via_ways
    found = []
    for first, last in product(restriction.from_ways, restriction.to_ways):
        ways = [first, *via, last]
        paths = [path for arc in on_way[first] for path in _follow((arc,), ways, on_way)]
        if restriction.via_nodes:
            paths = [path for path in paths if len(path) == 2 and path[0].end in restriction.via_nodes]
        if first == last and not via:
            paths = [path for path in paths if (path[1] is path[0].twin) == ("u_turn" in (_rule(restriction) or ""))]
        if len(paths) == 1 or first == last:
            found.extend(paths)
    return found


def _follow(path: Path, ways: list[int], on_way: dict[int, list[Arc]]) -> Iterator[Path]:
    """Extend a path that starts on `ways[0]` over all the via ways, until it enters the last way."""
    driven = [piece.way.id for arc in path for piece in arc.pieces]
    if len(path) > 1 and _has_run(driven, ways):
        yield path
        return
    if len(path) > 1 and driven[-1] not in ways[1:-1]:
        return
    for arc in dict.fromkeys(arc for way in ways[1:] for arc in on_way[way]):
        may_follow = arc not in path and (len(ways) == 2 or arc is not path[-1].twin)
        if arc.start == path[-1].end and may_follow and arc.pieces[0].way.id in ways[1:]:
            yield from _follow((*path, arc), ways, on_way)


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
    graph: RoadGraph, junction_at: dict[int, OsmJunction], banned: list[Path], tally: Counter[str]
) -> Turns:
    """The exits that each approach can reach through its junction without breaking a restriction."""
    forbidden = set(banned) | set(_hairpins(graph))
    turns = {}
    for junction in dict.fromkeys(junction_at.values()):
        for approach in junction.approaches:
            reached = set(_ways_out(graph, junction, (approach,), forbidden))
            turns[approach] = [arc for arc in junction.exits if arc in reached]
    for path in banned:
        if any(arc in turns for arc in path[1:-1]) and not _ban_long_path(path, turns):
            tally["Bans left out because they span junctions too far apart to join"] += 1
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
