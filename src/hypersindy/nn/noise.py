"""Random draws as tensors. NumPy makes them: faster than torch on a CPU, and alike everywhere."""

import numpy as np
import torch
from torch import Tensor


@torch.compiler.disable
def normal(shape: tuple[int, ...], rng: np.random.Generator, like: Tensor) -> Tensor:
    return torch.from_numpy(rng.standard_normal(shape, dtype=np.float32)).to(like)


@torch.compiler.disable
def uniform(shape: tuple[int, ...], rng: np.random.Generator, like: Tensor) -> Tensor:
    return torch.from_numpy(rng.random(shape, dtype=np.float32)).to(like)


class torch_seeded:
    """Within this context torch's global generator, from which its layers draw, follows `seed`.

    A NumPy generator stands for its own seed, and is not advanced.
    """

    @torch.compiler.disable
    def __init__(self, seed: int | np.random.Generator, device: torch.device) -> None:
        cuda = device.type == "cuda"
        self.generator = (
            torch.cuda.default_generators[device.index] if cuda else torch.default_generator
        )
        self.seed = (
            seed if isinstance(seed, int) else seed.bit_generator.state["state"]["state"] >> 65
        )

    @torch.compiler.disable
    def __enter__(self) -> None:
        self.before = self.generator.get_state()
        self.generator.manual_seed(self.seed)

    @torch.compiler.disable
    def __exit__(self, *error: object) -> None:
        self.generator.set_state(self.before)
