"""What OpenStreetMap's tags say of a road: who may use it, which way, how fast and in how many lanes."""

import re
from collections.abc import Mapping

from combsig.io.columns import SPEED
from combsig.model.schema import ROAD_CLASSES

Tags = Mapping[str, str]

_MPH = SPEED["mph"]
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": _MPH, "knots": 1.852}
# Limits implied by a code, in km/h. Those that vary within a country are left to the road's class.
_IMPLIED_SPEEDS = {
    "walk": 7.0, "living_street": 10.0, "bicycle_road": 30.0, "urban": 50.0, "rural": 90.0, "motorway": 120.0,
    "nsl_restricted": 30 * _MPH, "nsl_single": 60 * _MPH, "nsl_dual": 70 * _MPH,
    "gb:urban": 30 * _MPH, "gb:rural": 60 * _MPH, "gb:motorway": 70 * _MPH,
    "at:rural": 100.0, "de:rural": 100.0, "ch:rural": 80.0, "dk:rural": 80.0, "fi:rural": 80.0, "fr:rural": 80.0,
    "nl:rural": 80.0, "no:rural": 80.0, "by:urban": 60.0, "ru:urban": 60.0, "us:urban": None, "us:rural": None,
}  # fmt: skip
_ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_OPEN = {"yes", "permissive", "designated", "destination", "customers", "discouraged", "unknown"}
_BLOCKING = {"block", "bollard", "bus_trap", "chain", "cycle_barrier", "fence", "jersey_barrier", "planter", "wall"}


def kind_of(tags: Tags) -> str | None:
    """The road class of a way, or None if it is not a road for motor traffic."""
    kind = "unclassified" if tags.get("highway") == "road" else tags.get("highway")
    return kind if kind in ROAD_CLASSES and tags.get("area") != "yes" else None


def _is_open(tags: Tags, suffix: str = "") -> bool:
    """Whether the public may drive a car here; a suffix such as `:forward` asks about one direction."""
    for key in _ACCESS_KEYS:
        if value := tags.get(key + suffix, tags.get(key)):
            return any(part.strip() in _OPEN for part in value.split(";"))
    return True


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that cars cannot pass. A gate is open unless its access tags shut it."""
    if any(key in tags for key in _ACCESS_KEYS):
        return "barrier" in tags and not _is_open(tags)
    return tags.get("barrier") in _BLOCKING


def is_ring(tags: Tags) -> bool:
    return tags.get("junction") in ("roundabout", "circular")


def is_off_the_ground(tags: Tags) -> bool:
    return tags.get("bridge", "no") != "no" or tags.get("tunnel", "no") not in ("no", "building_passage")


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether cars may drive along the way as it is drawn, and against it."""
    implied = "yes" if is_ring(tags) or tags.get("highway") in ("motorway", "motorway_link") else "no"
    oneway = tags.get("oneway:motorcar", tags.get("oneway:motor_vehicle", tags.get("oneway", implied)))
    return (
        oneway not in ("-1", "reverse") and _is_open(tags, ":forward"),
        oneway not in ("yes", "true", "1") and _is_open(tags, ":backward"),
    )


def speed_limit(tags: Tags, forward: bool) -> float | None:
    """The limit in km/h, the lowest of a list, or None if the tags give no number."""
    for key in (f"maxspeed{_suffix(forward)}", "maxspeed", "maxspeed:type", "zone:maxspeed"):
        if speeds := [speed for part in re.split("[;|]", tags.get(key, "")) if (speed := _speed(part))]:
            return min(speeds)
    return None


def _speed(text: str) -> float | None:
    text = text.strip().lower().replace("uk:", "gb:")
    if number := re.fullmatch(r"(\d{1,3}(?:\.\d+)?) *(km/h|kmh|kph|mph|knots|)", text):
        return float(number[1]) * _UNITS[number[2]]
    if zone := re.fullmatch(r"([a-z-]+):(?:zone:?)?(\d{1,3})", text):
        return float(zone[2]) * (_MPH if zone[1] in ("gb", "us") else 1)
    return _IMPLIED_SPEEDS.get(text, _IMPLIED_SPEEDS.get(text.rpartition(":")[2]))


def lane_count(tags: Tags, forward: bool) -> int | None:
    """The lanes open to cars in one direction, at least one, or None if the tags do not say."""
    if open_lanes := _open_lanes(tags, forward):
        return max(1, sum(open_lanes))
    lanes = _all_lanes(tags, forward)
    return None if lanes is None else max(1, lanes - _bus_lanes(tags, forward))


def turn_lanes(tags: Tags, forward: bool) -> list[list[str]]:
    """The arrows painted in each lane open to cars, from left to right; empty if none are mapped."""
    lanes = _by_lane(tags, "turn", forward)
    if len(open_lanes := _open_lanes(tags, forward)) == len(lanes):
        lanes = [lane for lane, is_for_cars in zip(lanes, open_lanes, strict=True) if is_for_cars]
    elif len(lanes) > (lane_count(tags, forward) or len(lanes)):
        ahead = [i for i, lane in enumerate(lanes) if lane in ("", "none", "through")]
        lanes = [lane for i, lane in enumerate(lanes) if i not in ahead[1:][: _bus_lanes(tags, forward)]]
    return [[arrow.strip() for arrow in lane.split(";")] for lane in lanes]


def _suffix(forward: bool) -> str:
    return ":forward" if forward else ":backward"


def _count(tags: Tags, key: str) -> int | None:
    parts = [part.strip() for part in tags.get(key, "").split(";")]
    return min((int(part) for part in parts if re.fullmatch("[0-9]{1,2}", part)), default=None)


def _all_lanes(tags: Tags, forward: bool) -> int | None:
    if own := _count(tags, f"lanes{_suffix(forward)}"):
        return own
    if not (total := _count(tags, "lanes")):
        return len(_by_lane(tags, "turn", forward)) or None
    total -= _count(tags, "lanes:both_ways") or 0
    if opposite := _count(tags, f"lanes{_suffix(not forward)}"):
        return total - opposite
    if all(directions(tags)):
        return total // 2
    return total - _bus_lanes_one_way(tags, not forward) - ("opposite_lane" in _busways(tags))


def _busways(tags: Tags) -> list[str | None]:
    return [tags.get(key) for key in ("busway", "busway:both", "busway:left", "busway:right")]


def _bus_lanes_one_way(tags: Tags, forward: bool) -> int:
    return max(_count(tags, f"lanes:{mode}{_suffix(forward)}") or 0 for mode in ("bus", "psv"))


def _bus_lanes(tags: Tags, forward: bool) -> int:
    if _bus_lanes_one_way(tags, forward) or _bus_lanes_one_way(tags, not forward):
        return _bus_lanes_one_way(tags, forward)
    total = max(_count(tags, f"lanes:{mode}") or 0 for mode in ("bus", "psv"))
    if all(directions(tags)):
        return total // 2 or int("lane" in _busways(tags)[:2])
    return total or int("lane" in _busways(tags))


def _by_lane(tags: Tags, key: str, forward: bool) -> list[str]:
    value = tags.get(f"{key}:lanes{_suffix(forward)}")
    if value is None and not all(directions(tags)):
        value = tags.get(f"{key}:lanes")
    return [part.strip() for part in value.split("|")] if value else []


def _open_lanes(tags: Tags, forward: bool) -> list[bool]:
    """Lane by lane, whether cars may use it. These lists count cycle lanes, which `lanes` does not."""
    if not any(":lanes" in key for key in tags):
        return []
    lists = [[value not in ("no", "private") for value in _by_lane(tags, key, forward)] for key in _ACCESS_KEYS]
    lists += [[value != "designated" for value in _by_lane(tags, key, forward)] for key in ("bus", "psv", "hov")]
    width = max(map(len, lists))
    return [all(lane) for lane in zip(*(row for row in lists if len(row) == width), strict=True)]
