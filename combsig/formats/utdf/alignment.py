"""Which junctions and arms of a Synchro network are which in another model of the same place.

Synchro's coordinates are feet or metres from an unknown origin, on a grid whose north may be a little off the model's.
Places here are complex numbers, in metres.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from combsig.arrays import Flags, Ints
from combsig.demand.count_sites import SiteFinder, apart
from combsig.demand.street_names import street_name
from combsig.errors import Fault, InputError
from combsig.model.model import Model

NEAR_M = 40.0  # between two drawings of one junction
SAME_ARM, CLEARLY_CLOSER = 35.0, 15.0  # degrees
SHORT_OF_JUNCTION_M = 150.0  # a slip road that leaves an approach this near takes a turn past the junction
_TURNED = np.radians(np.arange(-4, 4.1, 0.5))
_CELL_M = 100.0
_FEWEST_NAMED, _FEWEST_UNNAMED, _CLEARLY_MORE = 3, 6, 1.5
_MOST_VOTERS = 300


class JunctionPair(NamedTuple):
    """Rows of the nodes, and for each of their links in and out that was matched, the row of ours."""

    theirs: int
    ours: int
    approaches: dict[int, int]
    exits: dict[int, int]
    is_whole: bool  # every arm of ours is matched
    bypassed: set[int]  # approaches of ours


class _Drawing:
    def __init__(self, model: Model) -> None:
        self.finder = SiteFinder(model)
        self.roads = roads = self.finder.roads
        self.places = roads.xy @ np.array([1, 1j])
        self.is_signal: Flags = (model.nodes["control"] == "signal").to_numpy()
        self.arriving: dict[int, list[int]] = defaultdict(list)
        self.leaving: dict[int, list[int]] = defaultdict(list)
        self.streets: dict[int, set[str]] = defaultdict(set)
        neighbours = defaultdict(set)
        for link in np.flatnonzero(roads.is_road).tolist():
            tail, head = int(roads.tail[link]), int(roads.head[link])
            self.arriving[head].append(link)
            self.leaving[tail].append(link)
            for node, other in ((tail, head), (head, tail)):
                neighbours[node].add(other)
                self.streets[node] |= {street_name(self.finder.names[link]).core} - {""}
        self.junctions: Ints = np.array([n for n, own in neighbours.items() if len(own) > 2 or self.is_signal[n]], int)

    def headings(self, node: int, *, arriving: bool) -> dict[int, float]:
        links = (self.arriving if arriving else self.leaving)[node]
        return {link: self.finder.heading(link, self.finder.beside(link, arriving=arriving)) for link in links}


def pair_junctions(theirs: Model, ours: Model, wanted: Ints, file: str) -> tuple[list[JunctionPair], dict[int, str]]:
    """The sure matches of the `wanted` rows of their nodes, and why each of the others has none."""
    if not ours.has_geometry:
        raise InputError(Fault("The model has no coordinates to lay this file on", "Give counts by link_id.", file))
    source, target = _Drawing(theirs), _Drawing(ours)
    turn, shift = _alignment(source, target, file)
    doubts, claims = {}, defaultdict(list)
    for node in wanted.tolist():
        gaps = np.abs(target.places[target.junctions] - (turn * source.places[node] + shift))
        near = target.junctions[gaps < NEAR_M].tolist()
        alike = [other for other in near if target.is_signal[other] == source.is_signal[node]] or near
        names = source.streets[node]
        shared = {other: len(names & target.streets[other]) for other in alike}
        named = [
            n for n in alike if shared[n] == max(shared.values()) and (shared[n] or not (names and target.streets[n]))
        ]
        if len(named) == 1:
            claims[named[0]].append(node)
        else:
            why = "several junctions are as near" if named else "the streets there have other names"
            doubts[node] = why if near else "the model has no junction there"
    pairs = []
    for other, nodes in claims.items():
        if len(nodes) > 1:
            doubts |= dict.fromkeys(nodes, "the model has one junction for several of the file's")
        else:
            pairs.append(_pair(source, target, nodes[0], other, -np.degrees(np.angle(turn))))
    return pairs, doubts


def _pair(source: _Drawing, target: _Drawing, node: int, other: int, turned: float) -> JunctionPair:
    approaches, exits = (
        _same_arms(source.headings(node, arriving=way), target.headings(other, arriving=way), turned)
        for way in (True, False)
    )
    roads, is_whole = target.roads, len(approaches) + len(exits) == len(target.arriving[other] + target.leaving[other])
    bypassed = {
        link
        for link in approaches.values()
        if roads.length[link] < SHORT_OF_JUNCTION_M
        and any(roads.is_slip[slip] and slip != link for slip in target.leaving[int(roads.tail[link])])
    }
    return JunctionPair(node, other, approaches, exits, is_whole, bypassed)


def _same_arms(theirs: dict[int, float], ours: dict[int, float], turned: float) -> dict[int, int]:
    """Two arms are one if each is clearly the other's closest in heading."""
    angles = apart(np.array([*theirs.values()])[:, None] + turned, np.array([*ours.values()]))
    rivals = angles + CLEARLY_CLOSER
    return {
        a: b
        for i, a in enumerate(theirs)
        for j, b in enumerate(ours)
        if angles[i, j] <= SAME_ARM and (angles[i] < rivals[i, j]).sum() == (angles[:, j] < rivals[i, j]).sum() == 1
    }


def _alignment(source: _Drawing, target: _Drawing, file: str) -> tuple[complex, complex]:
    """The turn and the shift that lay most junctions on their namesakes, or failing names, most signals on signals."""
    on_street = defaultdict(set)
    for node in target.junctions.tolist():
        for street in target.streets[node]:
            on_street[street].add(node)
    named = [
        (node, other)
        for node in source.junctions.tolist()
        for other in sorted(set().union(*(on_street[street] for street in source.streets[node])))
        if len(source.streets[node] & target.streets[other]) > 1
    ]
    unnamed = [
        (a, b) for a in np.flatnonzero(source.is_signal)[:_MOST_VOTERS] for b in np.flatnonzero(target.is_signal)
    ]
    with_names = sum(len(source.streets[node]) > 1 for node in source.junctions.tolist())
    for pairs, fewest in ((named, min(_FEWEST_NAMED, with_names)), (unnamed, _FEWEST_UNNAMED)):
        if not pairs:
            continue
        nodes, others = np.array(pairs).T
        here, there = source.places[nodes], target.places[others]
        turn, shift, agree = _commonest(here, there)
        # On a grid of streets, a shift by a whole block may fit nearly as well.
        elsewhere = np.abs(turn * here + shift - there) > 2 * _CELL_M
        rival = len({*nodes[elsewhere][_commonest(here[elsewhere], there[elsewhere])[2]]}) if elsewhere.any() else 0
        if len({*nodes[agree]}) >= max(fewest, _CLEARLY_MORE * rival):
            return turn, shift
    fix = "Check that both are of one place, and that the file is drawn to scale with north at the top."
    raise InputError(
        Fault("The file's junctions cannot be found in the model, by their streets or their pattern", fix, file)
    )


def _commonest(here: Any, there: Any) -> tuple[complex, complex, Flags]:
    """The turn (with any stretch) and shift that most pairs agree on, and those pairs."""
    votes = []
    for turn in np.exp(1j * _TURNED):
        shifts = there - turn * here
        cells, count = np.unique(np.round(shifts / _CELL_M), return_counts=True)
        tree = KDTree(np.column_stack([cells.real, cells.imag]))
        for at in np.argsort(-count, kind="stable")[:5]:
            around = tree.query_ball_point(tree.data[at], 1.5)
            shift = np.average(cells[around], weights=count[around]) * _CELL_M
            votes.append(((np.abs(shifts - shift) < _CELL_M).sum(), -abs(np.angle(turn)), turn, shift))
    *_, turn, shift = max(votes, key=lambda vote: vote[:2])
    for reach in (2 * _CELL_M, _CELL_M, _CELL_M, NEAR_M, NEAR_M, NEAR_M):
        if (agree := np.abs(turn * here + shift - there) < reach).any():
            a, b = here[agree] - here[agree].mean(), there[agree] - there[agree].mean()
            if len({*here[agree]}) > 2:
                turn = np.vdot(a, b) / np.vdot(a, a)
            shift = there[agree].mean() - turn * here[agree].mean()
    return turn, shift, np.abs(turn * here + shift - there) < NEAR_M
