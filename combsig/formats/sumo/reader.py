"""A SUMO scenario as a model: edges become links, connections turns, programs stages and vehicles demand."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes
from combsig.formats.sumo import SumoOptions
from combsig.formats.sumo.demand import RoadUse, SumoTraffic, SumoZones, read_traffic
from combsig.formats.sumo.files import model_id, read_config
from combsig.formats.sumo.network import (
    ALL_WAY_STOP,
    CAR,
    CRITICAL_GAP_S,
    DAWDLING_SHARE,
    FOLLOW_UP_S,
    SNEAKERS,
    START_LOSS_S,
    STOP_SIGN,
    Edge,
    SumoMovement,
    SumoNetwork,
    VehicleType,
    find_movements,
    mean_type,
    read_network,
)
from combsig.formats.sumo.schedules import load_signals
from combsig.formats.sumo.signals import signal_stages
from combsig.model.checking import join_numbers
from combsig.model.model import Model
from combsig.model.schema import CONSTANTS
from combsig.model.settings import LONGEST_PERIOD, SHORTEST_PERIOD, Settings
from combsig.wording import WARNING

Rows = list[dict[str, Any]]

_ID_COLUMNS = r"_(id|node|link)$|^(origin|destination|controller)$"
_TOWN_SPEED = 10.0  # m/s; vehicle classes are compared as their queues leave at this speed


def read_sumo(source: Path, options: SumoOptions) -> Model:
    """Import a .sumocfg, or a bare .net.xml. `begin` and `end` are the simulation seconds that give the demand."""
    config, notes = read_config(source), Notes()
    notes.listing(config.unset, "environment variable", "The configuration names {} with no value.", warn=True)
    network = read_network(config.network)
    traffic = read_traffic(config, network, notes, begin=options["begin"], end=options["end"])
    classes = _vehicle_classes(traffic)
    roads = {name: edge for name, edge in network.edges.items() if _open_to(edge, classes)}
    if not roads:
        raise InputError(Fault("has no road that is open to cars", "Give a road network.", config.network.name))
    car = next(iter(classes.values()))
    signals = load_signals([*network.programs, *traffic.signal_elements], config, (traffic.begin, traffic.end), notes)
    for connection in network.connections:
        if config.signals_off if connection.signal not in signals else signals[connection.signal].is_off:
            connection.signal = ""
    movements = find_movements(network, roads, classes)
    stages, controllers = signal_stages(network, movements, signals, config.begin, notes)
    movements = [each for each in movements if each.stages or controllers.get(each.node) != each.signal]
    zones = SumoZones(network, roads, traffic)
    quickest = _quickest_crossings(movements)
    use = RoadUse(traffic, roads, movements)
    links = [_link(edge, network, classes, quickest.get(edge.id, 0), use) for edge in roads.values()] + zones.connectors
    nodes = _nodes(network, roads.values(), movements, controllers) + zones.nodes
    notes += [*zones.notes, *_notes(network, roads, movements, classes), *network.census.warnings(config.options)]
    renamed = [model_id(name) for name in (*roads, *network.junctions) if model_id(name) != name]
    notes.listing(renamed, "id", "A mark is added to {}, which would otherwise be read as whole numbers.")
    period = float(min(max(traffic.end - traffic.begin, SHORTEST_PERIOD), LONGEST_PERIOD))
    return Model(
        _layer(links, network),
        _layer(nodes, network),
        _frame(zones.demand),
        stages=_frame(stages),
        turns=_frame(_turns(movements, car, quickest, use) + _bans(links, movements, zones)),
        conflicts=_frame(_conflicts(movements, zones, roads)),
        classes=_frame([{"vehicle_class": name, "pce": _pce(kind, car)} for name, kind in classes.items()]),
        departure_times=_departure_times(traffic, period),
        settings=Settings(
            name=config.name,
            driving_side="left" if network.left_hand else "right",
            period=period,
            notes=tuple(notes),
            defaults=_simulation_constants(traffic, car),
        ),
    )


def _departure_times(traffic: SumoTraffic, period: float) -> pd.DataFrame | None:
    """A period that is too short or too long for a model is stretched to fit, which keeps its rates."""
    stretch = period / (traffic.end - traffic.begin)

    def since_start(time: float) -> float:
        return min(round((max(time, traffic.begin) - traffic.begin) * stretch, 3), period)

    return _frame(
        [
            {
                "origin": origin,
                "destination": destination,
                "start_s": since_start(begin),
                "end_s": since_start(end) if end > begin else None,
                "weight": float(f"{vehicles:.9g}"),
            }
            for (_, origin, destination, begin, end), vehicles in traffic.departures.items()
        ]
    )


def _simulation_constants(traffic: SumoTraffic, car: VehicleType) -> dict[str, float]:
    limits = CONSTANTS["queue_spacing"]
    return {
        "queue_spacing": round(min(max(car.spacing, limits.low), limits.high), 2),
        "start_loss": START_LOSS_S,
        "dawdling": DAWDLING_SHARE,
    }


def _frame(rows: Rows) -> pd.DataFrame | None:
    if not rows:
        return None
    table = pd.DataFrame(rows)
    for name in table.filter(regex=_ID_COLUMNS).columns:
        table[name] = table[name].map(model_id, "ignore")
    return table


def _layer(rows: Rows, network: SumoNetwork) -> gpd.GeoDataFrame:
    try:
        crs = pyproj.CRS(network.projection)
    except pyproj.exceptions.CRSError:  # "!" stands for no projection
        return gpd.GeoDataFrame(_frame(rows))
    layer = gpd.GeoDataFrame(_frame(rows), crs=crs.to_epsg() or crs)
    return layer.set_geometry(layer.translate(-network.offset[0], -network.offset[1]))


def _vehicle_classes(traffic: SumoTraffic) -> dict[str, VehicleType]:
    """Each vClass in the demand with its average vehicle; first comes the one that stands for a car."""
    counts: dict[str, dict[VehicleType, float]] = defaultdict(lambda: defaultdict(float))
    for (_, kind), rate in traffic.rates.items():
        counts[kind.vehicle_class][kind] += rate
    names = sorted(counts, key=lambda name: (name != CAR, -sum(counts[name].values()), name))
    return {name: mean_type(counts[name]) for name in names or [CAR]}


def _pce(kind: VehicleType, car: VehicleType) -> float:
    return round(car.saturation_flow(_TOWN_SPEED) / kind.saturation_flow(_TOWN_SPEED), 2)


def _open_to(edge: Edge, classes: Iterable[str]) -> list[str]:
    return [name for name in classes if any(lane.admits(name) for lane in edge.lanes)]


def _quickest_crossings(movements: list[SumoMovement]) -> dict[str, float]:
    quickest: dict[str, float] = {}
    for each in movements:
        quickest[each.from_edge] = min(each.crossing_time, quickest.get(each.from_edge, each.crossing_time))
    return quickest


def _link(
    edge: Edge, network: SumoNetwork, classes: dict[str, VehicleType], crossing: float, use: RoadUse
) -> dict[str, Any]:
    """A link's time takes in the quickest way across the junction at its end."""
    usable = edge.lanes_open_to(classes)
    lanes = [lane for lane in usable if lane.admits(CAR)] or usable
    fastest = max(lanes, key=lambda lane: lane.speed)
    kind = edge.type.split("|")[0].removeprefix("highway.") if edge.type.startswith("highway.") else ""
    return {
        "link_id": edge.id,
        "from_node": edge.start,
        "to_node": edge.end,
        "name": edge.name,
        "kind": "connector" if edge.is_connector else "roundabout" if edge.id in network.roundabout_edges else kind,
        "length": max(fastest.length, 0.1),
        "speed": round(3.6 * fastest.speed, 2),
        "fftime": (fastest.length / fastest.speed + crossing) / 60,
        "lanes": len(lanes),
        "capacity": round(sum(next(iter(classes.values())).saturation_flow(lane.speed) for lane in lanes)),
        "barred": ";".join(name for name in classes if name not in _open_to(edge, classes)),
        "peak_factor": use.peak_factor(edge.id),
        "geometry": shapely.LineString(edge.shape),
    }


def _nodes(
    network: SumoNetwork, roads: Iterable[Edge], movements: list[SumoMovement], controllers: dict[str, str]
) -> Rows:
    control = {each.node: "priority" for each in movements if each.gives_way_to}
    for each in movements:
        if each.node in control and each.from_edge in network.roundabout_edges:
            control[each.node] = "roundabout"
        if each.connections[0].state == ALL_WAY_STOP:
            control[each.node] = "all_way_stop"
    return [
        {
            "node_id": node,
            "through": 1,
            "control": "signal" if node in controllers else control.get(node, ""),
            "controller": controllers.get(node, ""),
            "geometry": shapely.Point(network.junctions[node].point),
        }
        for node in dict.fromkeys(node for edge in roads for node in (edge.start, edge.end))
    ]


def _names(movement: SumoMovement) -> dict[str, Any]:
    return {"node_id": movement.node, "from_link": movement.from_edge, "to_link": movement.to_edge}


def _turns(movements: list[SumoMovement], car: VehicleType, quickest: dict[str, float], use: RoadUse) -> Rows:
    rates, rows = use.saturation_flows(car), []
    for each in movements:
        row = _names(each) | {
            "stage": ";".join(each.stages),
            "yields": ";".join(each.yields),
            "lane_group": each.lane_group,
            "sat_flow": round(rates[each]),
            "lanes": each.group_lanes,
            "lane_use_factor": round(rates[each] / each.lane_saturation_flow(car) / each.group_lanes, 3),
            "from_lanes": join_numbers(each.from_lanes),
            "penalty": round(each.crossing_time - quickest[each.from_edge], 1),
        }
        if each.gives_way_to or each.on_red:
            row |= {"critical_gap": CRITICAL_GAP_S, "follow_up": FOLLOW_UP_S}
        if each.on_red:
            row["on_red"] = 1
        if each.yields:
            row["sneakers"] = SNEAKERS
        if use.is_exact:
            row["count"] = round(use.flow(each), 1)
        rows.append(row)
    return rows


def _bans(links: Rows, movements: list[SumoMovement], zones: SumoZones) -> Rows:
    """SUMO allows only the turns that it lists."""
    allowed = {(each.from_edge, each.to_edge) for each in movements} | zones.turns
    leaving = defaultdict(list)
    for link in links:
        leaving[link["from_node"]].append(link["link_id"])
    for node in zones.nodes:
        leaving[node["node_id"]].clear()
    return [
        {"node_id": link["to_node"], "from_link": link["link_id"], "to_link": onward, "banned": 1}
        for link in links
        for onward in leaving[link["to_node"]]
        if (link["link_id"], onward) not in allowed
    ]


def _conflicts(movements: list[SumoMovement], zones: SumoZones, roads: dict[str, Edge]) -> Rows:
    """SUMO's own right of way. A row of no weight says that a turn at a priority junction gives way to nobody."""
    made = set(movements)
    rows = [
        _names(each) | {"other_from_link": other.from_edge, "other_to_link": other.to_edge, "weight": round(weight, 3)}
        for each in movements
        for other, weight in each.gives_way_to.items()
        if other in made
    ]
    rivals = {
        each.node: (each.from_edge, other.from_edge)
        for each in movements
        for other in each.gives_way_to
        if not each.signal
    }
    free = [(each.from_edge, each.to_edge) for each in movements if not each.gives_way_to]
    for start, end in free + sorted(turn for turn in zones.turns if turn[0] in roads):
        if (node := roads[start].end) in rivals:
            turn = {"node_id": node, "from_link": start, "to_link": end}
            rows.append(turn | {"other_from_link": next(edge for edge in rivals[node] if edge != start), "weight": 0})
    return rows


def _notes(
    network: SumoNetwork, roads: dict[str, Edge], movements: list[SumoMovement], classes: Iterable[str]
) -> list[str]:
    def is_reserved(each: SumoMovement) -> bool:
        ends = set(_open_to(roads[each.from_edge], classes)) & set(_open_to(roads[each.to_edge], classes))
        return CAR in ends and not each.connections[0].admits(CAR)

    types = Counter(junction.type for junction in network.junctions.values())
    counts = {
        "Footways, cycleways, tracks and other edges closed to the demand's vehicles left out": (
            len(network.edges) - len(roads)
        ),
        f"{WARNING}Turns from or into a reserved lane that the model opens to all": sum(map(is_reserved, movements)),
        f"{WARNING}Zipper merges taken as priority junctions": types["zipper"],
        f"{WARNING}Turns at a stop sign, taken as giving way without a stop": sum(
            each.connections[0].state == STOP_SIGN and not each.signal for each in movements
        ),
    }
    notes = [f"{what}: {count:,}." for what, count in counts.items() if count]
    if any(each.stages for each in movements):
        notes.append(
            "Effective greens are the greens shown, and amber and all-red are lost time. Saturation flows follow "
            "from the vehicle types and the speed of each turn. Offsets are on the simulation's clock."
        )
    return notes
