"""The statistics and the levels of significance that the checks share. None needs SciPy."""

import math

import numpy as np

from hypersindy.arrays import Array, thinned

SCORE = 4.5  # a z-score that a sound fit reaches about once in 150,000 checks
CHANGE_CHANCE = 1e-4  # per fit and kind of change. Slow states make the real chance higher
MARGIN = 0.03  # the share of the steps, at either end, in which no change is looked for
BLOCKS = 50  # whose sums give a long-run variance
# A sensor's noise cancels in a sum of residuals. An estimate of that may not take away more than
# leaves this share of the variance, since it can come out negative.
LEAST_VARIANCE = 0.3


def gaussian_tail(score: float) -> float:
    """The chance that a standard normal exceeds `score`."""
    return 0.5 * math.erfc(score / math.sqrt(2))


def chi2_score(value: float, degrees: float) -> float:
    """A χ² as a z-score, by Wilson and Hilferty's cube root."""
    width = 2 / (9 * degrees)
    return ((max(value, 0.0) / degrees) ** (1 / 3) - 1 + width) / math.sqrt(width)


def largest_chi2_tail(value: float, degrees: int) -> float:
    """The chance that a χ² exceeds `value` at some split of a series, short of the `MARGIN` at
    either end. This is the tail of a tied-down Bessel process."""
    if not value > 2 * degrees:
        return 1.0
    density = degrees / 2 * math.log(value / 2) - value / 2 - math.lgamma(degrees / 2)
    splits = (1 - degrees / value) * 2 * math.log((1 - MARGIN) / MARGIN) + 4 / value
    return math.exp(density) * splits


def limit_for(tests: int) -> float:
    """The z-score that the largest of so many must pass."""
    return SCORE - 0.5 + 0.15 * float(np.log(tests))


def quantile_bins(values: Array, count: int) -> Array:
    """Which of `count` equally full bins each value falls in."""
    sample = np.sort(thinned(values, 2000))
    return np.searchsorted(sample[np.arange(1, count) * len(sample) // count], values)


def block_sums(values: Array, blocks: int) -> Array:
    return np.add.reduceat(values, np.arange(blocks) * len(values) // blocks)


def standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    sizes = rms(centred)
    return centred / np.where(sizes > 0, sizes, 1.0)


def rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
