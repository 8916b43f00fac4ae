"""What a run's own report says of its scenario and of its several starts."""

from combsig.maps.report.blocks import Block, Bullets, Section, Table, numbers, words
from combsig.maps.study.album import MOST_ROWS, Album
from combsig.maps.study.spread import spread_map, widest_spreads
from combsig.maps.wording import junction_name, number
from combsig.model.results import Solution

_GREENS = {"green_s": "Green, s", "least_green_s": "Least", "most_green_s": "Most", "spread_s": "Difference"}


def scenario_section(solution: Solution) -> Section:
    return Section("What the scenario changes", [Bullets(solution.extras["scenario"]["change"].tolist())], "Scenario")


def starts_section(solution: Solution) -> Section:
    runs, signals = solution.extras["starts"], widest_spreads(solution)[:MOST_ROWS]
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
    flow = number(solution.extras["flow_spread"]["spread"].max())
    blocks: list[Block] = [
        f"Flows and greens can agree in several ways. Between these runs, flows differ by up to {flow} veh/h.",
        Table(of_runs, "Of the runs that converged, the one with the least time is kept."),
    ]
    if len(signals):
        of_signals = [
            words("Signal", map(junction_name, signals["node_id"], signals["name"])),
            words("Stage", signals["stage"]),
            *(numbers(heading, signals[name], 1) for name, heading in _GREENS.items()),
        ]
        blocks += Album(solution).map("spread", "Map of the greens that depend on the start", spread_map, solution)
        blocks.append(Table(of_signals, "Each signal's least settled stage.", junctions=signals["node_id"].tolist()))
    return Section("How much the start matters", blocks, "Starts")
