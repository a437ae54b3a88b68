"""The paper encoder's inputs, and what a fitted model keeps of it."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hypersindy.arrays import Array
from hypersindy.data.derivatives import Pairs
from hypersindy.nn.encoder import Encoder
from hypersindy.nn.mlp import evaluating

_ROWS_AT_ONCE = 2**14
_PROBES = 64


def encoder_features(pairs: Pairs, centre: Array, spread: Array) -> Tensor:
    """What the paper's encoder sees: the raw state and the standardised derivative."""
    return torch.from_numpy(np.hstack([pairs.points, (pairs.derivatives - centre) / spread]))


def stored_encoder(encoder: nn.Module, centre: Array, spread: Array) -> dict[str, Array]:
    """A model file holds no code. So this is empty unless plain ELU layers act the same."""
    layers = [layer for layer in encoder.modules() if isinstance(layer, nn.Linear)]
    if not isinstance(encoder, Encoder) or not layers or any(k.bias is None for k in layers):
        return {}
    probes = torch.from_numpy(
        np.random.default_rng(0).normal(size=(_PROBES, layers[0].in_features))
    )
    with evaluating(encoder):
        own = encoder(probes.to(next(encoder.parameters())))[0].cpu().float()
    stored = {"centre": centre, "spread": spread}
    for i, layer in enumerate(layers):  # only now, since a pruned weight is renewed by a call
        stored[f"weight{i}"] = layer.weight.detach().cpu().float().numpy().copy()
        stored[f"bias{i}"] = layer.bias.detach().cpu().float().numpy().copy()
    try:
        same = (_mean(stored, probes) - own).norm() <= 1e-3 * own.norm()
    except RuntimeError:  # the layers don't even chain
        return {}
    return stored if same else {}


def encoded(stored: dict[str, Array], pairs: Pairs) -> Array:
    """μ at each pair, by an encoder that was `stored`."""
    features = encoder_features(pairs, stored["centre"], stored["spread"])
    return torch.cat([_mean(stored, part) for part in features.split(_ROWS_AT_ONCE)]).numpy()


def _mean(stored: dict[str, Array], features: Tensor) -> Tensor:
    count, values = sum(name.startswith("weight") for name in stored), features.float()
    for i in range(count):
        weight, bias = (torch.tensor(stored[f"{name}{i}"]) for name in ("weight", "bias"))
        values = functional.linear(values, weight, bias)
        if i < count - 2:
            values = functional.elu(values)
    return values.chunk(2, dim=-1)[0]
