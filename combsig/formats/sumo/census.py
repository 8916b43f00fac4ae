"""A count of what a scenario's elements hold that is not read, or is unknown."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache

from combsig.formats._fields import Fields, split
from combsig.formats.sumo.fields import CONFIGURATION, ELEMENTS, FIELDS, PARAMETERS, fields_of
from combsig.formats.sumo.files import Element


class Census:
    """Elements are fields of `ELEMENTS`, wherever they stand. Only those that are read are looked into."""

    def __init__(self) -> None:
        self._counts: dict[Fields, Counter[str]] = defaultdict(Counter)

    def count(self, element: Element) -> None:
        self._tally(ELEMENTS, element.tag, "given")
        if element.tag == "param":
            self._tally(PARAMETERS, element.get("key"), element.get("value"))
        elif fields := fields_of(element.tag):
            for name, value in element.attributes.items():
                self._tally(fields, name, value)
            for child in element.children:
                self.count(child)

    def _tally(self, fields: Fields, name: str, value: str) -> None:
        if (listed := _as_listed(fields, name)) and fields.tells(name, value):
            self._counts[fields][listed] += 1

    def warnings(self, options: Mapping[str, str]) -> list[str]:
        """Of all that was counted, and of the configuration's options."""
        for name, value in options.items():
            self._tally(CONFIGURATION, name, value)
        return [warning for fields in FIELDS for warning in fields.warnings(self._counts[fields])]


@lru_cache(maxsize=4096)
def _as_listed(fields: Fields, name: str) -> str:
    """Empty for a name that needs no warning. XML heeds case, so a `vclass` is not the `vClass` that is read."""
    meant = {each.casefold(): each for each in split(fields.read)}.get(name.casefold(), name)
    if meant != name:
        return f"{name} (for {meant}?)"
    return name if fields.effect(name) != "" else ""
