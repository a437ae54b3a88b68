"""Run a fitted model over a recording. Numba is imported by the first call.

`data` holds the measured variables, with NaN where they are missing, and the undelayed inputs.
"""

from typing import TYPE_CHECKING

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.kalman.conversion import from_model, source_values
from hypersindy.objectives.kalman.form import Key, of_kind
from hypersindy.objectives.kalman.samples import Samples

if TYPE_CHECKING:
    from hypersindy.objectives.kalman.tracking import Track

_MODES = 30  # beyond these, their noise takes longer to write down than the filter to run
_LASTING = 10  # steps, over which a coefficient's error is taken to push one way


def filtered(model: FittedModel, data: Trajectories, rows: Array) -> tuple[Array, Array]:
    """The state's mean and covariance at `rows`, given each row and its past."""
    track = _track(model, data, wary=True)
    own = slice(track.count)
    return track.trace.means[rows, own], track.trace.covariances[rows, own, own]


def smooth(model: FittedModel, data: Trajectories) -> tuple[Array, Array]:
    """Every variable's mean and standard deviation at each row, given all the rows."""
    return _track(model, data).smoothed()


def innovations(model: FittedModel, data: Trajectories) -> Residuals:
    return _track(model, data).residuals(model.ode)


def _track(model: FittedModel, data: Trajectories, wary: bool = False) -> "Track":
    """An equation with little noise would not yield to the data, however its coefficients err.

    So it gets the noise that their errors amount to, if the caller is `wary` or the sensor exact.
    That noise grows outside the range that the fit saw.
    """
    from hypersindy.objectives.kalman.likelihood import Likelihood
    from hypersindy.objectives.kalman.tracking import Track

    samples = Samples(data)
    form, values = from_model(model, samples)
    likelihood = Likelihood(form, samples)
    exact = not of_kind(values, "sensor", "relative")
    if wary and model.mean_errors is not None and not exact and len(model.mean_errors) <= _MODES:
        for k, mode in enumerate(model.mean_errors, len(model.ode.loadings)):
            loading = np.zeros_like(model.ode.mean)
            loading[np.nonzero(model.ode.mean)] = mode
            values |= source_values(loading, k, form.one, _LASTING * model.ode.dt)
    elif not of_kind(values, "variance") and (wary or exact):
        ode = model.ode
        errors = 1e-3 * np.abs(ode.mean) if model.stderr is None else model.stderr
        sizes = likelihood.scales.sizes(values)[: ode.mean.shape[1]]
        for i, error in enumerate(np.nan_to_num(errors, posinf=0.0) @ sizes):
            least = (1e-3 * form.spread[i]) ** 2 / ode.dt if exact and error else 0.0
            values[Key("variance", 0, form.one, (i, form.one, 0))] = error**2 * ode.dt + least
    return Track(likelihood, values)
