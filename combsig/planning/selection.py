"""Who uses a link."""

import numpy as np

from combsig.compiled import Flags
from combsig.model.faults import Fault, InputError
from combsig.model.labels import as_label, as_labels, look_alike
from combsig.model.results import Solution
from combsig.model.wording import either
from combsig.planning.findings import Selection
from combsig.planning.lookup import by_zone, route_links, zone_points

NOT_UNIQUE = (
    "Route flows are not unique: where routes cost the same, other trips could make the same link flows. "
    "Trust the broad pattern, and not single pairs of zones."
)


def select_link(solution: Solution, link_id: object, *, from_node: object = None) -> Selection:
    """The trips that use a link, in the direction that leaves `from_node` or else in both.

    A trip that passes twice, as after a U-turn, counts twice in `demand`, which so adds up to the link's flow.
    """
    model, routes, links = solution.model, solution.routes, solution.links
    chosen, uses = _rows_of(solution, link_id, from_node), route_links(solution)
    passes = uses @ chosen.astype(float)
    trips = np.bincount(routes.demand_row, routes.flow * passes, len(model.demand))
    demand = model.demand[["origin", "destination"]].assign(trips=trips, share=trips / model.demand["trips"])
    if len(model.classes) > 1:
        demand = demand.assign(vehicle_class=model.demand["vehicle_class"])
    demand = demand[trips > 0].sort_values("trips", ascending=False, kind="stable").reset_index(drop=True)

    flow = uses.T @ (routes.flow * (passes > 0))
    table = links[["link_id", "from_node", "to_node", "name", "kind", "geometry"]].assign(
        selected=chosen, flow=flow, total_flow=links["flow"], share=flow / links["flow"].where(links["flow"] > 0)
    )
    zones = zone_points(model)
    zones["trips_from"] = by_zone(zones, demand["origin"], demand["trips"])
    zones["trips_to"] = by_zone(zones, demand["destination"], demand["trips"])
    own = links[chosen].iloc[0]
    summary = {
        "link_id": own["link_id"],
        "from_node": own["from_node"] if chosen.sum() == 1 else None,
        "to_node": own["to_node"] if chosen.sum() == 1 else None,
        "name": own["name"],
        "trips": float(trips.sum()),
        "pairs": len(demand[["origin", "destination"]].drop_duplicates()),
        "warnings": [NOT_UNIQUE],
    }
    return Selection(solution, demand, table, zones[zones["trips_from"] + zones["trips_to"] > 0], summary)


def _rows_of(solution: Solution, link_id: object, from_node: object) -> Flags:
    links, link = solution.links, as_label(link_id)
    rows = (as_labels(links["link_id"]) == link).to_numpy()
    if not rows.any():
        fix = look_alike(links["link_id"].to_numpy())(link) or "Give a link_id from links.csv."
        raise InputError(Fault(f"There is no link {link}", fix))
    if from_node is None:
        return np.asarray(rows)
    starts = as_labels(links["from_node"])
    if not (one_way := rows & (starts == as_label(from_node)).to_numpy()).any():
        fix = f"It leaves node {either(starts[rows])}."
        raise InputError(Fault(f"Link {link} does not leave node {as_label(from_node)}", fix))
    return np.asarray(one_way)
