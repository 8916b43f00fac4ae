"""A straight road with a side street at each signal, whose bands can be worked out by hand."""

import itertools

import geopandas as gpd
import pandas as pd
import shapely

import combsig

SIDES = ["Ash Lane", "Birch Road", "Cedar Street", "Damson Way"]


def arterial(offsets, cycles=None, *, back="same road", drawn=True):
    """Signals A, B, ... lie 300 m and 30 s apart on Main Street, which runs from W to E.

    It has the first half of each cycle: 26 s of green in 60 s, then 3 s of amber and 1 s of all-red. The way `back` is
    the "same road", "none", or a "dual" carriageway 20 m off, whose nodes a, b, ... share the signals' controllers.
    """
    signals, dual = list("ABCD"[: len(offsets)]), back == "dual"
    road = ["W", *signals, "E"]
    other = [node.lower() if dual else node for node in road]
    places = {node: (300 * at, 20) for at, node in enumerate(other)} | {n: (300 * at, 0) for at, n in enumerate(road)}
    links = [(a, b, "Main Street", "1" * (b != "E")) for a, b in itertools.pairwise(road)]
    if back != "none":
        links += [(b, a, "Main Street", "1" * (a != other[0])) for a, b in itertools.pairwise(other)]
    for node, side in zip(signals, SIDES, strict=False):
        places[f"{node}S"] = (places[node][0], -300)
        links += [(f"{node}S", node, side, "2"), (node, f"{node}S", side, "")]
        links += [(node, node.lower(), side, "2"), (node.lower(), node, side, "2")] * dual
    links = pd.DataFrame(links, columns=["from_node", "to_node", "name", "stage"])
    links = links.assign(link_id=links["from_node"] + "-" + links["to_node"], capacity=1800, fftime=0.5, alpha=0)
    nodes = pd.DataFrame({"node_id": list(places)})
    nodes["controller"] = [node.upper() if dual and node.upper() in signals else "" for node in places]
    if drawn:
        points = shapely.points([(500_000 + x, 6_650_000 + y) for x, y in places.values()])
        nodes = gpd.GeoDataFrame(nodes, geometry=points, crs="EPSG:32631")
    timings = zip(signals, offsets, cycles or [60] * len(signals), strict=True)
    stages = pd.DataFrame(
        [(node, stage, cycle / 2 - 4, cycle, offset) for node, offset, cycle in timings for stage in "12"],
        columns=["node_id", "stage", "green_s", "cycle_s", "offset_s"],
    ).assign(lost_time=4, amber_s=3, all_red_s=1)
    trips = [("W", "E", 500), ("AS", "E", 60)] + [(other[-1], other[0], 300)] * (back != "none")
    demand = pd.DataFrame(trips, columns=["origin", "destination", "trips"])
    return combsig.Model(links, nodes, demand, stages=stages)


def solved(*arguments, **options):
    return combsig.solve(arterial(*arguments, **options), policy="fixed", threads=1)
