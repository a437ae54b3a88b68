"""From a trained hypernetwork to the random ODE's mean, loadings and law."""

import numpy as np
import torch

from hypersindy.arrays import Array
from hypersindy.model.sources import IndependentSources, JointSources, Law
from hypersindy.nn.hypernetwork import GatedHypernetwork

_CHUNK, _CHUNKS = 2**13, 16
_NEGLIGIBLE = 1e-10  # of the largest variance: beyond this a direction holds float32's rounding


@torch.no_grad()
def whitened(network: GatedHypernetwork) -> tuple[Array, Array, Law]:
    """H(z) ⊙ M rewritten as mean + Σₖ wₖ(z) · loadings[k], with w white under the prior.

    The sources are the coefficients' principal components, the largest first.
    """
    centre, covariance = _hidden_moments(network)
    gates = network.gates().double()
    weight = (network.weight[network.live] * gates[:, None]).numpy()
    mean = weight @ centre + (network.bias[network.live] * gates).numpy()

    variances, axes = np.linalg.eigh(covariance)
    moving = variances > _NEGLIGIBLE * max(variances[-1], 0)
    spreads, axes = np.sqrt(variances[moving]), axes[:, moving]
    mixing = weight @ (axes * spreads)
    _, sizes, rotation = np.linalg.svd(mixing, full_matrices=False)
    rotation = rotation[sizes**2 > _NEGLIGIBLE * sizes.max(initial=0) ** 2]

    to_sources = rotation @ (axes / spreads).T
    body = [(w.float().numpy().copy(), b.float().numpy().copy()) for w, b in network.body.layers()]
    law = JointSources((*body, (to_sources, -to_sources @ centre)))
    return (
        network.spread_out(torch.from_numpy(mean)).numpy(),
        network.spread_out(torch.from_numpy(rotation @ mixing.T)).numpy(),
        law if len(rotation) else IndependentSources.gaussian(0),
    )


def _hidden_moments(network: GatedHypernetwork) -> tuple[Array, Array]:
    """The last hidden layer's mean and covariance, over evenly spread prior samples."""
    sobol = torch.quasirandom.SobolEngine(network.latents, scramble=True, seed=0)
    width = network.weight.shape[1]
    first, second = np.zeros(width), np.zeros((width, width))
    for _ in range(_CHUNKS):
        z = torch.special.ndtri(sobol.draw(_CHUNK, dtype=torch.float64).clamp(1e-9, 1 - 1e-9))
        hidden = network.body(z.to(network.bias)).double().numpy()
        first += hidden.mean(axis=0) / _CHUNKS
        second += hidden.T @ hidden / (_CHUNK * _CHUNKS)
    return first, second - np.outer(first, first)
