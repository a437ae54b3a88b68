"""The NumPy pass gives what autograd gives through the torch modules, and yields to any change."""

import copy
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from hypersindy.nn import Encoder, GatedHypernetwork, one_pass
from hypersindy.training import HyperSINDyModule
from hypersindy.training.batches import Examples


def problem(seed=0, variables=3, terms=5, count=20, depth=2, dtype=torch.float64):
    rng = np.random.default_rng(seed)
    allowed = rng.random((variables, terms)) < rng.choice([0.05, 0.6, 1])
    forced = allowed & (rng.random(allowed.shape) < 0.2)
    decoder = GatedHypernetwork(allowed, forced, 3, 8, max(depth, 1), rng)
    decoder.log_alpha.data += torch.from_numpy(rng.normal(0, 2, allowed.size))
    module = HyperSINDyModule(Encoder(2 * variables, 3, 8, depth, rng), decoder).to(dtype)
    sizes = 2 * variables, terms, variables
    return module, Examples(
        *(torch.from_numpy(rng.normal(size=(count, n))).to(dtype) for n in sizes)
    )


def losses_and_gradients(module, batch, weights=(1.0, 10.0, 0.1), rng=None):
    parts = module.losses(batch, rng or np.random.default_rng(1))
    loss = sum(weight * part for weight, part in zip(weights, parts, strict=True))
    return [*parts, *torch.autograd.grad(loss, [p for p in module.parameters() if p.requires_grad])]


def by_autograd(*arguments, **options):
    with mock.patch.object(one_pass, "applies", return_value=False):
        return losses_and_gradients(*arguments, **options)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    variables=st.integers(1, 4),
    terms=st.sampled_from([1, 4, 300]),
    count=st.sampled_from([1, 7, 251]),
    depth=st.integers(0, 3),
    weights=st.tuples(*[st.floats(0, 100)] * 3),
)
def test_the_losses_and_gradients_are_autograds(seed, variables, terms, count, depth, weights):
    module, batch = problem(seed, variables, terms, count, depth)
    assert one_pass.applies(module.encoder, module.decoder, batch)
    found, expected = (f(module, batch, weights) for f in (losses_and_gradients, by_autograd))
    torch.testing.assert_close(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_they_agree_in_single_precision_one_equation_at_a_time(seed):
    module, batch = problem(seed, terms=2000, count=250, dtype=torch.float32)
    found, expected = losses_and_gradients(module, batch), by_autograd(module, batch)
    for ours, autograds in zip(found, expected, strict=True):
        assert ours.dtype == torch.float32
        assert (ours - autograds).norm() <= 1e-3 * autograds.norm()


@pytest.mark.parametrize("draw", [0, 1 - 2**-24])
def test_the_extreme_draws_of_a_forced_gate_stay_finite(draw):
    class Extreme:
        bit_generator = np.random.PCG64(0)
        standard_normal = staticmethod(lambda shape, dtype: np.zeros(shape, dtype))
        random = staticmethod(lambda shape, dtype: np.full(shape, draw, dtype))

    module, batch = problem(4, terms=20, dtype=torch.float32)
    assert module.decoder.forced.any()
    found, expected = (f(module, batch, rng=Extreme) for f in (losses_and_gradients, by_autograd))
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


def test_a_graph_can_be_gone_through_twice_but_not_after_a_change():
    module, batch = problem()
    loss = sum(module.losses(batch, np.random.default_rng(1)))
    first, second = (
        torch.autograd.grad(loss, module.parameters(), retain_graph=True) for _ in "ab"
    )
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    with torch.no_grad():
        module.decoder.bias += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


@pytest.mark.parametrize("frozen", [None, "encoder", "decoder"])
def test_a_penalty_on_the_gradient_has_its_own_gradient(frozen):
    module, batch = problem(4)
    if frozen:
        module.get_submodule(frozen).requires_grad_(False)
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]

    def second():
        error, kl, l0 = module.losses(batch, np.random.default_rng(1))
        first = torch.autograd.grad(error + kl, parameters, create_graph=True)
        return torch.autograd.grad(l0 + sum(part.square().sum() for part in first), parameters)

    found = second()
    with mock.patch.object(one_pass, "applies", return_value=False):
        torch.testing.assert_close(found, second())


def test_a_hook_on_all_modules_is_called():
    module, batch = problem()
    called = []
    with torch.nn.modules.module.register_module_forward_hook(lambda one, *_: called.append(one)):
        losses_and_gradients(module, batch)
    assert module.encoder in called


def test_a_frozen_network_gets_no_gradient():
    module, batch = problem()
    module.encoder.requires_grad_(False)
    torch.testing.assert_close(losses_and_gradients(module, batch), by_autograd(module, batch))


@pytest.mark.parametrize("name", ["encoder", "encoder.network", "decoder", "decoder.body"])
@pytest.mark.parametrize(
    "kind", ["forward_hook", "forward_pre_hook", "full_backward_hook", "full_backward_pre_hook"]
)
@pytest.mark.filterwarnings("ignore:Full backward hook")
def test_a_hook_is_called(name, kind):
    module, batch = problem()
    calls = []
    getattr(module.get_submodule(name), f"register_{kind}")(lambda *_: calls.append(name))
    losses_and_gradients(module, batch)
    assert calls == [name]


def test_a_subclass_or_a_replaced_method_is_used():
    class Free(GatedHypernetwork):
        def l0(self):
            return 0 * super().l0()

    module, batch = problem(4)
    assert losses_and_gradients(module, batch)[2] > 0
    patched = copy.deepcopy(module)
    module.decoder.__class__, patched.decoder.l0 = Free, lambda: torch.zeros(())
    assert losses_and_gradients(module, batch)[2] == losses_and_gradients(patched, batch)[2] == 0


def test_a_library_that_is_learned_gets_its_gradient():
    module, batch = problem(4)
    batch.theta.requires_grad_()
    module.losses(batch, np.random.default_rng(1))[0].backward()
    assert batch.theta.grad.any()


def test_the_callers_blas_keeps_its_threads():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        losses_and_gradients(*problem())
        assert threadpool_info() == before
