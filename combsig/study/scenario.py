"""A scenario as a whole: the model that it makes of a base, and how that is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.model.model import Model
from combsig.options import SolveOptions, solve_options
from combsig.results.result import Result
from combsig.solver.restart import restart
from combsig.solver.solve import Progress
from combsig.study.changes import CHANGES, Change, as_list
from combsig.wording import quoted, suggestion

MAX_CHANGES = 1000

_KEYS = ("name", "description", "run", *CHANGES)


@dataclass(frozen=True)
class Variant:
    """A base model with a scenario's changes made. `run` holds the solve options that the scenario sets."""

    name: str
    model: Model
    changes: list[str]
    run: Mapping[str, Any]


@dataclass(frozen=True)
class Scenario:
    """The contents of a scenario file. `stem` is its name, unless it gives one."""

    contents: Mapping[str, Any]
    stem: str = "scenario"
    file: str = "the scenario"

    def apply(self, base: Model) -> Variant:
        """Make the changes. Raises one `InputError` with the faults of them all."""
        model, said, faults = base, [], self._outline_faults()
        for kind, make in CHANGES.items():
            tables = [table for table in as_list(self.contents.get(kind, [])) if isinstance(table, Mapping)]
            known = len(faults)
            for number, table in enumerate(tables[:MAX_CHANGES], start=1):
                try:
                    model, sentence = make(model, Change(table))
                    said.append(sentence)
                except InputError as error:
                    place = f"{self.file}, [[{kind}]]{f' number {number}' if len(tables) > 1 else ''}"
                    faults += [Fault(fault.problem, fault.fix, place) for fault in error.faults]
            if len(faults) > known and kind in ("add_node", "add_link"):
                break  # every later mention of what was to be added would be a fault too
        if faults:
            raise InputError(dict.fromkeys(faults))
        name, run = self.contents.get("name") or self.stem, self.contents.get("run", {})
        said += [f"Solved with {option} {value}." for option, value in run.items()]
        title = f"{base.settings.name} ({name})" if base.settings.name else name
        about = [self.contents["description"]] if self.contents.get("description") else []
        return Variant(name, model.replace(settings=replace(model.settings, name=title)), about + said, run)

    def _outline_faults(self) -> list[Fault]:
        found = []
        for key, value in self.contents.items():
            if key not in _KEYS:
                found.append((f"unknown key {quoted(str(key))}", suggestion(key, _KEYS) or f"Use {', '.join(_KEYS)}."))
            elif key in ("name", "description") and not isinstance(value, str):
                found.append((f"{key} is not text", "Put it in quotes."))
            elif key in CHANGES and not all(isinstance(table, Mapping) for table in as_list(value)):
                found.append((f"{key} is not a table", f"Write [[{key}]] on a line, and its keys below."))
            elif key in CHANGES and len(as_list(value)) > MAX_CHANGES:
                found.append(
                    (f"there are over {MAX_CHANGES:,} [[{key}]]", "List several ids in one, or edit the model.")
                )
            elif key == "run":
                found += _run_faults(value)
        return [Fault(problem, fix, self.file) for problem, fix in found]


def _run_faults(run: Any) -> list[tuple[str, str]]:
    if not isinstance(run, Mapping):
        return [("run is not a table", "Write [run] on a line, and the options below.")]
    if "starts" in run:
        return [("a scenario has one start, which is its base", "Give starts to the base's run.")]
    try:
        solve_options(run)
    except InputError as error:
        return [(fault.problem, fault.fix) for fault in error.faults]
    return []


def solve_variant(variant: Variant, options: SolveOptions, base: Result, progress: Progress | None = None) -> Result:
    """Solve from the base's result, under the base's options and the scenario's own."""
    result = restart(variant.model, solve_options(options | {"starts": 1}, **variant.run), base, progress)
    warnings = list(result.summary["warnings"])
    if not base.summary["converged"]:
        warnings.append("The base had not converged, so some differences from it are not the scenario's doing.")
    changes = pd.DataFrame({"change": pd.Series(variant.changes or ["Nothing is changed."], dtype=str)})
    summary = result.summary | {"scenario": variant.name, "warnings": warnings}
    return replace(result, summary=summary, extras=result.extras | {"scenario": changes})
