"""The noise as people read it: named sources w, each with the coefficients that it moves."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.model import Model
from hypersindy.model.sources import Z_WEIGHTS, IndependentSources


@dataclass(frozen=True, eq=False)
class NoisePart:
    """`values` times the terms at `terms`, added to `equation` in step with the source `source`."""

    source: int
    equation: int
    terms: Array
    values: Array


def noise_parts(ode: Model) -> list[NoisePart]:
    """The noise, by source and then by equation. Every source has mean 0 and variance 1.

    A joint law's own sources are an arbitrary rotation, which says nothing to a reader. There each
    fluctuating coefficient gets a source of its own, and these are correlated.
    """
    if not isinstance(ode.law, IndependentSources):
        return [
            NoisePart(k, int(i), np.array([j]), ode.std[i, [j]])
            for k, (i, j) in enumerate(np.argwhere(ode.std))
        ]
    parts = []
    for k, i in np.argwhere(ode.loadings.any(axis=2)):
        terms = np.flatnonzero(ode.loadings[k, i])
        parts.append(NoisePart(int(k), int(i), terms, ode.loadings[k, i, terms]))
    return parts


def correlations(ode: Model) -> Array:
    """Between the fluctuating coefficients, in the order of `np.argwhere(ode.std)`."""
    moving = ode.std != 0
    unit = ode.loadings[:, moving] / ode.std[moving]
    return unit.T @ unit


def skewness_and_kurtosis(shape: Array) -> tuple[float, float]:
    """Of a source tabulated on `Z_GRID`. The kurtosis is the excess, 0 for a Gaussian."""
    return float(Z_WEIGHTS @ shape**3), float(Z_WEIGHTS @ shape**4 - 3)


def source_letter(ode: Model) -> str:
    """`w`, unless a variable could then be mistaken for a source."""
    taken = {name.rstrip("0123456789").rstrip("_").lower() for name in ode.library.symbols}
    letters = ("w", "xi", "eta", *("w" * count for count in range(2, len(taken) + 2)))
    return next(letter for letter in letters if letter not in taken)
