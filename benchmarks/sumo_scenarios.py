"""Make eight small SUMO scenarios from the OpenStreetMap extracts, and score each under its own plan.

The streets are real. The demand is synthetic, and the signal programs are guessed by SUMO's tools. Those named dev_*
are for developing a method, and those named held_* are kept back to try it once it is finished. One version of SUMO and
of NumPy always makes the same ones. Needs the eclipse-sumo and osmium packages, and data/osm in COMBSIG_DATA.
"""

import argparse
import math
import statistics
import sys
import tempfile
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import igraph
import numpy as np
import osmium
import shapely
from common import outside, print_table
from sumo_runs import HOME, call, coordinator_plan, driven_routes, run, running_programs, working_copy, write_plan

sys.path.append(str(HOME / "tools"))
import sumolib


class Site(NamedTuple):
    city: str
    box: tuple[float, float, float, float]  # west, south, east, north
    vehicles: int
    fixed_routes: bool
    tuned: bool  # its own plan is the best that SUMO's tools find, and not netconvert's
    fleet: str


SITES = {
    "dev_junction": Site("tempe", (-111.9135, 33.3900, -111.9055, 33.3958), 4400, True, True, "mixed"),
    "dev_corridor": Site("london", (-0.1150, 51.5204, -0.1000, 51.5230), 1850, False, False, "small"),
    "dev_grid": Site("baltimore", (-76.5982, 39.2824, -76.5893, 39.2875), 2600, False, True, "usual"),
    "dev_saturated": Site("melborne", (145.3605, -37.6233, 145.3695, -37.6196), 5000, True, False, "usual"),
    "held_junction": Site("london", (-0.1010, 51.5190, -0.0940, 51.5250), 1040, False, False, "usual"),
    "held_corridor": Site("tempe", (-111.9645, 33.4200, -111.9455, 33.4240), 3000, True, True, "usual"),
    "held_grid": Site("melborne", (145.3646, -37.6295, 145.3686, -37.6245), 2400, True, False, "small"),
    "held_saturated": Site("baltimore", (-76.5890, 39.2947, -76.5779, 39.2965), 3400, False, True, "mixed"),
}
LEFT_HAND = ("london", "melborne")
FLEETS = {
    "usual": [{"id": "car"}],
    "small": [{"id": "car", "length": "4.3", "minGap": "1.5"}],
    "mixed": [{"id": "car", "probability": "0.95"}, {"id": "truck", "vClass": "truck", "probability": "0.05"}],
}
# The traffic that a lane brings across the edge of the area, by class of road.
PULL = {"trunk": 10, "primary": 8, "secondary": 6, "tertiary": 3, "unclassified": 1, "residential": 0.7}
INNER_SHARE, INNER_ENDS = 0.12, 12  # of the trip ends, and the streets that have them
TURNING, UNSIGNALLED = 0.35, 0.2  # what each turn, and passing no signal, multiply a route's trips by
PEAK = 0.35  # how far the rate of departures rises above its base
HOUR = 3600
# fmt: off
NETCONVERT = [
    "--geometry.remove", "--junctions.join", "--junctions.join-dist", 20, "--tls.guess-signals", "--tls.discard-simple",
    "--tls.join", "--tls.default-type", "static", "--keep-edges.by-vclass", "passenger", "--keep-edges.components", 1,
    "--no-turnarounds", "--osm.turn-lanes", "--output.street-names", "--no-warnings", "-X", "never",
]
# fmt: on


def write_xml(root, path):
    indent(root)
    ElementTree(root).write(path, encoding="utf-8")


def road_class(name):
    return name.removeprefix("highway.").split("|")[0].removesuffix("_link")


def crop(site, path):
    """The roads in the box, cut at its edge so that the approaches keep their length."""
    box, signals, nodes, ways = shapely.box(*site.box), set(), {}, []
    source = osmium.FileProcessor(outside("data/osm", site.city, f"{site.city}.osm.pbf")).with_locations()
    for item in source.with_filter(osmium.filter.KeyFilter("highway")):
        if item.is_node() and item.tags["highway"] == "traffic_signals":
            signals.add(item.id)
        elif item.is_way() and road_class(item.tags["highway"]) in PULL:
            points = [(node.ref, (node.lon, node.lat)) for node in item.nodes if node.location.valid()]
            for piece in pieces_within(points, box):
                refs = [(len(ways), place) if ref is None else ref for ref, place in piece]
                nodes |= {ref: place for ref, (_, place) in zip(refs, piece, strict=True)}
                ways.append((refs, dict(item.tags)))
    root, ids = Element("osm", version="0.6"), {ref: str(number) for number, ref in enumerate(nodes, 1)}
    for ref, (lon, lat) in nodes.items():
        node = SubElement(root, "node", id=ids[ref], lon=f"{lon:.7f}", lat=f"{lat:.7f}")
        if ref in signals:
            SubElement(node, "tag", k="highway", v="traffic_signals")
    for number, (refs, tags) in enumerate(ways, 1):
        way = SubElement(root, "way", id=str(number))
        way.extend(Element("nd", ref=ids[ref]) for ref in refs)
        way.extend(Element("tag", k=key, v=value) for key, value in tags.items())
    write_xml(root, path)


def pieces_within(points, box):
    """The runs of (id, place) that lie in the box. Where one is cut, it ends in a point with no id."""

    def cut(inner, outer):
        return None, shapely.LineString([points[inner][1], points[outer][1]]).intersection(box.boundary).coords[0]

    inside = shapely.contains_xy(box, [place for _, place in points]) if len(points) > 1 else []
    for is_inside, positions in groupby(range(len(inside)), inside.__getitem__):
        if is_inside:
            first, last = (at := list(positions))[0], at[-1]
            before = [cut(first, first - 1)] if first else []
            after = [cut(last, last + 1)] if last + 1 < len(points) else []
            yield [*before, *points[first : last + 1], *after]


def trip_ends(edges, onward, random):
    """The weight of each edge at which trips start, or end: the fringe, and a few side streets."""
    fringe = [edge for edge in edges if not onward(edge)]
    weights = {edge: PULL[road_class(edge.getType())] * edge.getLaneNumber() ** 0.7 for edge in fringe}
    side = [e for e in edges if e not in weights and PULL[road_class(e.getType())] <= 3 and e.getLength() > 40]
    inner = [side[at] for at in random.permutation(len(side))[:INNER_ENDS]]
    weights |= dict.fromkeys(inner, sum(weights.values()) * INNER_SHARE / (1 - INNER_SHARE) / INNER_ENDS)
    return {edge: weight * random.lognormal(0, 0.3) for edge, weight in weights.items()}


def weighted_routes(network, random):
    """A route between each pair of trip ends, which favours main roads, and its share of the trips."""
    edges = network.getEdges()
    vertex = {edge: at for at, edge in enumerate(edges)}
    turns = {(edge, onward): ways[0] for edge in edges for onward, ways in edge.getOutgoing().items()}
    graph = igraph.Graph(len(edges), [(vertex[start], vertex[end]) for start, end in turns], directed=True)
    seconds = [
        edge.getLength() / edge.getSpeed() * (1 + 1 / PULL[road_class(edge.getType())])
        + 8 * (way.getDirection() != "s")
        for (_, edge), way in turns.items()
    ]
    origins = trip_ends(edges, lambda edge: edge.getIncoming(), random)
    destinations, routes = trip_ends(edges, lambda edge: edge.getOutgoing(), random), {}
    for origin, sent in origins.items():
        reached = set(graph.subcomponent(vertex[origin], "out")) - {vertex[origin]}
        wanted = [vertex[edge] for edge in destinations if vertex[edge] in reached]
        for path in graph.get_shortest_paths(vertex[origin], wanted, seconds * random.lognormal(0, 0.2, len(seconds))):
            route = tuple(edges[at] for at in path)
            ways = [turns[turn] for turn in pairwise(route)]
            crow = math.dist(origin.getFromNode().getCoord(), route[-1].getToNode().getCoord())
            directness = min(crow / sum(edge.getLength() for edge in route), 1)
            weight = sent * destinations[route[-1]] * directness**2
            weight *= TURNING ** sum(way.getDirection() in "lrt" for way in ways)
            routes[route] = weight * (1 if any(way.getTLSID() for way in ways) else UNSIGNALLED)
    return list(routes), np.array(list(routes.values())) / sum(routes.values())


def write_demand(site, network, path, random):
    routes, shares = weighted_routes(network, random)
    rates = 1 + PEAK * np.exp(-(((np.arange(HOUR) - random.uniform(0.35, 0.65) * HOUR) / (HOUR / 5)) ** 2))
    times = np.sort(random.choice(HOUR, site.vehicles, p=rates / rates.sum()))
    root = Element("routes")
    SubElement(root, "vTypeDistribution", id="fleet").extend(Element("vType", kind) for kind in FLEETS[site.fleet])
    for number, (time, at) in enumerate(zip(times, random.choice(len(routes), site.vehicles, p=shares), strict=True)):
        names = [edge.getID() for edge in routes[at]]
        keys = {"id": str(number), "type": "fleet", "depart": str(time), "departLane": "best", "departSpeed": "max"}
        if site.fixed_routes:
            SubElement(SubElement(root, "vehicle", keys), "route", edges=" ".join(names))
        else:
            SubElement(root, "trip", keys | {"from": names[0], "to": names[-1]})
    write_xml(root, path)


def write_config(config, inputs):
    root = Element("configuration")
    SubElement(root, "input").extend(Element(option, value=name) for option, name in inputs.items())
    SubElement(root, "time").extend([Element("begin", value="0"), Element("end", value=str(HOUR))])
    # Or else opposed turners can lock together inside a wide junction, whatever the plan.
    SubElement(SubElement(root, "processing"), "ignore-junction-blocker", value="15")
    write_xml(root, config)


def tuned_programs(config, network):
    """The best on seed 0 of netconvert's plan and two of tlsCycleAdaptation.py's, with and without offsets."""
    routes, plans = driven_routes(config), [None]
    for name, flags in {"kept": ["--existing-cycle"], "common": ["--unified-cycle", "--min-cycle", 60]}.items():
        plans.append(config.with_name(f"{name}.add.xml"))
        flags += ["-n", network, "-r", routes, "-b", 0, "-g", 6, "-o", plans[-1]]
        call("tlsCycleAdaptation.py", *flags, folder=config.parent)
    plans += [coordinator_plan(config, routes, plan) for plan in plans]
    return running_programs(config, min(plans, key=lambda plan: run(config, plan, 0).lost_s))


def make(name, site, folder):
    """Write one scenario, and give its .sumocfg."""
    folder.mkdir(parents=True)
    config, inputs = folder / f"{name}.sumocfg", {"net-file": f"{name}.net.xml", "route-files": f"{name}.rou.xml"}
    crop(site, streets := folder / "streets.osm")
    types = ",".join(str(HOME / f"data/typemap/osmNetconvert{part}.typ.xml") for part in ("", "UrbanDe"))
    flags = ["--osm-files", streets.name, "-t", types, "--lefthand", site.city in LEFT_HAND, "-o", inputs["net-file"]]
    call("netconvert", *NETCONVERT, *flags, folder=folder)
    streets.unlink()
    network = sumolib.net.readNet(str(folder / inputs["net-file"]))
    write_demand(site, network, folder / inputs["route-files"], np.random.default_rng(list(name.encode())))
    write_config(config, inputs)
    if site.tuned:
        with working_copy(config) as copy:
            programs = tuned_programs(copy, inputs["net-file"])
        write_config(config, inputs | {"additional-files": write_plan(config, programs, "tuned_tls").name})
    return config


def describe(config, site):
    with working_copy(config) as copy:
        runs = [run(copy, None, seed) for seed in (1, 2, 3)]
    return {
        "scenario": config.stem,
        "city": site.city,
        "signals": len(running_programs(config)),
        "vehicles": runs[0].vehicles,
        "demand": "routes" if site.fixed_routes else "trips",
        "own plan": "tuned" if site.tuned else "netconvert's",
        "lost per trip, s": f"{statistics.mean(each.lost_s for each in runs):.1f}",
        "by seed": ", ".join(f"{each.lost_s:.1f}" for each in runs),
        "teleports": ", ".join(str(each.teleports) for each in runs),
        "SUMO's CPU time, s": f"{statistics.median(each.cpu_s for each in runs):.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where each scenario gets a folder; one that is there is kept")
    parser.add_argument("scenarios", nargs="*", help=f"some of {', '.join(SITES)}; all by default")
    arguments, rows = parser.parse_args(), []
    if unknown := set(arguments.scenarios) - set(SITES):
        parser.error(f"there is no scenario {min(unknown)}")
    for name in arguments.scenarios or SITES:
        folder = arguments.folder.resolve() / name
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                make(name, SITES[name], Path(scratch, name)).parent.rename(folder)
        rows.append(describe(folder / f"{name}.sumocfg", SITES[name]))
    print_table(rows)


if __name__ == "__main__":
    main()
