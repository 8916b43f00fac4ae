"""The doubly constrained gravity model, balanced by Furness's method."""

from dataclasses import replace

import numpy as np
import pandas as pd

from combsig.arrays import Floats, Ints
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.network.layout import Pairs, build_network
from combsig.network.paths import choose_engine

TOLERANCE = 1e-9
MAX_PASSES = 500
SHORTEST_TRIP = 0.1  # minutes; a power of a zero cost would be infinite
SOLVES = 20  # about how many trials share the engine


def deterrence(minutes: Floats, *, decay: float, power: float) -> Floats:
    """The gravity model's combined deterrence, f = t ** -power x exp(-decay t) for t in minutes; 0 with no route."""
    routed = np.isfinite(minutes)
    cost = np.maximum(np.where(routed, minutes, 1.0), SHORTEST_TRIP)
    # The floor keeps a remote zone's row from vanishing altogether.
    return np.where(routed, np.maximum(cost**-power * np.exp(-decay * cost), 1e-100), 0.0)


def furness(seed: Floats, origins: Floats, destinations: Floats, *, passes: int = MAX_PASSES) -> Floats:
    """Scale the seed's rows to `origins` and its columns to `destinations`, in turn, until both agree.

    The destinations are first scaled to the origins' total. Where no matrix can meet both, they are the ones met.
    """
    destinations = destinations * _ratio(origins.sum(), destinations.sum())
    trips = seed * destinations
    for _ in range(passes):
        trips *= _ratio(origins, trips.sum(axis=1))[:, None]
        trips *= _ratio(destinations, trips.sum(axis=0))
        if np.allclose(trips.sum(axis=1), origins, rtol=TOLERANCE, atol=0):
            break
    return trips


def _ratio(wanted: Floats, found: Floats) -> Floats:
    return np.asarray(np.divide(wanted, found, out=np.zeros(np.shape(wanted)), where=found > 1e-200))


class Gravity:
    """Turns trip ends into the demand of one model. Zones that reach no other get no trips.

    `minutes` is the quickest time between each pair of zones; infinite with no route, and within a zone.
    """

    def __init__(self, model: Model, zones: pd.Series, *, decay: float, power: float) -> None:
        self.model, self.zones, self.decay, self.power = model, zones.to_numpy(), decay, power
        self.network = network = build_network(model)
        nodes, nothing = network.zone_nodes(zones), np.zeros(len(zones) ** 2, np.int64)
        origin, destination = np.repeat(nodes, len(nodes)), np.tile(network.graph.arrival[nodes], len(nodes))
        pairs = Pairs(origin, destination, np.zeros(len(origin)), nothing, nothing)
        self.engine = choose_engine(replace(network, pairs=pairs), solves=SOLVES)
        costs = network.edge_totals(network.elements["free"]) + network.charges[0]
        seconds = self.engine.search(costs, origin, destination, np.zeros(len(origin))).cost
        self.minutes: Floats = np.where(np.eye(len(nodes), dtype=bool), np.inf, seconds.reshape(len(nodes), -1) / 60)
        self.seed = deterrence(self.minutes, decay=decay, power=power)

    def matrix(self, origins: Floats, destinations: Floats, seed: Floats | None = None) -> Floats:
        seed = self.seed if seed is None else seed
        can_leave, can_arrive = seed @ destinations > 0, origins @ seed > 0
        return furness(seed, origins * can_leave, destinations * can_arrive)

    def cells(self, demand: pd.DataFrame, rows: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """Where a demand table's rows, or some of them, lie in the matrix."""
        return match(demand["origin"], self.zones)[rows], match(demand["destination"], self.zones)[rows]

    def demand(self, trips: Floats) -> pd.DataFrame:
        """The matrix as the rows of demand.csv. With several vehicle classes, the first makes the trips."""
        origin, destination = np.nonzero(trips)
        rows = {
            "origin": self.zones[origin],
            "destination": self.zones[destination],
            "trips": trips[origin, destination],
        }
        return pd.DataFrame(rows).assign(vehicle_class=self.model.classes["vehicle_class"].iloc[0])
