"""The cost T of every element at given flows."""

from typing import NamedTuple

import numpy as np

from combsig.compiled import Floats, Records, kernel
from combsig.junctions.control import Control
from combsig.junctions.delay import congestion, group_delay
from combsig.junctions.records import HCM_SIGNAL, WEBSTER_SIGNAL
from combsig.network.layout import Network
from combsig.solver.options import Options


class Prices(NamedTuple):
    """Each element's load in car equivalents, its cost in seconds, and that cost's slope with the greens held."""

    load: Floats
    cost: Floats
    slope: Floats
    elements: Records
    groups: Records
    link_weight: float
    junction_weight: float


@kernel
def reprice(prices: Prices, at: int) -> None:
    """Bring one element's cost up to date with its load."""
    element, load = prices.elements[at], max(prices.load[at], 0.0)
    cost, slope = element["free"], 0.0
    rise = prices.link_weight * element["rise"]
    if rise > 0.0:
        extra, extra_slope = congestion(load, element["capacity"], element["power"])
        cost, slope = cost + rise * extra, rise * extra_slope
    if element["group"] >= 0 and prices.junction_weight > 0.0:
        group = prices.groups[element["group"]]
        delay, delay_slope = group_delay(group, load, group["capacity"], group["green"])
        cost, slope = cost + prices.junction_weight * delay, slope + prices.junction_weight * delay_slope
    prices.cost[at], prices.slope[at] = cost, slope


@kernel
def reprice_all(prices: Prices) -> None:
    for at in range(len(prices.load)):
        reprice(prices, at)


class Costs:
    """The working prices of one run, and the state of its junctions. Every call overwrites them."""

    def __init__(self, network: Network, options: Options) -> None:
        self.junctions = network.junctions.copy()
        if options.delay == "hcm":
            formula = self.junctions.groups["formula"]
            formula[formula == WEBSTER_SIGNAL] = HCM_SIGNAL
        self.control = Control(self.junctions, options.policy, options.cycles, (options.min_cycle, options.max_cycle))
        load, cost, slope = np.zeros((3, len(network.elements)))
        self.prices = Prices(load, cost, slope, network.elements, self.junctions.groups, *options.weights)

    def at(self, load: Floats) -> Floats:
        """The costs at `load`, with the greens and capacities that it gives rise to."""
        self.control.respond(load)
        return self.with_greens_held(load)

    def with_greens_held(self, load: Floats) -> Floats:
        """The costs at `load`, with greens and capacities as they stand."""
        self.prices.load[:] = load
        reprice_all(self.prices)
        return self.prices.cost

    def parts(self) -> tuple[Floats, Floats]:
        """Each element's running time and its lane group's delay at the present load, both unweighted."""
        cost, slope = np.empty((2, len(self.prices.load)))
        reprice_all(self.prices._replace(cost=cost, slope=slope, link_weight=1.0, junction_weight=0.0))
        running, no_links = cost.copy(), self.prices.elements.copy()
        no_links["free"] = no_links["rise"] = 0.0
        reprice_all(self.prices._replace(cost=cost, slope=slope, elements=no_links, junction_weight=1.0))
        return running, cost
