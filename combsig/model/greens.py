"""Today's greens must make the cycle, and the limits on greens must be able to."""

import numpy as np

from combsig.model.labels import Array
from combsig.model.timings import Timings

_ROUNDING = 0.5  # s a stage: what a plan in whole seconds can be out by
_EXACT = 1e-9


def complete_plan(timings: Timings) -> None:
    """Share what is left of the cycle among stages with no green, and scale a plan that is out only by rounding."""
    green, blank = timings["greens"], np.isnan(timings["greens"])
    given, blanks = timings.total(np.nan_to_num(green)), timings.total(blank)
    left = _available(timings) - given
    _check_stages(timings, blank, left)
    timings.refuse(
        np.where(blanks > 0, left < 0, (np.abs(left) > _ROUNDING * timings.count + _EXACT) | (given == 0)),
        "greens",
        lambda i: f"has a plan that does not add up: {_sum(timings, green, i)}",
        "Change the greens or the cycle. Greens are effective greens, and every stage has its lost time.",
    )
    rounded = (blanks == 0) & (np.abs(left) > _EXACT) & ~timings.faulty
    timings.note(rounded, "the plan misses its cycle by rounding at {}; the greens are scaled to fit.")
    others_can = timings.total(np.where(timings.fixed, 0, green)) > np.abs(left)
    stretchy = np.where(timings.fixed & others_can, 0, green)
    share = np.divide(stretchy, timings.total(stretchy), out=np.zeros(len(green)), where=rounded)
    timings["greens"] = np.where(blank, left / np.maximum(blanks, 1), green + share * left)


def check_green_limits(timings: Timings) -> None:
    """A locked signal keeps its plan, so its limits do not matter."""
    available = _available(timings)
    alone = (timings.count == 1) & (timings["min_green"] <= timings["max_green"]) & (timings["max_green"] < available)
    timings.note(alone, "there is only one stage at {}; it takes all the green, beyond its max_green.")
    timings["max_green"] = np.where(alone, available, timings["max_green"])
    low, high = (np.where(timings.fixed, timings["greens"], timings[name]) for name in ("min_green", "max_green"))
    timings.refuse(
        ~timings.locked & (low > high),
        "min_green",
        lambda i: f"has min_green {low[i]:g} s above max_green {high[i]:g} s in stage {timings.label[i]}",
        "Correct one of them.",
    )
    timings.refuse(
        ~timings.locked & (timings.total(low) > available + 1e-6),
        "min_green",
        lambda i: f"has minimum greens too long for its cycle: {_sum(timings, low, i)}",
        "Shorten min_green or lost_time, or lengthen the cycle.",
    )
    timings.refuse(
        ~timings.locked & (timings.total(high) < available - 1e-6),
        "max_green",
        lambda i: f"has maximum greens too short to fill its cycle: {_sum(timings, high, i)}",
        "Lengthen max_green, leave it empty, or shorten the cycle.",
    )


def _check_stages(timings: Timings, no_green: Array, left: Array) -> None:
    label, cycle, available = timings.label, timings["cycle"], _available(timings)
    timings.refuse(
        available <= 0,
        "lost_time",
        lambda i: f"loses {cycle[i] - available[i]:g} s of a {cycle[i]:g} s cycle",
        "Lengthen the cycle, or shorten lost_time.",
    )
    timings.refuse(
        no_green & timings.fixed, "greens", lambda i: f"has no green for its fixed stage {label[i]}", "Give green_s."
    )
    timings.refuse(
        no_green & ~timings.serves_traffic & np.isnan(timings.own["min_green"]),
        "stage",
        lambda i: f"has a stage {label[i]} that no link or turn uses",
        "Correct the stage, or give it a green_s if it is for pedestrians.",
    )
    timings.refuse(
        timings.serves_traffic & ((timings["greens"] == 0) | (no_green & (left <= _EXACT))),
        "greens",
        lambda i: f"leaves no time for stage {label[i]}, whose traffic never has green",
        "Give that stage a green, or correct the stage of its links.",
    )


def _available(timings: Timings) -> Array:
    return np.asarray(timings["cycle"] - timings.total(timings["lost_time"]))


def _sum(timings: Timings, greens: Array, i: int) -> str:
    own = timings.signal == timings.signal[i]
    parts, lost = np.nan_to_num(greens[own]), timings["lost_time"][own].sum()
    terms = " + ".join(f"{green:g}" for green in parts)
    return f"{terms} s of green + {lost:g} s lost = {parts.sum() + lost:g} s, in a cycle of {timings['cycle'][i]:g} s"
