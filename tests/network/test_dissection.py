"""The order of a large hierarchy. That searches are right under it is in test_paths.py."""

import numpy as np
import pytest

from benchmarks.region import generated_region
from combsig.network.dissection import dissection_ranks
from combsig.network.hierarchy import rank_vertices
from combsig.network.layout import Graph, build_network


def two_way(size, one, other):
    tail, head = np.r_[one, other].astype(int), np.r_[other, one].astype(int)
    return Graph(size, tail, head, np.empty((len(tail), 3), np.int32), np.arange(size))


def test_one_end_of_the_only_bridge_is_on_top():
    banks = np.arange(200).reshape(2, 10, 10)
    one = np.r_[banks[:, :-1].ravel(), banks[:, :, :-1].ravel(), 95]
    other = np.r_[banks[:, 1:].ravel(), banks[:, :, 1:].ravel(), 104]
    ranks = dissection_ranks(two_way(200, one, other), np.arange(200))
    assert ranks.argmax() in (95, 104)
    assert len(set(np.argsort(ranks)[:99] // 100)) == 1  # and one bank comes before the other


@pytest.mark.parametrize(("size", "ends"), [(1, ([], [])), (50, ([], [])), (5000, ([0] * 4999, range(1, 5000)))])
def test_lone_nodes_and_hubs_are_ranked(size, ends):
    assert sorted(dissection_ranks(two_way(size, *ends), np.arange(size))) == list(range(size))


def test_a_region_with_turns_needs_far_fewer_triangles_than_by_least_degree():
    network = build_network(generated_region(8000))
    cut, plain = (np.square(rank_vertices(network.graph, node).arcs).sum() for node in (network.vertex_nodes(), None))
    assert cut < 0.7 * plain
