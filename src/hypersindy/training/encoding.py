"""The paper encoder's inputs, and what a fitted model keeps of it."""

import numpy as np
import torch
from torch import Tensor

from hypersindy.arrays import Array
from hypersindy.data.derivatives import Pairs
from hypersindy.nn.encoder import Encoder
from hypersindy.nn.mlp import MLP

_ROWS_AT_ONCE = 2**14


def encoder_features(pairs: Pairs, centre: Array, spread: Array) -> Tensor:
    """What the paper's encoder sees: the raw state and the standardised derivative."""
    return torch.from_numpy(
        np.hstack([pairs.points, (pairs.derivatives - centre) / spread])
    ).float()


def stored_encoder(encoder: Encoder, centre: Array, spread: Array) -> dict[str, Array]:
    stored = {"centre": centre, "spread": spread}
    for i, (weight, bias) in enumerate(encoder.network.layers()):
        stored[f"weight{i}"] = weight.detach().cpu().float().numpy().copy()
        stored[f"bias{i}"] = bias.detach().cpu().float().numpy().copy()
    return stored


@torch.no_grad()
def encoded(stored: dict[str, Array], pairs: Pairs) -> Array:
    """μ at each pair, by an encoder that was `stored`."""
    count = sum(name.startswith("weight") for name in stored)
    layers = [
        (torch.tensor(stored[f"weight{i}"]), torch.tensor(stored[f"bias{i}"])) for i in range(count)
    ]
    network = MLP(layers, hidden=count - 2)
    features = encoder_features(pairs, stored["centre"], stored["spread"])
    return torch.cat(
        [network(part).chunk(2, -1)[0] for part in features.split(_ROWS_AT_ONCE)]
    ).numpy()
