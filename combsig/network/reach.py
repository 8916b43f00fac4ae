"""Which trips have a route at all, and where the break is likely to be for those that do not."""

import igraph
import numpy as np
import pandas as pd

from combsig.compiled import Flags, Ints
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model
from combsig.network.layout import LINK, Network, build_network
from combsig.network.paths import as_igraph

PAIRS_SHOWN = 5


class Reach:
    """Where one class of vehicle can go, given one-way streets, bans and `through`."""

    def __init__(self, network: Network, vehicle_class: int = 0) -> None:
        self._graph: igraph.Graph = as_igraph(network.graph)
        self._graph.delete_edges(np.flatnonzero(np.isinf(network.charges[vehicle_class])).tolist())
        hub = int(np.argmax(np.bincount(parts := self._graph.connected_components("strong").membership)[parts]))
        # The main network is the largest part within which every vertex reaches every other.
        self.to_main, self.from_main = self.around(hub, "in"), self.around(hub, "out")

    def around(self, vertex: int, mode: str) -> Flags:
        """The vertices that can be reached from a vertex (`out`), or that can reach it (`in`)."""
        flags = np.zeros(self._graph.vcount(), bool)
        flags[self._graph.subcomponent(vertex, mode)] = True
        return flags

    def connects(self, origin: Ints, destination: Ints) -> Flags:
        """Whether each pair of vertices has a route."""
        connected = self.to_main[origin] & self.from_main[destination]
        doubtful = np.flatnonzero(~connected)
        for vertex, pairs in pd.Series(doubtful).groupby(origin[doubtful]) if len(doubtful) else ():
            connected[pairs] = self.around(int(vertex), "out")[destination[pairs]]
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
    rows = model.demand.iloc[lost.demand_row[largest]]
    of_class = " {}" if len(network.pce) > 1 else ""
    named = [
        f"{row.origin} to {row.destination} ({row.trips:,.6g}{of_class.format(row.vehicle_class)} trips)"
        for row in rows.itertuples()
    ]
    count, worst = len(lost.trips), largest[0]
    more = f" and {count - len(named):,} more" if count > len(named) else ""
    why = _likely_break(network, int(lost.vehicle_class[worst]), int(lost.origin[worst]), int(lost.destination[worst]))
    return Fault(
        f"{lost.trips.sum():,.6g} trips in {count:,} {'pair' if count == 1 else 'pairs'} of zones have no route: "
        f"{', '.join(named)}{more}. {why.format(origin=rows['origin'].iloc[0], destination=rows['destination'].iloc[0])}",
        "Look there for a missing or one-way link, a banned turn or `through` 0; "
        "or pass --unreachable skip to leave these trips out and list them in unassigned.csv.",
        file=model.sources.get("demand"),
        column="origin, destination",
    )


def _likely_break(network: Network, vehicle_class: int, origin: int, destination: int) -> str:
    """The smaller side of the break is the one that is cut off."""
    reach, graph, streets = Reach(network, vehicle_class), network.graph, network.streets
    ahead, behind = reach.around(origin, "out"), reach.around(destination, "in")
    link = graph.legs[:, LINK]
    usable = (link >= 0) & np.isfinite(network.charges[vehicle_class])
    if ahead.sum() <= behind.sum():
        nodes = streets.head[link[usable & ahead[graph.tail]]]
        alone, some = "No usable link leaves zone {origin}", "From zone {origin}, traffic reaches only "
    else:
        nodes = streets.tail[link[usable & behind[graph.head]]]
        alone, some = "No usable link enters zone {destination}", "Zone {destination} is reached only from "
    ids = [str(node).replace("{", "{{").replace("}", "}}") for node in streets.node_ids[np.unique(nodes)]]
    more = f" and {len(ids) - PAIRS_SHOWN:,} more" if len(ids) > PAIRS_SHOWN else ""
    return f"{some}{'node' if len(ids) == 1 else 'nodes'} {', '.join(ids[:PAIRS_SHOWN])}{more}" if ids else alone
