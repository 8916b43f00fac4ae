"""The count of all that an import assumed or left out."""

from collections import Counter, defaultdict

from combsig.formats._common import Notes
from combsig.wording import some


class OsmTally(Counter[str]):
    """Counts of what was assumed. What may change the answer goes to `warn`, with an id by which to find it."""

    def __init__(self) -> None:
        super().__init__()
        self._doubts: defaultdict[str, dict[object, None]] = defaultdict(dict)

    def warn(self, what: str, which: object) -> None:
        self._doubts[what][which] = None

    def notes(self) -> Notes:
        notes = Notes(f"{what}: {count:,}." for what, count in self.items() if count)
        for what, found in self._doubts.items():
            notes.warn(f"{what} ({some(found, 3)}): {len(found):,}.")
        return notes
