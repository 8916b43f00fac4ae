"""The saturation flow that Synchro would work out for a lane group whose SatFlow the file leaves out.

The factors are those of the Highway Capacity Manual 2000, chapter 16, with Synchro's own for the use of lanes.
"""

import math
from typing import NamedTuple

from combsig.formats.utdf.sections import Entry

_IDEAL_FLOW = 1900  # veh/h
_LANE_USE = {"T": (1, 0.95, 0.91, 0.86, 0.81), "L": (1, 0.97, 0.94), "R": (1, 0.88, 0.76)}  # by the number of lanes
_LEFT_LOSS, _RIGHT_LOSS, _RIGHT_LOSS_IN_SOLE_LANE = 0.05, 0.15, 0.135
_LEAST_FACTOR = 0.05


class ApproachSite(NamedTuple):
    """What holds for all the lanes of an approach."""

    grade: float  # %, uphill
    central: bool  # in a central business district
    feet: float  # in the file's unit of length
    lanes: float


def side_of(entry: Entry) -> str:
    """L, T or R. A U-turn is to the left."""
    return entry.column[2].replace("U", "L")


def worked_sat_flow(host: Entry, users: list[Entry], site: ApproachSite, pooled_lanes: float) -> float:
    """The flow of the lanes of `host`, which the movements in `users` take.

    `pooled_lanes` are those among which drivers choose where the group shares a lane with another, or else 0.
    """
    lanes, side = host.number("lanes"), side_of(host)
    weights = [user.number("volume") * user.number("growth", 100) for user in users]
    weights = weights if any(weights) else [float(user is host) for user in users]

    def mean(values: list[float]) -> float:
        return sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)

    def largest(record: str) -> float:
        return max(user.number(record, -1) for user in users)

    lane_use = dict(enumerate(_LANE_USE["T" if pooled_lanes else side], 1))
    parking, buses = largest("parking"), largest("busstops")
    left, right = (mean([side_of(user) == way for user in users]) for way in "LR")
    factors = [
        1 + (host.number("width", 12 / site.feet) * site.feet - 12) / 30,
        100 / (100 + mean([user.number("heavyvehicles") for user in users])),
        1 - site.grade / 200,
        1 - (0.1 + 18 * min(parking, 180) / 3600) / lanes if parking >= 0 else 1,
        1 - 14.4 * min(max(buses, 0), 250) / 3600 / lanes,
        0.9 if site.central else 1,
        lane_use.get(math.ceil(pooled_lanes or lanes), min(lane_use.values())),
        1 - _LEFT_LOSS * left,
        1 - (_RIGHT_LOSS_IN_SOLE_LANE if site.lanes == 1 else _RIGHT_LOSS) * right,
    ]
    ideal = host.number("idealflow") or _IDEAL_FLOW
    return round(ideal * lanes * math.prod(max(factor, _LEAST_FACTOR) for factor in factors))
