"""From a trained hypernetwork to the model's mean, loadings and law, by asking it for draws."""

from collections.abc import Iterator

import numpy as np
import torch

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.model.sources import DrawnSources, IndependentSources, Law
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.nn.mlp import evaluating
from hypersindy.nn.noise import normal, torch_seeded

_DRAWS = 2**14
_CHUNK = 2**9  # also the most sources, since the first chunk gives their directions
_NEGLIGIBLE = 1e-10  # of the largest variance: beyond this a direction holds float32's rounding
_FRESH_DRAWS = 2**13
_APART = 0.1  # of a coefficient's spread: 9 standard errors of the fresh draws' mean
_TRIVIAL = 1e-3  # of its mean
_PROBES = 16
_OPEN = 50.0  # a log α at which every draw of a gate is 1


def whitened(network: GatedHypernetwork) -> tuple[Array, Array, Law]:
    """H(z) ⊙ M as mean + Σₖ wₖ · loadings[k], where w is white over evenly spread prior samples.

    The sources are the coefficients' principal components, the largest first.
    """
    sobol = torch.quasirandom.SobolEngine(network.latents, scramble=True, seed=0)
    z = torch.special.ndtri(sobol.draw(_DRAWS, dtype=torch.float64).clamp(1e-9, 1 - 1e-9))
    mean = np.zeros(len(network.live))
    scores: list[Array] = []
    for draws in _coefficients(network, z):
        if not scores:
            origin = draws[0]
            basis = np.linalg.qr((draws - origin).T)[0]
            moves = np.zeros(len(origin), dtype=bool)
        mean += draws.sum(axis=0) / _DRAWS
        moves |= (draws != origin).any(axis=0)
        scores.append((draws - origin) @ basis)
    centred = np.concatenate(scores)
    centred -= centred.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / _DRAWS)
    kept = np.flatnonzero(variances > _NEGLIGIBLE * variances.max(initial=0))[::-1]
    spreads, axes = np.sqrt(variances[kept]), axes[:, kept]
    loadings = (basis @ axes * spreads).T * moves
    law = DrawnSources((centred @ axes / spreads).astype(np.float32))
    return (
        _spread_out(network, mean),
        _spread_out(network, loadings),
        law if len(kept) else IndependentSources.gaussian(0),
    )


def untrained(network: GatedHypernetwork) -> list[str]:
    """A warning if a subclass's `forward` trains other coefficients than `coefficients` gives."""
    rng, like = np.random.default_rng(0), network.log_alpha
    variables, terms = network.alive.shape
    z, theta = (normal((_PROBES, size), rng, like) for size in (network.latents, terms))
    with evaluating(network):
        learned = like.clone()
        try:
            like.fill_(_OPEN)  # or training's gates would be drawn
            with torch_seeded(0, like.device):
                trained = -network(z, theta, like.new_zeros(_PROBES, variables), rng)
            with torch_seeded(0, like.device):
                given = network.spread_out(network.coefficients(z).T)
        finally:
            like.copy_(learned)
    if (trained - (given * theta[:, None]).sum(dim=2)).norm() <= _TRIVIAL * trained.norm():
        return []
    return [
        f"These equations are not the ones that were trained: {type(network).__name__}.forward "
        "does not compute Θ(x) times its coefficients(z). Change the network's body or head, or "
        "override ungated, which both use."
    ]


def unlike(model: Model, network: GatedHypernetwork) -> list[str]:
    """A warning if the `model`'s coefficients are not those of fresh draws from the `network`."""
    z = np.random.default_rng(0).standard_normal((_FRESH_DRAWS, network.latents))
    live = network.live.cpu().numpy()
    mean, std = model.mean.ravel()[live], model.std.ravel()[live]
    shift, square = np.zeros((2, len(live)))
    for draws in _coefficients(network, torch.from_numpy(z), seed=1):
        shift += (draws - mean).sum(axis=0) / _FRESH_DRAWS
        square += np.square(draws - mean).sum(axis=0) / _FRESH_DRAWS
    spread = np.sqrt(np.maximum(square - shift**2, 0))
    excess = np.maximum(abs(shift), abs(spread - std)) - _APART * spread - _TRIVIAL * abs(mean)
    if excess.max(initial=0) <= np.sqrt(_NEGLIGIBLE) * spread.max(initial=0):
        return []
    k = int(excess.argmax())
    i, j = np.unravel_index(live[k], model.mean.shape)
    return [
        f"The stored noise is not the hypernetwork's. The coefficient of "
        f"{model.library.names[j]!r} in d{model.variables[i]}/dt is stored as {mean[k]:.3g} ± "
        f"{std[k]:.3g}, and fresh draws give {mean[k] + shift[k]:.3g} ± {spread[k]:.3g}. A file "
        f"holds {_DRAWS:,} draws in at most {_CHUNK} directions, too few for very heavy tails. "
        "Bound the network's output, or sample it with module.decoder.coefficients(z)."
    ]


def _coefficients(network: GatedHypernetwork, z: torch.Tensor, seed: int = 0) -> Iterator[Array]:
    """The live ones in evaluation mode, a chunk of draws at a time. Some layers draw even then."""
    like = network.log_alpha
    for k, part in enumerate(z.split(_CHUNK)):
        with torch_seeded(2 * k + seed, like.device), evaluating(network):
            draws = network.coefficients(part.to(like)).T.cpu().double().numpy()
        if not np.isfinite(draws).all():
            raise InputError(
                "The hypernetwork gives NaN or infinite coefficients for some z of the prior, so "
                "it stands for no equation. Bound its output, or lower recipe.learning_rate."
            )
        yield draws


def _spread_out(network: GatedHypernetwork, values: Array) -> Array:
    full = np.zeros((*values.shape[:-1], network.alive.numel()))
    full[..., network.live.cpu().numpy()] = values
    return full.reshape(*values.shape[:-1], *network.alive.shape)
