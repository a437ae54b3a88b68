"""The equation as a module for `torchsde.sdeint`."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from hypersindy.arrays import Array
from hypersindy.language.expression import NUMPY_FUNCTIONS
from hypersindy.model.model import Model


def _root(values: Tensor) -> Tensor:
    """√max(v, 0), whose gradient is 0 and not NaN where v is not positive."""
    positive = values > 0
    return torch.where(positive, values, 1.0).sqrt() * positive


_FUNCTIONS = {name: getattr(torch, name) for name in NUMPY_FUNCTIONS}
_FUNCTIONS |= {"root": _root, "min": torch.minimum, "max": torch.maximum}


class TorchSDE(torch.nn.Module):
    """dy = f(t, y) dt + g(t, y) dW in Itô's sense, in the precision and on the device of y.

    `inputs(t)` gives the user's inputs after their dead times, (inputs,). The clock is t.
    """

    sde_type = "ito"
    mean: Tensor
    noise: Tensor
    mean_at: Tensor  # where each value is added, and its term
    noise_at: Tensor

    def __init__(self, ode: Model, inputs: Callable[[float], Array] | None = None) -> None:
        super().__init__()
        ode = ode.compact
        self.library, self.inputs, self.clock = ode.library, inputs, ode.clock
        self.count, self.sources = len(ode.variables), max(ode.law.count, 1)  # torchsde wants one
        drift, noise = ode.entries("drift"), ode.entries("noise")
        moves = any(self.library.terms[j].degree for j in noise.terms)
        self.noise_type = "general" if moves else "additive"
        cells = noise.variables * self.sources + noise.sources
        self.register_buffer("mean", torch.tensor(drift.values))
        self.register_buffer("noise", torch.tensor(np.sqrt(ode.dt) * noise.values))
        self.register_buffer("mean_at", torch.tensor(np.array([drift.variables, drift.terms])))
        self.register_buffer("noise_at", torch.tensor(np.array([cells, noise.terms])))

    def f(self, t: Tensor, y: Tensor) -> Tensor:
        """The drift, (batch, variables)."""
        return self._summed(t, y, self.mean, self.mean_at, self.count)

    def g(self, t: Tensor, y: Tensor) -> Tensor:
        """The noise's amplitudes, (batch, variables, sources)."""
        flat = self._summed(t, y, self.noise, self.noise_at, self.count * self.sources)
        return flat.reshape(len(y), self.count, self.sources)

    def _summed(self, t: Tensor, y: Tensor, values: Tensor, at: Tensor, count: int) -> Tensor:
        places, terms = at.to(y.device)
        products = self._terms(t, y)[:, terms] * values.to(y)
        return y.new_zeros((len(y), count)).index_add(1, places, products)

    def _terms(self, t: Tensor, y: Tensor) -> Tensor:
        values = list(y.unbind(-1))
        if self.inputs is not None:
            values += list(y.new_tensor(self.inputs(float(t))))
        values += list(y.new_tensor(self.clock(float(t))))
        theta = y.new_ones((len(y), len(self.library)))
        for j, term in enumerate(self.library.terms):
            if term.expression:
                theta[:, j] = term.expression.evaluate(values, _FUNCTIONS, y.new_tensor)
            elif term.factors:
                first, *others = (values[i] for i in term.factors)
                for other in others:
                    first = first * other
                theta[:, j] = first
        return theta
