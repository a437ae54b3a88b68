"""The equation as SymPy matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from hypersindy.arrays import Array
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.output.export.symbols import symbols, terms


@dataclass(frozen=True)
class SymbolicSDE:
    """The Itô equation d`variables` = `drift` dt + `amplitudes` dW.

    Attributes:
        drift: (variables, 1).
        amplitudes: (variables, sources).
    """

    variables: tuple[sympy.Symbol, ...]
    inputs: tuple[sympy.Symbol, ...]
    drift: sympy.Matrix
    amplitudes: sympy.Matrix

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """g gᵀ, the increments' covariance per unit time, (variables, variables)."""
        return self.amplitudes * self.amplitudes.T


def to_sympy(ode: RandomODE) -> SymbolicSDE:
    ode = ode.compact
    names, theta, count = symbols(ode.library), terms(ode.library), len(ode.variables)

    def combined(row: Array) -> sympy.Expr:
        return sympy.Add(*(sympy.Float(row[j]) * theta[j] for j in np.flatnonzero(row)))

    g = np.sqrt(ode.dt) * ode.loadings
    return SymbolicSDE(
        tuple(names[:count]),
        tuple(names[count:]),
        sympy.Matrix([combined(row) for row in ode.mean]),
        sympy.Matrix(count, len(g), lambda i, k: combined(g[int(k), int(i)])),
    )
