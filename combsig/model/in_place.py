"""Noticing that a table was edited in place, and whether a model can act on the edit."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from combsig.arrays import Flags
from combsig.errors import Fault
from combsig.model.frames import stored_columns
from combsig.model.nodes import TIMINGS
from combsig.wording import some

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_FEEDS = {"speed": ["fftime"], "lanes": ["capacity", "sat_flow"]}  # a link's value counts only through these


def copied(table: Any) -> Any:
    """A copy that later edits do not reach. It takes no memory until then, where pandas allows."""
    return table.copy(deep=not _COPIES_ON_WRITE) if isinstance(table, pd.DataFrame) else table


def edited_columns(table: Any, earlier: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """Those of `columns` that have changed, come or gone."""
    if not isinstance(table, pd.DataFrame):
        return list(columns)
    new, old = stored_columns(table), stored_columns(earlier)
    repeated = set() if table.columns.is_unique else set(table.columns[table.columns.duplicated()])
    return [name for name in columns if name in repeated or not _same(new.get(name), old.get(name))]


def _same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    if one.dtype != other.dtype or len(one) != len(other):
        return False
    if (is_shapes := one.dtype.name == "geometry") and one.crs is not other.crs and one.crs != other.crs:
        return False
    if not isinstance(one, np.ndarray) and one.dtype.kind != "O":  # such as whole numbers with gaps
        return bool(one.equals(other))
    first, second = np.asarray(one), np.asarray(other)
    # pandas copies a column before it writes to it, so one that has not moved has not changed.
    if first.ctypes.data == second.ctypes.data and first.strides == second.strides:
        return True
    if first.tobytes() == second.tobytes():  # the same numbers, or the very same objects
        return True
    if is_shapes:  # GeoPandas compares shapes one by one, slowly
        other_object = np.fromiter(map(operator.is_not, first, second), bool, len(first))
        return bool(shapely.equals_exact(first[other_object], second[other_object], 0).all())
    return pd.Series(one).equals(pd.Series(other))


def refitted(stages: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Where only cycles or lost times were edited, the greens stretch to fit, as they do in a scenario."""
    times = ("green_s", "cycle_s", "lost_time")
    if not {"cycle_s", "lost_time"} & set(columns) or {"node_id", "green_s", "fixed"} & set(columns):
        return stages
    if not all(name in stages and pd.api.types.is_numeric_dtype(stages[name]) for name in times):
        return stages  # checking will say what is wrong
    parts = pd.DataFrame(
        {"free": stages["green_s"].mask(stages["fixed"], 0), "all": stages["green_s"] + stages["lost_time"]}
    )
    total = parts.groupby(stages["node_id"]).transform("sum")
    gain = parts["free"] * (stages["cycle_s"] - total["all"]) / total["free"]
    return stages.assign(green_s=stages["green_s"] + gain.fillna(0))


def lost_edits(name: str, edited: Any, earlier: pd.DataFrame, checked: pd.DataFrame) -> Iterator[Fault]:
    """A fault for each column whose edit would change nothing. `checked` is what checking made of `edited`."""
    if not isinstance(edited, pd.DataFrame) or not len(edited) == len(earlier) == len(checked):
        return
    said = f"model.{name} was edited in place, but its"
    for column in (*TIMINGS, "greens") if name == "nodes" else ():
        if column in edited and edited[column].notna().any():
            fix = "Edit those, as in model.replace(stages=...) or model.with_plan(...)."
            yield Fault(f"{said} {column} is overruled by model.stages", fix)
    if name == "nodes" and "control" in edited:
        cleared = _differs(edited, earlier, "control") & edited["control"].fillna("").eq("").to_numpy()
        if (cleared & ~_differs(checked, earlier, "control")).any():
            fix = "To remove a signal, set control to 'none', in place or with model.replace(nodes=...)."
            yield Fault(f"{said} empty control means a signal where approaches have stages", fix)
    for column, fed in _FEEDS.items() if name == "links" else ():
        rows = _differs(checked, earlier, column)
        if rows.any() and not any(_differs(checked, earlier, each)[rows].any() for each in fed):
            emptied = ", ".join(f"{each}=None" for each in fed)
            fix = f"Edit that, or have it worked out: model.replace(links=model.links.assign({emptied}))."
            yield Fault(f"{said} {column} has no effect, as {fed[0]} was given there", fix)


def _differs(one: pd.DataFrame, other: pd.DataFrame, column: str) -> Flags:
    new, old = one[column].to_numpy(), other[column].to_numpy()
    return np.asarray(~(pd.isna(new) & pd.isna(old)) & (pd.Series(new) != pd.Series(old)))


def listed(edits: Mapping[str, list[str]]) -> str:
    """`links (flow), stages (green_s)`."""
    return ", ".join(f"{table} ({some(columns, 3)})" for table, columns in edits.items())
