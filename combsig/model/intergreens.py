"""Amber and all-red: what they are where nobody gave them, and whether those given fit their signal.

A stage's split is its effective green and lost time. It is also its displayed green, amber and all-red.
"""

import numpy as np

from combsig.arrays import Floats
from combsig.model.schema import USUAL_AMBER
from combsig.model.timings import StageTimings

_SLACK = 1e-6


def filled_intergreens(amber: Floats, all_red: Floats, lost_time: Floats) -> tuple[Floats, Floats]:
    """Amber and all-red with no blanks. Where neither is given, they make up the lost time."""
    amber = np.where(np.isnan(amber), np.minimum(USUAL_AMBER, lost_time), amber)
    return amber, np.where(np.isnan(all_red), np.maximum(lost_time - amber, 0), all_red)


def check_intergreens(timings: StageTimings) -> None:
    """A green that is merely too short today gets a note, as a policy's may be, and its plan must run again."""
    lost, cycle, label = timings["lost_time"], timings["cycle"], timings.label
    needed = np.add(*filled_intergreens(timings["amber_s"], timings["all_red_s"], lost))
    longest = np.where(timings.fixed | timings.locked, timings["greens"], timings["max_green"]) + lost
    total = timings.total(needed)
    for name in ("amber_s", "all_red_s"):
        given = ~np.isnan(timings[name])
        timings.refuse(
            given & (total > cycle + _SLACK),
            name,
            lambda i: f"has {total[i]:g} s of amber and all-red in a cycle of {cycle[i]:g} s",
            "Shorten amber_s or all_red_s, or lengthen the cycle.",
        )
        timings.refuse(
            given & (needed > longest + _SLACK),
            name,
            lambda i: (
                f"has {needed[i]:g} s of amber and all-red in stage {label[i]}, "
                f"whose green and lost time come to {longest[i]:g} s at most"
            ),
            "Shorten amber_s or all_red_s, or lengthen the stage.",
        )
    timings.note(
        needed > timings["greens"] + lost + _SLACK,
        "a stage is shorter than its amber and all-red at {}; the plan in whole seconds lengthens it.",
    )
