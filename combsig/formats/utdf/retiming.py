"""From stages back to rings: the phases of a Synchro plan, moved to where new stage timings put them.

The file's cycle is stretched stage by stage, and every phase's start and end moves with it. Moments that coincided
still do and none passes another, so rings stay unbroken and barriers stay in line.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.formats._phasing import Phase, effective_greens
from combsig.formats.utdf.rings import SAME, on_clock, reference_moment, ring_faults, signed
from combsig.formats.utdf.signals import UtdfPlan
from combsig.results.signal_plan import whole_timings

_WHOLE, _TENTH = 1.0, 0.1  # s


class _StageSplits(NamedTuple):
    """Each stage's green and lost time together, and when the first stage starts: NaN keeps the file's Offset."""

    splits: Floats
    start: float

    @classmethod
    def of(cls, stages: pd.DataFrame) -> "_StageSplits":
        return cls((stages["green_s"] + stages["lost_time"]).to_numpy(float), float(stages["offset_s"].iloc[0]))


class Retimed(NamedTuple):
    """A controller's new times. No phase's start and no movement's green is further than `error` from the plan's."""

    cycle: float
    offset: float
    phases: dict[str, Phase]
    error: float


class _Stretch:
    """Moves a moment of the file's cycle to its place among stages with these `splits`, counted from the first."""

    def __init__(self, plan: UtdfPlan, splits: Floats) -> None:
        green, lost = (plan.stages[name].to_numpy(float) for name in ("green_s", "lost_time"))
        self._first = float(plan.stages["offset_s"].iloc[0])
        self._old, self._new = (
            np.append(0, np.column_stack([greens, lost]).cumsum()) for greens in (green, splits - lost)
        )
        self.cycle = math.ceil(round(10 * splits.sum(), 4)) / 10  # up, so that rounding cuts no minimum

    def __call__(self, moment: float) -> float:
        laps, within = divmod(round(moment - self._first, 2), round(self._old[-1], 2))
        return float(laps * self.cycle + np.interp(within, self._old, self._new))


def new_times(plan: UtdfPlan, stages: pd.DataFrame) -> Retimed | str | None:
    """The phases for a result's stages; or why there are none; or None if the file has them already.

    New splits are in whole seconds, as in the workbook, where that keeps the cycle and the plan to a second.
    """
    if plan.longest and has_splits(plan, stages):  # at most the offset is new, so the longest greens stay
        later = stages["offset_s"].iloc[0] - plan.stages["offset_s"].iloc[0]
        return new_times(plan.longest, plan.longest.stages.assign(offset_s=plan.longest.stages["offset_s"] + later))
    exact, own, lost = _StageSplits.of(stages), _StageSplits.of(plan.stages), plan.stages["lost_time"].to_numpy(float)
    if has_splits(plan, stages):
        if math.isnan(exact.start) or abs(signed(exact.start - own.start, plan.cycle)) < SAME:
            return None
        exact = own._replace(start=exact.start)
    elif (exact.splits <= lost).any():
        return f"stage {stages['stage'].to_numpy()[exact.splits <= lost][0]} would have no green"
    else:
        [(_, _, timing)] = whole_timings(stages)
        whole = _StageSplits(np.array(timing.splits, float), exact.start if math.isnan(exact.start) else timing.offset)
        if abs(timing.cycle - exact.splits.sum()) < SAME and (whole.splits > lost).all():
            for step in (_WHOLE, _TENTH):
                new = _retime(plan, whole, exact, step)
                if new.error < 1 and not _why_invalid(plan, new):
                    return new
    new = _retime(plan, exact, exact, _TENTH)
    return _why_invalid(plan, new) or new


def has_splits(plan: UtdfPlan, stages: pd.DataFrame) -> bool:
    """Whether these stages last as long as the plan's own."""
    return bool(np.abs((_StageSplits.of(stages).splits - _StageSplits.of(plan.stages).splits).cumsum()).max() < SAME)


def has_new_splits(plan: UtdfPlan, new: Retimed) -> bool:
    return any(abs(phase.split - plan.phases[name].split) > SAME for name, phase in new.phases.items())


def _retime(plan: UtdfPlan, sent: _StageSplits, exact: _StageSplits, step: float) -> Retimed:
    """The plan with the stages of `sent`, which may be `exact` rounded. Phases change at multiples of `step`."""
    stretch, wanted = _Stretch(plan, sent.splits), _Stretch(plan, exact.splits)
    cycle, late = stretch.cycle, signed(float(np.nan_to_num(sent.start - exact.start)), stretch.cycle)

    def moved(moment: float) -> float:
        laps, within = divmod(round(stretch(moment), 6), cycle)
        return float(laps * cycle + min(math.floor(round(within / step, 4) + 0.5) * step, cycle))

    phases = {
        name: replace(phase, start=moved(phase.start), split=moved(phase.start + phase.split) - moved(phase.start))
        for name, phase in plan.phases.items()
    }
    errors = [abs(phases[name].start + late - wanted(phase.start)) for name, phase in plan.phases.items()]
    for service in set(plan.services.values()):
        planned = sum(wanted(at + n) - wanted(at) for at, n in effective_greens(plan.cycle, plan.phases, service))
        errors.append(abs(sum(n for _, n in effective_greens(cycle, phases, service)) - planned))
    reference = reference_moment(plan.entry, plan.running, phases, cycle)
    if reference is None:
        reference = moved(plan.entry.number("offset"))
    start = plan.entry.number("offset") - reference if math.isnan(sent.start) else round(sent.start, 1)
    phases = {name: replace(phase, start=phase.start + start) for name, phase in phases.items()}
    return Retimed(cycle, on_clock(reference + start, cycle), phases, round(max(errors), 2))


def _why_invalid(plan: UtdfPlan, new: Retimed) -> str | None:
    """What forbids these times. A phase that the file already gives less than its minimum may only not lose more."""
    for name, own in (plan.longest or plan).phases.items():
        if not (phase := new.phases.get(name)):
            return f"the model has no phase {name}, as its ActGreen is 0"
        least = max(min(own.min_split, own.split), _TENTH)
        if phase.split < least - SAME:
            return f"phase {name} would get {phase.split:.1f} s, and needs {least:g} s"
    return next(ring_faults(plan.running, new.phases, new.cycle), None)
