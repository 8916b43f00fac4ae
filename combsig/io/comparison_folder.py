"""The folder of a comparison or an appraisal. It keeps both runs, so that it can be drawn again."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.batch_folder import STAMP
from combsig.io.results_folder import SUMMARY, read_results, read_summary, read_typed, write_findings, write_results
from combsig.model.labels import as_labels
from combsig.results.findings import Appraisal, Comparison
from combsig.study.comparison import compare

CONTENTS = ("comparison", "appraisal")
_RUNS = ("base", "scheme")
_KEYS = {
    "totals": ["figure"],
    "links": ["link_id", "from_node"],
    "junctions": ["node_id"],
    "stages": ["node_id", "stage"],
    "zones": ["zone_id"],
}
_PAIRS = {"signals": "str", "pair": "int64", "converged": "bool"}
_PAIRS |= dict.fromkeys(("base_time_h", "time_h", "change_h", "relative_gap"), "float64")


def write_comparison(found: Comparison, folder: Path, *, runs: bool = True) -> None:
    """Write the tables into a scratch folder, and with `runs` both results: of an appraisal, its most typical pair."""
    appraised = isinstance(found, Appraisal)
    tables = {name: getattr(found, name) for name in ["pairs"] * appraised + list(_KEYS)}
    write_findings(folder, CONTENTS[appraised], tables, found.summary)
    if runs:
        for name, result in zip(_RUNS, (found.base, found.other), strict=True):
            write_results(result, folder / name)


def read_comparison(folder: Path) -> Comparison:
    """Read one back. The two runs give the rows and their shapes, and the folder's own tables give every figure."""
    summary = read_summary(folder)
    appraised = summary["contents"] == "appraisal"
    again = "Run `combsig appraise` again." if appraised else "Run `combsig compare BASE_OUT OTHER_OUT -o DIR` again."
    runs = [folder / name for name in _RUNS]
    if not appraised and not runs[0].exists() and ((scenario := folder.resolve().parent) / STAMP).is_file():
        runs = [scenario.parent / "base", scenario]  # a batch keeps each run once
    if not all((run / SUMMARY).is_file() for run in runs):
        problem = "This folder does not hold its two runs, in base/ and scheme/, so it cannot be drawn again"
        why = "" if appraised else " That solves nothing, and keeps them, which earlier releases did not."
        raise InputError(Fault(problem, again + why, str(folder)))
    anew = compare(*map(read_results, runs))
    tables: dict[str, Any] = {}
    for name, keys in _KEYS.items():
        table = getattr(anew, name)
        figures = dict.fromkeys(table.select_dtypes(float), "float64") | ({"clear": "bool"} if appraised else {})
        stored = read_typed(folder / f"{name}.csv", dict.fromkeys(keys, "str") | figures)
        agree = all(as_labels(table[key]).tolist() == as_labels(stored[key]).tolist() for key in keys)
        if not agree or (name == "links" and not appraised and not _same_flows(table, stored)):
            problem = "This table is not that of the two runs any more"
            raise InputError(Fault(problem, again, str(folder / f"{name}.csv")))
        tables[name] = table.assign(**{column: stored[column].to_numpy() for column in figures})
    if appraised:
        pairs = read_typed(folder / "pairs.csv", _PAIRS)
        return Appraisal(anew.base, anew.other, summary=summary, pairs=pairs, **tables)
    return Comparison(anew.base, anew.other, summary=summary, **tables)


def _same_flows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return all(np.allclose(one[name], other[name]) for name in ("base_flow", "flow"))
