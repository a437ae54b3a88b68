"""A random ODE from coefficients' means and spreads alone."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.laws import IndependentSources
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.terms.library import Library


def independent_ode(library: Library, mean: Array, std: Array, dt: float) -> RandomODE:
    """Each coefficient is a Gaussian of its own. `mean` and `std` are (variables, terms)."""
    equations, terms = np.nonzero(std)
    loadings = np.zeros((len(terms), *mean.shape))
    loadings[np.arange(len(terms)), equations, terms] = std[equations, terms]
    return RandomODE(library, mean, loadings, IndependentSources.gaussian(len(terms)), dt)
