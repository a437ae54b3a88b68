"""Making a module's networks, from ours or from the user's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import nn

from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.nn import Encoder, GatedHypernetwork
from hypersindy.settings import PaperSettings
from hypersindy.training.parts import build
from hypersindy.training.problem import Problem
from hypersindy.training.streams import Stream

Network = nn.Module | Callable[..., nn.Module] | None


def networks(
    encoder: Callable[..., nn.Module], decoder: Callable[..., nn.Module], seed: int, **sizes: Any
) -> tuple[nn.Module, nn.Module]:
    """Each is ready, or is built with those of `sizes` and `rng` that it takes."""
    sizes["rng"] = Stream.WEIGHTS.rng(seed)
    with torch.random.fork_rng(devices=[]):  # torch's own layers start from its global generator
        torch.default_generator.manual_seed(seed)
        made = [n if isinstance(n, nn.Module) else build(n, **sizes) for n in (encoder, decoder)]
    for name, network in zip(("encoder", "decoder"), made, strict=True):
        if not isinstance(network, nn.Module):
            raise InputError(f"The {name} must be a torch module, not {type(network).__name__}.")
    return made[0], made[1]


def paper_networks(
    encoder: Network, decoder: Network, problem: Problem, recipe: PaperSettings, seed: int
) -> tuple[nn.Module, nn.Module]:
    """None stands for the paper's own network."""
    if encoder is None:
        encoder = partial(Encoder, width=recipe.hidden_dim, depth=recipe.encoder_layers)
    if decoder is None:
        decoder = partial(GatedHypernetwork, width=recipe.hidden_dim, depth=recipe.hidden_layers)
    allowed, forced = LibrarySpec(**problem.library).constraints(problem.terms)
    count = len(problem.variables)
    made = networks(
        encoder,
        decoder,
        seed,
        features=2 * count + len(problem.inputs),
        latents=getattr(decoder, "latents", recipe.latent_dim or 2 * count),
        allowed=allowed,
        forced=forced,
    )
    if not isinstance(made[1], GatedHypernetwork):
        raise InputError(
            "The equations are read from the decoder, so it must be a "
            "hypersindy.nn.GatedHypernetwork or a subclass of it."
        )
    return made
