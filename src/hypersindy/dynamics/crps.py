"""The continuous ranked probability score: a forecast's error, which also judges its spread."""

import math

import numpy as np

from hypersindy.arrays import Array

_erf = np.vectorize(math.erf, otypes=[float])


def gaussian_crps(miss: Array, spread: Array) -> Array:
    """Of a Gaussian forecast whose mean is off by `miss`."""
    z = miss / spread
    bell = math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2)
    return miss * _erf(z / math.sqrt(2)) + spread * (bell - 1 / math.sqrt(math.pi))


def ensemble_crps(members: Array, seen: Array) -> Array:
    """Of sorted `members` (forecasts, members, variables), unbiased by how few they are."""
    count = members.shape[1]
    misses = members - seen[:, None]
    pairs = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(misses).mean(axis=1) - pairs @ misses
