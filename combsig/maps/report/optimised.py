"""The report's section on an optimised plan."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from combsig.maps.canvas import blank_axes
from combsig.maps.ground import can_be_mapped
from combsig.maps.plan_change import plan_change_map
from combsig.maps.report.blocks import Block, Headline, Headlines, Section, Table, numbers, picture_of, words
from combsig.maps.wording import number

if TYPE_CHECKING:
    from combsig.model.results import Solution

_PLAN_NAMES = {
    "today": "Today's plan",
    "webster": "Webster's policy",
    "p0": "P0 policy",
    "min-delay": "Least delay at each signal",
    "optimised": "Optimised plan",
}
_STOPPED = {
    "finished": "The search ran to its end",
    "time limit": "The search stopped at its time limit",
    "interrupted": "The search was interrupted",
}
_LEFT_OUT = (
    "Every plan is judged once drivers have rerouted. The local policies keep today's cycles. The model leaves out "
    "offsets, platoons and blocking back, so check a plan in a simulator or on the street before relying on it."
)


def plans_section(solution: Solution) -> Section:
    """Today's plan, the local policies and the optimised plan side by side, and where the greens changed."""
    plans, search = solution.extras["plans"], solution.summary["optimisation"]
    today, best = plans["total_time_h"].iloc[[0, -1]]
    change = 100 * (plans["total_time_h"] / today - 1) if today else 0 * plans["total_time_h"]
    headlines = [
        Headline(f"{number(abs(change.iloc[-1]), 1)}%", "less travel time", "than under today's plan"),
        Headline(number(today - best, 1), "vehicle hours saved", "in each hour"),
        Headline(number(search["plans_tried"]), "plans tried", _STOPPED[search["stopped"]]),
    ]
    columns = [
        words("Plan", plans["plan"].map(_PLAN_NAMES)),
        numbers("Travel time, h", plans["total_time_h"], 1),
        numbers("Against today, %", change, 1, signed=True),
        *([numbers("With safeguards, h", plans["rating_h"], 1)] if search["safeguards"] else []),
        numbers("Over capacity", plans["over_capacity"]),
        numbers("Over it in a busy spell", plans["without_headroom"]),
        numbers("Queue fills its link", plans["blocking_queues"]),
        words("Gap", (f"{gap:.0e}" for gap in plans["relative_gap"])),
    ]
    blocks: list[Block] = [
        Headlines(headlines),
        Table(columns, "The three counts are of lane groups at signals."),
        _aim(search),
        _LEFT_OUT,
    ]
    if can_be_mapped(solution):
        blocks.append(picture_of(plan_change_map(solution, blank_axes()), "Map of the approaches whose green changed"))
    return Section("How much better is the optimised plan?", blocks, tab="Plans")


def _aim(search: dict[str, Any]) -> str:
    if not search["safeguards"]:
        return "The search minimised total travel time alone, with no safeguards."
    return (
        "The search minimised the figure with safeguards. It counts an ordinary hour and a busy one, with at least "
        f"{search['headroom']:.0%} more traffic, alike; gives today's routes a weight of {search['habit']:.0%}; and "
        "charges for queues that fill their links."
    )
