"""The average greens of an actuated signal, Synchro's ActGreen, as a fixed-time plan."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from combsig.formats._phasing import Phase, Service
from combsig.formats.utdf.rings import SAME, Entries, Phases, clearance_of, laid_out, reference_phases, ring_faults
from combsig.formats.utdf.sections import Entry

COORDINATED = 3  # of Control Type
UNCOORDINATED = (1, 2)
_LEAST_GREEN = 1.0  # s


def average_phases(
    plan: Entry, running: Entries, phases: Phases, services: Collection[Service]
) -> tuple[float, dict[str, Phase]] | None:
    """The cycle and phases in which each has its ActGreen, or None if the file's times and rings do not allow that.

    A phase that is never called is left out, unless a movement has no other. Coordinated phases end when they did.
    """
    cycle = plan.number("cycle length")
    greens = {name: entry.number("actgreen", -1) for name, entry in running.items()}
    if min(greens.values()) < 0 or not any(greens.values()) or any(ring_faults(running, phases, cycle)):
        return None
    for service in services:
        if not any(greens[name] for name in service.phases):
            greens[service.phases[0]] = max(running[service.phases[0]].number("mingreen"), _LEAST_GREEN)
    splits = {name: green + clearance_of(running[name]) for name, green in greens.items() if green}
    ends = {name: phases[name].start + phases[name].split for name in (*reference_phases(plan, splits), *splits)}
    held = cycle if plan.number("control type") == COORDINATED else None
    if not (laid := laid_out({name: running[name] for name in splits}, splits, ends, held)):
        return None
    cycle, times = laid
    return cycle, {name: replace(phases[name], start=start, split=split) for name, (start, split) in times.items()}


def with_least_splits(stages: pd.DataFrame, average: Phases, longest: Phases) -> pd.DataFrame | None:
    """The stages with minimum greens that give each phase its least split, or None if the cycle cannot hold those.

    An average may be under the minimum, as a phase is not called in every cycle. A fixed-time plan may not.
    """
    green, low = (stages[name].to_numpy(float, copy=True) for name in ("green_s", "min_green"))
    free = ~stages["fixed"].to_numpy(bool)
    within = {name: free & [name in cell.split("+") for cell in stages["phases"]] for name in average}
    for name in sorted(average, key=lambda name: within[name].sum()):
        least = min(longest[name].min_split, longest[name].split)
        lacking = least - average[name].split + (green - low)[within[name]].sum()
        if lacking > SAME:
            if not within[name].any():
                return None
            low[np.argmax(green * within[name])] += math.ceil(round(10 * lacking, 6)) / 10
    return stages.assign(min_green=low.round(2)) if (low - green)[free].sum() <= 0 else None
