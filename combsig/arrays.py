"""The types of arrays, and small tools for ragged ones, where item i owns the slice `start[i]:start[i + 1]`."""

import ctypes
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]  # 64 bits, or 32 where there are many
Flags = NDArray[np.bool_]
Objects = NDArray[np.object_]  # text and ids
Records = Any  # a structured array, or one row of it


def record(*, whole: str, real: str) -> np.dtype[np.void]:
    """The type of a record with these integer and float fields."""
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


def joined(*parts: Records) -> Records:
    """Records of one type, one part after another. numpy's own `concatenate` copies them field by field."""
    whole = np.dtype((np.void, parts[0].itemsize))
    return np.concatenate([part.view(whole) for part in parts]).view(parts[0].dtype)


def starts(counts: Ints) -> Ints:
    """Where each item's slice starts, and last where the final one ends."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def spans(first: Ints, counts: Ints) -> Ints:
    """The ranges `first[i]:first[i] + counts[i]`, one after another."""
    start = starts(counts)
    return np.asarray(np.arange(start[-1]) + np.repeat(first - start[:-1], counts))


def join(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """The positions of every pair of equal keys, ordered by the left position and then the right."""
    order = np.argsort(right, kind="stable")
    first, last = np.searchsorted(right[order], left, "left"), np.searchsorted(right[order], left, "right")
    return np.repeat(np.arange(len(left)), last - first), order[spans(first, last - first)]


def pairs_within(owner: Ints) -> tuple[Ints, Ints]:
    """`join(owner, owner)`, for owners that are numbered from 0."""
    counts = np.bincount(owner)
    own = counts[owner]
    return np.repeat(np.arange(len(owner)), own), np.argsort(owner, kind="stable")[spans(starts(counts)[owner], own)]


def find(keys: Ints, known: Ints) -> Ints:
    """The position of each key among the sorted `known` keys, or -1."""
    if not len(known):
        return np.full(len(keys), -1)
    at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[at] == keys, at, -1)


def totals(owner: Ints, values: Floats, owners: int) -> Floats:
    """The sum of each owner's values. Those of owner -1 are left out."""
    return np.asarray(np.bincount(owner + 1, values, owners + 1)[1:], np.float64)


def give_back_memory() -> None:
    """Hand the gaps that freed arrays have left in the heap back to the system. Only glibc holds on to them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
