"""Changes to links and nodes. Each gives the changed model, and says what it did."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig.compiled import Flags
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.schema import LINKS
from combsig.model.wording import counted, some
from combsig.planning.scenarios.change import Change, described, is_number, refusal, with_cells, with_rows
from combsig.planning.scenarios.stages import with_network

_PICKS = ("link_id", "name", "kind", "from_node", "to_node")
_VALUES = tuple(name for name in LINKS.names if name not in (*_PICKS, "direction"))
_SCALED = ("capacity", "sat_flow", "speed", "fftime", "toll", "background")
_NODE_VALUES = ("control", "through", "zone_id", "circulating_lanes")


def close_link(model: Model, change: Change) -> tuple[Model, str]:
    change.allow(*_PICKS)
    rows = _pick_links(model, change)
    return with_network(model, links=model.links[~rows]), f"Closed {_named(model.links, rows)}."


def change_link(model: Model, change: Change) -> tuple[Model, str]:
    change.allow(*_PICKS, *_VALUES, "scale")
    change.need_any((*_VALUES, "scale"), "it changes nothing")
    rows, cells, factors = _pick_links(model, change), change.cells(_VALUES), _factors(change)
    links = model.links
    if cells.get("stage") and links["link_id"][rows].duplicated().any():
        raise refusal("a stage holds at one end of a two-way link", "Add to_node, to name the signal.")
    scaled = {name: links[name] * factor for name, factor in factors.items()}
    if "speed" in factors:
        scaled["fftime"] = scaled.get("fftime", links["fftime"]) / factors["speed"]
    if "speed" in cells:
        scaled["fftime"] = np.nan
    if "lanes" in cells:  # each lane carries what it did; where the lanes were not known, the standard
        scaled |= {n: scaled.get(n, links[n]) * change.number("lanes") / links["lanes"] for n in _SCALED[:2]}
    edited = with_cells(links, rows, scaled | cells)
    if "lanes" in cells:
        edited.loc[rows & links["lanes"].isna(), [name for name in _SCALED[:2] if name not in cells]] = np.nan
    said = described(cells | {name: f"x {factor:g}" for name, factor in factors.items()})
    return with_network(model, links=edited), f"Changed {_named(links, rows)}: {said}."


def add_link(model: Model, change: Change) -> tuple[Model, str]:
    values = ("name", "kind", *_VALUES)
    change.allow("link_id", "from_node", "to_node", "direction", "via", *values, *(f"{n}_ba" for n in _VALUES))
    change.need("link_id", "from_node", "to_node")
    link_id, tail, head = (change.label(key) for key in ("link_id", "from_node", "to_node"))
    if match([link_id], model.links["link_id"])[0] >= 0:
        raise refusal(f"the model already has a link {link_id}", "Give the new link an id of its own.")
    if (direction := change.get("direction", 1)) not in (0, 1):
        raise refusal(f"direction is {direction!r}", "Write 1 for one-way from from_node, or 0 for two-way.")
    line = _line(model, tail, head, change.get("via", []))
    rows = [{"link_id": link_id, "from_node": tail, "to_node": head, "geometry": line} | change.cells(values)]
    back = {name.removesuffix("_ba"): cell for name, cell in change.cells(f"{n}_ba" for n in _VALUES).items()}
    if direction == 0:
        rows.append(
            rows[0] | {"from_node": head, "to_node": tail, "geometry": shapely.reverse(line), "stage": ""} | back
        )
    elif back:
        raise refusal(f"{next(iter(back))}_ba is given for a one-way link", "Add direction = 0, or leave it out.")
    links = _placed(with_rows(model.links, pd.DataFrame(rows)), model)
    way = "one-way" if direction else "two-way"
    return with_network(model, links=links), f"Added the {way} link {link_id}, from node {tail} to node {head}."


def add_node(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("node_id", "x", "y", "name", *_NODE_VALUES)
    change.need("node_id", *(("x", "y") if model.has_geometry else ()))
    node_id = change.label("node_id")
    if match([node_id], model.nodes["node_id"])[0] >= 0:
        raise refusal(f"the model already has a node {node_id}", "Give the new node an id of its own.")
    point = shapely.Point(_coordinates(model, [[change["x"], change["y"]]])[0]) if model.has_geometry else None
    row = {"node_id": node_id, "geometry": point, "through": True} | change.cells(("name", *_NODE_VALUES))
    nodes = _placed(with_rows(model.nodes, pd.DataFrame([row])), model)
    return model.replace(nodes=nodes), f"Added node {node_id}."


def change_node(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("node_id", *_NODE_VALUES)
    change.need("node_id")
    change.need_any(_NODE_VALUES, "it changes nothing")
    rows, cells = change.pick(model.nodes, ["node_id"], "node"), change.cells(_NODE_VALUES)
    changed = model.replace(nodes=with_cells(model.nodes, rows, cells | _no_control(cells)))
    if cells.get("control") == "signal" and (changed.nodes["control"][rows] != "signal").any():
        raise refusal("a new signal needs its stages", "Use [[add_signal]].")
    return changed, f"Changed node {some(model.nodes['node_id'][rows])}: {described(cells)}."


def _no_control(cells: dict[str, Any]) -> dict[str, str]:
    """An empty control would leave a signal as it is."""
    return {"control": "none"} if cells.get("control") == "" else {}


def _pick_links(model: Model, change: Change) -> Flags:
    change.need_any(_PICKS, "it does not say which links")
    return change.pick(model.links, _PICKS, "link")


def _factors(change: Change) -> dict[str, float]:
    if not isinstance(scale := change.get("scale", {}), dict):
        raise refusal("scale does not say what to scale", "Write it as scale = { capacity = 0.5 }.")
    factors = Change(scale)
    factors.allow(*_SCALED)
    return {name: factors.number(name) for name in factors}


def _named(links: pd.DataFrame, rows: Flags) -> str:
    ids, names = links["link_id"][rows].unique(), [name for name in links["name"][rows].unique() if name]
    which = f"link {ids[0]}" if len(ids) == 1 else f"{counted(len(ids), 'link')} ({some(ids)})"
    one_way = ", in one direction" if links["link_id"][~rows].isin(ids).any() else ""
    return f"{which}{f' on {some(names, 3)}' if names else ''}{one_way}"


def _line(model: Model, tail: str, head: str, via: Any) -> shapely.LineString | None:
    at = match([tail, head], model.nodes["node_id"])
    if (at < 0).any():
        raise refusal(f"there is no node {(tail, head)[at.argmin()]}", "Correct it, or add it with [[add_node]].")
    start, end = model.nodes.geometry.iloc[at]
    if start is None or end is None:
        return None
    return shapely.LineString([start.coords[0], *_coordinates(model, via), end.coords[0]])


def _coordinates(model: Model, points: Any) -> list[list[float]]:
    """Points in the model's own coordinates. One far outside it was given in other units, or with x and y swapped."""
    pairs = isinstance(points, list) and all(isinstance(p, list) and len(p) == 2 for p in points)
    if not pairs or not all(is_number(value) for point in points for value in point):
        raise refusal("the coordinates are not pairs of numbers", "Write x = 1.5 and y = 2, or via = [[1.5, 2], ...].")
    west, south, east, north = model.nodes.total_bounds
    reach = 2 * max(east - west, north - south)
    for x, y in points:
        if not (west - reach <= x <= east + reach and south - reach <= y <= north + reach):
            fix = f"Use its coordinates: x runs from {west:.8g} to {east:.8g}, and y from {south:.8g} to {north:.8g}."
            raise refusal(f"the point {x:.8g}, {y:.8g} lies far outside the model", fix)
    return list(points)


def _placed(table: pd.DataFrame, model: Model) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(
        table.drop(columns="geometry"), geometry=gpd.GeoSeries(list(table["geometry"]), crs=model.crs)
    )
