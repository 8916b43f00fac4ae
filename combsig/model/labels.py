"""Ids are labels: `1`, `1.0` and `"1"` are one id, `007` is another, and none is ever an array position."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from combsig.arrays import Flags, Ints
from combsig.wording import composed

Ids = NDArray[np.int64 | np.object_]  # whole numbers, or else text
Array = NDArray[Any]  # only where the dtype is the column's, and so is not known until it is read

_WHOLE_WITH_POINT = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


def as_text(value: Any) -> str:
    """One cell as trimmed text; empty for a null. A list, as GeoJSON may hold, is joined by semicolons."""
    if isinstance(value, str):
        return composed(value.strip())
    if isinstance(value, bytes):
        return as_text(value.decode(errors="replace"))
    if isinstance(value, list | tuple | np.ndarray):
        return ";".join(map(as_text, value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_label(value: Any) -> str:
    """The canonical text of one id."""
    text = as_text(value)
    whole = _WHOLE_WITH_POINT.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text


def map_distinct(values: Any, function: Callable[[Any], Any], dtype: Any = object) -> Array:
    """Apply `function` once to each distinct value, and to None for the nulls."""
    cells = values if isinstance(values, pd.Series) else pd.Series(values, dtype=getattr(values, "dtype", object))
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # lists in cells
        codes, distinct = pd.factorize(cells.map(as_text))
    mapped = [*map(function, distinct.tolist()), function(None)]
    return np.fromiter(mapped, dtype, len(mapped))[codes]


def as_labels(values: Any) -> pd.Series:
    """The canonical text of each id, and "" for a null."""
    index = values.index if isinstance(values, pd.Series) else None
    if _are_whole(values):
        codes, distinct = pd.factorize(np.asarray(values, dtype=np.int64))
        return pd.Series(np.array(list(map(str, distinct.tolist())), object)[codes], index=index, dtype=str)
    return pd.Series(map_distinct(values, as_label), index=index, dtype=str)


def _are_whole(values: Any) -> bool:
    dtype = getattr(values, "dtype", object)
    if isinstance(dtype, np.dtype):
        return dtype.kind == "i"
    return pd.api.types.is_signed_integer_dtype(dtype) and not pd.isna(values).any()


def as_ids(values: Any) -> Ids:
    """One family of ids: int64 when all are plain integers that fit, else canonical text."""
    if _are_whole(values):
        return np.asarray(values, dtype=np.int64)
    labels = map_distinct(values, as_label)
    codes, distinct = pd.factorize(labels)
    if all(map(_is_integer, distinct)):
        return np.array([int(label) for label in distinct], dtype=np.int64)[codes]
    return labels


def _is_integer(label: str) -> bool:
    return _PLAIN_INTEGER.fullmatch(label) is not None and (len(label) < 19 or -(2**63) <= int(label) < 2**63)


def is_blank(ids: Ids) -> Flags:
    """Which of `as_ids`' values are absent."""
    return np.asarray(ids == "") if ids.dtype == object else np.zeros(len(ids), dtype=bool)


def match(values: Any, known: Any) -> Ints:
    """The position of each value among `known` (its first, if repeated), or -1. A null matches nothing."""
    wanted, have = as_ids(values), as_ids(known)
    if wanted.dtype != have.dtype:
        wanted, have = (ids if ids.dtype == object else map_distinct(ids, as_label) for ids in (wanted, have))
    index = pd.Index(have, dtype=have.dtype, copy=False)
    if have.dtype != object and index.is_unique:
        return np.asarray(index.get_indexer(pd.Index(wanted, copy=False)))
    usable = np.flatnonzero(~index.duplicated() & ~is_blank(have))
    found = index[usable].get_indexer(pd.Index(wanted, dtype=wanted.dtype))
    return np.append(usable, -1)[found]


def natural_key(label: Any) -> tuple[tuple[tuple[int, str], ...], str]:
    """A sort key that puts 2 before 10, and A2 before A10."""
    text = as_label(label)
    parts = re.split(r"([0-9]+)", text.casefold())
    return tuple((len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)), text


def split_list(text: Any) -> list[str]:
    """The labels in a cell such as `1;2`, as written."""
    return [label for part in re.split("[;,]", as_text(text)) if (label := as_label(part))]


def join_list(labels: Iterable[str]) -> str:
    """The canonical cell for a set of labels: each once, in natural order."""
    return ";".join(sorted(set(labels), key=natural_key))


def group_numbers(*keys: Array) -> Ints:
    """A number for each distinct combination of keys, in order of first appearance."""
    group = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


def look_alike(known: Ids) -> Callable[[Any], str]:
    """A hint for an unknown id that differs from a known one only in leading zeros, case, accents or spaces."""

    def bare(value: Any) -> str:
        return " ".join(as_label(value).split()).casefold().lstrip("0")

    def skeleton(value: Any) -> str:
        return bare(value).encode("ascii", "ignore").decode()

    by_bare = {bare(value): value for value in known[~is_blank(known)].tolist()}
    by_skeleton = {skeleton(text): value for text, value in by_bare.items() if not text.isascii()}

    def hint(value: Any) -> str:
        if bare(value) in by_bare and re.search(r"[^\S ]|  ", f"{value}|{by_bare[bare(value)]}"):
            return f"Did you mean {str(by_bare[bare(value)])!r}? They differ in their spaces."
        if bare(value) in by_bare:
            return f"Did you mean {by_bare[bare(value)]}? Leading zeros and case count."
        if not bare(value).isascii() and skeleton(value) in by_skeleton:
            return f"Did you mean {by_skeleton[skeleton(value)]}? Save both files as UTF-8, or set their encoding."
        return ""

    return hint
