"""allowed_uses: which of the model's vehicle classes may use a link, a lane or a movement."""

import re
from functools import cache

import pandas as pd

from combsig.formats.gmns.tables import Tables, first_text
from combsig.model.demand import DEFAULT_CLASS
from combsig.model.labels import as_labels, map_distinct

NO_VEHICLE = re.compile(r"walk\w*|ped\w*|foot|bi[kc]\w*|cycle|rail\w*|tram|metro|[wb]")
_NO_TRAFFIC = re.compile(rf"{NO_VEHICLE.pattern}|none|closed|parking|shoulder")
_TRANSIT = re.compile(r"bus\w*|transit")
_HEAVY = re.compile(rf"{_TRANSIT.pattern}|\w*(truck|trk)\w*|hgv|lorry|freight")
_SPECIAL = re.compile(rf"{_HEAVY.pattern}|hov\S*|taxi|emergency")
_CARS = {"car", "cars", "sov"}
_ORDINARY = _CARS | {"auto", "a", "passenger", "p", "drive", "vehicle"}


class Uses:
    """Reads cells of allowed_uses for the classes that make `trips`. A trip with no class is an ordinary car's."""

    def __init__(self, tables: Tables, trips: pd.DataFrame | None) -> None:
        groups, modes = tables["use_group"], tables["mode_type"]
        self._groups = {
            name.lower(): _names(uses) for name, uses in zip(groups["use_group"], groups["uses"], strict=True)
        }
        codes = first_text(modes, "mode_type", "agent_type", "type")
        self._other_name = {code.lower(): name.lower() for code, name in zip(codes, modes["name"], strict=True)}
        cells = {cell for name in ("link", "lane", "segment", "movement") for cell in tables[name]["allowed_uses"]}
        lists = [*map(_names, cells), *self._groups.values()]
        self._named = set().union(*lists)
        # Where one link says `auto;truck`, another's `auto` does not cover trucks.
        self._set_apart = (
            set().union(*(names for names in lists if names & _ORDINARY - self._groups.keys())) - _ORDINARY
        )
        if trips is None:
            defined = [use for use in tables["use_definition"]["use"] if not _NO_TRAFFIC.fullmatch(use.lower())]
            self.classes = [DEFAULT_CLASS, *(use for use in defined if not _TRANSIT.fullmatch(use.lower()))]
        else:
            named = as_labels(trips["vehicle_class"]).unique() if "vehicle_class" in trips else []
            self.classes = [name or DEFAULT_CLASS for name in named] or [DEFAULT_CLASS]
        self._barred = cache(self._barred_by)

    def barred(self, cells: pd.Series) -> pd.Series:
        """The set of classes that each cell keeps out."""
        return pd.Series(map_distinct(cells, self._barred), cells.index, dtype=object)

    def shut(self, barred: pd.Series) -> pd.Series:
        """Which of those sets leave nobody."""
        return barred.map(len) == len(set(self.classes))

    def reserved(self, cells: pd.Series) -> pd.Series:
        """Which cells name general traffic of some kind, such as car pools, whether or not it makes trips here."""

        def names_traffic(cell: str | None) -> bool:
            uses = self._expanded(_names(cell or "")) - self._groups.keys()
            return any(not (_NO_TRAFFIC.fullmatch(use) or _TRANSIT.fullmatch(use)) for use in uses)

        return pd.Series(map_distinct(cells, names_traffic, bool), cells.index)

    def unknown(self, cells: pd.Series) -> pd.Series:
        """Which cells let cars in only by a word, such as `private`, that names no kind of traffic."""
        known = {"all", *_ORDINARY, *map(str.lower, self.classes), *self._other_name, *self._other_name.values()}

        def is_unknown(cell: str | None) -> bool:
            uses = self._expanded(_names(cell or ""))
            others = (use for use in uses - self._groups.keys() if not _NO_TRAFFIC.fullmatch(use))
            return not uses & known and not all(map(_SPECIAL.fullmatch, others))

        return pd.Series(map_distinct(cells, is_unknown, bool), cells.index)

    def _barred_by(self, cell: str | None) -> frozenset[str]:
        names = self._expanded(_names(cell or ""))
        return frozenset(name for name in self.classes if names and not self._admits(names, name.lower()))

    def _expanded(self, names: set[str]) -> set[str]:
        seen = set[str]()
        while new := names - seen:
            seen |= new
            names = {use for name in new for use in self._groups.get(name, ())}
        return seen

    def _admits(self, names: set[str], vehicle: str) -> bool:
        own = {vehicle, self._other_name.get(vehicle) or vehicle} - {DEFAULT_CLASS}
        if own & names or ("all" in names and ("all" not in self._groups or not own & self._named)):
            return True
        uses = {use for use in names - self._groups.keys() if not _NO_TRAFFIC.fullmatch(use)}
        if vehicle in self._groups and vehicle != DEFAULT_CLASS:
            members = self._expanded({vehicle}) - self._groups.keys()
            return bool(members & uses & _ORDINARY) or members <= names
        if own & self._set_apart:
            return False
        if any(map(_HEAVY.fullmatch, own)):
            uses -= _CARS
        if own & self._named:
            return bool(uses & _ORDINARY)
        # A class that the network never names goes wherever traffic is not plainly of a special kind.
        return any(not _SPECIAL.fullmatch(use) or (_HEAVY.fullmatch(use) and _is_like(use, own)) for use in uses)


def _is_like(use: str, names: set[str]) -> bool:
    """Whether a lorry is meant by both, as with `truck` and `hgv`."""
    return not _TRANSIT.fullmatch(use) and any(
        _HEAVY.fullmatch(name) and not _TRANSIT.fullmatch(name) for name in names
    )


def _names(cell: str) -> set[str]:
    return set(re.findall(r"[^\s,;|]+", cell.lower()))
