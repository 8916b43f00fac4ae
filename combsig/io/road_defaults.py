"""Road classes by other programs' names for them, and the speeds and capacities that follow where a source has none."""

import re

import pandas as pd

from combsig.io.sources import Notes
from combsig.model.labels import as_text, map_distinct
from combsig.model.road_classes import ROAD_CLASSES, road_class

CONNECTOR_CAPACITY = 99_999
CONNECTOR_SPEED = 30  # km/h
_SLOWEST = {"motorway": 85, "trunk": 68, "primary": 55, "secondary": 45, "tertiary": 35, "residential": 0}  # km/h
_KINDS = {
    "connector|centroid": "connector",
    "ramp|slip": "motorway_link",
    "freeway|interstate": "motorway",
    "expressway|highway": "trunk",
    "minor.arterial": "secondary",
    "arterial": "primary",
    "collector": "tertiary",
    "local": "residential",
}


def road_kinds(names: pd.Series) -> pd.Series:
    """Our class for names such as `Major arterial`. One that suggests none is kept."""

    def kind(cell: object) -> str:
        name = as_text(cell)
        fits = (ours for pattern, ours in _KINDS.items() if re.search(pattern, name, re.I))
        return name.lower() if name.lower() in ROAD_CLASSES else next(fits, name)

    return pd.Series(map_distinct(names, kind), names.index, dtype=object)


def kind_by_speed(speed: float) -> str:
    """The class of road that a free-flow speed in km/h suggests."""
    return next(kind for kind, slowest in _SLOWEST.items() if speed >= slowest)


def fill_by_class(links: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Fill in the speed and capacity of one-way rows that lack them, by `kind`. The number columns are floats."""
    links, connector = links.copy(), links["kind"] == "connector"
    usual = pd.DataFrame([road_class(kind) for kind in links["kind"]], links.index)
    slow = links["speed"].isna() & links["fftime"].isna()
    links["speed"] = links["speed"].mask(slow, usual["speed"].mask(connector, CONNECTOR_SPEED))
    open_ended = links["capacity"].isna()
    laneless = open_ended & links["lanes"].isna() & ~connector
    links["lanes"] = links["lanes"].mask(laneless, usual["lanes"])
    by_class = (links["lanes"] * usual["lane_capacity"]).mask(connector, CONNECTOR_CAPACITY)
    links["capacity"] = links["capacity"].mask(open_ended, by_class)
    notes.counting(slow.sum(), "link", "The speed of {} is assumed from the road class.")
    notes.counting(laneless.sum(), "link", "The lanes of {} are assumed from the road class.")
    notes.counting(open_ended.sum(), "link", "The capacity of {} is assumed from the lanes and the road class.")
    return links
