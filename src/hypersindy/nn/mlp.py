"""A stack of linear layers whose weights lie in one vector."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional


def xavier_layer(inputs: int, outputs: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """A Xavier-uniform weight (outputs, inputs) and torch's usual bias."""
    weight = rng.uniform(-1, 1, (outputs, inputs)) * math.sqrt(6 / (inputs + outputs))
    bias = rng.uniform(-1, 1, outputs) / math.sqrt(inputs)
    return torch.from_numpy(weight).float(), torch.from_numpy(bias).float()


class MLP(nn.Module):
    """Linear `layers`, each a (weight, bias), of which the first `hidden` are followed by an ELU.

    At these sizes, clipping and the optimiser cost by the tensor and not by the number. So there
    is one parameter.
    """

    def __init__(self, layers: Sequence[tuple[Tensor, Tensor]], hidden: int) -> None:
        super().__init__()
        parts = list(itertools.chain.from_iterable(layers))
        self.hidden = hidden
        self.shapes = [weight.shape for weight, _ in layers]
        self.sizes = [part.numel() for part in parts]
        self.weights = nn.Parameter(torch.cat([part.flatten() for part in parts]))

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        parts = self.weights.split_with_sizes(self.sizes)
        return [(parts[2 * i].view(shape), parts[2 * i + 1]) for i, shape in enumerate(self.shapes)]

    def forward(self, values: Tensor) -> Tensor:
        """The result has the weights' precision, also where the layers ran in a lower one."""
        for i, (weight, bias) in enumerate(self.layers()):
            values = functional.linear(values, weight, bias)
            if i < self.hidden:
                values = functional.elu_(values)
        return values.to(self.weights.dtype)
