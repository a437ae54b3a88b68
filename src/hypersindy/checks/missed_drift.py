"""Whether a mean equation leaves out drift that its own library could express."""

import numpy as np
from scipy.linalg import orth

from hypersindy.arrays import Array
from hypersindy.data.derivatives import Pairs
from hypersindy.model.model import Model

_MOST_VALUES = 10**7
_ROWS_PER_TERM = 5
_BEYOND_CHANCE = 3.0


def missed_drift(ode: Model, pairs: Pairs) -> Array:
    """Per variable, the distance from `ode`'s drift to the least-squares drift over its whole
    library, as a share of the latter's size. It is 0 where chance could explain it."""
    kept = slice(None, None, -(-len(pairs.rows) * len(ode.library) // _MOST_VALUES))
    points, slopes = pairs.points[kept], pairs.derivatives[kept]
    if len(points) < _ROWS_PER_TERM * len(ode.library):
        return np.zeros(len(ode.variables))
    terms = ode.library(points)
    basis = orth(terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300))
    fitted = basis.T @ slopes
    whole = (fitted**2).sum(axis=0)
    missed = ((fitted - basis.T @ ode.drift(points)) ** 2).sum(axis=0)
    # What least squares takes from noise alone, even where its size varies with the state.
    chance = (basis**2).sum(axis=1) @ (slopes - basis @ fitted) ** 2
    seen = (missed > _BEYOND_CHANCE * chance) & (whole > 0)
    return np.sqrt(np.divide(missed - chance, whole, out=np.zeros(len(whole)), where=seen))
