"""The hard-concrete gates of Louizos, Welling and Kingma (arXiv 1712.01312)."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from hypersindy.nn.noise import uniform

TEMPERATURE = 2 / 3  # β_L0
LOW, HIGH = -0.1, 1.1  # γ, ζ


def sampled_gates(log_alpha: Tensor, count: int, rng: np.random.Generator) -> Tensor:
    """M in training: `count` draws of each gate, (gates, count)."""
    return _SampledGates.apply(log_alpha, count, rng)


def settled_gates(log_alpha: Tensor) -> Tensor:
    """M after training."""
    return (torch.sigmoid(log_alpha) * (HIGH - LOW) + LOW).clamp(0, 1)


def open_probability(log_alpha: Tensor) -> Tensor:
    """The chance that a sampled gate is not 0. Its sum is the L0 penalty."""
    return torch.sigmoid(log_alpha - TEMPERATURE * math.log(-LOW / HIGH))


class _SampledGates(torch.autograd.Function):
    """M = clip(γ + (ζ − γ) sigmoid((logit ε + log α) / β_L0), 0, 1), computed in one array.

    Between the clips, dM / d log α = (M − γ) (ζ − M) / ((ζ − γ) β_L0), which needs only M.
    """

    @staticmethod
    def forward(ctx: Any, log_alpha: Tensor, count: int, rng: np.random.Generator) -> Tensor:
        gates = uniform((log_alpha.shape[0], count), rng, log_alpha).logit_()
        gates.add_(log_alpha.unsqueeze(1)).mul_(1 / TEMPERATURE).sigmoid_()
        ctx.save_for_backward(gates.mul_(HIGH - LOW).add_(LOW).clamp_(0, 1))
        return gates

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (gates,) = ctx.saved_tensors
        slope = torch.addcmul(gates, gates, gates, value=-1)  # M (1 − M) is 0 where M is clipped
        slope.add_(slope.sign(), alpha=-LOW * HIGH)  # since γ + ζ = 1
        return slope.mul_(gradient).sum(1).div_((HIGH - LOW) * TEMPERATURE), None, None
