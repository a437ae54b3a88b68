"""The paper's inference model, q(z | x, ẋ)."""

import itertools

import numpy as np
import torch
from torch import Tensor, nn

from hypersindy.nn.mlp import MLP, xavier_layer
from hypersindy.nn.noise import normal


def sample(mean: Tensor, log_variance: Tensor, rng: np.random.Generator) -> Tensor:
    """z = μ + σ ε, through which gradients pass."""
    return torch.addcmul(mean, (0.5 * log_variance).exp_(), normal(mean.shape, rng, like=mean))


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """KL(N(mean, variance) ‖ N(0, I)), summed over the latents and averaged over the batch."""
    return torch.addcmul(log_variance.expm1() - log_variance, mean, mean).sum() * (
        0.5 / mean.shape[0]
    )


class Encoder(nn.Module):
    """Hidden ELU layers, a linear layer to the latents, and linear heads for μ and log σ²."""

    def __init__(
        self, features: int, latents: int, width: int, depth: int, rng: np.random.Generator
    ) -> None:
        super().__init__()
        sizes = [features, *[width] * depth, latents]
        layers = [xavier_layer(*pair, rng) for pair in itertools.pairwise(sizes)]
        weights, biases = zip(*(xavier_layer(latents, latents, rng) for _ in range(2)), strict=True)
        self.network = MLP([*layers, (torch.cat(weights), torch.cat(biases))], hidden=depth)

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        """μ and log σ², each (batch, latents)."""
        return self.network(features).chunk(2, dim=-1)
