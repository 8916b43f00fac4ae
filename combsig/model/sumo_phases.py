"""The SUMO phases that each stage of an imported model keeps, and the timings that format 1 left in them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from combsig.model.checking import InputTable
from combsig.model.labels import natural_key

PHASES_COLUMN = "sumo_phases"
# Only where the scenario needs them: the name for an exported program, and when schedules would switch away from it.
PROGRAM_COLUMN, SWITCHES_COLUMN = "sumo_program", "sumo_switches"
PROGRAM_ID = "combsig"
MIN_GREEN_S = 5.0
PRIORITY, YIELDING, AMBER = "_GO", "gos", "yY"  # letters of a state
GO = PRIORITY + YIELDING

_FORMAT_1_OFFSET = "sumo_offset"
_PHASE = re.compile(r"(\d{1,6}):(\d{1,13}(?:\.\d+)?):([A-Za-z_]+)")
_SCHEDULE = re.compile(r"every (\d{1,13}\.\d+) at((?: -?\d{1,13}\.\d+)+)")

Part = Literal["green", "amber_s", "all_red_s"]


class SumoPhase(NamedTuple):
    """`position` is its place in the program. As text, it is what a model keeps for the export."""

    position: int
    duration: float
    state: str

    def __str__(self) -> str:
        return f"{self.position}:{self.duration:.10g}:{self.state}"

    @property
    def shortest(self) -> float:
        return min(self.duration, MIN_GREEN_S)

    def part_of(self, stage: Sequence["SumoPhase"]) -> Part:
        """Whatever follows a stage's green and shows no amber is all-red, though other movements may run on."""
        if set(self.state) & set(AMBER):
            return "amber_s"
        return "green" if self.state == stage[0].state and set(self.state) & set(GO) else "all_red_s"


def read_phases(cell: object) -> list[SumoPhase]:
    """A stage's phases in running order; none if the cell is empty or damaged."""
    found = [_PHASE.fullmatch(part) for part in cell.split()] if isinstance(cell, str) else []
    return [SumoPhase(int(each[1]), float(each[2]), each[3]) for each in found if each] if all(found) else []


def switches_cell(schedules: Iterable[tuple[float, list[float]]]) -> str:
    """Each schedule's period, which is 0 if it never repeats, and its times."""
    return "; ".join(f"every {period:.3f} at" + "".join(f" {at:.3f}" for at in times) for period, times in schedules)


def read_switches(cell: str) -> list[tuple[float, list[float]]]:
    return [(float(period), [float(at) for at in times.split()]) for period, times in _SCHEDULE.findall(cell)]


def intergreen_of(stage: Sequence[SumoPhase]) -> dict[str, float]:
    """A stage's `amber_s` and `all_red_s`."""
    return {name: sum(p.duration for p in stage if p.part_of(stage) == name) for name in ("amber_s", "all_red_s")}


def lead_of(first: SumoPhase, phases: Iterable[SumoPhase]) -> float:
    """How long a program runs before `first`. SUMO's offset is when the program starts, and ours when stage 1 does."""
    return sum(phase.duration for phase in phases if phase.position < first.position)


def fill_from_format_1(stages: InputTable) -> None:
    """Give the signals that have a `sumo_offset` the offset and intergreens that an import gives today."""
    if not {PHASES_COLUMN, _FORMAT_1_OFFSET} <= set(stages.extras.columns):
        return
    offsets = pd.to_numeric(stages.extras[_FORMAT_1_OFFSET], errors="coerce").to_numpy(float)
    phases, rows_of = [read_phases(cell) for cell in stages.extras[PHASES_COLUMN]], defaultdict(list)
    for row in np.flatnonzero(np.isfinite(offsets) & np.array([bool(own) for own in phases], bool)):
        rows_of[stages["node_id"][row]].append(row)
    columns = {name: stages[name].copy() for name in ("offset_s", "amber_s", "all_red_s")}
    for rows in rows_of.values():
        if np.isnan(columns["offset_s"][rows]).all():
            first = min(rows, key=lambda row: natural_key(stages["stage"][row]))
            lead = lead_of(phases[first][0], (phase for row in rows for phase in phases[row]))
            columns["offset_s"][rows] = offsets[first] + lead
        for row in rows:
            for name, seconds in intergreen_of(phases[row]).items():
                columns[name][row] = np.nan_to_num(columns[name][row], nan=seconds)
    stages.values |= columns
