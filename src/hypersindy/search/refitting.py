"""A model's own terms, fitted to other rows."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.rates import jacobians, mean_change
from hypersindy.dynamics.replay import MOST_FILTERED
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec

_ROUNDS = 3  # of Gauss–Newton, from coefficients that are nearly right already


def refit(model: FittedModel, data: Trajectories) -> FittedModel:
    """The same terms and sources, with the sizes that `data` give them.

    All that the user stated stays: totals, forced terms, bounds, dead times and fixed numbers.

    Raises:
        InputError: If there are too few rows, or too many variables for the filter.
    """
    if model.is_filtered or model.sensor_noise is not None:
        if not model.is_filtered and len(model.ode.variables) > MOST_FILTERED:
            raise InputError(
                f"A noisy sensor needs the filter, which is slow beyond {MOST_FILTERED} variables."
            )
        from hypersindy.search.fit import refit as by_filter  # imports Numba

        found = by_filter(model, data)
    else:
        found = replace(model, ode=_by_regression(model.ode, data.complete()), stderr=None)
    conserve = model.settings.get("library", {}).get("conserve", ())
    if conserve and found.variation is None:  # whose keys are those of the flows
        totals = LibrarySpec(conserve=conserve).totals(model.measured)
        totals, ode = np.pad(totals, [(0, 0), (0, len(model.hidden))]), found.ode
        mean, loadings = (_conserving(part, totals) for part in (ode.mean, ode.loadings))
        found = replace(found, ode=ode.with_dense(mean, loadings))
    return replace(found, skill=None)


def _conserving(coefficients: Array, totals: Array) -> Array:
    """The nearest `coefficients` (..., variables, terms), with the same zeros, that keep `totals`.

    Nearness is relative to each one's size, so that the variables' units have no say.
    """
    columns = np.swapaxes(coefficients, -1, -2)
    moves = totals * columns[..., None, :]  # what each coefficient adds to each total
    shares = np.linalg.pinv(moves) @ moves.sum(axis=-1, keepdims=True)
    return np.swapaxes(columns * (1 - shares[..., 0]), -1, -2)


def _by_regression(ode: Model, data: Trajectories) -> Model:
    """Weighted least squares on the steps. Each equation's noise keeps its shape and its law."""
    rows = data.rows_with(0, 1)
    most = int(np.count_nonzero(ode.mean, axis=1).max())
    if len(rows) < most + 10:
        raise InputError(f"{len(rows):,} steps are too few for an equation of {most} terms.")
    here, there = data.points[rows], data.points[rows + 1]
    spans = (data.times[rows + 1] - data.times[rows])[:, None]
    count = len(ode.variables)
    changes = (there - here)[:, :count]
    with np.errstate(all="ignore"):
        blocks = np.array_split(here, len(here) // 1000 + 1)  # all the amplitudes may not fit
        rates = np.concatenate([np.sum(ode.amplitudes(block) ** 2, axis=-1) for block in blocks])
        variance = np.nan_to_num(rates) * spans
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
            ode = ode.with_dense(mean)
        # In continuous time a kick has already begun to fade, or to grow, when the step ends.
        fading = 2 * data.dt * np.diag(jacobians(ode, here).mean(axis=0)) * ode.continuous
        kept = np.where(np.abs(fading) > 1e-6, np.expm1(fading) / fading, 1.0)
        ratios = np.sum(left**2 * weights, axis=0) / np.sum(variance * weights, axis=0) / kept
    loadings = ode.loadings * np.sqrt(np.where(floor > 0, ratios, 1.0))[:, None]
    return ode.with_dense(loadings=loadings)
