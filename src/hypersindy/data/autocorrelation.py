"""The one autocorrelation. It respects gaps and uneven steps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hypersindy.arrays import Array
from hypersindy.data.rows import select, spread_out
from hypersindy.data.trajectories import Trajectories

_MANY_LAGS = 40  # beyond which the FFT is quicker than a sum for each
_FEWEST_PAIRS = 20  # of a recording's samples, for a lag to be given
_MOST_ROWS = 200_000  # that a correlation time is read from
_NO_CORRELATION = 0.05  # a fall to less than this could not be told from chance


def autocorrelation(
    values: Array, places: Array | None, lags: ArrayLike, fewest: int = 0
) -> tuple[Any, Any]:
    """The correlation about zero of `values` whose `places` are `lags` apart, and its z-score.

    `places` are rising whole numbers, by default the positions. The score holds under any tails.
    Both have the shape of `lags`, and are 0 where there is no pair, or NaN below `fewest` pairs.
    """
    each = np.ravel(lags).astype(int)
    reach = int(each.max(initial=0))
    powers = np.stack([np.ones(len(values)), values, values * values])
    if places is not None and len(places) and ((gaps := np.diff(places)) != 1).any():
        slots = np.append(0, np.cumsum(np.minimum(gaps, reach + 1)))
        powers = np.stack([np.bincount(slots, power) for power in powers])
    # Of each power of the earlier value with each of the later: the count, and the sums of
    # the products, of their squares, and of the squares on either side.
    earlier, later = (0, 1, 2, 2, 0), (0, 1, 2, 0, 2)
    if len(each) > _MANY_LAGS:
        size = 2 ** (powers.shape[1] + reach).bit_length()
        spectra = np.fft.rfft(powers, size)
        sums = np.fft.irfft(spectra[earlier, :].conj() * spectra[later, :], size)[:, each]
    else:
        ends = np.maximum(powers.shape[1] - each, 0)
        both = list(zip(earlier, later, strict=True))
        shifts = list(zip(each, ends, strict=True))
        sums = np.array([[powers[a, :n] @ powers[b, k:] for k, n in shifts] for a, b in both])
    pairs, products, squares, before, after = sums.reshape(5, *np.shape(lags))
    with np.errstate(all="ignore"):
        found = products / np.sqrt([before * after, squares])
    found = np.where((pairs > 0.5) & np.isfinite(found), found, 0.0)
    correlation, score = np.where(pairs > fewest - 0.5, found, np.nan)
    return correlation, score


def correlogram(data: Trajectories, lags: Array, column: int = 0) -> Array:
    """A column's autocorrelation about its mean, `lags` steps of `dt` apart within one run.

    Each sample counts at its nearest step. It is NaN for a constant, or with too few pairs.
    """
    spans = np.diff(data.times, prepend=0) / data.dt
    spans[data.starts] = lags.max() + 2
    seen = np.isfinite(data.points[:, column])
    values, places = data.points[seen, column], np.round(np.cumsum(spans)[seen]).astype(int)
    if not len(values) or not np.ptp(values) > 0:
        return np.full(len(lags), np.nan)
    unit = (values - values.mean()) / np.ptp(values)
    return autocorrelation(unit, places, lags, _FEWEST_PAIRS)[0]


def correlation_times(data: Trajectories) -> Array:
    """The steps in which each symbol's autocorrelation falls by a factor e, (symbols,).

    The fall is measured from the first lag, since sensor noise lowers every later one alike. It
    is infinite where the runs end first.
    """
    if len(data) > _MOST_ROWS:
        data = select(data, spread_out(len(data), _MOST_ROWS, 4))
    longest = int((data.ends - data.starts).max())
    lags = np.unique(np.geomspace(1, max(longest // 2, 1), 40).astype(int))
    steps = np.full(data.points.shape[1], np.inf)
    for column in range(len(steps)):
        found = np.empty(0)
        for some in np.split(lags, range(12, len(lags), 12)):  # most never need the far lags
            found = np.append(found, correlogram(data, some, column))
            first = next(iter(found[np.isfinite(found)]), np.nan)
            if len(fallen := np.flatnonzero(found < np.maximum(first / np.e, _NO_CORRELATION))):
                steps[column] = lags[fallen[0]]
                break
    return steps
