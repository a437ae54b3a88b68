"""Run a fitted model over a recording. Numba is imported by the first call.

`data` holds the measured variables, with NaN where they are missing, and the undelayed inputs.
"""

from typing import TYPE_CHECKING

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.constants import of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.kalman.coordinates import additive, source_values

if TYPE_CHECKING:
    from hypersindy.objectives.kalman.tracking import Track

_MODES = 30  # beyond these, their noise takes longer to write down than the filter to run
_LASTING = 10  # steps, over which a coefficient's error is taken to push one way


def filtered(model: FittedModel, data: Trajectories, rows: Array) -> tuple[Array, Array]:
    """The state's mean and covariance at `rows`, given each row and its past."""
    track = track_of(model, data, wary=True)
    own = slice(track.count)
    return track.trace.means[rows, own], track.trace.covariances[rows, own, own]


def smooth(model: FittedModel, data: Trajectories) -> tuple[Array, Array]:
    """Every variable's mean and standard deviation at each row, given all the rows."""
    return track_of(model, data).smoothed()


def innovations(model: FittedModel, data: Trajectories) -> Residuals:
    return track_of(model, data).residuals(model.ode)


def track_of(model: FittedModel, data: Trajectories, wary: bool = False) -> "Track":
    """An equation with little noise would not yield to the data, however its coefficients err.

    So it gets the noise that their errors amount to, if the caller is `wary` or the sensor exact.
    That noise grows outside the range that the fit saw.
    """
    from hypersindy.objectives.kalman.tracking import Track
    from hypersindy.objectives.population.likelihood import Population

    likelihood, values = Population.of(model, data)
    ode, form, modes = model.ode, likelihood.form, model.mean_errors
    exact = model.sensor_noise is None
    if wary and modes is not None and not exact and len(modes) <= _MODES:
        for k, mode in enumerate(modes, ode.law.count):
            moved = model.erring(mode)
            moved |= ode.tied(ode.parameters_with(moved))
            drift = sorted(of_kind(ode.values, "drift"))
            loading = {key: float(moved[key] - ode.values[key]) for key in drift}
            values |= source_values(loading, k, form.one, _LASTING * ode.dt)
    elif not ode.law.count and (wary or exact):
        stderr = model.stderr
        if stderr is None:  # by how much each term varies, since terms far from zero cancel
            theta = likelihood.scales.at_cloud(values)[:, : ode.mean.shape[1]]
            stderr = 1e-3 * np.abs(ode.mean) * np.fmax(theta.std(axis=0) * len(theta) ** 0.5, 0.01)
        sizes = likelihood.scales.sizes(values)[: ode.mean.shape[1]]
        errors = np.nan_to_num(stderr, posinf=0.0) @ sizes
        least = (1e-3 * likelihood.extent.spread) ** 2 / ode.dt * (exact & (errors > 0))
        for d, move in enumerate(form.directions != 0):
            values[additive(form, d)] = float(np.min((errors**2 * ode.dt + least)[move]))
    return Track(likelihood, values)
