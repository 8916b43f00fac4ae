"""A gravity matrix between a model's zones, at the costs of an empty network."""

import numpy as np
import pandas as pd

from combsig.compiled import Floats
from combsig.model.model import Model
from combsig.network.layout import build_network
from combsig.network.paths import IgraphPaths
from combsig.planning.demand.gravity import deterrence, furness


def free_flow_minutes(model: Model, zones: pd.Series) -> Floats:
    """The quickest time between each pair of zones; infinite with no route, and within a zone."""
    network = build_network(model)
    costs = network.edge_totals(network.elements["free"]) + network.charges[0]
    nodes = network.zone_nodes(zones)
    origin, destination = np.repeat(nodes, len(nodes)), np.tile(network.graph.arrival[nodes], len(nodes))
    seconds = IgraphPaths(network.graph).search(costs, origin, destination, np.zeros(len(origin))).cost
    return np.where(np.eye(len(nodes), dtype=bool), np.inf, seconds.reshape(len(nodes), -1) / 60)


class Gravity:
    """Turns trip ends into the demand of one model. Zones that reach no other get no trips."""

    def __init__(self, model: Model, zones: pd.Series, *, decay: float, power: float) -> None:
        self.model, self.zones = model, zones.to_numpy()
        self.minutes = free_flow_minutes(model, zones)
        self.seed = deterrence(self.minutes, decay=decay, power=power)

    def matrix(self, origins: Floats, destinations: Floats) -> Floats:
        can_leave, can_arrive = self.seed @ destinations > 0, origins @ self.seed > 0
        return furness(self.seed, origins * can_leave, destinations * can_arrive)

    def demand(self, trips: Floats) -> pd.DataFrame:
        """The matrix as the rows of demand.csv. With several vehicle classes, the first makes the trips."""
        origin, destination = np.nonzero(trips)
        rows = {
            "origin": self.zones[origin],
            "destination": self.zones[destination],
            "trips": trips[origin, destination],
        }
        return pd.DataFrame(rows).assign(vehicle_class=self.model.classes["vehicle_class"].iloc[0])
