"""The walk and clearance times of a plan's phases, as the pedestrian crossing times of its stages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from combsig.formats._common import Notes
from combsig.formats._phasing import Phase
from combsig.model.timings import CROSSING, filled_intergreens

_TENTH = 0.11  # s: times are written to one decimal


def with_crossings(
    stages: pd.DataFrame, phases: Mapping[str, Phase], crossings: Mapping[str, float]
) -> tuple[pd.DataFrame, list[str]]:
    """The stages from `stage_plan` with their crossing times, and the phases that are too short for theirs today.

    A phase of several stages shares its time among them. The minimum greens allow for the same times already, so each
    share is in whole seconds that they hold, and rounding a plan needs no longer a cycle for it.
    """
    columns = ["green_s", "min_green", "lost_time", "amber_s", "all_red_s"]
    green, low, lost, amber, all_red = stages.reindex(columns=columns).to_numpy(float).T
    unseen = np.add(*filled_intergreens(amber, all_red, lost)) - lost  # effective green that is not displayed
    needed, short = np.zeros(len(stages)), []
    for name, crossing in crossings.items():
        phase, within = phases[name], np.array([name in cell.split("+") for cell in stages["phases"]])
        spare = phase.split - (sum(phase.intergreen) if phase.intergreen else phase.lost_time) - crossing
        if crossing > 0 and spare < -_TENTH:
            short.append(name)
        elif crossing > 0 and within.any():
            share = green - unseen - spare * green / green[within].sum()
            needed = np.maximum(needed, within * np.minimum(share, crossing))
    whole = np.minimum(np.ceil(needed.round(6)), np.floor((low - unseen).round(6)))
    return stages.assign(**{CROSSING: np.where(whole > 0, whole, np.nan)}), short


def note_short_crossings(phases: list[str], notes: Notes) -> None:
    text = f"The plan is too short for the pedestrian times of {{}}. Those are not shortened, and give no {CROSSING}."
    notes.listing(phases, "phase", text)
