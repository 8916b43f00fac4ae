"""Fitting a made-up matrix to the roads: more where they are large, and less where they would jam."""

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.demand.spreading import Spreading
from combsig.demand.trials import Trials
from combsig.demand.trip_rates import DAILY_PER_LANE
from combsig.solver.solve import Progress
from combsig.wording import counted

SIZING_ROUNDS, REDIRECTING_ROUNDS, ROUNDS = 6, 7, 12
JAMMED, EASED_TO = 0.97, 0.9  # of capacity
GENTLEST, MOST_RESTORED = 0.5, 1.25  # the least and the most by which a pair's trips are multiplied in one round
MOST_REDIRECTED = 2.0  # the factor by which a zone's other trips may make up for those that it loses
_BALANCING_PASSES = 30


def eased(
    trials: Trials, trips: Floats, progress: Progress, *, by_size: bool = False, spreading: Spreading | None = None
) -> Floats:
    """The matrix with fewer trips through each link and lane group that would jam.

    At first those trips go to other places, so that the zones keep their trip ends as far as they can. With `by_size`,
    trips also move towards the main roads that are quiet for their size, since roads are built for their traffic.
    Any `spreading` shares those first rounds.
    """
    first, (kept, sized) = trips, np.ones((2, *trips.shape))
    for turn in range(ROUNDS):
        trials.assign(trips, often=True)
        saturation, is_sizing = np.maximum(*trials.saturation()), by_size and turn < SIZING_ROUNDS
        is_jammed = (saturation > JAMMED) & (trials.state.load > trials.network.background + 1e-3)
        if spreading and turn < REDIRECTING_ROUNDS:
            spreading.adjust(last=turn == REDIRECTING_ROUNDS - 1)
        elif not (is_jammed.any() or is_sizing):
            break
        progress(f"Fitting the trips to the roads, round {turn + 1}: {counted(is_jammed.sum(), 'place')} would jam")
        factors = np.where(is_jammed, np.maximum(EASED_TO / np.maximum(saturation, EASED_TO), GENTLEST), 1.0)
        less = trials.least_on_routes(factors)
        kept = kept * less
        if turn < REDIRECTING_ROUNDS - 1:  # a pair that lost more than it had to gets some back
            kept *= trials.least_on_routes(np.clip(EASED_TO / np.maximum(saturation, 1e-9), 1, MOST_RESTORED))
        kept = np.minimum(kept, 1)
        if is_sizing:  # both ways alike, as a road's size says nothing of the peak's direction
            pull = trials.mean_on_routes(_short_of_size(trials))
            sized *= np.exp(np.where((pull != 0) & (pull.T != 0), (pull + pull.T) / 2, 0))
        trips = _rebalanced(first, kept * sized) if turn < REDIRECTING_ROUNDS else trips * less
    return trips


def _short_of_size(trials: Trials) -> Floats:
    """By link, the log of the flow that its lanes and class suggest over its own; NaN on a minor street."""
    streets = trials.network.streets
    kind, length = streets.links("kind"), streets.links("length")
    size = pd.Series(kind).map(DAILY_PER_LANE).to_numpy(float) * streets.links("lanes")
    flow, short = trials.state.load[: len(size)], np.full(len(size), np.nan)
    for group in (kind == "motorway", kind != "motorway"):
        own = group & np.isfinite(size * length)
        usual = size[own] * (flow * length)[own].sum() / max((size * length)[own].sum(), 1e-9)
        short[own] = np.clip(np.log((usual + 1) / (flow[own] + 1)), -1, 1)
    return short


def _rebalanced(first: Floats, kept: Floats) -> Floats:
    """`first` times `kept`, with each zone's trips scaled back towards the first's."""
    trips, limits, columns = first * kept, (1 / MOST_REDIRECTED, MOST_REDIRECTED), np.ones(len(first))
    for _ in range(_BALANCING_PASSES):
        rows = np.clip(first.sum(axis=1) / np.maximum(trips @ columns, 1e-12), *limits)
        columns = np.clip(first.sum(axis=0) / np.maximum(rows @ trips, 1e-12), *limits)
    return np.asarray(rows[:, None] * trips * columns)
