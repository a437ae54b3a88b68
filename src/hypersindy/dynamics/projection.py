"""Each noise source's share of a step's residual, with the others treated as Gaussian.

A step's residual is e = A w + background noise, with covariance C. For source k with column a,
the *reading* r = aᵀC⁻¹e / √q is √q wₖ + √(1 − q) ε, where q = aᵀC⁻¹a is its *clarity*. Both are
free of units, and r has variance 1.
"""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.model import Model

_VALUES_AT_ONCE = 2**20
_RIDGE = 1e-9


def project(ode: Model, points: Array, values: Array, background: Array) -> tuple[Array, Array]:
    """The readings and clarities, each (steps, sources), of the residuals `values` at `points`."""
    sources, variables = ode.loadings.shape[:2]
    readings, clarities = np.zeros((2, len(points), sources))
    count = max(
        1, _VALUES_AT_ONCE // (variables * max(variables, sources) + len(ode.compact.library))
    )
    for first in range(0, len(points), count):
        rows = slice(first, first + count)
        amplitudes = np.nan_to_num(ode.amplitudes(points[rows])) / np.sqrt(ode.dt)
        total = (amplitudes**2).sum(axis=2) + background[rows]
        total = np.where(total > 0, total, 1.0)
        amplitudes /= np.sqrt(total)[:, :, None]
        covariance = amplitudes @ amplitudes.transpose(0, 2, 1)
        covariance[:, *np.diag_indices(variables)] = 1 + _RIDGE
        weights = np.linalg.solve(covariance, amplitudes)
        clarities[rows] = np.einsum("nik,nik->nk", weights, amplitudes).clip(0, 1)
        projected = np.einsum("nik,ni->nk", weights, values[rows] / np.sqrt(total))
        readings[rows] = projected / np.sqrt(np.maximum(clarities[rows], 1e-300))
    return readings, clarities
