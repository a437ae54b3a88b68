"""The node of the graph, and the networks that it may stand in for."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import LibController, ThreadpoolController
from torch import Tensor, nn

from hypersindy.nn.encoder import Encoder
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.nn.mlp import MLP
from hypersindy.nn.one_pass.equations import Equations
from hypersindy.nn.one_pass.layers import Layers

_WIDEST = 256  # beyond this a step is mostly matrix products, for which torch can use threads
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
# Where a module keeps what changes its call.
_ADDITIONS = ("forward", "l0", "_compiled_call_impl", *_HOOKS)
_GLOBAL_HOOKS = tuple(f"_global{name}" for name in _HOOKS)
_OF_NO_PARAMETER = (None,) * 5

Losses = tuple[Tensor, Tensor, Tensor]
Plain = Callable[[Sequence[Tensor], np.random.Generator], Losses]


def applies(encoder: Any, decoder: Any, batch: Sequence[Tensor]) -> bool:
    """Whether these are the paper's own networks, untouched, in full precision on the CPU."""
    if torch.compiler.is_compiling() or torch.is_autocast_enabled("cpu"):
        return False
    return (
        not any(map(vars(nn.modules.module).get, _GLOBAL_HOOKS))
        and _untouched(encoder, Encoder)
        and _untouched(decoder, GatedHypernetwork)
        and _untouched(encoder.network, MLP)
        and _untouched(decoder.body, MLP)
        and (weight := decoder.weight).shape[1] <= _WIDEST
        and weight.dtype in (torch.float32, torch.float64)
        and all(x.is_cpu and x.dtype == weight.dtype and not x.requires_grad for x in batch)
    )


def losses(
    encoder: Encoder,
    decoder: GatedHypernetwork,
    batch: Sequence[Tensor],
    rng: np.random.Generator,
    plain: Plain,
) -> Losses:
    """The squared error, the KL divergence and the L0 penalty.

    `plain` gives the same by torch's operations. It is called only for a second derivative.
    """
    stacks, state = (encoder.network, decoder.body), rng.bit_generator.state
    parameters = stacks[0].weights, stacks[1].weights, decoder.weight, decoder.bias

    def again() -> Losses:
        replay = copy.deepcopy(rng)
        replay.bit_generator.state = state
        return plain(batch, replay)

    return _Losses.apply(stacks, decoder, batch, rng, again, *parameters, decoder.log_alpha)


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


def _with_a_graph(
    parts: Losses, gradients: Sequence[Tensor], parameters: Sequence[Tensor]
) -> list[Tensor | None]:
    moving = [k for k, part in enumerate(parts) if part.requires_grad]
    wanted = [parameter for parameter in parameters if parameter.requires_grad]
    outputs = [parts[k] for k in moving]
    found = iter(
        torch.autograd.grad(outputs, wanted, [gradients[k] for k in moving], create_graph=True)
    )
    return [next(found) if parameter.requires_grad else None for parameter in parameters]


class _Losses(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        stacks: tuple[MLP, MLP],
        decoder: GatedHypernetwork,
        batch: Sequence[Tensor],
        rng: np.random.Generator,
        again: Callable[[], Losses],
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
        ctx.again, ctx.kept = again, (encoded, mean, spread, excess, body, head)
        return tuple(map(torch.from_numpy, parts))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        parameters = ctx.saved_tensors  # raises if one was changed since the forward pass
        if torch.is_grad_enabled():  # create_graph=True
            return *_OF_NO_PARAMETER, *_with_a_graph(ctx.again(), gradients, parameters)
        encoded, mean, spread, excess, body, head = ctx.kept
        of_error, of_kl, of_l0 = (gradient.item() for gradient in gradients)
        of_kl /= mean.shape[1]
        with _quiet_on_one_thread():
            of_hidden, of_head = head.back(of_error, of_l0)
            of_z, of_body = body.back(of_hidden)
            of_posterior = [of_z + of_kl * mean, 0.5 * (of_z * spread + of_kl * excess)]
            _, of_encoder = encoded.back(np.concatenate(of_posterior))
        return *_OF_NO_PARAMETER, *map(torch.from_numpy, (of_encoder, of_body, *of_head))
