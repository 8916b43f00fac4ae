"""A solved state as the result tables, in the model's own ids and row order."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.compiled import Floats, Ints
from combsig.junctions.performance import level_of_service
from combsig.model.results import RESULT_COLUMNS, RouteFlows, Solution
from combsig.network.arrays import starts
from combsig.network.layout import LINK, Network
from combsig.network.turns import first_by, straightest
from combsig.solver.columns import as_frame, los_where
from combsig.solver.group_figures import GroupFigures, group_figures
from combsig.solver.problem import Problem, State
from combsig.solver.summary import summarise
from combsig.solver.turn_table import turns_table

Columns = dict[str, NDArray[Any]]


def tabulate(problem: Problem, state: State, convergence: pd.DataFrame) -> Solution:
    """Price the state once more, so that flows, greens, costs and the gap all belong to one point."""
    network, model = problem.network, problem.network.model
    edge_flows = problem.edge_flows(state.routes, state.flow)
    problem.costs.at(state.load)
    running, delay = problem.costs.parts()
    groups = group_figures(network, problem.costs.junctions, state.load, delay)
    links = _link_columns(problem, edge_flows, running, delay, groups)
    routes = _route_links(problem, state)
    assigned = np.zeros(len(model.demand), bool)
    assigned[network.pairs.demand_row] = True
    lost = ~assigned & (model.demand["origin"] != model.demand["destination"]).to_numpy()
    solution = Solution(
        model=model,
        links=_links_table(network, links),
        stages=_stages_table(problem),
        junctions=_junctions_table(problem, links, groups),
        turns=turns_table(problem, routes, groups),
        convergence=convergence,
        unassigned=pd.DataFrame({name: model.demand[name].array[lost] for name in RESULT_COLUMNS["unassigned"]}),
        routes=routes._replace(links=network.streets.link_row.astype(np.int32).take(routes.links)),
        summary={},
    )
    solution.summary.update(summarise(solution, problem, state))
    return solution


def _link_columns(
    problem: Problem, edge_flows: Floats, running: Floats, delay: Floats, groups: GroupFigures
) -> Columns:
    network, prices = problem.network, problem.costs.prices
    links, classes = len(network.streets.tail), network.model.classes["vehicle_class"]
    by_class = np.array([network.element_totals(flows) for flows in edge_flows])
    vehicles = by_class.sum(axis=0)

    # The share of a link's traffic that pays for each element at its end. An unused link shows its straightest turn.
    share = _ratio(vehicles, vehicles[network.element_link])
    share[:links] = 1.0
    onward = straightest(network.turns, links)
    unused = onward[(vehicles[:links] <= 0) & (onward >= 0)]
    share[links + unused] = 1.0
    queues = network.turns["group"].to_numpy()[unused]
    share[network.junctions.groups["element"][queues[queues >= 0]]] = 1.0

    def along_link(values: Floats) -> Floats:
        return np.bincount(network.element_link, share * values, links)

    paid = (np.where(edge_flows > 0, network.charges, 0.0) * edge_flows).sum(axis=0)
    charged = np.bincount(network.graph.legs[:, LINK] + 1, paid, links + 1)[1:]
    load, waiting = prices.load[:links].copy(), along_link(np.r_[delay[:links], (delay + running)[links:]])
    worst = first_by(groups.approach[:-1], -groups.saturation[:-1], links)
    queue = np.full(links, np.nan)
    np.fmax.at(queue, groups.approach[:-1], groups.queue_m[:-1])
    return {
        "flow": vehicles[:links],
        **{f"flow_{name}": row[:links] for name, row in zip(classes, by_class, strict=True) if len(classes) > 1},
        "load_pcu": load,
        "time_s": running[:links],
        "delay_s": waiting,
        "cost_s": along_link(prices.cost) + charged / np.where(charged > 0, vehicles[:links], 1.0),
        "green_s": groups.green[worst],
        "saturation": np.where(
            worst >= 0, groups.saturation[worst], _ratio(load, network.elements["capacity"][:links])
        ),
        "queue_m": queue,
        "los": los_where(waiting, groups.signalled[worst], worst >= 0),
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _links_table(network: Network, columns: Columns) -> gpd.GeoDataFrame:
    links = network.model.links
    table = {name: links[name].copy() for name in ("link_id", "from_node", "to_node", "name", "kind")}
    table |= {name: values[network.streets.link_at] for name, values in columns.items()}
    return gpd.GeoDataFrame(as_frame(table | {"length_m": links["length"].copy(), "geometry": links.geometry.copy()}))


def _stages_table(problem: Problem) -> pd.DataFrame:
    given, junctions = problem.network.model.stages, problem.costs.junctions
    stages = junctions.stages[problem.network.signals.stage_at]
    columns = {
        "green_s": stages["green"],
        "cycle_s": junctions.signals["cycle"][stages["signal"]],
        "lost_time_s": stages["lost_time"],
        "today_green_s": given["green_s"],
        "today_cycle_s": given["cycle_s"],
    }
    return pd.DataFrame({"node_id": given["node_id"], "stage": given["stage"], **columns})


def _junctions_table(problem: Problem, links: Columns, groups: GroupFigures) -> gpd.GeoDataFrame:
    streets, given = problem.network.streets, problem.network.model.nodes
    rows = np.sort(streets.node_row[streets.nodes("control") != ""])
    node, size = np.argsort(streets.node_row)[rows], len(given)
    flow = np.bincount(streets.head, links["flow"], size)[node]
    delay = _ratio(np.bincount(streets.head, links["flow"] * links["delay_s"], size)[node], flow)
    saturation, queue = np.zeros((2, size))
    np.maximum.at(saturation, streets.head[groups.approach[:-1]], groups.saturation[:-1])
    np.fmax.at(queue, streets.head, links["queue_m"])
    signal = problem.network.signals.at_node[node]
    table = {
        "node_id": streets.node_ids[node],
        "name": _junction_names(problem.network, node, streets.nodes("name")[node].tolist()),
        "control": streets.nodes("control")[node],
        "cycle_s": np.append(problem.costs.junctions.signals["cycle"], np.nan)[signal],
        "flow": flow,
        "delay_s": delay,
        "saturation": saturation[node],
        "queue_m": queue[node],
        "los": level_of_service(delay, signal >= 0),
    }
    return gpd.GeoDataFrame(as_frame(table | {"geometry": given.geometry.array.take(rows)}))


def _junction_names(network: Network, node: Ints, own: list[str]) -> pd.Series:
    """A junction without a name goes by its two largest streets."""
    streets, names = network.streets, network.streets.links("name")
    named = np.flatnonzero((names != "") & (streets.links("kind") != "connector"))
    named = named[np.argsort(-streets.links("capacity")[named], kind="stable")]
    meeting: dict[int, dict[str, None]] = {at: {} for at in node.tolist()}
    for ends in (streets.head, streets.tail):
        for at, name in zip(ends[named].tolist(), names[named], strict=True):
            meeting.get(at, {})[name] = None
    return pd.Series(
        [name or " / ".join(list(meeting[at])[:2]) for at, name in zip(meeting, own, strict=True)], dtype=str
    )


def _route_links(problem: Problem, state: State) -> RouteFlows:
    """The routes in use, over links in array order."""
    used = state.flow > 0
    routes = state.routes.only(used)
    links, start = routes.edges, routes.start
    if not problem.network.is_plain:
        links = problem.network.graph.legs[:, LINK][links]
        links, start = links[links >= 0], starts(np.diff(start) - (links[start[1:] - 1] < 0))
    return RouteFlows(problem.pairs.demand_row[routes.pairs()], state.flow[used], start, links)
