"""A model's own terms, fitted to other rows."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array, normalised, orthonormal
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import driven
from hypersindy.dynamics.rates import mean_change, own_rates
from hypersindy.dynamics.replay import MOST_FILTERED
from hypersindy.errors import InputError
from hypersindy.model.constants import Key, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.shrinkage import refitted_ridge

_ROUNDS = 3  # of Gauss–Newton, from coefficients that are nearly right already
_MANY = 10**6  # values, which fix the coefficients so well that one round suffices


def refit(model: FittedModel, data: Trajectories) -> FittedModel:
    """The same terms and sources, with the sizes that `data` give them.

    All that the user stated stays: totals, forced terms, bounds, dead times and fixed numbers.

    Raises:
        InputError: If there are too few rows.
    """
    if model.shrinkage is not None:
        return refitted_ridge(model, data)
    is_noisy = model.sensor_noise is not None
    if model.is_filtered or (is_noisy and len(model.ode.variables) <= MOST_FILTERED):
        from hypersindy.search.fit import refit as by_filter  # imports Numba

        found = by_filter(model, data)
    else:
        found = replace(model, ode=_by_regression(model, data.complete()), stderr=None)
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


def _by_regression(model: FittedModel, data: Trajectories) -> Model:
    """Weighted least squares on the steps. Each equation's noise keeps its shape and its law.

    Through a noisy sensor the terms a row earlier are instruments, and the noise keeps its size.
    """
    ode, lag = model.ode, int(model.sensor_noise is not None)
    rows, points = data.rows_with(lag, 1), np.hstack([data.states, driven(model, data)])
    most = int(np.count_nonzero(ode.mean, axis=1).max())
    if len(rows) < most + 10:
        raise InputError(f"{len(rows):,} steps are too few for an equation of {most} terms.")
    # By columns, since each equation reads only a few.
    here, there, before = (np.asfortranarray(points[rows + shift]) for shift in (0, 1, -lag))
    spans = (data.times[rows + 1] - data.times[rows])[:, None]
    count = len(ode.variables)
    free: dict[int, list[Key]] = {}
    for key in of_kind(ode.free, "drift"):
        free.setdefault(key.place, []).append(key)
    changes = (there - here)[:, :count]
    with np.errstate(all="ignore"):
        variance = np.nan_to_num(ode.variances(before)) * spans
        floor = 0.01 * variance.mean(axis=0)
        weights = np.asfortranarray(1 / np.where(floor > 0, variance + floor, spans))
        for _ in range(_ROUNDS if ode.continuous and changes.size < _MANY else 1):
            expected = np.nan_to_num(mean_change(ode, here, there, spans))
            middle = here.copy(order="F")
            if ode.continuous:
                middle[:, :count] += expected / 2
                middle[:, count:] += (there - here)[:, count:] / 2 * (not ode.held_inputs)
            left = np.asfortranarray(changes - expected)
            moved: dict[Key, float] = {}
            for i, keys in free.items():
                library, root = ode.library.subset(key.term for key in keys), np.sqrt(weights[:, i])
                terms = np.nan_to_num(library(middle)) * spans
                design, sizes = normalised(terms * root[:, None])
                target = left[:, i] * root
                if lag:
                    basis = orthonormal(np.nan_to_num(library(before)) * root[:, None])
                    design, target = basis.T @ design, basis.T @ target
                step = np.linalg.lstsq(design, target, rcond=1e-12)[0] / sizes
                moved |= {key: ode.free[key] + d for key, d in zip(keys, step, strict=True)}
                left[:, i] -= terms @ step
            ode = replace(ode, free=ode.free | moved)
        if lag:
            return ode
        # In continuous time a kick has already begun to fade, or to grow, when the step ends.
        fading = 2 * data.dt * own_rates(ode, here) * ode.continuous
        kept = np.where(np.abs(fading) > 1e-6, np.expm1(fading) / fading, 1.0)
        ratios = np.sum(left**2 * weights, axis=0) / np.sum(variance * weights, axis=0) / kept
    factors = np.sqrt(np.where(floor > 0, ratios, 1.0))
    noise = {key: ode.free[key] * factors[key.place] for key in of_kind(ode.free, "noise")}
    return replace(ode, free=ode.free | noise)
