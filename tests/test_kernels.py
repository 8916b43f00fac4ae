"""The cache of compiled kernels only saves time: whatever is wrong with it, the run goes on."""

import errno

import pytest
from numba.core.caching import IndexDataCacheFile

from combsig import kernels


def double(number):
    return 2 * number


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_cache_folder", lambda: str(tmp_path))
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
    assert again(4) == 8 and again.stats.cache_hits
