"""signal_coordination: when each controller's plan starts, on a clock common to all."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from combsig.formats._common import Notes
from combsig.formats._phasing import Phase
from combsig.formats.gmns.tables import Tables, loose_numbers
from combsig.model.schema import USUAL_AMBER


class Coordination:
    """The rows of the plans in use. `chosen` is each controller's plan."""

    def __init__(self, tables: Tables, chosen: Mapping[str, str], notes: Notes) -> None:
        table, self._notes = tables["signal_coordination"], notes
        self._rows = table.assign(seconds=loose_numbers(table["offset"]))
        rows = self._rows[table["timing_plan_id"] == table["controller_id"].map(chosen)]
        self._running = {row["controller_id"]: row for _, row in rows.iterrows()}

    def row_for(self, plan: str, owner: str, place: int, nodes: Collection[str]) -> "pd.Series | None":
        """A plan's first set of phases is its owner's. Later ones are of the controllers that borrow it."""
        rows = self._rows[self._rows["timing_plan_id"] == plan]
        if place == 0:
            rows = rows[rows["controller_id"].isin([owner, ""])] if owner else rows
        else:
            rows = rows[rows["controller_id"] != owner]
            named = rows[rows["controller_id"].isin(nodes)]
            rows = named if len(named) else rows[place - bool(owner) :]
        return rows.iloc[0] if len(rows) and rows["offset"].iloc[0] != "" else None

    def plan_start(self, row: "pd.Series | None", phases: Mapping[str, Phase]) -> float:
        """The moment on the common clock from which the starts of `phases` count. NaN without an offset."""
        if row is None:
            return np.nan
        name, point = row["controller_id"], row["coord_ref_to"].strip().lower() or "begin_of_green"
        # With no coord_phase, the offset is that of the plan's own start.
        phase = phases.get(row["coord_phase"]) if row["coord_phase"] else min(phases.values(), key=lambda p: p.start)
        if phase is None or np.isnan(row["seconds"]) or point not in (points := _points(phase)):
            self._notes.warn(
                f"The offset of controller {name} is left out: its offset, coord_phase or coord_ref_to cannot be read."
            )
            return np.nan
        if point == "begin_of_red":
            self._notes.append(
                f"The offset of controller {name} is to the start of red, so {USUAL_AMBER} s of amber is assumed."
            )
        return float(row["seconds"] + self._master_clock(row) - points[point])

    def _master_clock(self, row: pd.Series) -> float:
        """A master that follows another hands its own offset on."""
        total, seen = 0.0, {row["controller_id"]}
        while (name := row["coord_contr_id"]) not in seen and name in self._running:
            seen.add(name)
            row = self._running[name]
            if row["coord_contr_id"] not in ("", name):
                total += np.nan_to_num(row["seconds"])
        return total


def _points(phase: Phase) -> dict[str, float]:
    """Here a phase's lost time is its clearance."""
    yellow = phase.start + phase.split - phase.lost_time
    red = yellow + min(USUAL_AMBER, phase.lost_time)
    return {"begin_of_green": phase.start, "begin_of_yellow": yellow, "begin_of_red": red}
