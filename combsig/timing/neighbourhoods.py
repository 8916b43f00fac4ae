"""Groups of neighbouring signals, and the streets round them. A change there is tried on those streets alone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from combsig.arrays import Flags, Ints
from combsig.simulation.engine import Run
from combsig.simulation.vehicles import Traffic

REACH_S = 60.0  # of running time, within which a signal's change is felt
PAST_A_SIGNAL_S = 40.0  # what passing another signal counts for, as it remakes the platoons
BLOCKS_S = 60.0  # in a run: so much blocking ties one link to the next


class Neighbourhood(NamedTuple):
    links: Flags
    moves: Ints  # on those links


class Neighbourhoods:
    """Of the `free` signals that some traffic passes."""

    def __init__(self, traffic: Traffic, free: Flags) -> None:
        layout, roads = traffic.layout, traffic.layout.roads
        streets, at_node = layout.ways.network.streets, layout.ways.network.signals.at_node
        self._head, self._link_of_move = streets.head, roads.lanes["link"][roads.moves["low"]]
        self._at_node, self._link_of_lane = at_node, roads.lanes["link"]
        self.signals = np.intersect1d(np.flatnonzero(free), roads.moves["signal"][traffic.steps["move"]])
        road = streets.links("kind") != "connector"
        ends = np.r_[streets.tail[road], streets.head[road]], np.r_[streets.head[road], streets.tail[road]]
        seconds = np.tile(layout.running[road], 2) + 1e-3 + PAST_A_SIGNAL_S * (at_node[ends[0]] >= 0)
        # Of parallel links the quickest counts, where a sparse matrix would add them up.
        order = np.argsort(seconds)
        order = order[np.unique((ends[0] * len(at_node) + ends[1])[order], return_index=True)[1]]
        graph = sparse.csr_array((seconds[order], (ends[0][order], ends[1][order])), (len(at_node),) * 2)
        self._nodes: dict[int, Ints] = {}
        self._near: dict[int, list[int]] = {}
        for signal in self.signals.tolist():
            own = np.flatnonzero(at_node == signal)
            away = dijkstra(graph, indices=own, min_only=True, limit=REACH_S + PAST_A_SIGNAL_S)
            self._nodes[signal] = np.flatnonzero(np.isfinite(away))
            self._near[signal] = np.intersect1d(at_node[self._nodes[signal]], self.signals).tolist()

    def near(self, signal: int) -> list[int]:
        """The signals that feel this one, itself included."""
        return self._near[signal]

    def grown(self, seed: int, size: int, among: set[int], rng: np.random.Generator) -> list[int]:
        """Up to so many signals that hang together."""
        group = [seed]
        while len(group) < size and (
            edge := [b for a in group for b in self._near[a] if b in among and b not in group]
        ):
            group.append(edge[rng.integers(len(edge))])
        return group

    def waves(self, size: int, rng: np.random.Generator) -> list[list[list[int]]]:
        """Every signal once, in groups of up to `size`. The groups of one wave do not feel one another."""
        left, waves = set(self.signals.tolist()), list[tuple[list[list[int]], set[int]]]()
        for seed in rng.permutation(self.signals).tolist():
            if seed in left:
                left -= set(group := self.grown(seed, size, left, rng))
                wave = next((wave for wave in waves if wave[1].isdisjoint(group)), None)
                if wave is None:
                    waves.append(wave := ([], set()))
                wave[0].append(group)
                wave[1].update(other for signal in group for other in self._near[signal])
        return [groups for groups, _ in waves]

    def blocking(self, runs: list[Run]) -> sparse.csr_array:
        """Which links were held up by which, for want of room."""
        matrix = sparse.csr_array((len(self._head),) * 2)
        for run in runs:
            held = np.flatnonzero(run.passages["blocked"][:-1] > 0)
            ends = (self._link_of_lane[run.passages["lane"][at]] for at in (held, held + 1))
            matrix = matrix + sparse.csr_array((run.passages["blocked"][held], tuple(ends)), matrix.shape)
        return sparse.csr_array(matrix > BLOCKS_S * len(runs))

    def around(self, group: list[int], blocking: sparse.csr_array) -> Neighbourhood:
        """The approaches to the nodes near these signals, and to all that their queues reach or are held up by."""
        nodes = np.zeros(len(self._at_node), bool)
        nodes[np.concatenate([self._nodes[signal] for signal in group])] = True
        own = np.flatnonzero(np.isin(self._at_node[self._head], group))
        for graph in (blocking, blocking.T):
            nodes[self._head[np.isfinite(dijkstra(graph, indices=own, min_only=True, unweighted=True))]] = True
        links = nodes[self._head]
        return Neighbourhood(links, np.flatnonzero(links[self._link_of_move]))
