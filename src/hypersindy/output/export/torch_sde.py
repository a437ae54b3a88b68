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

    def __init__(self, ode: Model, inputs: Callable[[float], Array] | None = None) -> None:
        super().__init__()
        ode = ode.compact
        self.library, self.inputs, self.clock = ode.library, inputs, ode.clock
        # torchsde wants at least one source.
        loadings = ode.loadings if len(ode.loadings) else np.zeros((1, *ode.mean.shape))
        moving = [self.library.terms[j] for j in np.flatnonzero(ode.std.any(axis=0))]
        self.noise_type = "general" if any(term.degree for term in moving) else "additive"
        self.register_buffer("mean", torch.tensor(ode.mean))
        self.register_buffer("noise", torch.tensor(np.sqrt(ode.dt) * loadings))

    def f(self, t: Tensor, y: Tensor) -> Tensor:
        """The drift, (batch, variables)."""
        return self._terms(t, y) @ self.mean.to(y).T

    def g(self, t: Tensor, y: Tensor) -> Tensor:
        """The noise's amplitudes, (batch, variables, sources)."""
        return torch.einsum("bj,kij->bik", self._terms(t, y), self.noise.to(y))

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
