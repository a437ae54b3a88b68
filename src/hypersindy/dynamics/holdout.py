"""Scoring a model on rows that its fit did not see, with no true equation to compare with."""

import math

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import latest_values
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.crps import gaussian_crps
from hypersindy.dynamics.driving import driven
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model

_EXACT = 1e-9  # forecasts closer than this share of a typical step all count as exact


def holdout_score(model: FittedModel, data: Trajectories) -> float:
    """How badly the model forecasts each next sample, in mean and in spread. Lower is better.

    It is the log of the CRPS of a Gaussian forecast, over the typical step's size, averaged over
    the variables. The CRPS is least for the true mean and spread, and unlike a likelihood it is
    finite for an equation with no noise. Each drift term then costs what BIC charges, so that of
    two models that forecast alike the sparser wins. The score has no units. A filter's model
    forecasts from all the samples before, and any other from the last alone.
    """
    rows, change, miss, variance = one_step_errors(model, data)
    with np.errstate(all="ignore"):
        size = np.sqrt(np.nanmean(change**2, axis=0))
        size[~(size > 0)] = 1.0
        crps = gaussian_crps(miss, np.maximum(np.sqrt(variance), _EXACT * size))
        seen = np.isfinite(change)
        means = np.where(seen, crps, 0.0).sum(axis=0) / seen.sum(axis=0)
        score = float(np.mean(np.log(means / size)[seen.any(axis=0)]))
        cost = np.count_nonzero(model.ode.mean) * np.log(len(rows)) / (2 * seen.sum())
    return score + float(cost) if math.isfinite(score) else math.inf


def one_step_errors(model: FittedModel, data: Trajectories) -> tuple[Array, Array, Array, Array]:
    """The rows at which steps begin, each step's change, its forecast's miss, and the variance
    that the model expects of that. All but the rows are NaN where nothing was measured."""
    if model.is_filtered:
        from hypersindy.objectives.kalman.states import innovations

        left = innovations(model, data)
        rows, values = left.rows, left.values
        change = data.states[rows + 1] - latest_values(data.states)[rows]
        change[np.isnan(values)] = np.nan
        return rows, change, values * model.ode.dt, left.variance * model.ode.dt**2
    data = data.complete()
    ode, rows = model.ode, data.rows_with(0, 1)
    points = np.hstack([data.states, driven(model, data)])
    step = (data.times[rows + 1] - data.times[rows])[:, None]
    change = data.states[rows + 1] - data.states[rows]
    with np.errstate(all="ignore"):
        miss = change - mean_change(ode, points[rows], points[rows + 1], step)
        variance = step * noise_rate(ode, points[rows])
    if model.sensor_noise is not None:
        variance = variance + 2 * model.sensor_noise**2
    return rows, change, miss, variance


def noise_rate(ode: Model, points: Array) -> Array:
    """The diffusion's diagonal, in blocks: the amplitudes of all rows may not fit in memory."""
    blocks = np.array_split(points, len(points) // 1000 + 1)
    return np.concatenate([np.sum(ode.amplitudes(block) ** 2, axis=-1) for block in blocks])


def mean_change(ode: Model, here: Array, there: Array, step: Array) -> Array:
    """One step of the mean equation. Of `there`, the next sample, only the inputs are read."""
    first = ode.drift(here)
    if not ode.continuous:
        return step * first
    count = len(ode.variables)
    held = count + len(ode.inputs) * ode.held_inputs  # seasons flow even then

    def slope(share: float, previous: Array) -> Array:
        points = here + share * (there - here)
        points[:, count:held] = here[:, count:held]
        points[:, :count] = here[:, :count] + share * step * previous
        return ode.drift(points)

    second = slope(0.5, first)
    third = slope(0.5, second)
    return step * (first + 2 * second + 2 * third + slope(1.0, third)) / 6  # Runge–Kutta
