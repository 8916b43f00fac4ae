"""The level of made-up traffic at which a network is busy."""

from collections.abc import Callable

import numpy as np

from combsig.arrays import Floats
from combsig.demand.gravity import Gravity
from combsig.demand.trials import Trials
from combsig.solver.solve import Progress

FIRST_LOAD = 0.12  # of the roads' capacity, averaged over their travel time
LEVEL_ROUNDS = 6
CLOSE_ENOUGH = 0.04
# The level is the highest at which no quantile of saturation passes its limit.
SIGNAL_LIMITS = {0.6: 0.8, 0.9: 0.92, 0.97: 1.05}
LINK_LIMITS = {0.7: 0.85, 0.97: 1.1, 0.995: 1.4}  # weighted by flow
LINK_LIMITS_WITH_SIGNALS = {0.8: 1.1, 0.97: 1.6, 0.995: 2.0}  # looser, as a town's link capacities are mostly guesses
BEFORE_EASING = {0.6: 0.9}, {0.7: 1.0}  # of signals and of links, where the worst are left to the easing


def first_total(gravity: Gravity, trips: Floats) -> float:
    """A guess at the trips of this pattern that would make the network busy."""
    roads = gravity.model.links.query("kind != 'connector'")
    room = (np.minimum(roads["capacity"], 10_000) * roads["fftime"]).sum()
    minutes = np.average(gravity.minutes[trips > 0], weights=trips[trips > 0])
    return float(FIRST_LOAD * room / minutes) if room and minutes else 1000.0


def busy_level(
    trials: Trials, matrix_at: Callable[[float], Floats], first: float, most: float, progress: Progress, *, eased: bool
) -> float:
    """The level, up to `most`, whose matrix makes the network busy."""
    level = min(first, most)
    for _ in range(LEVEL_ROUNDS):
        progress(f"Finding a level of traffic: trying {(trips := matrix_at(level)).sum():,.0f} trips per hour")
        trials.assign(trips)
        fullness = _fullness(trials, eased=eased)
        level, before = min(level * float(np.clip(fullness ** (-1.5 if eased else -0.8), 0.3, 2.5)), most), level
        if abs(fullness - 1) < CLOSE_ENOUGH or abs(level / before - 1) < CLOSE_ENOUGH / 2:
            break
    return level


def _fullness(trials: Trials, *, eased: bool) -> float:
    """How full the network is, as a multiple of what is wanted."""
    network, load = trials.network, trials.state.load
    streets, links = network.streets, len(network.streets.tail)
    on_links, at_junctions = trials.saturation()
    worst = np.zeros(links)
    np.maximum.at(worst, network.element_link, at_junctions)
    at_nodes = np.zeros(len(streets.node_ids))
    np.maximum.at(at_nodes, streets.head, worst)
    signals = at_nodes[(network.signals.at_node >= 0) & (at_nodes > 1e-6)]
    road = streets.links("kind") != "connector"
    used = (load[:links] > 1e-6) & (road | ~road.any())
    saturation = np.where(worst > 0, worst, on_links[:links])[used]  # a link's own capacity is mostly a guess
    at_signals, limits = SIGNAL_LIMITS, LINK_LIMITS_WITH_SIGNALS if len(signals) else LINK_LIMITS
    at_signals, limits = BEFORE_EASING if eased else (at_signals, limits)
    found = [np.quantile(signals, q) / limit for q, limit in at_signals.items() if len(signals)]
    found += [
        np.quantile(saturation, q, weights=load[:links][used], method="inverted_cdf") / limit
        for q, limit in limits.items()
        if used.any()
    ]
    return float(max(found, default=0) or 1)
