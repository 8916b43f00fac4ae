"""Changes to the demand and its classes. Each gives the changed model, and says what it did."""

import numpy as np
import pandas as pd

from combsig.model.labels import as_labels, match
from combsig.model.model import Model
from combsig.model.schema import CLASSES
from combsig.model.wording import some
from combsig.planning.scenarios.change import Change, described, refusal, with_cells

_CELL = ("origin", "destination", "vehicle_class")
_ENDS = {"departures": ("origin", "destination"), "arrivals": ("destination", "origin")}


def scale_demand(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("factor", *_CELL)
    change.need("factor")
    factor, rows, trips = change.number("factor"), change.pick(model.demand, _CELL, "trip"), model.demand["trips"]
    if not rows.any():
        raise refusal("the model has no trips", "Give it a demand first.")
    which = described({key: some(change.labels(key)) for key in _CELL if key in change})
    said = f"Scaled {f'the trips with {which}' if which else 'all trips'} by {factor:g}"
    changed = model.replace(demand=model.demand.assign(trips=trips.mask(rows, trips * factor)))
    return changed, f"{said} ({trips[rows].sum() * (factor - 1):+,.0f} an hour)."


def add_trips(model: Model, change: Change) -> tuple[Model, str]:
    change.allow("trips", *_CELL)
    change.need("origin", "destination", "trips")
    cell = {end: _zone(model, change.label(end)) for end in _CELL[:2]}
    cell |= {"vehicle_class": _vehicle_class(model, change), "trips": change.number("trips")}
    said = f"Added {change.number('trips'):,g} trips an hour from zone {cell['origin']} to zone {cell['destination']}."
    return _with_trips(model, pd.DataFrame([cell])), said


def add_development(model: Model, change: Change) -> tuple[Model, str]:
    """Its trips go to and come from where those of the zones in `like` do; by default its own, else all zones."""
    change.allow("zone_id", "node_id", *_ENDS, "like", "vehicle_class")
    change.need("zone_id")
    change.need_any(_ENDS, "it adds no trips")
    if "node_id" in change:
        model = _with_zone(model, change)
    zone, vehicle_class = _zone(model, change.label("zone_id")), _vehicle_class(model, change)
    like = [_zone(model, label) for label in change.labels("like")] if "like" in change else []
    demand = model.demand[model.demand["vehicle_class"] == vehicle_class]
    added = [_spread(demand, zone, like, key, change.number(key)) for key in _ENDS if key in change]
    amounts = " and ".join(f"{change.number(key):,g} {key}" for key in _ENDS if key in change)
    said = f"Added {amounts} an hour at zone {zone}{f', spread like those of zone {some(like)}' if like else ''}."
    return _with_trips(model, pd.concat(added).assign(vehicle_class=vehicle_class)), said


def change_class(model: Model, change: Change) -> tuple[Model, str]:
    change.allow(*CLASSES.names)
    change.need_any(CLASSES.names[1:], "it changes nothing")
    rows, cells = change.pick(model.classes, ["vehicle_class"], "class"), change.cells(CLASSES.names[1:])
    said = f"Changed the vehicle class {some(model.classes['vehicle_class'][rows])}: {described(cells)}."
    return model.replace(classes=with_cells(model.classes, rows, cells)), said


def _zone(model: Model, label: str) -> object:
    zones = model.nodes["zone_id"].dropna()
    if (at := match([label], zones)[0]) < 0:
        raise refusal(f"there is no zone {label}", "Correct it, or give [[add_development]] the node_id to load it at.")
    return zones.iloc[at]


def _with_zone(model: Model, change: Change) -> Model:
    node, zone = change.label("node_id"), change.label("zone_id")
    here = change.pick(model.nodes, ["node_id"], "node")
    if (present := as_labels(model.nodes["zone_id"][here]).iloc[0]) not in ("", zone):
        raise refusal(f"node {node} already loads zone {present}", "Use that zone, or another node.")
    return model.replace(nodes=with_cells(model.nodes, here, {"zone_id": zone}))


def _vehicle_class(model: Model, change: Change) -> str:
    names = model.classes["vehicle_class"]
    if "vehicle_class" not in change and len(names) > 1:
        raise refusal("it does not say which class makes the trips", f"Give vehicle_class: one of {some(names, 30)}.")
    if "vehicle_class" in change:
        change.label("vehicle_class")
    return str(names[change.pick(model.classes, ["vehicle_class"], "class")].iloc[0])


def _spread(demand: pd.DataFrame, zone: object, like: list[object], key: str, trips: float) -> pd.DataFrame:
    near, far = _ENDS[key]
    usable = demand[(demand[far] != zone) & (demand[far] != demand[near])]
    pattern = usable[usable[near].isin(like or [zone])]
    shares = (pattern if like or len(pattern) else usable).groupby(far)["trips"].sum()
    if shares.empty:
        raise refusal(f"there are no {key} to copy the pattern of", "Name other zones in like.")
    return pd.DataFrame({near: zone, far: shares.index, "trips": np.asarray(trips * shares / shares.sum())})


def _with_trips(model: Model, added: pd.DataFrame) -> Model:
    cells = pd.concat([model.demand, added]).groupby(list(_CELL), sort=False, as_index=False)["trips"].sum()
    return model.replace(demand=cells)
