"""R² of the derivatives, the score that PySINDy's users know."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.derivatives import STENCILS, differentiate
from hypersindy.data.rows import latest_values
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.rates import mean_change
from hypersindy.model.fitted import FittedModel


def r_squared(model: FittedModel, data: Trajectories) -> float:
    """The share of a derivative's variance that the drift explains, averaged over variables.

    A filter's model foretells each step from all the samples before it.
    """
    ode = model.ode
    if model.is_filtered:
        from hypersindy.objectives.kalman.states import innovations

        left = innovations(model, data)
        rows, miss = left.rows, left.values * ode.dt
        change = data.states[rows + 1] - latest_values(data.states)[rows]
        change[np.isnan(miss)] = np.nan
        spans = (data.times[rows + 1] - data.times[rows])[:, None]
        seen = np.isfinite(change).any(axis=0)
        missed = np.nanmean(np.where(np.isnan(change), np.nan, miss / spans)[:, seen] ** 2, axis=0)
        return _averaged(missed, np.nanvar((change / spans)[:, seen], axis=0))
    data = data.complete()
    scheme = model.derivative if model.derivative in STENCILS else "forward"
    pairs = differentiate(data, scheme)
    with np.errstate(all="ignore"):
        if ode.continuous and scheme == "forward" and data.derivatives is None:
            rows = pairs.rows
            spans = (data.times[rows + 1] - data.times[rows])[:, None]
            expected = mean_change(ode, pairs.points, data.points[rows + 1], spans) / spans
        else:
            expected = ode.drift(pairs.points)
        missed = np.mean((pairs.derivatives - expected) ** 2, axis=0)
    return _averaged(missed, pairs.derivatives.var(axis=0))


def _averaged(missed: Array, total: Array) -> float:
    with np.errstate(all="ignore"):
        # As in scikit-learn, a constant scores 1 if it is met and 0 if not.
        return float(np.mean(np.where(total > 0, 1 - missed / total, missed == 0)))
