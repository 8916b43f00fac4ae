"""Words and numbers as every map, page and workbook puts them."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any, NamedTuple

from combsig.maps import style
from combsig.wording import counted

if TYPE_CHECKING:
    from combsig.results.result import Result

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


CONTROLS = {"signal": "Signal", "priority": "Priority junction", "roundabout": "Roundabout"}


class Quantity(NamedTuple):
    heading: str
    decimals: int


QUANTITIES = {
    "flow": Quantity("Flow, veh/h", 0),
    "capacity": Quantity("Capacity, veh/h", 0),
    "saturation": Quantity("Flow / capacity", 2),
    "time_s": Quantity("Running time, s", 1),
    "delay_s": Quantity("Delay, s", 1),
    "green_s": Quantity("Green, s", 1),
    "cycle_s": Quantity("Cycle, s", 0),
    "queue_m": Quantity("Queue, m", 0),
    "length_m": Quantity("Length, m", 0),
    "hours": Quantity("Time lost, veh·h/h", 1),
}


class Caveat(NamedTuple):
    """What a reader must know before trusting a result. A grave one means that the figures may be wrong."""

    headline: str
    detail: str
    grave: bool = False


def printable(text: object) -> str:
    """Text on one line, without the control codes that XML and fonts cannot hold."""
    return _UNPRINTABLE.sub(" ", str(text))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def number(value: float | None, decimals: int = 0) -> str:
    """A number with thousands separators, or a dash where there is none."""
    return "–" if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"


def round_number(value: float) -> str:
    """A legend's value, with as many decimals as it has."""
    return f"{value:,.10g}"


def junction_name(node_id: object, name: str) -> str:
    return name or f"Junction {node_id}"


def link_name(link_id: object, name: str) -> str:
    return name or f"Link {link_id}"


def street_name(name: str, kind: str, neighbour: object) -> str:
    """What to call a junction's arm, whose far end is the node `neighbour`."""
    return name or f"{'Connector' if kind == 'connector' else 'Node'} {neighbour}"


def vehicle_hours(table: Any) -> Any:
    """The time that all drivers lose at each row of a table, in vehicle hours per hour."""
    return table["flow"] * table["delay_s"].fillna(0) / 3600


def level_labels(*, signal: bool) -> list[str]:
    """Each level of service with its range of delay."""
    classes = style.DELAY if signal else style.DELAY_WITHOUT_SIGNAL
    return [f"{level} {label}" for level, label in zip(style.LEVELS, classes.labels, strict=True)]


def _tiny(value: float) -> str:
    return re.sub(r"(\.0)?e-0?", "e-", f"{value:.1e}") if 0 < abs(value) < 0.01 else f"{value:.2g}"


def gap_text(summary: dict[str, Any]) -> str:
    """The gap that a run reached, when, and its target."""
    target = summary["options"].get("gap")
    reached = f"relative gap {_tiny(summary['relative_gap'])} after {counted(summary['iterations'], 'iteration')}"
    return reached if target is None else f"{reached} (target {_tiny(target)})"


def option_texts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The options of a run, named as the command's flags."""
    options = summary["options"].items()
    return [(name.replace("_", "-"), "not set" if value is None else str(value)) for name, value in options]


def caveats(*results: Result) -> list[Caveat]:
    """The caveats of one or more results, each once, the grave ones first."""
    found = dict.fromkeys(caveat for result in results for caveat in _caveats(result.summary))
    return sorted(found, key=lambda caveat: not caveat.grave)


def _caveats(summary: dict[str, Any]) -> list[Caveat]:
    found = []
    if not summary["converged"]:
        found.append(Caveat("Not converged", f"{gap_text(summary)}, so flows and greens may still change", True))
    if lost := summary["trips_unassigned"]:
        trips = number(lost) if lost >= 10 else f"{lost:.2g}"
        found.append(Caveat("Trips left out", f"{trips} trips per hour have no route", True))
    if summary["synthetic_demand"]:
        found.append(Caveat("Synthetic demand", "the trips are made up, not observed"))
    if guessed := summary["inferred_signals"]:
        found.append(Caveat("Inferred stages", f"guessed from the street layout at {counted(guessed, 'signal')}"))
    return found
