"""Vehicle types, and the rate at which a queue of them crosses a stop line or finds gaps."""

from typing import NamedTuple

from combsig.io.sumo.elements import Element
from combsig.io.sumo.network import CAR

NOT_ROAD_TRAFFIC = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair", "ship", "container", "aircraft", "drone", "cable_car"}
    | {"tram", "subway", "rail", "rail_urban", "rail_electric", "rail_fast"}
)
_CAR_LENGTH_M, _GAP_M = 5.0, 2.5
_LENGTHS_M = {"bus": 12, "coach": 14, "truck": 7.1, "trailer": 16.5, "delivery": 6.5, "motorcycle": 2.2, "moped": 2.1}

# Fitted to one saturated junction in SUMO, by benchmarks/sumo_junction.py. Its drivers want a longer gap to join a
# stream than to cross it, so a vehicle in the stream joined counts for more than one.
CRITICAL_GAP_S, FOLLOW_UP_S, MERGING_WEIGHT, SNEAKERS = 6.2, 2.5, 1.6, 0.5
_DAWDLING_S, _DAWDLING_SPEED, _CRAWL_SPEED = 0.3, 0.8, 2.0


class VehicleType(NamedTuple):
    """`spacing` is the metres that a vehicle takes in a queue, and `reaction` its time gap in seconds."""

    vehicle_class: str = CAR
    spacing: float = _CAR_LENGTH_M + _GAP_M
    reaction: float = 1.0

    def saturation_flow(self, speed: float) -> float:
        """Vehicles per hour of green from one lane, when they cross the junction at `speed` m/s."""
        return 3600 / (self.reaction + _DAWDLING_S + self.spacing / max(speed - _DAWDLING_SPEED, _CRAWL_SPEED))


BUILT_IN_TYPES = {
    "DEFAULT_VEHTYPE": VehicleType(),
    "DEFAULT_TAXITYPE": VehicleType("taxi"),
    "DEFAULT_BIKETYPE": VehicleType("bicycle"),
    "DEFAULT_PEDTYPE": VehicleType("pedestrian"),
    "DEFAULT_RAILTYPE": VehicleType("rail"),
}


def read_type(element: Element) -> VehicleType:
    vehicle_class = element.get("vClass") or CAR
    length = element.number("length", _LENGTHS_M.get(vehicle_class, _CAR_LENGTH_M), least=0)
    gap = element.number("minGap", _GAP_M, least=0)
    return VehicleType(vehicle_class, length + gap, element.number("tau", 1, least=0))


def mean_type(counts: dict[VehicleType, float]) -> VehicleType:
    """The average of some types, weighted by their numbers of vehicles."""
    total = sum(counts.values())
    if not total:
        return VehicleType()
    return VehicleType(
        max(counts, key=counts.__getitem__).vehicle_class,
        sum(kind.spacing * count for kind, count in counts.items()) / total,
        sum(kind.reaction * count for kind, count in counts.items()) / total,
    )
