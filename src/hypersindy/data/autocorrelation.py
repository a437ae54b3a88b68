"""Autocorrelations that respect gaps and uneven steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import run_ends
from hypersindy.data.trajectories import Trajectories

_MOST_PAIRS = 10_000
_FEWEST_PAIRS = 20


def autocorrelation(data: Trajectories, lags: Array, columns: list[int] | None = None) -> Array:
    """The correlation of samples `lags` steps of `dt` apart in one run, (lags, columns).

    It is NaN for a constant column, and at a lag with too few measured pairs.
    """
    if columns is not None:
        data = replace(data, points=data.points.take(columns, axis=1))
    return np.array(list(_correlations(data, lags)))


def memory(data: Trajectories) -> Array:
    """The steps in which each symbol's autocorrelation falls by a factor e, (symbols,).

    The fall is measured from the first lag, since sensor noise lowers every later one alike. It
    is infinite where the runs end first.
    """
    longest = int((data.ends - data.starts).max())
    lags = np.unique(np.geomspace(1, max(longest // 2, 1), 40).astype(int))
    steps = np.full(data.points.shape[1], np.inf)
    level = np.full(len(steps), np.nan)
    for lag, values in zip(lags, _correlations(data, lags), strict=True):
        level = np.where(np.isnan(level), np.maximum(values / np.e, 0.05), level)
        steps[np.isinf(steps) & (values < level)] = lag
        if np.isfinite(steps).all():
            break
    return steps


def _correlations(data: Trajectories, lags: Array) -> Iterator[Array]:
    spans = np.diff(data.times, prepend=0) / data.dt
    spans[data.starts] = 1
    clock = np.cumsum(spans)  # in steps, and rising through all runs
    rows = np.arange(len(data))
    if len(rows) > _MOST_PAIRS:
        # At random, since an even stride could fall in step with an oscillation.
        rows = np.sort(np.random.default_rng(0).choice(len(rows), _MOST_PAIRS, replace=False))
    last = run_ends(data, rows) - 1
    here, now = data.points[rows], clock[rows]
    seen = np.isfinite(here)
    partial = not np.isfinite(data.points).all()
    centre = np.where(seen, here, 0.0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    varies = np.fmax.reduce(here) > np.fmin.reduce(here)
    here = here - centre
    for lag in lags:
        later = np.minimum(np.searchsorted(clock, now + lag - 0.5), last)
        paired = np.abs(clock[later] - now - lag) <= 0.5
        if paired.sum() < _FEWEST_PAIRS:
            yield np.full(len(centre), np.nan)
            continue
        a = here.compress(paired, axis=0)
        b = data.points.take(later[paired], axis=0) - centre
        usable = varies
        if partial:
            both = np.isfinite(a + b)
            a, b = np.where(both, a, 0.0), np.where(both, b, 0.0)
            usable = varies & (both.sum(axis=0) >= _FEWEST_PAIRS)
        size = np.sqrt(np.einsum("ni,ni->i", a, a)) * np.sqrt(np.einsum("ni,ni->i", b, b))
        yield np.einsum("ni,ni->i", a, b) / np.where(usable & (size > 0), size, np.nan)
