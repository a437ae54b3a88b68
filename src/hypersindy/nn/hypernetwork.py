"""The paper's generative model, f_z(x) = Θ(x) (H(z) ⊙ M)."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.nn.gates import open_probability, sampled_gates, settled_gates
from hypersindy.nn.mlp import hidden_layers, xavier

_FOR_GOOD = 1e3  # added to a forced term's log α, and taken from a dropped one's


def _full_precision(device: str) -> AbstractContextManager[Any]:
    """A cubic term overflows float16, and bfloat16's two digits would drown the residual."""
    mixed = torch.is_autocast_enabled(device)
    return torch.autocast(device, enabled=False) if mixed else nullcontext()


class LiveLinear(nn.Linear):
    """A linear layer that can compute only some of its outputs.

    The others keep their rows, so the optimiser, DDP and checkpoints always see the same shapes.
    """

    def forward(self, input: Tensor, outputs: Tensor | None = None) -> Tensor:
        weight: Tensor = self.weight
        bias: Tensor = self.bias
        if outputs is not None and outputs.shape[0] < weight.shape[0]:
            weight, bias = weight.index_select(0, outputs), bias.index_select(0, outputs)
        # Each output's values lie together, as the gates and the terms that they meet do.
        return torch.addmm(bias.unsqueeze(1), weight, input.t()).t()


class GatedHypernetwork(nn.Module):
    """The hypernetwork H = head ∘ body, the gates M and the permanent mask `alive`.

    `allowed`, `forced` and `alive` are (variables, terms). A `forced` term has no gate and is
    never dropped. Either of `body` and `head` may be replaced by any module. A `network` stands
    for both: it maps z (batch, latents) to the coefficients (batch, variables × terms).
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
        *,
        activation: str = "elu",
        normalisation: str = "none",
        dropout: float = 0.0,
        network: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.latents = latents
        self.body: nn.Module
        self.head: nn.Module
        if network is None:
            sizes = [latents, *[width] * depth]
            layers = hidden_layers(sizes, rng, activation, normalisation, dropout)
            self.body = nn.Sequential(*layers)
            self.head = xavier(LiveLinear(sizes[-1], allowed.size), rng)
        else:
            self.body, self.head = network, nn.Identity()
        self.log_alpha = nn.Parameter(torch.from_numpy(rng.normal(0, 0.01, allowed.size)).float())
        self.register_buffer("alive", torch.tensor(allowed))
        self.register_buffer("forced", torch.tensor(forced))
        self._select_live()

    def forward(
        self, z: Tensor, theta: Tensor, target: Tensor, rng: np.random.Generator | None
    ) -> Tensor:
        """ẋ − f_z(x) as (batch, variables). With an `rng`, each example draws its own gates."""
        coefficients = self.ungated(z)
        with _full_precision(z.device.type):
            if rng is None:
                gates = self.gates()[:, None]
            else:
                gates = sampled_gates(self._log_alpha(), z.shape[0], rng)
            terms = theta.t().contiguous().index_select(0, self.live_terms)
            products = coefficients * gates * terms
            return torch.addmm(target.t(), self.to_equations, products, alpha=-1).t()

    def ungated(self, z: Tensor) -> Tensor:
        """H(z), (live coefficients, batch)."""
        hidden = self.body(z).to(self.log_alpha.dtype)
        with _full_precision(z.device.type):
            if isinstance(self.head, LiveLinear):
                return self.head(hidden, self.live).t()
            every = self.head(hidden)
        if every.shape[1:] not in (self.alive.shape, self.log_alpha.shape):
            raise InputError(
                f"The hypernetwork gave the shape {tuple(every.shape)}. It must give one value for "
                f"each coefficient: (batch, {len(self.log_alpha)})."
            )
        return every.flatten(1).t().index_select(0, self.live)

    def l0(self) -> Tensor:
        # A forced term adds a constant, with no gradient.
        return open_probability(self.log_alpha + self.gate_offset).sum()

    def gates(self) -> Tensor:
        """The live coefficients' gates after training."""
        return settled_gates(self._log_alpha())

    def coefficients(self, z: Tensor) -> Tensor:
        """H(z) ⊙ M after training, (live coefficients, batch)."""
        return self.ungated(z) * self.gates()[:, None]

    def spread_out(self, values: Tensor) -> Tensor:
        """`values` (..., live coefficients) as (..., variables, terms), with 0 for the others."""
        full = values.new_zeros(*values.shape[:-1], self.alive.numel())
        return full.index_copy(-1, self.live, values).unflatten(-1, self.alive.shape)

    def drop(self, unwanted: Tensor) -> None:
        """Remove the `unwanted` terms (variables, terms) for good."""
        self.alive = self.alive & (self.forced | ~unwanted)
        self._select_live()

    def _log_alpha(self) -> Tensor:
        return (self.log_alpha + self.gate_offset).index_select(0, self.live)

    def _select_live(self) -> None:
        equations, terms = self.alive.nonzero(as_tuple=True)
        dropped = (~self.alive).flatten().to(self.log_alpha)
        derived = {
            "live": equations * self.alive.shape[1] + terms,
            "live_terms": terms.contiguous(),
            "to_equations": functional.one_hot(equations, len(self.alive)).T.to(self.log_alpha),
            "gate_offset": _FOR_GOOD * (self.forced.flatten().to(self.log_alpha) - dropped),
        }
        for name, value in derived.items():
            self.register_buffer(name, value, persistent=False)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._select_live()
