"""The report's sections for the further tables that a result may hold in `extras`."""

from collections.abc import Callable

from combsig.maps.charts import search_chart
from combsig.maps.greens import spread_map, widest_spreads
from combsig.maps.style import junction_name, number
from combsig.report.page import (
    MAX_LISTED_ROWS,
    Block,
    Bullets,
    IllustratedPage,
    PageTable,
    Section,
    numbers,
    table_of,
    words,
)
from combsig.results.result import Result
from combsig.results.run_notes import search_outcome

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


def _search_section(result: Result) -> Section:
    method = (
        "Each move held one district's signals at other greens, let traffic answer, and settled again. It was accepted "
        "or refused by the Metropolis test on total time. This is the best equilibrium found, not the likeliest: "
        "real signals could settle in any of them."
    )
    chart = IllustratedPage(result).chart("search", "Chart of total time, move by move", search_chart, result)
    return Section("What did the search find?", [f"The search {search_outcome(result)}.", *chart, method], "Search")


# By the name of the extra table that calls for it. None is for a table that another section already shows.
SECTIONS: dict[str, Callable[[Result], Section] | None] = {
    "scenario": _scenario_section,
    "starts": _starts_section,
    "search": _search_section,
    "green_spread": None,
    "flow_spread": None,
    "plans": None,
}
