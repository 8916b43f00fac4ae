"""The report's sections for the further tables that a result may hold in `extras`."""

from collections.abc import Callable
from typing import Any

from combsig.maps.greens import plan_change_map, spread_map, widest_spreads
from combsig.maps.style import junction_name, number
from combsig.report.page import (
    MAX_LISTED_ROWS,
    Block,
    Bullets,
    Headline,
    Headlines,
    IllustratedPage,
    PageTable,
    Section,
    numbers,
    table_of,
    words,
)
from combsig.results.result import Result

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
_GREENS = {"green_s": "Green, s", "least_green_s": "Least", "most_green_s": "Most", "spread_s": "Difference"}


def extra_sections(result: Result) -> list[Section]:
    """A section for each extra table: its own if it has one, else the table as it is."""
    sections = []
    for name, table in result.extras.items():
        if name not in SECTIONS:
            sections.append(Section(name.replace("_", " ").capitalize(), [table_of(table)]))
        elif section := SECTIONS[name]:
            sections.append(section(result))
    return sections


def _plans_section(result: Result) -> Section:
    """Today's plan, the local policies and the optimised plan side by side, and where the greens changed."""
    plans, search = result.extras["plans"], result.summary["optimisation"]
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
        PageTable(columns, "The three counts are of lane groups at signals."),
        _aim(search),
        _LEFT_OUT,
    ]
    description = "Map of the approaches whose green changed"
    blocks += IllustratedPage(result).map("plan-change", description, plan_change_map, result)
    return Section("How much better is the optimised plan?", blocks, tab="Plans")


def _aim(search: dict[str, Any]) -> str:
    if not search["safeguards"]:
        return "The search minimised total travel time alone, with no safeguards."
    return (
        "The search minimised the figure with safeguards. It counts an ordinary hour and a busy one, with at least "
        f"{search['headroom']:.0%} more traffic, alike; gives today's routes a weight of {search['habit']:.0%}; and "
        "charges for queues that fill their links."
    )


def _scenario_section(result: Result) -> Section:
    return Section("What the scenario changes", [Bullets(result.extras["scenario"]["change"].tolist())], "Scenario")


def _starts_section(result: Result) -> Section:
    runs, signals = result.extras["starts"], widest_spreads(result)[:MAX_LISTED_ROWS]
    outcomes = [
        "kept" if kept else "" if done else "not converged" for kept, done in runs[["kept", "converged"]].to_numpy()
    ]
    of_runs = [
        numbers("Run", runs["run"]),
        words("Start", runs["start"]),
        numbers("Iterations", runs["iterations"]),
        numbers("Vehicle hours", runs["total_time_h"], 2),
        words("Outcome", outcomes),
    ]
    flow = number(result.extras["flow_spread"]["spread"].max())
    blocks: list[Block] = [
        f"Flows and greens can agree in several ways. Between these runs, flows differ by up to {flow} veh/h.",
        PageTable(of_runs, "Of the runs that converged, the one with the least time is kept."),
    ]
    if len(signals):
        of_signals = [
            words("Signal", map(junction_name, signals["node_id"], signals["name"])),
            words("Stage", signals["stage"]),
            *(numbers(heading, signals[name], 1) for name, heading in _GREENS.items()),
        ]
        blocks += IllustratedPage(result).map(
            "spread", "Map of the greens that depend on the start", spread_map, result
        )
        blocks.append(
            PageTable(of_signals, "Each signal's least settled stage.", junctions=signals["node_id"].tolist())
        )
    return Section("How much the start matters", blocks, "Starts")


# By the name of the extra table that calls for it. None is for a table that another section already shows.
SECTIONS: dict[str, Callable[[Result], Section] | None] = {
    "scenario": _scenario_section,
    "starts": _starts_section,
    "green_spread": None,
    "flow_spread": None,
    "plans": _plans_section,
}
