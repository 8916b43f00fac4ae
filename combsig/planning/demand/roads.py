"""What zoning needs to know of a network: where its nodes are, and at which of them trips may join it."""

import numpy as np
import pandas as pd
import shapely

from combsig.compiled import Flags, Floats, Ints
from combsig.model.ground import in_metres, on_earth
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.road_classes import MAIN_ROADS, MINOR_ROADS
from combsig.network.layout import LINK, build_network
from combsig.network.reach import Reach

MOTORWAYS = ("motorway", "freeway", "interstate", "expressway", "ramp")  # words in a link's kind
MOTORWAY_SPEED = 95.0  # km/h: tells a motorway where the kinds are another tool's codes

# How fit a node is to take a connector.
FREE, GIVE_WAY, SIGNAL, UNFIT = range(4)


class Roads:
    """Nodes and links are numbered by their rows in the model. `xy` is in metres."""

    def __init__(self, model: Model) -> None:
        self.model = model
        links, nodes = model.links, model.nodes
        self.tail, self.head = (match(links[end], nodes["node_id"]) for end in ("from_node", "to_node"))
        self.scale = _metres_per_unit(model)
        self.xy: Floats = np.column_stack([nodes.geometry.x, nodes.geometry.y]) * self.scale
        drawn = np.hypot(*(self.xy[self.head] - self.xy[self.tail]).T)
        self.length: Floats = np.nan_to_num(np.where(links["length"].notna(), links["length"], drawn))
        self.capacity: Floats = links["capacity"].to_numpy(float)
        kind = links["kind"].str.casefold()
        is_known = kind.str.startswith(MAIN_ROADS + MINOR_ROADS).to_numpy(bool)
        is_fast = self.length > MOTORWAY_SPEED * 1000 / 60 * links["fftime"].to_numpy(float)
        self.is_road: Flags = (kind != "connector").to_numpy(bool)
        is_motorway = kind.str.contains("|".join(MOTORWAYS)).to_numpy(bool) | (is_fast & ~is_known)
        self.is_street: Flags = self.is_road & ~is_motorway
        is_wide = self.capacity > np.median(self.capacity[self.is_road]) if self.is_road.any() else False
        self.is_main: Flags = self.is_street & np.where(is_known, kind.isin(MAIN_ROADS), is_wide)

    def touching(self, links: Flags) -> Flags:
        """The nodes at either end of these links."""
        return np.bincount(np.r_[self.tail[links], self.head[links]], minlength=len(self.xy)) > 0

    def fitness(self) -> Ints:
        nodes = self.model.nodes
        is_clear = self.touching(self.is_street) & ~self.touching(self.is_road & ~self.is_street)
        is_clear &= nodes["through"].to_numpy() & ~self.touching((self.model.links["kind"] == "roundabout").to_numpy())
        return np.select([~is_clear, nodes["control"] == "signal", nodes["control"] != ""], [UNFIT, SIGNAL, GIVE_WAY])

    def reach(self) -> tuple[Flags, Flags]:
        """The nodes from which traffic can get to the main network, and those that it can get to from there."""
        network = build_network(self.model)
        graph, reach = network.graph, Reach(network)
        edges = np.flatnonzero(graph.legs[:, LINK] >= 0)
        rows = network.streets.link_row[graph.legs[edges, LINK]]
        sends, receives = np.zeros((2, len(self.xy)), bool)
        sends[self.tail[rows[reach.to_main[graph.head[edges]]]]] = True
        receives[self.head[rows[reach.from_main[graph.tail[edges]]]]] = True
        return sends, receives

    def street_points(self, among: Flags) -> tuple[Floats, Floats]:
        """The places of some nodes, and the metres of street at each, counting both directions."""
        ends, half = np.r_[self.tail, self.head], np.tile(self.length * self.is_street / 2, 2)
        return self.xy[among], np.bincount(ends, half, len(self.xy))[among].astype(float)

    def in_id_order(self, flags: Flags) -> Ints:
        """The flagged nodes, in an order that does not depend on that of the rows."""
        order = np.argsort(pd.factorize(self.model.nodes["node_id"], sort=True)[0])
        return np.asarray(order[flags[order]])


def _metres_per_unit(model: Model) -> Floats:
    """The ground length of a unit of x and of y, at the middle of the network."""
    if not model.has_geometry:
        return np.ones(2)
    if not on_earth(model.crs):
        ratios = (model.links["length"] / shapely.length(model.links.geometry.array)).to_numpy(float)
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        return np.full(2, np.median(ratios) if len(ratios) else 1.0)
    step = 0.001
    middle = model.nodes.total_bounds.reshape(2, 2).mean(axis=0)
    here, east, north = in_metres(middle + step * np.array([[0, 0], [1, 0], [0, 1]]), model.crs)
    return np.asarray(np.linalg.norm([east - here, north - here], axis=1) / step)
