"""The doubly constrained gravity model, balanced by Furness's method."""

import numpy as np

from combsig.compiled import Floats

TOLERANCE = 1e-9
MOST_PASSES = 500
SHORTEST_TRIP = 0.1  # minutes; a power of a zero cost would be infinite


def deterrence(minutes: Floats, *, decay: float, power: float) -> Floats:
    """f = minutes ** -power x exp(-decay x minutes), and 0 where there is no route."""
    routed = np.isfinite(minutes)
    cost = np.maximum(np.where(routed, minutes, 1.0), SHORTEST_TRIP)
    # The floor keeps a remote zone's row from vanishing altogether.
    return np.where(routed, np.maximum(cost**-power * np.exp(-decay * cost), 1e-100), 0.0)


def furness(seed: Floats, origins: Floats, destinations: Floats, *, passes: int = MOST_PASSES) -> Floats:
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
