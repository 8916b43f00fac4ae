"""The options of a run. Keywords, flags and the `[run]` table of model.toml share these names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from combsig.errors import Fault, InputError

CHOICES = {
    "method": ("sa", "sa-classic", "fw"),
    "policy": ("webster", "min-delay", "p0", "fixed"),
    "delay": ("webster", "hcm"),
    "cycles": ("keep", "common", "each"),
    "start": ("shared", "one-sided", "random"),
    "paths": ("auto", "igraph", "compiled"),
    "unreachable": ("stop", "skip"),
}
# Each number's kind and limits.
_RANGES: dict[str, tuple[type, float, float]] = {
    "gamma": (Real, 0, 1),
    "gap": (Real, 0, 1),
    "max_iterations": (Integral, 0, math.inf),
    "seed": (Integral, 0, math.inf),
    "starts": (Integral, 1, 1000),
    "threads": (Integral, 1, 1024),
    "min_cycle": (Real, 10, 600),
    "max_cycle": (Real, 10, 600),
    "step_factor": (Real, 1e-6, 1e6),
    "step_concentration": (Real, 1e-3, 1e6),
    "temperature_factor": (Real, 0, 1e6),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve. docs/method.md and docs/running.md explain each."""

    method: str = "sa"
    policy: str = "webster"
    delay: str = "webster"
    gamma: float | None = None
    cycles: str = "keep"
    min_cycle: float = 40.0
    max_cycle: float = 120.0
    gap: float = 1e-4
    max_iterations: int = 500
    seed: int = 0
    start: str = "shared"
    starts: int = 1
    annealing: bool = True
    step_factor: float = 0.1
    step_concentration: float = 2.0
    temperature_factor: float = 0.01
    paths: str = "auto"
    threads: int | None = None
    unreachable: str = "stop"

    def __post_init__(self) -> None:
        faults = [fault for field in fields(self) if (fault := _check(field.name, getattr(self, field.name)))]
        if not faults and self.min_cycle > self.max_cycle:
            faults.append(Fault(f"min_cycle {self.min_cycle:g} is above max_cycle {self.max_cycle:g}", "Lower it."))
        if not faults and self.policy == "fixed" and self.cycles != "keep":
            faults.append(Fault("the fixed policy keeps the plan's cycles", "Choose another policy, or cycles keep."))
        if faults:
            raise InputError(faults)

    @classmethod
    def from_settings(cls, run: Mapping[str, Any], **given: Any) -> "Options":
        """A model's `[run]` table, overruled by the options given. None counts as not given."""
        known = [field.name for field in fields(cls)]
        stored = {name.replace("-", "_"): value for name, value in run.items()}
        fix = f"The options are {', '.join(known)}."
        faults = [Fault(f"[run] has no option {name!r}", fix, "model.toml") for name in stored if name not in known]
        faults += [Fault(f"there is no option {name!r}", fix) for name in given if name not in known]
        found = (_check(name, value, "model.toml") for name, value in stored.items() if name in known)
        if faults := faults + [fault for fault in found if fault]:
            raise InputError(faults)
        return cls(**stored | {name: value for name, value in given.items() if value is not None})

    @property
    def weights(self) -> tuple[float, float]:
        """The weights of link congestion and of junction delay in the cost."""
        return (1.0, 1.0) if self.gamma is None else (float(self.gamma), 1.0 - self.gamma)


def _check(name: str, value: Any, file: str | None = None) -> Fault | None:
    if value is None and name in ("gamma", "threads"):
        return None
    if name in CHOICES:
        valid, fix = value in CHOICES[name], f"Choose from {', '.join(CHOICES[name])}."
    elif name in _RANGES:
        kind, low, high = _RANGES[name]
        number: Any = value
        valid = isinstance(value, kind) and not isinstance(value, bool) and low <= number <= high
        limits = f"of {low:g} or more" if math.isinf(high) else f"from {low:g} to {high:g}"
        fix = f"Give a {'whole ' if kind is Integral else ''}number {limits}."
    else:
        valid, fix = isinstance(value, bool), "Give true or false."
    return None if valid else Fault(f"{name} cannot be {value!r}", fix, file)
