"""Writes Harrowmere, an invented town: `python make_town.py [FOLDER]`. Everything here is made up."""

import sys
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.interpolate import CubicSpline
from shapely.ops import substring

CRS = "EPSG:27700"
CENTRE = (462_000, 268_000)

# fmt: off
# Metres east and north of Market Cross.
PLACES = {
    1: (-1480, -230), 2: (-1000, -90), 3: (-590, 40), 4: (-280, 55), 5: (0, 0), 6: (280, -70), 7: (610, -50),
    8: (1030, 110), 9: (1480, 270), 10: (290, 1090), 11: (160, 720), 12: (75, 340), 13: (-75, -330), 14: (-40, -690),
    15: (-190, -1050), 16: (-850, 350), 17: (-390, 690), 18: (600, 690), 19: (900, 470), 20: (-800, -470),
    21: (-430, -640), 22: (500, -700), 23: (930, -350), 24: (-570, 330), 25: (-260, 385), 26: (330, 290),
    27: (570, 330), 28: (-540, -300), 29: (-320, -270), 30: (220, -400), 31: (590, -370),
}
# Route: road class, its junctions in order, and the street name from each of some of them onwards.
ROUTES = {
    "high": ("primary", [1, 2, 3, 4, 5, 6, 7, 8, 9], {1: "Western Road", 3: "High Street", 7: "London Road"}),
    "north": ("secondary", [10, 11, 12, 5, 13, 14, 15],
              {10: "Beacon Hill", 12: "Northgate", 5: "Bridge Street", 14: "Ferry Road"}),
    "bypass": ("trunk", [2, 16, 17, 11, 18, 19, 8], {2: "Northern Way"}),
    "meadow": ("secondary", [2, 20, 21, 14, 22, 23, 8], {2: "Meadow Road", 14: "Wharf Road"}),
    "church": ("tertiary", [24, 25, 12, 26, 27, 19], {24: "Church Street", 12: "College Road"}),
    "station": ("tertiary", [20, 28, 29, 13, 30, 31], {20: "Tannery Lane", 13: "Station Road"}),
    "mill": ("tertiary", [17, 25, 4, 29], {17: "Mill Lane"}),
    "foundry": ("secondary", [18, 27, 7, 31, 22], {18: "Infirmary Road", 7: "Foundry Road"}),
    "orchard": ("residential", [16, 24, 3, 28, 21], {16: "Orchard Way", 3: "Willow Walk"}),
    "sheep": ("residential", [26, 6, 30], {26: "Sheep Street"}),
    "gas": ("residential", [31, 23], {31: "Gasworks Lane"}),
}
ONE_WAY = {"sheep"}
# Road class: km/h, lanes each way, veh/h a lane.
ROADS = {
    "trunk": (64, 2, 1500), "primary": (40, 1, 1400), "secondary": (48, 1, 1300), "tertiary": (40, 1, 1000),
    "residential": (32, 1, 700), "connector": (20, 2, 2000),
}
ROUNDABOUTS = {2: "Westfield Roundabout"}
# Signal: its name, and each route's stage. A pair is for traffic along the route and against it.
SIGNALS = {
    4: ("Mill Corner", {"high": "1", "mill": "2"}),
    5: ("Market Cross", {"high": "1", "north": ("2", "3")}),
    7: ("Foundry Cross", {"high": "1", "foundry": "3"}),
    8: ("Eastgate", {"high": "1", "bypass": "2", "meadow": "3"}),
    11: ("Beacon Cross", {"bypass": "1", "north": "3"}),
    12: ("College Corner", {"north": "1", "church": "2"}),
    13: ("Station Corner", {"north": "1", "station": "2"}),
    14: ("Ferry Cross", {"meadow": "1", "north": "2"}),
}
# Signal: today's cycle and greens. Stage 4 at Market Cross is for pedestrians.
PLANS = {
    4: (60, [32, 20]), 5: (96, [34, 18, 18, 10]), 7: (80, [34, 10, 24]), 8: (90, [34, 24, 20]), 11: (80, [30, 10, 28]),
    12: (60, [28, 24]), 13: (60, [28, 24]), 14: (64, [28, 28]),
}
# Right-turn lanes, which give way in stage 1 and have stage 2 to themselves: from, at and to which junction.
TURN_LANES = [(6, 7, 31), (8, 7, 27), (17, 11, 12), (18, 11, 10)]
BANNED = [(3, 4, 29)]
# Zone: name, trips out and in, and its gateway or its side street (name, between which junctions, metres to the left).
ZONES = {
    101: ("West", 1000, 760, 1), 102: ("East", 1100, 900, 9),
    103: ("North", 620, 460, 10), 104: ("South", 640, 460, 15),
    105: ("Market Place", 160, 640, ("Corn Street", 4, 5, -130)),
    106: ("Station", 160, 460, ("Station Approach", 13, 30, -150)),
    107: ("College", 80, 420, ("Scholars Walk", 12, 26, 190)),
    108: ("Infirmary", 160, 440, ("Hospital Drive", 18, 27, -140)),
    109: ("Foundry Estate", 120, 500, ("Anvil Way", 7, 31, 190)),
    110: ("Retail Park", 120, 280, ("Eastgate Drive", 7, 8, 170)),
    111: ("Orchards", 420, 70, ("Pippin Close", 24, 3, -170)),
    112: ("Millfield", 440, 80, ("Millfield Avenue", 17, 25, 180)),
    113: ("Meadows", 300, 70, ("Cowslip Drive", 20, 21, -210)),
    114: ("Tanneries", 320, 110, ("Currier Row", 29, 13, -170)),
    115: ("Wharfside", 220, 120, ("Bargeman Close", 14, 22, -200)),
    116: ("Beacon Park", 160, 60, ("Larch Avenue", 10, 11, -230)),
    117: ("Brookside", 300, 60, ("Alder Grove", 22, 23, -200)),
}
# fmt: on


def curve(points):
    """A smooth line through the points, as one piece between each two."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    spline = CubicSpline(along, points, bc_type="natural")
    return [shapely.LineString(spline(np.linspace(start, end, 13))) for start, end in pairwise(along)]


def road(start, end, name, kind, line, **more):
    speed, lanes, lane_capacity = ROADS[kind]
    row = {"from_node": start, "to_node": end, "direction": 0, "name": name, "kind": kind, "speed": speed}
    return row | {"lanes": lanes, "capacity": lanes * lane_capacity, "alpha": 0.15, "beta": 4, **more, "geometry": line}


def stage_at(node, route, way):
    stage = SIGNALS[node][1][route] if node in SIGNALS else None
    return stage[way] if isinstance(stage, tuple) else stage


def main_roads():
    for route, (kind, junctions, names) in ROUTES.items():
        name = None
        for (start, end), line in zip(pairwise(junctions), curve([PLACES[n] for n in junctions]), strict=True):
            name = names.get(start, name)
            stages = {"stage": stage_at(end, route, 0), "stage_ba": stage_at(start, route, 1)}
            yield road(start, end, name, kind, line, direction=int(route in ONE_WAY), **stages)


def add_side_street(links, zone, name, start, end, reach):
    """Split a road half way, and run a street and then a connector from there to the zone."""
    at = next(i for i, link in enumerate(links) if (link["from_node"], link["to_node"]) == (start, end))
    whole, mouth, head = links[at], zone - 60, zone - 40
    halves = [substring(whole["geometry"], *part, normalized=True) for part in ((0, 0.5), (0.5, 1))]
    links[at : at + 1] = [
        whole | {"to_node": mouth, "stage": None, "geometry": halves[0]},
        whole | {"from_node": mouth, "stage_ba": None, "geometry": halves[1]},
    ]
    here, ahead = np.array(halves[1].coords[:2])
    along = (ahead - here) / np.hypot(*(ahead - here))
    left = np.array([-along[1], along[0]])
    bend = along * (-1) ** zone * abs(reach)
    points = [here, here + 0.45 * reach * left + 0.02 * bend, here + 0.8 * reach * left + 0.16 * bend]
    street = shapely.line_merge(shapely.MultiLineString(curve(points)), directed=True)
    links.append(road(mouth, head, name, "residential", street))
    connector = shapely.LineString([street.coords[-1], here + reach * left + 0.32 * bend])
    links.append(road(head, zone, None, "connector", connector))


def make_links():
    rows = list(main_roads())
    for zone, (_, _, _, access) in ZONES.items():
        if isinstance(access, tuple):
            add_side_street(rows, zone, *access)
    links = gpd.GeoDataFrame(rows, crs=CRS)
    links.insert(0, "link_id", np.arange(1, len(links) + 1))
    links["geometry"] = shapely.transform(links.geometry.to_numpy(), lambda xy: np.round(xy + CENTRE, 1))
    # Roads widen to two lanes at the busiest stop lines.
    for column, end, stage in (("sat_flow", "to_node", "stage"), ("sat_flow_ba", "from_node", "stage_ba")):
        lanes = links["lanes"].mask(links[end] == 8, 2)
        links[column] = (lanes * 1800).where(links[stage].notna()).astype("Int64")
    return links


def make_nodes(links):
    ends = [
        zip(links[end], shapely.get_point(links.geometry, at), strict=True)
        for end, at in (("from_node", 0), ("to_node", -1))
    ]
    points = dict(sorted({**dict(ends[0]), **dict(ends[1])}.items()))
    zone_at = {access if isinstance(access, int) else zone: zone for zone, (*_, access) in ZONES.items()}
    arms = pd.concat([links["from_node"], links["to_node"]]).value_counts()
    names = ROUNDABOUTS | {n: name for n, (name, _) in SIGNALS.items()} | {n: ZONES[z][0] for n, z in zone_at.items()}
    controls = dict.fromkeys(arms.index[arms > 2], "priority")
    controls |= dict.fromkeys(SIGNALS, "signal") | dict.fromkeys(ROUNDABOUTS, "roundabout")
    ids = pd.Series(list(points))
    columns = {"node_id": ids, "name": ids.map(names), "zone_id": ids.map(zone_at).astype("Int64")}
    columns |= {"through": (~ids.isin(zone_at)).astype(int), "control": ids.map(controls)}
    return gpd.GeoDataFrame(columns, geometry=list(points.values()), crs=CRS)


def make_stages():
    rows = [
        (node, stage, green, cycle, None if (node, stage) == (5, 4) else 7, 4)
        for node, (cycle, greens) in PLANS.items()
        for stage, green in enumerate(greens, 1)
    ]
    columns = ["node_id", "stage", "green_s", "cycle_s", "min_green", "lost_time"]
    return pd.DataFrame(rows, columns=columns).convert_dtypes()


def make_turns(links):
    def arms(node):
        return links[(links["from_node"] == node) | (links["to_node"] == node)]

    def arm(node, towards):
        return arms(node)["link_id"][arms(node).distance(shapely.Point(np.add(PLACES[towards], CENTRE))).idxmin()]

    def turn(start, node, end, **more):
        return {"node_id": node, "from_link": arm(node, start), "to_link": arm(node, end), **more}

    rows = [turn(*way, stage="1;2", yields="1", lane_group="right", sat_flow=1700) for way in TURN_LANES]
    return pd.DataFrame(rows + [turn(*way, banned=1) for way in BANNED]).convert_dtypes()


def make_demand(nodes):
    """A morning peak by a doubly constrained gravity model, with more weight on trips right through the town."""
    points = nodes.dropna(subset="zone_id").set_index("zone_id").loc[list(ZONES)].get_coordinates().to_numpy()
    out, into = np.array([zone[1:3] for zone in ZONES.values()], dtype=float).T
    gateway = np.array([isinstance(zone[3], int) for zone in ZONES.values()])
    km = np.linalg.norm(points[:, None] - points, axis=2) / 1000
    trips = km * np.exp(-km) * np.where(np.outer(gateway, gateway), 2.5, 1)  # the shortest trips are walked
    for _ in range(50):
        trips *= into / trips.sum(axis=0)
        trips *= (out / trips.sum(axis=1))[:, None]
    pairs = pd.MultiIndex.from_product([ZONES, ZONES], names=["origin", "destination"])
    return pd.DataFrame({"trips": trips.ravel().round(1)}, index=pairs).query("trips > 0").reset_index()


def write_town(folder):
    links = make_links()
    nodes = make_nodes(links)
    for name, layer in (("links", links), ("nodes", nodes)):
        layer.to_file(folder / f"{name}.geojson", coordinate_precision=1)
    for name, table in (("stages", make_stages()), ("turns", make_turns(links)), ("demand", make_demand(nodes))):
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write_town(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
