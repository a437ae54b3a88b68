"""Making a module's networks, from ours or from the user's, and knowing them in a checkpoint."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import torch
from torch import nn
from torch.nn.utils import prune

from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.nn import Encoder, GatedHypernetwork
from hypersindy.nn.mlp import evaluating
from hypersindy.nn.noise import torch_seeded
from hypersindy.settings import PaperSettings
from hypersindy.training.parts import build
from hypersindy.training.problem import Problem
from hypersindy.training.streams import Stream

Network = nn.Module | Callable[..., nn.Module] | None


def networks(
    encoder: Network,
    decoder: Network,
    seed: int,
    offered: Mapping[str, Any],
    own: tuple[Mapping[str, Any], Mapping[str, Any]] = ({}, {}),
) -> tuple[nn.Module, nn.Module]:
    """Each is ready, or is built with what it takes of `rng`, the `offered` and its `own`."""
    rng, made = Stream.WEIGHTS.rng(seed), []
    with torch_seeded(seed, torch.device("cpu")):
        for name, network, more in zip(
            ("encoder", "decoder"), (encoder, decoder), own, strict=True
        ):
            if callable(network) and not isinstance(network, nn.Module):
                network = build(network, rng=rng, **offered, **more)
            if not isinstance(network, nn.Module):
                raise InputError(
                    f"The {name} must be a torch module, not {type(network).__name__}."
                )
            made.append(network)
    return made[0], made[1]


def paper_networks(
    encoder: Network, decoder: Network, problem: Problem, recipe: PaperSettings, seed: int
) -> tuple[nn.Module, GatedHypernetwork]:
    """None stands for the paper's own network. A bare hypernetwork is given its gates."""
    allowed, forced = LibrarySpec(**problem.library).constraints(problem.terms)
    count = len(problem.variables)
    latents = getattr(decoder, "latents", recipe.latent_dim or 2 * count)
    offered = {
        "features": 2 * count + len(problem.inputs),
        "latents": latents,
        "coefficients": allowed.size,
        "allowed": allowed,
        "forced": forced,
        "width": recipe.hidden_dim,
        "activation": recipe.activation,
        "normalisation": recipe.normalisation,
        "dropout": recipe.dropout,
    }
    encoder, decoder = networks(
        Encoder if encoder is None else encoder,
        GatedHypernetwork if decoder is None else decoder,
        seed,
        offered,
        ({"depth": recipe.encoder_layers}, {"depth": recipe.hidden_layers}),
    )
    if not isinstance(decoder, GatedHypernetwork):
        rng = Stream.WEIGHTS.rng(seed, step=1)
        decoder = GatedHypernetwork(allowed, forced, latents, 0, 0, rng, network=decoder)
    with torch_seeded(seed, torch.device("cpu")), evaluating(decoder):  # also sizes lazy layers
        decoder.ungated(decoder.log_alpha.new_zeros(2, latents))
    return encoder, decoder


def maker_of(network: Any) -> list[str] | None:
    """The module and name of a class or function, and any partial's keywords as JSON."""
    target = getattr(network, "func", network)
    if network is None or isinstance(network, nn.Module) or len(getattr(network, "args", ())):
        return None
    try:
        keywords = json.dumps(getattr(network, "keywords", {}))
        return [target.__module__, target.__qualname__, keywords]
    except (TypeError, AttributeError):
        return None


def found(maker: list[str] | None) -> Network:
    """The class that a `maker_of` names, if it is imported. A checkpoint never causes an import."""
    if maker is None:
        return None
    module, name, keywords = maker
    kind: Any = reduce(
        lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(module)
    )
    if isinstance(kind, type) and issubclass(kind, nn.Module):
        return partial(kind, **json.loads(keywords))
    return None


def layers_of(network: nn.Module) -> list[tuple[str, dict[str, str]]]:
    """Each layer's class and constants. Weights alone don't tell a tanh network from an ELU one."""
    return [
        (
            type(layer).__name__,
            {
                name: repr(getattr(layer, name, None))
                for name in getattr(layer, "__constants__", ())
                if name != "inplace"
            },
        )
        for layer in network.modules()
    ]


def unlike_layers(stored: list[Any], network: nn.Module) -> Iterator[str]:
    """A constant that only one side has is not compared, since torch adds some in time."""
    for (old, was), (new, now) in zip_longest(stored, layers_of(network), fillvalue=("none", {})):
        if old != new:
            yield f"it has {old} where this has {new}"
        for name in sorted(was.keys() & now.keys()):
            if was[name] != now[name]:
                yield f"its {old} has {name}={was[name]}, and this one {now[name]}"


def prune_alike(module: nn.Module, stored: Mapping[str, Any]) -> None:
    """Give a pruning mask to each parameter that has one in the `stored` weights."""
    own = module.state_dict()
    for key in stored.keys() - own.keys():
        name = key.removesuffix("_orig")
        if name in own and f"{name}_mask" in stored:
            layer, _, parameter = name.rpartition(".")
            prune.identity(module.get_submodule(layer), parameter)


def check_network(
    part: str, network: nn.Module, record: Mapping[str, Any], weights: Mapping[str, Any]
) -> None:
    """Refuse a checkpoint whose `part` was another network. An old one has an empty `record`."""
    own = network.state_dict(prefix=f"{part}.")
    stored = {name: value for name, value in weights.items() if name.startswith(f"{part}.")}
    differences = list(unlike_layers(record["layers"], network)) if record else []
    differences += [
        f"they differ in {name}"
        for name in sorted(stored.keys() | own.keys())
        if getattr(stored.get(name), "shape", None) != getattr(own.get(name), "shape", None)
    ]
    if differences:
        named = f", {'.'.join(record['maker'][:2])}," if record.get("maker") else ""
        raise InputError(
            f"The checkpoint's {part}{named} is not this module's: {differences[0]}. Give the "
            f"settings that it was trained with, or the network itself, as in "
            f"load_from_checkpoint(path, {part}=...)."
        )
