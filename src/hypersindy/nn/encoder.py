"""The paper's inference model, q(z | x, ẋ)."""

import numpy as np
import torch
from torch import Tensor, nn

from hypersindy.nn.mlp import hidden_layers, xavier
from hypersindy.nn.noise import normal


def sample(mean: Tensor, log_variance: Tensor, rng: np.random.Generator) -> Tensor:
    """z = μ + σ ε, through which gradients pass."""
    return torch.addcmul(mean, (0.5 * log_variance).exp(), normal(mean.shape, rng, like=mean))


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """KL(N(mean, variance) ‖ N(0, I)), summed over the latents and averaged over the batch."""
    return torch.addcmul(log_variance.expm1() - log_variance, mean, mean).sum() * (
        0.5 / mean.shape[0]
    )


class Encoder(nn.Module):
    """Hidden layers, a linear layer to the latents, and a linear head for μ and log σ²."""

    def __init__(
        self,
        features: int,
        latents: int,
        width: int,
        depth: int,
        rng: np.random.Generator,
        *,
        activation: str = "elu",
        normalisation: str = "none",
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        sizes = [features, *[width] * depth]
        self.network = nn.Sequential(
            *hidden_layers(sizes, rng, activation, normalisation, dropout),
            xavier(nn.Linear(sizes[-1], latents), rng),
            head := nn.Linear(latents, 2 * latents),
        )
        # The paper has two heads, each with the spread of a square layer.
        halves = [xavier(nn.Linear(latents, latents), rng) for _ in range(2)]
        with torch.no_grad():
            head.weight.copy_(torch.cat([half.weight for half in halves]))
            head.bias.copy_(torch.cat([half.bias for half in halves]))

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        """μ and log σ², each (batch, latents)."""
        return self.network(features).chunk(2, dim=-1)
