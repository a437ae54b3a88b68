"""Exact integrals over one source's z, given its readings (see `projection`)."""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.sources import Z_GRID, Z_WEIGHTS, standardised

_STRIDE = 5
_ROWS_AT_ONCE = 512
_WEIGHTS = (Z_WEIGHTS[::_STRIDE] / Z_WEIGHTS[::_STRIDE].sum()).astype(np.float32)


def rising(shape: Array) -> Array:
    """The rising, standardised map on `Z_GRID` that has the same law as `shape`."""
    return _quantiles(shape, Z_WEIGHTS)


def reweighted(shape: Array, readings: Array, shares: Array) -> Array:
    """The map for the law of w(z) with z drawn from the average posterior, and not the prior.

    A Gaussian encoder avoids the z where w is steep, such as between two peaks, so training leaves
    too much of the prior there. This one EM step takes it out.
    """
    masses = _masses(shape, readings, shares)
    posterior = sum((mass / mass.sum(axis=1)[:, None]).sum(axis=0) for mass, _ in masses)
    # One reading's worth of the prior keeps the tails that no reading reached.
    ratio = np.interp(Z_GRID, Z_GRID[::_STRIDE], posterior / _WEIGHTS + 1)
    return _quantiles(shape, Z_WEIGHTS * ratio)


def gains(shape: Array, readings: Array, shares: Array) -> Array:
    """Each reading's log-likelihood under r = √share · w + √(1 − share) · ε, less a Gaussian's."""
    parts = [np.log(mass.sum(axis=1)) - least for mass, least in _masses(shape, readings, shares)]
    return np.concatenate(parts) - 0.5 * np.log1p(-shares) + 0.5 * readings**2


def posterior_means(shape: Array, readings: Array, shares: Array) -> Array:
    """The mean of w given each reading."""
    masses = _masses(shape, readings, shares)
    return np.concatenate([mass @ shape[::_STRIDE] / mass.sum(axis=1) for mass, _ in masses])


def _masses(shape: Array, readings: Array, shares: Array) -> Iterator[tuple[Array, Array]]:
    """For a block of readings, prior times likelihood on the grid, and the exponent taken out."""
    for first in range(0, len(readings), _ROWS_AT_ONCE):
        reading, share = (part[first : first + _ROWS_AT_ONCE, None] for part in (readings, shares))
        misfit = (reading - np.sqrt(share) * shape[::_STRIDE]).astype(np.float32)
        misfit *= misfit * (0.5 / (1 - share)).astype(np.float32)
        least = misfit.min(axis=1)
        yield np.exp(np.maximum(least[:, None] - misfit, -50)) * _WEIGHTS, least


def _quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values, kind="stable")
    return standardised(np.interp(_below(Z_WEIGHTS), _below(weights[order]), values[order]))


def _below(weights: Array) -> Array:
    return (np.cumsum(weights) - weights / 2) / weights.sum()
