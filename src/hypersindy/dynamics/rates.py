"""How fast an equation moves."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.runge_kutta import runge_kutta
from hypersindy.model.model import HELD, Model


def jacobians(ode: Model, points: Array, most: int = 50) -> Array:
    """∂ drift[i] / ∂ x[j] as [point, i, j], at up to `most` evenly spread `points`."""
    count = len(ode.variables)
    sample = points[:: -(-len(points) // most), None]
    sizes = np.ptp(sample, axis=(0, 1)) + 1e-6 * np.abs(sample).max(axis=(0, 1))
    nudges = 1e-4 * np.where(sizes > 0, sizes, 1.0)[:count, None]
    with np.errstate(all="ignore"):
        moved = ode.drift(sample + nudges * np.eye(count, points.shape[-1]))
        slopes = (moved - ode.drift(sample)) / nudges
    return np.nan_to_num(slopes, posinf=0, neginf=0).swapaxes(1, 2)


def fastest_rate(ode: Model, points: Array) -> float:
    """The largest eigenvalue of the Jacobians at `points`, in size."""
    return float(np.abs(np.linalg.eigvals(jacobians(ode, points))).max())


def mean_change(ode: Model, here: Array, there: Array, step: Array) -> Array:
    """One step of the mean equation. Of `there`, the next sample, only the inputs are read."""
    if not ode.continuous:
        return step * ode.drift(here)
    count = len(ode.variables)
    moves = (there - here)[:, count:]
    moves[:, : len(ode.inputs)] *= [way != HELD for way in ode.ways]  # seasons flow even then

    def rate(state: Array, share: float) -> Array:
        return ode.drift(np.hstack([state, here[:, count:] + share * moves]))

    return runge_kutta(rate, here[:, :count], step) - here[:, :count]
