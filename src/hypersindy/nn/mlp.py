"""A stack of linear layers whose weights lie in one vector."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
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
        if values.dim() == 2 and not torch.is_autocast_enabled(values.device.type):
            return _Stack.apply(values, self.weights, self)
        return self.activations(values, self.layers())[-1].to(self.weights.dtype)

    def activations(self, values: Tensor, layers: list[tuple[Tensor, Tensor]]) -> list[Tensor]:
        """The input, and each layer's output."""
        outputs = [values]
        for i, (weight, bias) in enumerate(layers):
            values = functional.linear(values, weight, bias)
            outputs.append(functional.elu_(values) if i < self.hidden else values)
        return outputs


class _Stack(torch.autograd.Function):
    """All the layers as one step of the graph, which otherwise has four for each."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, weights: Tensor, network: MLP) -> Tensor:
        ctx.layers, ctx.hidden = network.layers(), network.hidden
        outputs = network.activations(values, ctx.layers)
        ctx.save_for_backward(weights, *outputs)
        return outputs[-1]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None]:
        _, *outputs = ctx.saved_tensors
        parts = []
        for i in reversed(range(len(ctx.layers))):
            if i < ctx.hidden:  # ELU's slope is 1 + min(its output, 0)
                gradient = gradient.addcmul(gradient, outputs[i + 1].clamp_max(0))
            parts += [gradient.sum(0), gradient.t().mm(outputs[i]).view(-1)]
            if i or ctx.needs_input_grad[0]:
                gradient = gradient.mm(ctx.layers[i][0])
        return gradient if ctx.needs_input_grad[0] else None, torch.cat(parts[::-1]), None
