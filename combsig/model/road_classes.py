"""OpenStreetMap's classes of road, and what to assume of one whose source gives no speed, lanes or capacity."""

from typing import NamedTuple

# Highest first.
MAIN_ROADS = ("trunk", "primary", "secondary", "tertiary")
MINOR_ROADS = ("unclassified", "residential", "living_street", "service")


class RoadClass(NamedTuple):
    """Round figures for a town's roads. Capacity is that of the open road: junctions have their own."""

    speed: float  # km/h
    lanes: int  # in one direction
    lane_capacity: float  # veh/h
    rank: int  # the higher rank has right of way


ROAD_CLASSES = {
    "motorway": RoadClass(100, 2, 2000, 14),
    "trunk": RoadClass(70, 2, 1800, 12),
    "primary": RoadClass(50, 1, 1600, 10),
    "secondary": RoadClass(50, 1, 1400, 8),
    "tertiary": RoadClass(40, 1, 1100, 6),
    "motorway_link": RoadClass(60, 1, 1600, 5),
    "trunk_link": RoadClass(50, 1, 1500, 5),
    "primary_link": RoadClass(40, 1, 1400, 5),
    "secondary_link": RoadClass(40, 1, 1200, 5),
    "tertiary_link": RoadClass(30, 1, 1000, 5),
    "unclassified": RoadClass(40, 1, 800, 3),
    "residential": RoadClass(30, 1, 600, 3),
    "living_street": RoadClass(10, 1, 300, 2),
    "service": RoadClass(20, 1, 400, 1),
}


def road_class(kind: str) -> RoadClass:
    """The defaults for a class of road; one that is not in the table counts as `unclassified`."""
    return ROAD_CLASSES.get(kind, ROAD_CLASSES["unclassified"])
