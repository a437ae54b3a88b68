"""The coefficients' covariance, whether or not the weights are right."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.weighting import Equation

_STRETCH = 25


@dataclass(frozen=True, eq=False)
class Share:
    """One equation's part in some coefficients.

    Attributes:
        solver: (coefficients, moments): how its whitened moments move each coefficient.
        sizes: (coefficients,): what each coefficient is multiplied by in this equation.
    """

    equation: Equation
    solver: Array
    sizes: Array


def covariance(shares: Sequence[Share], terms: Sequence[int], values: Array) -> Array:
    """Of the coefficients `values`, which multiply `terms` in the equations of `shares`.

    It sums each step's score for the coefficients over the equations, so their noise may correlate.
    """
    regression = shares[0].equation.regression
    sensors = any(share.equation.errors.sensor for share in shares)
    mixes = np.vstack([np.dot(share.solver, share.equation.whitener) for share in shares])
    seen, uncancelled = np.zeros((len(terms), len(terms))), np.zeros(len(terms))
    for part in regression.blocks():
        regressors = regression.regressors(part, terms)
        scores = np.zeros_like(regressors)
        mixed = np.split(regression.basis(part, mixes), len(shares))
        for share, influence in zip(shares, mixed, strict=True):
            errors, own = share.equation.errors, regressors * share.sizes[:, None]
            influence /= errors.variance[part]
            residual = share.equation.target[part] - values @ own
            if sensors:
                cuts = np.arange(_STRETCH, len(residual), _STRETCH)
                across = influence[:, cuts - 1] * influence[:, cuts]
                uncancelled += across @ share.equation.links(part)[cuts - 1]
            else:
                # A step that the fit bends to has too small a residual: use its left-out size.
                leverage = np.einsum("jt,jt->t", influence, own)
                residual *= np.sqrt(errors.memory) / np.clip(1 - leverage, 0.05, 1)
            scores += influence * residual
        if sensors:
            scores = np.add.reduceat(scores, np.arange(0, scores.shape[1], _STRETCH), axis=1)
        seen += scores @ scores.T
    if not sensors:
        return seen
    # With sensor noise, lag 1 nearly cancels lag 0, which leaves a plain sandwich too noisy. So the
    # error model's covariance is only widened, by how far sums over stretches scatter beyond it.
    assumed = sum(share.solver @ share.solver.T for share in shares)
    expected = np.maximum(np.diag(assumed) + 2 * np.maximum(uncancelled, 0), 1e-300)
    excess = np.sqrt(np.maximum(1, np.diag(seen) / expected))
    return assumed * np.outer(excess, excess)
