"""When each pair's trips leave: a model's departure times, in a form that is quick to sample."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from combsig.arrays import Floats, Ints, find, starts
from combsig.model.departures import ENDS, within_period
from combsig.model.labels import match, natural_key
from combsig.model.model import Model
from combsig.network.layout import Network

STEADY = 0  # the schedule of traffic that has no departure times: one span, the whole period


class Schedules(NamedTuple):
    """A schedule is the spans of time that some pairs' trips leave in. A single moment is a span of no length.

    The weights of schedule s fill the range from s to s + 1, and span i has the part from `bounds[i]` to the next.
    """

    origin: Ints  # for each row of the demand, a number for its origin
    pair: Ints  # and for its origin and destination
    schedule: Ints  # and its schedule
    first: Ints  # for each schedule, its first span
    bounds: Floats
    start: Floats
    length: Floats

    def times(self, schedule: Ints, share: Floats, within: Floats | None) -> Floats:
        """The time at each share of a schedule's weight. `within` replaces how far through its span that is."""
        point = schedule + share
        span = np.minimum(np.searchsorted(self.bounds, point, "right"), self.first[schedule + 1]) - 1
        if within is None:
            low, high = self.bounds[span], self.bounds[span + 1]
            within = (point - low) / np.maximum(high - low, 1e-300)
        return np.asarray(self.start[span] + within * self.length[span])


_KNOWN: WeakKeyDictionary[Network, Schedules] = WeakKeyDictionary()


def schedules_of(network: Network) -> Schedules:
    """They are worked out once for a network, as an optimiser lays many sets of routes on one."""
    if network not in _KNOWN:
        _KNOWN[network] = _schedules(network.model)
    return _KNOWN[network]


def _schedules(model: Model) -> Schedules:
    zones = sorted(model.nodes["zone_id"].dropna(), key=natural_key)  # so that the order of rows changes no draw
    period, table = model.settings.period, model.departure_times
    base = len(zones) + 1  # zones count from 1, and 0 is a blank

    def ends(rows: str) -> list[Ints]:
        return [match(getattr(model, rows)[end], zones) + 1 for end in ENDS]

    start, end, weight = within_period(table, period)
    origin, destination = ends("departure_times")
    key = origin * base + destination
    rows = np.lexsort([weight, end, start, key])
    rows = rows[weight[rows] > 0]
    keys, owner, counts = np.unique(key[rows], return_inverse=True, return_counts=True)
    first = starts(np.r_[1, counts])
    bounds = np.r_[0, np.cumsum(np.r_[1, weight[rows] / np.bincount(owner, weight[rows])[owner]])]
    bounds[first] = np.arange(len(first))  # rounding must not let one schedule reach into the next
    bounds = np.minimum.accumulate(bounds[::-1])[::-1].copy()

    origin, destination = ends("demand")
    pair, schedule = origin * base + destination, np.full(len(origin), STEADY)
    for wanted in (pair, origin * base, destination, np.zeros_like(pair)):  # the most particular first
        schedule = np.where(schedule == STEADY, find(wanted, keys) + 1, schedule)
    return Schedules(origin, pair, schedule, first, bounds, np.r_[0, start[rows]], np.r_[period, (end - start)[rows]])
