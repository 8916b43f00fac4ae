"""What the tags of the imported roads hold that the model lacks, or that could not be understood."""

from collections import Counter
from collections.abc import Iterable
from functools import cache

from combsig.formats._common import Notes
from combsig.formats._fields import Fields
from combsig.formats.osm.extract import Extract, Way
from combsig.formats.osm.fields import ACCESS_KEYS, NODES, RESTRICTIONS, WAYS
from combsig.formats.osm.rules import rules_of
from combsig.formats.osm.speeds import MPH_COUNTRIES
from combsig.formats.osm.tags import Tags, is_gate
from combsig.formats.osm.tally import OsmTally
from combsig.wording import UNKNOWN_FIELDS, counted, quoted, some

_MOST_TAGS = 8


def doubt_roads(extract: Extract, ways: list[Way], country: str | None, tally: OsmTally) -> None:
    """Warn of the roads that are read otherwise than they may be driven."""
    for way in ways:
        if way.rules.is_for_access_only:
            tally.warn("Ways for access only, which the model opens to through traffic", way.id)
        if (country or "").lower() in MPH_COUNTRIES and way.tags.get("maxspeed", "").isdecimal():
            tally.warn("Ways whose maxspeed has no unit and so is read as km/h, in a country that signs mph", way.id)
        for node in way.nodes:
            if node in extract.node_tags and is_gate(extract.node_tags[node]):
                tally.warn("Gates and toll booths taken as open, with no delay", node)
    on_roads = {node for way in ways for node in way.nodes}
    for way in extract.other_ways:
        if not on_roads.isdisjoint(way.nodes):
            tally.warn("Ways left out as being built or of no class of road, though cars may use them", way.id)


def tag_warnings(extract: Extract, ways: list[Way]) -> Notes:
    """Name the tags that are not read. Of a closed road, only those that might open it matter."""
    kept = {way.id for way in ways}
    whole = [way for way in extract.ways.values() if way.id in kept]
    on_roads = {node for way in whole for node in way.nodes}
    others = (way for way in extract.ways.values() if way.id not in kept and way.kind != "service")
    closed = [way for way in others if not on_roads.isdisjoint(way.nodes) and not any(way.rules.directions)]
    roads = [*(way.tags for way in whole), *(_on_access(way.tags) for way in closed)]
    nodes = [tags for node, tags in extract.node_tags.items() if node in on_roads]
    relations = [rule.tags for rule in extract.restrictions.values() if kept.intersection(rule.from_ways)]
    notes, unknown = Notes(), Counter[str]()
    for fields, records in ((WAYS, roads), (NODES, nodes), (RESTRICTIONS, relations)):
        counts = _telling(fields, records)
        notes += fields.warnings({key: count for key, count in counts.items() if fields.effect(key)})
        unknown.update({key: count for key, count in counts.items() if fields.effect(key) is None})
    unclear = Counter(f"{key}={way.tags[key]}" for way in whole for key in way.rules.unclear_keys)
    unclear.update(f"{key}={tags[key]}" for tags in roads[len(whole) :] for key in rules_of(tags).unclear_keys)
    if unclear:
        notes.warn(f"Values of tags that are unclear, or at odds with the way's others: {_commonest(unclear, 'way')}.")
    if unknown:
        notes.append(f"{UNKNOWN_FIELDS}the tags: {_commonest(unknown, 'time')}.")
    return notes


def _on_access(tags: Tags) -> Tags:
    return {key: value for key, value in tags.items() if key.partition(":")[0] in ACCESS_KEYS and "lanes" not in key}


def _telling(fields: Fields, records: Iterable[Tags]) -> Counter[str]:
    effect = cache(fields.effect)  # a city has few keys, and each is tried against every pattern
    return Counter(
        key for tags in records for key, value in tags.items() if effect(key) != "" and fields.tells(key, value)
    )


def _commonest(counts: Counter[str], noun: str) -> str:
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return some((f"{quoted(text)} ({counted(count, noun)})" for text, count in ranked), _MOST_TAGS)
