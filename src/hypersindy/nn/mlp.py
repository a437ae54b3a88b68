"""The paper's hidden layers, as torch's own."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch import nn

from hypersindy.errors import InputError

ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {
    "elu": partial(nn.ELU, inplace=True),  # whose gradient then needs no exponential
    "relu": nn.ReLU,
    "leaky_relu": nn.LeakyReLU,
    "gelu": nn.GELU,
    "silu": nn.SiLU,
    "softplus": nn.Softplus,
    "tanh": nn.Tanh,
}
NORMALISATIONS: dict[str, Callable[[int], nn.Module] | None] = {
    "none": None,
    "layer": nn.LayerNorm,
    "batch": nn.BatchNorm1d,
}

Layer = TypeVar("Layer", bound=nn.Linear)


@torch.no_grad()
def xavier(layer: Layer, rng: np.random.Generator) -> Layer:
    """The `layer`, with a Xavier-uniform weight and torch's usual bias."""
    outputs, inputs = layer.weight.shape
    weight = rng.uniform(-1, 1, (outputs, inputs)) * math.sqrt(6 / (inputs + outputs))
    layer.weight.copy_(torch.from_numpy(weight))
    layer.bias.copy_(torch.from_numpy(rng.uniform(-1, 1, outputs) / math.sqrt(inputs)))
    return layer


def hidden_layers(
    sizes: Sequence[int],
    rng: np.random.Generator,
    activation: str = "elu",
    normalisation: str = "none",
    dropout: float = 0.0,
) -> list[nn.Module]:
    """For each step in size: a linear layer, any normalisation, the activation, any dropout."""
    for name, known in ((activation, ACTIVATIONS), (normalisation, NORMALISATIONS)):
        if name not in known:
            raise InputError(f"Unknown layer {name!r}. Choose one of {', '.join(known)}.")
    layers: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(sizes):
        layers.append(xavier(nn.Linear(inputs, outputs), rng))
        if normalise := NORMALISATIONS[normalisation]:
            layers.append(normalise(outputs))
        layers.append(ACTIVATIONS[activation]())
        if dropout:
            layers.append(nn.Dropout(dropout))
    return layers


@contextmanager
def evaluating(network: nn.Module) -> Iterator[None]:
    """Evaluation mode with no gradients. Afterwards each layer has the mode that it had."""
    modes = [(layer, layer.training) for layer in network.modules()]
    network.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for layer, mode in modes:
            layer.training = mode
