"""Which trips have a route at all, and where the break is likely to be for those that do not."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from combsig.arrays import Flags, Ints
from combsig.errors import Fault, InputError
from combsig.model.geometry import coordinates, in_metres
from combsig.model.headings import IF_IT_MEANS
from combsig.model.model import Model
from combsig.model.settings import default_of
from combsig.network.layout import LINK, Network, Pairs, build_network
from combsig.wording import WARNING, counted, some

PAIRS_SHOWN = 5


class Reach:
    """Where one class of vehicle can go, given one-way streets, bans and `through`."""

    def __init__(self, network: Network, vehicle_class: int = 0) -> None:
        graph, usable = network.graph, np.isfinite(network.charges[vehicle_class])
        ends = graph.tail[usable].astype(np.int32), graph.head[usable].astype(np.int32)
        onward = sparse.csr_array((np.ones(len(ends[0])), ends), (graph.vertices, graph.vertices))
        self._edges = {"out": onward, "in": onward.T.tocsr()}
        parts = csgraph.connected_components(onward, connection="strong")[1]
        hub = int(np.argmax(np.bincount(parts)[parts]))
        # The main network is the largest part within which every vertex reaches every other.
        self.to_main, self.from_main = self.around(hub, "in"), self.around(hub, "out")

    def around(self, vertex: int, mode: str) -> Flags:
        """The vertices that can be reached from a vertex (`out`), or that can reach it (`in`)."""
        flags = np.zeros(self._edges[mode].shape[0], bool)
        flags[csgraph.breadth_first_order(self._edges[mode], vertex, return_predecessors=False)] = True
        return flags

    def connects(self, origin: Ints, destination: Ints) -> Flags:
        """Whether each pair of vertices has a route."""
        connected = self.to_main[origin] & self.from_main[destination]
        doubtful = np.flatnonzero(~connected)
        for _, pairs in pd.Series(doubtful).groupby(origin[doubtful]) if len(doubtful) else ():
            connected[pairs] = self.around(int(origin[pairs.iloc[0]]), "out")[destination[pairs]]
        return connected


def routable_pairs(network: Network) -> Flags:
    """Whether each of the network's pairs has a route."""
    pairs, routable = network.pairs, np.ones(len(network.pairs.trips), bool)
    for vehicle_class in range(len(network.pce)):
        own = pairs.vehicle_class == vehicle_class
        routable[own] = Reach(network, vehicle_class).connects(pairs.origin[own], pairs.destination[own])
    return routable


def check_routes(model: Model) -> None:
    """Raise an `InputError` if any trips have no route."""
    network = build_network(model)
    routable = routable_pairs(network)
    if not routable.all():
        raise InputError(no_route_fault(network, routable))


def no_route_fault(network: Network, routable: Flags) -> Fault:
    """Name the largest pairs without a route, and the likely break for the first."""
    model, lost = network.model, network.pairs.take(~routable)
    largest = np.argsort(-lost.trips, kind="stable")[:PAIRS_SHOWN]
    rows = model.demand.iloc[lost.demand_row[largest]].to_dict("records")
    kinds = [f"{row['vehicle_class']} trips" if len(network.pce) > 1 else "trips" for row in rows]
    named = [f"{r['origin']} to {r['destination']} ({r['trips']:,.6g} {k})" for r, k in zip(rows, kinds, strict=True)]
    more = f" and {len(lost.trips) - len(named):,} more" if len(lost.trips) > len(named) else ""
    why = _likely_break(network, lost.take(largest[:1]), rows[0]["origin"], rows[0]["destination"])
    slips = [f" In {note.removeprefix(WARNING)}" for note in model.notes if IF_IT_MEANS in note]
    return Fault(
        f"{lost.trips.sum():,.6g} trips in {counted(len(lost.trips), 'pair')} of zones have no route: "
        f"{', '.join(named)}{more}. {why}",
        "Look there for a missing or one-way link, a banned turn or `through` 0; "
        "or pass --unreachable skip to leave these trips out and list them in unassigned.csv." + "".join(slips),
        file=model.sources.get("demand"),
        row=model._row_of_demand(lost.demand_row[largest[0]]),
        column="destination",
    )


def _likely_break(network: Network, pair: Pairs, origin: object, destination: object) -> str:
    """The smaller side of the break is the one that is cut off."""
    reach, graph, streets = Reach(network, pair.vehicle_class[0]), network.graph, network.streets
    ahead, behind = reach.around(int(pair.origin[0]), "out"), reach.around(int(pair.destination[0]), "in")
    link = graph.legs[:, LINK]
    usable = (link >= 0) & np.isfinite(network.charges[pair.vehicle_class[0]])
    if ahead.sum() <= behind.sum():
        nodes = streets.head[link[usable & ahead[graph.tail]]]
        alone, lead_in = f"No usable link leaves zone {origin}", f"From zone {origin}, traffic reaches only"
    else:
        nodes = streets.tail[link[usable & behind[graph.head]]]
        alone, lead_in = f"No usable link enters zone {destination}", f"Zone {destination} is reached only from"
    ids = streets.node_ids[np.unique(nodes)]
    cut_off = f"{lead_in} {'node' if len(ids) == 1 else 'nodes'} {some(ids)}" if len(ids) else alone
    sides = [np.unique(link[usable & side]) for side in (ahead[graph.tail], behind[graph.head])]
    return cut_off + _unjoined(network, sides, [origin, destination])


def _unjoined(network: Network, sides: list[Ints], zones: list[object]) -> str:
    """A sentence on a node of one side that touches the other side on the map, but not in the tables."""
    model = network.model
    links, ids = [model.links.iloc[network.streets.link_row[side]] for side in sides], model.nodes["node_id"]
    on_side = [
        ids.isin([*own["from_node"], *own["to_node"]]) | model.nodes["zone_id"].isin([zone])
        for own, zone in zip(links, zones, strict=True)
    ]
    only = [model.nodes[on_side[at] & ~on_side[1 - at]] for at in (0, 1)]
    tolerance = default_of(model.settings, "snap_tolerance") if model.crs else 0
    for nodes, others in ((only[1], only[0]), (only[1], links[0]), (only[0], links[1])):
        points, shapes = nodes.geometry.to_numpy(), others.geometry.to_numpy()
        point, shape = shapely.STRtree(shapes).query_nearest(points, all_matches=False)
        if not len(point):
            continue
        nearest = shapely.get_point(shapely.shortest_line(points[point], shapes[shape]), 1)
        here, there = (in_metres(coordinates(each), model.crs) for each in (points[point], nearest))
        gap = np.nan_to_num(np.linalg.norm(here - there, axis=1), nan=np.inf)
        if gap[at := gap.argmin()] <= tolerance:
            noun = "node" if others is only[0] else "link"
            touches = "on" if noun == "link" else "at the same point as"
            place = f"{touches if gap[at] < 0.005 else f'{gap[at]:.2g} m from'} {noun}"
            node, other = nodes["node_id"].iloc[point[at]], others[f"{noun}_id"].iloc[shape[at]]
            ends = model.links[["from_node", "to_node"]]
            if noun == "node" and ends.isin([node, other]).all(axis=1).any():
                return ""  # a one-way link or a ban parts them
            return f". Node {node} lies {place} {other}, but is not joined to it"
    return ""
