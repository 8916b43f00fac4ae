"""When each phase of a GMNS timing plan runs: rings run their phases in order, and cross each barrier together."""

import numpy as np
import pandas as pd

from combsig.io.cells import cell_fault
from combsig.io.phasing import Phase
from combsig.io.sources import Notes, stop_on
from combsig.model.faults import Fault, InputError
from combsig.model.schema import LONGEST_CYCLE

_ROUNDING = 0.5  # s a phase
_USUAL_CLEARANCE = 4.0
_USUAL_MIN_GREEN = 7.0


def lay_out(phases: pd.DataFrame, cycle: float, plan: str, notes: Notes) -> tuple[float, dict[str, Phase]]:
    """The cycle and the phases by number. `cycle` is NaN if the plan states none. Clearances are the lost times."""
    phases = _completed(phases)
    if np.isnan(cycle):
        notes.append(f"Timing plan {plan} has no cycle_length, so it runs every phase at its longest green.")
        cycle = _length(phases, phases["max_green"])
    elif not _fits(phases, cycle):
        standard = _standard_rings(phases)
        if standard is None or not _fits(standard, cycle):
            raise InputError(_misfit(phases, cycle, plan))
        notes.append(
            f"By its rings and barriers, timing plan {plan} takes {_length(phases, phases['min_green']):g} s and not "
            f"its cycle of {cycle:g} s. The standard layout (1 2 | 3 4 over 5 6 | 7 8) does fit, and is used."
        )
        phases = standard
    if not 1 <= cycle <= LONGEST_CYCLE:
        raise InputError(_misfit(phases, cycle, plan))
    greens = _greens(phases, cycle)
    if abs(spare := cycle - _length(phases, greens)) > 0.01:
        notes.append(f"Timing plan {plan} is {abs(spare):.3g} s off its cycle, which its first phases make up.")
    return cycle, _timed(phases, greens, spare)


def _completed(phases: pd.DataFrame) -> pd.DataFrame:
    fix = "Give the phase its ring, barrier, position and green, in seconds."
    stop_on(
        cell_fault(phases, row, name, f"{name} is empty or negative", fix)
        for name in ("min_green", "ring", "barrier", "position")
        for row in phases.index[~(phases[name] >= 0)]
    )
    given = phases["clearance"].where(phases["clearance"] >= 0)
    return phases.assign(
        clearance=given.fillna(given.median() if given.notna().any() else _USUAL_CLEARANCE),
        max_green=np.fmax(phases["max_green"].fillna(phases["min_green"] + phases["extension"]), phases["min_green"]),
    )


def _barriers(phases: pd.DataFrame, greens: pd.Series) -> pd.Series:
    """The time between each barrier and the next, which the longest ring sets."""
    rings = (greens + phases["clearance"]).groupby([phases["barrier"], phases["ring"]]).sum()
    return rings.groupby(level=0).max()


def _length(phases: pd.DataFrame, greens: pd.Series) -> float:
    return float(_barriers(phases, greens).sum())


def _fits(phases: pd.DataFrame, cycle: float) -> bool:
    """An actuated plan hands unused time to its main phases, so it only has to be short enough."""
    spare = cycle - _length(phases, phases["min_green"])
    rounding = _ROUNDING * phases.groupby("ring").size().max()
    return bool(abs(spare) <= rounding or (spare > 0 and (phases["max_green"] > phases["min_green"]).any()))


def _standard_rings(phases: pd.DataFrame) -> pd.DataFrame | None:
    if not phases["signal_phase_num"].isin(list("12345678")).all():
        return None
    place = phases["signal_phase_num"].astype(int) - 1
    return phases.assign(ring=place // 4, barrier=place // 2 % 2, position=place % 2)


def _misfit(phases: pd.DataFrame, cycle: float, plan: str) -> Fault:
    parts = _barriers(phases, phases["min_green"])
    total = f"{' + '.join(f'{part:g}' for part in parts)} = {parts.sum():g} s, against a cycle of {cycle:g} s"
    fix = "Correct the phases or cycle_length, empty cycle_length to take the sum, or choose another --timing-plan."
    return cell_fault(phases, phases.index[0], "min_green", f"Timing plan {plan} does not add up: {total}", fix)


def _greens(phases: pd.DataFrame, cycle: float) -> pd.Series:
    """The greens between their limits that come nearest to filling the cycle."""
    low, room = phases["min_green"], phases["max_green"] - phases["min_green"]
    if _length(phases, low + room) <= cycle:
        return low + room
    share = 0.0
    for step in 0.5 ** np.arange(1, 21):
        share += step * (_length(phases, low + (share + step) * room) <= cycle)
    return np.floor((low + share * room) * 100 + 1e-6) / 100


def _timed(phases: pd.DataFrame, greens: pd.Series, spare: float) -> dict[str, Phase]:
    barriers = _barriers(phases, greens)
    barriers.iloc[0] += spare
    ends, timed = barriers.cumsum(), {}
    walking = phases["walk_time"].fillna(0) + phases["ped_clearance"].fillna(0)
    actuated = phases["max_green"] > phases["min_green"]
    least = np.maximum(phases["min_green"].where(actuated, _USUAL_MIN_GREEN), walking)
    for (barrier, _), ring in phases.sort_values("position", kind="stable").groupby(["barrier", "ring"]):
        start = ends[barrier] - barriers[barrier]
        for row, phase in ring.iterrows():
            split = ends[barrier] - start if row == ring.index[-1] else greens[row] + phase["clearance"]
            timed[phase["signal_phase_num"]] = Phase(start, split, least[row] + phase["clearance"], phase["clearance"])
            start += split
    return timed
