"""Choose the stretches of way that become the model's roads, and count what is left out."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

from combsig.io.osm.extract import Extract, Way
from combsig.io.osm.tags import Tags, blocks_cars, directions

Places = Mapping[int, tuple[float, float]]  # metres east and north, by node

DRIVEWAY_REACH = 60.0  # m of a service road that are kept as an arm of its signal
MINOR_STREETS = ("unclassified", "residential", "living_street")
_NOT_JUNCTION_SIGNALS = {
    "blinker", "blink_mode", "bridge", "continuous_green", "crossing", "emergency", "level_crossing",
    "pedestrian_crossing", "ramp_meter",
}  # fmt: skip


def is_signal(tags: Tags) -> bool:
    """Whether a node is a traffic signal that may belong to a junction."""
    return tags.get("highway") == "traffic_signals" and tags.get("traffic_signals") not in _NOT_JUNCTION_SIGNALS


def select_ways(extract: Extract, places: Places, tally: Counter[str], *, main_roads: bool) -> list[Way]:
    """The ways that cars may use, cut at barriers and where they leave `places`, in order of id."""
    barriers = {node for node, tags in extract.node_tags.items() if blocks_cars(tags)}
    signals = {node for node, tags in extract.node_tags.items() if is_signal(tags) and node in places}
    chosen: list[Way] = []
    for _, way in sorted(extract.ways.items()):
        nodes = {node for node in way.nodes if node in places}
        if len(nodes) < 2:
            continue
        is_minor = way.kind == "service" or (main_roads and way.kind in MINOR_STREETS)
        if reason := _reason_to_leave_out(way, is_minor and not nodes & signals):
            tally[reason] += 1
            continue
        tally["Ways cut at the edge of the area"] += len(nodes) < len(set(way.nodes))
        tally["Ways cut at a bollard or a locked gate"] += bool(nodes & barriers)
        if is_minor:
            nodes &= _near_signals(way, signals, places)
            tally["Minor ways kept only as an arm of a signal"] += 1
        chosen.extend(_stretches(way, nodes - barriers))
    return chosen


def _reason_to_leave_out(way: Way, too_minor: bool) -> str | None:
    if too_minor:
        return "Service roads left out" if way.kind == "service" else "Minor streets left out"
    if way.tags.get("oneway") == "reversible":
        return "Reversible ways left out"
    return None if any(directions(way.tags)) else "Ways left out as private or closed to cars"


def _near_signals(way: Way, signals: set[int], places: Places) -> set[int]:
    near = set()
    for i, signal in enumerate(way.nodes):
        if signal in signals:
            near.update(way.nodes[max(i - 1, 0) : i + 2])
            near.update(n for n in way.nodes if n in places and math.dist(places[n], places[signal]) <= DRIVEWAY_REACH)
    return near


def _stretches(way: Way, usable: set[int]) -> Iterator[Way]:
    for is_usable, run in groupby(way.nodes, key=usable.__contains__):
        nodes = [node for node, _ in groupby(run)]  # editors sometimes repeat a node
        if is_usable and len(nodes) > 1:
            yield replace(way, nodes=nodes)
