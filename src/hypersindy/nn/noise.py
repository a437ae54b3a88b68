"""Random draws as tensors. NumPy makes them: faster than torch on a CPU, and alike everywhere."""

import numpy as np
import torch
from torch import Tensor


def normal(shape: tuple[int, ...], rng: np.random.Generator, like: Tensor) -> Tensor:
    return torch.from_numpy(rng.standard_normal(shape, dtype=np.float32)).to(like)


def uniform(shape: tuple[int, ...], rng: np.random.Generator, like: Tensor) -> Tensor:
    return torch.from_numpy(rng.random(shape, dtype=np.float32)).to(like)
