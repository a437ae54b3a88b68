"""The paper's generative model, f_z(x) = Θ(x) (H(z) ⊙ M)."""

import itertools
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hypersindy.arrays import Array
from hypersindy.nn.gates import open_probability, sampled_gates, settled_gates
from hypersindy.nn.mlp import MLP, xavier_layer

_FOR_GOOD = 1e3  # added to a forced term's log α, and taken from a dropped one's


def _full_precision(device: str) -> AbstractContextManager[Any]:
    """A cubic term overflows float16, and bfloat16's two digits would drown the residual."""
    mixed = torch.is_autocast_enabled(device)
    return torch.autocast(device, enabled=False) if mixed else nullcontext()


class GatedHypernetwork(nn.Module):
    """The hypernetwork H, the gates M and the permanent mask `alive`, (variables, terms).

    Only the live coefficients are computed. The others keep their rows in the parameters, so that
    the optimiser, DDP and checkpoints always see the same shapes. A `forced` term has no gate and
    is never dropped.
    """

    alive: Tensor
    forced: Tensor
    live: Tensor  # positions in the flattened mask
    live_terms: Tensor
    to_equations: Tensor
    gate_offset: Tensor

    def __init__(
        self,
        allowed: Array,
        forced: Array,
        latents: int,
        width: int,
        depth: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        self.latents = latents
        sizes = [latents, *[width] * depth]
        self.body = MLP([xavier_layer(*pair, rng) for pair in itertools.pairwise(sizes)], depth)
        weight, bias = xavier_layer(width, allowed.size, rng)
        self.weight, self.bias = nn.Parameter(weight), nn.Parameter(bias)
        self.log_alpha = nn.Parameter(torch.from_numpy(rng.normal(0, 0.01, allowed.size)).float())
        self.register_buffer("alive", torch.tensor(allowed))
        self.register_buffer("forced", torch.tensor(forced))
        self._select_live()

    def forward(self, z: Tensor, theta: Tensor, target: Tensor, rng: np.random.Generator) -> Tensor:
        """ẋ − f_z(x) as (batch, variables), with gates drawn for each example."""
        hidden = self.body(z)
        with _full_precision(z.device.type):
            gates = sampled_gates(self._log_alpha(), z.shape[0], rng)
            terms = theta.t().contiguous().index_select(0, self.live_terms)
            products = self._ungated(hidden) * gates * terms
            return torch.addmm(target.t(), self.to_equations, products, alpha=-1).t()

    def l0(self) -> Tensor:
        # A forced term adds a constant, with no gradient.
        return open_probability(self.log_alpha + self.gate_offset).sum()

    def gates(self) -> Tensor:
        """The live coefficients' gates after training."""
        return settled_gates(self._log_alpha())

    def coefficients(self, z: Tensor) -> Tensor:
        """H(z) ⊙ M after training, (live coefficients, batch)."""
        return self._ungated(self.body(z)) * self.gates()[:, None]

    def spread_out(self, values: Tensor) -> Tensor:
        """`values` (..., live coefficients) as (..., variables, terms), with 0 for the others."""
        full = values.new_zeros(*values.shape[:-1], self.alive.numel())
        return full.index_copy(-1, self.live, values).unflatten(-1, self.alive.shape)

    def drop(self, unwanted: Tensor) -> None:
        """Remove the `unwanted` terms (variables, terms) for good."""
        self.alive = self.alive & (self.forced | ~unwanted)
        self._select_live()

    def _ungated(self, hidden: Tensor) -> Tensor:
        weight: Tensor = self.weight
        bias: Tensor = self.bias
        if self.live.shape[0] < weight.shape[0]:
            weight, bias = weight.index_select(0, self.live), bias.index_select(0, self.live)
        return torch.addmm(bias.unsqueeze(1), weight, hidden.t())

    def _log_alpha(self) -> Tensor:
        return (self.log_alpha + self.gate_offset).index_select(0, self.live)

    def _select_live(self) -> None:
        equations, terms = self.alive.nonzero(as_tuple=True)
        dropped = (~self.alive).flatten().to(self.bias)
        derived = {
            "live": equations * self.alive.shape[1] + terms,
            "live_terms": terms.contiguous(),
            "to_equations": functional.one_hot(equations, len(self.alive)).T.to(self.bias),
            "gate_offset": _FOR_GOOD * (self.forced.flatten().to(self.bias) - dropped),
        }
        for name, value in derived.items():
            self.register_buffer(name, value, persistent=False)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._select_live()
