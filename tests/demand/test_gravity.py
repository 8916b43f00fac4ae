import numpy as np
import pytest

from combsig.demand.gravity import deterrence, furness

# NPTEL course 105101087, lecture 8.
ORIGINS, DESTINATIONS = np.array([98.0, 106, 122]), np.array([102.0, 118, 106])
COSTS = np.array([[1, 1.2, 1.8], [1.2, 1, 1.5], [1.8, 1.5, 1]])


def test_one_pass_gives_the_published_matrix():
    trips = furness(deterrence(COSTS, decay=0, power=2).round(2), ORIGINS, DESTINATIONS, passes=1)
    assert trips[:2] == pytest.approx(np.array([[48.01, 35.24, 15.16], [32.96, 50.83, 21.40]]), abs=0.1)


def test_the_same_example_converged():
    trips = furness(deterrence(COSTS, decay=0, power=2), ORIGINS, DESTINATIONS)
    expected = [[47.77, 35.18, 15.05], [33.33, 50.89, 21.78], [20.91, 31.93, 69.17]]
    assert trips == pytest.approx(np.array(expected), abs=0.01)


def test_trip_ends_are_met_and_pairs_with_no_route_stay_empty():
    rng = np.random.default_rng(0)
    for _ in range(20):
        minutes = np.where(rng.random((12, 12)) < 0.1, np.inf, rng.uniform(0, 40, (12, 12)))
        origins, destinations = rng.uniform(50, 100, (2, 12)) * (rng.random((2, 12)) < 0.9)
        trips = furness(deterrence(minutes, decay=0.1, power=0.5), origins, destinations)
        assert trips.sum(axis=1) == pytest.approx(origins)
        assert trips.sum(axis=0) == pytest.approx(destinations * origins.sum() / destinations.sum())
        assert not trips[np.isinf(minutes)].any()
