"""The cache and the shortcuts through numba only save time: whatever is wrong with them, the run goes on."""

import errno
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

from combsig import kernels
from combsig.compiling import shortcuts


def double(number):
    return 2 * number


def calling(inner):
    def add_doubles(first, second):
        return inner(first) + inner(second)

    return kernels.kernel(add_doubles)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(shortcuts, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_a_full_disk(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert kernels.kernel(double)(4) == 8
    assert not list(cache.rglob("*.nb?"))


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cut_off_entry_is_compiled_and_kept_again(cache, ending):
    kernels.kernel(double)(4)
    [entry] = cache.rglob(f"*.{ending}")
    entry.write_bytes(entry.read_bytes()[:30])
    assert kernels.kernel(double)(4) == 8
    again = kernels.kernel(double)
    assert again(4) == 8 and again.outer.stats.cache_hits


def test_an_entry_for_other_types_is_not_taken(cache):
    first = kernels.kernel(double)
    first(4), first(0.25)
    whole, real = sorted(cache.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    assert kernels.kernel(double)(0.25) == 0.5


@pytest.mark.parametrize("shortcuts_load", [True, False])
def test_python_and_kernels_can_call_the_same_kernel(monkeypatch, shortcuts_load):
    monkeypatch.setattr(shortcuts, "cache_folder", lambda: None)
    if not shortcuts_load:
        monkeypatch.setitem(sys.modules, shortcuts.__name__, None)
    inner = kernels.inlined(double)
    assert calling(inner)(4, 0.25) == 8.5
    assert not inner.outer.signatures
    assert inner(4) == 8
