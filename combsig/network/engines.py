"""Which shortest-path engine a model gets."""

import os

import numpy as np

from combsig.network.hierarchy import CompiledPaths, rank_vertices
from combsig.network.layout import Network
from combsig.network.paths import IgraphPaths, PathEngine

IGRAPH_UP_TO = 500_000  # links x origins
PAIRS_A_THREAD = 2_000  # below this, handing work over takes longer than doing it
TRIANGLES_AN_EDGE = 200  # how many triangles take as long as one edge of one search in igraph


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def choose_engine(network: Network, paths: str = "auto", threads: int | None = None) -> PathEngine:
    """The engine that `paths` names; for `auto`, igraph up to a fixed size and the compiled engine above it."""
    graph, origins = network.graph, np.count_nonzero(np.bincount(network.pairs.origin))
    if paths == "igraph" or (paths == "auto" and len(network.streets.tail) * origins <= IGRAPH_UP_TO):
        return IgraphPaths(graph)
    ranking = rank_vertices(graph)
    # A graph that is nothing like a road map has no small hierarchy.
    if paths == "auto" and np.square(ranking.arcs).sum() / 2 > TRIANGLES_AN_EDGE * len(graph.tail) * origins:
        return IgraphPaths(graph)
    useful = 1 + len(network.pairs.trips) // PAIRS_A_THREAD
    return CompiledPaths(graph, ranking, min(threads or usable_cores(), useful))
