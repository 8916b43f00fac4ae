"""The buildings, plots and points that have a use. A second process loads this, so it imports nothing heavy."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from combsig.demand.trip_rates import PARKING
from combsig.errors import require
from combsig.formats.osm.source import Bounds, is_within, osm_file

# Its use, whether it is a building, its storeys and its flats or parking spaces (0 if not known), and its shape as WKB.
Site = tuple[str, bool, float, float, bytes]

NOBODY = "none"  # a use that makes no trips
UNKNOWN = ""

# The first key that gives a use decides. `*` is any other value.
_VALUES = {
    "amenity": {
        PARKING: "parking",
        "school_m2": "school kindergarten childcare",
        "college_m2": "university college",
        "hospital_m2": "hospital",
        "shops_m2": "restaurant fast_food cafe pub bar food_court fuel bank pharmacy marketplace cinema post_office",
        "business_m2": "clinic doctors dentist townhall courthouse library police community_centre",
        "industry_m2": "place_of_worship",  # as quiet on a weekday
    },
    "shop": {UNKNOWN: "no vacant", "shops_m2": "*"},
    "office": {UNKNOWN: "no", "business_m2": "*"},
    "tourism": {"hotel_m2": "hotel motel hostel guest_house"},
    "building": {
        "houses": "house detached semidetached_house terrace bungalow static_caravan farm",
        "flats": "apartments dormitory residential",
        "business_m2": "commercial office offices civic government public",
        "shops_m2": "retail supermarket kiosk",
        "industry_m2": "industrial warehouse factory manufacture hangar church mosque temple synagogue chapel",
        "school_m2": "school kindergarten",
        "college_m2": "university college",
        "hospital_m2": "hospital",
        "hotel_m2": "hotel",
        PARKING: "parking",
        NOBODY: "no garage garages carport roof shed hut barn greenhouse service ruins construction bridge stadium "
        "grandstand train_station transportation storage_tank farm_auxiliary toilets",
    },
    "landuse": {
        "houses": "residential",
        "business_m2": "commercial",
        "shops_m2": "retail",
        "industry_m2": "industrial port",
        "school_m2": "education",
        NOBODY: "farmyard allotments cemetery railway construction",
    },
}
_USE_OF = {key: {value: use for use, texts in uses.items() for value in texts.split()} for key, uses in _VALUES.items()}

_STOREY_M, _DECKS = 3.2, 4  # assumed where the map gives no storeys
_MARGIN = 0.02  # degrees outside the bounds from which a site may reach into them
_NUMBER = re.compile(r"\d{1,6}(\.\d+)?")


def read_sites(path: Path, bounds: Bounds | None) -> list[Site]:
    """The sites in or near the bounds, in degrees."""
    osmium = require("osmium", "osm")
    near = bounds and (bounds[0] - _MARGIN, bounds[1] - _MARGIN, bounds[2] + _MARGIN, bounds[3] + _MARGIN)
    source = osm_file(path)
    try:
        return list(_sites(osmium, source, near, relations=True))
    except RuntimeError:  # relations are assembled only from a file in order of id
        return list(_sites(osmium, source, near, relations=False))


def _sites(osmium: Any, source: Any, bounds: Bounds | None, *, relations: bool) -> Iterator[Site]:
    wanted, shapes = osmium.filter.KeyFilter(*_USE_OF), osmium.geom.WKBFactory()
    reader = osmium.FileProcessor(source).with_locations()
    reader = reader.with_areas(wanted) if relations else reader
    kinds = osmium.osm.NODE | (osmium.osm.AREA if relations else osmium.osm.WAY)
    for item in reader.with_filter(osmium.filter.EntityFilter(kinds)).with_filter(wanted):
        tag = item.tags.get  # quicker than a copy of all the tags
        use, is_building = _use(*map(tag, _USE_OF)), tag("building") is not None and not item.is_node()
        if not item.visible or not (use or is_building):
            continue
        try:
            if bounds and not is_within(_first_point(item), bounds):
                continue
            shape = _shape(item, shapes)
        except (RuntimeError, ValueError, StopIteration, osmium.InvalidLocationError):
            continue  # its outline is broken, or runs out of the extract
        storeys = _number(tag("building:levels")) or _number(tag("height")) / _STOREY_M
        storeys = storeys or _DECKS * (use == PARKING and (is_building or tag("parking") == "multi-storey"))
        yield use, is_building, storeys, _number(tag("capacity" if use == PARKING else "building:flats")), shape


def _first_point(item: Any) -> tuple[float, float]:
    at = item if item.is_node() else (item.nodes if item.is_way() else next(iter(item.outer_rings())))[0]
    return at.lon, at.lat


def _shape(item: Any, shapes: Any) -> bytes:
    if item.is_way():
        import shapely

        return shapely.Polygon([(node.lon, node.lat) for node in item.nodes]).wkb
    return bytes.fromhex(shapes.create_point(item) if item.is_node() else shapes.create_multipolygon(item))


@lru_cache(4096)
def _use(*values: str | None) -> str:
    """The use that a site's values for the keys of `_USE_OF` give it."""
    for uses, value in zip(_USE_OF.values(), values, strict=True):
        if value is not None and (use := uses.get(value, uses.get("*"))):
            return use
    return UNKNOWN


def _number(text: str | None) -> float:
    return float(found[0]) if text and (found := _NUMBER.match(text)) else 0.0
