"""A trip matrix from turning counts: traffic enters as counted, and turns in the counted shares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from combsig.formats.utdf.movements import Street, UtdfMovement
from combsig.model.labels import Array

_MIN_IMBALANCE = 20  # veh/h; less is as likely an error in the counts
_MIN_TRIPS = 0.1
_AHEAD_WEIGHT = 6  # of going ahead against turning, lane for lane, where nothing was counted
_MIN_ENTRY = 0.1  # of the usual volume; a cell with no trips could never be fitted to counts
_PULL_TO_USUAL = 0.3
_LEAK = 1e-9  # lets traffic out of a loop that has no exit


class TurningChain:
    """Traffic as a Markov chain over streets. Counts that disagree between two junctions start or end trips there."""

    def __init__(
        self, streets: list[Street], movements: list[UtdfMovement], plain: set[str], external: set[str]
    ) -> None:
        """`plain` nodes have no movements listed."""
        self.streets, self.external = streets, external
        row = {street: i for i, street in enumerate(streets)}
        counted = counted_nodes(movements)
        self.counted = np.zeros(len(streets), dtype=bool)
        self.volume = np.zeros(len(streets))
        weights = _round_bends(streets, plain - external)
        lanes = np.zeros(len(streets))
        for movement in (movement for movement in movements if movement.host):
            approach, was_counted = movement.nodes[:2], movement.entry.node in counted
            self.counted[row[approach]] = was_counted
            self.volume[row[approach]] += movement.volume
            lanes[row[approach]] += movement.entry.number("lanes")
            guess = movement.lanes * (_AHEAD_WEIGHT if movement.side == "T" else 1)
            weights[approach, movement.nodes[1:]] = movement.volume if was_counted else guess
        # onward[b, a] is the share of the traffic on street a that drives on into street b.
        before, after = np.array([[row[a], row[b]] for a, b in weights], dtype=int).reshape(-1, 2).T
        shares = sparse.csr_array((np.fromiter(weights.values(), float), (before, after)), shape=(len(streets),) * 2)
        self.onward = (sparse.diags_array((1 - _LEAK) / np.maximum(shares.sum(axis=1), 1e-12)) @ shares).T
        self.arriving = self._spread(1.0 - self.counted, self.onward @ self.volume)
        self._fit_entries(lanes)

    def _fit_entries(self, lanes: Array) -> None:
        """Traffic that enters at an uncounted junction is what best explains the counts further on."""
        entry = np.array([a in self.external for a, _ in self.streets]) & (lanes > 0)
        unknown = np.flatnonzero(entry & ~self.counted)
        if not len(unknown) or not self.counted.any():
            return
        usual = lanes[unknown] * np.quantile((self.volume / np.maximum(lanes, 1))[self.counted], 0.25)
        reach = self._spread(1.0 - self.counted, self.onward[:, unknown].toarray())
        floor = _MIN_ENTRY * usual
        missing = (self.volume - self.arriving - reach @ floor)[self.counted]
        # Non-negative least squares, with extra rows that pull each entry towards its usual volume.
        system = np.vstack([reach[self.counted], _PULL_TO_USUAL * np.eye(len(unknown))])
        self.volume[unknown] = floor + nnls(system, np.append(missing, _PULL_TO_USUAL * (usual - floor)))[0]
        self.arriving += reach @ self.volume[unknown]

    def unbalanced(self) -> list[Street]:
        """The streets on which the traffic counted at the end is not what enters them."""
        wrong = self.counted & (np.abs(self.volume - self.arriving) >= _MIN_IMBALANCE)
        return [street for street, differs in zip(self.streets, wrong, strict=True) if differs]

    def trips(self, midblock: Mapping[Street, str]) -> pd.DataFrame:
        """Trips between the external nodes and the zones that `midblock` places on streets."""
        external = self.external
        origin = np.array([a if a in external else midblock.get((a, b), "") for a, b in self.streets], dtype=object)
        target = np.array([b if b in external else midblock.get((a, b), "") for a, b in self.streets], dtype=object)
        surplus = np.where(self.counted, self.volume - self.arriving, self.volume)
        starting = np.where(origin != "", np.maximum(surplus, 0), 0)
        stopping = np.where(target != "", np.maximum(-surplus, 0) / np.maximum(self.arriving, 1e-12), 0)
        stopping[[b in external for _, b in self.streets]] = 1
        sources, sinks = np.flatnonzero(starting), np.flatnonzero(stopping)
        flows = self._spread(1 - stopping, self.onward[:, sources].toarray() * starting[sources])
        cells = (flows[sinks] * stopping[sinks, None]).T
        # Most cells are crumbs. They are dropped, and each origin's other trips make up for them.
        kept = np.where((cells >= _MIN_TRIPS) & (origin[sources, None] != target[sinks]), cells, 0)
        kept *= (cells.sum(axis=1) / np.maximum(kept.sum(axis=1), 1e-12))[:, None]
        down, across = np.nonzero(kept)
        pairs = {"origin": origin[sources][down], "destination": target[sinks][across], "trips": kept[down, across]}
        return pd.DataFrame(pairs).groupby(["origin", "destination"], as_index=False, sort=False).sum().round(3)

    def _spread(self, going_on: Array, entering: Array) -> Array:
        """All that enters each street, when the share `going_on` of it drives on into the next ones.

        It solves x = entering + onward @ diag(going_on) @ x, in vehicles per hour.
        """
        if not entering.size:
            return entering
        system = sparse.eye_array(len(self.streets)) - self.onward @ sparse.diags_array(going_on)
        return np.asarray(splu(sparse.csc_array(system)).solve(entering))


def counted_nodes(movements: list[UtdfMovement]) -> set[str]:
    """A junction whose volumes are all 0 was not counted."""
    return {movement.entry.node for movement in movements if movement.volume > 0}


def _round_bends(streets: list[Street], bends: set[str]) -> dict[tuple[Street, Street], float]:
    exits: dict[str, list[Street]] = {}
    for street in streets:
        exits.setdefault(street[0], []).append(street)
    return {((a, b), out): 1.0 for a, b in streets if b in bends for out in exits.get(b, []) if out[1] != a}
