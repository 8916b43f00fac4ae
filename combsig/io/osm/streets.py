"""From an extract to streets: the graph, its junctions, their turns and their control."""

from collections import Counter
from dataclasses import dataclass, field

from combsig.io.osm.country import Side
from combsig.io.osm.extract import Extract, Way
from combsig.io.osm.graph import Arc, Graph, build_graph
from combsig.io.osm.junctions import Junction, find_sites, make_junctions
from combsig.io.osm.lanes import LaneGroup, lane_groups
from combsig.io.osm.plans import Plan, infer_plan
from combsig.io.osm.priority import control_of
from combsig.io.osm.restrictions import Turns, allowed_turns, banned_paths, via_nodes
from combsig.io.osm.selection import Places
from combsig.io.osm.signals import signalled_nodes


@dataclass
class Streets:
    graph: Graph
    junction_at: dict[int, Junction]
    turns: Turns
    turning_back_banned: set[Arc]
    control: dict[Junction, str] = field(default_factory=dict)
    standing: dict[Arc, int] = field(default_factory=dict)  # of the approaches to priority junctions
    plans: dict[Junction, Plan] = field(default_factory=dict)  # junctions under one controller share a plan
    lane_groups: dict[Arc, list[LaneGroup]] = field(default_factory=dict)

    @property
    def junctions(self) -> list[Junction]:
        return list(dict.fromkeys(self.junction_at.values()))


def build_streets(
    extract: Extract, ways: list[Way], places: Places, tally: Counter[str], *, side: Side, merge: bool
) -> Streets:
    restrictions = [restriction for _, restriction in sorted(extract.restrictions.items())]
    graph = build_graph(ways, places, via_nodes(restrictions, ways), tally)
    banned = banned_paths(restrictions, graph, tally)
    signalled = signalled_nodes(graph, extract.node_tags, tally)
    sites = find_sites(graph, signalled, {arc for path in banned for arc in path[1:-1]})
    site_at = make_junctions(graph, sites)
    junction_at = site_at if merge else make_junctions(graph, [[node] for node in graph.nodes])
    turning_back = {path[0] for path in banned if path[1:] == (path[0].twin,)}
    streets = Streets(graph, junction_at, allowed_turns(graph, junction_at, banned, tally), turning_back)
    for site in dict.fromkeys(site_at.values()):
        if signalled.intersection(site.nodes) and len(site.approaches) > 1:
            _add_signal(streets, site, side)
    for junction in streets.junctions:
        if junction not in streets.control:
            streets.control[junction], standing = control_of(graph, junction, extract.node_tags)
            streets.standing.update(standing)
    tally["Junctions made by joining close nodes, as at dual carriageways"] += merge * sum(len(s) > 1 for s in sites)
    return streets


def _add_signal(streets: Streets, site: Junction, side: Side) -> None:
    """Traffic is charged once, where it enters the site. Turn lanes need the whole site to be one junction."""
    is_whole = streets.junction_at[site.id].nodes == site.nodes
    groups = {
        arc: lane_groups(arc, streets.turns[arc], side) if is_whole and streets.turns[arc] else []
        for arc in site.approaches
    }
    streets.lane_groups.update(groups)
    plan = infer_plan(groups)
    for arc in site.approaches:
        streets.control[streets.junction_at[arc.end]] = "signal"
        streets.plans[streets.junction_at[arc.end]] = plan
    for node in site.nodes:
        streets.control.setdefault(streets.junction_at[node], "")
