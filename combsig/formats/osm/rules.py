"""What a way's tags say to traffic, worked out once for all the ways that are tagged alike."""

from functools import cached_property, lru_cache
from itertools import compress

from combsig.formats._fields import split
from combsig.formats.osm import tags as reading
from combsig.formats.osm.fields import WAYS
from combsig.formats.osm.tags import Tags

_READ = set(split(WAYS.read)) - {"name", "ref", "bridge", "tunnel", "layer"}


class RoadRules:
    """The answers of the functions in `tags`. Those for one direction are indexed by `forward`."""

    def __init__(self, tags: Tags) -> None:
        self._tags = tags

    @cached_property
    def signed_directions(self) -> tuple[bool, bool]:
        return reading.signed_directions(self._tags)

    @cached_property
    def directions(self) -> tuple[bool, bool]:
        return reading.directions(self._tags)

    @cached_property
    def speed_limit(self) -> list[float | None]:
        return [reading.speed_limit(self._tags, forward) for forward in (False, True)]

    @cached_property
    def lane_count(self) -> list[int | None]:
        return [reading.lane_count(self._tags, forward) for forward in (False, True)]

    @cached_property
    def turn_lanes(self) -> list[list[list[str]]]:
        return [reading.turn_lanes(self._tags, forward) for forward in (False, True)]

    @cached_property
    def is_single_track(self) -> bool:
        return reading.is_single_track(self._tags)

    @cached_property
    def is_for_access_only(self) -> bool:
        return reading.is_for_access_only(self._tags)

    @cached_property
    def unclear_keys(self) -> set[str]:
        return set(reading.unclear_keys(self._tags))


def rules_of(tags: Tags) -> RoadRules:
    return _shared_rules(frozenset(compress(tags.items(), map(_may_matter, tags))))


@lru_cache(4096)
def _shared_rules(tags: frozenset[tuple[str, str]]) -> RoadRules:
    return RoadRules(dict(tags))


@lru_cache(4096)
def _may_matter(key: str) -> bool:
    return key in _READ or WAYS.effect(key) != ""
