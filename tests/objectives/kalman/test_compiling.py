"""Whatever has happened to Numba's cache, a kernel runs."""

import errno
import os
import runpy

import numpy as np
import pytest

from hypersindy.objectives.kalman.kernels.compiling import kernel


@pytest.fixture
def counts(tmp_path, monkeypatch):
    """How often a new kernel has run after one call. Its cache lies in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "counter.py").write_text("def count(calls):\n    calls[0] += 1\n")

    def call():
        calls = np.zeros(1)
        kernel(runpy.run_path(str(tmp_path / "counter.py"))["count"])(calls)
        return calls[0]

    return call


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5)])
def test_a_truncated_cache_is_written_again(counts, tmp_path, suffix, kept):
    assert counts() == 1
    (path,) = tmp_path.rglob(f"*.{suffix}")
    size = path.stat().st_size
    os.truncate(path, int(kept * size))
    assert counts() == 1
    assert path.stat().st_size > 0.9 * size


@pytest.mark.parametrize("damaged", [False, True])
def test_a_cache_that_cannot_be_written_is_done_without(counts, tmp_path, monkeypatch, damaged):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if damaged:
        counts()
        os.truncate(next(tmp_path.rglob("*.nbi")), 3)
    monkeypatch.setattr(os, "replace", full)
    assert counts() == 1
