"""The count of all that an import assumed or left out."""

from collections import Counter, defaultdict

from combsig.wording import WARNING, some


class OsmTally(Counter[str]):
    """Counts of what was assumed. What may change the answer goes to `warn`, with an id by which to find it."""

    def __init__(self) -> None:
        super().__init__()
        self._doubts: defaultdict[str, dict[object, None]] = defaultdict(dict)

    def warn(self, what: str, which: object) -> None:
        self._doubts[what][which] = None

    def notes(self) -> list[str]:
        counts = [f"{what}: {count:,}." for what, count in self.items() if count]
        return counts + [f"{WARNING}{what} ({some(ids, 3)}): {len(ids):,}." for what, ids in self._doubts.items()]
