"""Stochastic SINDy (Boninsegna, Nüske and Clementi, 2018)."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.derivatives import differentiate
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.library import Library
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources

_FOLDS = 10


def fit_stochastic_sindy(data: Trajectories, library: Library) -> Model:
    """Sparse regression on each step's Kramers–Moyal estimates, Δx/Δt and (Δx − drift Δt)²/Δt.

    The steps are not binned, so any dimension works. Each variable has a diffusion of its own,
    a sum of products of two of the library's terms of degree 1 or less. Where that sum can turn
    negative, its negative part is dropped so that the model can be simulated.
    """
    pairs = differentiate(replace(data, derivatives=None), "forward")
    theta = library(pairs.points)
    simple = np.flatnonzero([term.degree <= 1 for term in library.terms])
    left, right = np.triu_indices(len(simple))
    needed = max(2 * len(library), 2 * len(left), _FOLDS)
    if len(theta) < needed:
        raise InputError(
            f"Too few rows: stochastic SINDy needs {needed} steps for this library, and the data "
            f"have {len(theta)}. Record for longer or lower the degree."
        )
    mean = stepwise_regression(theta, pairs.derivatives)
    spans = data.times[pairs.rows + 1] - data.times[pairs.rows]
    variances = (pairs.derivatives - theta @ mean.T) ** 2 * spans[:, None] / data.dt
    variances *= variances.mean(axis=0) > 1e-20 * _sizes(pairs.derivatives) ** 2  # only rounding
    factors = theta[:, simple]
    forms = np.zeros((len(mean), len(simple), len(simple)))
    forms[:, left, right] = stepwise_regression(factors[:, left] * factors[:, right], variances)
    sources = []
    for i, form in enumerate(forms):
        for root in _square_roots((form + form.T) / 2, _sizes(factors)):
            sources.append(np.zeros_like(mean))
            sources[-1][i, simple] = root
    loadings = np.reshape(sources, (-1, *mean.shape))
    return Model.from_dense(
        library, mean, loadings, IndependentSources.gaussian(len(sources)), data.dt
    )


def stepwise_regression(features: Array, targets: Array) -> Array:
    """Sparse coefficients (targets, features), by dropping one feature at a time.

    Keeps the smallest model whose cross-validated error is within a standard error of the best.
    """
    sizes = _sizes(features)
    blocks = np.array_split(features / sizes, _FOLDS)
    grams = np.stack([block.T @ block for block in blocks])
    grams += 1e-12 * len(features) * np.eye(len(sizes))  # collinear features stay solvable
    coefficients = np.zeros((targets.shape[1], len(sizes)))
    for row, target in zip(coefficients, targets.T, strict=True):
        parts = np.array_split(target, _FOLDS)
        moments = np.stack([block.T @ part for block, part in zip(blocks, parts, strict=True)])
        models = _eliminations(grams.sum(axis=0), moments.sum(axis=0), sizes)
        errors = np.stack([_held_out_errors(grams, moments, kept) for kept in models])
        excess = errors - errors[errors.sum(axis=1).argmin()]
        slack = excess.std(axis=1, ddof=1) / np.sqrt(_FOLDS) + 1e-10 * (target @ target)
        good = np.flatnonzero(excess.mean(axis=1) <= slack)
        kept = models[min(good, key=lambda m: (len(models[m]), errors[m].sum()))]
        row[kept] = np.linalg.lstsq(features[:, kept] / sizes[kept], target, rcond=None)[0]
    return coefficients / sizes


def _eliminations(gram: Array, moment: Array, sizes: Array) -> list[Array]:
    """The features kept at each size, along two orders of dropping them.

    One drops the smallest coefficient, as the method's authors do. The other drops the feature
    that the fit misses least, which does not depend on units. Either alone can lose a true term.
    """
    models = [np.arange(len(moment))]
    for by_size in (True, False):
        kept = models[0]
        while len(kept):
            inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
            scale = sizes[kept] ** 2 if by_size else inverse.diagonal()
            kept = np.delete(kept, np.argmin((inverse @ moment[kept]) ** 2 / scale))
            models.append(kept)
    return models


def _held_out_errors(grams: Array, moments: Array, kept: Array) -> Array:
    """Each fold's squared error, less its target's own square, under the other folds' fit."""
    grams, moments = grams[:, kept][:, :, kept], moments[:, kept, None]
    fits = np.linalg.solve(grams.sum(axis=0) - grams, moments.sum(axis=0) - moments)
    return np.sum(fits * (grams @ fits - 2 * moments), axis=(1, 2))


def _square_roots(form: Array, sizes: Array) -> Array:
    """Rows r with Σ r rᵀ equal to the positive part of `form`, taken at the features' `sizes`."""
    values, vectors = np.linalg.eigh(form * np.outer(sizes, sizes))
    positive = values > 1e-9 * np.abs(values).max(initial=0)
    return (vectors[:, positive] * np.sqrt(values[positive])).T / sizes * form.any(axis=0)


def _sizes(features: Array) -> Array:
    sizes = np.sqrt(np.mean(features**2, axis=0))
    return np.where(sizes > 0, sizes, 1.0)
