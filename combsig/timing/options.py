"""The options that only `optimise` has. Keywords and flags share these names."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from combsig.errors import Fault, InputError

MIN_CYCLE_S = 60.0  # the delay formulas flatter shorter cycles, whose greens hold only a few cars

_RANGES: dict[str, tuple[type, float, float]] = {
    "time_limit": (Real, 0, math.inf),
    "restarts": (Integral, 0, math.inf),
    "headroom": (Real, 0, 1),
    "queue_limit": (Real, 0.1, math.inf),
    "habit": (Real, 0, 0.99),
}


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How long to search, and how a plan is rated. docs/optimising.md explains each."""

    time_limit: float = 40.0
    restarts: int = 8
    safeguards: bool = True
    headroom: float = 0.2
    queue_limit: float = 1.0
    habit: float = 0.5

    def __post_init__(self) -> None:
        faults = []
        for name, (kind, low, high) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, kind) or not low <= getattr(self, name) <= high:
                limits = f"of {low:g} or more" if math.isinf(high) else f"from {low:g} to {high:g}"
                fix = f"Give a {'whole ' if kind is Integral else ''}number {limits}."
                faults.append(Fault(f"{name} cannot be {value!r}", fix))
        if faults:
            raise InputError(faults)
