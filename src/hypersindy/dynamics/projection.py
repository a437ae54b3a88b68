"""Each noise source's share of a step's residual, with the others treated as Gaussian.

A step's residual is e = A w + background noise, with covariance C. For source k with column a,
the *reading* r = aᵀC⁻¹e / √q is √q wₖ + √(1 − q) ε, where q = aᵀC⁻¹a is its *clarity*. Both are
free of units, and r has variance 1.
"""

import numpy as np

from hypersindy.arrays import Array, matrix
from hypersindy.model.model import Model

_VALUES_AT_ONCE = 2**20
_RIDGE = 1e-9
_MOST_JOINT = 32  # shared sources. What further ones add to the covariance is left out


def project(ode: Model, points: Array, values: Array, background: Array) -> tuple[Array, Array]:
    """The readings and clarities, each (steps, sources), of the residuals `values` at `points`."""
    (owners, sources), variables, count = ode.touched, len(ode.variables), ode.law.count
    widths = np.bincount(sources, minlength=count)
    joint = np.argsort(-widths, kind="stable")[: min(_MOST_JOINT, np.sum(widths > 1))]
    is_joint, entries = np.isin(sources, joint), np.arange(len(owners))
    columns = np.argmax(sources[is_joint, None] == joint, axis=1) if len(joint) else joint
    by_variable = matrix(entries, owners, 1.0, (len(owners), variables))
    by_source = matrix(entries, sources, 1.0, (len(owners), count))
    readings, clarities = np.zeros((2, len(points), count))
    size = max(1, _VALUES_AT_ONCE // (variables * (len(joint) + 1) + len(owners)))
    for first in range(0, len(points), size):
        rows = slice(first, first + size)
        kicks = np.nan_to_num(ode.kicks(points[rows])) / np.sqrt(ode.dt)
        own = (kicks**2 * ~is_joint) @ by_variable + background[rows]
        total = own + (kicks**2 * is_joint) @ by_variable
        own += _RIDGE * np.where(total > 0, total, 1.0)
        # C is diagonal but for the joint sources, so Woodbury's identity inverts it.
        shared = np.zeros((*own.shape, len(joint)))
        shared[:, owners[is_joint], columns] = kicks[:, is_joint]
        weighted = shared / own[..., None]
        spread = np.linalg.inv(np.eye(len(joint)) + shared.swapaxes(1, 2) @ weighted)
        gains = weighted @ spread
        found = np.einsum("nik,ni->nk", gains, values[rows])
        solved = values[rows] / own - np.einsum("nik,nk->ni", weighted, found)
        precision = 1 / own - np.einsum("nik,nik->ni", gains, weighted)
        projected = (kicks * solved[:, owners]) @ by_source
        clarity = (kicks**2 * precision[:, owners]) @ by_source
        projected[:, joint], clarity[:, joint] = found, 1 - np.einsum("nkk->nk", spread)
        readings[rows] = projected / np.sqrt(np.maximum(clarity, 1e-300))
        clarities[rows] = clarity.clip(0, 1)
    return readings, clarities
