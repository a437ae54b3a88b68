"""The node of the graph, and the networks that it may stand in for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import LibController, ThreadpoolController
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from hypersindy.nn.encoder import Encoder
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.nn.mlp import MLP
from hypersindy.nn.one_pass.equations import Equations
from hypersindy.nn.one_pass.layers import Layers

_WIDEST = 256  # beyond this a step is mostly matrix products, for which torch can use threads
# Where a module keeps what changes its call.
_ADDITIONS = (
    *("forward", "l0", "_compiled_call_impl"),
    *("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks"),
)


def applies(encoder: Any, decoder: Any, batch: Sequence[Tensor]) -> bool:
    """Whether these are the paper's own networks, untouched, in full precision on the CPU."""
    if torch.compiler.is_compiling() or torch.is_autocast_enabled("cpu"):
        return False
    return (
        _untouched(encoder, Encoder)
        and _untouched(decoder, GatedHypernetwork)
        and _untouched(encoder.network, MLP)
        and _untouched(decoder.body, MLP)
        and (weight := decoder.weight).shape[1] <= _WIDEST
        and weight.dtype in (torch.float32, torch.float64)
        and all(x.is_cpu and x.dtype == weight.dtype and not x.requires_grad for x in batch)
    )


def losses(
    encoder: Encoder, decoder: GatedHypernetwork, batch: Sequence[Tensor], rng: np.random.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    """The squared error, the KL divergence and the L0 penalty."""
    stacks = encoder.network, decoder.body
    parameters = stacks[0].weights, stacks[1].weights, decoder.weight, decoder.bias
    return _Losses.apply(stacks, decoder, batch, rng, *parameters, decoder.log_alpha)


def _untouched(module: nn.Module, kind: type) -> bool:
    return type(module) is kind and not any(map(vars(module).get, _ADDITIONS))


@cache
def _blas() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def _quiet_on_one_thread() -> Iterator[None]:
    """BLAS's threads would only wait on torch's. A loss that overflows is the Trainer's to tell."""
    several = [(library, n) for library in _blas() if (n := library.get_num_threads()) > 1]
    try:
        for library, _ in several:
            library.set_num_threads(1)
        with np.errstate(all="ignore"):
            yield
    finally:
        for library, count in several:
            library.set_num_threads(count)


class _Losses(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        stacks: tuple[MLP, MLP],
        decoder: GatedHypernetwork,
        batch: Sequence[Tensor],
        rng: np.random.Generator,
        *parameters: Tensor,
    ) -> tuple[Tensor, ...]:
        ctx.save_for_backward(*parameters)
        of_encoder, of_body, *of_head = (parameter.detach().numpy() for parameter in parameters)
        features, theta, target = (part.numpy().T for part in batch)
        count = features.shape[1]
        with _quiet_on_one_thread():
            encoded = Layers(stacks[0], of_encoder, features)
            mean, log_variance = encoded.output.reshape(2, -1, count)
            noise = rng.standard_normal((count, len(mean)), np.float32).T
            spread, excess = np.exp(0.5 * log_variance) * noise, np.expm1(log_variance)
            kl = (excess - log_variance + mean * mean).sum() * (0.5 / count)
            body = Layers(stacks[1], of_body, mean + spread)
            head = Equations(decoder, of_head, body.output, theta, target, rng)
            parts = [np.array(part, mean.dtype) for part in (head.error, kl, head.l0)]
        ctx.kept = encoded, mean, spread, excess, body, head
        return tuple(map(torch.from_numpy, parts))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        _ = ctx.saved_tensors  # raises if a parameter was changed since the forward pass
        encoded, mean, spread, excess, body, head = ctx.kept
        of_error, of_kl, of_l0 = (gradient.item() for gradient in gradients)
        of_kl /= mean.shape[1]
        with _quiet_on_one_thread():
            of_hidden, of_head = head.back(of_error, of_l0)
            of_z, of_body = body.back(of_hidden)
            of_posterior = [of_z + of_kl * mean, 0.5 * (of_z * spread + of_kl * excess)]
            _, of_encoder = encoded.back(np.concatenate(of_posterior))
        return None, None, None, None, *map(torch.from_numpy, (of_encoder, of_body, *of_head))
