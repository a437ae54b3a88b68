"""The equation as SymPy matrices."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy

from hypersindy.arrays import Array
from hypersindy.model.fitted import FittedModel
from hypersindy.output.export.symbols import symbols, terms, time_symbol


@dataclass(frozen=True)
class SymbolicSDE:
    """The Itô equation d`variables` = `drift` dt + `amplitudes` dW.

    Attributes:
        drift: (variables, 1).
        amplitudes: (variables, sources).
        time: The symbol in which the seasons are written.
        delays: The dead time of each input that has one. Its symbol stands for u(t − delay).
    """

    variables: tuple[sympy.Symbol, ...]
    inputs: tuple[sympy.Symbol, ...]
    drift: sympy.Matrix
    amplitudes: sympy.Matrix
    time: sympy.Symbol = field(default_factory=lambda: sympy.Symbol("t"))
    delays: dict[sympy.Symbol, float] = field(default_factory=dict)

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """g gᵀ, the increments' covariance per unit time, (variables, variables)."""
        return self.amplitudes * self.amplitudes.T


def to_sympy(model: FittedModel) -> SymbolicSDE:
    ode = model.ode.compact
    theta, count = terms(ode, lambda v: sympy.sqrt(sympy.Max(v, 0))), len(ode.variables)

    def combined(row: Array) -> sympy.Expr:
        return sympy.Add(*(sympy.Float(row[j]) * theta[j] for j in np.flatnonzero(row)))

    g = np.sqrt(ode.dt) * ode.loadings
    return SymbolicSDE(
        tuple(symbols(ode.variables)),
        tuple(symbols(ode.inputs)),
        sympy.Matrix([combined(row) for row in ode.mean]),
        sympy.Matrix(count, len(g), lambda i, k: combined(g[int(k), int(i)])),
        time_symbol(ode.library),
        dict(zip(symbols(list(model.delays)), model.delays.values(), strict=True)),
    )
