"""Main roads that a policy has drained: it cut their green, so traffic left, so it cut their green again.

The evidence is an experiment. The model's own plan is put back, and the result's traffic takes a few iterations to
answer it. A road counts only if its traffic returns.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from combsig.model.own_plan import unplanned
from combsig.model.schema import ROAD_CLASSES
from combsig.options import solve_options
from combsig.results.result import Result
from combsig.results.run_notes import own_plan_name, responding_policy
from combsig.solver.solve import solve
from combsig.wording import counted, some

GREEN_LEFT = 2 / 3  # of its share of the cycle under the model's own plan, at most
FLOW_LEFT = 1 / 3  # of its flow under that plan, at most
MAIN_FLOW = 400.0  # veh/h under that plan, at least
PROBE = {"policy": "fixed", "cycles": "keep", "method": "sa", "gap": 3e-3, "max_iterations": 4}
PLATOON_ITERATIONS = 30  # queues that block back take longer to find their place
# Any other kind may be a main road, as many models have no classes, or their own.
_MINOR = ["connector", *(kind for kind, road in ROAD_CLASSES.items() if road.rank < ROAD_CLASSES["secondary"].rank)]
_APPROACH = ["link_id", "from_node"]


def with_drained_roads(result: Result) -> Result:
    """The result, with a warning if its policy has drained main roads. Its tables stay as they are."""
    if not _may_have_drained(result):
        return result
    found = drained_approaches(result, held_briefly(result))
    if found.empty:
        return result
    roads, worst = list(found["road"].unique()), found.iloc[0]
    warning = (
        f"{responding_policy(result).capitalize()} has drained {counted(len(roads), 'main road')} ({some(roads)}). "
        f"On link {worst['link_id']} the green falls from {worst['held_green_s']:.0f} s to {worst['green_s']:.0f} s, "
        f"and it carries {worst['flow']:,.0f} veh/h, against about {round(worst['held_flow'], -1):,.0f} under "
        f"{own_plan_name(result)}. If the real signals would not do that, run with --policy fixed, or set `locked` "
        "or a longer min_green there."
    )
    found_here = {"drained_roads": roads, "warnings": [*result.summary["warnings"], warning]}
    return replace(result, summary=result.summary | found_here)


def held_briefly(result: Result) -> Result:
    """The result's traffic after a few iterations under the model's own plan."""
    options = solve_options(result.summary["options"], **PROBE)
    if options["delay"] == "platoon":
        options["max_iterations"] = PLATOON_ITERATIONS
    return solve(result.model, options, start_from=result)


def _may_have_drained(result: Result) -> bool:
    """Whether a main road meets a signal at which a given green was cut. If not, the experiment is saved."""
    if not (responding_policy(result) and result.summary["converged"]):
        return False
    stages, links = result.stages, result.links
    cut = stages["green_s"] / stages["cycle_s"] <= GREEN_LEFT * stages["today_green_s"] / stages["today_cycle_s"]
    signals = stages["node_id"][cut & ~unplanned(result.model, stages["node_id"])]
    return bool((links["to_node"].isin(signals) & ~links["kind"].isin(_MINOR)).any())


def drained_approaches(result: Result, held: Result) -> pd.DataFrame:
    """The approaches that `result` has drained, beside `held`. The road that loses most comes first.

    An approach's green is that of its busiest turn in `held`.
    """
    greens = result.turns.assign(link_id=held.turns["from_link"], held_green_s=held.turns["green_s"])
    greens = greens.iloc[np.argsort(-held.turns["flow"].to_numpy(), kind="stable")].drop_duplicates(_APPROACH)
    links = pd.DataFrame(result.links[[*_APPROACH, "name", "kind", "flow"]]).assign(held_flow=held.links["flow"])
    links = links.merge(greens[[*_APPROACH, "node_id", "green_s", "held_green_s"]], on=_APPROACH)
    cycle, held_cycle = (links["node_id"].map(r.junctions.set_index("node_id")["cycle_s"]) for r in (result, held))
    found = links[
        (links["green_s"] / cycle <= GREEN_LEFT * links["held_green_s"] / held_cycle)
        & (links["flow"] <= FLOW_LEFT * links["held_flow"])
        & (links["held_flow"] >= MAIN_FLOW)
        & ~links["kind"].isin(_MINOR)
        & ~unplanned(result.model, links["node_id"])
    ]
    road = found["name"].where(found["name"] != "", "link " + found["link_id"].astype(str))
    lost = found["held_flow"] - found["flow"]
    found = found.assign(road=road, lost=lost, road_lost=lost.groupby(road).transform("sum"))
    return found.sort_values(["road_lost", "lost"], ascending=False, kind="stable")
