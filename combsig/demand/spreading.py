"""Times on a zone's connectors that share its trips among them.

Left alone, most would take the one nearest a main road, wherever in the zone they really start.
"""

from copy import copy

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.demand.trials import Trials
from combsig.model.model import Model

FIRST_STEP, AT_JUNCTIONS_S = 0.2, 30.0  # of what may set connectors apart: the zone's size, and a junction's delay


class Spreading:
    """A connector that draws more than an equal share is given more time, in the trials' own network.

    Those out of a zone are one group, and those into it another.
    """

    def __init__(self, trials: Trials) -> None:
        streets, self._trials = trials.network.streets, trials
        is_zone, self._seconds = pd.notna(streets.nodes("zone_id")), trials.network.elements["free"]
        self._own = own = np.flatnonzero(is_zone[streets.tail] | is_zone[streets.head])
        ends = np.where(is_zone[streets.tail], streets.tail, -1 - streets.head)[own]
        self._group, self._direct = np.unique(ends, return_inverse=True)[1], self._seconds[own]
        self._best, self._least_uneven = self._most(self._direct), np.full(len(own), np.inf)
        self._seconds[own] = self._best
        self._step, self._excess = FIRST_STEP * (self._best + AT_JUNCTIONS_S), np.zeros(len(own))

    def adjust(self, *, last: bool) -> None:
        """One step, which halves where the one before went too far. The `last` goes back to each group's best."""
        flow, seconds, group = self._trials.state.load[self._own], self._seconds[self._own], self._group
        excess = flow / (np.bincount(group, flow) / np.bincount(group))[group].clip(1e-30) - 1
        uneven = np.bincount(group, excess**2)[group].round(6)
        self._best = np.where(uneven <= self._least_uneven, seconds, self._best)
        self._least_uneven = np.minimum(uneven, self._least_uneven)
        self._step[excess * self._excess < -1e-9] /= 2
        seconds, self._excess = seconds + self._step * excess.clip(-1, 1), excess
        seconds += self._most(self._direct - seconds)  # none is quicker than its length allows
        self._seconds[self._own] = self._best if last else 60 * np.round(seconds / 60, 4)

    def model(self) -> Model:
        """The trials' model with these times. It is checked at its next `replace`."""
        model = copy(self._trials.model)
        minutes = model.links["fftime"].to_numpy(copy=True)
        minutes[self._trials.network.streets.link_row[self._own]] = np.round(self._seconds[self._own] / 60, 4)
        model.links = model.links.assign(fftime=minutes)
        return model

    def _most(self, values: Floats) -> Floats:
        return pd.Series(values).groupby(self._group).transform("max").to_numpy()
