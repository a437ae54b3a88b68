"""A random ODE from coefficients' means and spreads alone."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources


def independent_ode(library: Library, mean: Array, std: Array, dt: float) -> Model:
    """Each coefficient is a Gaussian of its own. `mean` and `std` are (variables, terms)."""
    equations, terms = np.nonzero(std)
    loadings = np.zeros((len(terms), *mean.shape))
    loadings[np.arange(len(terms)), equations, terms] = std[equations, terms]
    return Model.from_dense(library, mean, loadings, IndependentSources.gaussian(len(terms)), dt)
