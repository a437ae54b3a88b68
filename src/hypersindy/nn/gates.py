"""The hard-concrete gates of Louizos, Welling and Kingma (arXiv 1712.01312)."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hypersindy.nn.noise import uniform

TEMPERATURE = 2 / 3  # β_L0
LOW, HIGH = -0.1, 1.1  # γ, ζ
OPEN_SHIFT = -TEMPERATURE * math.log(-LOW / HIGH)


def sampled_gates(log_alpha: Tensor, count: int, rng: np.random.Generator) -> Tensor:
    """M in training: `count` draws of each gate, (gates, count)."""
    noise = uniform((log_alpha.shape[0], count), rng, log_alpha).logit_()
    return settled_gates(noise.add_(log_alpha.unsqueeze(1)).div_(TEMPERATURE))


def settled_gates(log_alpha: Tensor) -> Tensor:
    """M after training."""
    # The same as clamp, whose gradient takes twenty times as long.
    return functional.hardtanh(torch.sigmoid(log_alpha) * (HIGH - LOW) + LOW, 0.0, 1.0)


def open_probability(log_alpha: Tensor) -> Tensor:
    """The chance that a sampled gate is not 0. Its sum is the L0 penalty."""
    return torch.sigmoid(log_alpha + OPEN_SHIFT)
