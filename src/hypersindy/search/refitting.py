"""A model's own terms, fitted to other rows."""

from dataclasses import replace

import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import driven
from hypersindy.dynamics.holdout import mean_change, noise_rate
from hypersindy.dynamics.rates import jacobians
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel

_MOST_FILTERED = 12  # variables
_ROUNDS = 3


def needs_filter(model: FittedModel) -> bool:
    """Whether one sample falls short of the model's state."""
    return model.is_filtered or model.sensor_noise is not None


def refit(model: FittedModel, data: Trajectories) -> FittedModel:
    """The same terms and sources, with the sizes that `data` give them.

    Raises:
        InputError: If there are too few rows, or too many variables for the filter.
    """
    if not needs_filter(model):
        return _by_regression(model, data.complete())
    if not model.is_filtered and len(model.ode.variables) > _MOST_FILTERED:
        raise InputError(
            f"A noisy sensor needs the filter, which is slow beyond {_MOST_FILTERED} variables."
        )
    from hypersindy.search.fit import refit as by_filter

    return by_filter(model, data)


def _by_regression(model: FittedModel, data: Trajectories) -> FittedModel:
    """Weighted least squares on the steps. Each equation's noise keeps its shape and its law."""
    ode, rows = model.ode, data.rows_with(0, 1)
    most = int(np.count_nonzero(ode.mean, axis=1).max())
    if len(rows) < most + 10:
        raise InputError(f"{len(rows):,} steps are too few for an equation of {most} terms.")
    points = np.hstack([data.states, driven(model, data)])
    here, there = points[rows], points[rows + 1]
    spans = (data.times[rows + 1] - data.times[rows])[:, None]
    count = len(ode.variables)
    changes = (there - here)[:, :count]
    with np.errstate(all="ignore"):
        variance = np.nan_to_num(noise_rate(ode, here)) * spans
        floor = 0.01 * variance.mean(axis=0)
        weights = 1 / np.where(floor > 0, variance + floor, spans)
        for _ in range(_ROUNDS if ode.continuous else 1):
            expected = np.nan_to_num(mean_change(ode, here, there, spans))
            middle = here.copy()
            if ode.continuous:
                middle[:, :count] += expected / 2
                middle[:, count:] += (there - here)[:, count:] / 2 * (not ode.held_inputs)
            mean, left = ode.mean.copy(), changes - expected
            for i in np.flatnonzero(mean.any(axis=1)):
                used, root = np.flatnonzero(mean[i]), np.sqrt(weights[:, i])
                terms = np.nan_to_num(ode.library.subset(used)(middle)) * spans
                design = terms * root[:, None]
                sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
                step = np.linalg.lstsq(design / sizes, left[:, i] * root, rcond=1e-12)[0] / sizes
                mean[i, used] += step
                left[:, i] -= terms @ step
            ode = replace(ode, mean=mean)
        # In continuous time a kick has already begun to fade, or to grow, when the step ends.
        fading = 2 * data.dt * np.diag(jacobians(ode, here).mean(axis=0)) * ode.continuous
        kept = np.where(np.abs(fading) > 1e-6, np.expm1(fading) / fading, 1.0)
        ratios = np.sum(left**2 * weights, axis=0) / np.sum(variance * weights, axis=0) / kept
    loadings = ode.loadings * np.sqrt(np.where(floor > 0, ratios, 1.0))[:, None]
    return replace(model, ode=replace(ode, loadings=loadings), stderr=None, skill=None)
