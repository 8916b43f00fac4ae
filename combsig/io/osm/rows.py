"""Streets as the rows of a model's tables."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import shapely
from shapely.ops import substring

from combsig.io.osm.graph import Arc
from combsig.io.osm.junctions import Junction
from combsig.io.osm.plans import LOST_TIME_S
from combsig.io.osm.selection import MINOR_STREETS
from combsig.io.osm.streets import Streets
from combsig.junctions.capacity import turning_sat_flow
from combsig.model.road_classes import road_class
from combsig.model.schema import LANE_FLOW

Row = dict[str, Any]

# Parked cars and unmarked junctions slow a back street well before it is full. Without this it beats the main road.
MINOR_STREET_CURVE = {"alpha": 2.0, "beta": 2.0}
TAPER = 30.0  # m


def number_links(streets: Streets) -> dict[Arc, int]:
    """The link id of each arc outside the junctions. Both directions of a road share one."""
    roads = [road for road in streets.graph.roads if road in streets.turns]
    return {arc: n for n, road in enumerate(roads, start=1) for arc in (road, road.twin) if arc}


def link_rows(streets: Streets, link_id: dict[Arc, int]) -> Iterator[Row]:
    for road in filter(link_id.__contains__, streets.graph.roads):
        start, end = streets.junction_at[road.start], streets.junction_at[road.end]
        back = _one_direction(streets, road.twin) if road.twin else {}
        yield {
            "link_id": link_id[road],
            "from_node": start.id,
            "to_node": end.id,
            "direction": 0 if road.twin else 1,
            "name": road.main.name,
            "kind": road.kind,
            **_one_direction(streets, road),
            **{f"{column}_ba": value for column, value in back.items()},
            "osm_way": str(road.main.way.id),
            "geometry": _line(road, start, end),
        }


def _one_direction(streets: Streets, arc: Arc) -> Row:
    lengths: Counter[int] = Counter()
    for piece in arc.pieces:
        lengths[piece.lanes] += round(piece.length)
    lanes = lengths.most_common(1)[0][0]
    hours = sum(piece.length / piece.speed for piece in arc.pieces)
    plan = streets.plans.get(streets.junction_at[arc.end])
    stage = plan.stage.get(arc) if plan else None
    return {
        "speed": round(arc.length / hours if hours else arc.main.speed, 2),
        "lanes": lanes,
        "capacity": lanes * road_class(arc.main.way.kind).lane_capacity,
        **(MINOR_STREET_CURVE if arc.kind in (*MINOR_STREETS, "service") else {}),
        "stage": str(stage or ""),
        "sat_flow": (arc.at_stop_line.lanes if stage else lanes) * LANE_FLOW,
        "priority": streets.standing.get(arc),
    }


def _line(road: Arc, start: Junction, end: Junction) -> shapely.LineString:
    """The road's own line, but for a taper to the centre of a joined junction at either end."""
    cut = [min(TAPER, road.length / 3) if len(junction.nodes) > 1 else 0 for junction in (start, end)]
    if not any(cut):
        return shapely.LineString(road.points)
    points = substring(shapely.LineString(road.points), cut[0], road.length - cut[1]).coords
    return shapely.LineString(([start.place] if cut[0] else []) + list(points) + ([end.place] if cut[1] else []))


def node_rows(streets: Streets) -> Iterator[Row]:
    sharing: dict[int, list[int]] = {}
    for junction, plan in streets.plans.items():
        sharing.setdefault(id(plan), []).append(junction.id)
    for junction in streets.junctions:
        if not junction.approaches and not junction.exits:
            continue
        controlled = sharing.get(id(streets.plans.get(junction)), [])
        ring = [arc.pieces[-1].lanes for arc in junction.approaches if arc.kind == "roundabout"]
        yield {
            "node_id": junction.id,
            "name": _junction_name(junction),
            "control": streets.control[junction],
            "controller": str(min(controlled)) if len(controlled) > 1 else "",
            "inferred": junction in streets.plans,
            "circulating_lanes": min(max(ring, default=1), 2),
            "geometry": shapely.Point(junction.place),
        }


def _junction_name(junction: Junction) -> str:
    """The names of the two main streets that meet, preferring those that cross to those that carry on."""
    arms = [(arc.pieces[-1], arc.arriving) for arc in junction.approaches]
    arms += [(arc.pieces[0], arc.leaving) for arc in junction.exits]
    arms = sorted((arm for arm in arms if arm[0].name), key=lambda arm: -road_class(arm[0].way.kind).rank)
    others = [arm for arm in arms if arm[0].name != arms[0][0].name]
    others.sort(key=lambda arm: abs(math.sin(math.radians(arm[1] - arms[0][1]))) < 0.5)
    return " / ".join(piece.name for piece, _ in arms[:1] + others[:1])


def stage_rows(streets: Streets) -> Iterator[Row]:
    for junction, plan in streets.plans.items():
        for stage, green in plan.greens.items():
            yield {
                "node_id": junction.id,
                "stage": str(stage),
                "green_s": green,
                "cycle_s": plan.cycle,
                "min_green": plan.least_green(stage),
                "lost_time": LOST_TIME_S,
                "fixed": stage == plan.pedestrian_stage,
            }


def turn_rows(streets: Streets, link_id: dict[Arc, int]) -> Iterator[Row]:
    """Every turn at a signal, and every banned turn."""
    for junction in streets.junctions:
        for approach in junction.approaches:
            rows = dict(_signalled_turns(streets, junction, approach))
            for arc in junction.exits:
                is_listed = arc is not approach.twin or approach in streets.turning_back_banned
                if is_listed and arc not in streets.turns[approach]:
                    rows[arc] = {"banned": True}
            for arc, row in rows.items():
                yield {"node_id": junction.id, "from_link": link_id[approach], "to_link": link_id[arc], **row}


def _signalled_turns(streets: Streets, junction: Junction, approach: Arc) -> Iterator[tuple[Arc, Row]]:
    labels: Counter[str] = Counter()
    for group in streets.lane_groups.get(approach, []):
        labels[group.label] += 1
        label = group.label if labels[group.label] == 1 else f"{group.label} {labels[group.label]}"
        for arc, movement in group.movements.items():
            own, yields = streets.plans[junction].turn_stages(approach, group, movement)
            row = {"stage": str(own or ""), "yields": str(yields or ""), "lane_group": label, "lanes": group.lanes}
            yield arc, row | {"sat_flow": round(turning_sat_flow(group.lanes * LANE_FLOW, movement))}
